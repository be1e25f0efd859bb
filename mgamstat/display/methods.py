"""A paragraph for the methods section of a paper."""

from collections.abc import Iterator

from mgamstat.display.summary import criterion_name, family_name
from mgamstat.model.state import Search, State

_GATES = {
    "rff": "the principal components of a random Fourier feature regression of the response on {}",
    "pca": "the principal components of {}",
    "raw": "the standardised values of {}",
}


def methods_paragraph(state: State) -> str:
    model = "a generalized additive model"
    if state.n_regimes > 1:
        model = f"a mixture of {state.n_regimes} generalized additive models"
    sentences = [
        f"{state.encoder.spec.response.label} was modelled on {state.counts.used:,} observations "
        f"by {model} with the {family_name(state)} family and the "
        f"{state.predictor.family.link_name} link.",
        f"Smooth terms are penalised B-splines, with smoothing chosen by {criterion_name(state)}.",
    ]
    if state.search and state.n_regimes > 1:
        sentences += _gate_sentences(state, state.search)
    else:
        sentences.append(
            "Tests of smooth terms follow Wood (2013), and intervals come from the Bayesian "
            "covariance of the coefficients."
        )
    if state.counts.incomplete:
        sentences.append(f"{state.counts.incomplete:,} rows with missing values were omitted.")
    return " ".join(sentences)


def _gate_sentences(state: State, search: Search) -> Iterator[str]:
    spec, settings, held_out = state.encoder.spec, state.settings, int(search.held_out.sum())
    assert spec.gate is not None
    inputs = ", ".join(spec.covariates[item.variable].label for item in search.inputs)
    yield (
        "Following Huang, Li and Yu, regimes were found by a Gaussian mixture on "
        f"{_GATES[spec.gate.kind].format(inputs)}."
    )
    if settings.tune:
        yield "This gate was then tuned, in turn with the local models, to lower the deviance."
    if state.is_sampled:
        yield f"It was learned on a random sample of {state.counts.sampled:,} rows."
    if len(search.candidates) > 1:
        yield "The regimes are the fewest within one standard error of the best held-out deviance."
    if settings.pool:
        yield "Each regime's curves were shrunk towards common curves."
    if search.n_synthetic:
        yield f"{search.n_synthetic:,} synthetic rows were used in estimation, not in inference."
    if held_out:
        yield (
            f"P-values are from robust score tests on {held_out:,} held-out rows, to which the "
            "gate was not fitted."
        )
    yield "Estimates and intervals use all rows and take the regimes as given."
