"""The fitted model as users see it: thin methods over the frozen state."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import pandas as pd

from mgamstat import storage
from mgamstat.base.errors import MgamError, check_choice
from mgamstat.base.threads import single_threaded_blas
from mgamstat.bootstrap import Bootstrap, run_bootstrap
from mgamstat.call import run
from mgamstat.data.local import RowWise
from mgamstat.data.rowwise import Applier
from mgamstat.data.training import encoded_new, encoded_training
from mgamstat.display.findings import Findings, find
from mgamstat.display.summary import Summary, describe, one_line
from mgamstat.formula.revision import gated, revised
from mgamstat.inference import components, effects, lookup, sizes, tables
from mgamstat.inference.covariance import Covariance
from mgamstat.inference.functional import Uncertainty
from mgamstat.inference.held_out import HeldOutTests
from mgamstat.inference.mixture.tests import MixtureTests, mixture_tests
from mgamstat.inference.names import RegimeKey, checked_names, with_names
from mgamstat.inference.nested import has_shape
from mgamstat.inference.parameters import Parameters
from mgamstat.inference.statistics import Statistics, fit_statistics
from mgamstat.model.stability import stability_table
from mgamstat.model.state import State
from mgamstat.prediction import contrasts, dependence, per_row, scores, simulation
from mgamstat.prediction.blend import Blend
from mgamstat.prediction.conditional import Scenario
from mgamstat.prediction.exclusion import Exclusion
from mgamstat.prediction.predictions import Prediction
from mgamstat.refitting import Call, changed_call
from mgamstat.spectral import SpectralFit
from mgamstat.storage.without_rows import without_rows
from mgamstat.views import checks, panels
from mgamstat.views import tables as views
from mgamstat.views.conditional import conditional_view
from mgamstat.views.evidence import Evidence
from mgamstat.views.forest import forest_view
from mgamstat.views.regimes import regime_view

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STABILITY_REFITS = 5  # each costs a fit, and five tell a stable regime from an unstable one


class Fit:
    """A fitted model, from `mgam` or `load`.

    Wherever a method takes `new`, None means the training rows. Results have one row for each
    input row, under the same index, with NaN where an input is missing. For a Dask frame they are
    lazy.
    """

    def __init__(
        self,
        state: State,
        training: RowWise | None,
        weights_column: str | None,
        tests: MixtureTests | HeldOutTests | None = None,
        call: Call | None = None,
    ) -> None:
        self._state = state
        self._rows = Applier(state.encoder, training, weights_column)
        self._saved_tests = tests.restated(state) if isinstance(tests, HeldOutTests) else tests
        self._call = call

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the model's own columns, and not the whole frame that they came from."""
        return self.__dict__ | {"_call": None}

    def __repr__(self) -> str:
        return f"<mgamstat.Fit {one_line(self._state)}>"

    @cached_property
    def _statistics(self) -> Statistics:
        return fit_statistics(self._state)

    @cached_property
    @single_threaded_blas()
    def _covariance(self) -> Covariance:
        return Covariance.of(self._state)

    @cached_property
    @single_threaded_blas()
    def _tests(self) -> MixtureTests | None:
        if self._saved_tests or self.n_regimes == 1:
            return self._saved_tests
        return mixture_tests(self._state, lambda: self._covariance)

    @cached_property
    @single_threaded_blas()
    def _evidence(self) -> Evidence:
        tests = self._tests  # first, as they find the covariance on a spare core
        found = tables.summary_tables(self._state, self._covariance, tests, None)
        return Evidence(self._state, found, self._covariance)

    @property
    def _alike(self) -> list[int]:
        return self._evidence.alike if self.n_regimes > 1 else []

    @cached_property
    def _parameters(self) -> Parameters:
        return Parameters(self._state)

    @cached_property
    def _default_bootstrap(self) -> Bootstrap:
        return self.bootstrap()

    def _uncertainty(self, ci: str | Bootstrap) -> Uncertainty:
        if not isinstance(ci, Bootstrap):
            check_choice("ci", ci, ("bayes", "bootstrap"))
            return self._covariance if ci == "bayes" else self._default_bootstrap._replicates
        if ci._state.predictor is not self._state.predictor:
            raise MgamError("That bootstrap belongs to another fit. Use this fit's bootstrap().")
        return ci._replicates

    def _regime(self, regime: int | str | None) -> int | None:
        return None if regime is None else lookup.regime_index(self._state, regime)

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._state.encoder.spec.text

    @property
    def n_regimes(self) -> int:
        """The number of regimes. A plain GAM has one."""
        return self._state.n_regimes

    @property
    def regime_names(self) -> Mapping[int, str]:
        """Each regime's name by its number. Assign a list of names, a mapping, or None for none.

        Plots and text then use the names, tables gain `regime_name` beside `regime`, an argument
        that takes a regime's number takes its name too, and `save` keeps them.
        """
        key = RegimeKey.of(self._state)
        return MappingProxyType({n: key.short(n) for n in range(1, self.n_regimes + 1)})

    @regime_names.setter
    def regime_names(self, names: Any) -> None:
        self._state = replace(self._state, names=checked_names(self._state, names))
        for stale in ("_evidence", "_parameters"):
            self.__dict__.pop(stale, None)

    @property
    def nobs(self) -> int:
        """The rows used: complete, real, and of positive weight."""
        return self._state.counts.used

    @property
    def converged(self) -> bool:
        """Whether the final fit converged."""
        return self._state.predictor.gams.solution.converged

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of all the GAMs together. The gate's are not counted."""
        return self._statistics.edf

    @property
    def deviance(self) -> float:
        """The deviance of the prediction on the training rows."""
        return self._statistics.deviance

    @property
    def aic(self) -> float:
        """Akaike's criterion, given the gate. NaN for a quasi family."""
        return self._statistics.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the same likelihood and degrees of freedom as `aic`."""
        return self._statistics.parameters * math.log(self.nobs) - 2 * self.loglik

    @property
    def loglik(self) -> float:
        """The log-likelihood at the fitted values, given the gate. NaN for a quasi family."""
        return self._statistics.log_likelihood

    @property
    def r_squared(self) -> float:
        """The adjusted R-squared, as in the summary."""
        return self._statistics.adjusted_r2

    @property
    def deviance_explained(self) -> float:
        """The share, from 0 to 1, of the null model's deviance that the fit removes."""
        return self._statistics.deviance_explained

    @property
    def coef(self) -> pd.Series:
        """All the coefficients: the parametric ones as in the summary, then each smooth's.

        A mixture's are indexed by regime and name. Regime 0 holds those of a surface or a large
        random effect, which all regimes share.
        """
        return self._parameters.estimates()

    @single_threaded_blas()
    def vcov(self, terms: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The Bayesian covariance of `coef`, or of the coefficients of some `terms`."""
        indices = None if terms is None else lookup.find_terms(self._state, terms)
        return self._parameters.covariance(self._covariance, indices)

    @property
    def sp(self) -> pd.Series:
        """The smoothing parameters, by term. A term with several penalties numbers them.

        For pooled regimes they are those of the common curves. Separate regimes each have their
        own, and regime 0 holds those of shared terms.
        """
        return components.smoothing_parameters(self._state)

    @single_threaded_blas()
    def variance_components(self, level: float = 0.95) -> pd.DataFrame:
        """Each penalty as a random effect, and then the `scale`: `sd, lower, upper, variance`.

        The interval is for `sd`, and is best under REML. A mixture lists only its shared terms.
        """
        return components.variance_components(self._state, self._covariance, level)

    @property
    def gcv(self) -> float:
        """The GCV score, or the UBRE score where the scale is known."""
        return self._statistics.gcv

    @property
    def scale(self) -> float:
        """The dispersion: for a Gaussian model, the residual variance."""
        return self._state.scale

    @property
    def theta(self) -> float | None:
        """The family's own parameter, or None.

        That is a negative binomial's theta, in a variance of mu + mu^2 / theta, a beta's precision,
        a t's degrees of freedom, or the power that `tw()` estimated.
        """
        family = self._state.predictor.family
        return family.power if family.theta is None and has_shape(family) else family.theta

    @property
    def rho(self) -> float:
        """The AR(1) correlation of the errors, as given or estimated."""
        return self._state.predictor.gams.engine.rho

    @property
    def fitted(self) -> pd.Series:
        """The prediction for each training row."""
        return self.predict()

    @property
    def selection(self) -> pd.DataFrame:
        """The candidates that were tried.

        Columns: `regimes`, `dim`, the regimes `kept`, the `rounds` of tuning, mean `deviance`, the
        `se` of its difference from the best, and `chosen`. The deviance is cross-validated on all
        rows for a tuned gate, and is that of the held-out rows with `tune=False`.
        """
        return tables.selection_table(self._state)

    @property
    def spectral(self) -> SpectralFit | None:
        """The gate's RFF regression, or None without an `rff()` gate."""
        search = self._state.search
        return SpectralFit(self._state, self._rows) if search and search.spectral else None

    def predict(
        self,
        new: Any = None,
        type: str = "response",
        regime: int | str | None = None,
        interval: str | None = None,
        level: float = 0.95,
        weights: Any = None,
        *,
        se_fit: bool = False,
        exclude: str | Sequence[str] | None = None,
    ) -> Any:
        """Predict from the blend of regimes, or from the local GAM of one `regime`.

        `type` is `"response"`, `"link"`, `"terms"`, whose columns add up to the link, or
        `"lpmatrix"`: the design matrix, which times `coef`, plus any offset, is the link.

        `se_fit` gives columns `fit, se`; for terms, each is a table.
        `interval="confidence"` or `"prediction"` gives columns `fit, lower, upper`. A prediction
        interval is for a row of these `weights`: by default the fit's weights column, or 1. It
        includes the variance between groups where a random effect's level is new or excluded.

        `exclude` names terms whose coefficients are set to zero. `new` need not have their columns.
        """
        covariance = self._covariance if interval or se_fit else None
        exclusion = Exclusion.of(self._parameters, exclude)
        asked = Prediction(
            self._state, type, self._regime(regime), interval, level, se_fit, exclusion, covariance
        )
        rows = self._rows if new is None else replace(self._rows, encoder=exclusion.encoder)
        return rows.apply(asked.per_row(), new, weighted=interval == "prediction", weights=weights)

    @single_threaded_blas()
    def contrast(
        self,
        a: Any,
        b: Any,
        *,
        type: str = "response",
        regime: int | str | None = None,
        exclude: str | Sequence[str] | None = None,
        level: float = 0.95,
        ci: str | Bootstrap = "bayes",
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Row by row, the prediction for `a` less that for `b`.

        Columns: `estimate, se, lower, upper, p_value`. Rows pair by position, and a single row
        pairs with all. `type` is `"response"`, `"link"`, or `"ratio"`: of means under a log link,
        and of odds under a logit link. A `simultaneous` band holds for all rows at once; a p-value
        is always for one row.
        """
        contrasts.check_contrast(self._state, type, level)
        exclusion = Exclusion.of(self._parameters, exclude)
        first, second = (encoded_new(exclusion.encoder, new, "contrast()") for new in (a, b))
        index, other = first.index, second.index
        pair = contrasts.paired(first.rows, second.rows, (len(index), len(other)))
        first_blend, second_blend = (
            Blend.at(self._state, rows, self._regime(regime), exclusion) for rows in pair
        )
        table = contrasts.contrast_table(
            first_blend,
            second_blend,
            type,
            self._covariance,
            self._uncertainty(ci),
            level,
            simultaneous,
        )
        index = other if len(index) == 1 != len(other) else index
        return table.set_axis(pair[0].positions).reindex(range(len(index))).set_axis(index)

    @single_threaded_blas()
    def conditional(
        self,
        x: str,
        by: str | None = None,
        at: Any = None,
        *,
        level: float = 0.95,
        ci: str | Bootstrap = "bayes",
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The mean response along column `x`: `x`, any `by`, and `estimate, se, lower, upper`.

        `by` is another column, or `"regime"`. `at` maps columns to a value or to several, x and
        `by` included. The rest are held at their medians or most common levels, which
        `.attrs["at"]` lists, and random effects at zero.
        """
        scenario = Scenario.of(self._parameters, x, by, at)
        return scenario.table(self._uncertainty(ci), level, simultaneous)

    def simulate(self, n: int = 1, seed: int | None = None) -> pd.DataFrame:
        """`n` new responses for each training row, in columns `sim_1` and so on.

        They are drawn about the fitted values, so random effects stay as they were estimated.
        """
        rows = self._rows.apply(simulation.distributions(self._state), None)
        return simulation.simulations(self._state, rows, n, seed)

    def regime_weights(self, new: Any = None) -> pd.DataFrame:
        """Each row's weight on regimes 1 to L, summing to one. Regime 1 is the largest."""
        return self._rows.apply(per_row.regime_weights(self._state), new)

    def residuals(self, type: str = "deviance") -> pd.Series:
        """`"deviance"`, `"pearson"`, `"scaled.pearson"`, `"working"` or `"response"` residuals."""
        return self._rows.apply(per_row.residuals(self._state, type), None)

    def score(
        self, new: Any, weights: Any = None, n: int = 1000, level: float = 0.95, seed: int = 0
    ) -> pd.DataFrame:
        """The `rmse` and mean `deviance` on new rows, with intervals from `n` resamples of them."""
        return scores.score_table(self._losses(new, weights), n, level, seed)

    def _losses(self, new: Any, weights: Any) -> pd.DataFrame:
        losses = self._rows.apply(scores.losses(self._state), new, True, True, weights)
        if not isinstance(losses, pd.DataFrame):
            raise MgamError(
                "Scoring resamples rows in memory. Pass frame.sample(frac=...).compute()."
            )
        return losses

    @single_threaded_blas()
    def summary(
        self, regime: int | str | None = None, ci: str | Bootstrap | None = None
    ) -> Summary:
        """The model at a glance, or one `regime` in full.

        `ci` (`"bayes"`, `"bootstrap"` or a `Bootstrap`) adds 95% intervals to the coefficients.
        """
        evidence, state = self._evidence, self._state
        if ci:
            found = tables.summary_tables(
                state, self._covariance, self._tests, self._uncertainty(ci)
            )
            evidence = Evidence(state, found, self._covariance)
        return describe(evidence, self._statistics, self._regime(regime))

    @single_threaded_blas()
    def findings(self) -> Findings:
        """The results in a few sentences, which print as text, Markdown, HTML or LaTeX."""
        checked = None if self._state.sample is None else self.check()
        return find(self._evidence, self._statistics, checked)

    @single_threaded_blas()
    def effect_sizes(
        self,
        term: str | Sequence[str] | None = None,
        level: float = 0.95,
        ci: str | Bootstrap = "bayes",
    ) -> pd.DataFrame:
        """Changes on the link scale: `regime, term, from, to, estimate, lower, upper`.

        They run from a variable's first quartile to its third, the same two values in every regime,
        or from a factor's reference level to each other level. The values are of the column itself,
        also for `s(log(x))`. Random effects and terms in several variables have no row.
        """
        found = sizes.traces(self._state, term)
        table = sizes.sizes_table(found, self._uncertainty(ci), level)
        if self._state.is_sampled:
            table.attrs["note"] = f"Quartiles: {self._state.sample_note.lower()}"
        return self._noted(table, ci)

    @single_threaded_blas()
    def effects(
        self,
        term: str | Sequence[str] | None = None,
        level: float = 0.95,
        ci: str | Bootstrap = "bayes",
        simultaneous: bool = False,
        derivative: bool = False,
        at: Any = None,
    ) -> pd.DataFrame:
        """Curves on the link scale: `regime, term, x, estimate, lower, upper`.

        They are the columns of `predict(type="terms")`: centred on each regime's weighted rows,
        unless they have a `by`. A term in several variables adds `x2` and so on. `ci` is
        `"bayes"`, `"bootstrap"` or a `Bootstrap`. `at` replaces the grid of x, in the units of
        what `term` names: `"x"` finds `s(log(x))` too, and takes values of x.
        """
        curves = effects.curves(self._state, term, at, derivative)
        return self._noted(
            effects.effects_table(curves, self._uncertainty(ci), level, simultaneous), ci
        )

    @single_threaded_blas()
    def effect_difference(
        self,
        first: int | str,
        second: int | str,
        term: str | Sequence[str] | None = None,
        level: float = 0.95,
        ci: str | Bootstrap = "bayes",
        simultaneous: bool = False,
        at: Any = None,
    ) -> pd.DataFrame:
        """One regime's centred curves less another's, laid out as `effects`."""
        pair = lookup.regime_index(self._state, first), lookup.regime_index(self._state, second)
        curves = effects.curves(self._state, term, at, derivative=False)
        table = effects.difference_table(curves, pair, self._uncertainty(ci), level, simultaneous)
        return self._noted(table, ci)

    def _noted(self, table: pd.DataFrame, ci: str | Bootstrap) -> pd.DataFrame:
        if ci != "bayes" and self._state.is_sampled:
            table.attrs["note"] = self._state.sample_note
        return with_names(self._state, table)

    def bootstrap(
        self,
        n: int = 1000,
        kind: str | None = None,
        refit: str = "local",
        cluster: Any = None,
        block_length: int | None = None,
        seed: int | None = None,
        progress: bool | str = "auto",
    ) -> Bootstrap:
        """Draw `n` replicates of the fit.

        `kind` is `"wild"` (the default for Gaussian and quasi families), `"parametric"` (for the
        others), `"cases"`, `"blocks"` of `block_length` consecutive rows, or `"clusters"`, where
        `cluster` is a column of the model or a label for each row. `refit="local"` holds the gate
        and the smoothing fixed; `refit="gate"` learns both again, at the cost of a fit each.
        """
        return run_bootstrap(
            self._state,
            self._covariance,
            self._rows,
            n,
            kind,
            refit,
            cluster,
            block_length,
            seed,
            progress,
        )

    def stability(self) -> pd.DataFrame:
        """How well each `regime` recurs when the gate is learned again from other rows.

        `jaccard` is the mean overlap of its rows with those of its match, and `lowest` the least.
        `recovered` is the share of refits in which that is at least one half, and `stable` says
        whether the mean reaches 0.75. A tuned gate was already refitted without each third of the
        rows, so this costs nothing. Any other is refitted to five bootstrap replicates.
        """
        search = self._state.search
        if self.n_regimes == 1 or (search and search.validation):
            return with_names(self._state, stability_table(self._state))
        refits = self.bootstrap(_STABILITY_REFITS, refit="gate")._replicates.refits
        table = stability_table(self._state, refits.overlaps if refits else None)
        return with_names(self._state, table)

    def partial_dependence(self, x: str, at: Any = None) -> pd.DataFrame:
        """The mean response with column `x` set to each value in turn.

        Columns: `x`, this model's `estimate`, the gate's `rff` regression and the plain `gam`.
        """
        return dependence.partial_dependence(self._state, x, at)

    def check(self) -> pd.DataFrame:
        """Diagnostics: `check, term, value, ok, advice`."""
        return checks.check_table(self._state)

    @single_threaded_blas()
    def plot_effects(
        self,
        terms: str | Sequence[str] | None = None,
        regimes: int | str | Sequence[int | str] | None = None,
        *,
        facet: bool = False,
        residuals: bool = False,
        scale: str = "link",
        level: float = 0.95,
        ci: str | Bootstrap = "bayes",
        simultaneous: bool = False,
        derivative: bool = False,
        se: bool = False,
        apart: bool = False,
    ) -> Figure:
        """A panel per term, with each regime's curve and band where that regime has data.

        By default a term with no evidence of differing is one curve, the regimes' average, and of
        more than five regimes only the three that depart most are coloured. `apart`, `regimes` or
        `facet` draws each one. `facet` gives each regime its own row, `residuals` adds partial
        residuals, and `scale="response"` shows the mean response with the other variables
        averaged on the link scale. A shared term is drawn once. A surface is a map, grey where
        there are no rows, and `se` puts a map of its standard error beside it.
        """
        from mgamstat.display.plots.effects import draw

        curves = effects.curves(self._state, terms, None, derivative)
        request = panels.Request(self._uncertainty(ci), level, simultaneous, scale, residuals, se)
        if not (apart or facet) and regimes is None:
            request = replace(request, alike=self._alike, highlight=True)
        return draw(panels.effect_panels(self._state, curves, regimes, request), facet)

    @single_threaded_blas()
    def plot_effect_sizes(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        ci: str | Bootstrap = "bayes",
    ) -> Figure:
        """A forest plot of `effect_sizes`, as ratios under a log or logit link.

        A mixture shows the regimes' average, and each regime for a term that differs.
        """
        from mgamstat.display.plots.forest import draw

        found = sizes.traces(self._state, terms)
        return draw(forest_view(found, self._alike, self._uncertainty(ci), level))

    @single_threaded_blas()
    def plot_conditional(
        self,
        x: str,
        by: str | None = None,
        at: Any = None,
        *,
        level: float = 0.95,
        ci: str | Bootstrap = "bayes",
        simultaneous: bool = False,
    ) -> Figure:
        """The curves of `conditional`, each drawn where its level or regime has rows."""
        from mgamstat.display.plots.conditional import draw

        scenario = Scenario.of(self._parameters, x, by, at)
        table = scenario.table(self._uncertainty(ci), level, simultaneous)
        return draw(conditional_view(scenario, table, level, simultaneous))

    def plot_regimes(self, by: str | Sequence[str] | None = None, *, facet: bool = False) -> Figure:
        """Where the regimes lie: a map over two columns, or their mean weights along one.

        By default these are the gate's variables, or with more than two its latent space.
        The eight largest regimes have colours. `facet` gives every regime a panel.
        """
        from mgamstat.display.plots.regimes import draw

        return draw(regime_view(self._state, by), facet)

    def plot_frequencies(self) -> Figure:
        """The RFF regression's frequencies, its error by round, and if untuned their direction."""
        from mgamstat.display.plots.search import draw_frequencies

        return draw_frequencies(views.frequency_view(self._state))

    def plot_selection(self) -> Figure:
        """The deviance of unseen rows, by number of regimes and latent dimension."""
        from mgamstat.display.plots.search import draw_selection

        views.require_search(self._state, "plot_selection")
        return draw_selection(self.selection)

    def plot_partial_dependence(self, x: str | Sequence[str] | None = None) -> Figure:
        """Partial dependence of the mixture, the RFF regression and the plain GAM together."""
        from mgamstat.display.plots.dependence import draw

        return draw(views.dependence_view(self._state, x))

    def plot_diagnostics(self) -> Figure:
        """A QQ plot, a histogram of residuals, and residuals and response against the fit."""
        from mgamstat.display.plots.diagnostics import draw

        return draw(views.residual_view(self._state))

    @single_threaded_blas()
    def report(self, path: str | PathLike[str], title: str | None = None) -> None:
        """Write one self-contained HTML page: findings, figures, checks and methods."""
        from mgamstat.report import write_report

        write_report(self._evidence, self._statistics, path, title)

    def update(self, formula: str | None = None, data: Any = None, **options: Any) -> Fit:
        """A new fit, with a changed formula, other data or other `options` of `mgam`.

        In the formula a dot stands for what was there: `". ~ . + s(z)"`, `". ~ . - x"`. Without
        `data` the original frame is read again. A loaded model has only its own columns.
        """
        text = self.formula if formula is None else revised(self.formula, formula)
        if gated(self.formula) and not gated(text):  # the gate's options go with it
            options = {"regimes": "auto", "augment": 0, "surface": "auto"} | options
        call = changed_call(self._state, self._rows, self._call, data, options)
        return Fit(*run(text, *call), call=call)

    def save(self, path: str | PathLike[str], data: bool = True) -> None:
        """Write the model to one file, for `load`. `data=False` leaves the training rows out."""
        state = self._state if data else without_rows(self._state)
        kept = encoded_training(self._rows) if data else None
        storage.write(storage.Saved(state, kept, self._rows.weights_column, self._tests), path)
