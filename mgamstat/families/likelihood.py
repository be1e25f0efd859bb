"""Log likelihoods, which AIC, REML and the negative binomial's dispersion need."""

from collections.abc import Callable

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.families.family import Family

# For differences in a family's parameters. A shorter step drowns in the rounding of log gamma.
PARAMETER_STEP = 0.005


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


def minus_twice_log_likelihood(family: Family, y: Array, mu: Array, weights: Array) -> float:
    """At the family's own dispersion."""
    saturated = saturated_log_likelihood(family, y, weights, family.dispersion)
    return float(weights @ family.deviance(y, mu)) / family.dispersion - 2 * saturated


def parameter_sums(family: Family, y: Array, eta: Array, weights: Array) -> Array:
    """Expansions (2, k + 1, k + 1) of -2 log likelihood and of the total working weight."""
    if not family.estimates_theta:
        return np.zeros(0)

    def sums(moved: Family) -> Array:
        mu, working, _ = moved.working(y, eta)
        information = weights @ working / moved.dispersion
        return np.array([minus_twice_log_likelihood(moved, y, mu, weights), information])

    return np.moveaxis(expansion(sums, family), -1, 0)


def expansion(function: Callable[[Family], Array | float], family: Family) -> Array:
    """[[value, gradient], [gradient, Hessian]] in the family's k free parameters."""
    free, value = family.free, np.asarray(function(family))
    steps = PARAMETER_STEP * np.eye(len(free))
    table = np.zeros((len(free) + 1, len(free) + 1, *value.shape))
    table[0, 0] = value
    ups = [function(family.with_free(free + step)) for step in steps]
    for i, step in enumerate(steps):
        down = function(family.with_free(free - step))
        table[0, i + 1] = table[i + 1, 0] = (ups[i] - down) / (2 * PARAMETER_STEP)
        table[i + 1, i + 1] = (ups[i] - 2 * value + down) / PARAMETER_STEP**2
        for j in range(i):
            both = function(family.with_free(free + step + steps[j]))
            mixed = (both - ups[i] - ups[j] + value) / PARAMETER_STEP**2
            table[i + 1, j + 1] = table[j + 1, i + 1] = mixed
    return table


def theta_derivatives(theta: float, y: Array, mu: Array, weights: Array) -> Array:
    family = Family("negative_binomial", "identity", theta=theta, estimates_theta=True)
    return parameter_sums(family, y, mu, weights)
