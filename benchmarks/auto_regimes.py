"""What regimes="auto" chooses when the truth is known, over 10 seeds."""

from functools import partial

from common import rmse, show
from planted import FORMULA, planted, repeat
from sklearn.metrics import adjusted_rand_score

from mgamstat import mgam

# Rows, regimes, and how far their curves are apart in noise standard deviations.
CASES = [(200, 1, 0), (2000, 1, 0), (200, 2, 1), (500, 2, 1), (3000, 2, 4), (3000, 3, 4)]


def run(rows: int, regimes: int, gap: float, seed: int) -> dict:
    train, test = planted(rows, regimes, gap, seed), planted(3000, regimes, gap, seed + 1000)
    fit, plain = mgam(FORMULA, train, seed=seed), mgam(FORMULA.split("|")[0], train)
    return {
        "right count": fit.n_regimes == regimes,
        "ARI >= 0.9": adjusted_rand_score(test.truth, fit.regime_weights(test).idxmax(axis=1))
        >= 0.9,
        "ratio": rmse(fit.predict(test), test.y) / rmse(plain.predict(test), test.y),
    }


def main() -> None:
    table = []
    for case in CASES:
        runs = repeat(partial(run, *case), 10)
        ratio = {"median RMSE / plain GAM's": runs.pop("ratio").median()}
        table.append(
            {**dict(zip(["rows", "regimes", "gap"], case, strict=True)), **runs.sum(), **ratio}
        )
    show("Seeds out of 10", table)


if __name__ == "__main__":
    main()
