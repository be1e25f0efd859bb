"""Several fits side by side."""

from typing import Any

import numpy as np
import pandas as pd

from mgamstat.base.errors import MgamError
from mgamstat.base.threads import single_threaded_blas
from mgamstat.fit import Fit
from mgamstat.inference.nested import anova_table
from mgamstat.prediction.scores import interval, resampled_means


def anova(*fits: Fit, test: str | None = None) -> pd.DataFrame:
    """Test each of some nested plain GAMs against the one before, as mgcv's `anova` does.

    A row for each fit: `edf, deviance, df, statistic, p_value, residual_df`, where `df` is the
    change in `residual_df`. The `test` is `"F"` where the scale is estimated, and otherwise
    `"Chisq"`. Where the family has an estimated parameter, `deviance` is -2 log-likelihood.
    """
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits):
        raise MgamError(
            "anova takes two or more fits: anova(smaller, larger). For the tests of one fit's "
            "terms, see fit.summary().terms."
        )
    with single_threaded_blas():
        return anova_table([fit._state for fit in fits], [fit._statistics for fit in fits], test)


def compare(
    *fits: Fit, data: Any = None, n: int = 1000, level: float = 0.95, seed: int = 0
) -> pd.DataFrame:
    """A row for each fit: its size, and its RMSE on `data` with a bootstrap interval.

    `difference` is a fit's RMSE less the first fit's. Its interval is paired: every fit is scored
    on the same `n` resamples of the rows that all can predict. Pass rows that no fit has seen;
    without `data` each is scored on its training rows, which flatters the more flexible.
    """
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise MgamError("compare takes fits, then the rows by name: compare(a, b, data=test).")
    responses = sorted({fit._state.encoder.spec.response.label for fit in fits})
    if len(responses) > 1:
        raise MgamError(
            f"The fits have different responses, {responses}, so their errors differ in kind."
        )
    losses = [fit._losses(data, None) for fit in fits]
    if not all(table.index.equals(losses[0].index) for table in losses):
        raise MgamError("The fits were trained on different rows. Pass the same rows as data=.")
    weights = losses[0]["weight"].to_numpy()
    errors = [(table["squared_error"] / table["weight"]).to_numpy() * weights for table in losses]
    rmse = np.sqrt(resampled_means(np.column_stack([weights, *errors]), n, seed))
    table = pd.DataFrame(
        {
            "formula": [" ".join(fit.formula.split()) for fit in fits],
            "family": [fit._state.predictor.family.name for fit in fits],
            "regimes": [fit.n_regimes for fit in fits],
            "edf": [fit.edf for fit in fits],
            "aic": [fit.aic for fit in fits],
        },
        index=pd.RangeIndex(1, len(fits) + 1, name="fit"),
    )
    for name, draws in (("rmse", rmse), ("difference", rmse - rmse[:, :1])):
        table[name], table[f"{name}_lower"], table[f"{name}_upper"] = interval(
            draws, level
        ).values()
    return table
