"""Where the regimes lie."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from mgamstat.display.plots import canvas
from mgamstat.inference.views import RegimeView


def draw(view: RegimeView, facet: bool) -> Figure:
    regimes = list(range(1, len(view.shares) + 1))
    is_map = view.places.shape[1] == 2
    names = [*view.places.columns, "Mean regime weight"]
    if facet:
        figure, axes = canvas.panels(len(regimes), size=(2.7, 2.5), sharex=True, sharey=True)
        for ax, regime in zip(axes, regimes, strict=True):
            (_weight_map if is_map else _profile)(ax, view, regime)
            canvas.label(ax, names[0], names[1], f"Regime {regime} ({view.shares[regime - 1]:.0%})")
            ax.label_outer()
    else:
        figure, (ax,) = canvas.panels(1, size=(6.2, 5.6) if is_map else (7.5, 3.8))
        if is_map:
            _top_map(ax, view)
        else:
            for regime in regimes:
                _profile(ax, view, regime)
        canvas.label(ax, *names[:2])
        canvas.regime_legend(figure, regimes, view.shares)
    meaning = (
        "Opacity is the regime's weight." if facet else "Each row has its top regime's colour."
    )
    canvas.footnote(figure, f"{meaning * is_map} {view.note}".strip())
    return figure


def _coordinates(ax: Axes, view: RegimeView) -> list[np.ndarray]:
    return [canvas.positions(ax, view.places.iloc[:, i], along) for i, along in enumerate("xy")]


def _size(view: RegimeView) -> float:
    return float(np.clip(60_000 / len(view.places.drop_duplicates()), 4, 60))


def _top_map(ax: Axes, view: RegimeView) -> None:
    (x, y), top = _coordinates(ax, view), view.weights.argmax(axis=1)
    colours = np.array([to_rgba(canvas.colour(r + 1), 0.8) for r in range(len(view.shares))])
    ax.scatter(x, y, s=_size(view), c=colours[top], lw=0, rasterized=True)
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
    (x, y), weights = _coordinates(ax, view), view.weights[:, regime - 1]
    ax.scatter(x[:5000], y[:5000], s=_size(view) / 2, color="#e4e4e4", lw=0, rasterized=True)
    own = weights > 0.02
    colours = np.tile(to_rgba(canvas.colour(regime)), (own.sum(), 1))
    colours[:, 3] = np.minimum(weights[own], 1)
    ax.scatter(x[own], y[own], s=_size(view) / 2, c=colours, lw=0, rasterized=True)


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
