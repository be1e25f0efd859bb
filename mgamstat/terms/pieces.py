"""B-splines as a table of polynomial pieces, which is the fastest form to evaluate in NumPy."""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.terms.band import Band


@dataclass(frozen=True)
class Pieces:
    """One piece per knot interval, and a straight one beyond each end.

    Attributes
    ----------
    breaks : (pieces - 1,) where one piece gives way to the next
    origins, widths : (pieces,) a piece is a polynomial in (x - origin) / width
    table : (power, degree + 1, pieces) coefficients of the B-splines that are not zero there
    first : (pieces,) the index of the first of those B-splines
    """

    breaks: Array
    origins: Array
    widths: Array
    table: Array
    first: Array

    @classmethod
    def from_knots(cls, knots: Array, degree: int) -> "Pieces":
        breaks = knots[degree : len(knots) - degree]
        inner = _cox_de_boor(knots, degree)
        before, after = np.zeros((2, degree + 1, degree + 1, 1))
        before[:2, :, 0] = inner[:2, :, 0]
        after[0, :, 0] = inner[:, :, -1].sum(axis=0)
        after[1:2, :, 0] = np.arange(degree + 1) @ inner[:, :, -1]
        interval = np.clip(np.arange(-1, len(breaks)), 0, len(breaks) - 2)
        return cls(
            breaks,
            origins=np.append(breaks[0], breaks),
            widths=np.diff(breaks)[interval],
            table=np.concatenate([before, inner, after], axis=2),
            first=interval.astype(np.int32),
        )

    def evaluate(self, x: Array) -> Band:
        if len(self.breaks) < 64:  # counting has no branches to mispredict, unlike bisection
            passed = (x >= self.breaks[:, None]).view(np.uint8)
            piece = passed.sum(axis=0, dtype=np.uint8).astype(np.intp)
        else:
            piece = np.searchsorted(self.breaks, x, side="right")
        position = (x - self.origins[piece]) / self.widths[piece]
        values = self.table[-1].take(piece, axis=1, mode="clip")
        for coefficients in self.table[-2::-1]:
            values *= position
            values += coefficients.take(piece, axis=1, mode="clip")
        columns = self.first[piece] + np.arange(len(values), dtype=np.int32)[:, None]
        return Band(columns.T, values.T, int(self.first[-1]) + len(values))


def _cox_de_boor(knots: Array, degree: int) -> Array:
    """The B-spline recursion, run on polynomial coefficients: (power, degree + 1, intervals)."""
    left = np.arange(degree, len(knots) - degree - 1)
    width = knots[left + 1] - knots[left]
    table = np.zeros((degree + 1, 1, len(left)))
    table[0] = 1
    for level in range(1, degree + 1):
        index = left + np.arange(1 - level, 1)[:, None]
        times_position = np.roll(table, 1, axis=0)
        rising = table * (knots[left] - knots[index]) + times_position * width
        rising /= knots[index + level] - knots[index]
        raised = np.zeros((degree + 1, level + 1, len(left)))
        raised[:, 1:] += rising
        raised[:, :-1] += table - rising
        table = raised
    return table
