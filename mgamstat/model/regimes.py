"""A gated fit: learn the gate on the sample, then fit the local GAMs to all rows."""

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.base.progress import Step
from mgamstat.engine.fitted import Gams
from mgamstat.gate.inputs import GateInput, coordinates
from mgamstat.gate.resampling import Spectral, fit_spectral
from mgamstat.gate.selection import choose
from mgamstat.model.attempts import Training, tuned_attempts, untuned_attempts, validation_of
from mgamstat.model.local_fits import local_fit, plain_refit
from mgamstat.model.plan import regime_counts, resampling_plan
from mgamstat.model.predictor import Predictor
from mgamstat.model.search import Search
from mgamstat.model.settings import Settings
from mgamstat.model.sources import RowSource
from mgamstat.model.synthetic import synthetic_rows
from mgamstat.rows.encoder import Rows

_WATCHED = 5  # where no row is held out, a tuned gate's RFF regression watches one in five


def fit_regimes(
    plain: Gams,
    inputs: tuple[GateInput, ...],
    teacher: tuple[GateInput, ...],
    sample: Rows,
    source: RowSource,
    settings: Settings,
    step: Step,
) -> tuple[Predictor, Search]:
    spec = source.encoder.spec.gate
    assert spec is not None
    order, held_out = shuffled(sample), np.zeros(len(sample), bool)
    n_held = round(settings.holdout * len(sample))
    held_out[settings.rng("holdout").permutation(order)[:n_held]] = True
    counts, used = regime_counts(settings, spec, held_out, plain), order[~held_out[order]]
    train = sample[used]
    reference = plain_refit(plain, train) if n_held else plain
    training = Training(spec, inputs, train, reference, settings, step)

    def regression(on: tuple[GateInput, ...]) -> Spectral:
        rows, watched = sample[order], held_out[order]
        if (is_aside := settings.tune and on is inputs) and not n_held:
            watched = np.arange(len(rows)) % _WATCHED == 1
        plan = resampling_plan(spec, len(train), is_aside)
        x, rng = coordinates(on, rows.columns), settings.rng("frequencies")
        return fit_spectral(x, rows.response, rows.weights, watched, plan, rng, step)

    spectral = regression(inputs) if spec.kind == "rff" else None
    synthetic = None
    if settings.augment:
        reusable = spectral if teacher == inputs and not settings.tune else None
        labeller = reusable or regression(teacher)
        synthetic = synthetic_rows(train, source, teacher, labeller, settings)

    if settings.tune:
        single, *attempts = tuned_attempts(training, counts)
    else:
        judges = sample[order[held_out[order]]]
        single, *attempts = untuned_attempts(training, counts, spectral, synthetic, judges)
    attempts = [single] * (1 in counts) + attempts
    candidates, chosen = choose(attempts, single)
    gate = attempts[chosen].gate

    predictor, n_synthetic = Predictor(plain), 0
    if gate:
        predictor = Predictor(
            local_fit(plain, gate, sample, source, synthetic, settings, step), gate
        )
        n_synthetic = len(synthetic or ())
    validation = validation_of(attempts[chosen], sample, used) if settings.tune else None
    found = (spectral, held_out, candidates, chosen, n_synthetic, validation)
    return predictor, Search(inputs, teacher, *found)


def shuffled(rows: Rows) -> Array:
    """An order that looks random, yet depends only on how the rows' values rank.

    Folds and subsamples are cut from it, so neither the frame's order nor any unit moves them.
    """
    ranked = np.lexsort([rows.response, rows.weights, *reversed(rows.columns.values())])
    return np.random.default_rng(0).permutation(ranked)
