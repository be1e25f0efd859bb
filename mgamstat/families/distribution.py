"""What every response distribution provides. The defaults are an exponential family's."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mgamstat.base.arrays import Array

REAL, POSITIVE, UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
_REACH = 14.0  # a parameter's limit is within a millionth at this point of its free scale


@dataclass(frozen=True)
class Parameter:
    """A field of `Family` that can be estimated, and the open interval that it lies in.

    Its free scale is the log of the distance from `low`, or the logit between the two ends.
    """

    name: str
    low: float = 0.0
    high: float = np.inf
    bounds: tuple[float, float] = (-_REACH, _REACH)

    def to_free(self, value: float) -> float:
        room = self.high - value if np.isfinite(self.high) else 1.0
        return float(np.log((value - self.low) / room))

    def from_free(self, free: float) -> float:
        if np.isfinite(self.high):
            return float(self.low + (self.high - self.low) / (1 + np.exp(-free)))
        return float(self.low + np.exp(free))


@dataclass(frozen=True)
class Distribution:
    """The fields are `Family`'s, and NaN where it has none. Functions of rows ignore weights."""

    power: float
    theta: float
    spread: float
    limits: tuple[float, ...]

    span: ClassVar[tuple[float, float]]  # of the mean
    canonical_link: ClassVar[str | None] = None
    is_exponential: ClassVar[bool] = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that are estimated unless the user fixes them."""
        return ()

    def guess(self, y: Array, weights: Array) -> dict[str, float]:
        """Starting values for them."""
        return {}

    def label(self, name: str) -> str:
        return name

    def unsupported(self, y: Array) -> tuple[Array, str]:
        """Which responses cannot occur, and what they must be instead."""
        return y < self.span[0], "zero or more; correct it or change family="

    def variance(self, mu: Array) -> Array:
        raise NotImplementedError

    def variance_slope(self, mu: Array) -> Array:
        """d log(variance) / d mu."""
        raise NotImplementedError

    def deviance(self, y: Array, mu: Array) -> Array:
        raise NotImplementedError

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        """Each row's highest log likelihood. A fit's is lower by weight * deviance / 2 scale."""
        raise NotImplementedError

    def log_density(self, y: Array, mu: Array) -> Array | None:
        """Only where this is quicker than the saturated likelihood less the deviance."""
        return None

    def scoring(self, y: Array, mu: Array) -> tuple[Array, Array]:
        """One over the information about mu, and the score divided by that information."""
        return self.variance(mu), y - mu

    def curvature(self, y: Array, mu: Array) -> Array:
        """Half the deviance's second derivative in mu, over its expectation."""
        return 1 + (y - mu) * self.variance_slope(mu)

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        """Of this kind of distribution, widened to the variance if that is more than its own."""
        raise NotImplementedError

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        raise NotImplementedError


@dataclass(frozen=True)
class PowerVariance(Distribution):
    """The variance is mu^power."""

    span = POSITIVE

    def variance(self, mu: Array) -> Array:
        return mu**self.power

    def variance_slope(self, mu: Array) -> Array:
        return self.power / mu if self.power else np.zeros_like(mu)


def log_ratio(a: Array, b: Array) -> Array:
    """a log(a / b): zero at a = 0, and accurate for huge counts close to their mean."""
    excess = (a - b) / b
    near = np.log1p(np.maximum(excess, -0.5))
    return a * np.where(excess > -0.5, near, np.log(np.maximum(a / b, np.finfo(float).tiny)))
