"""Solving for the large terms first, which leaves a small dense problem in the other terms.

With D = Z'WZ + penalty and the coupling K = D^-1 Z'WX, the large coefficients are u = u0 - K step
for any step in the dense ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgamstat.base.arrays import Array, row_dots
from mgamstat.engine.large import Ridges
from mgamstat.engine.moments import LargeQuadratic, Quadratic
from mgamstat.sparse.system import System


@dataclass(frozen=True)
class Elimination:
    """The sparse `system` D, and the `coupling` K (q, P)."""

    system: System
    coupling: Array

    def respond(self, inverse: Array, dense: Array, large: Array) -> tuple[Array, Array]:
        """The whole inverse times scores (P, m) and (q, m), given its dense block."""
        moved = inverse @ (dense - self.coupling.T @ large)
        return moved, self.system.solve(large) - self.coupling @ moved

    def variances(self, inverse: Array) -> Array:
        """The diagonal of the whole inverse's large block, (q,)."""
        return self.system.inverse_diagonal() + row_dots(self.coupling @ inverse, self.coupling)


@dataclass(frozen=True)
class Absorbed:
    """The problem at one penalty on the large terms. `whole` is it before they are solved for."""

    whole: Quadratic
    large: LargeQuadratic
    cross: Array
    ridges: Ridges
    log_smoothing: Array

    @cached_property
    def penalty(self) -> Array:
        return self.ridges.penalty(self.log_smoothing)

    @cached_property
    def _solved(self) -> tuple[Elimination, Array]:
        large, gram = self.large, self.large.products.gram
        system = self.ridges.factor(gram, self.penalty)
        solved = system.solve(np.column_stack([self.cross, large.score + gram @ large.at]))
        return Elimination(system, solved[:, :-1]), solved[:, -1]

    @property
    def elimination(self) -> Elimination:
        return self._solved[0]

    def coefficients(self, dense: Array) -> Array:
        """The best large coefficients for these dense ones."""
        return self._solved[1] - self.elimination.coupling @ (dense - self.whole.at)

    @cached_property
    def penalised(self) -> Quadratic:
        """The deviance plus the large terms' penalty, in the dense coefficients."""
        whole, best = self.whole, self._solved[1]
        gram = whole.gram - self.cross.T @ self.elimination.coupling
        deviance = whole.deviance + self.large.change(best) + self.penalty @ best**2
        score = whole.score - (best - self.large.at) @ self.cross
        return Quadratic((gram + gram.T) / 2, score, deviance, whole.count, whole.at)

    @cached_property
    def unpenalised(self) -> Quadratic:
        """The deviance alone."""
        both, best = self.penalised, self._solved[1]
        rooted = np.sqrt(self.penalty)[:, None] * self.elimination.coupling
        score = both.score - (self.penalty * best) @ self.elimination.coupling
        deviance = both.deviance - self.penalty @ best**2
        return Quadratic(both.gram - rooted.T @ rooted, score, deviance, both.count, both.at)

    @property
    def log_determinant(self) -> float:
        """The large terms' part of REML's complexity."""
        return self.elimination.system.log_determinant - float(np.log(self.penalty).sum())

    @cached_property
    def own_edf(self) -> float:
        """The large terms' edf, were the dense coefficients known."""
        return float(np.sum(1 - self.penalty * self.elimination.system.inverse_diagonal()))

    def edf(self, inverse: Array) -> Array:
        """Each large coefficient's, (q,)."""
        return np.maximum(1 - self.penalty * self.elimination.variances(inverse), 0)
