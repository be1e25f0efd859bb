"""Effect sizes, against differences of predictions and a regression's closed form."""

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

from mgamstat import MgamError, load, mgam


def change(fit, data, column, row, **options):
    ends = [data[:1].assign(**{column: row[end]}) for end in ("to", "from")]
    return fit.contrast(*ends, type="link", **options).iloc[0]


def test_each_size_is_the_contrast_between_its_two_values(data):
    data["z"], data["flag"] = np.exp(data["z"]), 1.0 * (data["hour"] == 3)
    formula = "count ~ s(x) + s(log(z)) + flag + f(g, ref='b') + re(w)"
    fit = mgam(formula, data, family="poisson")
    sizes = fit.effect_sizes(level=0.9)
    assert list(sizes) == ["regime", "term", "from", "to", "estimate", "lower", "upper"]
    assert sizes[["from", "to"]].to_numpy().tolist() == [
        *(pytest.approx(data[name].quantile([0.25, 0.75]).tolist()) for name in "xz"),
        *([0, 1], ["b", "a"], ["b", "c"]),
    ]
    for column, (_, row) in zip(["x", "z", "flag", "g", "g"], sizes.iterrows(), strict=True):
        names = ["estimate", "lower", "upper"]
        assert_allclose(row[names].tolist(), change(fit, data, column, row, level=0.9)[names])
    with pytest.raises(MgamError, match="no effect size"):
        fit.effect_sizes("w")


def test_a_line_has_its_slope_times_the_interquartile_range(data):
    line, spread = scipy.stats.linregress(data["z"], data["y"]), scipy.stats.iqr(data["z"])
    row = mgam("y ~ z", data).effect_sizes().iloc[0]
    margin = scipy.stats.t.ppf(0.975, len(data) - 2) * line.stderr
    assert_allclose(
        [row["lower"], row["upper"]], spread * (line.slope + np.array([-margin, margin]))
    )


def test_regimes_are_measured_between_the_same_two_values(gated, two_regimes):
    sizes = gated.effect_sizes("x")
    assert sizes["regime"].tolist() == [1, 2]
    assert sizes[["from", "to"]].nunique().tolist() == [1, 1]
    truth = 1.5 * np.ptp(np.sin(3 * sizes.loc[0, ["from", "to"]].to_numpy(float)))
    assert_allclose(sorted(sizes["estimate"]), [-truth, truth], atol=0.2)
    for _, row in sizes.iterrows():
        expected = change(gated, two_regimes, "x", row, regime=int(row["regime"]))
        assert_allclose([row["lower"], row["upper"]], expected[["lower", "upper"]], rtol=1e-6)


def test_dates_stay_dates_and_sizes_outlive_the_rows(data, tmp_path):
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((data["x"] * 400).round(), "D")
    fit = mgam("y ~ s(day) + s(z)", data)
    fit.save(tmp_path / "bare.mgam", data=False)
    sizes = load(tmp_path / "bare.mgam").effect_sizes()
    pd.testing.assert_frame_equal(sizes, fit.effect_sizes())
    assert sizes["from"][0] == data["day"].quantile(0.25)
    assert mgam("y ~ te(x, z)", data).effect_sizes().empty
