"""Linear functions of the coefficients: the one form in which anything is given an error.

Effects, coefficients, predictions and contrasts differ only in their rows. `Covariance` and
`Replicates` alone know how errors arise, and either turns a `Functional` into a band.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import scipy

from mgamstat.base.arrays import Array

Sparse = Any  # scipy's csr_array, which has no annotations


@dataclass(frozen=True)
class Shift:
    """`amounts` (m,) times one `row` (raw,). Centring fills every row, so it is kept apart."""

    regime: int
    amounts: Array
    row: Array


@dataclass(frozen=True)
class Functional:
    """m linear functions of the raw coefficients.

    Attributes
    ----------
    rows : for each regime involved, sparse (m, raw)
    opposed : for a regime, (m,) where it is compared with the others rather than blended with them
    """

    rows: dict[int, Sparse]
    shifts: tuple[Shift, ...] = ()
    opposed: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, regime: int, rows: Sparse | Array, start: int = 0, size: int = 0) -> "Functional":
        """One regime's rows. Given a `size`, they are the raw columns from `start` onwards."""
        rows = scipy.sparse.csr_array(rows)
        parts, shape = (rows.data, rows.indices + start, rows.indptr), rows.shape
        return cls({regime: scipy.sparse.csr_array(parts, shape=(shape[0], size or shape[1]))})

    def __len__(self) -> int:
        return next(iter(self.rows.values())).shape[0]

    def __getitem__(self, which: slice | Array) -> "Functional":
        return Functional(
            {regime: rows[which] for regime, rows in self.rows.items()},
            tuple(replace(shift, amounts=shift.amounts[which]) for shift in self.shifts),
            {regime: flags[which] for regime, flags in self.opposed.items()},
        )

    def __add__(self, other: "Functional") -> "Functional":
        both = {r: self.rows[r] + other.rows[r] for r in self.rows.keys() & other.rows.keys()}
        rows = self.rows | other.rows | both
        return Functional(rows, self.shifts + other.shifts, self.opposed | other.opposed)

    def __sub__(self, other: "Functional") -> "Functional":
        return self + other.scaled(np.full(len(other), -1.0))

    def scaled(self, factors: Array) -> "Functional":
        rows = {regime: own.copy() for regime, own in self.rows.items()}
        for own in rows.values():
            own.data *= np.repeat(factors, np.diff(own.indptr))
            own.eliminate_zeros()
        shifts = tuple(replace(shift, amounts=shift.amounts * factors) for shift in self.shifts)
        return Functional(rows, shifts, self.opposed)

    def shifted(self, regime: int, row: Array) -> "Functional":
        """With one row (raw,) added to every function."""
        return replace(self, shifts=(*self.shifts, Shift(regime, np.ones(len(self)), row)))

    def within(self, regime: int, values: Array) -> Array:
        """One regime's part, at its raw coefficients (raw,) or at several sets of them (raw, B)."""
        result = self.rows[regime] @ values
        for shift in self.shifts:
            if shift.regime == regime:
                result += np.multiply.outer(shift.amounts, shift.row @ values)
        return result

    def at(self, values: Any) -> Array:
        """The functions at every regime's raw coefficients, (L, raw) or (L, raw, B)."""
        return sum((self.within(regime, values[regime]) for regime in self.rows), np.zeros(()))


class Uncertainty(Protocol):
    def standard_errors(self, functional: Functional) -> Array: ...

    def margins(
        self, functional: Functional, level: float, simultaneous: bool
    ) -> tuple[Array, Array]:
        """How far a band reaches below and above the estimate."""


def band(
    estimate: Array,
    functional: Functional,
    uncertainty: Uncertainty,
    level: float,
    simultaneous: bool = False,
) -> dict[str, Array]:
    """The columns `lower` and `upper` about an estimate whose error is the functional's."""
    below, above = uncertainty.margins(functional, level, simultaneous)
    return {"lower": estimate - below, "upper": estimate + above}
