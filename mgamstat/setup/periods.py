"""The period of a cyclic variable."""

from mgamstat.base.errors import MgamError, warn
from mgamstat.formula.spec import Atom, Spec
from mgamstat.rows.sketch import Sketch

_FAMILIAR = (4, 7, 12, 24, 48, 52, 53, 60, 96, 168, 360, 365, 366, 1440, 86_400)
# Cycles that people write from 0 to the period, both ends included. 0 to 4, 0 to 52 and 0 to 365
# are left out: those are five weekdays, 53 weeks and the days of a leap year.
_WRITTEN_WITH_BOTH_ENDS = (7, 12, 24, 48, 60, 96, 168, 360, 1440, 86_400)
_CONTINUOUS = (1, 6.283185307179586, *_FAMILIAR)


def settle_periods(spec: Spec, sketches: dict[str, Sketch]) -> dict[tuple[str, float], float]:
    """The period for each cyclic atom, by `period_key`. One given anywhere serves the bare ones."""
    periods: dict[tuple[str, float], float] = {}
    for atom in sorted(spec.cyclic_atoms, key=lambda atom: "period" not in atom.options):
        key, given = period_key(atom)
        if given:
            periods[key, given] = given
            periods.setdefault((key, 0), given)
        elif (key, 0) not in periods:
            periods[key, 0] = _inferred(atom, sketches[key])
    return periods


def period_key(atom: Atom) -> tuple[str, float]:
    return atom.variables[0].key, float(atom.options.get("period", 0))


def _inferred(atom: Atom, sketch: Sketch) -> float:
    low, high = sketch.range
    span = high - low
    if not span:
        raise MgamError(f"{atom.label}: the variable is constant ({low:g}). Remove the term.")
    both_ends = span in _WRITTEN_WITH_BOTH_ENDS and (low == 0 or low == -high)
    period = span + 1 if sketch.whole and not both_ends else span
    nearly = not sketch.whole and any(0 <= 1 - period / cycle < 0.01 for cycle in _CONTINUOUS)
    if period not in _FAMILIAR and not nearly:
        warn(
            f"{atom.label}: the period was inferred as {period:g} from values {low:g} to {high:g}, "
            f"which is no familiar cycle. State it: cc({atom.variables[0].label}, period=...)."
        )
    return period
