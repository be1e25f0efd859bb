"""Partial dependence of the mixture, the RFF regression and the plain GAM."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mgamstat.display.plots import canvas
from mgamstat.views.tables import DependenceView

_STYLES: dict[str, dict[str, Any]] = {
    "estimate": {"label": "Mixture", "color": "#7b3294", "lw": 2, "ls": "-"},
    "rff": {"label": "RFF regression", "color": "#008837", "lw": 1.5, "ls": ":"},
    "gam": {"label": "Plain GAM", "color": "black", "lw": 1.3, "ls": "--"},
}


def draw(view: DependenceView) -> Figure:
    figure, axes = canvas.panels(len(view.tables))
    drawn: dict[str, None] = {}
    for ax, (name, table) in zip(axes, view.tables.items(), strict=True):
        x = canvas.positions(ax, table["x"])
        is_factor = table["x"].dtype.kind not in "fMm"
        points: dict[str, Any] = {"marker": "o", "ls": "none", "mfc": "none"} if is_factor else {}
        for model, style in _STYLES.items():
            if model in table and (view.is_mixture or model != "estimate"):
                ax.plot(x, table[model], **(style | points))
                drawn[model] = None
        canvas.label(ax, name, f"Mean {view.response}")
    canvas.legend(
        figure, [Line2D([], [], **style) for model, style in _STYLES.items() if model in drawn]
    )
    canvas.footnote(figure, table.attrs["note"])
    return figure
