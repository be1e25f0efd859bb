"""X'WX of a banded design, by whichever of three ways is cheapest.

BLAS is fastest for each multiplication, but works on rows expanded to their full width. A sparse
product skips the zeros, at a high price for each entry. Between two cubic splines, a row adds only
a 4 by 4 patch, whose place the two knot intervals fix, and those can be summed directly.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from mgamstat.base.arrays import Array

CUBIC = 4  # the entries that a cubic spline has in each row
_DENSE_CELLS = 2**18  # rows are expanded a cache-sized piece at a time

# Measured nanoseconds for each row. They only choose between ways to the same sums.
_PER_DENSE_COLUMN, _PER_DENSE_CELL = 0.8, 0.03
_PER_SPARSE_PRODUCT = 6.0
_PER_PATCH, _PER_SPLINE, _PER_SPLINE_AND_COLUMN = 10.0, 15.0, 1.1
_SETUP_PER_SPLINE = 100_000  # for each call, whatever the rows


@dataclass(frozen=True)
class Part:
    """One term's share of a band: its `entries` in each row, which fall among its `columns`."""

    entries: slice
    columns: slice

    @property
    def width(self) -> int:
        return self.entries.stop - self.entries.start

    @property
    def size(self) -> int:
        return self.columns.stop - self.columns.start


def as_items(entries: Array) -> Array:
    """A view (n,) of rows (n, m) as single items. NumPy copies short rows slowly, items fast."""
    return entries.view(np.dtype((np.void, entries.shape[1] * entries.itemsize)))[:, 0]


def sparse_rows(columns: Array, values: Array, size: int) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(_compressed(columns, values), shape=(len(values), size))


def _sparse_columns(columns: Array, values: Array, size: int) -> scipy.sparse.csc_array:
    return scipy.sparse.csc_array(_compressed(columns, values), shape=(size, len(values)))


def _compressed(columns: Array, values: Array) -> tuple[Array, Array, Array]:
    n_rows, width = values.shape
    return values.ravel(), columns.ravel(), np.arange(n_rows + 1, dtype=np.int32) * width


def cross_products(
    columns: Array, values: Array, size: int, parts: Sequence[Part], weights: Array
) -> Array:
    """X'WX, where row i of X holds `values[i]` in `columns[i]`, and no weight is negative."""
    n_rows, width = values.shape
    dense, sparse = _dense_cost(size), _PER_SPARSE_PRODUCT * width**2
    splines = [part for part in parts if part.width == CUBIC <= part.size]
    if splines and n_rows and _patch_cost(splines, size, n_rows) < min(dense, sparse):
        gram = _by_patches(columns, values, size, splines, weights)
        if gram is not None:
            return gram
    scaled = values * np.sqrt(weights)[:, None]
    if sparse < dense:
        matrix = sparse_rows(columns, scaled, size)
        return (matrix.T @ matrix).toarray()
    gram, step = np.zeros((size, size)), max(_DENSE_CELLS // size, size)
    for start in range(0, n_rows, step):
        piece = sparse_rows(columns[start : start + step], scaled[start : start + step], size)
        expanded = piece.toarray()
        gram += expanded.T @ expanded
    return gram


def _dense_cost(size: int) -> float:
    return _PER_DENSE_COLUMN * size + _PER_DENSE_CELL * size**2


def _patch_cost(splines: list[Part], size: int, n_rows: int) -> float:
    count, others = len(splines), size - sum(part.size for part in splines)
    each = _PER_SPLINE + _PER_SPLINE_AND_COLUMN * others + _SETUP_PER_SPLINE / n_rows
    return _PER_PATCH * count * (count + 1) / 2 + each * count + _dense_cost(others)


def _by_patches(
    columns: Array, values: Array, size: int, splines: list[Part], weights: Array
) -> Array | None:
    """The splines among themselves by patches, and the other terms as dense columns.

    None if some part of four entries is no spline.
    """
    places, heights = _stacked(columns, splines), _stacked(values, splines)
    if not all(map(_are_adjacent, places, splines)):
        return None
    gram = _among_splines(places, heights, size, splines, weights)
    other_entries, others = np.ones(values.shape[1], bool), np.ones(size, bool)
    for part in splines:
        other_entries[part.entries] = others[part.columns] = False
    renumbered = (np.cumsum(others) - 1).astype(np.int32)[columns[:, other_entries]]
    expanded = sparse_rows(renumbered, values[:, other_entries], others.sum()).toarray()
    gram[:, others] = _sparse_columns(columns, values, size) @ (expanded * weights[:, None])
    gram[others] = gram[:, others].T
    return gram


def _stacked(entries: Array, splines: list[Part]) -> Array:
    """Each spline's entries, (splines, n, 4)."""
    entries = np.ascontiguousarray(entries)
    stack = np.empty((len(splines), len(entries), CUBIC), entries.dtype)
    for layer, part in zip(stack, splines, strict=True):
        as_items(layer)[:] = as_items(entries[:, part.entries])
    return stack


def _are_adjacent(places: Array, part: Part) -> bool:
    """Whether each row's columns follow its first, round the circle if the spline is cyclic."""
    start = part.columns.start
    following = start + (np.arange(part.size)[:, None] + np.arange(CUBIC)) % part.size
    expected = following.astype(places.dtype).take(places[:, 0] - start, axis=0, mode="clip")
    return np.array_equal(places, expected)


def _among_splines(
    places: Array, heights: Array, size: int, splines: list[Part], weights: Array
) -> Array:
    """A sparse product sums the patches of all pairs of splines that lie `apart` in the list.

    Its rows are the earlier spline's columns, once for each interval of the later spline, and its
    columns are the later spline's four entries.
    """
    count, longest = len(splines), max(part.size for part in splines)
    starts = np.array([part.columns.start for part in splines], np.int32)
    shifts = np.repeat((places[:, :, 0] - starts[:, None]) * size, CUBIC).reshape(places.shape)
    weighted = (
        heights if (weights == 1).all() else heights * np.repeat(weights, CUBIC).reshape(-1, CUBIC)
    )
    gram = np.zeros((size, size))
    for apart in range(count):
        cells = (places[: count - apart] + shifts[apart:]).reshape(-1, CUBIC)
        earlier = _sparse_columns(
            cells, heights[: count - apart].reshape(-1, CUBIC), longest * size
        )
        patches = (earlier @ weighted[apart:].reshape(-1, CUBIC)).reshape(longest, size, CUBIC)
        sums = np.zeros((longest + CUBIC, size))
        for entry in range(CUBIC):
            sums[entry : entry + longest] += patches[:, :, entry]
        for first, second in zip(splines, splines[apart:], strict=False):
            block = sums[: second.size, first.columns]
            block[:CUBIC] += sums[second.size : second.size + CUBIC, first.columns]  # round a cycle
            gram[second.columns, first.columns], gram[first.columns, second.columns] = (
                block,
                block.T,
            )
    return gram
