"""Numbers, lists and changes in the response, as a sentence gives them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mgamstat.model.state import State

_UNSEEN, _ROUNDED_OFF = 1e-7, 0.005  # log ratios: too small to mention, and lost in three digits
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


@dataclass(frozen=True)
class Scale:
    """How a change on the link scale reads: as a ratio of means or odds, or as a difference."""

    response: str
    link: str
    is_binomial: bool

    @classmethod
    def of(cls, state: State) -> "Scale":
        response, family = state.encoder.spec.response, state.predictor.family
        event = f" = {state.encoder.levels[response.key][-1]}" if response.is_factor else ""
        return cls(response.label + event, family.link_name, family.is_binomial)

    @property
    def is_ratio(self) -> bool:
        return self.link in ("log", "logit")

    @property
    def predictor(self) -> str:
        return self.response if self.link == "identity" else f"{self.link}({self.response})"

    @property
    def subject(self) -> str:
        """What a `phrase` is said of, with its verb."""
        if self.link == "logit":
            return f"the odds of {self.response} are"
        return f"{self.response if self.is_ratio else self.predictor} is"

    @property
    def mean(self) -> str:
        return f"the mean predicted {'probability of ' * self.is_binomial}{self.response}"

    @property
    def change(self) -> str:
        """What `shown` gives."""
        if self.is_ratio:
            return f"Ratio of {'odds' if self.link == 'logit' else 'means'} of {self.response}"
        return f"Difference in {self.predictor}"

    def shown(self, change: float) -> float:
        return (
            float(np.exp(np.clip(change, -_LARGEST_LOG, _LARGEST_LOG))) if self.is_ratio else change
        )

    def phrase(self, change: float) -> str:
        if self.is_ratio:
            return f"{self._figure(change, change)} times as high"
        return f"{rounded(abs(change))} {'lower' if change < 0 else 'higher'}"

    def interval(self, change: float, lower: float, upper: float) -> str:
        """In the direction of `phrase`."""
        if change < 0 and not self.is_ratio:
            lower, upper = -upper, -lower
        return " to ".join(self._figure(end, max(-lower, upper)) for end in (lower, upper))

    def brief(self, change: float) -> str:
        sign = "x" if self.is_ratio else "+" * bool(change > 0)
        return sign + self._figure(change, change)

    def _figure(self, change: float, size: float) -> str:
        """A ratio that would read 1.00 gets the digits that show a change of this size."""
        if self.is_ratio and _UNSEEN < abs(size) < _ROUNDED_OFF:
            return f"{self.shown(change):.{2 + int(-np.log10(abs(size)))}f}"
        return rounded(self.shown(change))
