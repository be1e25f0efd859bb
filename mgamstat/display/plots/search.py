"""How the gate was found: its frequencies, and the choice of its size."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from mgamstat.display.plots import canvas
from mgamstat.views.tables import FrequencyView


def draw_frequencies(view: FrequencyView) -> Figure:
    figure, (left, right) = canvas.panels(2, size=(4.6, 3.8))
    _histogram(left, view)
    errors = view.errors
    right.plot(errors["iteration"], errors["train"], ".-", color=canvas.GREY, label="Fitted rows")
    if errors["held_out"].notna().any():
        right.plot(
            errors["iteration"], errors["held_out"], ".-", color=canvas.INK, label="Held-out rows"
        )
    right.axvline(errors["kept"].argmax(), color=canvas.GREY, ls=":", label="Round kept")
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.legend(fontsize=8, frameon=False)
    canvas.label(right, "Resampling round", "RMSE", "Error of the RFF regression")
    canvas.footnote(
        figure, "Frequencies are in radians per standard deviation, each shown with both signs."
    )
    return figure


def _histogram(ax: Axes, view: FrequencyView) -> None:
    cloud = view.frequencies.to_numpy()[:, :2]
    cloud = np.vstack([cloud, -cloud])
    names = [f"Frequency along {name}" for name in view.frequencies.columns[:2]]
    reach = np.quantile(np.abs(cloud).max(axis=1), 0.9)
    edges = np.linspace(-reach, reach, 2 * int(np.clip(len(cloud) ** 0.5 / 3, 6, 20)) + 2)
    if cloud.shape[1] == 1:
        ax.hist(cloud[:, 0], edges.tolist(), color=canvas.GREY)
        return canvas.label(ax, names[0], "Count", "Learned frequencies (central 90%)")
    mesh = ax.hist2d(cloud[:, 0], cloud[:, 1], bins=edges, cmap="Blues", norm="symlog")[3]
    bar = ax.figure.colorbar(mesh, ax=ax, format="%g")
    bar.set_label("Count", fontsize=8)
    bar.ax.tick_params(labelsize=7)
    ends = np.outer(view.direction, [-reach, reach])
    ax.plot(*ends, color="#d55e00", lw=2, label="Principal direction")
    ax.legend(fontsize=8, loc="upper left")
    ax.set_aspect("equal")
    canvas.label(ax, names[0], names[1], "Learned frequencies (central 90%)")


def draw_selection(table: pd.DataFrame) -> Figure:
    grid = table.pivot(index="dim", columns="regimes", values="deviance")
    figure, (ax,) = canvas.panels(1, size=(2.2 + 0.8 * grid.shape[1], 1.5 + 0.6 * grid.shape[0]))
    # The plain GAM is often so much worse that it would leave the mixtures one colour.
    mixtures = table["deviance"][table["regimes"] > 1].dropna()
    low, high = (
        table["deviance"].min(),
        (mixtures if len(mixtures) > 1 else table["deviance"]).max(),
    )
    image = ax.imshow(grid, cmap="viridis_r", origin="lower", aspect="auto", vmin=low, vmax=high)
    for row in table.itertuples():
        x, y = grid.columns.get_loc(row.regimes), grid.index.get_loc(row.dim)
        ink = "white" if row.deviance > (low + high) / 2 else "black"
        ax.text(x, y, f"{row.deviance:#.4g}", ha="center", va="center", fontsize=8, color=ink)
        if row.chosen:
            ax.add_patch(
                Rectangle((x - 0.47, y - 0.47), 0.94, 0.94, fill=False, ec="#d55e00", lw=2.5)
            )
    ax.set_xticks(range(grid.shape[1]), grid.columns)
    ax.set_yticks(range(grid.shape[0]), [dim or "no gate" for dim in grid.index])
    bar = figure.colorbar(image, ax=ax, extend="max")
    bar.set_label("Mean held-out deviance", fontsize=8)
    bar.ax.tick_params(labelsize=7)
    canvas.label(ax, "Regimes", "Latent dimension", "The outlined candidate was chosen")
    return figure
