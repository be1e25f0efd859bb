"""Numbers, lists and changes in the response, as a sentence gives them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mgamstat.inference.sizes import Trace
from mgamstat.model.state import State
from mgamstat.views.spelling import spelled

_LARGEST_LOG = 700  # beyond which exp overflows


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, with an exponent only for the very large or small."""
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value + 0:.{digits}g}"
    value = float(f"{value:.{digits}g}")
    return f"{value:,.{max(digits - 1 - int(np.floor(np.log10(abs(value)))), 0)}f}"


def percent(share: float) -> str:
    """Never 0% or 100% unless it is."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.095 or 0.99 < share < 1 else f"{share:.0%}"


def joined(items: Iterable[str], most: int = 6, word: str = "and") -> str:
    parts = list(items)
    if len(parts) > most + 1:
        parts = [*parts[:most], f"{len(parts) - most} more"]
    return f" {word} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def ends_of(trace: Trace, start: int, end: int) -> tuple[str, str, str]:
    """The variable's label, and its values at two of a trace's places."""
    state, values = trace.curve.state, trace.values[[start, end]]
    first, second = spelled(state, trace.key, values, float(np.ptp(values)))
    return state.encoder.spec.covariates[trace.key].label, first, second


@dataclass(frozen=True)
class Scale:
    """How a change on the link scale reads: as a ratio of means or odds, or as a difference."""

    subject: str
    link_label: str
    is_ratio: bool
    verb: str = "is"

    @classmethod
    def of(cls, state: State) -> "Scale":
        response, family = state.encoder.spec.response, state.predictor.family
        label, link = response.label, family.link_name
        if response.is_factor:
            label += f" = {state.encoder.levels[response.key][-1]}"
        if link == "identity":
            return cls(label, label, False)
        if link == "logit":
            return cls(f"the odds of {label}", f"logit({label})", True, "are")
        return cls(label if link == "log" else f"{link}({label})", f"{link}({label})", link == "log")

    def shown(self, change: float) -> float:
        return float(np.exp(min(change, _LARGEST_LOG))) if self.is_ratio else change

    def phrase(self, change: float) -> str:
        if self.is_ratio:
            return f"{rounded(self.shown(change))} times as high"
        return f"{rounded(abs(change))} {'lower' if change < 0 else 'higher'}"

    def interval(self, change: float, lower: float, upper: float) -> str:
        """In the direction of `phrase`."""
        if change < 0 and not self.is_ratio:
            lower, upper = -upper, -lower
        return f"{rounded(self.shown(lower))} to {rounded(self.shown(upper))}"

    def brief(self, change: float) -> str:
        sign = "x" if self.is_ratio else "+" * bool(change > 0)
        return sign + rounded(self.shown(change))
