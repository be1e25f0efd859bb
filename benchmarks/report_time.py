"""Seconds to write the report of California's default fit, with its tests and checks."""

import tempfile
from pathlib import Path

import common

from mgamstat import mgam

if __name__ == "__main__":
    train, _ = common.split("california")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        # A fresh fit each time, as a fit keeps its tests. The first report also loads libraries.
        for run in ("first in the process", "later"):
            fit, path = mgam(common.formula("california"), train), Path(folder) / "report.html"
            _, seconds = common.timed(fit.report, path)
            size = path.stat().st_size / 2**20
            rows.append({"report": run, "regimes": fit.n_regimes, "seconds": seconds, "MB": size})
    common.show("The California report", rows)
