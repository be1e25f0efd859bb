"""Penalised iteratively reweighted least squares, choosing the smoothing at each step."""

from dataclasses import replace

import numpy as np

from mgamstat.base.errors import MgamError
from mgamstat.base.progress import Step, silent
from mgamstat.engine.blocks import Blocks
from mgamstat.engine.engine import Engine
from mgamstat.engine.fitted import Gams
from mgamstat.engine.moments import Moments, Quadratic
from mgamstat.engine.newton import Effort
from mgamstat.engine.solution import Solution

MAX_ITERATIONS = 100
THETA_RANGE = (1e-3, 1e6)
_SEARCH_ITERATIONS = 20  # after these the smoothing is held, since re-choosing it can cycle
_HALVINGS = 16
_TOLERANCE = 1e-3  # a step's squared length in standard errors; the step is still taken


def fit_gams(
    engine: Engine,
    blocks: Blocks,
    start: Solution,
    effort: Effort,
    first: Quadratic | None = None,
    iterations: int = MAX_ITERATIONS,
    step: Step = silent,
) -> Gams:
    """Fit from `start`. `first` replaces the first pass, and need not have been taken there."""
    current = start
    quadratic = first or engine.quadratic(engine.moments(blocks, start), start)
    comparable = first is None
    theta_gain = np.inf if engine.family.estimates_theta else 0.0
    for iteration in range(iterations):
        step("local GAMs" if len(start.coefficients) > 1 else "plain GAM")
        searching = effort if iteration < _SEARCH_ITERATIONS else replace(effort, steps=0)
        proposal = engine.solve(quadratic, current, searching)
        if not searching.steps:
            proposal = replace(proposal, converged=current.converged)
        expected = quadratic.deviance_at(proposal.coefficients).sum()
        if engine.family.is_linear:
            # A second pass is needed only where the first lost its digits to cancellation.
            if expected > 1e-7 * quadratic.deviance.sum() or iteration == 1:
                return Gams(engine, proposal, quadratic.gram)
        elif comparable:
            before = quadratic.deviance.sum() + proposal.roughness(current)
            gain = before - expected - proposal.roughness(proposal)
            scale = 1.0 if engine.family.known_scale else expected / quadratic.count.sum()
            if gain < _TOLERANCE * scale + 1e-11 * before and theta_gain < _TOLERANCE:
                return Gams(engine, proposal, quadratic.gram)
        limit = quadratic.deviance.sum() + proposal.roughness(current) if comparable else np.inf
        moved, moments = _halve_until_better(engine, blocks, current, proposal, limit)
        if (
            comparable
            and np.array_equal(moved.coefficients, current.coefficients)
            and not theta_gain
        ):
            break
        current = moved
        if engine.family.estimates_theta:
            engine, theta_gain = _update_theta(engine, moments)
            if theta_gain:
                moments = engine.moments(blocks, current)
        quadratic, comparable = engine.quadratic(moments, current), True
    return Gams(engine, replace(current, converged=False), quadratic.gram)


def _halve_until_better(
    engine: Engine, blocks: Blocks, current: Solution, proposal: Solution, limit: float
) -> tuple[Solution, Moments]:
    """Failing all else, this stays at `current`. It never moves to a worse fit."""
    for halving in range(_HALVINGS + 1):
        moments = engine.moments(blocks, proposal)
        value = moments.deviance.sum() + proposal.roughness(proposal)
        better = value <= limit * (1 + 1e-9) or engine.family.is_linear or halving == _HALVINGS
        if better and np.isfinite(value) and np.isfinite(moments.gram).all():
            return proposal, moments
        keep = 0.0 if halving == _HALVINGS - 1 else 0.5 if halving < 4 else 0.1
        proposal = replace(
            proposal,
            coefficients=keep * proposal.coefficients + (1 - keep) * current.coefficients,
            common=keep * proposal.common + (1 - keep) * current.common,
        )
    family = engine.family
    raise MgamError(
        f"The {family.link_name} link gives means outside the range of the {family.name} family. "
        "Use the family's default link, or check the offset."
    )


def _update_theta(engine: Engine, moments: Moments) -> tuple[Engine, float]:
    """One Newton step on the negative binomial's log(theta), and the gain it promises."""
    slope, curvature = moments.theta.sum(axis=0)
    theta = engine.family.theta or 1.0
    moved = theta * np.exp(slope / max(-curvature, abs(slope) / 1.5, 1e-300))
    moved = float(np.clip(moved, *THETA_RANGE))
    gain = slope * np.log(moved / theta)
    if gain < _TOLERANCE / 100:
        return engine, 0.0
    return replace(engine, family=replace(engine.family, theta=moved)), gain
