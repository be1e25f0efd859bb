"""The options that each term and gate takes, and their allowed values."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mgamstat.base import limits
from mgamstat.base.errors import MgamError, check_choice, check_whole, listing, suggestion
from mgamstat.formula.expressions import checked, column_names, evaluate
from mgamstat.formula.syntax import Misplaced, Node

Check = Callable[[str, Any], None]


def _whole(least: int, most: int) -> Check:
    return lambda name, value: check_whole(name, value, least, most)


def _number(least: float, strictly: bool = False) -> Check:
    def check(name: str, value: Any) -> None:
        if type(value) not in (int, float) or not least <= value < 1e100:
            raise MgamError(f"{name}={value!r} must be a finite number of at least {least}.")
        if strictly and value == least:
            raise MgamError(f"{name}={value!r} must be above {least}.")

    return check


def _one_or_many(check: Check) -> Check:
    def check_each(name: str, value: Any) -> None:
        for item in value if isinstance(value, tuple) and value else [value]:
            check(name, item)

    return check_each


def _knots(name: str, value: Any) -> None:
    if not isinstance(value, tuple):
        return check_choice(name, value, ("quantile", "uniform"))
    _one_or_many(_number(-1e100))(name, value)
    if len(value) > limits.BASIS_SIZE or np.any(np.diff(value) <= 0):
        raise MgamError(f"knots must increase strictly, and be at most {limits.BASIS_SIZE:,}.")


def _level(name: str, value: Any) -> None:
    if isinstance(value, tuple):
        raise MgamError(f"{name} must be one level.")


_SIZE = _whole(2, limits.BASIS_SIZE)
_SPLINE: dict[str, Check] = {"k": _SIZE, "degree": _whole(0, 7), "order": _whole(1, 5)}
_SP: dict[str, Check] = {"sp": _number(0)}
_ENDS: dict[str, Check] = {
    "knots": _knots,
    "extrapolate": lambda name, value: check_choice(name, value, ("linear", "constant")),
}
_PERIOD: dict[str, Check] = {"period": _number(0, strictly=True)}
_DIM: dict[str, Check] = {"dim": _one_or_many(_whole(1, limits.LATENT_DIM))}
OPTIONS: dict[str, dict[str, Check]] = {
    "s": _SPLINE | _SP | _ENDS,
    "cc": _SPLINE | _SP | _PERIOD | {"k": _whole(3, limits.BASIS_SIZE)},
    "te": _SPLINE | _ENDS | {"k": _one_or_many(_SIZE), "sp": _one_or_many(_number(0))},
    "re": _SP,
    "l": _SP,
    "f": {"ref": _level},
    "offset": {},
    "surface": {},
    "rff": _DIM
    | {
        "features": _whole(1, limits.FEATURES),
        "bandwidth": _number(1e-6),
        "step": _number(0),
        "ridge": _number(0, strictly=True),
        "iterations": _whole(0, limits.ITERATIONS),
    },
    "raw": {},
    "pca": _DIM,
}
_FROM_MGCV = {
    "bs": "s() is always a P-spline; use cc() for a cycle and re() for a random intercept.",
    "m": "Use degree= and order=.",
    "fx": "Use sp=0.",
}


def read_options(kind: str, nodes: list[Node]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for node in nodes:
        name = node.value
        try:
            if name not in OPTIONS[kind]:
                known = [*OPTIONS[kind], *(["by"] if kind in ("s", "cc", "te") else [])]
                hint = _FROM_MGCV.get(name) or f"It takes {listing(known) or 'none'}."
                raise MgamError(f"no option {name!r}.{suggestion(name, known)} {hint}")
            if name in options:
                raise MgamError(f"{name} is given twice.")
            options[name] = _constant(node.parts[0])
            OPTIONS[kind][name](name, options[name])
        except MgamError as error:
            raise Misplaced(f"In {kind}(): {error}", node.position) from None
    return options


def _constant(node: Node) -> Any:
    """A literal, a bare word, a list or R's c(), or arithmetic on numbers such as 2 * pi."""
    if node.kind == "literal" or (node.kind == "name" and node.value not in ("pi", "np.pi")):
        return node.value
    if node.kind == "list" or (node.kind, node.value) == ("call", "c"):
        return tuple(_constant(part) for part in node.parts)
    if set(column_names(node)) - {"pi", "np.pi"}:
        raise MgamError(f"{node.text()} must be a constant.")
    value = float(evaluate(checked(node, ()), pd.DataFrame(index=[0]))[0])
    return int(value) if value.is_integer() and abs(value) < 1e15 else value
