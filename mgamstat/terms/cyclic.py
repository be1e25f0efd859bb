"""Cyclic P-splines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgamstat.base.records import record
from mgamstat.terms.band import Band
from mgamstat.terms.basis import Columns, Spectrum, difference_spectrum
from mgamstat.terms.pieces import Pieces
from mgamstat.terms.spline import extend_knots


@record
@dataclass(frozen=True)
class Cyclic:
    """`size` B-splines on even knots round a circle."""

    variable: str
    origin: float
    period: float
    size: int
    degree: int
    order: int

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,)

    @cached_property
    def _pieces(self) -> Pieces:
        knots = extend_knots(np.linspace(0, 1, self.size + 1), self.degree)
        return Pieces.from_knots(knots, self.degree)

    def evaluate(self, columns: Columns) -> Band:
        band = self._pieces.evaluate((columns[self.variable] - self.origin) / self.period % 1)
        return Band(band.columns % self.size, band.values, self.size)

    def spectrum(self) -> Spectrum:
        identity = np.eye(self.size)
        step = np.roll(identity, 1, axis=1) - identity
        return difference_spectrum(np.linalg.matrix_power(step, self.order), null_dim=1)
