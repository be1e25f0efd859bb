"""Newton's method within bounds, for smoothing criteria on the scale of -2 log likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from mgamstat.base.arrays import Array

Fit = TypeVar("Fit")
_LONGEST_STEP = 4.0


@dataclass(frozen=True)
class Trial(Generic[Fit]):
    """A criterion's value, the fit behind it, and its gradient and Hessian on demand."""

    value: float
    fit: Fit
    derivatives: Callable[[], tuple[Array, Array]]


@dataclass(frozen=True)
class Effort:
    """Stop after so many steps, or when a step promises to gain less than the tolerance."""

    steps: int = 200
    tolerance: float = 1e-6


def minimise(
    criterion: Callable[[Array], Trial[Fit]], start: Array, low: Array, high: Array, effort: Effort
) -> tuple[Trial[Fit], bool]:
    """The best trial, and whether the search converged. Equal bounds fix a parameter."""
    point = np.clip(start, low, high)
    best = criterion(point)
    for _ in range(effort.steps):
        gradient, hessian = best.derivatives()
        free = np.where(gradient > 0, point > low, point < high)
        free &= np.abs(gradient) > effort.tolerance / 100
        step = np.zeros_like(point)
        step[free] = _descent(gradient[free], hessian[np.ix_(free, free)])
        promised = -gradient @ step
        if not promised > effort.tolerance:
            return best, True
        while True:
            moved = np.clip(point + step, low, high)
            trial = criterion(moved)
            if trial.value < best.value:
                point, best = moved, trial
                break
            step, promised = step / 3, promised / 3
            if promised < effort.tolerance:  # what is left to gain is lost in rounding
                return best, True
    return best, False


def _descent(gradient: Array, hessian: Array) -> Array:
    """Newton's step, with negative curvature flipped and flat directions kept short."""
    values, vectors = np.linalg.eigh(hessian)
    along = vectors.T @ gradient
    curvature = np.maximum(np.abs(values), np.abs(along) / _LONGEST_STEP + 1e-300)
    return -vectors @ (along / curvature)
