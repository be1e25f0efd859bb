"""Seeded data sets whose truth is known."""

import numpy as np
import pandas as pd

PLANTED = "y ~ s(x) + s(z) + s(idle) + f(g) | rff(a, b)"
CURVES = [lambda x: 1.5 * np.sin(3 * x), lambda x: -1.5 * np.sin(3 * x), lambda x: 3 * x**2 - 1]


def mixed(n=400, seed=0):
    """An additive truth in numbers, a cycle and a factor."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.uniform(size=n),
            "z": rng.normal(size=n),
            "hour": rng.integers(24, size=n),
            "g": rng.choice(["a", "b", "c"], n),
            "w": rng.integers(1, 4, n).astype(float),
        }
    )
    signal = np.sin(5 * data.x) + data.z / 2 + np.cos(np.pi * data.hour / 12) / 2 + (data.g == "b")
    return data.assign(y=signal + rng.normal(0, 0.3, n), count=rng.poisson(np.exp(signal)))


def planted(n, regimes, seed=0, noise=0.4):
    """Strips of the (a, b) square in which the curve in x differs. `idle` has no effect."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (n, 5)), columns=["a", "b", "x", "z", "idle"])
    data["g"] = rng.choice(["p", "q"], n)
    data["truth"] = np.digitize(data.a + 0.3 * data.b, np.linspace(-1, 1, regimes + 1)[1:-1])
    curve = np.choose(data.truth, [curve(data.x) for curve in CURVES])
    data["signal"] = curve + data.truth + data.z**2 + 0.5 * (data.g == "q")
    return data.assign(y=data.signal + rng.normal(0, noise, n))


def rmse(fit, data, column="y"):
    return float(np.sqrt(np.mean((fit.predict(data) - data[column]) ** 2)))
