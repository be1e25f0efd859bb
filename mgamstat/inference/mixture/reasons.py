"""Why tests were withheld, in sentences for the summary."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.inference.coefficients import parametric_owners
from mgamstat.inference.mixture.overall import inputs_beside
from mgamstat.inference.mixture.shapes import fixed_terms
from mgamstat.inference.mixture.working import Working
from mgamstat.model.state import State


def reasons(
    state: State, regimes: list[Working], terms: Array, coefficients: Array, differences: Array
) -> Iterator[str]:
    """From the p-values (L, T), (L, m) and (T,)."""
    yield from _within_regimes(state, regimes, np.isnan(terms), np.isnan(coefficients))
    fixed = fixed_terms(state)
    for index, term in enumerate(state.predictor.design.terms.members):
        if term.is_shared:
            if np.isnan(terms[0, index]):
                yield f"{term.label} has no test: the rows cannot tell it from the other terms."
        elif index not in fixed:
            yield f"{term.label} is random: it has one test, and none of difference."
        elif np.isnan(differences[index]):
            reason = "the rows cannot tell its variation from that of the other terms"
            if not inputs_beside(state, index):
                reason = "the gate has no other variable for it to vary over"
            yield f"{term.label} has no test of difference: {reason}."


def _within_regimes(
    state: State, regimes: list[Working], no_term: Array, no_coefficient: Array
) -> Iterator[str]:
    members, owners = state.predictor.design.terms.members, parametric_owners(state)
    local = [index for index in fixed_terms(state) if not members[index].is_shared]
    numbers = defaultdict(list)
    for regime, rows in enumerate(regimes):
        lacking = [
            i for i in local if no_term[regime, i] or no_coefficient[regime, owners == i].any()
        ]
        if not lacking:
            continue
        labels = ", ".join(members[index].label for index in lacking)
        reason = f"all or part of {labels} cannot be told from the other terms there"
        if len(rows) and not rows.has_events:
            reason = "too few events"
        elif no_term[regime, local].all():
            reason = "too few rows, or too little variety in them"
        numbers[reason].append(str(regime + 1))
    for reason, own in numbers.items():
        yield f"Tests are withheld in regime{'s' * (len(own) > 1)} {', '.join(own)}: {reason}."
