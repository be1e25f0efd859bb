"""What users call the regimes. A table keeps each regime's number, and gains its name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError
from mgamstat.inference.lookup import regime_index
from mgamstat.model.state import State


def checked_names(state: State, given: Any) -> tuple[str, ...]:
    """From a name for each regime, a mapping that renames some of them, or None for no names."""
    count = state.n_regimes
    if given is None:
        return ()
    if isinstance(given, Mapping | pd.Series):
        names = list(state.names or [""] * count)
        for regime, name in given.items():
            names[regime_index(state, regime)] = name
    elif pd.api.types.is_list_like(given, allow_sets=False):
        names = list(given)
    else:
        raise MgamError("regime_names takes a list of names, or a mapping such as {1: 'coast'}.")
    if len(names) != count:
        raise MgamError(
            f"There are {count} regime(s), and {len(names)} name(s). Give one for each, or a "
            "mapping such as {1: 'coast'}."
        )
    for name in names:
        if not isinstance(name, str) or name.strip().isdigit():
            raise MgamError(f"The name {name!r} must be text, and no regime's number. Use a word.")
        if name and names.count(name) > 1:
            raise MgamError(f"Two regimes are named {name!r}. Give each a name of its own.")
    return tuple(map(str, names)) if any(names) else ()


@dataclass(frozen=True)
class RegimeKey:
    """How a figure or a sentence refers to regime 1, 2 and so on."""

    names: tuple[str, ...]
    shares: Array

    @classmethod
    def of(cls, state: State) -> "RegimeKey":
        return cls(state.names or ("",) * state.n_regimes, state.shares)

    def __len__(self) -> int:
        return len(self.names)

    def short(self, number: int) -> str:
        return self.names[number - 1] or str(number)

    def label(self, number: int) -> str:
        return f"{number}: {self.names[number - 1]}".removesuffix(": ")

    def with_share(self, number: int) -> str:
        return f"{self.label(number)} ({self.shares[number - 1]:.0%})"

    def phrase(self, number: int) -> str:
        return f"regime {number} ({self.names[number - 1]})".removesuffix(" ()")


def with_names(state: State, table: pd.DataFrame) -> pd.DataFrame:
    """The table, with `regime_name` beside `regime` if the regimes have names."""
    if not state.names or "regime" not in table:
        return table
    names = {str(n): RegimeKey.of(state).short(n) for n in range(1, state.n_regimes + 1)}
    spelled = {  # a difference has a pair of numbers
        regime: " - ".join(names.get(number, "") for number in str(regime).split(" - "))
        for regime in table["regime"].unique()
    }
    table = table.copy()
    table.insert(list(table).index("regime") + 1, "regime_name", table["regime"].map(spelled))
    return table
