"""Giving each surface its grids, from a rough fit of the other terms to the sample."""

from dataclasses import replace

from mgamstat.engine.plain import pilot_fit
from mgamstat.families.family import Family
from mgamstat.model.predictor import make_block
from mgamstat.rows.encoder import Rows
from mgamstat.setup.surface import with_layers
from mgamstat.terms.factor import Factor
from mgamstat.terms.surface import Surface
from mgamstat.terms.term import Term, Terms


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
        return replace(term, basis=with_layers(term.basis, sample.columns, residuals, weights))

    return replace(terms, members=tuple(map(resolved, terms.members)))
