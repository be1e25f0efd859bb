"""The Gamma distribution."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.distribution import PowerVariance

_LEAST_DRAW = 1e-30  # as a share of the mean; a very skewed draw can underflow to zero


class Gamma(PowerVariance):
    canonical_link = "inverse"

    def unsupported(self, y: Array) -> tuple[Array, str]:
        return y <= 0, "positive; with zeros, use family='tw()' or 'tweedie(1.5)'"

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * np.maximum((y - mu) / mu - np.log(y / mu), 0)

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        shape = weights / scale
        return shape * np.log(shape) - shape - scipy.special.gammaln(shape) - np.log(y)

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        return scipy.stats.gamma.ppf(probability, mean**2 / variance, scale=variance / mean)

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        shape = weights / scale
        return np.maximum(rng.gamma(shape, mean / shape), _LEAST_DRAW * mean)
