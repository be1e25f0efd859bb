"""A design matrix with the same small number of entries in every row."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from mgamstat.base.arrays import Array, row_dots

_TURNED_ROWS = 1_000
_DENSE_CELLS = 2**18  # rows are expanded a cache-sized piece at a time


@dataclass(frozen=True)
class Band:
    """Row i holds `values[i]` in `columns[i]`, both (n, m), of a matrix `size` columns wide.

    The columns of any `large` terms follow those. They count in products with vectors, but
    `gram` and `quadratic`, which are dense in the columns squared, leave them out.
    """

    columns: Array
    values: Array
    size: int
    large: "Band | None" = None

    @classmethod
    def single(cls, values: Array) -> "Band":
        return cls(np.zeros((len(values), 1), np.int32), values[:, None], 1)

    @classmethod
    def side_by_side(cls, bands: Sequence["Band"]) -> "Band":
        starts = np.cumsum([0] + [band.size for band in bands]).tolist()
        shape = (len(bands[0]), sum(band.values.shape[1] for band in bands))
        columns, values = np.empty(shape, np.int32), np.empty(shape)
        # Bases are evaluated column by column. Turning them is fast only while it stays in cache.
        for start in range(0, shape[0], _TURNED_ROWS):
            rows = slice(start, start + _TURNED_ROWS)
            columns[rows] = np.concatenate([band.columns[rows].T for band in bands]).T
            values[rows] = np.concatenate([band.values[rows].T for band in bands]).T
        columns += np.repeat(starts[:-1], [band.values.shape[1] for band in bands]).astype(np.int32)
        return cls(columns, values, starts[-1])

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> "Band":
        large = None if self.large is None else self.large[rows]
        if isinstance(rows, slice):
            return Band(self.columns[rows], self.values[rows], self.size, large)
        parts = self.columns.take(rows, axis=0), self.values.take(rows, axis=0)
        return Band(*parts, self.size, large)

    @property
    def dense(self) -> "Band":
        """Without the large terms."""
        return self if self.large is None else Band(self.columns, self.values, self.size)

    def __matmul__(self, coefficients: Array) -> Array:
        return self.sparse @ coefficients

    @cached_property
    def sparse(self) -> Any:
        n_rows, width = self.values.shape
        starts = np.arange(n_rows + 1, dtype=np.int32) * width
        parts = (self.values.ravel(), self.columns.ravel(), starts)
        own = scipy.sparse.csr_array(parts, shape=(n_rows, self.size))
        return own if self.large is None else scipy.sparse.hstack([own, self.large.sparse], "csr")

    def scaled(self, factors: Array) -> "Band":
        large = None if self.large is None else self.large.scaled(factors)
        return Band(self.columns, self.values * factors[:, None], self.size, large)

    def row_product(self, other: "Band") -> "Band":
        """The row-wise Kronecker product."""
        shape = (len(self), self.values.shape[1] * other.values.shape[1])
        columns = self.columns[:, :, None] * other.size + other.columns[:, None, :]
        values = self.values[:, :, None] * other.values[:, None, :]
        return Band(columns.reshape(shape), values.reshape(shape), self.size * other.size)

    def weighted_sum(self, weights: Array) -> Array:
        """X'w, for a vector or for each column of a matrix."""
        return self.sparse.T @ weights

    def gram(self, weights: Array) -> Array:
        """X'WX, for weights that are not negative."""
        if self.large is not None:
            return self.dense.gram(weights)
        root = np.sqrt(weights)
        if self.size > 14 * self.values.shape[1]:  # so sparse that skipping zeros beats BLAS
            scaled = self.scaled(root).sparse
            return (scaled.T @ scaled).toarray()
        gram = np.zeros((self.size, self.size))
        step = max(_DENSE_CELLS // self.size, self.size)
        for start in range(0, len(self), step):
            rows = slice(start, start + step)
            dense = self[rows].scaled(root[rows]).sparse.toarray()
            gram += dense.T @ dense
        return gram

    def quadratic(self, matrix: Array) -> Array:
        """The diagonal of X M X'."""
        return row_dots(np.take_along_axis(self.dense @ matrix, self.columns, axis=1), self.values)
