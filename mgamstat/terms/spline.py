"""P-splines: B-splines with a difference penalty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.records import record
from mgamstat.terms.band import Band
from mgamstat.terms.basis import Columns, Spectrum, difference_spectrum
from mgamstat.terms.pieces import Pieces

_MARGIN = 0.001  # of the range, beyond each end of which mgcv starts its even knots


@record
@dataclass(frozen=True)
class Spline:
    """Continues as a straight line beyond its knots, or level outside `held_beyond`."""

    variable: str
    knots: Array
    degree: int
    order: int
    held_beyond: tuple[float, float] | None = None
    given: Spectrum | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,)

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces.from_knots(self.knots, self.degree)

    def evaluate(self, columns: Columns) -> Band:
        x = columns[self.variable]
        return self._pieces.evaluate(np.clip(x, *self.held_beyond) if self.held_beyond else x)

    def spectrum(self) -> Spectrum:
        return self.given or difference_spectrum(self.differences(), null_dim=self.order)

    def differences(self) -> Array:
        """Divided differences between Greville points, each scaled to the size of a plain one.

        On even knots these are the plain differences. On uneven knots only these leave a straight
        line unpenalised.
        """
        knots = (self.knots - self.knots[0]) / np.ptp(self.knots)
        width = max(self.degree, 1)
        greville = np.convolve(knots[1:], np.ones(width) / width, "valid")[: self.size]
        rows = np.eye(self.size)
        for step in range(1, min(self.order, self.size) + 1):
            rows = np.diff(rows, axis=0) / (greville[step:] - greville[:-step])[:, None]
        return rows * 2**self.order / np.abs(rows).sum(axis=1, keepdims=True)


def extend_knots(breaks: Array, degree: int) -> Array:
    """Add the knots beyond each end that a B-spline basis needs, at the end's own spacing."""
    steps = np.arange(1, degree + 1)
    before = breaks[0] - (breaks[1] - breaks[0]) * steps[::-1]
    after = breaks[-1] + (breaks[-1] - breaks[-2]) * steps
    return np.concatenate([before, breaks, after])


def uniform_breaks(low: float, high: float, count: int) -> Array:
    """Even breaks over a slightly widened range."""
    margin = (high - low) * _MARGIN
    return np.linspace(low - margin, high + margin, count)
