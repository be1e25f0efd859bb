"""Where the regimes lie."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from mgamstat.display.plots import canvas
from mgamstat.views.tables import RegimeView


def draw(view: RegimeView, facet: bool) -> Figure:
    regimes = list(range(1, len(view.shares) + 1))
    is_map = view.places.shape[1] == 2
    names = [*view.places.columns, "Mean regime weight"]
    short = is_map and view.places.iloc[:, 1].nunique() <= 8
    if facet:
        figure, axes = canvas.panels(len(regimes), size=(2.7, 2.5), sharex=True, sharey=True)
        for ax, regime in zip(axes, regimes, strict=True):
            (_weight_map if is_map else _profile)(ax, view, regime)
            canvas.label(ax, names[0], names[1], f"Regime {regime} ({view.shares[regime - 1]:.0%})")
            ax.label_outer()
    else:
        figure, (ax,) = canvas.panels(1, size=(6.2, 5.6) if is_map and not short else (7.5, 3.4))
        if is_map:
            _top_map(ax, view)
        else:
            for regime in regimes:
                _profile(ax, view, regime)
        canvas.label(ax, *names[:2])
        canvas.regime_legend(figure, regimes, view.shares)
    meaning = (
        "Opacity is the regime's weight." if facet else "Colour is the regime with the most weight."
    )
    canvas.footnote(figure, f"{meaning * is_map} {view.note}".strip())
    return figure


def _coordinates(ax: Axes, view: RegimeView) -> list[np.ndarray]:
    return [canvas.positions(ax, view.places.iloc[:, i], along) for i, along in enumerate("xy")]


def _paint(ax: Axes, view: RegimeView, colours: np.ndarray, scale: float = 1.0) -> None:
    """Dots, or tiles where the map has cells, in RGBA colours."""
    (x, y), shown = _coordinates(ax, view), colours[:, 3] > 0.02
    if view.has_cells:
        (xs, column), (ys, row) = (np.unique(v, return_inverse=True) for v in (x, y))
        tiles = np.zeros((len(ys), len(xs), 4))
        tiles[row, column] = colours
        ax.pcolormesh(xs, ys, tiles, shading="nearest", edgecolors="white", lw=0.5)
    else:
        size = scale * np.clip(60_000 / len(x), 4, 60)
        ax.scatter(x[shown], y[shown], s=size, c=colours[shown], lw=0, rasterized=True)


def _top_map(ax: Axes, view: RegimeView) -> None:
    (x, y), top = _coordinates(ax, view), view.weights.argmax(axis=1)
    colours = np.array([to_rgba(canvas.colour(r + 1), 0.8) for r in range(len(view.shares))])
    _paint(ax, view, colours[top])
    spots = np.column_stack([ax.convert_xunits(x), ax.convert_yunits(y)]).astype(float)
    spots /= np.maximum(np.ptp(spots, axis=0), 1e-300)
    free, halo = np.ones(len(top), bool), [withStroke(linewidth=2.5, foreground="white")]
    for regime in np.unique(top)[::-1]:  # numbers too, for readers without colour
        row = np.argmax(np.where(top == regime, view.weights[:, regime] + free, 0))
        free &= np.abs(spots - spots[row]).max(axis=1) > 0.035
        ax.text(
            x[row],
            y[row],
            str(regime + 1),
            ha="center",
            va="center",
            fontsize=9,
            weight="bold",
            path_effects=halo,
        )


def _weight_map(ax: Axes, view: RegimeView, regime: int) -> None:
    colours = np.tile(to_rgba("#e4e4e4"), (len(view.weights), 1))
    colours[5000:, 3] = 0  # enough rows to outline the data
    _paint(ax, view, colours, 0.5)
    colours = np.tile(to_rgba(canvas.colour(regime)), (len(view.weights), 1))
    colours[:, 3] = np.minimum(view.weights[:, regime - 1], 1)
    _paint(ax, view, colours, 0.5)


def _profile(ax: Axes, view: RegimeView, regime: int) -> None:
    x, weights = canvas.positions(ax, view.places.iloc[:, 0]), view.weights[:, regime - 1]
    ax.plot(x, weights, "o-", ms=2.5, lw=1.5, color=canvas.colour(regime))
    if len(view.shares) > 3:
        peak = weights.argmax()
        ax.annotate(
            str(regime),
            (x[peak], weights[peak]),
            (0, 3),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            color=canvas.colour(regime),
        )
