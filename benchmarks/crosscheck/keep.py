"""Add models to the tests, with their rows and mgcv's answers: `python keep.py seed ...`."""

import gzip
import json
import re
import sys
from pathlib import Path

from cases import case
from mgcv import answers

KEPT = Path(__file__).parents[2] / "tests/mgcv/awkward.json.gz"
FITTED = 50  # rows whose fitted values are kept; the deviance and edf speak for the rest


def main() -> None:
    kept = json.loads(gzip.decompress(KEPT.read_bytes())) if KEPT.exists() else {}
    models = [case(int(seed)) for seed in sys.argv[1:]]
    for model, theirs in zip(models, answers([(model, None) for model in models]), strict=True):
        named = {*re.findall(r"\w+", model.formula), model.options.get("weights")}
        kept[str(model.seed)] = {
            "function": model.function,
            "formula": model.formula,
            "options": model.options,
            "data": {
                name: [float(f"{v:.8g}") for v in column] if column.dtype == float else list(column)
                for name, column in model.data.items()
                if name in named
            },
            "fitted": theirs["fitted"][:FITTED],
            "edf": theirs["edf"],
            "deviance": theirs["deviance"],
        }
    KEPT.write_bytes(gzip.compress(json.dumps(kept).encode(), mtime=0))


if __name__ == "__main__":
    main()
