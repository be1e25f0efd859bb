"""Coefficients, with the penalties that they were found under."""

from dataclasses import dataclass, replace

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.records import record


@record
@dataclass(frozen=True)
class Solution:
    """Coefficients of every regime, and the penalties they were found under.

    Attributes
    ----------
    coefficients : (L, p)
    penalty : (L, p) the diagonal penalty on each regime's departure from `common`
    common, common_penalty : (p,) the curves that pooled regimes share; zero without pooling
    log_smoothing : log(lambda): (L, J), or one vector if pooled; None before any search
    """

    coefficients: Array
    penalty: Array
    common: Array
    common_penalty: Array
    log_smoothing: Array | None = None
    converged: bool = True

    @classmethod
    def starting_at(cls, coefficients: Array, common: Array | None = None) -> "Solution":
        zero = np.zeros(coefficients.shape[1])
        return cls(coefficients, 0 * coefficients, zero if common is None else common, zero)

    def keeping(self, regimes: Array) -> "Solution":
        smoothing = self.log_smoothing
        return replace(
            self,
            coefficients=self.coefficients[regimes],
            penalty=self.penalty[regimes],
            log_smoothing=smoothing
            if smoothing is None or smoothing.ndim == 1
            else smoothing[regimes],
        )

    def roughness(self, of: "Solution") -> float:
        """This solution's penalty, applied to another's coefficients."""
        local = np.sum(self.penalty * (of.coefficients - of.common) ** 2)
        return float(local + self.common_penalty @ of.common**2)

    def towards(self, other: "Solution", share: float) -> "Solution":
        """Coefficients this share of the way to another's, under this solution's penalty."""
        return replace(
            self,
            coefficients=self.coefficients + share * (other.coefficients - self.coefficients),
            common=self.common + share * (other.common - self.common),
        )
