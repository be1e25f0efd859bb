"""The gates that a fit chooses among: tuned and cross-validated, or the paper's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError
from mgamstat.base.progress import Step
from mgamstat.base.threads import parallel_map
from mgamstat.engine.blocks import Block
from mgamstat.engine.fitted import Gams
from mgamstat.formula.spec import GateSpec
from mgamstat.gate.agreement import adjusted_rand, overlaps
from mgamstat.gate.embedding import Embedding, principal_embedding
from mgamstat.gate.fourier import Waves
from mgamstat.gate.gate import Gate, floor_for
from mgamstat.gate.inputs import GateInput, coordinates, whitening
from mgamstat.gate.mixture import fit_mixture
from mgamstat.gate.resampling import Spectral
from mgamstat.gate.selection import Attempt
from mgamstat.gate.tuning.features import (
    MOST_FEATURES,
    Features,
    FixedWaves,
    MovingWaves,
    Quadratics,
)
from mgamstat.gate.tuning.local import Regimes
from mgamstat.gate.tuning.problem import Problem
from mgamstat.gate.tuning.validation import FOLDS, Grower, Stage, folds_of
from mgamstat.gate.untuned import Judge
from mgamstat.model.plan import is_level_drawn
from mgamstat.model.predictor import make_block
from mgamstat.model.search import Validation
from mgamstat.model.settings import Settings
from mgamstat.rows.encoder import Rows

_EMBEDDING_ROWS = 20_000  # more add only time
_PAPERS_DIM = 3
_CAPPED = 0.95  # the quantile at which deviances are capped, so that no one row sets the optimism
# With d degrees of freedom for n rows, own rows' errors are d/n too small, new rows' d/n too
# large, and a fold's larger still, as its gate had fewer rows. This power undoes the excess.
_FOLD_TO_WHOLE = 2 / (1 + FOLDS / (FOLDS - 1))


@dataclass(frozen=True)
class Training:
    """The rows that a gate is learned from, in a shuffled order, and their plain GAM."""

    spec: GateSpec
    inputs: tuple[GateInput, ...]
    rows: Rows
    plain: Gams
    settings: Settings
    step: Step

    @cached_property
    def x(self) -> Array:
        return coordinates(self.inputs, self.rows.columns)

    def block(self, rows: Rows) -> Block:
        return make_block(self.plain.engine.design.terms, None, False, rows)

    def dims(self, default: int, size: int, noun: str) -> list[int]:
        dims = np.unique(self.spec.options.get("dim", default)).tolist()
        if "dim" in self.spec.options and dims[-1] > size:
            raise MgamError(f"dim={dims[-1]} is more than the gate's {size} {noun}. Lower it.")
        return dims

    def embeddings(self, waves: Waves | None) -> list[Embedding]:
        """One for each candidate dimension, from one decomposition."""
        width = self.x.shape[1]
        if self.spec.kind == "raw":
            return [Embedding(None, np.eye(width), np.zeros(width))]
        size, noun = (len(waves.phases), "features") if waves else (width, "inputs")
        dims, rng = self.dims(_PAPERS_DIM, size, noun), self.settings.rng("embedding")
        full = principal_embedding(self.x[:_EMBEDDING_ROWS], waves, dims[-1], rng)
        return [full.leading(dim) for dim in sorted({min(dim, len(full.centre)) for dim in dims})]


def untuned_attempts(
    training: Training,
    counts: list[int],
    spectral: Spectral | None,
    synthetic: Rows | None,
    held_out: Rows,
) -> list[Attempt]:
    """The plain GAM, then a mixture for each count and dimension."""
    settings, engine = training.settings, training.plain.engine
    rows = Rows.concatenate([training.rows, synthetic]) if synthetic else training.rows
    responses = np.append(training.rows.response, held_out.response)
    # Theta is held while candidates are compared, since it changes the unit of deviance.
    family = replace(engine.family, estimates_theta=False)
    judge = Judge(
        replace(engine, family=family, pool=settings.pool),
        training.plain,
        training.block(rows),
        training.block(held_out),
        settings.assign == "hard",
        (responses.min(), responses.max()),
    )

    def attempt(embedding: Embedding, latent: Array, count: int) -> Attempt:
        training.step("Gaussian mixture")
        dim, floor = len(embedding.centre), floor_for(count) * settings.pool
        mixture = fit_mixture(latent, count, settings.rng(f"gate {count} {dim} 0"))
        kept = judge.without_tiny(Gate(training.inputs, embedding, mixture, floor), latent)
        gate = kept if len(kept.mixture.peaks) > 1 else None
        return Attempt(count, dim, gate, judge.deviances(gate))

    attempts = [Attempt(1, 0, None, judge.deviances(None))]
    if max(counts) > 1:
        for embedding in training.embeddings(spectral.waves if spectral else None):
            latent = embedding(training.x)
            cases = [(embedding, latent, count) for count in counts if count > 1]
            attempts += parallel_map(lambda case: attempt(*case), cases)
    return attempts


def tuned_attempts(
    training: Training, counts: list[int], freedom: float | None = None
) -> list[Attempt]:
    """Likewise. With the frequencies' `freedom` given, they are not cross-validated."""
    attempts: list[Attempt] = []
    block, is_auto = training.block(training.rows), not training.settings.regimes
    for features, dim in _features(training):
        problem = Problem.of(training.plain, block, features.inputs(training.x))
        grower = Grower(problem, features, dim, training.step, freedom)
        for stage in grower.stages(counts, stop_early=is_auto):
            if stage.asked > 1 or not attempts:
                attempts.append(_attempt(stage, features, problem, training.inputs))
    return attempts


def _features(training: Training) -> list[tuple[Features, int | None]]:
    """Each with the rank to which its logits are held, if any."""
    spec, x = training.spec, training.x
    if spec.kind != "rff":
        return [(Quadratics(embedding), None) for embedding in training.embeddings(None)]
    size, bandwidth = spec.options.get("features"), spec.options.get("bandwidth")
    features: Features
    most = size and min(size, MOST_FEATURES)
    if is_level_drawn(spec, training.plain):
        features = FixedWaves.of(x, most, bandwidth)
    else:
        features = MovingWaves(whitening(x), most, bandwidth, len(x))
    return [(features, dim or None) for dim in training.dims(0, size or len(x), "features")]


def _attempt(
    stage: Stage, features: Features, problem: Problem, inputs: tuple[GateInput, ...]
) -> Attempt:
    def gate_of(regimes: Regimes) -> Gate | None:
        if len(regimes) == 1:
            return None
        return Gate(inputs, *features.gate(regimes.logits), floor_for(len(regimes)))

    whole, gate = stage.whole, gate_of(stage.whole)
    return Attempt(
        stage.asked,
        len(gate.embedding.centre) if gate else 0,
        gate,
        stage.deviances,
        whole.steps,
        tuple(map(gate_of, stage.folds)),
        whole.deviances(problem),
        whole.logits.freedom,
    )


def validation_of(chosen: Attempt, sample: Rows, used: Array) -> Validation:
    """`used` lists the sample's rows that the gates were learned from, in that order."""
    folds = np.full(len(sample), -1, np.int8)
    folds[used] = folds_of(len(used))
    rows = sample[used[:_EMBEDDING_ROWS]]
    ours, *others = (
        gate.weights(rows.columns).argmax(axis=1) if gate else np.zeros(len(rows), int)
        for gate in (chosen.gate, *chosen.fold_gates)
    )
    return Validation(
        folds,
        chosen.fold_gates,
        np.column_stack([overlaps(ours, theirs, chosen.n_regimes) for theirs in others]),
        np.array([adjusted_rand(ours, theirs) for theirs in others]),
        _optimism(chosen),
        chosen.freedom,
    )


def _optimism(attempt: Attempt) -> float:
    unseen, own = (
        np.minimum(deviances, np.quantile(deviances, _CAPPED)).mean()
        for deviances in (attempt.deviances, attempt.own_deviances)
    )
    return float(unseen / own) ** _FOLD_TO_WHOLE if unseen > own > 0 else 1.0
