"""Giving each surface its grids, from a rough fit of the other terms to the sample."""

from dataclasses import replace

import numpy as np

from mgamstat.engine.plain import pilot_fit
from mgamstat.families.family import Family
from mgamstat.model.predictor import make_block
from mgamstat.rows.encoder import Rows
from mgamstat.setup.surface import with_layers
from mgamstat.terms.factor import Factor
from mgamstat.terms.surface import Surface
from mgamstat.terms.term import Term, Terms

_SPARSE = 0.5  # the share of rows with an event, up to which events limit the resolution
_EVENTS_PER_CELL = 2  # with fewer, two events that meet by chance would pass for a pattern


def with_surfaces(terms: Terms, family: Family, sample: Rows) -> Terms:
    if not any(isinstance(term.basis, Surface) for term in terms.members):
        return terms
    # Random intercepts for places would take up the very pattern that the grids are chosen for.
    others = [
        t for t in terms.members if not (t.large or (isinstance(t.basis, Factor) and t.is_smooth))
    ]
    pilot_terms = Terms(tuple(others), intercept=True)
    block = make_block(pilot_terms, None, False, sample)
    pilot = pilot_fit(pilot_terms, family, block)
    _, working, residuals = pilot.engine.family.working(
        sample.response, pilot.predictors(block)[:, 0]
    )

    def resolved(term: Term) -> Term:
        if not isinstance(term.basis, Surface):
            return term
        weights = working * sample.weights
        return replace(
            term,
            basis=with_layers(
                term.basis, sample.columns, residuals, weights, _most_cells(family, sample)
            ),
        )

    return replace(terms, members=tuple(map(resolved, terms.members)))


def _most_cells(family: Family, sample: Rows) -> float:
    """Where most responses lie at an end of their range, only the others can show a pattern."""
    low, high = family.distribution.span
    events = min(np.sum(sample.response > low), np.sum(sample.response < high))
    return np.inf if events > _SPARSE * len(sample) else events / _EVENTS_PER_CELL
