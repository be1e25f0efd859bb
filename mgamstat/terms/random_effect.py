"""Random intercepts and slopes: the product of the variables, with a ridge."""

from dataclasses import replace

from mgamstat.terms.basis import Basis
from mgamstat.terms.factor import Factor
from mgamstat.terms.factor_smooth import FactorSmooth
from mgamstat.terms.linear import Linear
from mgamstat.terms.product import Product, margins_of
from mgamstat.terms.request import Request
from mgamstat.terms.term import Term


def random_effect(request: Request) -> Basis:
    """Numbers are neither centred nor scaled: the variance is that of the slope in their units."""
    if not request.factors:
        request.warn("with no factor, this is one penalised slope. For groups, write factor(g).")
    margins: list[Factor | Linear] = [
        Factor(key, request.levels[key]) if key in request.levels else Linear(key, 0.0, 1.0)
        for key in request.variables
    ]
    margins[-1] = replace(margins[-1], ridge=True)  # which covers the whole product
    return margins[0] if len(margins) == 1 else Product(tuple(margins))


def is_random(term: Term) -> bool:
    """Whether a term's levels are draws from a population."""
    plain = all(isinstance(margin, Factor | Linear) for margin in margins_of(term.basis))
    return term.is_smooth and (plain or isinstance(term.basis, FactorSmooth))
