"""Predictions, their parts, their standard errors and their intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mgamstat.base.arrays import Array, row_dots
from mgamstat.base.errors import MgamError, check_choice, check_level
from mgamstat.inference.centring import contributions, intercept_row
from mgamstat.inference.coefficients import INTERCEPT_LABEL
from mgamstat.inference.covariance import Covariance
from mgamstat.inference.new_groups import new_group_variances
from mgamstat.model.state import State
from mgamstat.prediction.blend import Blend
from mgamstat.prediction.intervals import prediction_interval, response_ends
from mgamstat.prediction.per_row import INTERVAL_COLUMNS, PerRow
from mgamstat.rows.encoder import Rows


@dataclass(frozen=True)
class Prediction:
    state: State
    type: str
    regime: int | None
    interval: str | None
    level: float
    covariance: Covariance | None

    def per_row(self) -> PerRow:
        check_choice("type", self.type, ("response", "link", "terms"))
        check_choice("interval", self.interval, (None, "confidence", "prediction"))
        check_level(self.level)
        if (self.interval, self.type) == ("prediction", "link") or (
            self.interval and self.type == "terms"
        ):
            raise MgamError(
                f"There is no {self.interval} interval for type={self.type!r}. Use "
                "type='response', or effects() for the bands of terms."
            )
        if self.type != "terms":
            return PerRow(self.values, INTERVAL_COLUMNS if self.interval else "fit")
        predictor = self.state.predictor
        if predictor.gate and self.regime is None and predictor.family.link_name != "identity":
            raise MgamError(
                "Regimes blend on the response scale, so under this link terms add up only within "
                "a regime. Pass regime=; regime_weights() shows which one a row belongs to."
            )
        labels = [term.label for term in predictor.design.terms.members]
        offset = ["(Offset)"] if self.state.encoder.spec.offsets else []
        return PerRow(self.parts, [INTERCEPT_LABEL, *labels, *offset])

    def values(self, rows: Rows) -> Array:
        state, family = self.state, self.state.predictor.family
        blend = Blend(state, state.predictor.block(rows, self.regime))
        fit = blend.eta if self.type == "link" else blend.mean
        if self.covariance is None:
            return fit
        error = self.covariance.standard_errors(blend.functional)
        critical = self.covariance.critical_value(self.level)
        if self.interval == "prediction":
            groups = np.sqrt(new_group_variances(state, rows.columns, len(rows)))
            ends = prediction_interval(
                family,
                blend.mean,
                error * blend.slope,
                row_dots(np.abs(blend.pulls), groups),
                blend.block.shares @ state.scales,
                rows.weights,
                self.level,
                critical,
            )
            return np.column_stack([fit, ends])
        lower, upper = blend.eta - critical * error, blend.eta + critical * error
        if self.type == "response":
            lower, upper = response_ends(family, lower, upper).T
        return np.column_stack([fit, lower, upper])

    @cached_property
    def _intercepts(self) -> Array:
        coefficients = enumerate(self.state.predictor.gams.raw_coefficients)
        return np.array([intercept_row(self.state, regime) @ raw for regime, raw in coefficients])

    def parts(self, rows: Rows) -> Array:
        predictor = self.state.predictor
        shares = predictor.block(rows, self.regime).shares
        parts = [
            row_dots(shares, contributions(self.state, index, rows.columns))
            for index in range(len(predictor.design.terms.members))
        ]
        offset = [rows.offset] if self.state.encoder.spec.offsets else []
        return np.column_stack([shares @ self._intercepts, *parts, *offset])
