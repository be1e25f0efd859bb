"""The inverse of the penalised cross-products, in the form that all inference needs.

Regime l's coefficients are `local[l]` times its own score, plus `carry[l]` times the common
curves. Without pooling there are no common curves, and `carry` is zero.
"""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array, invert
from mgamstat.engine.pooled import Arrow
from mgamstat.engine.smoothing import damping
from mgamstat.engine.solution import Solution


@dataclass(frozen=True)
class Factors:
    """`local` is A_l^-1 (L, p, p), `carry` is A_l^-1 P (L, p, p) and `shared` is C^-1 (p, p)."""

    local: Array
    carry: Array
    shared: Array

    @classmethod
    def of(cls, gram: Array, solution: Solution, pooled: bool) -> "Factors":
        if pooled:
            arrow = Arrow.factor(gram, solution.common_penalty, solution.penalty[0])
            return cls(arrow.local, arrow.local * solution.penalty[0], arrow.shared)
        penalties = solution.penalty + damping(gram)
        local = [invert(own + np.diag(s))[0] for own, s in zip(gram, penalties, strict=True)]
        return cls(np.array(local), np.zeros_like(gram), np.zeros_like(gram[0]))

    def inverse(self, regime: int) -> Array:
        """One regime's block of the inverse, (p, p)."""
        return self.local[regime] + self.carry[regime] @ self.shared @ self.carry[regime].T

    def edf(self, gram: Array) -> Array:
        """Each coefficient's effective degrees of freedom, (L, p)."""
        inverse = self.local
        if self.shared.any():
            inverse = inverse + self.carry @ self.shared @ self.carry.transpose(0, 2, 1)
        return np.einsum("lij,lij->li", inverse, gram)

    def respond(self, scores: Array, common_score: Array) -> Array:
        """How the coefficients (L, p, m) move with the regimes' scores (L, p, m)."""
        pooled = (self.carry.transpose(0, 2, 1) @ scores).sum(axis=0) + common_score
        return self.local @ scores + self.carry @ (self.shared @ pooled)
