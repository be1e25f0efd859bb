"""The distribution of a new response: its quantiles, and draws from it."""

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.families.family import Family


def response_quantile(
    family: Family, probability: float, mean: Array, variance: Array, trials: Array
) -> Array:
    """A quantile of the family's kind of distribution, with this mean and variance.

    Counts with more variance than a Poisson are negative binomial, and proportions with more than
    a binomial are beta-binomial.
    """
    return family.distribution.quantile(probability, mean, variance, trials)


def draw_responses(
    family: Family, mean: Array, scale: Array, weights: Array, rng: np.random.Generator
) -> Array:
    """One draw for each element of `mean`."""
    return family.distribution.draw(mean, scale, weights, rng)
