"""What is computed for each row: predictions, their parts, their intervals, and residuals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array, row_dots
from mgamstat.base.errors import MgamError, check_choice, check_level
from mgamstat.engine.blocks import Block
from mgamstat.families.quantiles import response_quantile
from mgamstat.gate.inputs import coordinates
from mgamstat.inference.coefficients import INTERCEPT_LABEL
from mgamstat.inference.covariance import Covariance
from mgamstat.inference.effects import mean_row
from mgamstat.model.state import Search, State
from mgamstat.rows.encoder import Rows

INTERVAL_COLUMNS = ["fit", "lower", "upper"]


@dataclass(frozen=True)
class PerRow:
    """A function of rows, and the name of its one column or the names of its several."""

    function: Callable[[Rows], Array]
    names: str | list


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
        predictor = self.state.predictor
        family, block = predictor.family, predictor.block(rows, self.regime)
        etas, means = predictor.gams.predictors(block), predictor.gams.means(block)
        mean = row_dots(block.shares, means)
        alone = predictor.gate is None or self.regime is not None
        eta = row_dots(block.shares, etas) if alone else family.link.apply(mean)
        fit = eta if self.type == "link" else mean
        if self.covariance is None:
            return fit
        error = self.mean_error(block, family.link.slope(etas), self.covariance)
        critical = self.covariance.critical_value(self.level)
        if self.interval == "prediction":
            noise = (block.shares @ self.state.scales) * family.variance(mean) / rows.weights
            variance = noise + error**2
            if family.power == 0:
                bounds = [mean + sign * critical * np.sqrt(variance) for sign in (-1, 1)]
            else:
                tails = ((1 - self.level) / 2, (1 + self.level) / 2)
                bounds = [response_quantile(family, p, mean, variance, rows.weights) for p in tails]
            return np.column_stack([fit, *bounds])
        reach = critical * error / np.abs(family.link.slope(eta))
        ends = np.column_stack([eta - reach, eta + reach])
        if self.type == "response":
            if family.link_name in ("sqrt", "inverse", "inverse_squared"):
                ends = np.maximum(ends, 1e-100)
            ends = np.sort(family.clip(family.link.inverse(ends)), axis=1)
        return np.column_stack([fit, ends])

    def mean_error(self, block: Block, slopes: Array, covariance: Covariance) -> Array:
        """The blend's standard error, by the delta method.

        Overlapping regimes were fitted to the same rows, so their own errors are taken as fully
        correlated: an upper bound, and exact wherever one regime has all the weight.
        """
        transform, pulls = self.state.predictor.design.transform, block.shares * slopes
        own, shared = np.zeros(len(block)), np.zeros((len(block), covariance.shared_roots.shape[2]))
        for regime, pull in enumerate(pulls.T):
            if len(rows := np.flatnonzero(pull)):
                matrix = self.state.predictor.gams.matrix(block, regime)[rows].scaled(pull[rows])
                own[rows] += np.linalg.norm(
                    matrix @ (transform @ covariance.own_roots[regime]), axis=1
                )
                shared[rows] += matrix @ (transform @ covariance.shared_roots[regime])
        return np.sqrt(own**2 + row_dots(shared, shared))

    def parts(self, rows: Rows) -> Array:
        predictor = self.state.predictor
        shares, terms = predictor.block(rows, self.regime).shares, predictor.design.terms
        raw = predictor.gams.raw_coefficients
        intercepts, parts = raw[:, 0].copy(), []
        for index, (term, own) in enumerate(zip(terms.members, terms.slices, strict=True)):
            centres = np.zeros(len(raw))
            if term.by is None:
                means = np.array(
                    [mean_row(self.state, index, regime) for regime in range(len(raw))]
                )
                centres = row_dots(means, raw[:, own])
            parts.append(row_dots(shares, predictor.gams.effects(rows.columns, index) - centres))
            intercepts += centres
        offset = [rows.offset] if self.state.encoder.spec.offsets else []
        return np.column_stack([shares @ intercepts, *parts, *offset])


def regime_weights(state: State) -> PerRow:
    gate = state.predictor.gate
    return PerRow(
        lambda rows: np.ones((len(rows), 1)) if gate is None else gate.weights(rows.columns),
        list(range(1, state.n_regimes + 1)),
    )


def residuals(state: State, type: str) -> PerRow:
    check_choice("type", type, ("deviance", "pearson", "scaled.pearson", "working", "response"))
    family = state.predictor.family

    def of_rows(rows: Rows) -> Array:
        y, mu = rows.response, state.predictor.mean(rows)
        if type == "deviance":
            return np.sign(y - mu) * np.sqrt(rows.weights * family.deviance(y, mu))
        if type == "working":
            return (y - mu) / family.link.slope(family.link.apply(mu))
        if type == "response":
            return y - mu
        scale = state.scale if type == "scaled.pearson" else 1.0
        return (y - mu) * np.sqrt(rows.weights / family.variance(mu) / scale)

    return PerRow(of_rows, "residual")


def spectral_prediction(search: Search) -> PerRow:
    inputs, spectral = search.inputs, search.spectral
    assert spectral is not None
    return PerRow(lambda rows: spectral.predict(coordinates(inputs, rows.columns)), "fit")
