"""A basis in its place in a model, and the list of them that makes a design matrix."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from mgamstat.base.records import record
from mgamstat.terms.band import Band
from mgamstat.terms.basis import Basis, Columns


@record
@dataclass(frozen=True)
class Term:
    """One additive term.

    `by` multiplies the basis: by a number, or by the indicator of the code `by_level`. `sp` holds
    a fixed smoothing parameter for each penalty, or is empty where they are to be chosen.
    """

    label: str
    basis: Basis
    is_smooth: bool
    by: str | None = None
    by_level: int | None = None
    sp: tuple[float, ...] = ()

    @property
    def has_numeric_by(self) -> bool:
        return self.by is not None and self.by_level is None

    def multiplier(self, columns: Columns) -> np.ndarray:
        if self.by is None:
            return np.ones(len(columns[self.basis.variables[0]]))
        return columns[self.by] if self.by_level is None else columns[self.by] == self.by_level

    def evaluate(self, columns: Columns) -> Band:
        band = self.basis.evaluate(columns)
        return band if self.by is None else band.scaled(self.multiplier(columns))


@record
@dataclass(frozen=True)
class Terms:
    """The raw design: a column of ones, then every term's basis, with no constraints yet."""

    members: tuple[Term, ...]
    intercept: bool

    @cached_property
    def slices(self) -> list[slice]:
        edges = list(accumulate((term.basis.size for term in self.members), initial=1))
        return [slice(edges[i], edges[i + 1]) for i in range(len(self.members))]

    @property
    def size(self) -> int:
        return 1 + sum(term.basis.size for term in self.members)

    def evaluate(self, columns: Columns, n_rows: int) -> Band:
        bands = [term.evaluate(columns) for term in self.members]
        return Band.side_by_side([Band.single(np.ones(n_rows)), *bands])
