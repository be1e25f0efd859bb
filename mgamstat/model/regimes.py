"""A gated fit: learn the gate on part of the sample, then fit the local GAMs to all rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from mgamstat.base import limits
from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError
from mgamstat.base.progress import Step
from mgamstat.formula.rows import Rows
from mgamstat.formula.spec import Atom, GateSpec, Spec, covariate_atoms
from mgamstat.gam.blocks import Blocks, HeldBlocks
from mgamstat.gam.newton import Effort
from mgamstat.gam.pirls import Gams, fit_gams
from mgamstat.gate.augmentation import perturb
from mgamstat.gate.embedding import Embedding, principal_embedding
from mgamstat.gate.inputs import GateInput, coordinates
from mgamstat.gate.resampling import Resampling, Spectral, fit_spectral
from mgamstat.gate.selection import EMBEDDING_ROWS, LADDER, Attempt, Searcher, choose
from mgamstat.gate.tuning import TINY_ROWS, Part, Trainer, Tuned
from mgamstat.model.predictor import Predictor, make_block
from mgamstat.model.settings import Settings
from mgamstat.model.sources import RowSource, StreamedBlocks
from mgamstat.model.state import Search

_ROWS_PER_REGIME = 40  # "auto" tries no count that leaves regimes fewer training rows than this
_FEWEST_JUDGES = 10  # held-out rows needed to compare candidates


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
    held_out = np.zeros(len(sample), bool)
    held_out[
        settings.rng("holdout").permutation(len(sample))[: round(settings.holdout * len(sample))]
    ] = True
    counts = _counts(settings, gate_spec, held_out, plain)

    def regression(on: tuple[GateInput, ...]) -> Spectral:
        plan = _plan(gate_spec, int(np.sum(~held_out)), settings.tune and on is inputs)
        x, rng = coordinates(on, sample.columns), settings.rng("frequencies")
        return fit_spectral(x, sample.response, sample.weights, held_out, plan, rng, step)

    spectral = regression(inputs) if gate_spec.kind == "rff" else None
    train = sample[settings.rng("order").permutation(np.flatnonzero(~held_out))]
    synthetic = None
    if settings.augment:
        reusable = spectral if teacher == inputs and not settings.tune else None
        labeller = reusable or regression(teacher)
        synthetic = _synthetic_rows(train, source, teacher, labeller, settings)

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
        predictor, pilot = _final_fit(tuned, plain, sample, synthetic, source, settings, step)
        n_synthetic = len(synthetic or ())
    search = Search(inputs, teacher, spectral, held_out, pilot, candidates, chosen, n_synthetic)
    return predictor, search


def teacher_atoms(spec: Spec) -> list[Atom]:
    """Synthetic responses must carry every effect, so their regression sees every variable."""
    assert spec.gate is not None
    offsets = [(Atom("number", variable.label, (variable,)),) for variable in spec.offsets]
    return covariate_atoms([*spec.terms, *offsets, spec.gate.inputs])


def _counts(settings: Settings, gate: GateSpec, held_out: Array, plain: Gams) -> list[int]:
    """The numbers of regimes to try, or an error where the rows cannot support them."""
    n_train, n_held = int(np.sum(~held_out)), int(held_out.sum())
    size = plain.engine.design.size
    need = 2 * TINY_ROWS + (0 if settings.pool else int(np.sum(plain.solution.penalty == 0)))
    counts = list(settings.regimes)
    if not counts:
        most = min(n_train // max(_ROWS_PER_REGIME, need), limits.CROSS_PRODUCT_CELLS // size**2)
        counts = [count for count in LADDER if count <= most] + [1]
    if n_train < need * max(counts) and (max(counts) > 1 or n_train < TINY_ROWS):
        raise MgamError(
            f"Too few rows for {max(counts)} regime(s): {n_train} are left to learn the gate, and "
            f"each regime needs {need}. Lower regimes= or holdout=, or remove the gate."
        )
    if max(counts) * size**2 > limits.CROSS_PRODUCT_CELLS:
        raise MgamError(
            f"{max(counts)} regimes of {size:,} coefficients are over the limit: regimes times "
            f"coefficients squared may be {limits.CROSS_PRODUCT_CELLS:,}. Lower regimes= or k."
        )
    if settings.augment * n_train > limits.SYNTHETIC_ROWS:
        raise MgamError(
            f"augment= asks for over {limits.SYNTHETIC_ROWS:,} rows, the limit. Lower it."
        )
    if n_held < _FEWEST_JUDGES and (len(counts) > 1 or np.size(gate.options.get("dim", 1)) > 1):
        raise MgamError(
            f"Choosing among regimes or dimensions needs {_FEWEST_JUDGES} held-out rows, and there "
            f"are {n_held}. Raise holdout=, or give one number for regimes= and dim=."
        )
    return counts


def _plan(gate: GateSpec, n_rows: int, tuned: bool) -> Resampling:
    """A regression that only starts the tuning can be rough; otherwise it is the last word."""
    features = gate.options.get("features", 256 if tuned and n_rows <= 20_000 else 512)
    return Resampling(
        features,
        step=gate.options.get("step", 0.1),
        ridge=gate.options.get("ridge", features * (1e-3 if tuned else 1e-5)),
        iterations=gate.options.get("iterations", 8 if tuned else 60),
        whiten=tuned,
    )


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


def _synthetic_rows(
    train: Rows,
    source: RowSource,
    teacher: tuple[GateInput, ...],
    labeller: Spectral,
    settings: Settings,
) -> Rows:
    count = round(settings.augment * len(train))
    parents, moved = perturb(teacher, train.columns, count, settings.rng("augment"))
    rows = source.encoder.with_values(train[parents], moved)
    labels = labeller.predict(coordinates(teacher, rows.columns))
    return replace(rows, response=np.clip(labels, train.response.min(), train.response.max()))


def _final_fit(
    tuned: Tuned,
    plain: Gams,
    sample: Rows,
    synthetic: Rows | None,
    source: RowSource,
    settings: Settings,
    step: Step,
) -> tuple[Predictor, Array]:
    """The local GAMs on every row, largest regime first, and the pilot fit in the same order."""
    assert tuned.gate is not None
    order = np.argsort(-tuned.gate.weights(sample.columns).sum(axis=0), kind="stable")
    gate, start = tuned.gate.keeping(order), tuned.gams.solution.keeping(order)
    engine = replace(plain.engine, pool=settings.pool)
    build = partial(make_block, engine.design.terms, gate, settings.assign == "hard")

    def blocks(extra: Rows | None) -> Blocks:
        if source.origin is not sample:
            return StreamedBlocks(source, build, extra)
        return HeldBlocks.of(build(Rows.concatenate([sample, extra]) if extra else sample))

    effort = Effort(8, 2.0) if settings.pool else Effort(200, 1e-4)
    gams = fit_gams(engine, blocks(synthetic), start, effort, step=step)
    if synthetic:  # intervals and edf rest on real rows alone
        real = gams.engine.moments(blocks(None), gams.solution)
        gams = replace(gams, gram=gams.engine.quadratic(real, gams.solution).gram)
    return Predictor(gams, gate), start.coefficients
