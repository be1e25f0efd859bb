"""One column of any dtype, as numbers or as levels. All data comes in through here."""

import re
from collections.abc import Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from mgamstat.base import limits
from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError

Level = str | int | float | bool
DATE, DURATION = "date", "duration"  # a time-zoned column's unit is "date <zone>"
LARGEST = 1e100  # squares and their sums must stay finite
_DAY = pd.Timedelta(days=1)
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_NUMBER_LIKE = re.compile(
    "[\\s(<>$€£¥'+\u2212-]*[.,]?\\d[\\d\\s.,'\u2019]*([eE][-+]?\\d+)?[\\s%$€£¥)-]*"
)


def _plain(column: pd.Series) -> pd.Series:
    """The column with what is hidden in a category, an Arrow type or an object made visible."""
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "iufb":
        column = pd.Series(column.array.__arrow_array__().to_pandas().array, name=column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype == object:
        held = pd.api.types.infer_dtype(column, skipna=True)
        if held in ("date", "datetime", "datetime64"):
            zoned = any(getattr(value, "tzinfo", None) for value in column.dropna()[:1])
            return pd.to_datetime(column, utc=zoned)
        if held in ("timedelta", "timedelta64"):
            return pd.to_timedelta(column)
    return column.dt.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column


def kind_of(column: pd.Series) -> str:
    """ "numbers", "flags" or "labels": what a bare name in a formula is taken for."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "labels"
    column = _plain(column)
    held = pd.api.types.infer_dtype(column, skipna=True)
    if held == "boolean":
        return "flags"
    if column.dtype.kind in "iufcMm" or held in _NUMERIC:
        return "numbers"
    values = column.dropna().iloc[:10_000].astype(str)
    if sum(bool(_NUMBER_LIKE.fullmatch(value)) for value in values) > len(values) / 2:
        raise MgamError(f"{_text_message(column)} If these are categories, write f({column.name}).")
    return "labels"


def unit_of(column: pd.Series) -> str:
    """DATE, perhaps with a zone, DURATION, or "" for plain numbers and labels."""
    column = _plain(column)
    if column.dtype.kind == "M":
        return f"{DATE} {column.dt.tz}" if column.dt.tz else DATE
    return DURATION if column.dtype.kind == "m" else ""


def is_missing(column: pd.Series) -> Array:
    if column.dtype.kind == "f":  # Arrow and nullable floats keep NaN apart from null
        return np.isnan(read_numbers(column))
    return column.isna().to_numpy(bool)


def read_numbers(column: pd.Series) -> Array:
    """Floats. Dates are days since 1970, and durations are days."""
    column = _plain(column)
    if column.dtype.kind == "M":
        column = column.dt.tz_convert(None) if column.dt.tz else column
        column = column - pd.Timestamp(0).as_unit("s")
    if column.dtype.kind == "m":
        column = column / _DAY
    if column.dtype.kind not in "iufb":
        held = pd.api.types.infer_dtype(column, skipna=True)
        if held not in (*_NUMERIC, "boolean") and not all(map(_is_real, column.dropna())):
            raise MgamError(_text_message(column))
        return column.astype(object).where(column.notna(), np.nan).to_numpy(float)
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(float)
    return column.to_numpy(float, na_value=np.nan)


def in_unit(numbers: Array, unit: str) -> Any:
    """Numbers back as the dates or durations that they stand for."""
    if not unit:
        return numbers
    elapsed = np.round(numbers * 86_400e6).astype("timedelta64[us]")
    if unit == DURATION:
        return pd.TimedeltaIndex(elapsed)
    dates = pd.DatetimeIndex(np.datetime64(0, "us") + elapsed)
    return dates if unit == DATE else in_zone(dates, unit.removeprefix(f"{DATE} "))


def in_zone(utc: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    try:
        return utc.tz_localize("UTC").tz_convert(zone)
    except (KeyError, ValueError, TypeError):  # a zone object with no standard name
        return utc.tz_localize("UTC")


def read_levels(column: pd.Series) -> tuple[Array, list[Level]]:
    """Each row's index into the list of levels that occur."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        message = f"Column {column.name!r} holds values such as {column.iloc[0]!r}, not labels."
        raise MgamError(f"{message} Give one plain value per row.") from None
    single = str(column.dtype).lower().startswith(("float32", "float["))
    return codes, [as_level(np.float32(value) if single else value) for value in distinct]


def check_level_count(name: str, count: int) -> None:
    if count > limits.LEVELS:
        raise MgamError(
            f"{name!r} has at least {count:,} levels, over the limit of {limits.LEVELS:,}. "
            "Group rare levels together, or use s() if it is a quantity."
        )


def as_level(value: Any) -> Level:
    """The one spelling of a level, so that 1, 1.0 and a category 1 agree."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, int | np.integer):
        return int(value)
    if _is_real(value):
        number = float(str(value)) if isinstance(value, np.floating) else float(value)
        return int(number) if number.is_integer() else number
    return str(value).removesuffix(" 00:00:00") if isinstance(value, pd.Timestamp) else str(value)


def sorted_levels(levels: Sequence[Level]) -> list[Level]:
    """Numbers by value, even when written as text, and then the rest alphabetically."""

    def order(level: Level) -> tuple[bool, float, str]:
        is_number = not isinstance(level, str) or re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", level)
        return (not is_number, float(level) if is_number else 0.0, str(level))

    return sorted(levels, key=order)


def _is_real(value: Any) -> bool:
    return isinstance(value, Number | np.bool_) and not isinstance(value, complex)


def _text_message(column: pd.Series) -> str:
    texts = [value for value in column.dropna().iloc[:1_000_000] if not _is_real(value)]
    unreadable = pd.to_numeric(pd.Series(map(str, texts)), errors="coerce").isna().to_numpy()
    example = (texts or column.dropna().tolist())[int(unreadable.argmax()) if texts else 0]
    if not unreadable.any():
        remedy = "Convert it with pandas.to_numeric."
    elif re.match(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}", str(example)):
        remedy = "If these are dates, convert them with pandas.to_datetime."
    elif _NUMBER_LIKE.fullmatch(str(example)):
        remedy = "Read it with decimal= or thousands=, or strip signs and use pandas.to_numeric."
    elif unreadable.sum() < column.count() / 2:
        remedy = "If that marks a missing value, read it with na_values=, or use pandas.to_numeric."
    else:
        remedy = "Convert it to numbers, or use it as a factor with f()."
    return f"Column {column.name!r} must be numeric, but holds text such as {example!r}. {remedy}"
