"""How to fit: the design, the family and the choice of smoothing."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.records import record
from mgamstat.engine.blocks import Blocks
from mgamstat.engine.moments import Moments, Quadratic, block_moments, expand
from mgamstat.engine.newton import Effort
from mgamstat.engine.pooled import solve_pooled
from mgamstat.engine.separate import solve_separately
from mgamstat.engine.smoothing import Criterion
from mgamstat.engine.solution import Solution
from mgamstat.families.family import Family
from mgamstat.terms.design import Design


@record
@dataclass(frozen=True)
class Engine:
    """The same for a plain GAM and for the local GAMs of any number of regimes."""

    design: Design
    family: Family
    method: str
    pool: bool = False

    def criterion(self, n_regimes: int) -> Criterion:
        # Taking overdispersion for signal would leave local curves all but unpenalised.
        return Criterion(self.method, self.family.known_scale and n_regimes == 1)

    def solve(self, quadratic: Quadratic, before: Solution, effort: Effort) -> Solution:
        solver = solve_pooled if self.pool else solve_separately
        return solver(quadratic, self.design, self.criterion(len(quadratic.gram)), before, effort)

    def start(self, coefficients: Array, n_regimes: int) -> Solution:
        """Every regime at the same coefficients (p,)."""
        common = coefficients if self.pool else None
        return Solution.starting_at(np.tile(coefficients, (n_regimes, 1)), common)

    def moments(self, blocks: Blocks, solution: Solution) -> Moments:
        raw = self.design.raw(solution.coefficients)
        return blocks.total(partial(block_moments, family=self.family, raw_coefficients=raw))

    def quadratic(self, moments: Moments, solution: Solution) -> Quadratic:
        at = solution.coefficients
        return expand(moments, self.design.raw(at), self.design, at)
