"""A specification and a census to concrete bases: sizes, knots, contrasts and gate inputs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from mgamstat.base import limits
from mgamstat.base.errors import MgamError, listing, suggestion
from mgamstat.formula.spec import Atom, Variable
from mgamstat.frames.levels import as_level
from mgamstat.gate.inputs import GateInput
from mgamstat.rows.census import Census
from mgamstat.rows.encoder import Encoder, Rows, level_codes
from mgamstat.setup.gate_inputs import gate_inputs
from mgamstat.setup.periods import period_key, settle_periods
from mgamstat.terms.basis import Basis
from mgamstat.terms.cyclic import Cyclic
from mgamstat.terms.factor import UNSEEN, Factor
from mgamstat.terms.linear import Linear
from mgamstat.terms.product import Product
from mgamstat.terms.spline import Spline, extend_knots, uniform_breaks
from mgamstat.terms.term import Term, Terms

_MARGIN_SIZE = 5


@dataclass
class Builder:
    encoder: Encoder
    census: Census
    sample: Rows

    @cached_property
    def periods(self) -> dict[tuple[str, float], float]:
        return settle_periods(self.encoder.spec, self.census.sketches)

    def terms(self) -> Terms:
        spec = self.encoder.spec
        members: list[Term] = []
        present = {frozenset[tuple[str, ...]]()} if spec.intercept else set()
        for atoms in spec.terms:
            if atoms[0].is_parametric:
                made = [self.parametric(atoms, present)]
            else:
                made = self.penalised(atoms[0])
            members += [replace(term, shared=atoms[0].shared) for term in made]
            if (size := sum(term.basis.size for term in members)) > limits.COEFFICIENTS:
                raise MgamError(
                    f"With {members[-1].label} the model has {size:,} coefficients, over the limit "
                    f"of {limits.COEFFICIENTS:,}. Lower k, or use fewer levels or terms."
                )
        return Terms(tuple(members), spec.intercept)

    def parametric(self, atoms: tuple[Atom, ...], present: set[frozenset]) -> Term:
        """As in R, a factor loses its reference level where the term without it came before."""
        own = frozenset(atom.identity for atom in atoms)
        # Centring a number changes only lower-order coefficients, so those must all be there.
        centred = self.encoder.spec.intercept and all(
            frozenset(lower) in present
            for size in range(len(own))
            for lower in combinations(own, size)
        )
        margins: list[Basis] = []
        for atom in atoms:
            (variable,) = atom.variables
            if atom.kind == "number":
                margins.append(self.linear(variable, centred))
                continue
            rest = own - {atom.identity}
            contrasts = any(rest <= term for term in present) if rest else rest in present
            reference = self.reference(atom)
            margins.append(
                Factor(variable.key, self.n_levels(atom), reference if contrasts else None)
            )
        present.add(own)
        if len(atoms) == 1 and atoms[0].kind == "f":
            present.add(frozenset())  # its levels span an intercept
        basis = margins[0] if len(margins) == 1 else Product(tuple(margins))
        return Term(":".join(atom.label for atom in atoms), basis, is_smooth=False)

    def penalised(self, atom: Atom) -> list[Term]:
        basis = self.penalised_basis(atom)
        sp = self.per_margin(atom, "sp") if "sp" in atom.options else ()
        if atom.by is None:
            return [Term(atom.label, basis, atom.kind != "l", sp=sp)]
        label = f"{atom.label}:{atom.by.label}"
        if not atom.by.is_factor:
            return [Term(label, basis, True, atom.by.key, sp=sp)]
        levels = enumerate(self.encoder.levels[atom.by.key])
        return [Term(f"{label}[{level}]", basis, True, atom.by.key, i, sp) for i, level in levels]

    def penalised_basis(self, atom: Atom) -> Basis:
        variable = atom.variables[0]
        match atom.kind:
            case "re":
                return Factor(variable.key, self.n_levels(atom), ridge=True)
            case "l":
                return self.linear(variable, self.encoder.spec.intercept, ridge=True)
            case "cc":
                return self.cyclic(atom)
            case "s":
                return self.spline(atom, variable, atom.options.get("k"), self.default_size)
        if isinstance(atom.options.get("knots"), tuple):
            raise MgamError(f"{atom.label}: knots must be 'quantile' or 'uniform' in te().")
        sizes = zip(atom.variables, self.per_margin(atom, "k"), strict=True)
        return Product(tuple(self.spline(atom, v, k, _MARGIN_SIZE) for v, k in sizes))

    @property
    def default_size(self) -> int:
        """mgcv's 10 up to a thousand rows, growing with the cube root of the rows to 20."""
        return int(np.clip(round(self.census.n_used ** (1 / 3)), 10, 20))

    def per_margin(self, atom: Atom, option: str) -> tuple[Any, ...]:
        value, count = atom.options.get(option), len(atom.variables)
        if isinstance(value, tuple) and len(value) != count:
            raise MgamError(f"{atom.label}: {option} must be one number, or {count} of them.")
        return value if isinstance(value, tuple) else (value,) * count

    def n_distinct(self, atom: Atom, variable: Variable) -> int:
        values = self.census.sketches[variable.key].values
        if len(values) < 2:
            raise MgamError(
                f"{atom.label}: {variable.label!r} is constant ({values[0]:g}). Remove the term."
            )
        return len(values)

    def spline(self, atom: Atom, variable: Variable, size: int | None, default: int) -> Spline:
        sketch, options = self.census.sketches[variable.key], atom.options
        default = min(default, self.n_distinct(atom, variable))
        placing = options.get("knots", "quantile")
        if isinstance(placing, tuple):
            degree = options.get("degree", 3)
            knots = self.given_knots(atom, np.array(placing, float), size, degree)
        else:
            size = size or max(default, options.get("degree", 0) + 1)
            degree = options.get("degree", min(3, size - 1))
            if size <= degree:
                raise MgamError(f"{atom.label}: k={size} must be above degree={degree}.")
            count = size - degree + 1
            even = placing == "uniform"
            breaks = uniform_breaks(*sketch.range, count) if even else sketch.quantiles(count)
            knots = extend_knots(breaks, degree)
        if np.any(np.diff(knots) <= 0):
            raise MgamError(
                f"{atom.label}: the values of {variable.label!r} differ only by rounding. "
                "Subtract their mean before they lose digits, or remove the term."
            )
        held = sketch.range if options.get("extrapolate") == "constant" else None
        return Spline(variable.key, knots, degree, options.get("order", 2), held)

    def given_knots(
        self, atom: Atom, given: np.ndarray, size: int | None, degree: int
    ) -> np.ndarray:
        if size and size > degree and len(given) == size + degree + 1:
            return given  # the whole knot vector, as mgcv takes it
        low, high = self.census.sketches[atom.variables[0].key].range
        breaks = np.unique([min(low, given[0]), *given, max(high, given[-1])])
        if size and size != len(breaks) + degree - 1:
            raise MgamError(
                f"{atom.label}: these knots give k={len(breaks) + degree - 1}. Drop k=."
            )
        return extend_knots(breaks, degree)

    def cyclic(self, atom: Atom) -> Cyclic:
        (variable,), options = atom.variables, atom.options
        distinct, period = self.n_distinct(atom, variable), self.periods[period_key(atom)]
        # A cycle often has sharp peaks, so it gets a larger basis: up to one function an hour.
        size = options.get("k", max(3, min(distinct, self.default_size * 6 // 5)))
        origin = self.census.sketches[variable.key].range[0]
        degree, order = options.get("degree", 3), options.get("order", 2)
        return Cyclic(variable.key, origin, period, size, degree, order)

    def linear(self, variable: Variable, centred: bool, ridge: bool = False) -> Linear:
        values = self.sample.columns[variable.key]
        low, high = self.census.sketches[variable.key].range
        centre = float(np.clip(values.mean(), low, high)) if centred else 0.0
        scale = math.sqrt(np.mean((values - centre) ** 2)) or high - low or 1.0
        return Linear(variable.key, centre, scale, ridge)

    def n_levels(self, atom: Atom) -> int:
        levels = self.encoder.levels[atom.variables[0].key]
        if len(levels) < 2:
            raise MgamError(f"{atom.label} has only one level, {levels[0]!r}. Remove the term.")
        return len(levels)

    def reference(self, atom: Atom) -> int:
        if "ref" not in atom.options:
            return 0
        levels, wanted = self.encoder.levels[atom.variables[0].key], atom.options["ref"]
        (code,) = level_codes([as_level(wanted)], levels)
        if code == UNSEEN:
            hint = suggestion(str(wanted), map(str, levels))
            raise MgamError(f"{atom.label}: ref={wanted!r} is not among {listing(levels)}.{hint}")
        return code

    def gate_inputs(self, atoms: Sequence[Atom]) -> tuple[GateInput, ...]:
        return gate_inputs(atoms, self.encoder, self.census, self.sample, self.periods)
