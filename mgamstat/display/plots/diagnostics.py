"""The four residual plots of mgcv's gam.check."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mgamstat.display.plots import canvas
from mgamstat.views.tables import ResidualView


def draw(view: ResidualView) -> Figure:
    table = view.table
    figure, (quantiles, spread, histogram, agreement) = canvas.panels(4, size=(4.0, 3.2))
    dots: dict[str, Any] = {"s": 6, "lw": 0, "color": canvas.INK, "rasterized": True}
    faint = float(np.clip(600 / len(table), 0.08, 0.7))
    guide: dict[str, Any] = {"color": "#d55e00", "lw": 1}

    quantiles.scatter(table["expected"], np.sort(table["residual"]), **dots)
    quantiles.axline((0, 0), slope=1, **guide)
    canvas.label(quantiles, "Quantile expected under the model", "Deviance residual", "QQ plot")

    spread.scatter(table["fitted"], table["residual"], alpha=faint, **dots)
    spread.axhline(0, **guide)
    canvas.label(spread, "Fitted value", "Deviance residual", "Residuals against fit")

    histogram.hist(table["residual"], int(np.clip(len(table) ** 0.5, 8, 60)), color=canvas.GREY)
    canvas.label(histogram, "Deviance residual", "Rows", "Histogram of residuals")

    agreement.scatter(table["fitted"], table["observed"], alpha=faint, **dots)
    middle = table["fitted"].median()
    agreement.axline((middle, middle), slope=1, **guide)
    canvas.label(agreement, "Fitted value", view.response, "Response against fit")
    canvas.footnote(figure, view.note)
    return figure
