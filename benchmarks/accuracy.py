"""Test RMSE on the six sets against the targets, as the median of seeds 0 to 2.

Name sets as arguments to run only those.
"""

import sys

import numpy as np
from common import SETS, family, formula, rmse, show, split, timed, verdict, warm_up

from mgamstat import mgam

# With the defaults, and with regimes=[16, 32, 48].
TARGETS = {
    "california": (0.455, 0.440),
    "airfoil": (1.80, None),
    "bike": (44.0, 43.0),
    "kin40k": (0.28, 0.22),
    "elevators": (0.090, None),
    "protein": (0.470, 0.445),
}


def run(name: str, **options: object) -> tuple[float, float, float, int]:
    """The RMSE, the top regime's RMSE as a ratio to it, the seconds and the regimes."""
    train, test = split(name)
    fit, seconds = timed(mgam, formula(name), train, family=family(name), **options)
    y, weights = test[SETS[name][0]], fit.regime_weights(test)
    local = np.column_stack([fit.predict(test, regime=regime) for regime in weights])
    top = local[np.arange(len(test)), weights.to_numpy().argmax(axis=1)]
    error = rmse(fit.predict(test), y)
    return error, rmse(top, y) / error, seconds, fit.n_regimes


def main() -> None:
    warm_up()
    for column, regimes in enumerate(["auto", [16, 32, 48]]):
        table = []
        for name in sys.argv[1:] or SETS:
            if target := TARGETS[name][column]:
                runs = np.array([run(name, regimes=regimes, seed=seed) for seed in range(3)])
                error, top, seconds, count = np.median(runs, axis=0)
                row = {
                    "set": name,
                    "RMSE": error,
                    "target": verdict(error, target),
                    "worst": runs[:, 0].max(),
                }
                row |= {"top regime": top, "readable": verdict(top, 1.1)}
                table.append(row | {"seconds": seconds, "regimes": count})
        if table:
            show(f"regimes={regimes}", table)


if __name__ == "__main__":
    main()
