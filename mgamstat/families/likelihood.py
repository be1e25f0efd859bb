"""Log likelihoods, which AIC, REML and the negative binomial's dispersion need."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.family import Family


def saturated_log_likelihood(family: Family, y: Array, weights: Array, scale: float) -> float:
    """The log likelihood at mu = y. Less deviance / (2 scale), it is that of any fit.

    Quasi families get the extended quasi-likelihood, up to a constant.
    """
    if family.is_quasi or family.power == 0:
        return -0.5 * float(np.log(2 * np.pi * scale / weights).sum())
    gammaln, xlogy = scipy.special.gammaln, scipy.special.xlogy
    power, theta = family.power, family.theta
    if theta is not None:
        rows = gammaln(y + theta) - gammaln(theta) - gammaln(y + 1)
        rows = weights * (rows + xlogy(y, y / (y + theta)) - theta * np.log1p(y / theta))
    elif power is None:
        wins, losses = weights * y, weights * (1 - y)
        rows = gammaln(weights + 1) - gammaln(wins + 1) - gammaln(losses + 1)
        rows += xlogy(wins, y) + xlogy(losses, 1 - y)
    elif power == 1:
        rows = weights * (xlogy(y, y) - y - gammaln(y + 1))
    elif power == 2:
        shape = weights / scale
        rows = shape * np.log(shape) - shape - gammaln(shape) - np.log(y)
    elif power == 3:
        rows = -0.5 * np.log(2 * np.pi * scale / weights * y**3)
    else:
        rows = _tweedie_saturated(y[y > 0], scale / weights[y > 0], power)
    return float(rows.sum())


def tweedie_events(rate: Array) -> tuple[Array, Array]:
    """Event counts (n, 48) that span a Poisson-like sum peaking near `rate`, and their stride."""
    reach = 7 * np.sqrt(rate) + 7
    stride = np.ceil(2 * reach / 47)
    first = np.maximum(np.floor(rate - reach), 1)
    return first[:, None] + stride[:, None] * np.arange(48), stride


def _tweedie_saturated(y: Array, scale: Array, power: float) -> Array:
    """A Poisson number of Gamma amounts, summed over the counts that matter."""
    gammaln = scipy.special.gammaln
    rate = y ** (2 - power) / (scale * (2 - power))
    shape = (2 - power) / (power - 1)
    events, stride = tweedie_events(rate)
    amount = (rate * shape)[:, None]  # y over the Gamma's scale
    terms = events * np.log(rate)[:, None] - rate[:, None] - gammaln(events + 1)
    terms += events * shape * np.log(amount) - amount - gammaln(events * shape)
    return scipy.special.logsumexp(terms, axis=1) + np.log(stride / y)


def theta_derivatives(theta: float, y: Array, mu: Array, weights: Array) -> Array:
    """The negative binomial log likelihood's slope and curvature in log(theta)."""

    def slope(at: float) -> float:
        digamma = scipy.special.digamma
        rows = digamma(y + at) - digamma(at) - np.log1p(mu / at) + (mu - y) / (mu + at)
        return at * float(weights @ rows)

    step = 1e-3
    here = slope(theta)
    return np.array([here, (slope(theta * np.exp(step)) - here) / step])
