"""The tables behind the plot of effects."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError, check_choice
from mgamstat.inference.effects import Curve, effects_table, is_curve
from mgamstat.inference.functional import Uncertainty
from mgamstat.inference.lookup import regime_index
from mgamstat.model.state import State
from mgamstat.prediction.intervals import on_response_scale
from mgamstat.views.heights import height, response_curve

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
    state, term, on_response = curve.state, curve.term, request.scale == "response"
    table = effects_table([curve], request.uncertainty, request.level, request.simultaneous)
    table["supported"] = state.grids[curve.index].supported.ravel()
    if on_response:
        asked = request.uncertainty, request.level, request.simultaneous
        curves = [response_curve(curve, regime, *asked) for regime in range(state.n_regimes)]
        table[["estimate", "lower", "upper"]] = np.vstack(curves)
    if state.n_regimes > 1:
        plain = curve.in_plain_gam()
        reference = response_curve(plain, 0)[:, 0] if on_response else plain.estimate(0)
        table["reference"] = np.tile(reference, state.n_regimes)
    points = _points(curve, rows, request) if rows and is_curve(term) else None
    keys, variables = term.basis.variables, state.encoder.spec.covariates
    return Panel(
        term.label,
        [variables[key].label for key in keys],
        [key in state.encoder.levels for key in keys],
        table[table["regime"].isin(shown)],
        None if points is None else points[points["regime"].isin(shown)],
    )


def _points(curve: Curve, rows: _Points, request: Request) -> pd.DataFrame:
    state, term = curve.state, curve.term
    key, (axis,) = term.basis.variables[0], state.grids[curve.index].axes
    values = rows.columns[key]
    if period := getattr(term.basis, "period", None):
        values = axis[0] + (values - axis[0]) % period
    points = pd.DataFrame({"regime": rows.top + 1, "x": state.encoder.readable(key, values)})
    if request.residuals and not term.has_numeric_by:
        at_rows = replace(curve, points=[values])
        own = [
            height(at_rows, regime)[0] if request.scale == "response" else at_rows.estimate(regime)
            for regime in range(state.n_regimes)
        ]
        partial = np.array(own)[rows.top, np.arange(len(values))] + rows.residuals
        if request.scale == "response":
            partial = on_response_scale(state.predictor.family, partial)
        points["residual"] = partial
    in_view = (values >= axis[0]) & (values <= axis[-1])
    return points[in_view & (term.multiplier(rows.columns) != 0)].copy()
