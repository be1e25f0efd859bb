"""Student's t with theta degrees of freedom, times `spread`: for responses with heavy tails."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.distribution import REAL, Distribution, Parameter

LEAST_DF = 3.0  # mgcv's; it keeps the variance finite


class ScaledT(Distribution):
    span = REAL
    is_exponential = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        (least,) = self.limits or (LEAST_DF,)
        return Parameter("theta", least), Parameter("spread", bounds=(-np.inf, np.inf))

    def guess(self, y: Array, weights: Array) -> dict[str, float]:
        return {"spread": float(y.std()) or 1.0}

    def label(self, name: str) -> str:
        return f"scaled t ({self.theta:.4g} degrees of freedom, scale {self.spread:.4g})"

    def variance(self, mu: Array) -> Array:
        return np.full_like(mu, self.spread**2 * self.theta / (self.theta - 2), float)

    def variance_slope(self, mu: Array) -> Array:
        return np.zeros_like(mu)

    def deviance(self, y: Array, mu: Array) -> Array:
        return (self.theta + 1) * np.log1p(self._distance(y, mu))

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        beta = scipy.special.betaln(self.theta / 2, 0.5)
        return -weights * (beta + np.log(self.spread * np.sqrt(self.theta)))

    def scoring(self, y: Array, mu: Array) -> tuple[Array, Array]:
        df = self.theta
        residuals = (y - mu) * (df + 3) / df / (1 + self._distance(y, mu))
        return np.full_like(mu, self.spread**2 * (df + 3) / (df + 1), float), residuals

    def curvature(self, y: Array, mu: Array) -> Array:
        distance = self._distance(y, mu)
        return (self.theta + 3) / self.theta * (1 - distance) / (1 + distance) ** 2

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        spread = np.sqrt(variance * (self.theta - 2) / self.theta)
        return mean + spread * scipy.special.stdtrit(self.theta, probability)

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        return mean + self.spread / np.sqrt(weights) * rng.standard_t(self.theta, mean.shape)

    def _distance(self, y: Array, mu: Array) -> Array:
        return ((y - mu) / self.spread) ** 2 / self.theta
