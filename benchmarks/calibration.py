"""Error rates and power of a mixture's tests, and coverage of the intervals.

    python calibration.py [runs] [setting ...]

In every setting the effect of x differs between two regimes, unless the name says `noise`. That of
z is the same in both, and `idle` has none. Both are correlated with x. The settings in FURTHER
run only when named. Where no effect is planted, the rates of finding it are false ones.
"""

import sys
import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from common import SETS, formula, show, split
from planted import repeat
from scipy.special import expit

from mgamstat import Fit, MgamWarning, mgam

TERMS = "y ~ s(x) + s(z) + s(idle)"
LEVEL = 0.05
GROUPS = 40


@dataclass(frozen=True)
class Setting:
    """`gap` is the root mean square difference between the regimes' curves for x."""

    rows: int = 500
    gap: float = 1.0
    family: str = "gaussian"
    mean: float = 0.0
    rough: bool = False
    unequal: bool = False
    grouped: bool = False
    options: dict = field(default_factory=dict)


SETTINGS = {
    "gaussian": Setting(),
    "rough": Setting(rough=True),
    "unequal": Setting(unequal=True),
    "binary": Setting(rows=1500, gap=1.5, family="binomial", mean=0.01),
    "poisson": Setting(rows=1000, gap=1.5, family="poisson", mean=0.03),
    "grouped": Setting(grouped=True),
    "noise": Setting(gap=0, options={"regimes": 3}),
}
FURTHER = {
    "binary_noise": Setting(rows=1500, gap=0, family="binomial", mean=0.01),
    "rough_noise": Setting(gap=0, rough=True),
    "grouped_noise": Setting(gap=0, grouped=True),
    "surplus": Setting(options={"regimes": 4}),
    "no_surface": Setting(rough=True, options={"surface": False}),
    "small": Setting(rows=200),
    "many_events": Setting(rows=8000, gap=1.5, family="poisson", mean=0.03),
}


def effect(term: str, values: np.ndarray, regime: np.ndarray | int, gap: float) -> np.ndarray:
    """x has no effect in the first regime."""
    return gap * np.sqrt(2) * np.sin(2.5 * values) * regime if term == "x" else values**2


def simulate(setting: Setting, seed: int) -> pd.DataFrame:
    """The regimes are the two sides of a wavy line across the (a, b) square."""
    rng, n = np.random.default_rng(seed), setting.rows
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 3)), columns=["a", "b", "x"])
    for name in ("z", "idle"):
        data[name] = 0.5 * data.x + rng.uniform(-0.7, 0.7, n)
    data["truth"] = (data.a + np.sin(2 * data.b) / 4 > 0) * 1
    eta = sum(effect(term, data[term], data.truth, setting.gap) for term in ("x", "z"))
    if setting.rough:
        waves = rng.normal(size=(2, 40)) * np.geomspace(1, 12, 40)
        angles = data[["a", "b"]].to_numpy() @ waves + rng.uniform(0, 2 * np.pi, 40)
        eta += np.cos(angles).sum(axis=1) / np.sqrt(20)
    if setting.grouped:  # idle is then a property of whole groups
        data["g"] = rng.integers(GROUPS, size=n)
        data["idle"] = rng.uniform(-1, 1, GROUPS)[data.g]
        eta += rng.normal(size=GROUPS)[data.g]
    if setting.family == "gaussian":
        spread = np.exp(0.7 * data.b + 0.7 * data.idle) if setting.unequal else 1
        return data.assign(y=eta + spread * rng.normal(size=n))
    eta += np.log(setting.mean / np.exp(eta).mean())
    binary = setting.family == "binomial"
    return data.assign(y=rng.binomial(1, expit(eta)) if binary else rng.poisson(np.exp(eta)))


def rejected(p_values: pd.Series) -> float:
    """The share of the tests that were made that reject."""
    return (p_values.dropna() < LEVEL).mean()


def covered(fit: Fit, data: pd.DataFrame, term: str, gap: float, ci: str) -> float:
    """The share of the bands that holds the curve of each regime's true majority."""
    weights, shares = fit.regime_weights(), []
    for regime, band in fit.effects(f"s({term})", ci=ci).groupby("regime"):
        source = round(np.average(data.truth, weights=weights[regime]))
        centre = np.average(effect(term, data[term], source, gap), weights=weights[regime])
        truth = effect(term, band["x"], source, gap) - centre
        shares.append(truth.between(band["lower"], band["upper"]).mean())
    return np.mean(shares)


def run(setting: Setting, seed: int) -> dict:
    """Two regimes are forced unless the setting asks for more, so that every run is a mixture."""
    warnings.simplefilter("ignore", MgamWarning)
    data = simulate(setting, seed)
    terms = TERMS.replace("s(idle)", "idle + re(g)") if setting.grouped else TERMS
    options = {"regimes": 2, "family": setting.family, "seed": seed} | setting.options
    fit = mgam(f"{terms} | rff(a, b)", data, **options)
    if fit.n_regimes == 1:
        return {"mixtures": 0}
    summary, idle = fit.summary(), "idle" if setting.grouped else "s(idle)"
    within = summary.terms.set_index(["term", "regime"])["p_value"]
    between = summary.differences.set_index("term")["p_value"]
    first = data.truth @ fit.regime_weights() < fit.regime_weights().sum() / 2
    result = {
        "mixtures": 1,
        "null term": rejected(within[idle]),
        "null difference, real term": rejected(between[["s(z)"]]),
        "null difference, null term": rejected(between[[idle]]),
        "term null in one regime": rejected(within["s(x)"][first]) if setting.gap else np.nan,
        "terms withheld": within[idle].isna().mean(),
        "differences withheld": between[["s(z)", idle]].isna().mean(),
        "x differs": between["s(x)"] < LEVEL,
        "x found": (within["s(x)"] < LEVEL).any(),
        "mixture found": summary.mixture_p_value < LEVEL,
    }
    for ci in ("bayes", "bootstrap") if setting == Setting() else ("bayes",):
        for term in ("x", "z"):
            result[f"{ci} band of {term} covers"] = covered(fit, data, term, setting.gap, ci)
    return result


def plain(seed: int) -> dict:
    data = simulate(Setting(rows=2000, gap=0), seed)
    tables = {m: mgam(TERMS, data, method=m).summary().smooths for m in ("GCV", "REML")}
    return {
        f"null term, {method}": rejected(table["p_value"][table["term"] == "s(idle)"])
        for method, table in tables.items()
    }


def prediction_intervals() -> None:
    table = []
    for name, family in [("california", "gaussian"), ("bike", "negative_binomial")]:
        train, test = split(name)
        band = mgam(formula(name), train, family=family).predict(test, interval="prediction")
        inside = test[SETS[name][0]].between(band["lower"], band["upper"])
        table.append({"set": name, "covered": inside.mean()})
    show("95% prediction intervals on test rows", table)


def main() -> None:
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 300)
    names = [word for word in sys.argv[1:] if not word.isdigit()]
    for name in names or [*SETTINGS, "plain", "prediction"]:
        if name == "prediction":
            prediction_intervals()
            continue
        once = plain if name == "plain" else partial(run, (SETTINGS | FURTHER)[name])
        runs = repeat(once, count).astype(float)
        table = pd.DataFrame({"rate": runs.mean(), "se": runs.sem()}).reset_index(names="measure")
        show(f"{name}: {count} runs", table.dropna())


if __name__ == "__main__":
    main()
