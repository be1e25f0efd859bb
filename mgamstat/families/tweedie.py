"""The Tweedie distribution with a power between 1 and 2: a Poisson number of Gamma amounts."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.distribution import Parameter, PowerVariance

POWER_LIMITS = (1.01, 1.99)  # mgcv's; nearer to 1 the density is a comb of spikes
_TERMS = 48  # event counts in a sum. Where more matter, their terms are smooth enough to stride.
_DEVIATIONS = 7  # beyond this many standard deviations a term is lost in rounding
_BISECTIONS = 24  # a quantile to seven digits of its bracket


class Tweedie(PowerVariance):
    @property
    def parameters(self) -> tuple[Parameter, ...]:
        low, high = self.limits or POWER_LIMITS
        return (Parameter("power", low, high),) if low < high else ()

    def guess(self, y: Array, weights: Array) -> dict[str, float]:
        mean = float(np.average(y, weights=weights)) or 1.0
        return {"dispersion": float(np.mean(weights * self.deviance(y, np.array(mean)))) or 1.0}

    def label(self, name: str) -> str:
        return f"Tweedie (power {self.power:.4g})"

    def deviance(self, y: Array, mu: Array) -> Array:
        power = self.power
        half = y ** (2 - power) / (1 - power) / (2 - power)
        half = half - y * mu ** (1 - power) / (1 - power) + mu ** (2 - power) / (2 - power)
        return 2 * np.maximum(half, 0)

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        rows, positive = np.zeros(len(y)), y > 0
        y, power = y[positive], self.power
        rate = y ** (2 - power) * weights[positive] / (scale * (2 - power))
        shape = (2 - power) / (power - 1)
        amount = rate * shape  # y over the Gamma's scale
        events, stride = _events(rate, rate * (power - 1))
        terms = events * (np.log(rate) + shape * np.log(amount))[:, None]
        terms -= _log_denominators(events, shape)
        top = terms.max(axis=1)
        total = np.exp(terms - top[:, None]).sum(axis=1)
        rows[positive] = top + np.log(total * stride / y) - rate - amount
        return rows

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        rate, shape, amount = self._compound(mean, variance)
        events, stride = _events(rate, rate)
        chances = scipy.stats.poisson.pmf(events, rate[:, None]) * stride[:, None]
        low, high = np.zeros_like(mean), mean + np.sqrt(variance / (1 - probability))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            amounts = scipy.special.gammainc(events * shape, (middle / amount)[:, None])
            below = np.exp(-rate) + np.sum(chances * amounts, axis=1) < probability
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return low

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        rate, shape, amount = self._compound(mean, scale * self.variance(mean) / weights)
        return rng.gamma(rng.poisson(rate) * shape, amount)

    def _compound(self, mean: Array, variance: Array) -> tuple[Array, float, Array]:
        """The Poisson rate, and the shape and scale of the Gamma amounts."""
        power = self.power
        shape = (2 - power) / (power - 1)
        return mean**2 / variance / (2 - power), shape, (power - 1) * variance / mean


def _events(peak: Array, variance: Array) -> tuple[Array, Array]:
    """Event counts (n, terms) that span a bell of this peak and variance, and their stride."""
    reach = _DEVIATIONS * (np.sqrt(variance) + 1)
    stride = np.ceil(2 * reach / (_TERMS - 1))
    first = np.maximum(np.floor(peak - reach), 1)
    needed = int(min(np.max(peak + reach - first, initial=0) + 2, _TERMS))
    return first[:, None] + stride[:, None] * np.arange(needed), stride


def _log_denominators(events: Array, shape: float) -> Array:
    """log(events! Gamma(events * shape)), from a table where rows share their counts."""
    gammaln, most = scipy.special.gammaln, events.max(initial=0)
    if not most < events.size:
        return gammaln(events + 1) + gammaln(events * shape)
    counts = np.arange(most + 1)
    return (gammaln(counts + 1) + gammaln(counts * shape))[events.astype(int)]
