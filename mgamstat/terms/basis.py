"""What every kind of basis provides."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.terms.band import Band

Columns = Mapping[str, Array]


@dataclass(frozen=True)
class Spectrum:
    """Directions in coefficient space along which all of a basis's penalties are diagonal.

    Diagonal penalties keep the fit stable at any amount of smoothing, and make the derivatives of
    the smoothing criteria cheap.

    Attributes
    ----------
    vectors : (size, m)
    penalties : (n_penalties, m)
    starts_with_constant : whether the first direction is the constant function
    """

    vectors: Array
    penalties: Array
    starts_with_constant: bool = False


class Basis(Protocol):
    @property
    def variables(self) -> tuple[str, ...]: ...

    @property
    def size(self) -> int: ...

    def evaluate(self, columns: Columns) -> Band: ...

    def spectrum(self) -> Spectrum: ...


def difference_spectrum(differences: Array, null_dim: int) -> Spectrum:
    """The spectrum of D'D, scaled to unit 1-norm so that `sp` means what mgcv's does."""
    size = differences.shape[1]
    constant = np.full((size, 1), size**-0.5)
    others = np.linalg.qr(constant, mode="complete")[0][:, 1:]
    values = np.zeros(size)
    if len(differences):
        _, singular, directions = np.linalg.svd(differences @ others)
        others = others @ directions[::-1].T
        norm = np.abs(differences.T @ differences).sum(axis=0).max()
        values[null_dim:] = singular[: size - null_dim][::-1] ** 2 / norm
    return Spectrum(np.hstack([constant, others]), values[None], starts_with_constant=True)
