"""How large a gate to try, from the options and the number of rows."""

import numpy as np

from mgamstat.base import limits
from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError
from mgamstat.engine.fitted import Gams
from mgamstat.formula.spec import GateSpec
from mgamstat.gate.resampling import Resampling
from mgamstat.gate.selection import LADDER
from mgamstat.gate.tuning import TINY_ROWS
from mgamstat.model.settings import Settings

_ROWS_PER_REGIME = 40  # "auto" tries no count that leaves regimes fewer training rows than this
_FEWEST_JUDGES = 10  # held-out rows needed to compare candidates


def regime_counts(settings: Settings, gate: GateSpec, held_out: Array, plain: Gams) -> list[int]:
    """The numbers of regimes to try, or an error where the rows cannot support them."""
    n_train, n_held = int(np.sum(~held_out)), int(held_out.sum())
    size = plain.engine.design.size
    need = 2 * TINY_ROWS + (0 if settings.pool else int(np.sum(plain.solution.penalty == 0)))
    counts = list(settings.regimes)
    if not counts:
        most = min(n_train // max(_ROWS_PER_REGIME, need), limits.CROSS_PRODUCT_CELLS // size**2)
        counts = [count for count in LADDER if count <= most] + [1]
    if n_train < need * max(counts) and (max(counts) > 1 or n_train < TINY_ROWS):
        raise MgamError(
            f"Too few rows for {max(counts)} regime(s): {n_train} are left to learn the gate, and "
            f"each regime needs {need}. Lower regimes= or holdout=, or remove the gate."
        )
    if max(counts) * size**2 > limits.CROSS_PRODUCT_CELLS:
        raise MgamError(
            f"{max(counts)} regimes of {size:,} coefficients are over the limit: regimes times "
            f"coefficients squared may be {limits.CROSS_PRODUCT_CELLS:,}. Lower regimes= or k."
        )
    if settings.augment * n_train > limits.SYNTHETIC_ROWS:
        raise MgamError(
            f"augment= asks for over {limits.SYNTHETIC_ROWS:,} rows, the limit. Lower it."
        )
    if n_held < _FEWEST_JUDGES and (len(counts) > 1 or np.size(gate.options.get("dim", 1)) > 1):
        raise MgamError(
            f"Choosing among regimes or dimensions needs {_FEWEST_JUDGES} held-out rows, and there "
            f"are {n_held}. Raise holdout=, or give one number for regimes= and dim=."
        )
    return counts


def resampling_plan(gate: GateSpec, n_rows: int, tuned: bool) -> Resampling:
    """A regression that only starts the tuning can be rough; otherwise it is the last word."""
    features = gate.options.get("features", 256 if tuned and n_rows <= 20_000 else 512)
    return Resampling(
        features,
        step=gate.options.get("step", 0.1),
        ridge=gate.options.get("ridge", features * (1e-3 if tuned else 1e-5)),
        iterations=gate.options.get("iterations", 8 if tuned else 60),
        bandwidth=gate.options.get("bandwidth"),
        whiten=tuned,
    )
