"""The printed summary."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mgamstat.display import markup
from mgamstat.display.markup import Grid, Section
from mgamstat.gate.inputs import Circle
from mgamstat.inference.mixture.tests import MixtureTests
from mgamstat.inference.statistics import Statistics
from mgamstat.inference.tables import Tables
from mgamstat.model.state import State
from mgamstat.terms.cyclic import Cyclic

DASH = "-"
_WHERE_WIDTH = 52


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """Prints as text, and shows as HTML in a notebook. A test that cannot be made is NaN.

    Attributes
    ----------
    regimes : DataFrame
        `regime, share, mean_response, rmse, edf`; if gated, `held_out` rows and `where` it lies.
    parametric : DataFrame
        `regime, term, estimate, se, p_value`.
    smooths : DataFrame
        `regime, term, edf, statistic, p_value, ref_df`.
    terms : DataFrame
        The same for every term, factors too, with its `importance`: the standard deviation of its
        contribution. A `shared` term is repeated for each regime, with an even part of its edf.
    differences : DataFrame
        `term, statistic, p_value, p_holm, df`: does the term's effect vary over the gate?
    mixture_p_value : float
        Against the plain GAM: whether anything that the regimes may change varies over the gate.
    """

    regimes: pd.DataFrame
    parametric: pd.DataFrame
    smooths: pd.DataFrame
    terms: pd.DataFrame
    differences: pd.DataFrame
    mixture_p_value: float
    _sections: list[Section] = field(default_factory=list)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        """At most 100 columns wide."""
        return markup.as_text(self._sections)

    def as_html(self) -> str:
        """A fragment of HTML."""
        return markup.as_html(self._sections)

    def as_latex(self) -> str:
        """LaTeX that needs no package."""
        return markup.as_latex(self._sections)

    def as_markdown(self) -> str:
        """Markdown with pipe tables."""
        return markup.as_markdown(self._sections)


def describe(state: State, statistics: Statistics, tables: Tables, regime: int | None) -> Summary:
    gated = state.n_regimes > 1
    p_value = tables.mixture.mixture_p_value if tables.mixture else np.nan
    frames = [tables.regimes, tables.parametric, tables.smooths, tables.terms]
    if regime is not None:
        frames = [frame[frame["regime"] == regime + 1].reset_index(drop=True) for frame in frames]
    regimes, parametric, smooths, terms = frames
    if regime is not None and terms["shared"].any():  # regimes split its edf, but it is one term
        shared = terms["term"][terms["shared"]]
        for frame in (smooths, terms):
            frame.loc[frame["term"].isin(shared), "edf"] *= state.n_regimes
    sections: list[Section] = [list(_heading(state))]
    if gated:
        sections.append(_regime_grid(regimes, brief=regime is None))
    if gated and regime is None:
        sections.append(_importance_grid(tables))
    else:
        sections += _term_grids(state, parametric, smooths, terms)
    sections.append([*_figures(state, statistics), *_remarks(state, tables.mixture, regime)])
    return Summary(regimes, parametric, smooths, terms, tables.differences, p_value, sections)


def one_line(state: State) -> str:
    formula, regimes = " ".join(state.encoder.spec.text.split()), state.n_regimes
    size = f"{regimes} regime{'s' * (regimes > 1)}, {state.counts.used:,} rows"
    return f"{formula} ({state.predictor.family.name}, {size})"


def family_name(state: State) -> str:
    return state.predictor.family.label


def criterion_name(state: State) -> str:
    criterion = state.predictor.gams.engine.criterion(state.n_regimes)
    return "UBRE" if criterion.known_scale and not criterion.is_reml else criterion.method


def number(value: float, digits: int = 4) -> str:
    if not np.isfinite(value):
        return DASH
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:#.{digits}g}"


def _p(value: float) -> str:
    if np.isnan(value):
        return DASH
    return "<2e-16" if value < 2e-16 else f"{value:.1e}" if value < 1e-4 else f"{value:.4f}"


def _stars(value: float) -> str:
    codes = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
    return next((code for below, code in codes if value < below), "")


Column = tuple[str, str, Callable[[Any], str]]  # heading, source and format


def _grid(
    title: str, frame: pd.DataFrame, columns: list[Column], left: tuple[int, ...] = (0,)
) -> Grid:
    cells = [[form(value) for value in frame[source]] for _, source, form in columns]
    return Grid(
        title,
        [heading for heading, _, _ in columns],
        list(map(list, zip(*cells, strict=True))),
        left,
    )


def _heading(state: State) -> Iterator[str]:
    spec, predictor = state.encoder.spec, state.predictor
    link, smoothing = predictor.family.link_name, criterion_name(state)
    yield f"Family: {family_name(state)}   Link: {link}   Smoothing: {smoothing}"
    if rho := predictor.gams.engine.rho:
        yield f"AR(1) errors: rho = {rho:.3f}" + " (estimated)" * (state.settings.rho == "auto")
    yield f"Formula: {' '.join(spec.text.split())}"
    if spec.response.is_factor:
        failure, success = state.encoder.levels[spec.response.key]
        yield f"Modelling the probability of {success!r} against {failure!r}."
    if spec.gate and predictor.gate:
        embedding, settings = predictor.gate.embedding, state.settings
        features = f"{len(embedding.waves.phases):,} features, " if embedding.waves else ""
        yield (
            f"Gate: {spec.gate.kind}, {features}dimension {len(embedding.centre)}, "
            f"{'tuned' if settings.tune else 'not tuned'}; {state.n_regimes} "
            f"{'pooled' if settings.pool else 'separate'} regimes, {settings.assign} weights"
        )
    shared = [term.label for term in predictor.design.terms.members if term.is_shared]
    if shared and state.n_regimes > 1:
        yield f"Shared by all regimes: {', '.join(shared)}"
    bases = [term.basis for term in predictor.design.terms.members]
    cycles = dict.fromkeys(
        f"{spec.covariates[item.variable].label} {item.period:g}"
        for item in (*bases, *(state.search.inputs if state.search else ()))
        if isinstance(item, Cyclic | Circle)
    )
    if cycles:
        yield f"Cycle period: {', '.join(cycles)}"


def _regime_grid(regimes: pd.DataFrame, brief: bool) -> Grid:
    def shortened(where: str) -> str:
        while brief and len(where) > _WHERE_WIDTH and ", " in where:
            where = where.rpartition(", ")[0]
        return where

    columns: list[Column] = [
        ("regime", "regime", str),
        ("share", "share", "{:.1%}".format),
        ("mean", "mean_response", number),
        ("RMSE", "rmse", lambda value: number(value, 3)),
        ("where (central 80%)", "where", shortened),
    ]
    if regimes["held_out"].any():
        columns.insert(-1, ("held out", "held_out", str))
    return _grid("Regimes", regimes, columns, left=(len(columns) - 1,))


def _importance_grid(tables: Tables) -> Grid:
    rows = []
    for place, (label, p_value, p_holm) in enumerate(
        tables.differences[["term", "p_value", "p_holm"]].to_numpy()
    ):
        own = tables.terms.iloc[place :: len(tables.differences)]
        tested = own["p_value"].dropna()
        found = f"{np.sum(tested < 0.05)} of {len(tested)}" if len(tested) else DASH
        size = tables.importance[place]
        cells = [
            number(size, 3),
            f"{own['edf'].sum():.1f}",
            found,
            _p(p_value),
            _p(p_holm),
            _stars(p_holm),
        ]
        if own["shared"].any():
            cells[2:] = [
                f"p {_relation(tested.iloc[0])}" if len(tested) else DASH,
                "shared",
                "",
                "",
            ]
        rows.append((size, [label, *cells]))
    header = ["term", "importance", "edf", "regimes with p<0.05", "differs: p", "Holm p", ""]
    ordered = [row for _, row in sorted(rows, key=lambda pair: -pair[0])]
    return Grid("Terms, by the standard deviation of their effect", header, ordered, (0, 6))


def _term_grids(
    state: State, parametric: pd.DataFrame, smooths: pd.DataFrame, terms: pd.DataFrame
) -> Iterator[Section]:
    gated, known = state.n_regimes > 1, state.predictor.family.known_scale
    label: Column = ("term", "term", str)
    test: list[Column] = [("p-value", "p_value", _p), ("", "p_value", _stars)]
    columns: list[Column] = [label, ("estimate", "estimate", number), ("std. error", "se", number)]
    if "lower" in parametric:
        columns += [("2.5%", "lower", number), ("97.5%", "upper", number)]
    elif not gated:
        parametric = parametric.assign(ratio=parametric["estimate"] / parametric["se"])
        columns.append(("z value" if known else "t value", "ratio", number))
    if len(parametric):
        yield _grid("Parametric coefficients", parametric, columns + test, (0, len(columns) + 1))
    columns = [
        label,
        ("edf", "edf", "{:.3f}".format),
        (
            "test df" if gated else "ref. df",
            "ref_df",
            lambda df: DASH if np.isnan(df) else f"{df:.4g}",
        ),
        ("Chi.sq" if gated or known else "F", "statistic", number),
        *test,
    ]
    several = terms[~terms["term"].isin(smooths["term"]) & (terms["ref_df"] > 1)]
    if len(several):
        yield _grid("Parametric terms, each as a whole", several, columns, (0, 5))
    if len(smooths):
        yield _grid("Approximate significance of smooth terms", smooths, columns, (0, 5))
    yield ["Signif. codes: *** 0.001, ** 0.01, * 0.05, . 0.1"]


def _figures(state: State, statistics: Statistics) -> Iterator[str]:
    yield (
        f"R-sq.(adj) = {statistics.adjusted_r2:.3f}   Deviance explained = "
        f"{statistics.deviance_explained:.1%}   edf = {statistics.edf:.1f}   "
        f"n = {state.counts.used:,}"
    )
    score = "UBRE" if state.predictor.family.known_scale else "GCV"
    yield (
        f"{score} = {number(statistics.gcv, 5)}   Scale est. = {number(state.scale, 5)}   "
        f"AIC = {number(statistics.aic, 5)}"
    )


def _remarks(state: State, tests: MixtureTests | None, regime: int | None) -> Iterator[str]:
    counts, search = state.counts, state.search
    if counts.incomplete:
        yield f"{counts.incomplete:,} of {counts.given:,} rows were dropped for missing values."
    if weightless := counts.given - counts.incomplete - counts.used:
        yield f"{weightless:,} rows of zero weight were left out."
    if search and tests:
        yield tests.method
        if not np.isnan(tests.mixture_p_value):
            yield f"Mixture against the plain GAM: p {_relation(tests.mixture_p_value)}."
        yield from tests.withheld
        if search.n_synthetic:
            yield f"{search.n_synthetic:,} synthetic rows shaped the curves, but no test or band."
        if regime is None:
            yield "Estimates use all rows. summary(regime=1) shows one regime in full."
    if search and state.is_sampled:
        yield f"The gate was learned on a random sample of {counts.sampled:,} rows (sample=)."
    yield from (f"Note: {note}" for note in state.notes)


def _relation(p_value: float) -> str:
    text = _p(p_value)
    return f"< {text[1:]}" if text.startswith("<") else f"= {text}"
