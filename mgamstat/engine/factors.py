"""The inverse of the penalised cross-products, in the form that all inference needs.

Regime l's coefficients are `local[l]` times its own score, plus `carry[l]` times a part that the
regimes share. With pooling that is the common curves. In a joint solve it is all the stacked
coefficients, and `local` is zero. Otherwise there is none.
"""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array, invert
from mgamstat.engine.absorbed import Elimination
from mgamstat.engine.engine import Engine
from mgamstat.engine.pooled import Arrow
from mgamstat.engine.smoothing import damping
from mgamstat.engine.solution import Solution


@dataclass(frozen=True)
class Factors:
    """`local` is A_l^-1 (L, p, p), `carry` is A_l^-1 P (L, p, P) and `shared` is C^-1 (P, P).

    The shared part starts with the coefficients `common`. Given that part's error e, the large
    terms' error is -`large.coupling` e, plus one of their own whose precision is `large.system`.
    """

    local: Array
    carry: Array
    shared: Array
    common: Array
    large: Elimination | None = None

    @classmethod
    def of(cls, gram: Array, solution: Solution, pooled: bool) -> "Factors":
        every = np.arange(gram.shape[-1])
        if pooled:
            arrow = Arrow.factor(gram, solution.common_penalty, solution.penalty[0])
            return cls(arrow.local, arrow.local * solution.penalty[0], arrow.shared, every)
        penalties = solution.penalty + damping(gram)
        local = [invert(own + np.diag(s))[0] for own, s in zip(gram, penalties, strict=True)]
        return cls(np.array(local), np.zeros_like(gram), np.zeros_like(gram[0]), every)

    @classmethod
    def joint(cls, engine: Engine, gram: Array, solution: Solution) -> "Factors":
        stacking, large = engine.stacking(len(gram)), None
        stacked = stacking.gram(gram)
        penalty = stacking.stack(solution.common_penalty, solution.penalty) + damping(stacked)
        if fit := solution.large:
            system = engine.ridges.factor(fit.products.gram, fit.penalty)
            cross = stacking.cross(fit.products.cross)
            large = Elimination(system, system.solve(cross))
            stacked = stacked - cross.T @ large.coupling
        shared = invert(stacked + np.diag(penalty))[0]
        carry = stacking.spread.toarray().reshape(*gram.shape[:2], -1)
        return cls(np.zeros_like(gram), carry, shared, stacking.common, large)

    def inverse(self, regime: int) -> Array:
        """One regime's block of the inverse, (p, p)."""
        return self.local[regime] + self.carry[regime] @ self.shared @ self.carry[regime].T

    def edf(self, gram: Array) -> Array:
        """Each coefficient's effective degrees of freedom, (L, p), without large terms."""
        inverse = self.local
        if self.shared.any():
            inverse = inverse + self.carry @ self.shared @ self.carry.transpose(0, 2, 1)
        return np.einsum("lij,lij->li", inverse, gram)

    def respond(self, scores: Array, common_score: Array) -> Array:
        """How the coefficients (L, p, m) move with the regimes' scores (L, p, m)."""
        return self.respond_jointly(scores, common_score, None)[0]

    def respond_jointly(
        self, scores: Array, common_score: Array, large_score: Array | None
    ) -> tuple[Array, Array]:
        """The same, and how the large terms' coefficients (q, m) move, with their score too."""
        pooled = (self.carry.transpose(0, 2, 1) @ scores).sum(axis=0)
        pooled[: len(self.common)] += common_score[self.common]
        if self.large is None or large_score is None:
            moved, large = self.shared @ pooled, pooled[:0]
        else:
            moved, large = self.large.respond(self.shared, pooled, large_score)
        return self.local @ scores + self.carry @ moved, large
