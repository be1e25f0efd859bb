"""Bootstrap replicates, with the gate held fixed or learned again."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError
from mgamstat.base.progress import Step, silent
from mgamstat.base.threads import parallel_map
from mgamstat.engine.blocks import HeldBlocks
from mgamstat.engine.newton import Effort
from mgamstat.engine.pirls import fit_gams
from mgamstat.gate.gate import fitting_shares
from mgamstat.inference.covariance import Contrast, largest_ratio
from mgamstat.inference.resamples import Resampler
from mgamstat.model.predictor import Predictor
from mgamstat.model.regimes import fit_regimes
from mgamstat.model.sources import RowSource
from mgamstat.model.state import State
from mgamstat.rows.encoder import Rows

BATCH = 50


@dataclass(frozen=True)
class Replicates:
    """`errors` (L, p, B) is each replicate's coefficients less the fit's; NaN for a lost regime.

    Where the gate was learned again, `predictors` holds the replicates whole, and `overlaps`
    (L, B) the Jaccard index of each regime with its match.
    """

    errors: Array
    failed: int = 0
    predictors: tuple[Predictor, ...] = ()
    overlaps: Array | None = None

    def margins(self, contrast: Contrast, level: float, simultaneous: bool) -> tuple[Array, Array]:
        draws = np.sum([rows @ self.errors[regime] for regime, rows in contrast.items()], axis=0)
        draws = draws[:, np.isfinite(draws).all(axis=0)]
        if draws.shape[1] < 2:
            return np.full(len(draws), np.nan), np.full(len(draws), np.nan)
        below, above = percentile_margins(draws, level)
        if simultaneous:
            errors = np.sqrt(np.mean(draws**2, axis=1))
            reach = largest_ratio(draws, errors, level) * errors
            return np.maximum(below, reach), np.maximum(above, reach)
        return below, above

    def mean_errors(self, state: State, rows: Rows) -> Array:
        """Each replicate's prediction less the fit's, (n, B)."""
        predictor = state.predictor
        block = predictor.block(rows)
        if self.predictors:
            others = np.column_stack([other.mean(rows) for other in self.predictors])
            return _to_full_size(state) * (others - predictor.blend(block)[:, None])
        family, gams = predictor.family, predictor.gams
        etas, means = gams.predictors(block), gams.means(block)
        errors = np.zeros((len(rows), self.errors.shape[2]))
        for regime, share in enumerate(block.shares.T):
            own = np.flatnonzero(share)
            raw_errors = predictor.design.transform @ self.errors[regime]
            moves = gams.matrix(block, regime)[own] @ raw_errors
            moved = family.clip(family.link.inverse(etas[own, regime, None] + moves))
            errors[own] += share[own, None] * (moved - means[own, regime, None])
        return errors


def percentile_margins(draws: Array, level: float) -> tuple[Array, Array]:
    """The percentile interval's reach on each side, about the replicates' own median."""
    low, middle, high = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1)
    return middle - low, high - middle


def with_fixed_gate(resampler: Resampler, count: int, seed: int, step: Step) -> Replicates:
    """One scoring step from the fit for each replicate, which for a Gaussian model is the refit.

    The centre of the penalty is redrawn along with the data. Without that, the replicates would
    know nothing of the smoothing bias, and their bands would be too narrow.
    """
    state, predictor = resampler.state, resampler.state.predictor
    family, solution, transform = (
        predictor.family,
        predictor.gams.solution,
        predictor.design.transform,
    )
    block = predictor.block(resampler.rows)
    etas, shares = (
        predictor.gams.predictors(block),
        fitting_shares(block.shares, state.settings.assign == "hard"),
    )
    pieces = []
    for regime, share in enumerate(shares.T):
        own = np.flatnonzero(share)
        eta = etas[own, regime]
        _, working, residuals = family.working(block.response[own], eta)
        pull = working * block.weights[own] * share[own] / _to_full_size(state)
        per_draw = (
            1 / family.link.slope(eta)
            if resampler.kind == "parametric"
            else residuals * resampler.inflation
        )
        pieces.append((own, block.matrix[own].scaled(pull * per_draw)))

    def batch(start: int) -> Array:
        rng, size = np.random.default_rng([seed, start]), min(BATCH, count - start)
        if resampler.kind == "parametric":
            draws = resampler.responses(size, rng) - resampler.mean[:, None]
        else:
            draws = (
                resampler.signs(size, rng)
                if resampler.kind == "wild"
                else resampler.counts(size, rng) - 1.0
            )
        scores = np.array([transform.T @ matrix.weighted_sum(draws[own]) for own, matrix in pieces])
        prior = np.sqrt(state.scales[:, None] * solution.penalty)[..., None] * rng.standard_normal(
            scores.shape
        )
        common = np.sqrt(state.scale * solution.common_penalty)[:, None] * rng.standard_normal(
            scores.shape[1:]
        )
        return predictor.gams.factors.respond(scores + prior, common - prior.sum(axis=0))

    batches = []
    for errors in parallel_map(batch, range(0, count, BATCH)):
        step("bootstrap")
        batches.append(errors)
    return Replicates(np.concatenate(batches, axis=2))


def with_new_gates(resampler: Resampler, count: int, seed: int, step: Step) -> Replicates:
    """Repeat the whole fit at the chosen size, and match each replicate's regimes to the fit's."""
    state, coefficients = resampler.state, resampler.state.predictor.gams.solution.coefficients
    errors, overlaps, predictors = [], [], []
    for number in range(count):
        step("bootstrap")
        try:
            other = _refit(resampler, np.random.default_rng([seed, number]))
        except (MgamError, np.linalg.LinAlgError):
            continue
        if not other.gams.solution.converged:
            continue
        ours, theirs = resampler.shares, other.block(resampler.rows).shares
        shared = np.array([np.minimum(own[:, None], theirs).sum(axis=0) for own in ours.T])
        jaccard = shared / (ours.sum(axis=0)[:, None] + theirs.sum(axis=0) - shared)
        mine, match = scipy.optimize.linear_sum_assignment(jaccard, maximize=True)
        error, overlap = np.full_like(coefficients, np.nan), np.zeros(len(coefficients))
        error[mine] = other.gams.solution.coefficients[match] - coefficients[mine]
        overlap[mine] = jaccard[mine, match]
        errors.append(_to_full_size(state) * error)
        overlaps.append(overlap)
        predictors.append(
            replace(other, gams=replace(other.gams, gram=other.gams.gram[:, :0, :0].copy()))
        )
    if len(errors) < 2:
        raise MgamError(f"{count - len(errors)} of {count} replicates failed. Use refit='local'.")
    return Replicates(
        np.stack(errors, 2), count - len(errors), tuple(predictors), np.transpose(overlaps)
    )


def _refit(resampler: Resampler, rng: np.random.Generator) -> Predictor:
    state, rows = resampler.state, resampler.rows
    if resampler.kind in ("wild", "parametric"):
        rows = replace(rows, response=resampler.responses(1, rng)[:, 0])
    else:  # counts become weights, so that no row is on both sides of the held-out split
        counts = resampler.counts(1, rng)[:, 0]
        rows = replace(rows, weights=rows.weights * counts)[counts > 0]
    blocks = HeldBlocks.of(Predictor(state.plain).block(rows))
    plain = fit_gams(state.plain.engine, blocks, state.plain.solution, Effort(50, 1e-3))
    search, spec = state.search, state.encoder.spec
    if search is None or spec.gate is None or state.n_regimes == 1:
        return Predictor(plain)
    gate = replace(
        spec.gate, options=spec.gate.options | {"dim": search.candidates[search.chosen].dim}
    )
    source = RowSource(rows, replace(state.encoder, spec=replace(spec, gate=gate)))
    settings = replace(state.settings, regimes=(state.n_regimes,), seed=int(rng.integers(2**32)))
    return fit_regimes(plain, search.inputs, search.teacher, rows, source, settings, silent)[0]


def _to_full_size(state: State) -> float:
    """The factor by which errors shrink from the sample to all the rows."""
    return float(np.sqrt(state.counts.sampled / state.counts.used))
