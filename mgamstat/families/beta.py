"""The beta distribution with mean mu and precision theta (Ferrari and Cribari-Neto, 2004)."""

from functools import lru_cache

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.distribution import UNIT, Distribution, Parameter

_PRECISION = Parameter("theta", bounds=(np.log(1e-2), np.log(1e9)))  # two spikes, to one
_PEAK_STEPS = 60  # each moves the logit by at most one, and no peak lies further from its start
_PEAK_TOLERANCE = 1e-4  # in the logit. The step is still taken, and the height errs by its square.
_EDGE = 1e-15  # a draw can round to 0 or 1, where the density is not finite


class Beta(Distribution):
    span = UNIT
    is_exponential = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (_PRECISION,)

    def guess(self, y: Array, weights: Array) -> dict[str, float]:
        spread = max(y.var(), _EDGE)
        return {"theta": float(np.clip(y.mean() * (1 - y.mean()) / spread - 1, 1, 1e6))}

    def label(self, name: str) -> str:
        return f"beta (precision {self.theta:.4g})"

    def unsupported(self, y: Array) -> tuple[Array, str]:
        remedy = "above 0 and below 1; with exact zeros or ones, use family='quasibinomial'"
        return (y <= 0) | (y >= 1), remedy

    def variance(self, mu: Array) -> Array:
        return mu * (1 - mu) / (1 + self.theta)

    def variance_slope(self, mu: Array) -> Array:
        return (1 - 2 * mu) / (mu * (1 - mu))

    def deviance(self, y: Array, mu: Array) -> Array:
        return 2 * np.maximum(self._highest(y) - self.log_density(y, mu), 0)

    def saturated(self, y: Array, weights: Array, scale: float) -> Array:
        return weights * self._highest(y)

    def scoring(self, y: Array, mu: Array) -> tuple[Array, Array]:
        """The logit of y is the sufficient statistic: these are its variance and its error."""
        special, a, b = scipy.special, mu * self.theta, (1 - mu) * self.theta
        spread = self.theta * (special.zeta(2, a) + special.zeta(2, b))
        error = special.logit(y) - special.digamma(a) + special.digamma(b)
        return 1 / (self.theta * spread), error / spread

    def curvature(self, y: Array, mu: Array) -> Array:
        return np.ones_like(mu)

    def quantile(self, probability: float, mean: Array, variance: Array, weights: Array) -> Array:
        precision = np.maximum(mean * (1 - mean) / variance - 1, np.exp(_PRECISION.bounds[0]))
        return scipy.special.betaincinv(mean * precision, (1 - mean) * precision, probability)

    def draw(self, mean: Array, scale: Array, weights: Array, rng: np.random.Generator) -> Array:
        precision = (1 + self.theta) * weights - 1
        precision = np.maximum(precision, np.exp(_PRECISION.bounds[0]))
        return np.clip(rng.beta(mean * precision, (1 - mean) * precision), _EDGE, 1 - _EDGE)

    def log_density(self, y: Array, mu: Array) -> Array:
        a, b = mu * self.theta, (1 - mu) * self.theta
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - scipy.special.betaln(a, b)

    def _highest(self, y: Array) -> Array:
        return _highest(self, np.asarray(y, float).tobytes()).reshape(y.shape)

    def peak(self, y: Array) -> Array:
        """The mean under which y is likeliest, which lies nearer to one half than y does."""
        logit = scipy.special.logit((y * self.theta + 0.5) / (self.theta + 1))
        for _ in range(_PEAK_STEPS):
            mu = scipy.special.expit(logit)
            step = self.scoring(y, mu)[1] / (mu * (1 - mu))
            logit = logit + np.clip(step, -1, 1)
            if not np.any(np.abs(step) > _PEAK_TOLERANCE):
                break
        return scipy.special.expit(logit)


@lru_cache(maxsize=2)  # a search asks again and again about the same responses and precision
def _highest(beta: Beta, responses: bytes) -> Array:
    y = np.frombuffer(responses)
    return beta.log_density(y, beta.peak(y))
