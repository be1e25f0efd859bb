"""Linear conditions on a smooth's coefficients, under which its penalties stay diagonal."""

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.terms.basis import Spectrum

MOST_PENALTIES = 2  # any two penalties can be made diagonal together, but not any three
_DEPENDENT = 1.5e-8  # the root of the machine's precision: a smaller residual is rounding
_UNPENALISED = 1e-13  # a smaller share of the total penalty is rounding


def centred(spectrum: Spectrum, means: Array) -> Spectrum:
    """The functions that sum to zero over rows in which the raw columns have these means."""
    if not spectrum.starts_with_constant:
        return within(spectrum, sum_to_zero(spectrum, means))
    # Subtracting a constant changes no penalty, however many there are.
    levels, null = means @ spectrum.vectors, spectrum.null[1:]
    mixing = np.vstack([-levels[1:] / levels[0], np.eye(len(null))])
    # Make the null space orthogonal to the rest, so that shrinking it leaves the rest alone.
    mixing[:, null] = np.linalg.qr(mixing[:, null])[0]
    mixing[:, ~null] -= mixing[:, null] @ (mixing[:, null].T @ mixing[:, ~null])
    return Spectrum(spectrum.vectors @ mixing, spectrum.penalties[:, 1:], scales=spectrum.scales)


def sum_to_zero(spectrum: Spectrum, means: Array) -> Array:
    """Orthonormal natural parameters, (m, m - 1), of the functions that sum to zero."""
    return np.linalg.qr((means @ spectrum.to_raw)[:, None], mode="complete")[0][:, 1:]


def within(spectrum: Spectrum, subspace: Array) -> Spectrum:
    """The spectrum on orthonormal columns of natural parameters, which become the new ones."""
    inside, size = spectrum.natural.T @ subspace, subspace.shape[1]
    if not len(spectrum.penalties):
        return Spectrum(spectrum.vectors @ inside, np.zeros((0, size)), rotation=np.eye(size))
    null_parts = np.linalg.svd(inside[spectrum.null], compute_uv=False)
    rank = size - int(np.sum(null_parts > 1 - _UNPENALISED))
    roots = np.sqrt(spectrum.penalties)[:, :, None] * inside
    left, singular, right = np.linalg.svd(np.vstack(roots), full_matrices=False)
    rotation, penalties = right.T.copy(), np.zeros((len(roots), size))
    if len(roots) == 1:
        penalties[0, :rank] = singular[:rank] ** 2
    else:  # where the two add up to the identity, the eigenvectors of one serve the other
        first, second = np.split(left[:, :rank], MOST_PENALTIES)
        turn = np.linalg.eigh(first.T @ first)[1]
        shares = np.array([np.sum((part @ turn) ** 2, axis=0) for part in (first, second)])
        directions = rotation[:, :rank] / singular[:rank] @ turn
        lengths = np.linalg.norm(directions, axis=0)
        rotation[:, :rank] = directions / lengths
        penalties[:, :rank] = np.where(shares > _UNPENALISED, shares, 0) / lengths**2
    rotation, penalties = rotation[:, ::-1], penalties[:, ::-1]  # the smoothest first
    vectors = spectrum.vectors @ inside @ rotation
    return Spectrum(vectors, penalties, rotation=rotation, scales=spectrum.scales)


def beyond(design: Array, others: Array) -> Array:
    """Which columns of a design to keep, so that they repeat nothing that `others` can fit."""
    spanned = scipy.linalg.orth(others)
    residual = design - spanned @ (spanned.T @ design)
    triangle, order = scipy.linalg.qr(residual, mode="r", pivoting=True)
    tolerance = _DEPENDENT * np.linalg.norm(design, axis=0).max()
    return np.sort(order[: np.sum(np.abs(np.diag(triangle)) > tolerance)])
