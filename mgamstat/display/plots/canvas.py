"""Figures, colours and labels shared by all plots. Nothing here touches matplotlib's settings."""

import io
import math
import re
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
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from mgamstat.inference.names import RegimeKey

INK, GREY = "#222222", "#8a8a8a"
PALE = "#c4c4c4"
# Six of Okabe and Ito's colours, and two dark ones: colour-blind readers can tell all eight apart.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#332288", "#661100")
TILE = (3.3, 2.6)  # inches for a panel that stands alone; it fits a phone's screen unshrunk
_MOST_TICKS = 30
_LIKE_SPANS = 3.0  # axes whose spans are within this ratio are taken to be in the same units
_THINNEST_MAP = 8.0  # a longer strip of ground, drawn to scale, would be a line
_DEGREES = re.compile(
    r"(?<![a-z])(?:(?P<east>lon|long|lng|longitude)|(?P<north>lat|latitude))(?![a-z])", re.I
)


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
    if figure.get_layout_engine() is None:  # a tile: one pass fits it, where an engine takes four
        TightLayoutEngine(pad=0.4).execute(figure)
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def colour(regime: int) -> str:
    """Regime 1, 2, ... has the same colour in every figure."""
    if regime <= len(PALETTE):
        return PALETTE[regime - 1]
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
    return figure, [_tidied(axis) for axis in axes[:count]]


def tile(size: tuple[float, float] = TILE) -> tuple[Figure, Axes]:
    """One panel, for a page that lays out its own."""
    figure = _Figure(figsize=size)
    return figure, _tidied(figure.subplots())


def _tidied(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)
    return axes


def release(figure: Figure) -> None:
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    axes.set_xlabel(plain(x), fontsize=9)
    axes.set_ylabel(plain(y, 34), fontsize=9)
    axes.set_title(plain(title, 36), fontsize=10, y=1)  # a fixed height spares a search for one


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


def tag(axes: Axes, text: str, place: tuple[Any, Any], width: int = 18, **options: Any) -> None:
    """A label on the thing that it names, with a halo or a box so that it reads on any colour."""
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9, "weight": "bold"}
    style |= {"xytext": (0, 0), "textcoords": "offset points", "zorder": 6}
    if "bbox" not in options:
        style["path_effects"] = [withStroke(linewidth=2.5, foreground="white")]
    label = axes.annotate(plain(text, width), place, **style | options)
    label.set_in_layout(False)


def keep_aspect(axes: Axes, x: Any, y: Any, labels: Sequence[str]) -> None:
    """Draw a map undistorted: degrees as on the ground, and other axes of like span to scale."""
    if x.dtype.kind != "f" or y.dtype.kind != "f":
        return
    kinds = [_DEGREES.search(text) for text in labels]
    roles = [kind and kind.lastgroup for kind in kinds]
    latitude = x if roles[0] == "north" else y
    stretch, most = 1.0, _LIKE_SPANS
    if set(roles) == {"east", "north"} and np.abs(latitude).max() < 90:
        shrink = np.cos(np.radians((latitude.min() + latitude.max()) / 2))
        stretch, most = shrink if roles[0] == "north" else 1 / shrink, _THINNEST_MAP
    if np.ptp(x) < most * np.ptp(y) and np.ptp(y) < most * np.ptp(x):
        axes.set_aspect(stretch)


def regime_legend(
    figure: Figure, regimes: Sequence[int], key: RegimeKey, extra: Sequence[Line2D] = ()
) -> None:
    handles = [
        Line2D([], [], color=colour(r), lw=3, label=plain(key.with_share(r), 24)) for r in regimes
    ]
    legend(figure, [*handles, *extra], "Regime (share)" if handles else None)


def legend(figure: Figure, handles: Sequence[Line2D], title: str | None = None) -> None:
    """To the right of the panels, which keep their size."""
    columns = math.ceil(len(handles) / max(int(figure.get_figheight() * 4.5), 1))
    letters = max(len(line) for handle in handles for line in str(handle.get_label()).split("\n"))
    figure.set_figwidth(figure.get_figwidth() + (0.6 + letters / 16) * columns)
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
