"""The settings and the test RMSE that Huang, Li and Yu report."""

from typing import NamedTuple


class Setting(NamedTuple):
    """The paper's K, delta, lambda, d, L, knots and fitting weights."""

    features: int
    step: float
    ridge: float
    dim: int
    regimes: int
    knots: int
    assign: str


SETTINGS = {
    "california": Setting(4000, 0.3, 0.32, 2, 8, 30, "hard"),
    "airfoil": Setting(2000, 0.1, 0.06, 3, 12, 10, "hard"),
    "bike": Setting(2000, 0.05, 0.04, 3, 8, 10, "soft"),
    "kin40k": Setting(4000, 0.1, 0.02, 8, 46, 10, "soft"),
    "elevators": Setting(1000, 0.1, 0.08, 3, 12, 10, "soft"),
    "protein": Setting(12000, 0.2, 0.06, 8, 22, 10, "hard"),
}
ROUNDS, AIRFOIL_SPLITS = 300, 100

# A figure for each set, in the order above.
COMPARISON = {
    "Algorithm 1": [0.489, 2.22, 52.5, 0.339, 0.089, 0.498],
    "RFF": [0.439, 1.08, 92.3, 0.071, 0.088, 0.390],
    "spatial RFF": [0.56, None, None, None, None, None],
    "plain GAM": [0.567, 4.51, 88.8, 0.961, 0.231, 0.641],
    "LASSO": [0.723, 4.82, 140.3, 0.971, 0.126, 0.655],
    "random forest": [0.502, 1.60, 72.6, 0.494, 0.125, 0.434],
    "MLP": [0.517, 3.80, 47.4, 0.071, 0.093, 0.427],
    "XGBoost": [0.437, 1.43, 37.7, 0.358, 0.095, 0.419],
    "EBM": [0.489, 2.21, 57.7, 0.810, 0.096, 0.509],
    "MARS": [0.640, 4.98, 122.5, 0.953, 0.107, 0.630],
    "MLM-cell": [0.570, None, 60.9, None, None, None],
    "MLM-EPIC": [0.584, None, 66.7, None, None, None],
}
ABLATIONS = {
    "raw gate": {"california": 0.538, "airfoil": 3.35},
    "PCA gate": {"california": 0.556, "airfoil": 3.01},
    "local linear models": {"california": 0.627, "airfoil": 2.51},
    "complete RFF gate": {"california": 0.501, "airfoil": 2.22},
    "spatial RFF gate": {"california": 0.489},
}
# Without synthetic rows, and with them.
AUGMENTATION = {"airfoil": (2.22, 2.02), "kin40k": (0.339, 0.324)}
