"""Many random intercepts beside lme4, and how the time grows. Needs R with lme4."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import show, timed, verdict, warm_up

from mgamstat import mgam


def grouped(rows: int, levels: int) -> pd.DataFrame:
    """`h` is crossed with `g`, and `k` holds ten levels of `g` each."""
    rng = np.random.default_rng(0)
    x, g, h = rng.random(rows), rng.integers(levels, size=rows), rng.integers(1_000, size=rows)
    y = np.sin(5 * x) + rng.normal(0, 0.7, levels)[g] + rng.normal(size=rows)
    crossed = y + rng.normal(0, 0.5, 1_000)[h]
    nested = y + rng.normal(0, 0.5, levels)[g // 10]
    return pd.DataFrame(
        {"x": x, "g": g, "h": h, "k": g // 10, "y": y, "crossed": crossed, "nested": nested}
    )


def seconds_with_summary(formula: str, data: pd.DataFrame) -> float:
    return min(timed(lambda: str(mgam(formula, data).summary()))[1] for _ in range(2))


def lme4(response: str, groups: str, data: pd.DataFrame) -> tuple[float, np.ndarray]:
    """The seconds of a linear model with its summary, and its REML variances, largest first."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data")
        terms = " + ".join(f"(1 | {group})" for group in groups)
        script = f"""
            suppressMessages(library(lme4))
            d <- read.csv("{path}")
            warm <- summary(lmer(y ~ x + (1 | h), d[1:5000, ]))
            seconds <- system.time(summary(fit <- lmer({response} ~ x + {terms}, d)))[["elapsed"]]
            cat(seconds, as.data.frame(VarCorr(fit))$vcov)
        """
        printed = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout
    seconds, *variances = map(float, printed.split())
    return seconds, np.sort(variances)


def main() -> None:
    warm_up()
    data, table = grouped(200_000, 20_000), []
    for response, groups in (("y", "g"), ("nested", "gk"), ("crossed", "gh")):
        terms = " + ".join(f"re({group})" for group in groups)
        seconds = seconds_with_summary(f"{response} ~ s(x) + {terms}", data)
        theirs, variances = lme4(response, groups, data)
        ours = mgam(f"{response} ~ x + {terms}", data, method="REML").variance_components()
        gap = np.abs(np.sort(ours["variance"]) / variances - 1).max()
        row = {
            "terms": terms,
            "seconds": seconds,
            "lme4": theirs,
            "time": verdict(seconds / theirs, 1),
        }
        table.append(row | {"largest gap in a variance": gap, "gap": verdict(gap, 0.01)})
    show("200,000 rows, 20,000 levels", table)
    larger = seconds_with_summary("y ~ s(x) + re(g)", grouped(2_000_000, 200_000))
    growth = larger / table[0]["seconds"]
    show(
        "Ten times the rows and levels",
        [{"seconds": larger, "growth": growth, "target": verdict(growth, 15)}],
    )


if __name__ == "__main__":
    main()
