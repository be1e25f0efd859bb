"""The negative binomial distribution, with variance mu + mu^2 / theta."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.distribution import POSITIVE, Distribution, Parameter, log_ratio
from mgamstat.families.poisson import count_quantile

_THETA = Parameter("theta", bounds=(np.log(1e-3), np.log(1e6)))  # at the top it is a Poisson


class NegativeBinomial(Distribution):
    span = POSITIVE

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (_THETA,)

    def label(self, name: str) -> str:
        return f"negative binomial (theta = {self.theta:.4g})"

    def variance(self, mu: Array) -> Array:
        return mu + mu**2 / self.theta

    def variance_slope(self, mu: Array) -> Array:
        return (1 + 2 * mu / self.theta) / self.variance(mu)

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * np.maximum(log_ratio(y, mu) - log_ratio(y + self.theta, mu + self.theta), 0)

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        special, theta = scipy.special, self.theta
        orders = special.gammaln(y + theta) - special.gammaln(theta) - special.gammaln(y + 1)
        return weights * (orders + special.xlogy(y, y / (y + theta)) - theta * np.log1p(y / theta))

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        return count_quantile(probability, mean, variance)

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(rng.gamma(self.theta * weights, mean / self.theta)) / weights
