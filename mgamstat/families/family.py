"""Exponential families, as far as fitting needs them: variance, deviance and working weights."""

from dataclasses import dataclass, replace

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.records import record
from mgamstat.families.links import LINKS, Link


@record
@dataclass(frozen=True)
class Family:
    """The variance is mu^power, or mu + mu^2 / theta, or with neither mu (1 - mu)."""

    name: str
    link_name: str
    power: float | None = None
    theta: float | None = None
    estimates_theta: bool = False
    dispersion: float = 1.0

    @property
    def link(self) -> Link:
        return LINKS[self.link_name]

    @property
    def is_binomial(self) -> bool:
        return self.power is None and self.theta is None

    @property
    def is_quasi(self) -> bool:
        return self.name.startswith("quasi")

    @property
    def known_scale(self) -> bool:
        return self.name in ("poisson", "binomial", "negative_binomial")

    @property
    def is_linear(self) -> bool:
        """Whether one least squares solve is the whole fit."""
        return self.power == 0 and self.link_name == "identity"

    @property
    def is_canonical(self) -> bool:
        """Whether Newton's weights are Fisher's."""
        canonical = {0: "identity", 1: "log", 2: "inverse", 3: "inverse_squared"}
        return self.link_name == ("logit" if self.is_binomial else canonical.get(self.power))

    def reach(self, eta: Array) -> Array:
        """The distance in eta over which the weights change appreciably."""
        bend = np.maximum(np.abs(self.link.bend(eta)), 1 / (np.abs(eta) + 1e-9))
        return np.maximum(1 / bend, 1e-9) if self.link_name not in ("log", "logit") else 1 + 0 * eta

    @property
    def free(self) -> Array:
        """The likelihood's unknown parameters, on unbounded scales. The dispersion is last."""
        own = [self.theta] if self.estimates_theta else []
        return np.log(np.array(own + [self.dispersion] * (not self.known_scale), float))

    @property
    def free_bounds(self) -> tuple[Array, Array]:
        bounds = [np.log([1e-3, 1e6])] * self.estimates_theta
        low, high = np.reshape(bounds + [[-np.inf, np.inf]] * (not self.known_scale), (-1, 2)).T
        return low, high

    def with_free(self, free: Array) -> "Family":
        names = ["theta"] * self.estimates_theta + ["dispersion"] * (not self.known_scale)
        return replace(self, **dict(zip(names, np.exp(free).tolist(), strict=True)))

    def variance(self, mu: Array) -> Array:
        if self.power is not None:
            return mu**self.power
        return mu * (1 - mu) if self.theta is None else mu + mu**2 / self.theta

    def variance_slope(self, mu: Array) -> Array:
        """d log(variance) / d mu."""
        if self.power is not None:
            return self.power / mu if self.power else np.zeros_like(mu)
        return (1 - 2 * mu if self.theta is None else 1 + 2 * mu / self.theta) / self.variance(mu)

    def admits(self, mu: Array) -> Array:
        """Which means lie in the family's range."""
        if self.power == 0:
            return np.isfinite(mu)
        return (mu > 0) & (mu < (1 if self.is_binomial else np.inf))

    def clip(self, mu: Array) -> Array:
        """The nearest means in the family's range, for links that can leave it."""
        if self.power == 0:
            return mu
        high = 1 - 1e-13 if self.is_binomial else 1e100
        return np.clip(np.nan_to_num(mu, nan=high), 1e-100, high)

    def deviance(self, y: Array, mu: Array) -> Array:
        """Each row's deviance, before its weight."""
        power = self.power
        if power == 0:
            return (y - mu) ** 2
        if self.theta is not None:
            half = _log_ratio(y, mu) - _log_ratio(y + self.theta, mu + self.theta)
        elif power is None:
            half = _log_ratio(y, mu) + _log_ratio(1 - y, 1 - mu)
        elif power == 1:
            half = _log_ratio(y, mu) - (y - mu)
        elif power == 2:
            half = (y - mu) / mu - np.log(y / mu)
        else:
            half = y ** (2 - power) / (1 - power) / (2 - power)
            half = half - y * mu ** (1 - power) / (1 - power) + mu ** (2 - power) / (2 - power)
        return 2 * np.maximum(half, 0)

    def start(self, y: Array, weights: Array, mean: float) -> Array:
        """A linear predictor near the data, yet inside the link's domain."""
        if self.is_binomial:
            return self.link.apply((weights * y + 0.5) / (weights + 1))
        if self.power == 0 and self.link_name != "identity":
            y = np.maximum(y, 0)
        return self.link.apply(0.9 * y + 0.1 * mean)

    def working(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        """The mean, Fisher's working weight and the working residual."""
        mu, slope = self.link.inverse(eta), self.link.slope(eta)
        return mu, slope**2 / self.variance(mu), (y - mu) / slope

    def newton_weights(self, y: Array, eta: Array) -> Array:
        """Half the deviance's second derivative in eta. Fisher's weights are its expectation."""
        mu, weights, residuals = self.working(y, eta)
        excess = self.variance_slope(mu) * self.link.slope(eta) - self.link.bend(eta)
        return weights * (1 + residuals * excess)


def _log_ratio(a: Array, b: Array) -> Array:
    """a log(a / b): zero at a = 0, and accurate for huge counts close to their mean."""
    excess = (a - b) / b
    near = np.log1p(np.maximum(excess, -0.5))
    return a * np.where(excess > -0.5, near, np.log(np.maximum(a / b, 1e-300)))
