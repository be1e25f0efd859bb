"""The distribution of a new response: its quantiles, and draws from it."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.family import Family
from mgamstat.families.likelihood import tweedie_events


def response_quantile(
    family: Family, probability: float, mean: Array, variance: Array, trials: Array
) -> Array:
    """A quantile of a non-Gaussian family's kind of distribution, with this mean and variance.

    Counts with more variance than a Poisson are negative binomial, and proportions with more than
    a binomial are beta-binomial.
    """
    stats, power = scipy.stats, family.power
    if family.is_binomial:
        trials = np.maximum(np.round(trials), 1)
        excess = variance / (family.variance(mean) / trials) - 1
        size = 1 / np.clip(excess / np.maximum(trials - 1, 1), 1e-7, 0.999) - 1
        return _beta_binomial_quantile(probability, trials, mean * size, (1 - mean) * size) / trials
    if power is None or power == 1:
        size = mean**2 / np.maximum(variance - mean, 1e-8 * mean)
        counts = stats.nbinom.ppf(probability, size, size / (size + mean))
        unit = np.minimum(variance / mean, 1)  # less variance than a Poisson: a scaled one
        return np.where(unit < 0.99, unit * stats.poisson.ppf(probability, mean / unit), counts)
    if power == 2:
        return stats.gamma.ppf(probability, mean**2 / variance, scale=variance / mean)
    if power == 3:
        return stats.invgauss.ppf(probability, variance / mean**2, scale=mean**3 / variance)
    return _tweedie_quantile(probability, mean, variance, power)


def draw_responses(
    family: Family, mean: Array, scale: Array, weights: Array, rng: np.random.Generator
) -> Array:
    """One draw for each element of `mean`."""
    power, variance = family.power, scale * family.variance(mean) / weights
    if power == 0:
        return rng.normal(mean, np.sqrt(variance))
    if family.is_binomial:
        trials = np.maximum(np.round(weights), 1).astype(int)
        return rng.binomial(trials, mean) / trials
    if family.theta is not None:
        return rng.poisson(rng.gamma(family.theta * weights, mean / family.theta)) / weights
    if power == 1:
        return rng.poisson(mean * weights) / weights
    if power == 2:
        return np.maximum(rng.gamma(mean**2 / variance, variance / mean), 1e-30 * mean)
    if power == 3:
        return rng.wald(mean, mean**3 / variance)
    rate, shape, amount = _compound(mean, variance, power or 0)
    return rng.gamma(rng.poisson(rate) * shape, amount)


def _compound(mean: Array, variance: Array, power: float) -> tuple[Array, float, Array]:
    """A Tweedie's Poisson rate, and the shape and scale of its Gamma amounts."""
    return (
        mean**2 / variance / (2 - power),
        (2 - power) / (power - 1),
        (power - 1) * variance / mean,
    )


def _tweedie_quantile(probability: float, mean: Array, variance: Array, power: float) -> Array:
    rate, shape, amount = _compound(mean, variance, power)
    events, stride = tweedie_events(rate)
    chances = scipy.stats.poisson.pmf(events, rate[:, None]) * stride[:, None]
    low, high = np.zeros_like(mean), mean + np.sqrt(variance / (1 - probability))
    for _ in range(24):
        middle = (low + high) / 2
        amounts = scipy.special.gammainc(events * shape, (middle / amount)[:, None])
        below = np.exp(-rate) + np.sum(chances * amounts, axis=1) < probability
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low


def _beta_binomial_quantile(probability: float, trials: Array, a: Array, b: Array) -> Array:
    """Bisection on the binomial's distribution function, averaged over the beta's quantiles."""
    rates = scipy.special.betaincinv(a[:, None], b[:, None], (np.arange(32) + 0.5) / 32)
    rates = np.where(trials[:, None] == 1, (a / (a + b))[:, None], rates)
    low, high = np.full_like(trials, -1), trials
    while np.any(high - low > 1):
        middle = np.ceil((low + high) / 2)
        below = scipy.stats.binom.cdf(middle[:, None], trials[:, None], rates).mean(1) < probability
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high
