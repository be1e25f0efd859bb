import numpy as np
import pytest

from mgamstat import mgam


@pytest.mark.parametrize("ci", ["bayes", "bootstrap"])
@pytest.mark.parametrize(("shape", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_a_monotone_curves_band_is_monotone(data, shape, sign, ci):
    data["y"] = sign * (np.maximum(data.x, 0.6) * 3 + data.z / 4)
    fit = mgam(f"y ~ s(x, shape='{shape}')", data)
    curve, slope = (fit.effects(ci=ci, derivative=flag) for flag in (False, True))
    assert (sign * curve[["lower", "upper"]].diff()[1:] >= 0).all(axis=None)
    assert (sign * slope[["lower", "upper"]] >= 0).all(axis=None)
    assert curve.eval("lower < estimate < upper").all()
