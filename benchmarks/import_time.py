"""The cost of `import mgamstat` beside that of the libraries that it cannot do without."""

import compileall
import subprocess
import sys

from common import show, verdict

import mgamstat


def seconds(modules: str) -> float:
    code = f"from time import perf_counter as now; t = now(); import {modules}; print(now() - t)"
    return float(
        subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    )


if __name__ == "__main__":
    compileall.compile_dir(mgamstat.__path__[0], quiet=1)  # as pip did for the libraries
    pairs = [(seconds("mgamstat"), seconds("pandas, scipy.linalg")) for _ in range(9)]
    ours, base = map(min, zip(*pairs, strict=True))
    row = {"mgamstat": ours, "pandas, scipy.linalg": base, "ratio": ours / base}
    show("Import seconds, best of 9", [row | {"target": verdict(ours / base, 1.5)}])
