"""The rule that chooses the number of regimes and the latent dimension."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.records import record
from mgamstat.gate.gate import Gate

LADDER = (1, 2, 3, 4, 6, 8, 16)
NEGLIGIBLE = 0.01  # of the deviance, or 0.5% of an RMSE: it shows only in the third digit
_CLEAR_GAIN = 2.5  # standard errors by which a mixture must beat the plain GAM


@record
@dataclass(frozen=True)
class Candidate:
    """One row of the search. `deviance` is the mean over rows that the gate had not seen.

    `se` is that of its difference from the best candidate's, row by row, and `gain` is its
    advantage in standard errors over the plain GAM, whose deviance is `plain`. `rounds` counts
    the steps of tuning.
    """

    asked: int
    dim: int
    n_regimes: int
    rounds: int
    deviance: float
    se: float
    gain: float
    plain: float = float("nan")


@dataclass(frozen=True)
class Attempt:
    """A gate, or none for one regime, and the deviance of each row that judges it.

    Where it was cross-validated, `fold_gates` were learned without each fold, and
    `own_deviances` are the same rows' under the gate itself.
    """

    asked: int
    dim: int
    gate: Gate | None
    deviances: Array
    rounds: int = 0
    fold_gates: tuple[Gate | None, ...] = ()
    own_deviances: Array = field(default_factory=lambda: np.zeros(0))
    freedom: float = 0.0

    @property
    def n_regimes(self) -> int:
        return len(self.gate.mixture.peaks) if self.gate else 1

    @property
    def loss(self) -> float:
        return float(self.deviances.mean()) if len(self.deviances) else np.nan

    def paired_error(self, other: "Attempt") -> float:
        differences = self.deviances - other.deviances
        if len(differences) < 2:
            return np.nan
        return float(differences.std(ddof=1) / np.sqrt(len(differences)))

    def advantage(self, other: "Attempt") -> float:
        """By how many standard errors this one has the lower deviance."""
        return (other.loss - self.loss) / (self.paired_error(other) + np.finfo(float).tiny ** 0.5)


def choose(attempts: Sequence[Attempt], plain: Attempt) -> tuple[tuple[Candidate, ...], int]:
    """The fewest regimes whose loss is within one standard error of the best.

    The best of several mixtures beats the plain GAM a little by luck, so the plain GAM is left
    only for a clear gain. Cross-validation on many rows resolves differences that nobody cares
    about, so there a loss that is negligibly worse is close enough too.
    """
    best = min(attempts, key=lambda attempt: attempt.loss)

    def is_close(attempt: Attempt) -> bool:
        if attempt.fold_gates and attempt.loss <= (1 + NEGLIGIBLE) * best.loss:
            return True
        return not best.advantage(attempt) > (_CLEAR_GAIN if attempt.asked == 1 else 1)

    candidates = tuple(
        Candidate(
            *(attempt.asked, attempt.dim, attempt.n_regimes, attempt.rounds, attempt.loss),
            *(best.paired_error(attempt), attempt.advantage(plain), plain.loss),
        )
        for attempt in attempts
    )
    close = [(a.n_regimes, a.asked, a.loss, i) for i, a in enumerate(attempts) if is_close(a)]
    return candidates, min(close)[-1]
