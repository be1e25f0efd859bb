"""What a group that the fit never saw adds to the uncertainty of a new response."""

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.engine.blocks import Block
from mgamstat.model.state import State
from mgamstat.terms.factor import UNSEEN


def random_terms(state: State) -> list[int]:
    """The terms whose levels are draws from a population of groups."""
    atoms = [atom for atom in state.encoder.spec.atoms if atom.is_random]
    keys = {frozenset(variable.key for variable in atom.variables) for atom in atoms}
    return [
        index
        for index, term in enumerate(state.predictor.design.terms.members)
        if term.is_smooth and frozenset(term.basis.variables) in keys
    ]


def new_group_variances(state: State, block: Block, excluded: tuple[int, ...]) -> Array:
    """(n, L): the variance, on the link scale, of the random effects that are unknown.

    They are those of new levels, and of the terms that were left out.
    """
    columns, n_rows = block.columns, len(block)
    design, solution = state.predictor.design, state.predictor.gams.solution
    variances = np.zeros((n_rows, state.n_regimes))
    for index in random_terms(state):
        term = design.terms.members[index]
        groups = [key for key in term.basis.variables if key in state.encoder.levels]
        is_new = np.any([columns[key] == UNSEEN for key in groups], axis=0) | (index in excluded)
        if not is_new.any():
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
