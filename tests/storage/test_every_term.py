"""The checks on loading accept every kind of term and option that a fit can hold."""

import numpy as np
import pytest
from simulate import mixed

from mgamstat import gam, load, mgam

DATA = mixed(600).assign(
    id=np.arange(600) % 300, rank=lambda d: d.w.astype("category").cat.as_ordered()
)
MODELS = [
    (gam, "y ~ s(x, z, k=8) + s(hour, bs='cc', k=5) + rank + poly(count, 2) + scale(id)", {}),
    (gam, "y ~ s(x, g, bs='fs', k=4) + s(g, z, bs='re') + s(hour, g, bs='sz', k=4)", {}),
    (gam, "y ~ s(x, bs='cr', k=4) + ti(x, z, k=3) + ns(hour, 3) + bs(count, 4)", {"method": "ML"}),
    (gam, "cbind(count, w) ~ x", {"family": "binomial", "subset": "g != 'a'", "offset": "z"}),
    (mgam, "y ~ s(x, k=5) + re(id) + re(g:rank)", {}),
    (mgam, "y ~ z + surface(x, cc(hour), f(g))", {}),
    (mgam, "y ~ s(x, k=5)", {"rho": 0.3, "ar_start": "hour == 0"}),
    (mgam, "count ~ s(x, k=5)", {"family": "tw()"}),
]


@pytest.mark.parametrize(("function", "formula", "options"), MODELS)
def test_a_saved_model_predicts_as_it_did(function, formula, options, tmp_path):
    fit = function(formula, DATA, **options)
    fit.save(tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert loaded.fitted.equals(fit.fitted)
    new = DATA.loc[fit.fitted.index]
    assert loaded.predict(new, se_fit=True).equals(fit.predict(new, se_fit=True))
