"""Coverage of contrasts and new groups' intervals, tests of large terms, and se_fit's memory."""

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd
from common import SMOOTHS, in_own_process, measured, show, simulated, verdict

from mgamstat import mgam

RUNS = int(sys.argv[1]) if sys.argv[1:] else 400
FORMULA = "y ~ s(x, by=arm) + z + re(subject)"
DRAWS = {
    "gaussian": lambda rng, eta: rng.normal(eta, 0.5),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta)),
    "binomial": lambda rng, eta: rng.binomial(1, 1 / (1 + np.exp(-eta))),
}
MEANS = {"gaussian": lambda eta: eta, "poisson": np.exp, "binomial": lambda e: 1 / (1 + np.exp(-e))}


def truth(rows: pd.DataFrame) -> np.ndarray:
    return (np.sin(4 * rows.x) + rows.z / 2 + (rows.arm == "b") * (rows.x**2 - 0.2)).to_numpy()


def trial(rng: np.random.Generator, family: str, first: int = 0) -> pd.DataFrame:
    """Eighty subjects in two arms, each seen eight times."""
    subject = np.repeat(np.arange(80), 8)
    rows = pd.DataFrame({"x": rng.uniform(size=640), "z": rng.normal(size=640)})
    rows = rows.assign(subject=subject + first, arm=np.where(subject % 2, "a", "b"))
    return rows.assign(y=DRAWS[family](rng, truth(rows) + rng.normal(0, 0.5, 80)[subject]))


def coverages(family: str, seed: int) -> Iterator[tuple[str, float]]:
    rng = np.random.default_rng(seed)
    fit = mgam(FORMULA, trial(rng, family), family=family, method="REML")
    a = pd.DataFrame({"x": np.linspace(0.05, 0.95, 19), "z": 0.0, "arm": "a"})
    for name, b, options in (
        ("arms", a.assign(arm="b"), {"type": "link"}),
        ("arms, simultaneous", a.assign(arm="b"), {"type": "link", "simultaneous": True}),
        ("arms, response", a.assign(arm="b"), {}),
        ("scenarios", a.assign(x=0.5, z=1.0), {"type": "link"}),
    ):
        table = fit.contrast(b, a, exclude="re(subject)", **options)
        scale = (lambda eta: eta) if options else MEANS[family]
        inside = pd.Series(scale(truth(b)) - scale(truth(a))).between(table.lower, table.upper)
        yield name, inside.all() if "simultaneous" in options else inside.mean()
    component = fit.variance_components().loc["re(subject)"]
    yield "subjects' sd", component.lower < 0.5 < component.upper
    new = trial(rng, family, first=1000)[::8]
    band = fit.predict(new, interval="prediction")
    yield "new subject", new.y.between(band.lower, band.upper).mean()


def null_p_value(term: str, seed: int) -> float:
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.uniform(size=(900, 3)), columns=["u", "v", "x"])
    rows = rows.assign(g=np.arange(900) // 3, y=np.sin(5 * rows.x) + rng.normal(size=900))
    return mgam(f"y ~ s(x) + {term}", rows, method="REML").summary().terms.p_value.iloc[-1]


def standard_errors() -> dict[str, object]:
    rows = simulated(1_000_000)
    fit = mgam(f"y ~ {SMOOTHS}", rows[:50_000])
    _, seconds, peak = measured(fit.predict, rows, se_fit=True)
    return {"rows": len(rows), "seconds": seconds, "MB": peak, "target": verdict(peak, 500)}


if __name__ == "__main__":
    show("predict(se_fit=True) with eight smooths", [in_own_process(standard_errors)])
    tables = {f: pd.DataFrame(dict(coverages(f, seed)) for seed in range(RUNS)) for f in DRAWS}
    covered = [{"family": f, **table.astype(float).mean()} for f, table in tables.items()]
    show(f"Coverage of 95% intervals in {RUNS} runs; contrasts aim at 0.93 to 0.97", covered)
    rejections = [
        {"term": term, "rejected": np.mean([null_p_value(term, s) < 0.05 for s in range(RUNS)])}
        for term in ("re(g)", "surface(u, v)")
    ]
    show(f"Large terms with no effect, at the 5% level in {RUNS} runs", rejections)
