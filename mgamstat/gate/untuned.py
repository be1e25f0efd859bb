"""The paper's gate as it stands: a Gaussian mixture by EM, judged on held-out rows."""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array, row_dots
from mgamstat.engine.blocks import Block, HeldBlocks
from mgamstat.engine.engine import Engine
from mgamstat.engine.fitted import Gams
from mgamstat.engine.newton import Effort
from mgamstat.engine.pirls import fit_gams
from mgamstat.gate.gate import TINY_ROWS, TINY_SHARE, Gate, fitting_shares

_ROUGH = Effort(30, 0.1)  # enough to rank candidates
_DOUBLING = 4  # a regime on top in under a quarter of its weight's rows only doubles a neighbour


@dataclass(frozen=True)
class Judge:
    """What every candidate is fitted to and judged on. `limits` is the response's range."""

    engine: Engine
    plain: Gams
    train: Block
    held_out: Block
    hard: bool
    limits: tuple[float, float]

    def without_tiny(self, gate: Gate, latent: Array) -> Gate:
        """`latent` is that of the training rows."""
        while True:
            weights = gate.weights_at(latent)
            on_top = np.bincount(weights.argmax(axis=1), minlength=weights.shape[1])
            sizes = np.minimum(fitting_shares(weights, self.hard).sum(axis=0), _DOUBLING * on_top)
            if len(sizes) == 1 or sizes.min() >= max(TINY_ROWS, TINY_SHARE * len(latent)):
                return gate
            gate = gate.keeping(np.delete(np.arange(len(sizes)), sizes.argmin()))

    def fit(self, gate: Gate) -> Gams:
        """The local GAMs of the training rows."""
        shares = fitting_shares(gate.weights(self.train.columns), self.hard)
        blocks, solution = HeldBlocks.of(self.train.with_shares(shares)), self.plain.solution
        start = self.engine.start(solution.coefficients[0], shares.shape[1], solution.large)
        gams = fit_gams(self.engine, blocks, start, _ROUGH)
        return gams.confined(blocks) if self.hard else gams

    def deviances(self, gate: Gate | None) -> Array:
        """Of each held-out row. Means are held in range, so that one far row decides nothing."""
        rows, family = self.held_out, self.engine.family
        if not len(rows):
            return np.zeros(0)
        gams = self.fit(gate) if gate else self.plain
        weights = gate.weights(rows.columns) if gate else rows.shares
        blend = row_dots(weights, family.clip(np.clip(gams.means(rows), *self.limits)))
        return rows.weights * family.deviance(rows.response, blend)
