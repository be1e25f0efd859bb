"""Each regime in words: its rule, and the effects that set it apart."""

from collections.abc import Iterator

import pandas as pd

from mgamstat.display.wording import Scale
from mgamstat.inference.sizes import Trace
from mgamstat.views.evidence import Departure, Evidence
from mgamstat.views.spelling import condition, ends_of

_MOST_EFFECTS = 2  # for a regime: what a reader can take in beside its rule


def portraits(evidence: Evidence) -> pd.DataFrame:
    """For each regime: `rule, rule_accuracy, rule_coverage, set_apart_by`."""
    rules = evidence.rules
    return pd.DataFrame(
        {
            "rule": [rule.text for rule in rules],
            "rule_accuracy": [rule.accuracy for rule in rules],
            "rule_coverage": [rule.coverage for rule in rules],
            "set_apart_by": ["; ".join(_in_brief(evidence, r)) for r in range(len(rules))],
        }
    )


def _departures(evidence: Evidence, regime: int) -> Iterator[tuple[Departure, float, float]]:
    """Each with the regime's own change, and the other regimes' average."""
    for departure in [d for d in evidence.departures if d.regime == regime][:_MOST_EFFECTS]:
        changes = departure.changes
        yield departure, changes[regime], float(evidence.others(regime) @ changes)


def _in_brief(evidence: Evidence, regime: int) -> Iterator[str]:
    scale = Scale.of(evidence.state)
    for departure, own, others in _departures(evidence, regime):
        label, first, second = ends_of(departure.trace, departure.start, departure.end)
        yield (
            f"{label} {first} to {second}{condition(departure.trace)}: {scale.brief(own)} "
            f"(others {scale.brief(others)})"
        )


def sentences_apart(evidence: Evidence, regime: int) -> Iterator[str]:
    scale = Scale.of(evidence.state)
    for departure, own, others in _departures(evidence, regime):
        opening = comparison(departure.trace, departure.start, departure.end)
        yield f"{opening} {scale.phrase(own)} here, and {scale.phrase(others)} elsewhere."


def comparison(trace: Trace, start: int, end: int) -> str:
    """The opening of a sentence on a change, which `Scale.phrase` ends."""
    label, first, second = ends_of(trace, start, end)
    subject = Scale.of(trace.curve.state).subject
    return f"With {label} at {second} rather than {first}{condition(trace)}, {subject}"
