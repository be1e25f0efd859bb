"""The binomial distribution, of proportions whose weights are their trials."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.distribution import UNIT, Distribution, log_ratio

_CORRELATION = (1e-7, 0.999)  # between a row's trials: from a binomial to all or nothing
_RATES = 32  # beta quantiles to average over, enough to place a count to within one


class Binomial(Distribution):
    span = UNIT
    canonical_link = "logit"

    def unsupported(self, y: Array) -> tuple[Array, str]:
        return (y < 0) | (y > 1), "0 or 1, or a proportion with the trials as weights="

    def variance(self, mu: Array) -> Array:
        return mu * (1 - mu)

    def variance_slope(self, mu: Array) -> Array:
        return (1 - 2 * mu) / self.variance(mu)

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * np.maximum(log_ratio(y, mu) + log_ratio(1 - y, 1 - mu), 0)

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        gammaln, xlogy = scipy.special.gammaln, scipy.special.xlogy
        wins, losses = weights * y, weights * (1 - y)
        orders = gammaln(weights + 1) - gammaln(wins + 1) - gammaln(losses + 1)
        return orders + xlogy(wins, y) + xlogy(losses, 1 - y)

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        trials = np.maximum(np.round(weights), 1)
        excess = variance / (self.variance(mean) / trials) - 1
        size = 1 / np.clip(excess / np.maximum(trials - 1, 1), *_CORRELATION) - 1
        return _beta_binomial_quantile(probability, trials, mean * size, (1 - mean) * size) / trials

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        trials = np.maximum(np.round(weights), 1).astype(int)
        return rng.binomial(trials, mean) / trials


def _beta_binomial_quantile(probability: float, trials: Array, a: Array, b: Array) -> Array:
    """Bisection on the binomial's distribution function, averaged over the beta's quantiles."""
    rates = scipy.special.betaincinv(a[:, None], b[:, None], (np.arange(_RATES) + 0.5) / _RATES)
    rates = np.where(trials[:, None] == 1, (a / (a + b))[:, None], rates)
    low, high = np.full_like(trials, -1), trials
    while np.any(high - low > 1):
        middle = np.ceil((low + high) / 2)
        below = scipy.stats.binom.cdf(middle[:, None], trials[:, None], rates).mean(1) < probability
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high
