"""mgcv's answers, kept outside git so that R fits each request only once."""

import hashlib
import json
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cases import Case

SCRIPT = Path(__file__).with_name("fit.R")
CACHE = Path(os.environ.get("CROSSCHECK_CACHE", Path(__file__).parents[2] / "output/crosscheck"))


def answers(requests: Sequence[tuple[Case, list[float] | None]]) -> list[dict[str, Any]]:
    """The fit of each case, at the given smoothing parameters or else at mgcv's own."""
    CACHE.mkdir(parents=True, exist_ok=True)
    paths = [_file(*request) for request in requests]
    if missing := [path for path in paths if not path.with_suffix(".json").exists()]:
        subprocess.run(["Rscript", SCRIPT, CACHE, *(path.name for path in missing)], check=True)
    for path in missing:
        path.with_suffix(".csv").unlink()
        path.with_suffix(".ask").unlink()
    return [json.loads(path.with_suffix(".json").read_text()) for path in paths]


def _file(case: Case, sp: list[float] | None) -> Path:
    ask = {
        "formula": case.r_formula,
        "family": case.r_family,
        "method": case.options["method"].replace("GCV", "GCV.Cp"),
        "select": case.options.get("select", False),
        "gamma": case.options.get("gamma", 1),
        "sp": sp and [float(f"{value:.5g}") for value in sp],
    }
    question, table = json.dumps(ask), case.data.to_csv(index=False)
    path = CACHE / hashlib.sha256((SCRIPT.read_text() + question + table).encode()).hexdigest()[:20]
    if not path.with_suffix(".json").exists():
        path.with_suffix(".ask").write_text(question)
        path.with_suffix(".csv").write_text(table)
    return path
