"""The one-page HTML report, assembled from a fit's own summary, checks and figures."""

import base64
import platform
from collections.abc import Iterator
from importlib.metadata import version
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from mgamstat.base.version import VERSION
from mgamstat.display.markup import Grid, Section, as_html
from mgamstat.display.methods import methods_paragraph
from mgamstat.display.plots import canvas
from mgamstat.model.state import State


def write_report(fit: Any, state: State, path: str | PathLike[str], title: str | None) -> None:
    figures = []
    for figure, caption in _figures(fit, state):
        image = base64.b64encode(canvas.png(figure, dpi=130)).decode()
        figures.append((image, round(96 * figure.get_figwidth()), caption))
        canvas.release(figure)
    checks: list[Section] = [["The model was saved without its rows, which the checks need."]]
    if state.sample is not None:
        checks = _check_sections(fit.check())
    regimes = range(1, state.n_regimes + 1) if state.n_regimes > 1 else ()
    libraries = [f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "scikit-learn")]
    template = (files("mgamstat.display") / "report.html").read_text(encoding="utf-8")
    page = (
        jinja2.Environment(autoescape=True)
        .from_string(template)
        .render(
            title=title or f"A model of {state.encoder.spec.response.label}",
            summary=fit.summary().as_html(),
            figures=figures,
            checks=as_html(checks),
            methods=methods_paragraph(state),
            regimes=[
                as_html([s for s in fit.summary(r)._sections if isinstance(s, Grid)][1:])
                for r in regimes
            ],
            seed=state.settings.seed,
            versions=", ".join(
                [f"mgamstat {VERSION}", f"Python {platform.python_version()}", *libraries]
            ),
        )
    )
    Path(path).write_text(page, encoding="utf-8")


def _figures(fit: Any, state: State) -> Iterator[tuple[Any, str]]:
    has_rows, gated = state.sample is not None, state.n_regimes > 1
    if gated and has_rows:
        yield fit.plot_regimes(), "Where each regime has the most weight."
    if state.predictor.design.terms.members:
        caption = "The effect of each term, centred on its mean, with the other terms held fixed."
        if gated:
            caption += " Compare shapes: each regime's curve is centred on that regime's own rows."
        yield fit.plot_effects(), caption
    if gated and has_rows:
        yield (
            fit.plot_partial_dependence(),
            "The mean prediction as one column is set to each value.",
        )
    if state.search and len(state.search.candidates) > 1:
        yield fit.plot_selection(), "The held-out deviance of each candidate that was tried."
    if gated and fit.spectral:
        yield fit.plot_frequencies(), "The Fourier regression from which the gate was derived."
    if has_rows:
        yield fit.plot_diagnostics(), "Residuals on the training rows."


def _check_sections(table: pd.DataFrame) -> list[Section]:
    rows = [
        [row.check, row.term, f"{row.value:.2f}", "fine" if row.ok else row.advice]
        for row in table.itertuples()
    ]
    return [
        Grid("Checks", ["check", "term", "value", "verdict"], rows, (0, 1, 3)),
        [table.attrs["note"]],
    ]
