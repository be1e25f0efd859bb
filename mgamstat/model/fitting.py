"""The whole fit, from a table to the frozen state."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from mgamstat.base.errors import MgamError, warn
from mgamstat.base.progress import Step
from mgamstat.engine.blocks import streamed_rows
from mgamstat.engine.plain import AS_MGCV, FINAL, HELD, fit_plain
from mgamstat.families.family import Family
from mgamstat.formula.spec import Spec
from mgamstat.model.balance import balanced
from mgamstat.model.cautions import cautions
from mgamstat.model.description import regime_notes
from mgamstat.model.dispersion import dispersions
from mgamstat.model.grids import make_grid
from mgamstat.model.places import place
from mgamstat.model.plan import with_surface
from mgamstat.model.predictor import Predictor, make_block
from mgamstat.model.regimes import fit_regimes
from mgamstat.model.series import check_serial, fit_series
from mgamstat.model.settings import Settings
from mgamstat.model.sources import RowSource, StreamedBlocks, Table, draw_sample
from mgamstat.model.state import Counts, State
from mgamstat.model.surfaces import with_surfaces
from mgamstat.model.synthetic import teacher_atoms
from mgamstat.model.tally import likelihood_scale, measure_baseline, tally_fit, telling_moments
from mgamstat.rows.census import Census, settle, take_census
from mgamstat.setup.builder import Builder


def fit_model(spec: Spec, table: Table, family: Family, settings: Settings, step: Step) -> State:
    if spec.gate is None and (settings.regimes not in ((), (1,)) or settings.augment):
        raise MgamError("regimes= and augment= need a gate. Add one: 'y ~ s(x) | rff(a, b)'.")
    check_serial(spec, family, settings)
    census = table.total(partial(_census, spec))
    encoder = with_surface(settle(census, spec, family, settings.na), census, settings)
    if census.n_used > settings.sample:
        table = table.coded(encoder)
    sample = draw_sample(table, encoder, census, settings.sample, settings.rng("sample"))
    counts = Counts(census.rows, census.incomplete, census.n_used, len(sample))

    builder = Builder(encoder, census, sample, settings.select)
    terms = balanced(with_surfaces(builder.terms(), family, sample), family, settings, sample)
    origin = table if counts.sampled < counts.used else sample
    source = RowSource(
        origin, encoder, streamed_rows(terms.dense_size, terms.size - terms.dense_size)
    )
    inputs = builder.gate_inputs(spec.gate.inputs) if spec.gate else ()
    build = partial(make_block, terms, None, False)
    every = None if source.origin is sample else StreamedBlocks(source, build)
    block, effort = build(sample), AS_MGCV if settings.dialect == "gam" else FINAL
    # With AR(1) errors, this first fit only settles the constraints.
    model = (terms, family, settings.method, settings.select, block, every, step, settings.gamma)
    plain, moments = fit_plain(*model, HELD if settings.rho else effort)
    serial = fit_series(plain, source, block, settings.rho, effort, step) if settings.rho else None
    if serial:
        plain, moments = serial.gams, None

    predictor, search = Predictor(plain), None
    if spec.gate:
        teacher = builder.gate_inputs(teacher_atoms(spec)) if settings.augment else ()
        predictor, search = fit_regimes(plain, inputs, teacher, sample, source, settings, step)

    step("statistics")
    moments = telling_moments(source, predictor, block, moments)
    tally = tally_fit(source, predictor, settings.assign == "hard", block, moments)
    if search and predictor.gate:
        largest_first = np.argsort(-tally.rows, kind="stable")
        predictor, tally = predictor.keeping(largest_first), tally.keeping(largest_first)
        search = search.keeping(largest_first)
    if serial:
        tally = replace(tally, pearson=serial.sum_of_squares)
    shares = predictor.gate.weights(sample.columns) if predictor.gate else block.shares
    scale, scales = dispersions(predictor, tally, counts.used, sample, search)
    dispersion = likelihood_scale(predictor, tally, counts.used, scale)
    baseline = measure_baseline(source, predictor, tally, dispersion, moments)
    if serial:
        saturated = baseline.saturated_log_likelihood - serial.log_determinant / 2
        baseline = replace(baseline, saturated_log_likelihood=saturated)
    problems = list(cautions(predictor, Predictor(plain), tally, sample, baseline))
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
        baseline=baseline,
        scale=scale,
        scales=scales,
        grids=tuple(make_grid(term, sample.columns, shares) for term in terms.members),
        places={item.variable: place(item, sample, shares) for item in inputs},
        notes=(*regime_notes(search, settings), *problems),
        sample=sample,
    )


def _census(spec: Spec, frame: pd.DataFrame, number: int) -> Census:
    return take_census(frame, spec)
