"""Side conditions: a smooth gives up the functions that smooths in fewer of its variables have.

Terms that have only an unpenalised part in common lose it later, as any collinear columns do. This
also serves where the common part is penalised, and leaves the same model as mgcv's.
"""

from dataclasses import replace

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.terms.basis import Columns, with_spectrum
from mgamstat.terms.constraints import MOST_PENALTIES, beyond, sum_to_zero, within
from mgamstat.terms.term import Term


def is_nested(inner: Term, outer: Term) -> bool:
    same_by = (inner.by, inner.by_level) == (outer.by, outer.by_level)
    return same_by and set(inner.basis.variables) <= set(outer.basis.variables)


def with_side_conditions(term: Term, nested: list[Term], columns: Columns) -> Term:
    spectrum, rows = term.basis.spectrum(), term.basis.evaluate(columns)
    if len(spectrum.penalties) > MOST_PENALTIES:
        return term
    subspace = np.eye(spectrum.natural.shape[0], len(spectrum.null))
    if spectrum.spans_constant and not term.has_numeric_by:
        subspace = sum_to_zero(spectrum, rows.weighted_sum(np.ones(len(rows))) / len(rows))
    design = rows @ (spectrum.to_raw @ subspace)
    others = np.hstack([np.ones((len(rows), 1)), *(_design(inner, columns) for inner in nested)])
    # Too few distinct rows make any two bases overlap, which the penalties then sort out.
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return term
    kept = beyond(design, others)
    if len(kept) in (0, design.shape[1]):
        return term
    return replace(term, basis=with_spectrum(term.basis, within(spectrum, subspace[:, kept])))


def _design(term: Term, columns: Columns) -> Array:
    design = term.basis.evaluate(columns) @ term.basis.spectrum().vectors
    return design / np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
