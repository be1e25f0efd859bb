"""Where to draw each term, and where each regime has the data to be drawn."""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array, weighted_quantiles
from mgamstat.base.records import record
from mgamstat.terms.basis import Basis, Columns
from mgamstat.terms.cyclic import Cyclic
from mgamstat.terms.factor import Factor
from mgamstat.terms.product import margins_of
from mgamstat.terms.term import Term

_TAIL = 0.005


@record
@dataclass(frozen=True)
class Grid:
    """The values along each of a term's variables, and (L, points) where each regime has data."""

    axes: tuple[Array, ...]
    supported: Array


def mesh(axes: tuple[Array, ...]) -> list[Array]:
    return [values.ravel() for values in np.meshgrid(*axes, indexing="ij")]


def view_range(values: Array) -> tuple[float, float]:
    """The range, less any thin tail that would squash the rest."""
    low, first, last, high = np.quantile(values, [0, _TAIL, 1 - _TAIL, 1]).tolist()
    reach = (last - first) / 3
    if not reach:
        return low, high
    return (first if first - low > reach else low), (last if high - last > reach else high)


def make_grid(term: Term, columns: Columns, shares: Array) -> Grid:
    margins = margins_of(term.basis)
    points = 100 if len(margins) == 1 else 30 if term.is_smooth else 12
    numeric = [margin for margin in margins if not isinstance(margin, Factor)]
    # Numbers beyond the second are held at their medians.
    axes = tuple(
        _axis(m, columns, 1 if any(m is n for n in numeric[2:]) else points) for m in margins
    )
    if term.by_level is not None:
        shares = shares * term.multiplier(columns)[:, None]
    values = [columns[margin.variables[0]] for margin in margins]
    if len(margins) == 1 and numeric:
        return Grid(axes, _along(axes[0], values[0], shares, isinstance(term.basis, Cyclic)))
    reach = [0 if isinstance(margin, Factor) else 2 for margin in margins]
    return Grid(axes, _near_rows(axes, values, shares, reach))


def _axis(margin: Basis, columns: Columns, points: int) -> Array:
    values = columns[margin.variables[0]]
    if isinstance(margin, Factor):
        return np.arange(margin.size)
    if isinstance(margin, Cyclic):
        return margin.origin + np.linspace(0, margin.period, points)
    return np.linspace(*view_range(values), points) if points > 1 else np.median(values)[None]


def _along(axis: Array, values: Array, shares: Array, wraps: bool) -> Array:
    """Stretches that hold at least a tenth of what an even spread of the regime would put there."""
    if wraps:
        values = axis[0] + (values - axis[0]) % np.ptp(axis)
    order = np.argsort(values)
    values, shares = values[order], shares[order]
    marks = np.unique(values[np.linspace(0, len(values) - 1, 31).astype(int)])
    edges = (marks[1:] + marks[:-1]) / 2
    bins, places = np.searchsorted(edges, values), np.searchsorted(edges, axis)
    even = np.bincount(bins, minlength=len(marks)) / len(values)
    supported = []
    for share in shares.T:
        inside = (np.bincount(bins, share, len(marks)) >= 0.1 * even * share.sum())[places]
        if not wraps:
            tail = _TAIL if shares.shape[1] > 1 else 1e-12
            low, high = weighted_quantiles(values, share, [tail, 1 - tail])
            margin = np.ptp(axis) / 200
            inside &= (axis >= low - margin) & (axis <= high + margin)
        supported.append(inside)
    return np.array(supported)


def _near_rows(
    axes: tuple[Array, ...], values: list[Array], shares: Array, reach: list[int]
) -> Array:
    """Grid points with half a row's weight within `reach` steps along each axis."""
    shape = tuple(map(len, axes))
    nearest = [np.searchsorted((a[1:] + a[:-1]) / 2, v) for a, v in zip(axes, values, strict=True)]
    cells = np.ravel_multi_index(nearest, shape)
    mass = np.array([np.bincount(cells, s, np.prod(shape)).reshape(shape) for s in shares.T])
    for axis, (size, steps) in enumerate(zip(shape, reach, strict=True), start=1):
        if steps:
            window = np.abs(np.arange(size) - np.arange(size)[:, None]) <= steps
            mass = np.moveaxis(np.moveaxis(mass, axis, -1) @ window, -1, axis)
    return mass.reshape(len(mass), -1) >= 0.5
