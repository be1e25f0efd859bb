"""What a group that the fit never saw adds to the uncertainty of a new response."""

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.model.state import State
from mgamstat.terms.basis import Columns
from mgamstat.terms.factor import UNSEEN


def new_group_variances(state: State, columns: Columns, n_rows: int) -> Array:
    """(n, L): the variance, on the link scale, of the random effects that rows have no level in."""
    design, solution = state.predictor.design, state.predictor.gams.solution
    variances = np.zeros((n_rows, state.n_regimes))
    for index, term in enumerate(design.terms.members):
        groups = [key for key in term.basis.variables if key in state.encoder.levels]
        is_new = np.any([columns[key] == UNSEEN for key in groups], axis=0)
        if not term.is_smooth or not is_new.any():
            continue
        # Every level has the same prior, so the first stands in for the new one.
        stand_in = {**columns, **{key: np.zeros(n_rows, np.int32) for key in groups}}
        own = design.coefficients_of(index)
        prior = state.scales[:, None] * _inverse(solution.penalty[:, own])
        prior += state.scale * _inverse(solution.common_penalty[own])
        loadings = term.evaluate(stand_in) @ design.transform[design.terms.slices[index]][:, own]
        variances += is_new[:, None] * (loadings**2 @ prior.T)
    return variances


def _inverse(penalty: Array) -> Array:
    return 1 / np.where(penalty > 0, penalty, np.inf)
