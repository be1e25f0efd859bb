"""The paper's comparison, ablations and augmentation, beside its published test RMSE.

Name parts as arguments (comparison, ablations, augmentation) to run only those.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from common import SETS, family, formula, rmse, show, split, timed, warm_up

from mgamstat import Fit, mgam

# The paper's K, delta, lambda, d, L, knots and fitting weights.
SETTINGS = {
    "california": (4000, 0.3, 0.32, 2, 8, 30, "hard"),
    "airfoil": (2000, 0.1, 0.06, 3, 12, 10, "hard"),
    "bike": (2000, 0.05, 0.04, 3, 8, 10, "soft"),
    "kin40k": (4000, 0.1, 0.02, 8, 46, 10, "soft"),
    "elevators": (1000, 0.1, 0.08, 3, 12, 10, "soft"),
    "protein": (12000, 0.2, 0.06, 8, 22, 10, "hard"),
}
# The authors ran 300 to 500 rounds, which takes ten minutes or far more on the largest sets. These
# keep the whole script to about half an hour.
ROUNDS = dict.fromkeys(SETTINGS, 100) | {"kin40k": 40, "protein": 5}
TABLE_ROUNDS = 20
AIRFOIL_SPLITS = 10  # the paper has 100
PUBLISHED = {
    "Algorithm 1": [0.489, 2.22, 52.5, 0.339, 0.089, 0.498],
    "RFF": [0.439, 1.08, 92.3, 0.071, 0.088, 0.390],
    "plain GAM": [0.567, 4.51, 88.8, 0.961, 0.231, 0.641],
    "LASSO": [0.723, 4.82, 140.3, 0.971, 0.126, 0.655],
    "random forest": [0.502, 1.60, 72.6, 0.494, 0.125, 0.434],
    "MLP": [0.517, 3.80, 47.4, 0.071, 0.093, 0.427],
    "XGBoost": [0.437, 1.43, 37.7, 0.358, 0.095, 0.419],
    "EBM": [0.489, 2.21, 57.7, 0.810, 0.096, 0.509],
    "MARS": [0.640, 4.98, 122.5, 0.953, 0.107, 0.630],
    "MLM-cell": [0.570, np.nan, 60.9, np.nan, np.nan, np.nan],
    "MLM-EPIC": [0.584, np.nan, 66.7, np.nan, np.nan, np.nan],
}


def algorithm_1(
    name: str,
    train: pd.DataFrame,
    rounds: int,
    gate: str = "rff({})",
    linear: bool = False,
    **options: Any,
) -> Fit:
    features, step, ridge, dim, regimes, knots, assign = SETTINGS[name]
    if gate.startswith("rff"):
        gate = f"{gate[:-1]}, features={features}, step={step}, ridge={ridge}, iterations={rounds})"
    if not gate.startswith("raw"):
        gate = f"{gate[:-1]}, dim={dim})"
    text = formula(name, gate, "l({})" if linear else f"s({{}}, k={knots + 2})")
    exact = {"regimes": regimes, "assign": assign, "tune": False, "pool": False, "holdout": 0.1}
    return mgam(text, train, family=family(name), **(exact | options))


def comparison() -> None:
    from peers import PEERS, run_peer

    for column, name in enumerate(SETS):
        train, test = split(name)
        rounds = ROUNDS[name]
        fits = {
            "Algorithm 1": timed(algorithm_1, name, train, rounds),
            "defaults": timed(mgam, formula(name), train, family=family(name)),
            "plain GAM": timed(mgam, formula(name, None), train, family=family(name)),
        }
        rows: dict[str, dict[str, float]] = {}
        for model, (fit, seconds) in fits.items():
            rows[model] = {**fit.score(test).loc["rmse"], "seconds": seconds}
        spectral = fits["Algorithm 1"][0].spectral
        rows["RFF"] = {"estimate": rmse(spectral.predict(test), test[SETS[name][0]])}
        for peer in PEERS:
            rows[peer] = dict(
                zip(["estimate", "seconds"], run_peer(peer, name, train, test), strict=True)
            )
        for model, figures in PUBLISHED.items():
            rows.setdefault(model, {})["published"] = figures[column]
        title = (
            f"{name}: test RMSE ({len(spectral.errors) - 1} of at most {rounds} resampling rounds)"
        )
        show(title, [{"model": model, **row} for model, row in rows.items()])


def scored(name: str, **options: Any) -> str:
    """With a bootstrap interval, or for airfoil 1.96 standard errors over random splits."""
    train, test = split(name)
    if name != "airfoil":
        score = algorithm_1(name, train, TABLE_ROUNDS, **options).score(test).loc["rmse"]
        return "{estimate:.3f} ({lower:.3f} to {upper:.3f})".format(**score)
    errors = []
    for seed in range(AIRFOIL_SPLITS):
        rows = pd.concat([train, test]).sample(frac=1, random_state=seed)
        fit = algorithm_1(name, rows[len(test) :], TABLE_ROUNDS, **options)
        errors.append(rmse(fit.predict(rows[: len(test)]), rows["spl"][: len(test)]))
    return f"{np.mean(errors):.2f} +- {1.96 * pd.Series(errors).sem():.2f}"


def ablations() -> None:
    variants = [
        ("raw gate", {"gate": "raw(.)"}, 0.538, 3.35),
        ("PCA gate", {"gate": "pca(.)"}, 0.556, 3.01),
        ("local linear models", {"linear": True}, 0.627, 2.51),
        ("complete RFF gate", {"gate": "rff(.)"}, 0.501, 2.22),
        ("spatial RFF gate", {}, 0.489, None),
    ]
    table = []
    for variant, options, *published in variants:
        row = {"variant": variant}
        for name, figure in zip(["california", "airfoil"], published, strict=True):
            row |= {name: scored(name, **options), f"{name}, published": figure} if figure else {}
        table.append(row)
    show(f"Ablations of Algorithm 1 ({TABLE_ROUNDS} rounds)", table)


def augmentation() -> None:
    table = [
        {
            "set": name,
            "real rows": scored(name),
            "augment": ratio,
            "augmented": scored(name, augment=ratio),
            "published": text,
        }
        for name, ratio, text in [("airfoil", 5, "2.22 to 2.02"), ("kin40k", 1, "0.339 to 0.324")]
    ]
    show(f"Augmentation of Algorithm 1 ({TABLE_ROUNDS} rounds)", table)


if __name__ == "__main__":
    warm_up()
    parts = {part.__name__: part for part in (comparison, ablations, augmentation)}
    for part in sys.argv[1:] or parts:
        parts[part]()
