"""The inverse Gaussian distribution."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.distribution import PowerVariance


class InverseGaussian(PowerVariance):
    canonical_link = "inverse_squared"

    def unsupported(self, y: Array) -> tuple[Array, str]:
        return y <= 0, "positive; with zeros, use family='tw()' or 'tweedie(1.5)'"

    def deviance(self, y: Array, mu: Array) -> Array:
        return (y / mu - 1) ** 2 / y

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        return -0.5 * np.log(2 * np.pi * scale / weights * y**3)

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        return scipy.stats.invgauss.ppf(probability, variance / mean**2, scale=mean**3 / variance)

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        return rng.wald(mean, weights / scale * np.ones_like(mean))
