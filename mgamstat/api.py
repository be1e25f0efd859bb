"""The two ways to get a fit: from data, and from a file."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

from mgamstat import storage
from mgamstat.base.errors import check_choice
from mgamstat.base.progress import progress_bar
from mgamstat.base.threads import single_threaded_blas
from mgamstat.data.dispatch import as_data
from mgamstat.families.names import resolve_family
from mgamstat.fit import Fit
from mgamstat.formula.parser import parse_formula
from mgamstat.model.fitting import fit_model
from mgamstat.model.settings import Settings


def mgam(
    formula: str,
    data: Any,
    *,
    family: Any = "gaussian",
    weights: Any = None,
    method: str = "GCV",
    select: bool = False,
    regimes: str | int | Sequence[int] = "auto",
    assign: str = "soft",
    tune: bool = True,
    pool: bool = True,
    surface: str | bool = "auto",
    holdout: float = 0.2,
    augment: float = 0,
    na: str = "omit",
    sample: int = 50_000,
    seed: int | None = 0,
    progress: bool | str = "auto",
) -> Fit:
    """Fit a GAM, or with a gate after a bar, a mixture of GAMs.

    Parameters
    ----------
    formula
        `"y ~ s(x) + f(group) | rff(lon, lat)"`. Without the bar, one plain GAM.
    data
        A pandas, polars or Dask frame, an Arrow table, or a dict of arrays. It is never changed.
    family
        A name such as `"poisson"`, `"binomial(probit)"` or `"tweedie(1.5)"`, or a statsmodels
        family.
    weights
        Prior weights: a column's name, or one number per row. A binomial's trials go here.
    method
        How smoothing is chosen: `"GCV"` (UBRE where the scale is known) or `"REML"`.
    select
        Penalise each smooth's null space too, so that the term can drop out.
    regimes
        `"auto"` (up to 16), a number, or a list of candidates.
    assign
        `"soft"` fits each local GAM with the regime weights; `"hard"` gives each row to one.
    tune
        Move the gate to lower the deviance, stopping on held-out rows.
    pool
        Shrink local curves towards common ones. With `tune=False, pool=False` the fit is the
        paper's Algorithm 1.
    surface
        `"auto"` adds `surface()` on the gate's variables where a tuned, pooled `rff()` gate has at
        most three. `True` insists; `False` leaves the level to the regimes, as in the paper.
    holdout
        The share of rows that the gate is not fitted to. They stop the tuning, choose the regimes
        and give the p-values. The final local GAMs use every row.
    augment
        Synthetic rows per training row, labelled by an RFF regression.
    na
        `"omit"` leaves out rows with a missing value; `"raise"` refuses them.
    sample
        The most rows from which the gate is learned, and that are kept for plots and tests.
    seed
        The same seed and data give the same fit.
    progress
        `"auto"` shows a bar for long fits on a terminal or in a notebook.
    """
    settings = Settings.checked(
        method=method,
        select=select,
        regimes=regimes,
        assign=assign,
        tune=tune,
        pool=pool,
        surface=surface,
        holdout=holdout,
        augment=augment,
        na=na,
        sample=sample,
        seed=seed,
    )
    check_choice("progress", progress, ("auto", True, False))
    resolved, given = resolve_family(family), as_data(data)
    weights_column = weights if isinstance(weights, str) else None
    spec = parse_formula(
        formula, given.names, given.kind_of, resolved.is_binomial, weights_column, settings.pool
    )
    training = given.select(spec.columns(with_response=True), weights, keep=True)
    with single_threaded_blas(), progress_bar(progress) as step:
        state = fit_model(spec, training, resolved, settings, step)
    return Fit(state, training, weights_column)


def load(path: str | PathLike[str]) -> Fit:
    """Open a model written by `Fit.save`. Opening a file never runs code from it."""
    saved = storage.read(path)
    return Fit(saved.state, saved.training, saved.weights_column, saved.tests)
