"""Row labels come back from a file with their type, so results still line up with the data."""

import datetime
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from mgamstat import load, mgam

N = 8
DAYS = pd.date_range("2020-03-25", periods=N, name="day")
MONTHS = pd.period_range("1500-01", periods=N, freq="M")
INDEXES = {
    "regular": DAYS,
    "holidays": pd.bdate_range("2020-01-01", periods=N, freq="C", holidays=["2020-01-03"]),
    "far": pd.Index(np.arange(N).astype("M8[D]").astype("M8[s]") - np.timedelta64(200_000, "D")),
    "zoned": DAYS.tz_localize("Europe/Oslo"),
    "offset": DAYS.tz_localize(datetime.timezone(datetime.timedelta(hours=5.5))),
    "durations": pd.timedelta_range("1h", periods=N, freq="h"),
    "months": MONTHS,
    "fiscal quarters": pd.period_range("2000Q1", periods=N, freq="Q-MAR"),
    "dates": pd.Index(DAYS.date),
    "times": pd.Index([datetime.time(hour) for hour in range(N)]),
    "arrow times": DAYS.astype("timestamp[us][pyarrow]"),
    "arrow zoned": DAYS.tz_localize("Asia/Tokyo").astype(
        pd.ArrowDtype(pa.timestamp("ms", "Asia/Tokyo"))
    ),
    "arrow dates": pd.Index(DAYS.date, "date32[pyarrow]"),
    "arrow integers": pd.Index([None, *range(2**60, 2**60 + N - 1)], "int64[pyarrow]"),
    "arrow text": pd.Index([None, *"abcdefg"], pd.ArrowDtype(pa.string())),
    "nullable": pd.Index([None, *range(2**60, 2**60 + N - 1)], "Int64"),
    "unsigned": pd.Index(np.arange(N, dtype="uint64") + np.uint64(2**63)),
    "huge": pd.Index([10**30 + i for i in range(N)]),
    "text": pd.Index([np.nan, *"abcdefg"], name=("a", 1)),
    "categories": pd.CategoricalIndex([3, 1] * 4, [3, 2, 1], ordered=True, name=0),
    "ranged categories": pd.CategoricalIndex(range(N), pd.RangeIndex(N)),
    "intervals": pd.interval_range(0.0, periods=N, closed="left"),
    "bins": pd.Index(pd.cut(np.arange(N), 2)),
    "decimals": pd.Index([Decimal(i) / 10 for i in range(N)]),
    "uuids": pd.Index([uuid.UUID(int=i) for i in range(N)]),
    "mixed": pd.Index([1, "1", 2.0, (1, "a"), b"x", None, DAYS[0], MONTHS[0]]),
    "panel": pd.MultiIndex.from_product([["a", None], MONTHS[:2], range(2)], names=["g", "t", 0]),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_row_labels_keep_their_type(kind, tmp_path):
    data = pd.DataFrame({"x": np.arange(N), "y": np.sin(np.arange(N))}, INDEXES[kind])
    fit = mgam("y ~ x", data)
    fit.save(tmp_path / "model")
    loaded = load(tmp_path / "model").fitted
    pd.testing.assert_series_equal(loaded, fit.fitted, check_freq=kind != "holidays")
    assert (data.y - loaded).notna().all()
