"""How a linear predictor is split into a level and centred terms, wherever it is shown.

A term is centred on its regime's weighted rows, and the intercept takes up the difference. A term
with `by` stays as it was fitted: a varying coefficient has a meaningful zero, and moving one
level's curve would change the factor's own effect.
"""

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.inference.functional import Functional
from mgamstat.model.state import State
from mgamstat.terms.band import Band
from mgamstat.terms.basis import Columns


def mean_row(state: State, regime: int) -> Array:
    """(raw,): the design averaged over the regime's weighted rows."""
    sums = state.tally.columns[regime]
    return sums / sums[0]


def centre_row(state: State, index: int, regime: int) -> Array:
    """(raw,): what centring takes from a term."""
    terms = state.predictor.design.terms
    row, own = np.zeros(terms.size), terms.slices[index]
    if terms.members[index].by is None:
        row[own] = mean_row(state, regime)[own]
    return row


def intercept_row(state: State, regime: int) -> Array:
    """(raw,): the intercept that goes with the centred terms."""
    terms = state.predictor.design.terms
    row = np.eye(1, terms.size)[0]
    for index in range(len(terms.members)):
        row += centre_row(state, index, regime)
    return row


def uncentred(state: State, index: int, regime: int, values: Band) -> Functional:
    """A term as it was fitted, where its basis has these values."""
    terms = state.predictor.design.terms
    return Functional.of(regime, values.sparse, terms.slices[index].start, terms.size)


def centred(state: State, index: int, regime: int, values: Band) -> Functional:
    centre = centre_row(state, index, regime)
    return uncentred(state, index, regime, values).shifted(regime, -centre)


def contributions(state: State, index: int, columns: Columns) -> Array:
    """Every regime's centred value of one term at some rows, (n, L)."""
    gams = state.predictor.gams
    centres = [centre_row(state, index, r) @ raw for r, raw in enumerate(gams.raw_coefficients)]
    return gams.effects(columns, index) - centres
