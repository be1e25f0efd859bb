"""Error rates of the tests and coverage of the intervals. An argument sets the number of runs."""

import sys

import numpy as np
import pandas as pd
from common import SETS, formula, show, split
from planted import FORMULA, curve, planted, repeat

from mgamstat import mgam


def rejected(table: pd.DataFrame, term: str) -> float:
    """The share of a term's tests, among those made, that reject at 5%."""
    return (table["p_value"][table["term"] == term].dropna() < 0.05).mean()


def plain(seed: int) -> dict:
    data, terms = planted(2000, 1, 0, seed), FORMULA.split("|")[0]
    fits = {method: mgam(terms, data, method=method) for method in ("GCV", "REML")}
    return {
        f"null term, {method}": rejected(fit.summary().smooths, "s(idle)")
        for method, fit in fits.items()
    }


def no_regimes(seed: int) -> dict:
    summary = mgam(FORMULA, planted(2000, 1, 0, seed), regimes=4, seed=seed).summary()
    return {
        "null term": rejected(summary.smooths, "s(idle)"),
        "null difference, real term": rejected(summary.differences, "s(x)"),
        "null difference, null term": rejected(summary.differences, "s(idle)"),
        "mixture beats plain GAM": summary.mixture_p_value < 0.05,
    }


def two_regimes(seed: int) -> dict:
    data = planted(2000, 2, 1, seed)
    fit = mgam(FORMULA, data, regimes=2, seed=seed)
    summary, weights = fit.summary(), fit.regime_weights()
    result = {
        "planted difference found": np.nan_to_num(rejected(summary.differences, "s(x)")),
        "null term": rejected(summary.smooths, "s(idle)"),
        "null difference, real term": rejected(summary.differences, "s(z)"),
    }
    for ci in ("bayes", "bootstrap"):
        for term in ("x", "z"):
            covered = []
            for regime, band in fit.effects(term, ci=ci).groupby("regime"):
                source = round(np.average(data.truth, weights=weights[regime]))
                x, rows = band["x"], data[term]
                truth, at_rows = (
                    curve(v, source, 1) if term == "x" else 2 * v**2 for v in (x, rows)
                )
                centred = truth - np.average(at_rows, weights=weights[regime])
                covered.append(centred.between(band["lower"], band["upper"]).mean())
            result[f"{ci} band covers, {'differing' if term == 'x' else 'shared'} curve"] = np.mean(
                covered
            )
    return result


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 300
    for run in (plain, no_regimes, two_regimes):
        runs = repeat(run, count).astype(float)
        table = pd.DataFrame({"rate": runs.mean(), "se": runs.sem()}).reset_index(names="measure")
        show(f"{run.__name__}: {count} runs of 2,000 rows", table)
    table = []
    for name, family in [("california", "gaussian"), ("bike", "negative_binomial")]:
        train, test = split(name)
        band = mgam(formula(name), train, family=family).predict(test, interval="prediction")
        table.append(
            {
                "set": name,
                "covered": test[SETS[name][0]].between(band["lower"], band["upper"]).mean(),
            }
        )
    show("95% prediction intervals on test rows", table)


if __name__ == "__main__":
    main()
