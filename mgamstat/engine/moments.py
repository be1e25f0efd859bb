"""One pass over the rows: each regime's weighted cross-products."""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array, Summable, row_dots
from mgamstat.engine.blocks import Block
from mgamstat.engine.solution import Solution
from mgamstat.families.family import Family
from mgamstat.families.likelihood import theta_derivatives
from mgamstat.terms.design import Design


@dataclass(frozen=True)
class Moments(Summable):
    """Sums over rows in the raw basis, with a leading axis of regimes.

    Attributes
    ----------
    gram : (L, raw, raw) X'AWX, for shares A and working weights W
    score : (L, raw) X'AW times the working residual
    deviance, count : (L,) count is the sum of the shares
    totals : (L, raw) column sums, weighted by share
    theta : (L, 2) the slope and curvature in a negative binomial's log(theta)
    """

    gram: Array
    score: Array
    deviance: Array
    count: Array
    totals: Array
    theta: Array


@dataclass(frozen=True)
class Quadratic:
    """Each regime's deviance near the coefficients `at` (L, p), to second order."""

    gram: Array
    score: Array
    deviance: Array
    count: Array
    at: Array

    def __getitem__(self, regime: int) -> "Quadratic":
        parts = (self.gram, self.score, self.deviance, self.count, self.at)
        return Quadratic(*(part[regime] for part in parts))

    def deviance_of(self, solution: Solution) -> float:
        """The deviance that all regimes together would have at a solution."""
        return float(self.deviance_at(solution.coefficients).sum())

    def deviance_at(self, coefficients: Array) -> Array:
        step = coefficients - self.at
        change = row_dots(step, (self.gram @ step[..., None])[..., 0] - 2 * self.score)
        # A perfect fit is known only to rounding, and its logarithm must stay finite.
        return np.maximum(self.deviance + change, 0) + 1e-14 * self.deviance + 1e-280


def block_moments(
    block: Block, family: Family, raw_coefficients: Array, start_mean: float | None = None
) -> Moments:
    """Moments about coefficients (L, raw). Given `start_mean`, the weights come from the data."""
    parts = []
    for (rows, share), coefficients in zip(block.regimes(), raw_coefficients, strict=True):
        y, weights = rows.response, rows.weights * share
        eta = rows.matrix @ coefficients + rows.offset
        with np.errstate(all="ignore"):  # a step too far shows as an infinite deviance
            if start_mean is None or family.is_linear:
                mu, working, residuals = family.working(y, eta)
                deviance = weights @ family.deviance(y, mu) if family.admits(mu).all() else np.inf
            else:
                start = family.start(y, rows.weights, start_mean)
                mu, working, residuals = family.working(y, start)
                residuals = residuals + start - eta
                deviance = weights @ (working * residuals**2)
            working = working * weights
            theta = np.zeros(2)
            if family.theta and family.estimates_theta and start_mean is None:
                theta = theta_derivatives(family.theta, y, mu, weights)
            score, totals = rows.matrix.weighted_sum(np.stack([working * residuals, share], 1)).T
            parts.append((rows.matrix.gram(working), score, deviance, share.sum(), totals, theta))
    return Moments(*map(np.array, zip(*parts, strict=True)))


def expand(moments: Moments, taken_at: Array, design: Design, coefficients: Array) -> Quadratic:
    """Restate moments taken at raw coefficients as a quadratic about `coefficients` (L, p)."""
    move = design.raw(coefficients) - taken_at
    pull = (moments.gram @ move[..., None])[..., 0]
    return Quadratic(
        gram=design.transform.T @ moments.gram @ design.transform,
        score=(moments.score - pull) @ design.transform,
        deviance=moments.deviance + row_dots(move, pull - 2 * moments.score),
        count=moments.count,
        at=coefficients,
    )
