"""The tables behind the plot of effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mgamstat.base.arrays import Array, row_dots
from mgamstat.base.errors import MgamError, check_choice
from mgamstat.inference.effects import (
    Curve,
    Uncertainty,
    effects_table,
    is_curve,
    mean_row,
    regime_index,
)
from mgamstat.model.state import State
from mgamstat.terms.factor import Factor
from mgamstat.terms.product import margins_of

_MOST_POINTS = 2_000


@dataclass(frozen=True)
class Request:
    uncertainty: Uncertainty
    level: float
    simultaneous: bool
    scale: str
    residuals: bool


@dataclass(frozen=True)
class Panel:
    """One term. `table` is its effects, with `supported` and the plain GAM's `reference`.

    `points` holds some of the rows: their top `regime`, their `x`, and if asked a `residual`.
    """

    title: str
    axis_labels: list[str]
    is_factor: list[bool]
    table: pd.DataFrame
    points: pd.DataFrame | None


@dataclass(frozen=True)
class EffectsView:
    panels: list[Panel]
    regimes: list[int]
    shares: Array
    value_label: str
    note: str


def effect_panels(state: State, curves: list[Curve], regimes: Any, request: Request) -> EffectsView:
    check_choice("scale", request.scale, ("link", "response"))
    if not curves:
        raise MgamError("The model has no term to draw.")
    derivative, on_response = curves[0].derivative, request.scale == "response"
    if derivative and (on_response or request.residuals):
        raise MgamError("Derivatives are drawn on the link scale, without residuals.")
    if request.residuals:
        state.rows_for("Drawing residuals")
    wanted = range(1, state.n_regimes + 1) if regimes is None else np.atleast_1d(regimes).tolist()
    shown = sorted({regime_index(state, regime) + 1 for regime in wanted})
    if not shown:
        raise MgamError("regimes= is empty. Name at least one regime.")
    response, link = state.encoder.spec.response.label, state.predictor.family.link_name
    label = response if link == "identity" else f"{link}({response})"
    label = (
        f"Mean {response}"
        if on_response
        else f"{'Slope of' if derivative else 'Effect on'} {label}"
    )
    band = f"{100 * request.level:g}% {'simultaneous' if request.simultaneous else 'pointwise'}"
    note = f"Bands and bars: {band} intervals."
    if state.n_regimes > 1:
        note += " Each regime is drawn where it has data."
    if state.is_sampled:
        note += f" Rug and ranges: {state.sample_note.lower()}"
    rows = _Points.of(state) if state.sample is not None else None
    panels = [_panel(curve, request, shown, rows) for curve in curves]
    return EffectsView(panels, shown, state.tally.rows / state.tally.rows.sum(), label, note)


@dataclass(frozen=True)
class _Points:
    columns: dict[str, Array]
    top: Array
    residuals: Array

    @classmethod
    def of(cls, state: State) -> "_Points":
        rows = state.rows_for("A rug")
        rows = rows[state.settings.rng("rug").permutation(len(rows))[:_MOST_POINTS]]
        block = state.predictor.block(rows)
        top = block.shares.argmax(axis=1)
        eta = state.predictor.gams.predictors(block)[np.arange(len(top)), top]
        return cls(rows.columns, top, state.predictor.family.working(rows.response, eta)[2])


def _panel(curve: Curve, request: Request, shown: list[int], rows: _Points | None) -> Panel:
    state, term = curve.state, curve.term
    table = effects_table([curve], request.uncertainty, request.level, request.simultaneous)
    table["supported"] = state.grids[curve.index].supported.ravel()
    if state.n_regimes > 1:
        table["reference"] = np.tile(curve.reference(), state.n_regimes)
    points = _points(curve, rows, request.residuals) if rows and is_curve(term) else None
    if request.scale == "response":
        family, sums = state.predictor.family, state.tally.columns
        offset = state.sample.offset.mean() if state.sample is not None else 0.0
        levels = row_dots(sums, state.predictor.gams.raw_coefficients) / sums[:, 0] + offset
        overall = sums.sum(axis=0) @ state.plain.raw_coefficients[0] / sums[:, 0].sum() + offset
        for frame in (table, points if points is not None else pd.DataFrame()):
            for name in {"estimate", "lower", "upper", "reference", "residual"} & set(frame):
                level = overall if name == "reference" else levels[frame["regime"] - 1]
                with np.errstate(all="ignore"):
                    frame[name] = family.link.inverse(frame[name].to_numpy() + level)
    margins, variables = margins_of(term.basis), state.encoder.spec.covariates
    return Panel(
        term.label,
        [variables[margin.variables[0]].label for margin in margins],
        [isinstance(margin, Factor) for margin in margins],
        table[table["regime"].isin(shown)],
        None if points is None else points[points["regime"].isin(shown)],
    )


def _points(curve: Curve, rows: _Points, with_residuals: bool) -> pd.DataFrame:
    state, term = curve.state, curve.term
    key, (axis,) = term.basis.variables[0], state.grids[curve.index].axes
    values = rows.columns[key]
    if period := getattr(term.basis, "period", None):
        values = axis[0] + (values - axis[0]) % period
    points = pd.DataFrame({"regime": rows.top + 1, "x": state.encoder.readable(key, values)})
    if with_residuals and not term.has_numeric_by:
        raw = state.predictor.gams.raw_coefficients[
            :, state.predictor.design.terms.slices[curve.index]
        ]
        means = np.array([mean_row(state, curve.index, regime) for regime in range(len(raw))])
        own = state.predictor.gams.effects(rows.columns, curve.index) - row_dots(means, raw)
        points["residual"] = own[np.arange(len(own)), rows.top] + rows.residuals
    in_view = (values >= axis[0]) & (values <= axis[-1])
    return points[in_view & (term.multiplier(rows.columns) != 0)].copy()
