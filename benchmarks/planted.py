"""Simulated data whose regimes and curves are known, and seeded runs of it on every core."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

FORMULA = "y ~ s(x) + s(z) + s(idle) | rff(a, b)"


def curve(x: np.ndarray, regime: np.ndarray | int, gap: float) -> np.ndarray:
    """Neighbouring regimes' curves differ by `gap` in root mean square, and not in their means."""
    return np.sin(3 * x) + gap * np.sqrt(3) * x * regime


def planted(rows: int, regimes: int, gap: float, seed: int) -> pd.DataFrame:
    """Regimes are wavy strips of the (a, b) square. The noise has a standard deviation of one."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (rows, 5)), columns=["a", "b", "x", "z", "idle"])
    data["truth"] = np.digitize(
        data.a + np.sin(2 * data.b) / 4, np.linspace(-1, 1, regimes + 1)[1:-1]
    )
    return data.assign(y=curve(data.x, data.truth, gap) + 2 * data.z**2 + rng.normal(size=rows))


def rough_level(rows: int, seed: int) -> pd.DataFrame:
    """One curve everywhere, over a level with a dozen hills and hollows as high as the noise."""
    data = planted(rows, 1, 0, seed)
    level = 2 * np.sin(7 * data.a + 2 * np.cos(5 * data.b)) * np.cos(6 * data.b)
    return data.assign(y=data.y + level)


def repeat(run: Callable[[int], dict], count: int) -> pd.DataFrame:
    os.environ["OMP_NUM_THREADS"] = "1"  # read by the workers
    try:
        with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            return pd.DataFrame(pool.map(run, range(count)))
    finally:
        del os.environ["OMP_NUM_THREADS"]
