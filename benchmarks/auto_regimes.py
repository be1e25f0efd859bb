"""What regimes="auto" chooses when the truth is known, over 10 seeds."""

from functools import partial

from common import rmse, show, top_regimes, verdict_at_least
from planted import FORMULA, planted, repeat, rough_level
from sklearn.metrics import adjusted_rand_score

from mgamstat import mgam

# The level, rows, regimes, how far their curves are apart in noise standard deviations, and the
# fewest runs that must find the right count.
CASES = [
    ("flat", 200, 1, 0, 9),
    ("flat", 2000, 1, 0, 9),
    ("rough", 500, 1, 0, 9),
    ("rough", 3000, 1, 0, 9),
    ("flat", 200, 2, 1, 6),
    ("flat", 500, 2, 1, 9),
    ("flat", 3000, 2, 4, 9),
    ("flat", 3000, 3, 4, 9),
]


def run(level: str, rows: int, regimes: int, gap: float, seed: int) -> dict:
    train, test = (
        rough_level(size, own) if level == "rough" else planted(size, regimes, gap, own)
        for size, own in [(rows, seed), (3000, seed + 1000)]
    )
    fit, plain = mgam(FORMULA, train, seed=seed), mgam(FORMULA, train, regimes=1)
    return {
        "right count": fit.n_regimes == regimes,
        "ARI with the truth": adjusted_rand_score(test.truth, top_regimes(fit, test)),
        "RMSE / one regime's": rmse(fit.predict(test), test.y) / rmse(plain.predict(test), test.y),
    }


def main() -> None:
    table = []
    for *case, least in CASES:
        runs = repeat(partial(run, *case), 10)
        right = runs.pop("right count").sum()
        row = dict(zip(["level", "rows", "regimes", "gap"], case, strict=True))
        row |= {"right count": right, "target": verdict_at_least(right, least)}
        table.append(row | dict(runs.median()))
    show("Runs out of 10, and their medians", table)


if __name__ == "__main__":
    main()
