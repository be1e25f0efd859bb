"""Fitted state to JSON plus arrays, and back. Only classes marked `@record` are built.

The names of these classes and of their fields are the file format. Renaming one needs a new
`FORMAT_VERSION` and a migration; tests/storage/released holds a file of every released version.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from mgamstat.base.arrays import Array
from mgamstat.base.records import RECORDS, record
from mgamstat.data.local import Encoded
from mgamstat.frames.levels import as_level
from mgamstat.frames.times import in_zone
from mgamstat.inference.held_out import HeldOutTests
from mgamstat.model.state import State

FORMAT_VERSION = 2  # version 1 lacks Gams.own_terms, whose default stands in


@record
@dataclass(frozen=True)
class Saved:
    state: State
    training: Encoded | None
    weights_column: str | None
    tests: HeldOutTests | None


def to_json(value: Any, arrays: dict[int, Array]) -> Any:
    """Plain JSON. Arrays are collected in `arrays`, each once, and referred to by number."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        arrays.setdefault(id(value), value)
        return {"array": list(arrays).index(id(value))}
    if isinstance(value, tuple):
        return [to_json(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": {key: to_json(item, arrays) for key, item in value.items()}}
    if isinstance(value, pd.Index):
        return {"index": to_json(_index_parts(value), arrays)}
    members = {field.name: to_json(getattr(value, field.name), arrays) for field in fields(value)}
    return {"record": RECORDS[type(value).__name__].__name__, "fields": members}


def from_json(value: Any, arrays: list[Array]) -> Any:
    match value:
        case list():
            return tuple(from_json(item, arrays) for item in value)
        case {"float": text}:
            return float(text)
        case {"array": number}:
            return arrays[number]
        case {"dict": items}:
            return {key: from_json(item, arrays) for key, item in items.items()}
        case {"index": parts}:
            return _index_from(from_json(parts, arrays))
        case {"record": name, "fields": members}:
            return RECORDS[name](**{key: from_json(item, arrays) for key, item in members.items()})
    return value


def _index_parts(index: pd.Index) -> tuple:
    """Row labels. Those that are not numbers, times or text are kept as their text."""
    if isinstance(index, pd.MultiIndex):
        return (
            "levels",
            None,
            *(_index_parts(index.get_level_values(i)) for i in range(index.nlevels)),
        )
    name = None if index.name is None else as_level(index.name)
    if isinstance(index, pd.RangeIndex):
        return ("range", name, index.start, index.stop, index.step)
    if isinstance(index, pd.DatetimeIndex) and index.tz:
        return ("zoned", name, index.tz_convert(None).to_numpy(), str(index.tz))
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufbMm":
        return ("plain", name, index.to_numpy())
    return ("plain", name, tuple(None if v is None or v is np.nan else as_level(v) for v in index))


def _index_from(parts: tuple) -> pd.Index:
    kind, name, *rest = parts
    if kind == "levels":
        return pd.MultiIndex.from_arrays([_index_from(level) for level in rest])
    if kind == "range":
        return pd.RangeIndex(*rest, name=name)
    if kind == "zoned":
        return in_zone(pd.DatetimeIndex(rest[0], name=name), rest[1])
    return pd.Index(list(rest[0]) if isinstance(rest[0], tuple) else rest[0], name=name)
