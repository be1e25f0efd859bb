"""A gated fit: learn the gate on part of the sample, then fit the local GAMs to all rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError
from mgamstat.base.progress import Step
from mgamstat.engine.blocks import Blocks, HeldBlocks
from mgamstat.engine.fitted import Gams
from mgamstat.engine.newton import Effort
from mgamstat.engine.pirls import fit_gams
from mgamstat.formula.spec import GateSpec
from mgamstat.gate.embedding import Embedding, principal_embedding
from mgamstat.gate.inputs import GateInput, coordinates
from mgamstat.gate.resampling import Spectral, fit_spectral
from mgamstat.gate.selection import EMBEDDING_ROWS, Attempt, Searcher, choose
from mgamstat.gate.tuning import Part, Trainer, Tuned
from mgamstat.model.plan import regime_counts, resampling_plan
from mgamstat.model.predictor import Predictor, make_block
from mgamstat.model.settings import Settings
from mgamstat.model.sources import RowSource, StreamedBlocks
from mgamstat.model.state import Search
from mgamstat.model.synthetic import synthetic_rows
from mgamstat.rows.encoder import Rows


def fit_regimes(
    plain: Gams,
    inputs: tuple[GateInput, ...],
    teacher: tuple[GateInput, ...],
    sample: Rows,
    source: RowSource,
    settings: Settings,
    step: Step,
) -> tuple[Predictor, Search]:
    gate_spec = source.encoder.spec.gate
    assert gate_spec is not None
    held_out, n_held = np.zeros(len(sample), bool), round(settings.holdout * len(sample))
    held_out[settings.rng("holdout").permutation(len(sample))[:n_held]] = True
    counts = regime_counts(settings, gate_spec, held_out, plain)

    def regression(on: tuple[GateInput, ...]) -> Spectral:
        plan = resampling_plan(gate_spec, len(sample) - n_held, settings.tune and on is inputs)
        x, rng = coordinates(on, sample.columns), settings.rng("frequencies")
        return fit_spectral(x, sample.response, sample.weights, held_out, plan, rng, step)

    spectral = regression(inputs) if gate_spec.kind == "rff" else None
    train = sample[settings.rng("order").permutation(np.flatnonzero(~held_out))]
    synthetic = None
    if settings.augment:
        reusable = spectral if teacher == inputs and not settings.tune else None
        labeller = reusable or regression(teacher)
        synthetic = synthetic_rows(train, source, teacher, labeller, settings)

    def part(rows: Rows) -> Part:
        block = make_block(plain.engine.design.terms, None, False, rows)
        return Part(block, coordinates(inputs, rows.columns))

    # Theta is held while candidates are compared, since it changes the unit of deviance.
    engine = replace(plain.engine, family=replace(plain.engine.family, estimates_theta=False))
    real = part(train)
    reference = fit_gams(engine, HeldBlocks.of(real.block), plain.solution, Effort(20, 0.1))
    # Tuning steps the smoothing once in a while, which REML's update does more steadily than GCV's.
    trainer = Trainer(
        replace(engine, pool=settings.pool, method="REML" if settings.tune else settings.method),
        part(Rows.concatenate([train, synthetic])) if synthetic else real,
        part(sample[held_out]),
        settings.assign == "hard",
        (sample.response.min(), sample.response.max()),
        step,
    )
    searcher = Searcher(
        trainer, inputs, trainer.judge(None, reference), settings.tune, settings.rng
    )
    attempts = [Attempt(1, 0, searcher.plain)] if 1 in counts else []
    if gated := [count for count in counts if count > 1]:
        for embedding in _embeddings(gate_spec, real.x, spectral, settings):
            if settings.regimes:
                attempts += searcher.attempt(embedding, gated)
            else:
                attempts += searcher.descend(embedding, gated)
    candidates, chosen = choose(attempts, searcher.plain)

    tuned = attempts[chosen].tuned
    predictor, pilot, n_synthetic = Predictor(plain), tuned.gams.solution.coefficients, 0
    if tuned.n_regimes > 1:
        predictor = _final_fit(tuned, plain, sample, synthetic, source, settings, step)
        n_synthetic = len(synthetic or ())
    search = Search(inputs, teacher, spectral, held_out, pilot, candidates, chosen, n_synthetic)
    return predictor, search


def _embeddings(
    gate: GateSpec, x: Array, spectral: Spectral | None, settings: Settings
) -> list[Embedding]:
    """One for each candidate dimension, from one decomposition."""
    if gate.kind == "raw":
        return [Embedding(None, np.eye(x.shape[1]), np.zeros(x.shape[1]))]
    default = 6 if settings.tune and spectral else 3
    dims = np.unique(gate.options.get("dim", default)).tolist()
    waves = spectral.waves if spectral else None
    full = principal_embedding(x[:EMBEDDING_ROWS], waves, dims[-1], settings.rng("embedding"))
    if "dim" in gate.options and dims[-1] > len(full.directions):
        raise MgamError(
            f"dim={dims[-1]} is more than the gate's {len(full.directions)} "
            f"{'features' if waves else 'inputs'}. Lower it."
        )
    return [full.leading(dim) for dim in sorted({min(dim, len(full.centre)) for dim in dims})]


def _final_fit(
    tuned: Tuned,
    plain: Gams,
    sample: Rows,
    synthetic: Rows | None,
    source: RowSource,
    settings: Settings,
    step: Step,
) -> Predictor:
    """The local GAMs on every row."""
    gate, start = tuned.gate, tuned.gams.solution
    engine = replace(plain.engine, pool=settings.pool)
    build = partial(make_block, engine.design.terms, gate, settings.assign == "hard")

    def blocks(extra: Rows | None) -> Blocks:
        if source.origin is not sample:
            return StreamedBlocks(source, build, extra)
        return HeldBlocks.of(build(Rows.concatenate([sample, extra]) if extra else sample))

    effort = Effort(8, 2.0) if settings.pool else Effort(200, 1e-4)
    every = blocks(synthetic)
    gams = fit_gams(engine, every, start, effort, step=step)
    if settings.assign == "hard":
        gams = gams.confined(every)
    if synthetic:  # intervals and edf rest on real rows alone
        real = gams.engine.moments(blocks(None), gams.solution)
        gams = replace(gams, gram=gams.engine.quadratic(real, gams.solution).gram)
    return Predictor(gams, gate)
