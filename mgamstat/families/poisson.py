"""The Poisson distribution."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.distribution import PowerVariance, log_ratio

_LEAST_EXCESS = 1e-8  # a negative binomial with this little extra variance is a Poisson
_UNDERDISPERSED = 0.99  # a ratio of variance to mean below this is more than rounding


class Poisson(PowerVariance):
    canonical_link = "log"

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * np.maximum(log_ratio(y, mu) - (y - mu), 0)

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        return weights * (scipy.special.xlogy(y, y) - y - scipy.special.gammaln(y + 1))

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        return count_quantile(probability, mean, variance)

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(mean * weights) / weights


def count_quantile(probability: float, mean: Array, variance: Array) -> Array:
    """Of a negative binomial, or with less variance than a Poisson's, of a scaled Poisson."""
    size = mean**2 / np.maximum(variance - mean, _LEAST_EXCESS * mean)
    counts = scipy.stats.nbinom.ppf(probability, size, size / (size + mean))
    unit = np.minimum(variance / mean, 1)
    scaled = unit * scipy.stats.poisson.ppf(probability, mean / unit)
    return np.where(unit < _UNDERDISPERSED, scaled, counts)
