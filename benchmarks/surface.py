"""A plain GAM with surface(): accuracy, time beside XGBoost, and a known truth beside mgcv."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import (
    SETS,
    formula,
    in_own_process,
    measured,
    resident_mb,
    rmse,
    show,
    split,
    timed,
    verdict,
    warm_up,
)

from mgamstat import mgam

TARGETS = {"california": 0.412, "demand": 0.065, "quakes": 55}
TRUTHS = {
    "two bumps": lambda u, v: (
        np.exp(-((u - 0.3) ** 2 + (v - 0.3) ** 2) / 0.05)
        + 0.7 * np.exp(-((u - 0.7) ** 2) / 0.03 - (v - 0.7) ** 2 / 0.1)
    ),
    "waves": lambda u, v: np.sin(7 * u) * np.cos(4 * v),
    "ridge": lambda u, v: np.tanh(5 * (u - v)) + u * v,
}
ROWS, NOISE, RUNS = 2_000, 0.4, 8


def plain_formula(name: str) -> str:
    return f"{formula(name, gate=None)} + surface({SETS[name][3]})"


def real(name: str) -> dict:
    train, test = split(name)
    warm_up()
    fit = measured(mgam, plain_formula(name), train)[0]
    megabytes = resident_mb("VmHWM")
    seconds = np.median([timed(mgam, plain_formula(name), train)[1] for _ in range(3)])
    error = rmse(fit.predict(test), test[SETS[name][0]])
    return {
        "set": name,
        "RMSE": error,
        "target": verdict(error, TARGETS[name]),
        "seconds": seconds,
        "process MB": megabytes,
    }


def thin_plate(frames: list[pd.DataFrame]) -> np.ndarray:
    """mgcv's fitted values for each frame."""
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(frames, keys=range(len(frames)), names=["run"]).to_csv(path := Path(folder) / "d")
        script = f"""
            suppressMessages(library(mgcv))
            d <- read.csv("{path}")
            for (own in split(d, d$run)) cat(fitted(bam(y ~ s(u, v, k=150), data=own)), "")
        """
        printed = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout
    return np.array(printed.split(), float).reshape(len(frames), -1)


def simulated(name: str) -> dict:
    frames, errors, covered = [], [], []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.random((ROWS, 2)), columns=["u", "v"])
        data["truth"] = TRUTHS[name](data.u, data.v)
        frames.append(data := data.assign(y=data.truth + rng.normal(0, NOISE, ROWS)))
        band = mgam("y ~ surface(u, v)", data).predict(interval="confidence")
        errors.append(rmse(band["fit"], data.truth))
        covered.append(data.truth.between(band["lower"], band["upper"]).mean())
    theirs = [rmse(fit, data.truth) for fit, data in zip(thin_plate(frames), frames, strict=True)]
    ratio = np.mean(errors) / np.mean(theirs)
    return {
        "truth": name,
        "error / mgcv's": ratio,
        "target": verdict(ratio, 1.1),
        "95% bands cover": np.mean(covered),
    }


def edf_on_noise(seed: int) -> float:
    data = pd.DataFrame(np.random.default_rng(seed).normal(size=(ROWS, 3)), columns=list("uvy"))
    return mgam("y ~ surface(u, v)", data).edf - 1


def main() -> None:
    show("Test rows", table := [in_own_process(real, name) for name in TARGETS])
    from peers import run_peer

    runs = [run_peer("XGBoost", "california", *split("california")) for _ in range(3)]
    error, seconds = np.median(runs, axis=0)
    ratio = table[0]["seconds"] / seconds
    show(
        "XGBoost on california",
        [{"RMSE": error, "seconds": seconds, "ours / its": ratio, "target": verdict(ratio, 2)}],
    )
    show(f"{RUNS} runs of {ROWS:,} rows", [simulated(name) for name in TRUTHS])
    edf = [edf_on_noise(seed) for seed in range(100)]
    show(
        "The surface's edf on pure noise, 100 runs",
        [{"median": np.median(edf), "mean": np.mean(edf), "largest": max(edf)}],
    )


if __name__ == "__main__":
    main()
