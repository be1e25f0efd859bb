"""Agreement with mgcv's stored output. after_the_fit.R made it."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mgamstat import anova, gam, mgam

FOLDER = Path(__file__).parent
DATA = pd.read_csv(FOLDER.parent / "mgcv" / "data.csv")
REFERENCE = json.loads((FOLDER / "after_the_fit.json").read_text())
pytestmark = pytest.mark.parametrize("name", REFERENCE)


@cache
def fitted(name, more=" + re(site)"):
    theirs = REFERENCE[name]
    formula = f"{theirs['response']} ~ u + g + s(x, k=10, knots='uniform'){more}"
    return mgam(formula, DATA, family=theirs["family"], method=theirs["method"])


def test_standard_errors_and_exclusions_agree(name):
    fit, new = fitted(name), DATA[:6]
    link = {"type": "link", "se_fit": True}
    ours = {
        "link": fit.predict(new, **link),
        "mean": fit.predict(new, se_fit=True),
        "smooth": fit.predict(new, "terms", se_fit=True).xs("s(x)", axis=1, level=1),
        "no_site": fit.predict(new.drop(columns="site"), exclude="re(site)", **link),
        "no_smooth": fit.predict(new.drop(columns="x"), exclude="s(x)", **link),
        "no_parametric": fit.predict(new[["x", "site"]], exclude=["u", "g"], **link),
    }
    for key, table in ours.items():
        assert list(table) == ["fit", "se"]
        assert_allclose(table, REFERENCE[name][key], rtol=0.01, atol=1e-4, err_msg=key)


def test_a_pasted_models_random_effects_agree(name):
    theirs = REFERENCE[name]
    formula = f"{theirs['response']} ~ u + g + s(x, bs='ps') + s(site, bs='re')"
    fit = gam(formula, DATA, family=theirs["family"], method=theirs["method"])
    ours = fit.predict(DATA[:6], "terms", se_fit=True).xs("s(site)", axis=1, level=1)
    assert_allclose(ours, theirs["site"], rtol=0.01, atol=1e-4)


def test_coefficients_and_their_covariance_agree(name):
    fit, theirs = fitted(name), REFERENCE[name]
    assert_allclose(fit.coef[:4], theirs["coef"], atol=1e-3)
    assert_allclose(fit.vcov().iloc[:4, :4], theirs["vcov"], rtol=0.01, atol=1e-6)
    assert_allclose(fit.sp[["s(x)", "re(site)"]], theirs["sp"], rtol=0.02)


def test_likelihoods_and_anova_agree(name):
    fit, theirs = fitted(name), REFERENCE[name]
    assert fit.loglik == pytest.approx(theirs["loglik"] or np.nan, abs=0.02, nan_ok=True)
    # REML's degrees of freedom for smoothing uncertainty depend a little on the parametrisation.
    assert fit.bic == pytest.approx(
        theirs["bic"] or np.nan, abs=0.05 if theirs["method"] == "GCV" else 1, nan_ok=True
    )
    df, statistic, p_value = anova(fitted(name, ""), fit).loc[2, ["df", "statistic", "p_value"]]
    assert_allclose([df, statistic], theirs["anova"][:2], rtol=0.01)
    assert np.log(p_value) == pytest.approx(np.log(theirs["anova"][2]), rel=0.02)


def test_variance_components_agree(name):
    fit, theirs = fitted(name), REFERENCE[name]["components"]
    ours = fit.variance_components()
    assert_allclose(
        ours["variance"]["re(site)"], ours["variance"].get("scale", 1) / fit.sp["re(site)"]
    )
    if theirs:  # mgcv gives intervals only under REML
        assert_allclose(ours["sd"], np.array(theirs)[:, 0], rtol=0.01)
    if theirs and fit.theta is None:  # ours take theta as known, and mgcv's do not
        assert_allclose(ours[["sd", "lower", "upper"]], theirs, rtol=0.01)
