"""The normal distribution."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.distribution import REAL, PowerVariance


class Gaussian(PowerVariance):
    span = REAL
    canonical_link = "identity"

    def deviance(self, y: Array, mu: Array) -> Array:
        return (y - mu) ** 2

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        return -0.5 * np.log(2 * np.pi * scale / weights)

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        return mean + scipy.special.ndtri(probability) * np.sqrt(variance)

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        return rng.normal(mean, np.sqrt(scale / weights))
