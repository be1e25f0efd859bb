"""A second start for tuning: the smooth directions along which the plain GAM's effects vary.

The paper's embedding sees where the mean response changes. Regimes that differ only in their
slopes leave the mean alone, but they show in the plain GAM's scores, residual times basis.
"""

import numpy as np

from mgamstat.base.arrays import Array, row_slices
from mgamstat.base.threads import parallel_sum
from mgamstat.engine.blocks import Block
from mgamstat.engine.fitted import Gams
from mgamstat.gate.embedding import Embedding
from mgamstat.gate.fourier import Waves
from mgamstat.gate.inputs import whitening

_MOST_FEATURES, _SHAPES = 512, 3
_SLOWEST, _FASTEST = 0.5, 3.0
_RIDGE = 0.01  # per feature


def varying_embedding(
    plain: Gams, rows: Block, x: Array, features: int, dim: int, rng: np.random.Generator
) -> Embedding:
    """The leading principal components of a ridge regression of the scores on slow waves."""
    count = min(features, _MOST_FEATURES)
    scales = _SLOWEST * (_FASTEST / _SLOWEST) ** rng.random((count, 1)) / np.sqrt(x.shape[1])
    frequencies = scales * rng.standard_normal((count, x.shape[1])) @ whitening(x)
    waves = Waves(frequencies, rng.uniform(0, 2 * np.pi, count), np.ones(count))
    scores = _scores(plain, rows)

    def products(piece: slice) -> Array:
        cosines = waves(x[piece])
        return cosines.T @ np.column_stack([np.ones(len(cosines)), cosines, scores[piece]])

    means = parallel_sum(products, row_slices(len(x), 2048)) / len(x)
    mean, cross = means[:, 0], means[:, count + 1 :]
    covariance = means[:, 1 : count + 1] - np.outer(mean, mean)
    slopes = np.linalg.solve(covariance + _RIDGE * count * np.eye(count), cross)
    variances, vectors = np.linalg.eigh(slopes.T @ covariance @ slopes)
    # Later components keep their smaller spread, so that the mixture splits along the first.
    directions = slopes @ vectors[:, ::-1][:, :dim] / np.sqrt(max(variances[-1], 1e-280))
    directions = np.hstack([directions, rng.normal(0, 1e-3, (count, dim - directions.shape[1]))])
    directions *= np.sign(np.sum(directions**3, axis=0))  # LAPACK's signs are arbitrary
    return Embedding(waves, directions, mean @ directions)


def _scores(plain: Gams, rows: Block) -> Array:
    """Pearson residuals times an orthonormal basis of each term's smoothest shapes, centred."""
    design = plain.engine.design
    shapes = [design.smoothest(index, _SHAPES) for index in range(len(design.terms.members))]
    columns = rows.matrix @ (design.transform @ np.hstack([np.eye(design.size, 1), *shapes]))
    eta = plain.predictors(rows)[:, 0]
    _, working, residuals = plain.engine.family.working(rows.response, eta)
    root = np.sqrt(working * rows.weights)
    left, singular, _ = np.linalg.svd(columns * root[:, None], full_matrices=False)
    scores = left[:, singular > 1e-8 * singular[0]] * (root * residuals)[:, None]
    limit = 4 * scores.std()  # one row of high leverage must not make a direction
    scores = np.clip(scores / (limit or 1.0), -1, 1)
    return scores - scores.mean(axis=0)
