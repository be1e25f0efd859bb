"""Alternate between the local GAMs and the gate, and stop on held-out rows."""

from dataclasses import dataclass, replace

import numpy as np

from mgamstat.base.arrays import Array, row_dots, row_slices
from mgamstat.base.progress import Step
from mgamstat.base.threads import parallel_map
from mgamstat.engine.blocks import Block, HeldBlocks
from mgamstat.engine.engine import Engine
from mgamstat.engine.fitted import Gams
from mgamstat.engine.newton import Effort
from mgamstat.engine.pirls import MAX_ITERATIONS, fit_gams
from mgamstat.engine.solution import Solution
from mgamstat.gate.descent import Descent, Losses
from mgamstat.gate.gate import Gate, fitting_shares

_ROUNDS, _BLIND_ROUNDS = 16, 5  # the most rounds, with and without held-out rows
_PATIENCE = 4
_PROGRESS = 0.003  # a round counts as progress when it lowers the held-out deviance by this share
_READABLE = 1.065**2  # the top regime's deviance over the blend's that tuning steers to stay below
_ROWS_TO_THIN, _THIN_SHARE = 4_000, 0.1
_SHARPEST = 1.15
_TINY_SHARE, TINY_ROWS = 0.002, 8


@dataclass(frozen=True)
class Part:
    """Rows of the design with their gate coordinates."""

    block: Block
    x: Array

    def latent(self, gate: Gate) -> Array:
        pieces = row_slices(len(self.x), 8192)
        return np.concatenate(list(parallel_map(lambda at: gate.embedding(self.x[at]), pieces)))


@dataclass(frozen=True)
class Tuned:
    """A gate, its local GAMs on the training rows, and each held-out row's deviance."""

    gate: Gate | None
    gams: Gams
    deviances: Array
    top_cost: float = 1.0
    rounds: int = 0

    @property
    def n_regimes(self) -> int:
        return len(self.gams.gram)

    @property
    def score(self) -> float:
        """The held-out deviance, raised where the top regime alone would do much worse."""
        return float(self.deviances.sum()) * max(1.0, self.top_cost / _READABLE) ** 2


@dataclass(frozen=True)
class Trainer:
    """What every candidate is fitted to and judged on. `limits` is the response's range."""

    engine: Engine
    train: Part
    held_out: Part
    hard: bool
    limits: tuple[float, float]
    step: Step

    def means(self, gams: Gams, part: Part) -> Array:
        """Held within the response's range, so that one outlying row decides nothing."""
        return self.engine.family.clip(np.clip(gams.means(part.block), *self.limits))

    def judge(self, gate: Gate | None, gams: Gams) -> Tuned:
        rows, family = self.held_out.block, self.engine.family
        means = self.means(gams, self.held_out)
        weights = rows.shares if gate is None else gate.weights_at(self.held_out.latent(gate))
        blend, top = (
            rows.weights * family.deviance(rows.response, row_dots(shares, means))
            for shares in (weights, fitting_shares(weights, hard=True))
        )
        return Tuned(gate, gams, blend, top.sum() / blend.sum() if blend.any() else 1.0)

    def fit(self, gate: Gate, start: Solution, effort: Effort, passes: int) -> tuple[Tuned, Array]:
        """The local GAMs under a gate, less its tiny regimes, and the training rows' weights."""
        latent = self.train.latent(gate)
        while True:
            weights = gate.weights_at(latent)
            shares = fitting_shares(weights, self.hard)
            # A regime that is hardly ever on top only doubles a neighbour.
            on_top = np.bincount(weights.argmax(axis=1), minlength=shares.shape[1])
            sizes = np.minimum(shares.sum(axis=0), 4 * on_top)
            if len(sizes) == 1 or sizes.min() >= max(TINY_ROWS, _TINY_SHARE * len(latent)):
                break
            kept = np.delete(np.arange(len(sizes)), sizes.argmin())
            gate, start = gate.keeping(kept), start.keeping(kept)
        if passes < MAX_ITERATIONS and len(shares) > _ROWS_TO_THIN:
            shares = _thinned(shares)
        blocks = HeldBlocks.of(self.train.block.with_shares(shares))
        gams = fit_gams(self.engine, blocks, start, effort, None, passes)
        return self.judge(gate, gams.confined(blocks) if self.hard else gams), weights

    def tune(self, gate: Gate, start: Solution, rng: np.random.Generator) -> Tuned:
        now, weights = self.fit(gate, start, Effort(3, 1), passes=3)
        best, descent, separateness, idle = now, None, 0.05, 0
        blind = not len(self.held_out.x)
        steps = int(np.clip(len(weights) // 128, 80, 300))
        for count in range(1, (_BLIND_ROUNDS if blind else _ROUNDS) + 1):
            self.step(f"tuning {now.n_regimes} regimes")
            assert now.gate is not None
            if descent is None or descent.shapes["peaks"] != (now.n_regimes,):
                descent = Descent(now.gate, self.train.x)
            if blind:
                separateness = min(2 * separateness + 0.1, 0.5)
            elif now.top_cost > _READABLE:
                separateness = min(2 * separateness + 0.1, 1.0)
                descent.sharpen(min(now.top_cost / _READABLE, _SHARPEST) ** 2)
            elif now.top_cost < _READABLE**0.7:
                separateness *= 0.7
            descent.run(self.losses(now.gams, weights, separateness), steps, rng)
            # The smoothing moves slowly, and choosing it costs as much as the rest of a round.
            now, weights = self.fit(
                descent.gate, now.gams.solution, Effort(int(count % 3 == 1), 1), passes=1
            )
            idle = 0 if blind or now.score < (1 - _PROGRESS) * best.score else idle + 1
            if blind or now.score < best.score:
                best = replace(now, rounds=count)
            if idle >= _PATIENCE:
                break
        return best

    def losses(self, gams: Gams, weights: Array, separateness: float) -> Losses:
        rows, family = self.train.block, self.engine.family
        means, y = self.means(gams, self.train), rows.response[:, None]
        blend = row_dots(weights, means)[:, None]
        unit = np.mean(rows.weights * family.deviance(y, blend)[:, 0]) + 1e-280
        precision = rows.weights[:, None] / unit
        errors = (means - y) * np.sqrt(precision / family.variance(blend))
        deviances = np.minimum(precision * family.deviance(y, means), 900)
        return Losses(np.clip(errors, -30, 30), deviances, separateness)


def _thinned(shares: Array) -> Array:
    """Round small shares at random, up or to zero, so that a round's sums skip most of them.

    The sums stay unbiased, and the same draws serve every round.
    """
    draws = _THIN_SHARE * np.random.default_rng(0).random(shares.shape)
    return np.where(shares > draws, np.maximum(shares, _THIN_SHARE), 0)
