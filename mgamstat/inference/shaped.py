"""Bands that keep to a curve's shape.

Putting each end of a band in order keeps a monotone curve inside wherever the band held it whole
(Chernozhukov, Fernandez-Val and Galichon, 2009). The slope of a convex curve is monotone too.
"""

import numpy as np

from mgamstat.base.arrays import Array

_DIRECTIONS = {"increasing": 1, "decreasing": -1}
_BENDS = {"convex": 1, "concave": -1}


def keeping_shape(end: Array, x: Array, shape: tuple[str, ...], derivative: bool) -> Array:
    """One end of the band of a curve, or of its slope, at the points x."""
    direction, bend = (sum(signs.get(name, 0) for name in shape) for signs in (_DIRECTIONS, _BENDS))
    if derivative and direction:
        end = direction * np.maximum(direction * end, 0)
    if not (sign := bend if derivative else direction):
        return end
    ordered = np.empty_like(end)
    ordered[np.argsort(x, kind="stable")] = sign * np.sort(sign * end)
    return ordered
