"""What the separate and the pooled fits share: the criteria and the search box."""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array

_BELOW, _ABOVE = 16.0, 28.0  # how far log(lambda) may move from where data and penalty balance


@dataclass(frozen=True)
class Criterion:
    """GCV, UBRE or REML as a function of a measure of misfit and one of complexity.

    For GCV and UBRE these are the deviance and the edf. For REML they are the penalised deviance
    and log|X'WX + S| - log|S|. `count` is the rows, less for REML the unpenalised coefficients.
    """

    method: str
    known_scale: bool

    @property
    def is_reml(self) -> bool:
        return self.method == "REML"

    def evaluate(
        self, misfit: float, complexity: float, count: float
    ) -> tuple[float, Array, Array]:
        """The value, and its first and second partial derivatives in (misfit, complexity)."""
        if self.known_scale:
            cost = 1.0 if self.is_reml else 2.0
            return misfit + cost * complexity, np.array([1.0, cost]), np.zeros(2)
        count = max(count, 1.0)
        value, slope = count * np.log(misfit), count / misfit
        if self.is_reml:
            return value + complexity, np.array([slope, 1.0]), np.array([-1 / count, 0.0])
        # Continued along its tangent near interpolation, so that a search can start out there.
        spare = max(count - complexity, count / 1000)
        value += 2 * count * ((complexity + spare - count) / spare - np.log(spare))
        return value, np.array([slope, 2 * count / spare]), np.array([-1, 0.5]) / count


def search_box(gram: Array, penalties: Array, fixed: Array) -> tuple[Array, Array, Array]:
    """A start for each log(lambda), at which data and penalty balance, and its bounds."""
    information = np.diag(gram)
    balance = np.array(
        [np.median(information[row > 0]) / np.median(row[row > 0]) for row in penalties]
    )
    start = np.log(np.maximum(balance, 1e-200))
    held = np.log(np.maximum(fixed, 1e-200))
    free = np.isnan(fixed)
    return start, np.where(free, start - _BELOW, held), np.where(free, start + _ABOVE, held)


def damping(gram: Array) -> Array:
    """A trace of ridge on each step, which holds still any coefficient that no row informs."""
    information = np.diagonal(gram, axis1=-2, axis2=-1).reshape(-1, gram.shape[-1])
    return 1e-11 * information.mean(axis=0) + 1e-280
