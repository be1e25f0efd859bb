"""The parametric coefficients as R names and codes them, as functions of the fitted ones."""

from collections import defaultdict
from itertools import product

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.inference.centring import centre_row
from mgamstat.inference.functional import Functional
from mgamstat.model.state import State
from mgamstat.terms.factor import Factor
from mgamstat.terms.linear import Linear
from mgamstat.terms.product import margins_of

INTERCEPT_LABEL = "(Intercept)"
Monomial = frozenset[tuple[str, int]]  # the variables of a column, each with its level's code


def parametric_coefficients(state: State, regime: int) -> tuple[list[str], Array, Functional]:
    """Names, estimates and their functional. A column dropped as collinear has the estimate NaN."""
    names, rows = _raw_rows(state, regime)
    transform, functional = state.predictor.design.transform, Functional.of(regime, rows)
    dropped = ~(rows[:, : len(transform)] @ transform).any(axis=1)
    estimate = functional.at(state.predictor.gams.raw_coefficients)
    return names, np.where(dropped, np.nan, estimate), functional


def parametric_functionals(state: State, regime: int) -> tuple[list[str], Array]:
    """Names, and (m, p) rows. The row of a column dropped as collinear is zero."""
    names, rows = _raw_rows(state, regime)
    transform = state.predictor.design.transform
    return names, rows[:, : len(transform)] @ transform


def _raw_rows(state: State, regime: int) -> tuple[list[str], Array]:
    design = state.predictor.design
    raw: dict[Monomial, Array] = defaultdict(lambda: np.zeros(design.terms.size))
    raw[frozenset()][0] = 1
    names: dict[Monomial, str] = {frozenset(): INTERCEPT_LABEL} if design.terms.intercept else {}
    atoms_of = {":".join(a.label for a in atoms): atoms for atoms in state.encoder.spec.terms}
    repeats: list[tuple[str, Array]] = []
    for index, (term, own) in enumerate(
        zip(design.terms.members, design.terms.slices, strict=True)
    ):
        if term.is_smooth:
            if state.n_regimes > 1:  # each regime's curves are centred anew
                raw[frozenset()] += centre_row(state, index, regime)
            continue
        margins = margins_of(term.basis)
        for column, codes in enumerate(product(*(range(m.size) for m in margins)), own.start):
            pairs = list(zip(margins, codes, strict=True))
            if any(isinstance(m, Factor) and code == m.reference for m, code in pairs):
                continue
            name = ":".join(
                atom.label
                + (f"[{state.encoder.levels[m.variable][code]}]" if isinstance(m, Factor) else "")
                for atom, (m, code) in zip(atoms_of[term.label], pairs, strict=True)
            )
            whole = frozenset((m.variables[0], code) for m, code in pairs)
            # Multiply out the product of (x - centre) / scale into powers of the plain columns.
            choices = [
                [({(m.variable, 0)}, 1 / m.scale), (set(), -m.centre / m.scale)]
                if isinstance(m, Linear)
                else [({(m.variables[0], code)}, 1.0)]
                for m, code in pairs
            ]
            for picked in product(*choices):
                monomial = frozenset().union(*(variables for variables, _ in picked))
                value = np.prod([factor for _, factor in picked])
                if monomial == whole and whole in names:  # as in x + l(x)
                    repeats.append((name, np.eye(1, design.terms.size, column)[0] * value))
                else:
                    raw[monomial][column] += value
            names.setdefault(whole, name)
    named = [(name, raw[monomial]) for monomial, name in names.items()] + repeats
    rows = np.reshape([row for _, row in named], (len(named), design.terms.size))
    return [name for name, _ in named], rows
