"""Curves and bands, by term and regime."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mgamstat.display.plots import canvas
from mgamstat.views.panels import EffectsView, Panel

_REFERENCE: dict[str, Any] = {"color": "black", "ls": (0, (4, 2)), "lw": 1.3}


def draw(view: EffectsView, facet: bool) -> Figure:
    gated = len(view.shares) > 1
    cells: list[tuple[Panel, list[int]]] = []
    if facet and len(view.panels) > 1:
        cells = [(panel, [regime]) for regime in view.regimes for panel in view.panels]
    else:
        for panel in view.panels:  # surfaces cannot be overlaid
            apart = facet or len(panel.axis_labels) > 1
            cells += [(panel, [r]) for r in view.regimes] if apart else [(panel, view.regimes)]
    columns = len(view.panels) if facet and gated and len(view.panels) > 1 else None
    figure, axes = canvas.panels(len(cells), columns)
    n_columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for place, (ax, (panel, regimes)) in enumerate(zip(axes, cells, strict=True)):
        title = panel.title + (f", regime {regimes[0]}" if gated and len(regimes) == 1 else "")
        canvas.label(ax, panel.axis_labels[0], "" if place % n_columns else view.value_label, title)
        if len(panel.axis_labels) > 1:
            _several(ax, panel, regimes[0], view.value_label)
            continue
        (_levels if panel.is_factor[0] else _curves)(ax, panel, regimes)
        _limit(ax, panel)
    if gated:
        reference = Line2D([], [], label="Plain GAM", **_REFERENCE)
        canvas.regime_legend(figure, view.regimes, view.shares, [reference])
    canvas.footnote(figure, view.note)
    return figure


def _of(table: pd.DataFrame, regime: int) -> pd.DataFrame:
    """A regime's rows, blanked where it has no data."""
    own = table[table["regime"] == regime].copy()
    own.loc[~own["supported"], ["estimate", "lower", "upper"]] = np.nan
    return own


def _band(ax: Axes, table: pd.DataFrame, colour: str, crowd: int, label: str | None = None) -> None:
    x = canvas.positions(ax, table["x"])
    ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.25 / crowd**0.5, lw=0)
    ax.plot(x, table["estimate"], color=colour, lw=1.7 if crowd < 7 else 1.2, label=label, zorder=3)


def _bars(
    ax: Axes, table: pd.DataFrame, colour: str, place: int, crowd: int, label: str | None = None
) -> None:
    x = canvas.positions(ax, table["x"].astype(object)) + 0.7 * ((place + 0.5) / crowd - 0.5)
    ax.vlines(x, table["lower"], table["upper"], color=colour, lw=1.4 if crowd < 7 else 0.8)
    ax.plot(
        x, table["estimate"], "o", color=colour, ms=4 if crowd * len(x) < 40 else 2.2, label=label
    )


def _curves(ax: Axes, panel: Panel, regimes: list[int]) -> None:
    for regime in reversed(regimes):  # the largest regime lies on top
        _band(ax, own := _of(panel.table, regime), canvas.colour(regime), len(regimes))
    if "reference" in own:
        ax.plot(canvas.positions(ax, own["x"]), own["reference"], zorder=4, **_REFERENCE)
    if panel.points is not None:
        points = panel.points[panel.points["regime"].isin(regimes)]
        x = canvas.positions(ax, points["x"])
        rug: dict[str, Any] = {"color": canvas.INK, "alpha": 0.25, "ms": 5, "mew": 0.5}
        ax.plot(x, np.full(len(x), 0.015), "|", transform=ax.get_xaxis_transform(), **rug)
        if "residual" in points:
            colours = [canvas.colour(regime) for regime in points["regime"]]
            ax.scatter(x, points["residual"], s=4, c=colours, alpha=0.3, lw=0, rasterized=True)


def _levels(ax: Axes, panel: Panel, regimes: list[int]) -> None:
    for place, regime in enumerate(regimes):
        _bars(ax, own := _of(panel.table, regime), canvas.colour(regime), place, len(regimes))
    if "reference" in own:
        x = np.arange(len(own))
        ax.hlines(own["reference"], x - 0.42, x + 0.42, color="black", linestyles="dashed", lw=1.1)


def _limit(ax: Axes, panel: Panel) -> None:
    """Fit every curve, and the bands unless a few wide ones would squash the curves."""
    shown = panel.table[panel.table["supported"]]
    curves = shown.filter(["estimate", "reference"]).to_numpy()
    if not curves.size or not np.isfinite(curves).all():
        return
    ends = shown[["lower", "upper"]].to_numpy().ravel()
    if panel.points is not None and "residual" in panel.points:
        ends = np.append(ends, panel.points["residual"].quantile([0.01, 0.99]).repeat(len(ends)))
    if not len(ends := ends[np.isfinite(ends)]):
        return
    low, high = np.quantile(ends, [0.05, 0.95])
    low, high = min(low, curves.min()), max(high, curves.max())
    slack = 0.25 * (high - low)
    low, high = max(min(ends.min(), low), low - slack), min(max(ends.max(), high), high + slack)
    if high > low:
        ax.set_ylim(low - 0.08 * (high - low), high + 0.04 * (high - low))


def _several(ax: Axes, panel: Panel, regime: int, value_label: str) -> None:
    """A term in several variables: a surface, or a line or a set of points for each level."""
    names = ["x", *(f"x{axis + 1}" for axis in range(1, len(panel.axis_labels)))]
    axes = sorted(zip(panel.is_factor, names, panel.axis_labels, strict=True), key=lambda a: a[0])
    table, (first_is_factor, first, first_label) = _of(panel.table, regime), axes[0]
    ax.set_xlabel(canvas.plain(first_label))
    if not any(panel.is_factor):
        return _surface(
            ax,
            replace(panel, table=table),
            value_label,
            panel.table["estimate"][panel.table["supported"]],
        )
    if not axes[1][0]:  # two numbers and a factor: the second number is shown at its middle
        middle = table[axes[1][1]].unique()
        table = table[table[axes[1][1]] == middle[len(middle) // 2]]
    groups = table.groupby([name for _, name, _ in axes[1:]], sort=False)
    for place, (key, group) in enumerate(groups):
        shade = canvas.level_colour(place, len(groups))
        # The space keeps matplotlib from hiding a name that starts with an underscore.
        name = " " + canvas.plain(
            ", ".join(f"{k:.3g}" if type(k) is float else str(k) for k in key)
        )
        group = group.assign(x=group[first])
        if first_is_factor:
            _bars(ax, group, shade, place, len(groups), name)
        else:
            _band(ax, group, shade, len(groups), name)
    if len(groups) <= 12:
        title = canvas.plain(", ".join(label for _, _, label in axes[1:]))
        ax.legend(title=title, fontsize=7, title_fontsize=7, frameon=False)


def _surface(ax: Axes, panel: Panel, value_label: str, all_regimes: pd.Series) -> None:
    table = panel.table
    shape = (table["x"].nunique(), table["x2"].nunique())
    x = canvas.positions(ax, table["x"]).reshape(shape)
    y = canvas.positions(ax, table["x2"], "y").reshape(shape)
    low, high = all_regimes.min(), all_regimes.max()
    centred = low < 0 < high
    low, high = (-max(-low, high), max(-low, high)) if centred else (low, high)
    values = np.ma.masked_invalid(table["estimate"].to_numpy().reshape(shape))
    mesh = ax.pcolormesh(x, y, values, cmap="RdBu_r" if centred else "viridis", vmin=low, vmax=high)
    if values.count() > 3 and values.max() > values.min():
        ax.contour(x, y, values, levels=6, colors=canvas.INK, linewidths=0.4)
    bar = ax.figure.colorbar(mesh, ax=ax)
    bar.set_label(canvas.plain(value_label), fontsize=8)
    bar.ax.tick_params(labelsize=7)
    ax.set_ylabel(canvas.plain(panel.axis_labels[1]), fontsize=9)
