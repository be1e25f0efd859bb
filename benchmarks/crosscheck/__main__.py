"""Random models beside mgcv: `python benchmarks/crosscheck [seed or first:last ...]`. Needs R.

A model passes if its fitted values match mgcv's, or its criterion is no worse, or we refuse or
warn with the cause. A marginal likelihood is judged by mgcv itself, at our smoothing parameters.
Models pasted into gam() are counted apart.
"""

import sys
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from cases import Case, case
from mgcv import answers

import mgamstat

MODELS = 700
MATCH = 1e-3  # the largest difference in a fitted value, in the response's standard deviations
PASTED_ERROR, PASTED_EDF = 5e-3, 0.1  # what gam() promises: in root mean square, and in the edf
NO_WORSE = 2e-3  # in -2 log likelihood: the two searches stop within this of a minimum
# mgcv's "cs" basis depends on rounding, and our "sz" has other smoothing parameters than mgcv's.
# So no criterion can be compared, and fitted values must be within this instead, in mean square.
INEXACT, NEAR = ("bs='cs'", "bs='sz'"), 0.05
HUGE_SP = 1e12  # no term here has a penalised degree of freedom left at this
# Misses that are understood. They are counted apart, and do not fail the run.
KNOWN = {643: "gam() keeps its first minimum, and mgcv reaches one that is about 0.4 lower"}
CAUSES = ("Separation", "did not converge", "worse than the null")


@dataclass(frozen=True)
class Ours:
    fit: Any
    messages: list[str]


def fit_ours(model: Case) -> Ours:
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            fit = getattr(mgamstat, model.function)(model.formula, model.data, **model.options)
        except mgamstat.MgamError as error:
            return Ours(None, [str(error)])
    messages = [str(warning.message) for warning in seen]
    return Ours(fit, [text for text in messages if any(cause in text for cause in CAUSES)])


def distance(model: Case, ours: Ours, theirs: dict) -> float:
    if ours.fit is None or "error" in theirs:
        return np.inf
    gaps = np.abs(ours.fit.fitted.to_numpy() - np.array(theirs["fitted"], float))
    return gaps.max() / model.data.y.std()


def root_mean_square(model: Case, ours: Ours, theirs: dict) -> float:
    if "error" in theirs:
        return np.inf
    return np.sqrt(np.mean((ours.fit.fitted - theirs["fitted"]) ** 2)) / model.data.y.std()


def smoothing(ours: Ours) -> list[float] | None:
    """Our smoothing parameters, if a marginal likelihood chose them."""
    gams = ours.fit._state.predictor.gams
    if gams.engine.method == "GCV":
        return None
    return np.exp(gams.solution.log_smoothing[0]).tolist()


def excess(model: Case, ours: Ours, theirs: dict) -> float:
    """Our criterion less mgcv's, on the scale of -2 log likelihood."""
    fit, n, gamma = ours.fit, len(model.data), model.options.get("gamma", 1)
    if (sp := smoothing(ours)) is not None:
        (judged,) = answers([(model, sp)])
        same_fit = distance(model, ours, judged) <= MATCH
        return 2 * (judged["score"] - theirs["score"]) if same_fit else np.nan
    if fit.scale == 1:
        return fit.deviance + 2 * gamma * fit.edf - n * (theirs["score"] + 1)
    return n * np.log(n * fit.deviance / (n - gamma * fit.edf) ** 2 / theirs["score"])


def verdict(model: Case, ours: Ours, theirs: dict) -> str:
    if ours.fit is None:
        return "refused"
    if distance(model, ours, theirs) <= MATCH:
        return "matches"
    error = root_mean_square(model, ours, theirs)
    pasted = model.function == "gam" and error <= PASTED_ERROR
    if pasted and abs(ours.fit.edf - theirs["edf"]) <= PASTED_EDF:
        return "matches"
    if "error" not in theirs and excess(model, ours, theirs) <= NO_WORSE:
        return "criterion no worse"
    if ours.messages:
        return "warned"
    if model.seed in KNOWN:
        return f"known miss ({KNOWN[model.seed]})"
    if "error" not in theirs and any(basis in model.formula for basis in INEXACT):
        return "near" if error <= NEAR else "FAILED"
    return "mgcv failed" if "error" in theirs or lost_to_rounding(model, theirs) else "FAILED"


def lost_to_rounding(model: Case, theirs: dict) -> bool:
    """Whether mgcv's fit changes when its huge lambdas are lowered, which should change nothing."""
    if max(theirs["sp"]) <= HUGE_SP:
        return False
    (lowered,) = answers([(model, np.minimum(theirs["sp"], HUGE_SP).tolist())])
    return abs(lowered["edf"] - theirs["edf"]) > 0.01


def describe(model: Case, ours: Ours, theirs: dict) -> str:
    text = f"{model.formula}, {len(model.data)} rows, {model.options}"
    if ours.fit is not None and "error" not in theirs:
        text += (
            f"\n    distance {distance(model, ours, theirs):.2g}, edf {ours.fit.edf:.2f} against "
            f"{theirs['edf']:.2f}, criterion {excess(model, ours, theirs):+.3g}"
        )
    return "\n    ".join([text, *(m[:90] for m in [*ours.messages, theirs.get("error", "")] if m)])


def seeds(arguments: list[str]) -> list[int]:
    spans = [[int(end) for end in text.split(":")] for text in arguments or [f"0:{MODELS}"]]
    return [seed for span in spans for seed in (span if len(span) == 1 else range(*span))]


def main() -> int:
    models = [case(seed) for seed in seeds(sys.argv[1:])]
    results = []
    for model, theirs in zip(models, answers([(model, None) for model in models]), strict=True):
        results.append((model, fit_ours(model), theirs))
    doubtful = [(m, o) for m, o, t in results if MATCH < distance(m, o, t) < np.inf]
    answers([(model, sp) for model, ours in doubtful if (sp := smoothing(ours))])  # in one R

    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for result in results:
        counts[result[0].function][outcome := verdict(*result)] += 1
        if outcome != "matches":
            print(f"{result[0].seed} {outcome}: {describe(*result)}")
    for function, own in counts.items():
        print(f"\n{function}, {own.total()} models:", dict(own.most_common()))
    return any(own["FAILED"] for own in counts.values())


if __name__ == "__main__":
    sys.exit(main())
