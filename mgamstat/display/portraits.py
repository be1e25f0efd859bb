"""Each regime in words: its rule, and the effects that set it apart."""

import pandas as pd

from mgamstat.display.wording import Scale
from mgamstat.views.evidence import Evidence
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
            "set_apart_by": ["; ".join(effects_apart(evidence, r)) for r in range(len(rules))],
        }
    )


def effects_apart(evidence: Evidence, regime: int) -> list[str]:
    scale, parts = Scale.of(evidence.state), []
    for departure in [d for d in evidence.departures if d.regime == regime][:_MOST_EFFECTS]:
        label, first, second = ends_of(departure.trace, departure.start, departure.end)
        own, others = departure.changes[regime], evidence.others(regime) @ departure.changes
        parts.append(
            f"{label} {first} to {second}{condition(departure.trace)}: {scale.brief(own)} "
            f"(others {scale.brief(others)})"
        )
    return parts
