"""Coverage of 95% bands under AR(1) noise of 0.7, with rho ignored, given and estimated."""

import numpy as np
import pandas as pd
from common import show
from scipy import signal

from mgamstat import mgam

RHO, RUNS, LEAST_COVERAGE = 0.7, 100, 0.9
WARM_UP = 50  # draws to discard, so that the first error has the variance of the rest


def coverage(rows: int, method: str, rho: float | str) -> float:
    time = np.linspace(0, 1, rows)
    truth, covered = 2 * np.sin(2 * np.pi * time), []
    for seed in range(RUNS):
        shocks = np.random.default_rng(seed).normal(0, np.sqrt(1 - RHO**2), rows + WARM_UP)
        data = {"t": time, "y": truth + signal.lfilter([1], [1, -RHO], shocks)[WARM_UP:]}
        fit = mgam("y ~ s(t)", pd.DataFrame(data), method=method, rho=rho)
        band = fit.predict(interval="confidence")
        covered.append(np.mean((band["lower"] < truth) & (truth < band["upper"])))
    return float(np.mean(covered))


def main() -> None:
    table = []
    for rows in (200, 1000):
        for method in ("GCV", "REML"):
            row = {f"rho={rho}": coverage(rows, method, rho) for rho in (0, RHO, "auto")}
            met = "met" if row["rho=auto"] >= LEAST_COVERAGE else "MISSED"
            table.append({"rows": rows, "method": method, **row, "target": met})
    show("Coverage under AR(1) noise", table)


if __name__ == "__main__":
    main()
