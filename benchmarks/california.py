"""The main job on California Housing: accuracy, time beside EBM and XGBoost, memory, stability."""

import numpy as np
from common import formula, measured, resident_mb, rmse, show, split, timed, verdict, warm_up

from mgamstat import mgam


def main() -> None:
    train, test = split("california")
    y = test["MedHouseVal"]
    warm_up()
    fit, _, _ = measured(mgam, formula("california"), train)
    megabytes = resident_mb("VmHWM")
    weights = fit.regime_weights(test)
    blend = sum(weights[regime] * fit.predict(test, regime=regime) for regime in weights)
    _, bootstrap = timed(fit.bootstrap, 1000)

    runs = [timed(mgam, formula("california"), train, seed=seed) for seed in range(10)]
    errors = np.array([rmse(other.predict(test), y) for other, _ in runs])
    seconds = np.median([seconds for _, seconds in runs])
    eight = np.median(
        [timed(mgam, formula("california"), train, regimes=8, seed=s)[1] for s in range(3)]
    )

    from peers import run_peer  # imported late, to keep the peers out of the memory figure

    ebm = run_peer("EBM", "california", train, test)
    xgboost = np.median([run_peer("XGBoost", "california", train, test) for _ in range(3)], axis=0)
    times = [
        ("defaults", np.median(errors), seconds),
        ("regimes=8", np.nan, eight),
        ("EBM", *ebm),
        ("XGBoost", *xgboost),
    ]
    show("California", [dict(zip(["model", "RMSE", "seconds"], row, strict=True)) for row in times])
    checks = {
        "RMSE of seed 0": (errors[0], 0.475),
        "worst RMSE of 10 seeds / median": (errors.max() / np.median(errors), 1.04),
        "time / EBM's": (seconds / ebm[1], 1 / 3),
        "time of regimes=8 / XGBoost's": (eight / xgboost[1], 2),
        "1,000 bootstrap replicates / fit time": (bootstrap / seconds, 1),
        "peak MB of the whole process": (megabytes, 1000),
        "largest gap from sum of weight * local": (np.abs(blend - fit.predict(test)).max(), 1e-10),
    }
    show(
        "Targets",
        [{"measure": k, "value": v, "target": verdict(v, most)} for k, (v, most) in checks.items()],
    )


if __name__ == "__main__":
    main()
