"""How to fit: the design, the family and the choice of smoothing."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.records import record
from mgamstat.engine.blocks import Blocks
from mgamstat.engine.joint import solve_jointly
from mgamstat.engine.large import LargeFit, Leverage, Ridges
from mgamstat.engine.moments import Moments, Quadratic, block_moments, expand
from mgamstat.engine.newton import Effort
from mgamstat.engine.pooled import solve_pooled
from mgamstat.engine.separate import solve_separately
from mgamstat.engine.smoothing import Criterion
from mgamstat.engine.solution import Solution
from mgamstat.engine.stacked import Stacking
from mgamstat.families.family import Family
from mgamstat.terms.design import Design

# A binary response cannot have a mean deviance above 2 log 2, nor a Poisson one above about 1.2.
_OVERDISPERSED = 1.5


@record
@dataclass(frozen=True)
class Engine:
    """The same for a plain GAM and for the local GAMs of any number of regimes.

    `rho` records the AR(1) correlation by which the rows were whitened before they got here.
    """

    design: Design
    family: Family
    method: str
    pool: bool = False
    gamma: float = 1.0
    rho: float = 0.0

    def criterion(self, n_regimes: int) -> Criterion:
        return Criterion(self.method, self.family.known_scale, self.gamma)

    @cached_property
    def ridges(self) -> Ridges:
        return Ridges.of(self.design.terms)

    def for_regimes(self, pool: bool) -> "Engine":
        """The same model. It keeps the ridges, and so the costly plan of their factorisation."""
        engine = replace(self, pool=pool)
        vars(engine)["ridges"] = self.ridges
        return engine

    def is_joint(self, n_regimes: int) -> bool:
        """Whether the regimes are tied together by more than pooling's block-arrow system holds."""
        tied = n_regimes > 1 and not self.pool and self.design.shared.any()
        return bool(self.design.terms.large or tied)

    def stacking(self, n_regimes: int) -> Stacking:
        return Stacking(self.design, n_regimes, self.pool)

    def solve(self, quadratic: Quadratic, before: Solution, effort: Effort) -> Solution:
        n_regimes = len(quadratic.gram)
        criterion = self.criterion(n_regimes)
        # Regimes and surfaces are flexible enough to take overdispersion for signal.
        flexible = n_regimes > 1 or self.ridges.spatial.any()
        if flexible and quadratic.deviance.sum() > _OVERDISPERSED * quadratic.count.sum():
            criterion = replace(criterion, known_scale=False)
        if self.family.estimates_theta and not self.family.known_scale:
            # The likelihood's own scale, since zeros make the mean deviance overstate it.
            criterion = Criterion(self.method, True, self.gamma * self.family.dispersion)
        if self.is_joint(n_regimes):
            stacking = self.stacking(n_regimes)
            return solve_jointly(quadratic, stacking, self.ridges, criterion, before, effort)
        solver = solve_pooled if self.pool else solve_separately
        return solver(quadratic, self.design, criterion, before, effort)

    def start(self, coefficients: Array, n_regimes: int, large: LargeFit | None = None) -> Solution:
        """Every regime at the same coefficients (p,), beside any fit of the large terms."""
        common = coefficients * (self.pool | (self.design.shared & (n_regimes > 1)))
        start = Solution.starting_at(np.tile(coefficients, (n_regimes, 1)), common)
        return replace(start, large=large and large.keeping(np.zeros(n_regimes, int)))

    def moments(self, blocks: Blocks, solution: Solution) -> Moments:
        leverage = None
        # A surface has many rows for each degree of freedom, so its weights hardly drift.
        if solution.large and not (self.family.is_linear or self.ridges.spatial.any()):
            leverage = Leverage.of(self.ridges, solution.large, not self.criterion(1).is_reml)
        raw = solution.raw(self.design)
        return blocks.total(
            partial(block_moments, family=self.family, raw_coefficients=raw, leverage=leverage)
        )

    def quadratic(self, moments: Moments, solution: Solution) -> Quadratic:
        return expand(moments, solution.raw(self.design), self.design, solution.coefficients)
