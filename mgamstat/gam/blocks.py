"""Rows, a block at a time. The engine sees data only through sums over blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from mgamstat.base.arrays import Array, row_slices
from mgamstat.base.threads import parallel_sum
from mgamstat.terms.band import Band

BLOCK_ROWS = 8_000
Sum = TypeVar("Sum")


@dataclass(frozen=True)
class Block:
    """Rows of the raw design. `shares` (n, L) splits each row among the regimes: the paper's a."""

    matrix: Band
    response: Array
    weights: Array
    offset: Array
    shares: Array

    def __len__(self) -> int:
        return len(self.response)

    def __getitem__(self, rows: Array | slice) -> "Block":
        parts = (self.response, self.weights, self.offset, self.shares)
        return Block(self.matrix[rows], *(part[rows] for part in parts))

    def with_shares(self, shares: Array) -> "Block":
        return replace(self, shares=shares)

    def predictors(self, raw_coefficients: Array) -> Array:
        """Every regime's linear predictor, (n, L), from coefficients (L, raw)."""
        return self.matrix @ raw_coefficients.T + self.offset[:, None]

    def regimes(self) -> Iterator[tuple["Block", Array]]:
        """For each regime, the rows with a share in it, and those shares."""
        for share in self.shares.T:
            rows = np.flatnonzero(share)
            yield (self, share) if len(rows) == len(self) else (self[rows], share[rows])


class Blocks(Protocol):
    def total(self, function: Callable[[Block], Sum]) -> Sum:
        """The sum of the function over all blocks."""


@dataclass(frozen=True)
class HeldBlocks:
    """Blocks that stay in memory from one pass to the next."""

    blocks: Sequence[Block]

    @classmethod
    def of(cls, rows: Block) -> "HeldBlocks":
        return cls([rows[piece] for piece in row_slices(len(rows), BLOCK_ROWS)])

    def total(self, function: Callable[[Block], Sum]) -> Sum:
        return parallel_sum(function, self.blocks)
