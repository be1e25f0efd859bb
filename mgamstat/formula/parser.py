"""A formula's tree to its specification."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from mgamstat.base.errors import MgamError, suggestion
from mgamstat.formula.algebra import expand_terms
from mgamstat.formula.expressions import TERM_NAMES, checked, column_names, is_logical
from mgamstat.formula.options import read_options
from mgamstat.formula.spec import (
    SURFACE_INPUTS,
    Atom,
    GateSpec,
    Spec,
    Variable,
    covariate_atoms,
    surface_atom,
)
from mgamstat.formula.syntax import Misplaced, Node, parse_tree

_GATES = ("rff", "raw", "pca")
_DOT = Node("name", ".")


def parse_formula(
    formula: str,
    columns: Sequence[str],
    kind_of: Callable[[str], str],
    labelled_response: bool = False,
    weights_column: str | None = None,
    pool: bool = True,
) -> Spec:
    """`kind_of` says whether a column holds "numbers", "flags" or "labels".

    Where regimes `pool`, they share their random effects.
    """
    if not isinstance(formula, str):
        raise MgamError(
            f"The formula must be text such as 'y ~ s(x)', not {type(formula).__name__}."
        )
    try:
        return _Reader(columns, kind_of, weights_column, pool).spec(formula, labelled_response)
    except Misplaced as mistake:
        raise mistake.pointing_at(formula) from None


@dataclass
class _Reader:
    columns: Sequence[str]
    kind_of: Callable[[str], str]
    weights_column: str | None
    pool: bool
    response: Node | None = None

    def spec(self, formula: str, labelled_response: bool) -> Spec:
        tree = parse_tree(formula)
        if not tree.is_chain_of("~") or len(tree.parts) != 2:
            at = tree.parts[2].position if tree.is_chain_of("~") else 0
            raise Misplaced("A formula has one '~', as in 'y ~ s(x) | rff(a, b)'.", at)
        left, right = tree.parts
        response = self.variable(left)
        response = replace(response, is_factor=labelled_response and self.holds(left, "labels"))
        self.response = response.expression

        sides = right.parts if right.is_chain_of("|") else (right,)
        if len(sides) > 2:
            message = "A formula has at most one bar '|'. List all gate inputs in one rff(a, b)."
            raise Misplaced(message, sides[2].position)
        intercept, terms = expand_terms(sides[0], self.atoms)
        for term in terms:
            if len(term) > 1 and (odd := [atom for atom in term if not atom.is_parametric]):
                message = f"{odd[0].label} cannot be in an interaction. Use s(x, by=g) or te(x, z)."
                raise Misplaced(message, odd[0].variables[0].expression.position)
        offsets = tuple(term[0].variables[0] for term in terms if term[0].kind == "offset")
        terms = _with_main_effects([term for term in terms if term[0].kind != "offset"])
        gate = self.gate(sides[1], terms) if len(sides) == 2 else None
        return Spec(formula, response, intercept, tuple(terms), offsets, gate)

    def holds(self, node: Node, *kinds: str) -> bool:
        return node.kind == "name" and self.kind_of(node.value) in kinds

    def variable(self, node: Node, is_factor: bool = False) -> Variable:
        expression = checked(node, self.columns)
        if not column_names(expression):
            raise Misplaced(f"{node.text()} uses no column of the data.", node.position)
        if expression == self.response:
            message = f"{node.text()!r} is the response, so it cannot explain itself. Remove it."
            raise Misplaced(message, node.position)
        return Variable(expression, is_factor)

    def atoms(self, node: Node) -> list[Atom]:
        if node != _DOT or "." in self.columns:
            return [self.atom(node)]
        taken = [*column_names(self.response or _DOT), self.weights_column]
        others = [name for name in self.columns if name not in taken]
        if not others:
            raise Misplaced("The data has no other column for '.' to stand for.", node.position)
        return [self.atom(replace(node, value=name)) for name in others]

    def atom(self, node: Node) -> Atom:
        if node.kind != "call" or node.value not in TERM_NAMES:
            variable = self.variable(node)
            if self.holds(variable.expression, "labels"):
                return Atom("f", variable.label, (replace(variable, is_factor=True),))
            return Atom("number", variable.label, (variable,))
        if node.value == "surface":
            return self.surface(node)
        if node.value == "shared":
            message = "shared() goes round whole terms, before the bar: shared(s(x) + f(g))."
            raise Misplaced(message, node.position)
        kind = "f" if node.value in ("C", "factor", "as.factor") else node.value
        inputs = [part for part in node.parts if part.kind != "option"]
        options = [part for part in node.parts if part.kind == "option"]
        if not (2 <= len(set(inputs)) == len(inputs) <= 4 if kind == "te" else len(inputs) == 1):
            wanted = "two to four different variables" if kind == "te" else "one variable"
            hint = " For a surface, use te(x, z)." if kind == "s" and inputs else ""
            message = f"{node.value}() takes {wanted}, then options by name.{hint}"
            raise Misplaced(message, node.position)
        variables = tuple(self.variable(part, kind in ("f", "re")) for part in inputs)
        label = f"{node.value}({', '.join(variable.label for variable in variables)})"
        by = next((o for o in options if o.value == "by" and kind in ("s", "cc", "te")), None)
        settings = read_options(kind, [option for option in options if option is not by])
        multiplier = self.by(by.parts[0]) if by else None
        return Atom(kind, label, variables, settings, multiplier, shared=kind == "re" and self.pool)

    def surface(self, node: Node) -> Atom:
        read_options("surface", [part for part in node.parts if part.kind == "option"])
        inputs = [self.input(part, "A surface") for part in node.parts]
        if not 1 <= len({atom.variables for atom in inputs}) == len(inputs) <= SURFACE_INPUTS:
            raise Misplaced("surface() takes one to three different variables.", node.position)
        return surface_atom(inputs)

    def input(self, node: Node, owner: str) -> Atom:
        atom = self.atom(node)
        if atom.kind not in ("number", "f", "cc") or set(atom.options) - {"period"} or atom.by:
            message = f"{owner}'s inputs are variables, cc(x, period=) or f(x)."
            raise Misplaced(message, node.position)
        return atom

    def by(self, node: Node) -> Variable:
        atom = self.atom(node)
        if not atom.is_parametric or atom.options:
            raise Misplaced("by= takes a column, an expression or f(column).", node.position)
        (variable,) = atom.variables
        is_flag = is_logical(variable.expression) or self.holds(variable.expression, "flags")
        return replace(variable, is_factor=variable.is_factor or is_flag)

    def gate(self, node: Node, terms: list[tuple[Atom, ...]]) -> GateSpec:
        if node.kind != "call" or node.value not in _GATES:
            hint = suggestion(node.value, _GATES) if node.kind == "call" else ""
            message = f"After the bar comes one gate: rff(a, b), raw(a, b) or pca(a, b).{hint}"
            raise Misplaced(message, node.position)
        inputs: list[Atom] = []
        for part in node.parts:
            if part == _DOT:
                inputs += covariate_atoms(terms)
            elif part.kind != "option":
                inputs.append(self.input(part, "A gate"))
        if not inputs:
            message = f"The gate is empty. Name its inputs, or write {node.value}(.) for all."
            raise Misplaced(message, node.position)
        options = read_options(node.value, [part for part in node.parts if part.kind == "option"])
        return GateSpec(
            node.value, tuple({atom.identity: atom for atom in inputs}.values()), options
        )


def _with_main_effects(terms: list[tuple[Atom, ...]]) -> list[tuple[Atom, ...]]:
    """The curves of a factor `by` are centred, so the factor needs a term for its levels."""
    present = {term[0].variables for term in terms if len(term) == 1 and not term[0].inputs}
    factors = dict.fromkeys(term[0].by for term in terms)
    added = [by for by in factors if by and by.is_factor and (by,) not in present]
    local = {term[0].by for term in terms if not term[0].shared}
    return [(Atom("f", by.label, (by,), shared=by not in local),) for by in added] + terms
