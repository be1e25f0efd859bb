import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulate import planted
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from mgamstat import MgamError, MGAMRegressor, mgam

EXCEPTIONS = {
    "check_sample_weight_equivalence_on_dense_data": (
        "Weights are precisions, as in mgcv: GCV counts a row of weight 2 once, not twice."
    ),
}


@pytest.mark.filterwarnings("ignore::mgamstat.MgamWarning")
@parametrize_with_checks([MGAMRegressor()], expected_failed_checks=lambda _: EXCEPTIONS)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("formula", ["y ~ s(x) + g", "~ s(x) + g", "s(x) + g", "price ~ s(x) + g"])
def test_the_estimator_equals_mgam(data, formula):
    model = clone(MGAMRegressor(formula)).fit(data[["x", "g"]], data.y, sample_weight=data.w)
    assert_allclose(model.predict(data[["x", "g"]]), mgam("y ~ s(x) + g", data, weights="w").fitted)


def test_a_plain_array_gets_a_default_formula_in_a_pipeline(data):
    pipeline = make_pipeline(StandardScaler(), MGAMRegressor(regimes=1))
    x = np.column_stack([data.x, data.z, np.ones(400)])
    assert cross_val_score(pipeline, x, data.y, cv=3).min() > 0.5
    assert pipeline.fit(x, data.y)[-1].fit_.formula == "y ~ s(x0) + s(x1) | rff(.)"


def test_a_parallel_grid_search_finds_the_regimes():
    data = planted(800, 2)
    search = GridSearchCV(MGAMRegressor("s(x) | rff(a, b)"), {"regimes": [1, 2]}, cv=2, n_jobs=2)
    assert search.fit(data[["x", "a", "b"]], data.y).best_params_ == {"regimes": 2}


def test_a_transformed_response_is_refused(data):
    with pytest.raises(MgamError, match="TransformedTargetRegressor"):
        MGAMRegressor("log(w) ~ s(x)").fit(data[["x"]], data.w)
