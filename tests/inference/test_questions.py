"""Design matrices, contrasts, conditional curves and simulation, against direct predictions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulate import mixed

from mgamstat import MgamError, MgamWarning, anova, load, mgam
from mgamstat.display.plots.canvas import release


@pytest.fixture(scope="module")
def study():
    data = mixed().assign(site=np.arange(400) % 20)
    data["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(data.hour * 9, unit="D")
    return data.assign(y=data.y + np.sin(data.site))


@pytest.fixture(scope="module")
def counts(study):
    return mgam("count ~ s(log(x), by=g) + z + re(site) + offset(log(w))", study, family="poisson")


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ z * g + s(x) + re(site)",
        "y ~ g + te(x, z) - 1",
        "y ~ x + s(x) + l(z)",
        "y ~ z + s(x) | raw(hour)",
    ],
)
@pytest.mark.filterwarnings("ignore::mgamstat.MgamWarning")
def test_the_design_matrix_gives_predictions_and_errors_by_hand(study, formula, tmp_path):
    mgam(formula, study, **({"regimes": 2} if "|" in formula else {})).save(tmp_path / "fit")
    fit = load(tmp_path / "fit")
    regime = fit.n_regimes
    matrix, vcov = fit.predict(study, "lpmatrix", regime), fit.vcov()
    direct = fit.predict(study, "link", regime, se_fit=True)
    assert matrix.columns.equals(fit.coef.index) and vcov.index.equals(fit.coef.index)
    assert_allclose(matrix @ fit.coef, direct["fit"], atol=1e-9)
    assert_allclose(np.sqrt((matrix @ vcov * matrix).sum(axis=1)), direct["se"], rtol=1e-7)
    if "z * g" in formula:
        assert_allclose(matrix["z:g[b]"], study.z * (study.g == "b"), atol=1e-12)
    without = fit.predict(study, "lpmatrix", regime, exclude="x")
    assert_allclose(without @ fit.coef, fit.predict(study, "link", regime, exclude="x"), atol=1e-9)


def test_a_mixtures_terms_have_errors_and_can_be_excluded(gated, two_regimes):
    new = two_regimes[:50]
    parts, whole = gated.predict(new, "terms", se_fit=True), gated.predict(new)
    assert (parts["se"] > 0).all(axis=None)
    without = gated.predict(new.drop(columns="idle"), exclude="idle")
    assert_allclose(without, whole - parts["fit"]["s(idle)"], atol=1e-9)
    assert_allclose(
        gated.predict(new, "terms", exclude="g").sum(axis=1), gated.predict(new, exclude="g")
    )
    with pytest.raises(MgamError, match="Pass regime="):
        gated.predict(new, "lpmatrix")


def test_an_excluded_group_is_a_new_group(counts, study):
    options = {"interval": "prediction", "se_fit": True}
    excluded = counts.predict(study[:9].drop(columns="site"), exclude="site", **options)
    assert_allclose(excluded, counts.predict(study[:9].assign(site=-1), **options))


def test_contrasts_equal_the_coefficients_and_the_delta_method(counts, study):
    a, b = study[:5].assign(z=1.5), study[:5].assign(z=0.5)
    slope = counts.summary(ci="bayes").parametric.set_index("term").loc["z"]
    link = counts.contrast(a, b, type="link")
    assert_allclose(link, np.tile(slope[list(link)].astype(float), (5, 1)), rtol=1e-6)
    ends = ["estimate", "lower", "upper"]
    assert_allclose(counts.contrast(a, b, type="ratio")[ends], np.exp(link[ends]))
    b = study[5:6]
    slopes = [
        counts.predict(d, "lpmatrix").to_numpy() * counts.predict(d).to_numpy()[:, None]
        for d in (a, b)
    ]
    gradient, table = slopes[0] - slopes[1], counts.contrast(a, b)
    assert_allclose(table.estimate, counts.predict(a) - counts.predict(b).item())
    assert_allclose(table.se**2, np.diag(gradient @ counts.vcov().to_numpy() @ gradient.T))
    assert (counts.contrast(a, b, simultaneous=True).upper > table.upper).all()


def test_contrasts_keep_labels_and_missing_rows(counts, study):
    a = study[10:14].assign(z=[0, np.nan, 1, 2])
    table = counts.contrast(a, study[:4].assign(x=[0.5, 0.5, np.nan, 0.5]))
    assert table.index.equals(a.index) and list(table.estimate.isna()) == [False, True, True, False]
    assert counts.contrast(a, a).p_value.isna().all()
    with pytest.raises(MgamError, match="a has 4 and b has 3"):
        counts.contrast(a, study[:3])
    with pytest.raises(MgamError, match="log or logit"):
        mgam("y ~ z", study).contrast(a, a, type="ratio")


def test_a_conditional_curve_is_the_prediction_at_typical_values(counts, study):
    table = counts.conditional("x", by="g", at={"w": 2})
    new = table[["x", "g"]].assign(z=study.z.median(), w=2)
    direct = counts.predict(new, exclude="site", se_fit=True, interval="confidence")
    assert_allclose(table[["estimate", "se", "lower", "upper"]], direct)
    assert table.x.min() == study.x.min() and table.attrs["at"]["z"] == study.z.median()
    one_site = counts.conditional("x", at={"x": [0.5], "site": 3, "g": "a", "z": 0, "w": 1})
    row = {"x": [0.5], "site": [3], "g": ["a"], "z": [0], "w": [1]}
    assert one_site.estimate.item() == pytest.approx(counts.predict(row).item())


def test_conditional_curves_by_regime_and_along_dates(gated, study):
    table = gated.conditional("x", by="regime")
    for regime, own in table.groupby("regime"):
        new = own[["x"]].assign(**table.attrs["at"])
        assert_allclose(own.estimate, gated.predict(new, regime=regime))
    fit = mgam("y ~ s(day) + x + g", study)
    assert fit.conditional("day").x.iloc[-1] == study.day.max()
    for figure in (
        fit.plot_conditional("day", "g"),
        fit.plot_conditional("g", "x"),
        gated.plot_conditional("a", "regime"),
    ):
        figure.draw_without_rendering()
        assert figure.axes[0].has_data()
        release(figure)


def test_simulated_responses_follow_the_fit(counts):
    draws = counts.simulate(300)
    scores = draws.sub(counts.fitted, axis=0).div(np.sqrt(counts.fitted), axis=0).to_numpy()
    assert scores.mean() == pytest.approx(0, abs=0.01) and scores.var() == pytest.approx(1, 0.03)
    assert draws.equals(counts.simulate(300)) and not draws.equals(counts.simulate(300, seed=1))


def test_anova_equals_the_classical_test_and_guards_its_use(study, gated):
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    formulas = ["y ~ z", "y ~ z + g"]
    small, large = (mgam(formula, study) for formula in formulas)
    theirs = anova_lm(*(ols(formula, study).fit() for formula in formulas))
    assert_allclose(
        anova(small, large)[["statistic", "p_value"]], theirs[["F", "Pr(>F)"]], rtol=1e-5
    )
    assert anova(large, small).p_value[2] == pytest.approx(theirs["Pr(>F)"][1], rel=1e-5)
    assert anova(small, mgam(formulas[1], study[::-1])).df[2] == pytest.approx(2)
    for other in (study[1:], study.assign(y=study.y + 1), study.assign(z=study.x)):
        with pytest.raises(MgamError, match="different rows"):
            anova(small, mgam(formulas[1], other))
    with pytest.raises(MgamError, match="compare"):
        anova(small, gated)
    with pytest.warns(MgamWarning, match="fixed"):
        anova(*(mgam(f + " + s(x)", study, method="REML") for f in formulas))


def test_planted_regimes_are_stable_whether_or_not_the_gate_is_tuned(gated, two_regimes):
    apart = two_regimes[:400].assign(a=lambda rows: rows.a + 5 * rows.truth)
    for fit in (gated, mgam("y ~ s(x) | raw(a)", apart, regimes=2, tune=False)):
        assert list(fit.stability()["stable"]) == [True, True]


def test_a_term_that_shrinks_away_is_not_significant(study):
    small, large = (mgam(f"y ~ x{more}", study) for more in ("", " + re(site, sp=1e9)"))
    assert np.isnan(anova(small, large).p_value[2])
