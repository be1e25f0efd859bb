"""Stage 2, second half: a Gaussian mixture with diagonal covariances in the latent space."""

import warnings
from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.records import record

_VARIANCE_FLOOR = 1e-2


@record
@dataclass(frozen=True)
class Mixture:
    """`means` and `precisions` are (d, L). `peaks` (L,) is each log density at its own mean."""

    means: Array
    precisions: Array
    peaks: Array

    def logits(self, latent: Array) -> Array:
        """Log of proportion times density, (n, L), up to a constant."""
        pull = self.precisions * self.means
        level = self.peaks - 0.5 * np.sum(pull * self.means, axis=0)
        return level + latent @ pull - 0.5 * (latent * latent) @ self.precisions

    def softened(self, factor: float) -> "Mixture":
        return Mixture(self.means, self.precisions * factor, self.peaks * factor)

    def __getitem__(self, regimes: Array) -> "Mixture":
        return Mixture(self.means[:, regimes], self.precisions[:, regimes], self.peaks[regimes])


def fit_mixture(latent: Array, count: int, thorough: bool, rng: np.random.Generator) -> Mixture:
    """By EM. A mixture that tuning will move needs only one rough start."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    most_rows, starts, steps = (20_000, 4, 100) if thorough else (3_000, 1, 15)
    model = GaussianMixture(
        count,
        covariance_type="diag",
        reg_covar=_VARIANCE_FLOOR,
        init_params="k-means++",  # plain k-means would leave OpenMP threads running
        n_init=starts,
        max_iter=steps,
        random_state=int(rng.integers(2**31)),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(latent[rng.permutation(len(latent))[:most_rows]])
    precisions = 1 / model.covariances_.T
    peaks = np.log(model.weights_) + 0.5 * np.log(precisions).sum(axis=0)
    return Mixture(model.means_.T, precisions, peaks)
