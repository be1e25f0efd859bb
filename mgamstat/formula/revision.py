"""A formula as a change to another, where a dot stands for what was there: `. ~ . + s(z)`."""

from dataclasses import replace

from mgamstat.base.errors import MgamError
from mgamstat.formula.syntax import Misplaced, Node, parse_tree

_DOT = Node("name", ".")
Signed = list[tuple[str, Node]]  # the terms of a sum, each with its + or -


def revised(old: str, change: str) -> str:
    """The left side may be left out. Terms with a dot and no bar keep the old gate."""
    if not isinstance(change, str):
        raise MgamError(
            "update() takes a formula first, such as '. ~ . + s(z)'. Name other options."
        )
    change = ". " + change if change.lstrip().startswith("~") else change
    try:
        tree = parse_tree(change)
    except Misplaced as mistake:
        raise mistake.pointing_at(change) from None
    if not tree.is_chain_of("~") or len(tree.parts) != 2 or _DOT not in tree.walk():
        return change
    (old_response, old_terms, old_gate), (response, terms, gate) = (
        _sides(parse_tree(old)),
        _sides(tree),
    )
    if gate == _DOT or (gate is None and _DOT in terms.walk()):
        gate = old_gate
    text = f"{_put(response, old_response).text(quote=True)} ~ {_sum(terms, old_terms)}"
    text += "" if gate is None else f" | {gate.text(quote=True)}"
    return text.replace("`.`", ".")


def gated(formula: str) -> bool:
    try:
        return parse_tree(formula).parts[-1].is_chain_of("|")
    except (Misplaced, IndexError):  # the parser will say what is wrong
        return False


def _sides(tree: Node) -> tuple[Node, Node, Node | None]:
    left, right = tree.parts
    gated = right.is_chain_of("|") and len(right.parts) == 2
    return (left, *right.parts) if gated else (left, right, None)  # type: ignore[return-value]


def _put(node: Node, old: Node, whole: bool = True) -> Node:
    """With `old` for each dot, in brackets where it is an operand."""
    if node == _DOT:
        return old if whole or old.kind != "chain" else Node("group", None, (old,))
    whole = node.kind in ("call", "group")
    return replace(node, parts=tuple(_put(part, old, whole) for part in node.parts))


def _signed(node: Node) -> Signed:
    is_sum = node.is_chain_of("+") or node.is_chain_of("-")
    return list(zip(("+", *node.value), node.parts, strict=True)) if is_sum else [("+", node)]


def _is_single(term: Node) -> bool:
    return term.kind in ("name", "call") and term.value not in (".", "shared")


def _sum(terms: Node, old: Node) -> str:
    """A term that is taken away is struck out, where no other term can bring it back."""
    signed: Signed = []
    for sign, term in _signed(terms):
        if term == _DOT and sign == "+":
            signed += _signed(old)
        elif sign == "-" and ("+", term) in signed and all(_is_single(t) for _, t in signed):
            signed = [pair for pair in signed if pair != ("+", term)]
        else:
            signed.append((sign, _put(term, old, whole=False)))
    text = " ".join(f"{sign} {term.text(quote=True)}" for sign, term in signed)
    return text.removeprefix("+ ") or "1"
