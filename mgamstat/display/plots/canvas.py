"""Figures, colours and labels shared by all plots. Nothing here touches matplotlib's settings."""

import io
import math
import sys
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

INK, GREY = "#222222", "#8a8a8a"
# Neighbours in this list differ in both hue and lightness; the first six suit colour-blind readers.
_PALETTE = (
    "#0072b2 #e69f00 #009e73 #d55e00 #56b4e9 #cc79a7 #6a3d9a #8c564b "
    "#a6b800 #e7298a #17504f #b2182b #00c2c7 #7f7f7f #1b1b8f #b99bff"
)
_MOST_TICKS = 30


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        return png(self, dpi=100)

    def show(self, warn: bool = True) -> None:
        """Only pyplot can open a window, so the figure joins it when it is first shown."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda *_, **__: self)  # type: ignore[arg-type]
        super().show(warn)


def png(figure: Figure, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def colour(regime: int) -> str:
    """Regime 1, 2, ... has the same colour in every figure."""
    palette = _PALETTE.split()
    if regime <= len(palette):
        return palette[regime - 1]
    return to_hex(
        tuple(hsv_to_rgb([regime * 0.618034 % 1, 0.5 + regime % 3 / 5, 0.6 + regime % 2 / 4]))
    )


def level_colour(place: int, count: int) -> str:
    """Levels of a factor get a ramp of their own, so that they are not taken for regimes."""
    return to_hex(matplotlib.colormaps["plasma"](0.85 * place / max(count - 1, 1)))


def plain(text: Any, width: int = 42) -> str:
    """Text that matplotlib will not read as mathematics, wrapped to a panel's width."""
    return textwrap.fill(str(text), width).replace("$", r"\$")


def panels(
    count: int, columns: int | None = None, size: tuple[float, float] = (3.3, 2.7), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A grid of tidy axes. Where a script has imported pyplot, its show() will find the figure."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4)
    rows = math.ceil(count / columns)
    options: dict[str, Any] = {"layout": "constrained"}
    options["figsize"] = (max(size[0] * columns, 5.5), max(size[1] * rows, 3.4) + 0.4)
    pyplot = sys.modules.get("matplotlib.pyplot")
    # A notebook would show a pyplot figure twice: once as the cell's value, once on its own.
    managed = pyplot and "inline" not in pyplot.get_backend()
    figure = pyplot.figure(**options) if pyplot and managed else _Figure(**options)
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for place in range(count, len(axes)):
        axes[place].remove()
        axes[place - columns].tick_params(labelbottom=True)
    for axis in axes[:count]:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=8)
    return figure, axes[:count]


def release(figure: Figure) -> None:
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    axes.set_xlabel(plain(x), fontsize=9)
    axes.set_ylabel(plain(y, 34), fontsize=9)
    axes.set_title(plain(title), fontsize=10)


def positions(axes: Axes, values: Any, along: str = "x") -> Any:
    """Values as coordinates. Levels get ticks, dates a date axis, and durations become days."""
    values, axis = pd.Series(values), axes.xaxis if along == "x" else axes.yaxis
    if values.dtype.kind == "M":
        locator = matplotlib.dates.AutoDateLocator(tz=values.dt.tz, minticks=3, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, tz=values.dt.tz))
        return (values.dt.tz_convert(None) if values.dt.tz else values).to_numpy()
    if values.dtype.kind == "m":
        axis.set_major_formatter(lambda days, _: _duration(days))
        return (values / pd.Timedelta(days=1)).to_numpy()
    if values.dtype.kind == "f":
        return values.to_numpy()
    codes, levels = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
    (axes.set_xlim if along == "x" else axes.set_ylim)(-0.5, len(levels) - 0.5)
    ticks = np.arange(0, len(levels), math.ceil(len(levels) / _MOST_TICKS))
    names = [plain(levels[tick], 18) for tick in ticks]
    crowded = along == "x" and sum(map(len, names)) > 28
    slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if crowded else {}
    axis.set_ticks(ticks, names, **slant)
    return codes


def _duration(days: float) -> str:
    for unit, size in (("d", 1), ("h", 24), ("min", 1440)):
        if abs(days) * size >= 2:
            return f"{days * size:.3g} {unit}"
    return f"{days * 86_400:.3g} s"


def regime_legend(
    figure: Figure, regimes: Sequence[int], shares: Any, extra: Sequence[Line2D] = ()
) -> None:
    handles = [
        Line2D([], [], color=colour(r), lw=3, label=f"{r} ({shares[r - 1]:.0%})") for r in regimes
    ]
    legend(figure, [*handles, *extra], "Regime (share)")


def legend(figure: Figure, handles: Sequence[Line2D], title: str | None = None) -> None:
    """To the right of the panels, which keep their size."""
    columns = math.ceil(len(handles) / max(int(figure.get_figheight() * 4.5), 1))
    figure.set_figwidth(figure.get_figwidth() + 1.2 * columns)
    options: dict[str, Any] = {
        "fontsize": 8,
        "title_fontsize": 8,
        "frameon": False,
        "ncols": columns,
    }
    figure.legend(handles=handles, title=title, loc="outside right center", **options)


def footnote(figure: Figure, text: str) -> None:
    if text:
        figure.supxlabel(plain(text, int(figure.get_figwidth() * 15)), fontsize=8, color="#555555")
