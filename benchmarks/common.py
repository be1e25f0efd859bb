"""What the benchmarks share: nine data sets, a simulated one, timing and reporting."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mgamstat

DATA = Path(os.environ.get("MGAMSTAT_DATA", Path(__file__).parents[2] / "shared" / "data"))
CALIFORNIA = "MedInc HouseAge AveRooms AveBedrms Population AveOccup Latitude Longitude"
CHURN = (
    "number_vmail_messages total_day_minutes total_eve_minutes total_night_minutes "
    "total_intl_minutes total_intl_calls number_customer_service_calls"
)


def _numbered(count: int) -> tuple[str, str, str, str]:
    return "y", " ".join(f"x{i + 1}" for i in range(count)), "", "."


# Response, smooths, other terms and gate inputs.
SETS = {
    "california": ("MedHouseVal", CALIFORNIA, "", "Longitude, Latitude"),
    "airfoil": ("spl", "log(frequency) angle chord velocity thickness", "", "."),
    "bike": (
        "cnt",
        "temp atemp hum windspeed",
        " + cc(hr, period=24) + cc(weekday, period=7) + cc(mnth, period=12)"
        " + f(yr) + f(holiday) + f(workingday) + f(season) + f(weathersit)",
        "hr, weekday, mnth",
    ),
    "kin40k": _numbered(8),
    "elevators": _numbered(18),
    "protein": _numbered(9),
    "quakes": ("depth", "lat long mag", "", "long, lat"),
    "demand": (
        "Demand",
        "Temperature",
        " + cc(half_hour, period=48) + f(WorkDay)",
        "day, half_hour",
    ),
    "churn": ("left", CHURN, " + f(international_plan)", CHURN.replace(" ", ", ")),
}
PAPER_SETS = tuple(SETS)[:6]
SMOOTHS = " + ".join(f"s(x{i}, k=20)" for i in range(8))

warnings.simplefilter("ignore", mgamstat.MgamWarning)


def formula(name: str, gate: str | None = "rff({})", term: str = "s({})") -> str:
    response, smooths, others, inputs = SETS[name]
    left = " + ".join(term.format(column) for column in smooths.split()) + others
    return f"{response} ~ {left}" + (f" | {gate.format(inputs)}" if gate else "")


def family(name: str) -> str:
    return {"bike": "poisson", "churn": "binomial"}.get(name, "gaussian")


def split(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    path = DATA / f"{name}.csv.gz"
    if not path.exists():
        sys.exit(f"{path} is missing. Set MGAMSTAT_DATA to its folder: see docs/benchmarks.md.")
    data = pd.read_csv(path).drop(columns="dteday", errors="ignore")
    is_train = data.pop("split") == "train"
    return data[is_train], data[~is_train]


def rmse(predicted: Any, observed: Any) -> float:
    return float(np.sqrt(np.mean((np.asarray(predicted) - np.asarray(observed)) ** 2)))


def top_regimes(fit: mgamstat.Fit, rows: pd.DataFrame) -> np.ndarray:
    return fit.regime_weights(rows).to_numpy().argmax(axis=1)


def mean_agreement(fits: list[mgamstat.Fit], rows: pd.DataFrame) -> float:
    """The adjusted Rand index of the rows' top regimes, over all pairs of fits."""
    from sklearn.metrics import adjusted_rand_score

    pairs = combinations([top_regimes(fit, rows) for fit in fits], 2)
    return float(np.mean([adjusted_rand_score(*pair) for pair in pairs]))


def simulated(rows: int, seed: int = 0, regimes: bool = False) -> pd.DataFrame:
    """Eight smooth effects, with a Gaussian response y and a Poisson response n."""
    rng = np.random.default_rng(seed)
    data = {f"x{i}": rng.random(rows) for i in range(8)}
    signal = np.zeros(rows)
    for i in range(8):
        signal += np.sin((2 + i) * data[f"x{i}"]) / 3
    if regimes:
        signal += np.sin(6 * data["x0"]) * np.cos(5 * data["x1"]) * (2 * data["x2"] - data["x3"])
    data |= {"y": signal + rng.normal(size=rows), "n": rng.poisson(np.exp(signal)).astype(float)}
    return pd.DataFrame(data, copy=False)


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def warm_up() -> None:
    """Load the libraries, whose import no peer's time includes either."""
    mgamstat.mgam("n ~ s(x0) | rff(x1, features=8)", simulated(200), family="poisson", regimes=2)


def resident_mb(field: str) -> float:
    """VmRSS or VmHWM of this process, on Linux."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def measured(
    function: Callable[..., Any], *arguments: Any, **options: Any
) -> tuple[Any, float, float]:
    """The result, the seconds, and the peak megabytes beyond what the process held before."""
    Path("/proc/self/clear_refs").write_text("5")  # restarts the peak
    before = resident_mb("VmRSS")
    result, seconds = timed(function, *arguments, **options)
    return result, seconds, resident_mb("VmHWM") - before


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """So that one measurement's freed memory cannot hide the next one's."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def bam_seconds(data: pd.DataFrame, response: str, family: str) -> float:
    """mgcv's bam(discrete=TRUE) on the same rows: the faster of one thread and two, once warm."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_numpy().ravel(order="F").tofile(path := Path(folder) / "data")
        script = f"""
            suppressMessages(library(mgcv))
            d <- as.data.frame(matrix(readBin("{path}", "double", {data.size}), {len(data)}))
            names(d) <- c({", ".join(f'"{name}"' for name in data)})
            f <- {response} ~ {SMOOTHS.replace(")", ', bs="ps")')}
            run <- function(d, threads)
              system.time(bam(f, {family}, d, discrete=TRUE, nthreads=threads))[["elapsed"]]
            warm <- run(d[1:5000, ], 1)
            cat(min(run(d, 1), run(d, 2)))
        """
        return float(
            subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout
        )


def show(title: str, rows: Any) -> None:
    print(
        f"\n{title}\n{pd.DataFrame(rows).to_string(index=False, float_format='{:.4g}'.format)}",
        flush=True,
    )


def verdict(value: float, most: float) -> str:
    return f"{'met' if value <= most else 'MISSED'} ({most:.4g})"


def verdict_at_least(value: float, least: float) -> str:
    return f"{'met' if value >= least else 'MISSED'} ({least:.4g})"
