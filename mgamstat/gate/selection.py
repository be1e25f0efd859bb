"""Choosing the number of regimes and the latent dimension on held-out rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mgamstat.base.records import record
from mgamstat.base.threads import parallel_map
from mgamstat.engine.newton import Effort
from mgamstat.engine.pirls import MAX_ITERATIONS
from mgamstat.gate.embedding import Embedding
from mgamstat.gate.gate import Gate
from mgamstat.gate.inputs import GateInput
from mgamstat.gate.mixture import Mixture, fit_mixture
from mgamstat.gate.tuning import Trainer, Tuned
from mgamstat.gate.varying import varying_embedding

LADDER = (16, 8, 6, 4, 3, 2)
EMBEDDING_ROWS = 20_000
_FEW = 4
_SOFTENING = 0.3  # a soft start leaves tuning a gradient across the regimes' borders
_FLOOR = 0.015
_CLEAR_GAIN = 2.5  # standard errors by which a mixture must beat the plain GAM
_PLAINLY_WORSE, _ROWS_TO_STOP_EARLY = 2.0, 1_500  # on fewer held-out rows, every count is tried


@record
@dataclass(frozen=True)
class Candidate:
    """One row of the search. `deviance` is the mean over held-out rows.

    `se` is that of its difference from the best candidate's, row by row, and `gain` is its
    advantage over the plain GAM in standard errors.
    """

    asked: int
    dim: int
    n_regimes: int
    rounds: int
    deviance: float
    se: float
    gain: float


@dataclass(frozen=True)
class Attempt:
    asked: int
    dim: int
    tuned: Tuned


@dataclass(frozen=True)
class Searcher:
    trainer: Trainer
    inputs: tuple[GateInput, ...]
    plain: Tuned
    tune: bool
    rng: Callable[[str], np.random.Generator]

    def attempt(self, embedding: Embedding, counts: Sequence[int]) -> list[Attempt]:
        """An attempt for each count, largest first, run side by side. Small ones get two starts."""
        rows, dim = self.trainer.train, len(embedding.centre)
        x, options = rows.x[:EMBEDDING_ROWS], [embedding]
        if self.tune and embedding.waves and min(counts) <= _FEW:
            block, features = rows.block[:EMBEDDING_ROWS], len(embedding.waves.phases)
            plain, rng = self.plain.gams, self.rng("varying")
            options.insert(0, varying_embedding(plain, block, x, features, dim, rng))
        starts = []
        for count in sorted(counts, reverse=True):
            # With no held-out rows to judge two starts by, the smoother one is the safer.
            tried = options[: 2 if len(self.plain.deviances) else 1]
            for number, start in enumerate(tried if count <= _FEW else [embedding]):
                self.trainer.step("Gaussian mixture")
                rng = self.rng(f"gate {count} {dim} {number}")
                starts.append((start, fit_mixture(start(x), count, not self.tune, rng), rng))
        done = parallel_map(lambda start: self._complete(*start), starts)
        by_count = groupby(done, key=lambda attempt: attempt.asked)
        return [min(pair, key=lambda attempt: attempt.tuned.score) for _, pair in by_count]

    def descend(self, embedding: Embedding, counts: Sequence[int]) -> list[Attempt]:
        """Try the counts from the top, two at a time, until fewer regimes are plainly worse."""
        attempts: list[Attempt] = []
        for place in range(0, len(counts), 2):
            attempts += self.attempt(embedding, counts[place : place + 2])
            best = min((attempt.tuned for attempt in attempts), key=_loss)
            worse = min(_advantage(best, attempts[-1].tuned), _advantage(best, self.plain))
            if worse > _PLAINLY_WORSE and len(best.deviances) >= _ROWS_TO_STOP_EARLY:
                break
        return attempts

    def _complete(
        self, embedding: Embedding, mixture: Mixture, rng: np.random.Generator
    ) -> Attempt:
        trainer, count = self.trainer, len(mixture.peaks)
        start = trainer.engine.start(self.plain.gams.solution.coefficients[0], count)
        floor = min(_FLOOR, 0.3 / count)
        if self.tune:
            gate = Gate(self.inputs, embedding, mixture.softened(_SOFTENING), floor)
            tuned = trainer.tune(gate, start, rng)
        else:
            gate = Gate(self.inputs, embedding, mixture, floor * trainer.engine.pool)
            tuned, _ = trainer.fit(gate, start, Effort(30, 0.1), MAX_ITERATIONS)
        return Attempt(count, len(embedding.centre), tuned)


def choose(attempts: list[Attempt], plain: Tuned) -> tuple[tuple[Candidate, ...], int]:
    """The fewest regimes within one standard error of the best.

    The best of many tuned gates beats the plain GAM a little by luck alone, so where the plain GAM
    is a candidate, it is left only for a clear gain.
    """
    best = min((attempt.tuned for attempt in attempts), key=_loss)
    candidates = tuple(
        Candidate(
            attempt.asked,
            attempt.dim,
            attempt.tuned.n_regimes,
            attempt.tuned.rounds,
            _loss(attempt.tuned),
            _paired_error(best, attempt.tuned),
            _advantage(attempt.tuned, plain),
        )
        for attempt in attempts
    )
    close = [
        (candidate.n_regimes, candidate.deviance, index)
        for index, (candidate, attempt) in enumerate(zip(candidates, attempts, strict=True))
        if not _advantage(best, attempt.tuned) > (_CLEAR_GAIN if candidate.asked == 1 else 1)
    ]
    return candidates, min(close)[2]


def _loss(tuned: Tuned) -> float:
    return float(tuned.deviances.mean()) if len(tuned.deviances) else np.nan


def _paired_error(one: Tuned, other: Tuned) -> float:
    differences = one.deviances - other.deviances
    return (
        float(differences.std(ddof=1) / len(differences) ** 0.5) if len(differences) > 1 else np.nan
    )


def _advantage(one: Tuned, other: Tuned) -> float:
    """By how many standard errors the first has the lower held-out deviance."""
    return (_loss(other) - _loss(one)) / (_paired_error(one, other) + 1e-280)
