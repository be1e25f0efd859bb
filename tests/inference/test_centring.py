"""Effects, plots, terms and predictions tell one story."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from simulate import mixed

from mgamstat import MgamError, load, mgam
from mgamstat.display.plots.canvas import release

TERMS = ["s(x)", "s(x, by=g)", "z", "cc(hour)", "f(w)", "re(site)", "s(z, by=u)", "te(u, z, k=3)"]


def uneven(n=300):
    """Levels of g lie at different x, so centring a level on its own rows would move it."""
    data, rng = mixed(n), np.random.default_rng(1)
    data["g"] = np.where(data.x + rng.normal(0, 0.2, n) > 0.5, "a", "b")
    return data.assign(site=rng.poisson(3, n), u=rng.uniform(1, 2, n))


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from(TERMS), min_size=1, max_size=3, unique=True),
    st.sampled_from(["gaussian", "poisson"]),
    st.sampled_from([None, "w"]),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore::mgamstat.MgamWarning")
def test_effects_are_the_terms_and_terms_add_up_to_the_link(terms, family, weights, gated):
    data, options = uneven(), {"regimes": 2, "tune": False} if gated else {}
    formula = "count ~ " + " + ".join(terms) + " | raw(u)" * gated
    fit = mgam(formula, data, family=family, weights=weights, **options)
    importance, effects = fit.summary().terms.set_index(["regime", "term"]), fit.effects()
    for regime, share in fit.regime_weights().items():
        parts = fit.predict(type="terms", regime=regime)
        assert_allclose(parts.sum(axis=1), fit.predict(type="link", regime=regime), atol=1e-9)
        mass = share * (data.w if weights else 1)
        for label, table in effects[effects.regime == regime].groupby("term"):
            spread = np.sqrt(np.cov(parts[label], aweights=mass, ddof=0))
            assert importance.importance[regime, label] == pytest.approx(spread, abs=1e-9)
            names = (
                label.partition("(")[2].partition(")")[0].split(", ") if "(" in label else [label]
            )
            at = {
                n: table[c].tolist()
                for n, c in zip(names, ("x", "x2"), strict=False)
                if "=" not in n
            }
            by = {"g": label[-2]} if ":g[" in label else {"u": 1.0} if ":u" in label else {}
            new = data.iloc[[0] * len(table)].assign(**at, **by)
            assert_allclose(table.estimate, fit.predict(new, "terms", regime)[label], atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "term", "held"),
    [
        ("count ~ s(x, by=g) + z", "s(x):g[b]", {"g": "b"}),
        ("count ~ s(x) + s(x, by=g) + z", "s(x):g[a]", {"g": "a"}),
        ("count ~ s(x, by=u) + z", "s(x):u", {}),
        ("count ~ g + x:g + s(x) + s(z)", "s(x)", {}),
        ("count ~ s(x) + te(x, z, k=3) + re(site)", "s(x)", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::mgamstat.MgamWarning")
def test_a_response_plot_is_the_prediction_at_the_average_link(formula, term, held):
    data = uneven()
    fit = mgam(formula, data, family="poisson")
    figure = fit.plot_effects(term, scale="response")
    x, drawn = (
        np.asarray(values, float)[30:57:13] for values in figure.axes[0].lines[0].get_data()
    )
    release(figure)
    links = [fit.predict(data.assign(x=value, **held), type="link").mean() for value in x]
    assert_allclose(drawn, np.exp(links), rtol=1e-8)


def test_importance_survives_saving_without_rows(tmp_path):
    fit = mgam("count ~ g + s(x)", uneven(), family="poisson")
    fit.save(tmp_path / "model", data=False)
    pd.testing.assert_frame_equal(load(tmp_path / "model").summary().terms, fit.summary().terms)


def test_a_variable_finds_every_term_that_uses_it():
    data = uneven()
    fit = mgam("y ~ s(log(u)) + I(u * z) + s(x, by=z) + cc(hour, by=g) + f(w > 1)", data)

    def found(name, **options):
        return list(fit.effects(name, **options).term.unique())

    assert set(found("u")) == {"s(log(u))", "I(u * z)"}
    assert set(found("z")) == {"I(u * z)", "s(x):z"}
    assert found("log( u )") == found("u", at=[1.5]) == ["s(log(u))"]
    assert len(found("g")) == len(found("w")) == 1
    raw, logged = fit.effects("u", at=[1.5]), fit.effects("log(u)", at=[np.log(1.5)])
    assert raw.x.item() == 1.5 and raw.estimate.item() == pytest.approx(logged.estimate.item())
    slopes = [fit.effects(n, at=[v], derivative=True) for n, v in (("u", 2), ("log(u)", np.log(2)))]
    assert slopes[0].estimate.item() == pytest.approx(slopes[1].estimate.item() / 2, rel=1e-4)
    with pytest.raises(MgamError, match="no term"):
        fit.effects("count")
