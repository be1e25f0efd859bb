"""The uncertainty of the coefficients, given the gate. docs/inference.md derives it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from mgamstat.base.arrays import Array, matrix_root, row_dots, row_slices
from mgamstat.inference.functional import Functional
from mgamstat.model.state import State

PIECE_ROWS = 4_096  # functions are expanded this many at a time, which bounds the memory
_DRAWS = 4_000  # a simultaneous band's width is then right to about 1%
_NORMAL_DF = 1e12  # Student's t is normal here, and scipy's needs a finite number


@dataclass(frozen=True)
class Covariance:
    """Regime l's error is its own, with covariance `own[l]`, plus `carry[l]` times a shared one."""

    transform: Array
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
            transform,
            own * state.scales[:, None, None],
            gams.factors.carry,
            gams.factors.shared * state.scale,
            np.inf if known else max(state.counts.used - gams.edf.sum(), 1.0),
        )

    @cached_property
    def _own_roots(self) -> Array:
        """(L, raw, p)"""
        return self.transform @ np.array([matrix_root(own) for own in self.own])

    @cached_property
    def _shared_roots(self) -> Array:
        """(L, raw, p), or (L, raw, 0) without pooling."""
        roots = self.carry @ matrix_root(self.shared) if self.shared.any() else self.carry[..., :0]
        return self.transform @ roots

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Errors (L, raw, count) of the raw coefficients."""
        n_regimes, _, size = self._own_roots.shape
        own = self._own_roots @ rng.standard_normal((n_regimes, size, count))
        return own + self._shared_roots @ rng.standard_normal((self._shared_roots.shape[2], count))

    def standard_errors(self, functional: Functional, independent: bool = False) -> Array:
        """Blended regimes were fitted to the same rows, so their own errors count as fully
        correlated, and those of opposed regimes as independent. Both err towards width, and are
        exact where one regime has all the weight.
        """
        pieces = row_slices(len(functional), PIECE_ROWS)
        return np.sqrt(
            np.concatenate([self._variances(functional[p], independent) for p in pieces])
        )

    def _variances(self, functional: Functional, independent: bool) -> Array:
        shared = functional.at(self._shared_roots)
        sides, squares = np.zeros((2, len(functional))), np.zeros(len(functional))
        for regime in functional.rows:
            own = np.linalg.norm(functional.within(regime, self._own_roots[regime]), axis=1)
            opposed = functional.opposed.get(regime, False)
            sides += np.where(opposed, [[0], [1]], [[1], [0]]) * own
            squares += own**2
        return (squares if independent else np.sum(sides**2, axis=0)) + row_dots(shared, shared)

    def matrix(self, functional: Functional) -> Array:
        """The functions' covariance, (m, m), with regimes' own errors taken as independent."""
        own = (functional.within(regime, self._own_roots[regime]) for regime in functional.rows)
        return np.sum([part @ part.T for part in (functional.at(self._shared_roots), *own)], axis=0)

    def critical_value(self, level: float) -> float:
        return float(scipy.special.stdtrit(min(self.residual_df, _NORMAL_DF), (1 + level) / 2))

    def p_values(self, ratios: Array) -> Array:
        """Two-sided, for estimates over their standard errors."""
        return 2 * scipy.special.stdtr(min(self.residual_df, _NORMAL_DF), -np.abs(ratios))

    def margins(
        self, functional: Functional, level: float, simultaneous: bool
    ) -> tuple[Array, Array]:
        """How far the band reaches below and above the estimate."""
        errors, critical = self.standard_errors(functional), self.critical_value(level)
        if simultaneous:
            draws = self.draws(_DRAWS, np.random.default_rng(0))
            spread = self.standard_errors(functional, independent=True)
            largest = np.quantile(largest_ratios(functional, draws, spread), level)
            critical *= max(1, largest / scipy.special.ndtri((1 + level) / 2))
        return critical * errors, critical * errors


def largest_ratios(functional: Functional, draws: Array, errors: Array) -> Array:
    """For each draw (L, raw, B), the largest multiple of its error that any function reaches."""
    scaled = functional.scaled(1 / np.where(errors > 0, errors, np.inf))
    pieces = row_slices(len(errors), PIECE_ROWS // 4)
    return np.max([np.abs(scaled[p].at(draws)).max(axis=0, initial=0) for p in pieces], axis=0)
