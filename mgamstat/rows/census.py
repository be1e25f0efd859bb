"""The first pass over the data: what each variable's values are, in a form that parts can merge."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError, folded, warn
from mgamstat.base.threads import parallel_map
from mgamstat.families.family import Family
from mgamstat.formula.expressions import column_names
from mgamstat.formula.spec import Spec
from mgamstat.frames.columns import unit_of
from mgamstat.frames.levels import Level
from mgamstat.frames.selection import WEIGHTS
from mgamstat.frames.times import zone_of
from mgamstat.rows.encoder import Encoder, check_response, numbers_of, random_only, usable_rows
from mgamstat.rows.level_set import LevelSet

_SKETCH_POINTS = 16_384


@dataclass(frozen=True)
class Sketch:
    """A variable's distinct values, thinned if many. Each stands for `counts` distinct values."""

    values: Array
    counts: Array
    whole: bool

    @classmethod
    def of(cls, column: Array) -> "Sketch":
        ordered = np.sort(column)
        repeats = ordered[1:] == ordered[:-1]
        values = np.delete(ordered, np.flatnonzero(repeats)) if repeats.any() else ordered
        kept = np.linspace(0, len(values) - 1, min(len(values), _SKETCH_POINTS)).round().astype(int)
        whole = all(np.array_equal(part, part.round()) for part in (values[kept], values))
        return cls(values[kept], np.diff(kept, prepend=-1).astype(float), whole)

    def __add__(self, other: "Sketch") -> "Sketch":
        values, places = np.unique(np.append(self.values, other.values), return_inverse=True)
        counts = np.zeros(len(values))
        np.maximum.at(counts, places, np.append(self.counts, other.counts))
        return Sketch(values, counts, self.whole and other.whole)._thinned()

    def _thinned(self) -> "Sketch":
        if len(self.values) <= _SKETCH_POINTS:
            return self
        ranks = np.cumsum(self.counts)
        kept = np.unique(np.searchsorted(ranks, np.linspace(ranks[0], ranks[-1], _SKETCH_POINTS)))
        return Sketch(self.values[kept], np.diff(ranks[kept], prepend=0), self.whole)

    @property
    def range(self) -> tuple[float, float]:
        return float(self.values[0]), float(self.values[-1])

    def quantiles(self, count: int) -> Array:
        """Evenly spaced quantiles of the distinct values, so ties cannot make knots coincide."""
        ranks = np.cumsum(self.counts)
        return np.interp(np.linspace(ranks[0], ranks[-1], count), ranks, self.values)


@dataclass(frozen=True)
class Census:
    """`used` counts the rows that enter the fit, in each partition."""

    rows: int
    incomplete: int
    used: tuple[int, ...]
    missing: Counter[str]
    sketches: dict[str, Sketch]
    level_sets: dict[str, LevelSet]
    units: dict[str, str]
    zones: dict[str, str]

    def __add__(self, other: "Census") -> "Census":
        return Census(
            self.rows + other.rows,
            self.incomplete + other.incomplete,
            self.used + other.used,
            self.missing + other.missing,
            {key: sketch + other.sketches[key] for key, sketch in self.sketches.items()},
            {key: levels + other.level_sets[key] for key, levels in self.level_sets.items()},
            other.units | self.units,
            other.zones | self.zones,
        )

    @property
    def n_used(self) -> int:
        return sum(self.used)


def take_census(frame: pd.DataFrame, spec: Spec) -> Census:
    usable, missing = usable_rows(frame)
    complete = usable_rows(frame, keep_weightless=True)[0] if WEIGHTS in frame else usable
    used = frame if usable.all() else frame.iloc[np.flatnonzero(usable)]
    variables = [spec.response, *spec.covariates.values()]
    numeric = [variable for variable in variables if not variable.is_factor]
    factors, random = [variable for variable in variables if variable.is_factor], random_only(spec)
    sketches = list(parallel_map(Sketch.of, [numbers_of(variable, used) for variable in numeric]))
    names = {name for variable in numeric for name in column_names(variable.expression)}
    return Census(
        rows=len(frame),
        incomplete=int(np.sum(~complete)),
        used=(len(used),),
        missing=Counter(missing),
        sketches=dict(zip((variable.key for variable in numeric), sketches, strict=True)),
        level_sets={v.key: LevelSet.of(v, used, v.key in random) for v in factors},
        units={name: unit_of(used[name]) for name in sorted(names) if len(used)},
        zones={v.key: zone for v in factors if v.column and (zone := zone_of(used[v.column]))},
    )


def settle(census: Census, spec: Spec, family: Family, na: str) -> Encoder:
    """Check what only the whole data can show, and fix the levels."""
    lacking = ", ".join(f"{name!r} ({n:,})" for name, n in census.missing.most_common() if n)
    if lacking and na == "raise":
        raise MgamError(f"Values are missing in {lacking}. Fill them in, or pass na='omit'.")
    if census.n_used < 2:
        cause = f" Values are missing in {lacking}." if lacking else ""
        if weightless := census.rows - census.incomplete - census.n_used:
            cause += f" {weightless:,} have a weight of zero."
        raise MgamError(
            f"Too few rows: {census.n_used} of {census.rows:,} are complete and have a positive "
            f"weight.{cause} Use more rows, or leave out the columns that are mostly missing."
        )
    levels = {key: level_set.levels() for key, level_set in census.level_sets.items()}
    for key, found in levels.items():
        _warn_of_lookalikes(census.level_sets[key].name, found)
    response = spec.response
    values = levels[response.key] if response.is_factor else census.sketches[response.key].values
    if len(values) == 1:
        raise MgamError(
            f"The response {response.label!r} is constant (always {values[0]}), so there is "
            "nothing to model. Check the column and any filter on the rows."
        )
    if not response.is_factor:
        check_response(family, response.label, np.asarray(values))
        if (
            family.known_scale
            and not family.is_binomial
            and not census.sketches[response.key].whole
        ):
            warn(
                f"The response {response.label!r} is not all whole numbers, so {family.name} "
                "standard errors may mislead. Use family='quasipoisson', or counts with an offset."
            )
    elif len(values) > 2:
        raise MgamError(
            f"A binomial response needs two labels, but {response.label!r} has {len(values)}, "
            f"such as {values[0]!r}, {values[1]!r} and {values[2]!r}. Recode it as two."
        )
    ordered = tuple(key for key, level_set in census.level_sets.items() if level_set.is_ordered)
    return Encoder(spec, levels, census.units, ordered, census.zones)


def _warn_of_lookalikes(name: str, levels: tuple[Level, ...]) -> None:
    seen: dict[str, Level] = {}
    for level in levels:
        if not folded(str(level)):
            warn(f"{name!r} has a blank level, {level!r}. If it means missing, set it to NaN.")
        first = seen.setdefault(folded(str(level)), level)
        if first is not level:
            return warn(
                f"{name!r} has the levels {first!r} and {level!r}, which differ only by case or "
                "spaces. They are kept apart; merge them with .str.strip().str.lower()."
            )
