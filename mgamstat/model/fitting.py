"""The whole fit, from a table to the frozen state."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mgamstat.base.arrays import Array, weighted_quantiles
from mgamstat.base.errors import MgamError, warn
from mgamstat.base.progress import Step
from mgamstat.engine.plain import fit_plain
from mgamstat.families.family import Family
from mgamstat.formula.spec import Spec
from mgamstat.gate.inputs import Circle, GateInput, OneHot
from mgamstat.model.cautions import cautions
from mgamstat.model.grids import make_grid
from mgamstat.model.predictor import Predictor, make_block
from mgamstat.model.regimes import fit_regimes
from mgamstat.model.settings import Settings
from mgamstat.model.sources import RowSource, StreamedBlocks, Table, draw_sample
from mgamstat.model.state import Counts, Search, State
from mgamstat.model.synthetic import teacher_atoms
from mgamstat.model.tally import Tally, likelihood_scale, measure_baseline, tally_rows
from mgamstat.rows.census import Census, settle, take_census
from mgamstat.rows.encoder import Rows
from mgamstat.setup.builder import Builder

_PRIOR_ROWS = 10  # how many rows' worth of the overall dispersion each regime's starts from


def fit_model(spec: Spec, table: Table, family: Family, settings: Settings, step: Step) -> State:
    if spec.gate is None and (settings.regimes not in ((), (1,)) or settings.augment):
        raise MgamError("regimes= and augment= need a gate. Add one: 'y ~ s(x) | rff(a, b)'.")
    census = table.total(partial(_census, spec))
    encoder = settle(census, spec, family, settings.na)
    sample = draw_sample(table, encoder, census, settings.sample, settings.rng("sample"))
    counts = Counts(census.rows, census.incomplete, census.n_used, len(sample))
    source = RowSource(table if counts.sampled < counts.used else sample, encoder)

    builder = Builder(encoder, census, sample)
    terms = builder.terms()
    inputs = builder.gate_inputs(spec.gate.inputs) if spec.gate else ()
    build = partial(make_block, terms, None, False)
    every = None if source.origin is sample else StreamedBlocks(source, build)
    plain = fit_plain(terms, family, settings.method, settings.select, build(sample), every, step)

    predictor, search = Predictor(plain), None
    if spec.gate:
        teacher = builder.gate_inputs(teacher_atoms(spec)) if settings.augment else ()
        predictor, search = fit_regimes(plain, inputs, teacher, sample, source, settings, step)

    step("statistics")
    tally = source.total(partial(tally_rows, predictor, settings.assign == "hard"))
    if search and predictor.gate:
        largest_first = np.argsort(-tally.rows, kind="stable")
        predictor, tally = predictor.keeping(largest_first), tally.keeping(largest_first)
        search = replace(search, pilot=search.pilot[largest_first])
    block = predictor.block(sample)
    scale, scales = _scales(predictor, tally, counts.used, sample, search)
    dispersion = likelihood_scale(family, tally, counts.used, scale)
    problems = list(cautions(predictor, Predictor(plain), tally, sample))
    for problem in problems:
        warn(problem)
    return State(
        settings=settings,
        encoder=encoder,
        predictor=predictor,
        plain=plain,
        search=search,
        counts=counts,
        tally=tally,
        baseline=measure_baseline(source, predictor, tally, dispersion),
        scale=scale,
        scales=scales,
        grids=tuple(make_grid(term, sample.columns, block.shares) for term in terms.members),
        places={item.variable: _place(item, sample, block.shares) for item in inputs},
        notes=(*_regime_notes(search, settings), *problems),
        sample=sample,
    )


def _census(spec: Spec, frame: pd.DataFrame, number: int) -> Census:
    return take_census(frame, spec)


def _scales(
    predictor: Predictor, tally: Tally, n_rows: int, sample: Rows, search: Search | None
) -> tuple[float, Array]:
    """The dispersion, overall and by regime."""
    family = predictor.family
    if family.known_scale:
        return 1.0, np.ones(predictor.n_regimes)
    spare = max(n_rows - predictor.gams.edf.sum(), 1.0)
    if search is None or predictor.gate is None:
        scale = max(tally.pearson / spare / (1 + max(tally.skew / n_rows, -0.9)), 1e-280)
        return scale, np.array([scale])
    # The gate has fitted some of its own rows' noise, so their residuals are too small.
    rows = sample[search.held_out] if search.held_out.sum() >= 2 * _PRIOR_ROWS else sample
    block = predictor.block(rows)
    mu = predictor.blend(block)
    squares = rows.weights * (rows.response - mu) ** 2 / family.variance(mu) * n_rows / spare
    scale = max(float(squares.mean()), 1e-280)
    own = squares @ block.shares + _PRIOR_ROWS * scale
    return scale, own / (block.shares.sum(axis=0) + _PRIOR_ROWS)


def _place(item: GateInput, sample: Rows, shares: Array) -> Array:
    """Each regime's shares of a factor's levels, or else its 10% and 90% points."""
    values = sample.columns[item.variable]
    if isinstance(item, OneHot):
        return np.array([np.bincount(values, s, item.size) / s.sum() for s in shares.T])
    if not isinstance(item, Circle):
        return np.array([weighted_quantiles(values, share, [0.1, 0.9]) for share in shares.T])
    places = []
    for share in shares.T:  # cut the circle opposite the regime's centre
        cosine, sine = share @ item.coordinates(values)
        cut = item.origin + item.period * (np.arctan2(sine, cosine) / (2 * np.pi) + 0.5)
        ends = cut + weighted_quantiles((values - cut) % item.period, share, [0.1, 0.9])
        places.append(item.origin + np.round(ends - item.origin, 9) % item.period)
    return np.array(places)


def _regime_notes(search: Search | None, settings: Settings) -> Iterator[str]:
    if search is None:
        return
    chosen = search.candidates[search.chosen]
    if chosen.n_regimes < chosen.asked:
        yield (
            f"{chosen.asked - chosen.n_regimes} of the {chosen.asked} regimes were empty or tiny, "
            "and were dropped: their rows merged into the neighbouring regimes."
        )
    if chosen.asked == 1 and len(search.candidates) > 1:
        yield "No mixture clearly beat the plain GAM on held-out rows, so this is the plain GAM."
    elif chosen.asked == 1 and not settings.regimes:
        yield "There are too few rows to look for regimes, so this is the plain GAM."
