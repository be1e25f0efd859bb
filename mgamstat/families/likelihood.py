"""Log likelihoods, which AIC, REML and a family's own parameters need."""

from collections.abc import Callable

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.families.family import Family

# For differences in a family's parameters. A shorter step drowns in the rounding of log gamma.
PARAMETER_STEP = 0.005


def saturated_log_likelihood(family: Family, y: Array, weights: Array, scale: float) -> float:
    """The log likelihood of the saturated model. Less deviance / (2 scale), it is that of any fit.

    Quasi families get the extended quasi-likelihood, up to a constant.
    """
    if family.is_quasi:
        return -0.5 * float(np.log(2 * np.pi * scale / weights).sum())
    if family.weights_repeat:
        return float(weights @ family.distribution.saturated(y, np.ones(len(y)), scale))
    return float(family.distribution.saturated(y, weights, scale).sum())


def minus_twice_log_likelihood(family: Family, y: Array, mu: Array, weights: Array) -> float:
    """At the family's own dispersion."""
    if (rows := family.distribution.log_density(y, mu)) is not None:
        return -2 * float(weights @ rows)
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
