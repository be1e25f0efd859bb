"""Choosing the number of regimes and the latent dimension on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgamstat.gam.newton import Effort
from mgamstat.gam.pirls import MAX_ITERATIONS
from mgamstat.gate import tuning
from mgamstat.gate.embedding import Embedding
from mgamstat.gate.gate import Gate
from mgamstat.gate.inputs import GateInput
from mgamstat.gate.mixture import fit_mixture
from mgamstat.gate.tuning import Trainer, Tuned

LADDER = (16, 12, 8, 6, 4, 3, 2)
_SOFTENING = 0.3  # a soft start leaves tuning a gradient across the regimes' borders
_FLOOR = 0.005
_CLEAR_GAIN = 2.5  # standard errors by which a mixture must beat the plain GAM
MODE = "fresh"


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
    rng: np.random.Generator

    def fresh(self, embedding: Embedding, count: int) -> Attempt:
        trainer = self.trainer
        trainer.step(f"{count} regimes")
        mixture = fit_mixture(embedding(trainer.train.x[:20_000]), count, not self.tune, self.rng)
        start = trainer.engine.start(self.plain.gams.solution.coefficients[0], count)
        if self.tune:
            gate = Gate(self.inputs, embedding, mixture.softened(_SOFTENING), _FLOOR)
            tuned = trainer.tune(gate, start, tuning._PATIENCE, self.rng)
        else:
            gate = Gate(self.inputs, embedding, mixture, _FLOOR * trainer.engine.pool)
            tuned, _ = trainer.fit(gate, start, Effort(30, 0.1), MAX_ITERATIONS)
        return Attempt(count, len(embedding.centre), tuned)

    def descend(self, embedding: Embedding, counts: Sequence[int]) -> list[Attempt]:
        """Fit the largest count, then shed regimes while the held-out rows allow it."""
        attempts = [self.fresh(embedding, counts[0])]
        for count in counts[1:]:
            last = attempts[-1]
            best = min((attempt.tuned for attempt in attempts), key=_loss)
            if _advantage(best, last.tuned) > 2 and _advantage(best, self.plain) > _CLEAR_GAIN:
                break
            if not self.tune or MODE == "fresh":
                attempts.append(self.fresh(embedding, count))
            elif count < last.tuned.n_regimes:
                pruned = self.trainer.prune(last.tuned, count)
                attempts.append(Attempt(count, last.dim, self.trainer.tune(*pruned, 2, self.rng)))
        return attempts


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
    return float(differences.std(ddof=1) / len(differences) ** 0.5) if len(differences) > 1 else np.nan


def _advantage(one: Tuned, other: Tuned) -> float:
    """By how many standard errors the first has the lower held-out deviance."""
    return (_loss(other) - _loss(one)) / (_paired_error(one, other) + 1e-280)
