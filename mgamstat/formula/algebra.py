"""R's term algebra (+, -, *, :, /, ^), by formulaic, which only ever sees placeholders."""

import math
from collections.abc import Callable
from dataclasses import replace

from mgamstat.base import limits
from mgamstat.base.errors import warn
from mgamstat.formula.spec import Atom
from mgamstat.formula.syntax import Misplaced, Node


def expand_terms(
    tree: Node, read_atoms: Callable[[Node], list[Atom]]
) -> tuple[bool, list[tuple[Atom, ...]]]:
    """Whether there is an intercept, and the terms, main effects first."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    atoms: dict[tuple[str, ...], Atom] = {}
    within_shared: list[str] = []

    def placeholder(atom: Atom, node: Node) -> str:
        if atoms.setdefault(atom.identity, atom).options != atom.options:
            message = f"{atom.label} appears twice with different options. Keep one."
            raise Misplaced(message, node.position)
        return f"t{list(atoms).index(atom.identity)}"

    def render(node: Node) -> tuple[str, int]:
        """The text for formulaic, and a bound on the number of terms that it expands to."""
        if node.kind == "literal" and type(node.value) is int and node.value in (0, 1):
            return str(node.value), 1
        if node.kind == "group" or (node.kind == "prefix" and node.value != "!"):
            text, count = render(node.parts[0])
            return (f"({text})" if node.kind == "group" else node.value + text), count
        if (node.kind, node.value) == ("call", "shared"):
            if len(node.parts) != 1 or node.parts[0].kind == "option":
                message = "shared() takes terms joined by '+', as in shared(s(age) + f(sex))."
                raise Misplaced(message, node.position)
            text, count = render(node.parts[0])
            within_shared.append(f"({text})")
            return f"({text})", count
        if node.kind != "chain":
            names = [placeholder(atom, node) for atom in read_atoms(node)]
            return (names[0] if len(names) == 1 else f"({' + '.join(names)})"), len(names)
        text, count = render(node.parts[0])
        summands = {text}
        for operator, part in zip(node.value, node.parts[1:], strict=True):
            right, more = (part.text(), 1) if operator == "^" else render(part)
            if operator == "+" and right in summands and part.kind != "literal":
                warn(f"The term {part.text()} is duplicated in the formula, and is used once.")
            summands.add(right)
            text, count = f"{text} {operator} {right}", _count(operator, count, more, part)
        return text, count

    def expand(text: str) -> list[list[str]]:
        try:
            return [[factor.expr for factor in term.factors] for term in Formula(f"~ {text}")]
        except (FormulaicError, ArithmeticError, TypeError, ValueError, IndexError):
            return [["unreadable"]]

    expanded = expand(render(tree)[0])
    shared = {frozenset(term) for text in within_shared for term in expand(text)}
    named = {f"t{index}": atom for index, atom in enumerate(atoms.values())}
    products = [[name for name in term if name != "1"] for term in expanded]
    if any(name not in named for term in products for name in term):
        message = "These terms do not combine. Use 0 and 1 only for the intercept: '- 1' drops it."
        raise Misplaced(message, tree.position)
    return [] in products, [
        tuple(replace(named[n], shared=named[n].shared or frozenset(term) in shared) for n in term)
        for term in products
        if term
    ]


def _count(operator: str, left: int, right: int, node: Node) -> int:
    if operator == "^":
        if node.kind != "literal" or type(node.value) is not int or not 1 <= node.value <= 9:
            message = "Outside I(), ^ crosses terms up to a small order. For a power, use I(x^2)."
            raise Misplaced(message, node.position)
        count = sum(math.comb(left, order) for order in range(1, node.value + 1))
        count = max(count, left**node.value // 100)  # formulaic tries every ordering
        if left == 1 and node.value > 1:
            warn("Outside I(), ^ crosses terms, so x^2 is just x. For a square, write I(x^2).")
    elif operator in ("+", "-", "/", "*", ":"):
        count = {"*": left + right + left * right, ":": left * right}.get(operator, left + right)
    else:
        message = f"{operator!r} cannot join terms. For arithmetic, wrap it in I()."
        if operator == "|":
            message = "A bar cannot stand in brackets. For a random intercept, write re(group)."
        raise Misplaced(message, node.position)
    if count > limits.TERMS:
        message = f"The formula expands to over {limits.TERMS:,} terms, the limit. Cross fewer."
        raise Misplaced(message, node.position)
    return count
