"""gam() against mgcv's stored answers to the same calls, which calls.R made."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mgamstat import gam, load

STORED = json.loads((Path(__file__).parent / "calls.json").read_text())
DATA = pd.DataFrame(STORED["data"]).assign(o=lambda d: pd.Categorical(d.o, ordered=True))
NEW = DATA[:8].assign(x=lambda d: 1.3 * d.x - 0.1)
MODELS = {model["formula"]: model for model in STORED["models"]}


@pytest.mark.parametrize("model", STORED["models"], ids=lambda model: model["formula"])
def test_a_pasted_call_gives_mgcvs_answer(model):
    fit = gam(model["formula"], DATA, **dict(model["options"]))
    # In mgcv, rounding decides which null direction of a "cs" basis is shrunk the more.
    tolerance = 0.01 if '"cs"' in model["formula"] else 0.002
    assert_allclose(fit.fitted[:40], model["fitted"], atol=tolerance)
    assert_allclose(fit.predict(NEW), model["predicted"], atol=5 * tolerance)
    assert fit.edf == pytest.approx(model["edf"], abs=0.05)
    assert fit.scale == pytest.approx(model["scale"], rel=0.002)
    assert_allclose(fit.summary().parametric["estimate"], model["coefficients"], atol=tolerance)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ s(x, m = 1)",
        "y ~ s(x, z)",
        'y ~ s(x, bs = "ts")',
        'y ~ s(x, bs = "cc")',
        'y ~ s(x, bs = "cp")',
        "y ~ te(x, z)",
        'y ~ s(w, id, bs = "re")',
    ],
)
def test_smoothing_parameters_are_on_mgcvs_scale(formula):
    assert_allclose(gam(formula, DATA, method="REML").sp, MODELS[formula]["sp"], rtol=0.01)


def test_many_points_give_mgcvs_knots():
    count = np.arange(1, 2101)
    many = pd.DataFrame({"x": count * 0.618034 % 1, "z": count * 0.414214 % 2}).round(6)
    many["y"] = (np.sin(9 * many.x * many.z) + np.sin(count) ** 3).round(6)
    fit = gam("y ~ s(x, z, k = 20)", many, method="REML")
    assert_allclose(fit.fitted[:40], STORED["many"], atol=1e-5)


@pytest.mark.parametrize(
    "formula",
    [
        'y ~ s(x, z, k=12) + s(month, bs="cc", k=5) + poly(w, 2) + ns(e, 2) + scale(t) + o',
        'y ~ ti(x) + s(x, g, bs="sz", k=4) + s(z, id, bs="fs", k=3) + s(w, h, bs="re")',
    ],
)
@pytest.mark.parametrize("gate", ["", "| raw(e)"])
def test_the_bases_survive_regimes_and_a_file(tmp_path, formula, gate):
    fit = gam(formula + gate, DATA, method="REML", regimes=2 if gate else "auto")
    fit.save(tmp_path / "model.mgam")
    loaded = load(tmp_path / "model.mgam")
    assert_allclose(loaded.predict(DATA[:3]), fit.fitted[:3])
    pd.testing.assert_frame_equal(loaded.effects(), fit.effects())


def test_a_blend_of_penalties_has_no_variance_component():
    fit = gam('y ~ s(x) + s(x, g, bs="sz", k=5)', DATA, method="REML")
    assert fit.variance_components()["sd"].isna().tolist() == [False, True, False]
