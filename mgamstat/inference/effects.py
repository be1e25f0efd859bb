"""Each term's curve in each regime, with bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError, check_level, listing, suggestion
from mgamstat.frames.columns import read_numbers
from mgamstat.inference.covariance import Contrast
from mgamstat.model.grids import mesh
from mgamstat.model.predictor import Predictor
from mgamstat.model.state import State
from mgamstat.terms.factor import Factor
from mgamstat.terms.product import margins_of
from mgamstat.terms.term import Term


class Uncertainty(Protocol):
    def margins(self, contrast: Contrast, level: float, simultaneous: bool) -> tuple[Array, Array]:
        """How far a band reaches below and above the estimate."""


def find_terms(state: State, wanted: str | Sequence[str] | None) -> list[int]:
    """Terms by label, or by a variable that they use. Spaces and backticks do not matter."""
    terms, variables = state.predictor.design.terms.members, state.encoder.spec.covariates
    if wanted is None:
        return list(range(len(terms)))

    def plain(text: str) -> str:
        return "".join(str(text).replace("`", "").split())

    found: list[int] = []
    for name in wanted if np.iterable(wanted) and not isinstance(wanted, str) else [str(wanted)]:
        exact = [i for i, term in enumerate(terms) if term.label == name]
        alike = [i for i, term in enumerate(terms) if plain(term.label) == plain(name)]
        within = [
            i
            for i, term in enumerate(terms)
            if (term.by and plain(term.label).startswith((plain(name) + ":", plain(name) + "[")))
            or name in [variables[key].label for key in term.basis.variables]
        ]
        if not (exact or alike or within):
            labels = [term.label for term in terms]
            hint = suggestion(str(name), labels)
            raise MgamError(f"The model has no term {name!r}.{hint} It has {listing(labels, 20)}.")
        found += exact or alike or within
    return list(dict.fromkeys(found))


def regime_index(state: State, regime: Any) -> int:
    if isinstance(regime, bool) or regime not in range(1, state.n_regimes + 1):
        raise MgamError(f"regime={regime!r} must be a number from 1 to {state.n_regimes}.")
    return int(regime) - 1


def mean_row(state: State, index: int, regime: int) -> Array:
    """A term's raw basis averaged over the regime's weighted rows: where its curve is centred."""
    terms, sums = state.predictor.design.terms, state.tally.columns[regime]
    term, own = terms.members[index], sums[terms.slices[index]]
    if term.has_numeric_by:  # a varying coefficient has a meaningful zero
        return np.zeros_like(own)
    # B-splines sum to one, so for one level's curve their sums add up to that level's weight.
    return own / (sums[0] if term.by is None else own.sum() or 1.0)


def is_curve(term: Term) -> bool:
    return len(term.basis.variables) == 1 and not isinstance(term.basis, Factor)


@dataclass(frozen=True)
class Curve:
    """A term, or its derivative, at the points of a grid."""

    state: State
    index: int
    points: list[Array]
    derivative: bool

    @classmethod
    def of(cls, state: State, index: int, at: Any = None, derivative: bool = False) -> "Curve":
        term, axes = state.predictor.design.terms.members[index], state.grids[index].axes
        if (derivative or at is not None) and not is_curve(term):
            raise MgamError(f"derivative= and at= need a curve in one number, unlike {term.label}.")
        points = mesh(axes) if at is None else [read_numbers(pd.Series(at, name="at"))]
        if not np.isfinite(points[0]).all():
            raise MgamError("at= must hold finite values.")
        return cls(state, index, points, derivative)

    @property
    def term(self) -> Term:
        return self.state.predictor.design.terms.members[self.index]

    def rows(self, regime: int) -> Array:
        """(m, size): the regime's centred raw basis at the points, or its derivative."""
        basis = self.state.predictor.gams.terms(regime).members[self.index].basis

        def at(*values: Array) -> Array:
            return basis.evaluate(dict(zip(basis.variables, values, strict=True))).sparse.toarray()

        if not self.derivative:
            return at(*self.points) - mean_row(self.state, self.index, regime)
        (x,), (axis,) = self.points, self.state.grids[self.index].axes
        step = max(1e-6 * np.ptp(axis), 8 * np.spacing(np.abs(x).max()))
        above, below = x + step, x - step
        return (at(above) - at(below)) / (above - below)[:, None]

    def functional(self, regime: int) -> Array:
        """(m, p): the centred curve as a function of the regime's coefficients."""
        design = self.state.predictor.design
        return self.rows(regime) @ design.transform[design.terms.slices[self.index]]

    def with_level(self, regime: int) -> Array:
        """The same plus the regime's mean level, whose error keeps a band from pinching to zero."""
        if self.derivative or self.term.has_numeric_by:
            return self.functional(regime)
        sums = self.state.tally.columns[regime]
        return self.functional(regime) + sums / sums[0] @ self.state.predictor.design.transform

    def estimate(self, regime: int) -> Array:
        return self.functional(regime) @ self.state.predictor.gams.solution.coefficients[regime]

    def reference(self) -> Array:
        """The plain GAM's curve, centred on all rows."""
        state = self.state
        tally = replace(state.tally, columns=state.tally.columns.sum(axis=0, keepdims=True))
        plain = replace(state, predictor=Predictor(state.plain), tally=tally)
        return replace(self, state=plain).estimate(0)

    def table(self, regime: Any, estimate: Array, margins: tuple[Array, Array]) -> pd.DataFrame:
        keys = [margin.variables[0] for margin in margins_of(self.term.basis)]
        places = {
            "x" + (str(axis + 1) if axis else ""): self.state.encoder.readable(key, values)
            for axis, (key, values) in enumerate(zip(keys, self.points, strict=True))
        }
        band = {
            "estimate": estimate,
            "lower": estimate - margins[0],
            "upper": estimate + margins[1],
        }
        return pd.DataFrame({"regime": regime, "term": self.term.label, **places, **band})


def curves(state: State, term: Any, at: Any, derivative: bool) -> list[Curve]:
    terms, indices = state.predictor.design.terms.members, find_terms(state, term)
    if term is None and (derivative or at is not None):
        indices = [index for index in indices if is_curve(terms[index])]
    return [Curve.of(state, index, at, derivative) for index in indices]


def effects_table(
    found: list[Curve], uncertainty: Uncertainty, level: float, simultaneous: bool
) -> pd.DataFrame:
    check_level(level)
    return _stack(
        [
            curve.table(
                regime + 1,
                curve.estimate(regime),
                uncertainty.margins({regime: curve.with_level(regime)}, level, simultaneous),
            )
            for curve in found
            for regime in range(curve.state.n_regimes)
        ]
    )


def difference_table(
    found: list[Curve],
    pair: tuple[int, int],
    uncertainty: Uncertainty,
    level: float,
    simultaneous: bool,
) -> pd.DataFrame:
    """The first regime's centred curve less the second's."""
    check_level(level)
    first, second = pair
    if first == second:
        raise MgamError("A difference needs two different regimes.")
    tables = []
    for curve in found:
        contrast = {first: curve.with_level(first), second: -curve.with_level(second)}
        estimate = curve.estimate(first) - curve.estimate(second)
        margins = uncertainty.margins(contrast, level, simultaneous)
        tables.append(curve.table(f"{first + 1} - {second + 1}", estimate, margins))
    return _stack(tables)


def _stack(tables: list[pd.DataFrame]) -> pd.DataFrame:
    columns = ["regime", "term", "x", "estimate", "lower", "upper"]
    if not tables:
        return pd.DataFrame(columns=columns)
    table = pd.concat(tables, ignore_index=True)
    return table[columns + [name for name in table if name not in columns]]
