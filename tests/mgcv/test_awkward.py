"""Models of the crosscheck that once went wrong, or that cover a family or a method.

benchmarks/crosscheck/keep.py stores each with its rows and mgcv's answer.
"""

import gzip
import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mgamstat

KEPT = json.loads(gzip.decompress(Path(__file__).with_name("awkward.json.gz").read_bytes()))


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize("seed", KEPT)
def test_the_fit_is_mgcvs(seed):
    theirs = KEPT[seed]
    data = pd.DataFrame(theirs["data"])
    fit = getattr(mgamstat, theirs["function"])(theirs["formula"], data, **theirs["options"])
    assert fit.converged
    assert_allclose(fit.fitted[: len(theirs["fitted"])], theirs["fitted"], atol=5e-3 * data.y.std())
    assert fit.edf == pytest.approx(theirs["edf"], abs=0.05)
    assert fit.deviance == pytest.approx(theirs["deviance"], rel=2e-3)
