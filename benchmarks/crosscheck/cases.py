"""Seeded random models on awkward data, each spelt for mgamstat and for mgcv."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

# Our spelling, then R's. The kind of response is the name before any bracket.
FAMILIES = [
    *[("gaussian", "gaussian()")] * 4,
    ("gaussian(log)", "gaussian('log')"),
    *[("binomial", "binomial()")] * 4,
    ("binomial(probit)", "binomial('probit')"),
    ("binomial(cloglog)", "binomial('cloglog')"),
    ("quasibinomial", "quasibinomial()"),
    *[("poisson", "poisson()")] * 3,
    ("poisson(sqrt)", "poisson('sqrt')"),
    ("quasipoisson", "quasipoisson()"),
    *[("gamma", "Gamma('log')")] * 2,
    ("gamma(inverse)", "Gamma()"),
    ("inverse_gaussian", "inverse.gaussian('log')"),
    *[("nb", "nb()")] * 2,
    ("nb(2)", "negbin(2)"),
    ("tweedie(1.5)", "Tweedie(1.5, 'log')"),
]
FIRST_TERMS = [
    *[("s(x, k=10, knots='uniform')", "s(x, k=10, bs='ps')")] * 3,
    ("s(x, k=20, knots='uniform')", "s(x, k=20, bs='ps')"),
    ("s(x, k=8, degree=2, order=1, knots='uniform')", "s(x, k=8, m=c(1, 1), bs='ps')"),
    ("g + s(x, k=6, by=g, knots='uniform')", "g + s(x, k=6, by=g, bs='ps')"),
    ("te(x, v, k=4, knots='uniform')", "te(x, v, k=4, bs='ps', np=FALSE)"),
]
OTHER_TERMS = [
    ("s(z, k=8, knots='uniform')", "s(z, k=8, bs='ps')"),
    ("cc(hour, k=6, period=24)", "s(hour, k=6, bs='cp')"),
    ("re(site)", "s(site, bs='re')"),
    ("u", "u"),
    ("h", "h"),
]
# From this seed on, models are pasted from mgcv: both programs get the same text.
FIRST_PASTED = 500
PASTED_FAMILIES = [
    *["gaussian()"] * 4,
    *["binomial()", "poisson()", "tw()", "betar()", "scat()"] * 2,
    "binomial(link='cauchit')",
    "Gamma(link=log)",
    "nb()",
    "nb(theta=2)",
    "betar(link='probit')",
    "Tweedie(1.5, power(0))",
]
PASTED_FIRST_TERMS = [
    "s(x)",
    "s(x, bs='cr')",
    "s(x, bs='ts')",
    "s(x, bs='cs', k=6)",
    "s(x, bs='ps', m=c(2, 1))",
    "s(x, m=1, k=8)",
    "s(x, v, k=20)",
    "te(x, v)",
    "s(x) + s(v) + ti(x, v, k=4)",
    "g + s(x, by=g, k=5)",
    "s(x) + s(x, g, bs='sz', k=5)",
    "s(x, g, bs='fs', k=5, m=1)",  # with m=2, mgcv's own fit depends on rounding
]
PASTED_OTHER_TERMS = [
    "s(z, k=8)",
    "s(hour, k=6, bs='cc')",
    "s(site, bs='re')",
    "s(u, g, bs='re')",
    "poly(u, 2)",
    "h",
]
CURVES = [
    lambda t: np.sin(6 * t),
    lambda t: 6 * (t - 0.5) ** 2 - 0.5,
    lambda t: 2 * t - 1,
    lambda t: 2 * np.exp(-50 * (t - 0.3) ** 2) - 0.5,
    lambda t: 0 * t,
]


@dataclass(frozen=True)
class Case:
    """`options` are arguments of `function`, which is "mgam" or "gam"."""

    seed: int
    function: str
    formula: str
    r_formula: str
    r_family: str
    options: dict[str, Any]
    data: pd.DataFrame = field(repr=False)


def case(seed: int) -> Case:
    rng = np.random.default_rng([12, seed])
    n = round(np.exp(rng.uniform(np.log(30), np.log(5000))))
    if seed >= FIRST_PASTED:
        return pasted_case(seed, rng, n)
    family, r_family = pick(rng, FAMILIES)
    terms = [pick(rng, FIRST_TERMS if n > 80 else FIRST_TERMS[:3])]
    others = rng.permutation(len(OTHER_TERMS))[: rng.integers(4 if n > 80 else 2)]
    terms += [OTHER_TERMS[index] for index in others]
    options = {"family": family, "method": pick(rng, ["GCV", "REML"])}
    if rng.random() < 0.1:
        options["select"] = True
    if n > 300 and rng.random() < 0.3:
        options["sample"] = pick(rng, [100, 200])
    data = covariates(rng, n)
    exposed = family in ("poisson", "quasipoisson", "nb", "gamma") and rng.random() < 0.3
    if exposed:
        terms.append(("offset(log(exposure))",) * 2)
    ours, theirs = ("y ~ " + " + ".join(spelling) for spelling in zip(*terms, strict=True))
    if rng.random() < 0.3 or family == "quasibinomial":
        options["weights"] = "w"
        data["w"] = rng.integers(1, 12, n) if "binomial" in family else rng.uniform(0.3, 3, n)
    signal = true_signal(rng, data, ours) + exposed * np.log(data.exposure)
    data["y"] = response(rng, family, signal.to_numpy(), data.w.to_numpy())
    if "tweedie" in family and "weights" in options:
        options["method"] = "GCV"  # mgcv's Tweedie likelihood repeats rows, which only gam() copies
    return Case(seed, "mgam", ours, theirs, r_family, options, data)


def pasted_case(seed: int, rng: np.random.Generator, n: int) -> Case:
    family = pick(rng, PASTED_FAMILIES)
    others = rng.permutation(PASTED_OTHER_TERMS)[: rng.integers(3 if n > 100 else 2)]
    first = pick(rng, PASTED_FIRST_TERMS if n > 100 else PASTED_FIRST_TERMS[:6])
    formula = "y ~ " + " + ".join([first, *others])
    options = {"family": family, "method": pick(rng, ["GCV", "REML", "REML", "ML"])}
    if rng.random() < 0.2:
        options["gamma"] = 1.4
    if "hour" in formula:
        options["knots"] = {"hour": [0, 24]}
    # A thin plate's knots come from the sample, so a small one would give another basis.
    if n > 300 and rng.random() < 0.2 and "s(x, v" not in formula:
        options["sample"] = 200
    data = covariates(rng, n)
    if rng.random() < 0.2:
        options["weights"], data["w"] = "w", rng.integers(1, 4, n)
    signal = true_signal(rng, data, formula).to_numpy()
    data["y"] = response(rng, family.lower(), signal, data.w.to_numpy())
    return Case(seed, "gam", formula, formula, family, options, data)


def pick(rng: np.random.Generator, choices: list) -> Any:
    return choices[rng.integers(len(choices))]


def covariates(rng: np.random.Generator, n: int) -> pd.DataFrame:
    def awkward() -> np.ndarray:
        kind = pick(rng, ["even", "even", "skewed", "tied", "outlier"])
        values = rng.lognormal(0, 0.7, n) if kind == "skewed" else rng.uniform(size=n)
        if kind == "outlier":
            values[0] = 3
        return np.round(values * 24) / 24 if kind == "tied" else values

    tiny = rng.choice(["p", "q"], n)
    tiny[rng.choice(n, rng.integers(1, 6), replace=False)] = "r"
    sites = min(pick(rng, [5, 12, 40]), n // 5)
    return pd.DataFrame(
        {
            "x": awkward(),
            "z": awkward(),
            "v": rng.uniform(size=n),
            "u": rng.normal(size=n),
            "hour": rng.permutation(np.arange(n) % 24),
            "g": rng.choice(["a", "b", "c"], n, p=[0.5, 0.3, 0.2]),
            "h": tiny,
            "site": [f"s{index:02}" for index in rng.integers(sites, size=n)],
            "exposure": rng.lognormal(0, 0.7, n),
            "w": np.ones(n),
        }
    )


def true_signal(rng: np.random.Generator, data: pd.DataFrame, formula: str) -> pd.Series:
    """Each variable in the formula has some effect, or by chance none."""
    sites = data.site.astype("category").cat.codes
    effects = {
        "x": pick(rng, CURVES[:4])(data.x.rank(pct=True)),
        "z": pick(rng, CURVES)(data.z.rank(pct=True)) / 2,
        "v": (data.v - 0.5) * data.x.rank(pct=True),
        "hour": np.cos(data.hour * np.pi / 12) * pick(rng, [0, 0.5]),
        "site": rng.normal(0, pick(rng, [0, 0.3, 1]), 40)[sites],
        "u": 0.3 * data.u,
        "g": 0.4 * (data.g == "b"),
        "h": 1.5 * (data.h == "r"),
    }
    named = set("".join(c if c.isalpha() else " " for c in formula).split())
    return sum(effects[name] for name in effects if name in named) * pick(rng, [0.3, 1, 1, 1.5])


def response(
    rng: np.random.Generator, family: str, signal: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    n, kind = len(signal), family.split("(")[0].removeprefix("quasi")
    rare = np.log(max(15 / n, 0.004))
    if kind == "betar":
        mean, precision = special.expit(signal + pick(rng, [0, -1.5])), pick(rng, [4, 30, 300])
        return np.clip(rng.beta(mean * precision, (1 - mean) * precision), 1e-6, 1 - 1e-6)
    if kind in ("gaussian", "scat"):
        noise = pick(rng, [rng.normal(size=n), rng.standard_t(2.5, n), rng.lognormal(size=n)])
        mean = np.exp(1 + signal / 2) + 3 if "log" in family else signal
        y = mean + noise * pick(rng, [0.1, 0.5, 1]) / np.sqrt(weights)
        return np.maximum(y, 0.1) if "log" in family else y
    if kind == "binomial":
        chance = special.expit(signal + pick(rng, [0, -1.5, rare]))
        return rng.binomial(weights.astype(int), chance) / weights
    mean = np.exp(signal + pick(rng, [0, 2.5, rare]))
    if "sqrt" in family or "(inverse" in family:  # such links need means well clear of zero
        mean = 8 + 6 * np.tanh(signal / 2)
    if kind == "poisson":
        return rng.poisson(mean * (rng.gamma(2, 0.5, n) if "quasi" in family else 1))
    if kind == "nb":
        theta = pick(rng, [0.3, 2, 10])
        return rng.poisson(rng.gamma(theta, mean / theta))
    if kind == "gamma":
        shape = pick(rng, [0.3, 1, 8]) * weights
        return np.maximum(rng.gamma(shape, mean / shape), 1e-12)
    if kind == "inverse_gaussian":
        return rng.wald(np.exp(signal / 2), pick(rng, [1, 10]) * weights)
    return rng.gamma(rng.poisson(2 * np.sqrt(mean) * weights), np.sqrt(mean) / 2 / weights)
