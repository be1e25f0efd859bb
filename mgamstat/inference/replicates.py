"""Bootstrap replicates, with the gate held fixed or learned again."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from mgamstat.base.arrays import Array, row_slices
from mgamstat.base.errors import MgamError
from mgamstat.base.progress import Step, silent
from mgamstat.base.threads import parallel_map
from mgamstat.engine.blocks import HeldBlocks
from mgamstat.engine.newton import Effort
from mgamstat.engine.pirls import fit_gams
from mgamstat.inference.covariance import PIECE_ROWS, largest_ratios
from mgamstat.inference.functional import Functional
from mgamstat.inference.resamples import Resampler
from mgamstat.inference.scoring import Scoring
from mgamstat.model.predictor import Predictor
from mgamstat.model.regimes import fit_regimes
from mgamstat.model.sources import RowSource

BATCH = 50  # replicates drawn at once: enough for matrix products to pay, few enough for memory


@dataclass(frozen=True)
class Refits:
    """Replicates whose gate was learned again.

    Attributes
    ----------
    overlaps : (L, B) the Jaccard index of each regime with its match
    unseen : (L, raw, B) the part of the errors that refitting cannot show
    shrinkage : the factor by which errors shrink from the sample to all the rows
    """

    predictors: tuple[Predictor, ...]
    overlaps: Array
    unseen: Array
    shrinkage: float


@dataclass(frozen=True)
class Replicates:
    """`errors` (L, raw, B) holds replicates' coefficients less the fit's; NaN in a lost regime."""

    errors: Array
    failed: int = 0
    refits: Refits | None = None

    def _complete(self, functional: Functional) -> Array:
        """The replicates that have all of the functional's regimes."""
        kept = np.isfinite(self.errors[list(functional.rows), 0]).all(axis=0)
        return self.errors if kept.all() else self.errors[..., kept]

    def standard_errors(self, functional: Functional) -> Array:
        errors, pieces = self._complete(functional), row_slices(len(functional), PIECE_ROWS)
        if errors.shape[2] < 2:
            return np.full(len(functional), np.nan)
        return np.concatenate([functional[p].at(errors).std(axis=1, ddof=1) for p in pieces])

    def margins(
        self, functional: Functional, level: float, simultaneous: bool
    ) -> tuple[Array, Array]:
        errors, pieces = self._complete(functional), row_slices(len(functional), PIECE_ROWS)
        if errors.shape[2] < 2:
            return np.full(len(functional), np.nan), np.full(len(functional), np.nan)
        below, above = np.hstack(
            [percentile_margins(functional[p].at(errors), level) for p in pieces]
        )
        if simultaneous:
            spread = self.standard_errors(functional)
            reach = np.quantile(largest_ratios(functional, errors, spread), level) * spread
            return np.maximum(below, reach), np.maximum(above, reach)
        return below, above


def percentile_margins(draws: Array, level: float) -> tuple[Array, Array]:
    """The percentile interval's reach on each side, about the replicates' own median."""
    low, middle, high = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1)
    return middle - low, high - middle


def with_fixed_gate(scoring: Scoring, count: int, seed: int, step: Step) -> Replicates:
    def batch(start: int) -> Array:
        return scoring.errors(min(BATCH, count - start), np.random.default_rng([seed, start]))

    batches = []
    for errors in parallel_map(batch, range(0, count, BATCH)):
        step("bootstrap")
        batches.append(errors)
    return Replicates(np.concatenate(batches, axis=2))


def with_new_gates(scoring: Scoring, count: int, seed: int, step: Step) -> Replicates:
    """Repeat the whole fit at the chosen size, and match each replicate's regimes to the fit's."""
    resampler, state = scoring.resampler, scoring.resampler.state
    coefficients = state.predictor.gams.raw_coefficients
    shrinkage = float(np.sqrt(state.counts.sampled / state.counts.used))
    errors, unseen, overlaps, predictors = [], [], [], []
    for number in range(count):
        step("bootstrap")
        rng = np.random.default_rng([seed, number])
        try:
            other = _refit(resampler, rng)
        except (MgamError, np.linalg.LinAlgError):
            continue
        if not other.gams.solution.converged:
            continue
        ours, theirs = resampler.shares, other.block(resampler.rows).shares
        shared = np.array([np.minimum(own[:, None], theirs).sum(axis=0) for own in ours.T])
        jaccard = shared / (ours.sum(axis=0)[:, None] + theirs.sum(axis=0) - shared)
        mine, match = scipy.optimize.linear_sum_assignment(jaccard, maximize=True)
        error, overlap = np.full_like(coefficients, np.nan), np.zeros(len(coefficients))
        error[mine] = other.gams.raw_coefficients[match] - coefficients[mine]
        overlap[mine] = jaccard[mine, match]
        unseen.append(scoring.errors(1, rng, unseen_only=True)[..., 0])
        errors.append(shrinkage * error + unseen[-1])
        overlaps.append(overlap)
        predictors.append(
            replace(other, gams=replace(other.gams, gram=other.gams.gram[:, :0, :0].copy()))
        )
    if len(errors) < 2:
        raise MgamError(f"{count - len(errors)} of {count} replicates failed. Use refit='local'.")
    refits = Refits(tuple(predictors), np.transpose(overlaps), np.stack(unseen, 2), shrinkage)
    return Replicates(np.stack(errors, 2), count - len(errors), refits)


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
