"""A plain GAM from scratch: the first pass settles the constraints and starts PIRLS."""

from functools import partial

import numpy as np

from mgamstat.base.errors import MgamError
from mgamstat.base.progress import Step, silent
from mgamstat.engine import refine
from mgamstat.engine.blocks import Block, Blocks, HeldBlocks
from mgamstat.engine.engine import Engine
from mgamstat.engine.fitted import Gams
from mgamstat.engine.moments import block_moments, expand
from mgamstat.engine.newton import Effort
from mgamstat.engine.pirls import fit_gams
from mgamstat.families.family import Family
from mgamstat.terms.design import Design, constrain
from mgamstat.terms.term import Terms

_SEPARATED = 8.0  # a coefficient this large may owe its size to a level that is rare in the sample


def fit_plain(
    terms: Terms,
    family: Family,
    method: str,
    select: bool,
    sample: Block,
    blocks: Blocks | None = None,
    step: Step = silent,
) -> Gams:
    """Fit to `blocks`, of which `sample` is a random part, or else to the sample alone."""
    mean = float(np.average(np.maximum(sample.response, 0), weights=sample.weights)) or 1.0
    level = _level(family, sample, mean) if terms.intercept else 0.0
    taken_at = np.eye(1, terms.size) * level
    first_pass = partial(block_moments, family=family, raw_coefficients=taken_at, start_mean=mean)
    # Starting from the sample's fit saves passes, where no other row can leave the link's range.
    if blocks is not None and family.link_name in ("log", "logit"):
        pilot = fit_plain(terms, family, method, select, sample)
        if np.abs(pilot.raw_coefficients[0, 1:]).max(initial=0) < _SEPARATED:
            family, taken_at = pilot.engine.family, pilot.raw_coefficients
            first_pass = partial(block_moments, family=family, raw_coefficients=taken_at)
    source = blocks or HeldBlocks.of(sample)
    moments = source.total(first_pass)
    if not (np.isfinite(moments.gram).all() and np.isfinite(moments.deviance).all()):
        raise MgamError(
            "The sums of squares overflow. Rescale the response, the weights or the offset."
        )

    design = constrain(terms, moments.totals[0] / moments.count[0], moments.gram[0], select)
    _check_size(design, round(moments.count[0]))
    engine = Engine(design, family, method)
    start = engine.start(np.eye(1, design.size)[0] * level, n_regimes=1)
    first = expand(moments, taken_at, design, start.coefficients)
    gams = fit_gams(engine, source, start, Effort(), first, step=step)
    if blocks is None and not family.is_linear and len(sample) <= refine.MOST_ROWS:
        return refine.refine(gams, sample) if gams.solution.converged else gams
    return gams


def _level(family: Family, rows: Block, mean: float) -> float:
    """An intercept near the data."""
    if family.is_linear:
        return float(np.average(rows.response - rows.offset, weights=rows.weights))
    eta = family.start(rows.response, rows.weights, mean)
    return float(np.average(eta - rows.offset, weights=rows.weights))


def _check_size(design: Design, n_rows: int) -> None:
    if not design.size:
        raise MgamError("The model has no coefficient that the data can identify. Add a term.")
    acting = design.penalties[design.fixed != 0]
    unpenalised = int(np.sum(~acting.any(axis=0)))
    if n_rows < unpenalised + 1 + 2 * bool(len(acting)):
        raise MgamError(
            f"Too few rows: {n_rows} usable rows cannot support {unpenalised} unpenalised "
            "coefficients. Use more rows, or fewer terms and factor levels."
        )
