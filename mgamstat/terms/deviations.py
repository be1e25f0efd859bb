"""Each level's smooth deviation from a main effect: curves that sum to zero over the levels."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.base.records import record
from mgamstat.terms.basis import Basis, Spectrum
from mgamstat.terms.factor import Factor
from mgamstat.terms.product import Product
from mgamstat.terms.request import Request


@record
@dataclass(frozen=True)
class Deviations(Product):
    """The margins are a curve, then factors.

    Each cell of the factors has its own smoothing parameter. No directions make all those
    penalties diagonal, so the term has one penalty, in which the cells count by `ratios`. Where
    those are empty, the cells count alike.
    """

    ratios: tuple[float, ...] = field(default=(), kw_only=True)

    @property
    def contrasts(self) -> Array:
        """Orthonormal columns over the cells that sum to zero along each factor."""
        each = [scipy.linalg.helmert(factor.size).T for factor in self.margins[1:]]
        return reduce(np.kron, each)

    def spectrum(self) -> Spectrum:
        if self.given:
            return self.given
        curve, contrasts = self.margins[0].spectrum(), self.contrasts
        ratios = np.array(self.ratios or np.ones(len(contrasts)))
        _, singular, turn = np.linalg.svd(np.sqrt(ratios)[:, None] * contrasts, False)
        vectors = np.kron(curve.vectors, contrasts @ turn.T)
        return Spectrum(vectors, np.kron(curve.penalties, singular**2), scales=curve.scales)


def deviations(request: Request) -> Basis:
    factors = [Factor(key, request.levels[key]) for key in request.factors]
    return Deviations((request.curve(), *factors))
