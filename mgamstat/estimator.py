"""A scikit-learn estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from mgamstat.api import mgam
from mgamstat.base.arrays import Array
from mgamstat.base.errors import MgamError
from mgamstat.formula.syntax import Misplaced, parse_tree, quoted
from mgamstat.frames import selection
from mgamstat.frames.columns import kind_of

_ROWS_FOR_A_GATE = 200


class MGAMRegressor(RegressorMixin, BaseEstimator):
    """`mgam` for pipelines, cross-validation and grid searches. The options are `mgam`'s.

    `y` stands in for the formula's response, which may be left out: `"s(a) + b"`. An array's
    columns are `x0, x1, ...`. With no formula, every number gets a smooth and all columns gate.

    Attributes
    ----------
    fit_ : Fit
        The fitted model, with its summary and plots.
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        family: Any = "gaussian",
        method: str = "GCV",
        select: bool = False,
        regimes: Any = "auto",
        assign: str = "soft",
        tune: bool = True,
        pool: bool = True,
        holdout: float = 0.2,
        augment: float = 0,
        na: str = "omit",
        sample: int = 50_000,
        seed: int | None = 0,
    ) -> None:
        self.formula = formula
        self.family = family
        self.method = method
        self.select = select
        self.regimes = regimes
        self.assign = assign
        self.tune = tune
        self.pool = pool
        self.holdout = holdout
        self.augment = augment
        self.na = na
        self.sample = sample
        self.seed = seed

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to the rows of `X` and `y`, matched by position."""
        if y is None:
            raise MgamError("MGAMRegressor requires y to be passed, but the target y is None.")
        frame, target = self._frame(X, reset=True), column_or_1d(y, warn=True)
        if len(target) != len(frame):
            raise MgamError(
                f"X has {len(frame):,} rows and y has {len(target):,}. They must match."
            )
        weights = None if sample_weight is None else np.asarray(sample_weight)
        options = self.get_params(deep=False)
        text = options.pop("formula") or _default_terms(frame, weights, self.regimes)
        formula, response = _with_response(text, frame)
        frame = frame.assign(**{response: target})
        self.fit_ = mgam(formula, frame, weights=weights, progress=False, **options)
        return self

    def predict(self, X: Any) -> Array:
        """The mean response for each row."""
        check_is_fitted(self)
        return self.fit_.predict(self._frame(X, reset=False)).to_numpy(copy=True)

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        if hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns):
            validate_data(self, X, reset=reset, skip_check_array=True)
            return selection.select(X, selection.names_of(X))
        values = validate_data(self, X, reset=reset, ensure_min_samples=2 if reset else 1)
        names = [f"x{column}" for column in range(values.shape[1])]
        return pd.DataFrame(values, columns=getattr(self, "feature_names_in_", names))


def _with_response(text: str, frame: pd.DataFrame) -> tuple[str, str]:
    """The whole formula, and the column under which y goes."""
    spare = next(name for size in range(999) if (name := "y" + "_" * size) not in frame)
    formula = text if "~" in text.strip()[1:] else f"{spare} ~ {text.strip().removeprefix('~')}"
    try:
        response = parse_tree(formula).parts[0]
    except Misplaced as mistake:
        raise mistake.pointing_at(formula) from None
    if response.kind != "name":
        raise MgamError(
            f"Predictions of {response.text()} would be scored against y itself. Name the response "
            "plainly, and wrap the estimator in TransformedTargetRegressor."
        )
    return formula, response.value


def _default_terms(frame: pd.DataFrame, weights: Array | None, regimes: Any) -> str:
    if weights is not None and weights.shape == (len(frame),):
        frame = frame[weights != 0]
    varying = [name for name in frame if frame[name].nunique() > 1]
    number = "s" if len(frame) >= 10 * len(varying) else "l"  # few rows support only a ridge
    terms = [f"{'f' if kind_of(frame[n]) == 'labels' else number}({quoted(n)})" for n in varying]
    gated = varying and (len(frame) >= _ROWS_FOR_A_GATE or not np.array_equal(regimes, "auto"))
    return (" + ".join(terms) or "1") + (" | rff(.)" if gated else "")
