"""Ridge regression on random Fourier features, in bounded memory.

A frequency's cosine and sine stand for the paper's complex feature. They span the same functions
and let single-precision real BLAS do the work.
"""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array, invert, row_slices
from mgamstat.base.threads import parallel_map, parallel_sum

_BLOCK_CELLS = 2**20
_CACHED_CELLS = 2**27  # features beyond these 512 MB are computed again when needed
_DIRECT_FEATURES = 1_024  # above this, conjugate gradients beat the normal equations
_CG_TOLERANCE, _CG_STEPS = 1e-3, 300


@dataclass(frozen=True)
class Waves:
    """K cosines, amplitude * cos(frequency . x + phase): the paper's map s(x).

    `frequencies` is (K, D). The paper's beta is amplitude * exp(i * phase).
    """

    frequencies: Array
    phases: Array
    amplitudes: Array

    def __call__(self, x: Array) -> Array:
        # The angle is summed in double precision so that a row's value does not depend on its
        # block; the cosine is ten times faster in single precision.
        angles = x @ self.frequencies.T
        angles += self.phases
        return np.cos(angles.astype(np.float32)) * self.amplitudes

    def project(self, x: Array, directions: Array) -> Array:
        """s(x) @ directions, without holding s(x) for all rows."""
        step = max(_BLOCK_CELLS // 16 // len(self.phases), 16)
        pieces = range(0, max(len(x), 1), step)
        return np.concatenate([self(x[at : at + step]) @ directions for at in pieces])

    def total(self, x: Array) -> Array:
        """The regression's value: the sum of the waves."""
        return self.project(x, np.ones(len(self.phases)))


def fit_waves(x: Array, y: Array, weights: Array, frequencies: Array, ridge: float) -> Waves:
    """Minimise the weighted mean squared error plus `ridge` times the squared amplitudes."""
    count = len(frequencies)
    root = np.sqrt(weights / weights.sum()).astype(np.float32)
    x, target = x.astype(np.float32), (root * y).astype(np.float32)
    turned = np.ascontiguousarray(frequencies.T, np.float32)
    pieces = row_slices(len(x), max(_BLOCK_CELLS // (2 * count), 32) * (4 if count <= 1024 else 1))

    def features(rows: slice) -> Array:
        angles = x[rows] @ turned
        block = np.empty((len(angles), 2 * count), np.float32)
        np.cos(angles, out=block[:, :count])
        np.sin(angles, out=block[:, count:])
        block *= root[rows, None]
        return block

    if count <= _DIRECT_FEATURES:

        def products(rows: slice) -> Array:
            block = features(rows)
            return np.vstack([block.T @ block, target[rows] @ block]).astype(float)

        sums = parallel_sum(products, pieces)
        solution = invert(sums[:-1] + ridge * np.eye(2 * count))[0] @ sums[-1]
    else:
        kept = [rows for rows in pieces if rows.stop * 2 * count <= _CACHED_CELLS]
        cache = dict(zip((rows.start for rows in kept), parallel_map(features, kept), strict=True))

        def apply(vector: Array | None) -> Array:
            """Phi'Phi times a vector, or Phi'y. Each block is read from memory once."""

            def of_group(group: list[slice]) -> Array:
                result = np.zeros(2 * count)
                for rows in group:
                    block = cache[rows.start] if rows.start in cache else features(rows)
                    result += (target[rows] if vector is None else block @ vector) @ block
                return result

            return parallel_sum(of_group, [pieces[start::8] for start in range(8)])

        solution = _conjugate_gradients(apply, ridge)
    cosine, sine = solution[:count], solution[count:]
    return Waves(frequencies, np.arctan2(-sine, cosine), np.hypot(cosine, sine))


def _conjugate_gradients(apply, ridge: float) -> Array:
    import scipy.sparse.linalg as la

    right = apply(None)
    operator = la.LinearOperator(
        (len(right),) * 2, lambda v: apply(v.astype(np.float32)) + ridge * v, dtype=float
    )
    return la.cg(operator, right, rtol=_CG_TOLERANCE, maxiter=_CG_STEPS)[0]
