"""Random formulas against R's terms() and lm(), as r_algebra.R stored them."""

import json
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

from mgamstat import MgamError, MgamWarning, mgam

STORED = json.loads((Path(__file__).parent / "r_algebra.json").read_text())


def unordered(name):
    return frozenset(re.sub(r"[\[\]]", "", name).split(":"))


def agrees_or_refuses(model, data):
    """Whether it was fitted. Only an empty model may be refused."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MgamWarning)
        try:
            fit = mgam(model["formula"], data)
        except MgamError:
            assert not model["rank"]
            return False
    terms = fit.predict(data[:1], type="terms").columns.drop("(Intercept)")
    assert list(map(unordered, terms)) == list(map(unordered, model["terms"])), model["formula"]
    assert fit.edf == pytest.approx(model["rank"], abs=1e-5), model["formula"]
    assert fit.deviance == pytest.approx(model["deviance"]), model["formula"]
    ours = {unordered(name): value for name, value in fit.coef.items()}
    theirs = {unordered(name): value for name, value in model["coefficients"].items()}
    assert ours.keys() == theirs.keys(), model["formula"]
    if None not in theirs.values():
        assert ours == pytest.approx(theirs, rel=1e-4, abs=1e-6), model["formula"]
    return True


def test_random_formulas_mean_what_they_do_in_r():
    data = pd.DataFrame(STORED["data"])
    fitted = [agrees_or_refuses(model, data) for model in STORED["models"]]
    assert sum(fitted) > 0.9 * len(fitted)
