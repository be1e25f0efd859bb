"""Whether a term of a plain GAM is zero.

Smooths follow Wood (2013), "On p-values for smooth components of an extended generalized additive
model", and fully penalised terms follow Wood (2013), "A simple test for random effects in
regression models", both in Biometrika 100.
"""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array, invert, matrix_root
from mgamstat.inference.covariance import Covariance
from mgamstat.inference.quadratic_forms import chi_squared_sum_tail
from mgamstat.model.state import State
from mgamstat.terms.factor import Factor


@dataclass(frozen=True)
class Test:
    """`statistic` is on the chi-squared scale, with `df` reference degrees of freedom."""

    statistic: float = np.nan
    df: float = np.nan
    p_value: float = np.nan


def reference_df(state: State) -> Array:
    """Each coefficient's part of tr(2F - FF): the edf, corrected for smoothing bias."""
    gams = state.predictor.gams
    influence = gams.factors.local[0] @ gams.gram[0]
    return 2 * np.diag(influence) - np.einsum("ij,ji->i", influence, influence)


def term_tests(state: State, covariance: Covariance) -> list[Test]:
    gams, design = state.predictor.gams, state.predictor.design
    influence = gams.factors.local[0] @ gams.gram[0]
    ranks = reference_df(state)
    tests = []
    for index, term in enumerate(design.terms.members):
        own = design.coefficients_of(index)
        if not len(own):
            tests.append(Test())
        elif term.is_smooth and np.all(gams.solution.penalty[0, own] > 1e-100):
            tests.append(_random_effect_test(state, own, influence, covariance.residual_df))
        else:
            root = matrix_root(gams.gram[0][np.ix_(own, own)])
            spread = root.T @ covariance.own[0][np.ix_(own, own)] @ root
            rank = min(ranks[own].sum(), len(own)) if term.is_smooth else len(own)
            values = root.T @ gams.solution.coefficients[0, own]
            tests.append(_wald_test(values, spread, rank, covariance.residual_df))
    return tests


def _wald_test(values: Array, spread: Array, rank: float, residual_df: float) -> Test:
    """A Wald test whose pseudo-inverse has a rank that need not be whole."""
    variances, directions = np.linalg.eigh(spread)
    usable = variances > 1e-14 * variances[-1]
    scores = (directions.T @ values)[usable][::-1] / np.sqrt(variances[usable][::-1])
    if not len(scores):
        return Test()
    rank = float(np.clip(round(rank, 7), 1, len(scores)))
    whole, part = int(rank), rank % 1
    if not part:
        statistic = float(scores[:whole] @ scores[:whole])
        return Test(statistic, rank, chi_squared_sum_tail(statistic, np.ones(whole), residual_df))
    # The last two directions mix. Their relative sign is arbitrary, so both signs are averaged.
    statistic = float(scores[:whole] @ scores[:whole] + part * scores[whole] ** 2)
    cross = np.sqrt(2 * part * (1 - part)) * scores[whole - 1] * scores[whole]
    larger = (1 + part + np.sqrt(1 - part**2)) / 2
    weights = np.append(np.ones(whole - 1), [larger, 1 + part - larger])
    tails = [chi_squared_sum_tail(statistic + s * cross, weights, residual_df) for s in (-1, 1)]
    return Test(statistic, rank, float(np.mean(tails)))


def _random_effect_test(state: State, own: Array, influence: Array, residual_df: float) -> Test:
    gams, design = state.predictor.gams, state.predictor.design
    inverse, penalty = gams.factors.local[0], gams.solution.penalty[0]
    # Under the null hypothesis, other random intercepts are noise too.
    is_random = [isinstance(t.basis, Factor) and t.is_smooth for t in design.terms.members]
    random = np.isin(design.owners, np.flatnonzero(is_random)) & (penalty > 1e-100)
    random[own] = False
    leak = influence[own][:, random]
    spread = influence[own] @ inverse[:, own] + (leak / penalty[random]) @ leak.T
    root = matrix_root(invert(inverse[np.ix_(own, own)])[0])
    weights = np.linalg.eigvalsh(root.T @ spread @ root)
    if not weights[-1] > 0:
        return Test()
    weights = weights[weights > 1e-12 * weights[-1]]
    statistic = float(np.sum((root.T @ gams.solution.coefficients[0, own]) ** 2) / state.scale)
    return Test(statistic, len(weights), chi_squared_sum_tail(statistic, weights, residual_df))
