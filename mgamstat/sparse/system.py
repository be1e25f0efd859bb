"""What every sparse solver provides."""

from collections.abc import Callable
from typing import Any, Protocol

from mgamstat.base.arrays import Array

Sparse = Any  # a scipy.sparse.csr_array


class System(Protocol):
    """A factored matrix D of order q. Nothing in it is dense in q squared."""

    @property
    def log_determinant(self) -> float: ...

    def solve(self, right: Array) -> Array:
        """D^-1 times a (q, m) matrix."""

    def inverse_diagonal(self) -> Array: ...

    def variances(self, rows: Sparse) -> Array:
        """The diagonal of R D^-1 R'."""


Factoriser = Callable[[Sparse], System]  # for matrices of one pattern
