"""The uncertainty of the coefficients, given the gate. docs/inference.md derives it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from mgamstat.base.arrays import Array, matrix_root
from mgamstat.model.state import State

Contrast = dict[int, Array]  # for each regime involved, (m, p): m linear functions of coefficients


@dataclass(frozen=True)
class Covariance:
    """Regime l's error is its own, with covariance `own[l]`, plus `carry[l]` times a shared one."""

    own: Array
    carry: Array
    shared: Array
    residual_df: float

    @classmethod
    def of(cls, state: State) -> "Covariance":
        gams, transform = state.predictor.gams, state.predictor.design.transform
        own = gams.factors.local
        if state.tally.overlap.any():
            # A share is no precision weight: it scales a row's pull, but not its noise.
            own = own - own @ (transform.T @ state.tally.overlap @ transform) @ own
        known = state.predictor.family.known_scale
        return cls(
            own * state.scales[:, None, None],
            gams.factors.carry,
            gams.factors.shared * state.scale,
            np.inf if known else max(state.counts.used - gams.edf.sum(), 1.0),
        )

    @cached_property
    def own_roots(self) -> list[Array]:
        return [matrix_root(own) for own in self.own]

    @cached_property
    def shared_roots(self) -> Array:
        """(L, p, p), or (L, p, 0) without pooling."""
        return self.carry @ matrix_root(self.shared) if self.shared.any() else self.carry[..., :0]

    def loadings(self, contrast: Contrast) -> Array:
        """F such that the contrast's errors are F times independent standard normals."""
        own = [rows @ self.own_roots[regime] for regime, rows in contrast.items()]
        shared = np.sum([rows @ self.shared_roots[regime] for regime, rows in contrast.items()], 0)
        return np.hstack([*own, shared])

    def standard_errors(self, contrast: Contrast) -> Array:
        return np.linalg.norm(self.loadings(contrast), axis=1)

    def critical_value(self, level: float) -> float:
        return float(scipy.special.stdtrit(min(self.residual_df, 1e12), (1 + level) / 2))

    def margins(self, contrast: Contrast, level: float, simultaneous: bool) -> tuple[Array, Array]:
        """How far the band reaches below and above the estimate."""
        loadings, critical = self.loadings(contrast), self.critical_value(level)
        errors = np.linalg.norm(loadings, axis=1)
        if simultaneous:
            draws = loadings @ np.random.default_rng(0).standard_normal((loadings.shape[1], 4000))
            student = critical / scipy.special.ndtri((1 + level) / 2)
            critical = max(critical, student * largest_ratio(draws, errors, level))
        return critical * errors, critical * errors


def largest_ratio(draws: Array, errors: Array, level: float) -> float:
    """The multiple of the errors (m,) that holds this share of the draws (m, B) whole."""
    ratios = np.abs(draws) / np.maximum(errors, 1e-300)[:, None]
    return float(np.nanquantile(ratios.max(axis=0), level))
