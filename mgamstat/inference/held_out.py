"""Tests for a gated fit, on rows that neither the RFF regression nor the tuning was fitted to.

On the gate's own rows, tuning manufactures differences out of noise. Here the gate and the pilot
fit, both from the other rows, only say where to look; the held-out responses alone decide.
"""

from dataclasses import astuple, dataclass

import numpy as np
import scipy

from mgamstat.base.arrays import Array, row_dots
from mgamstat.base.records import record
from mgamstat.inference.coefficients import parametric_functionals
from mgamstat.inference.mixture.tests import MixtureTests
from mgamstat.inference.smooth_tests import Test
from mgamstat.model.state import State
from mgamstat.terms.design import Design

_FEWEST_ROWS = 20  # for a t test of the held-out deviances, which are skewed
_SPARE_ROWS = 10  # a regime needs this many held-out rows beyond its columns
_ROWS_PER_COLUMN, _MOST_SHAPES = 12, 5
_MOST_LEVELS = 8  # beyond this, a factor's difference is tested along the pilot's direction alone


@record
@dataclass(frozen=True)
class HeldOutTests:
    """A last axis of three holds the statistic, its df and the p-value; NaN where untestable.

    `rows` is (L,), `terms` (L, T, 3), `coefficients` (L, m, 3) and `differences` (T, 3).
    """

    rows: Array
    terms: Array
    coefficients: Array
    differences: Array

    def restated(self, state: State) -> MixtureTests:
        """The same numbers in today's form."""
        tables = (self.terms, self.coefficients, self.differences)
        count, withheld = int(self.rows.sum()), any(np.isnan(t[..., 2]).any() for t in tables)
        return MixtureTests(
            *(self.rows, *tables, _gain_p_value(state, count)),
            f"P-values come from {count:,} held-out rows, not used to fit the gate.",
            ("A dash means too few held-out rows for a test: fit the model again.",) * withheld,
        )


def _gain_p_value(state: State, n_rows: int) -> float:
    """One-sided, for the held-out gain over the plain GAM, times the number of mixtures tried."""
    assert state.search
    if n_rows < _FEWEST_ROWS:
        return np.nan
    candidates = state.search.candidates
    tried = sum(candidate.asked > 1 for candidate in candidates)
    tail = scipy.special.stdtr(n_rows - 1, -candidates[state.search.chosen].gain)
    return float(np.minimum(tried * tail, 1))


@dataclass(frozen=True)
class _Regime:
    """A regime's held-out rows as a small weighted least squares problem."""

    matrix: Array  # (n, p)
    target: Array  # (n,) the working response
    shapes: list[
        Array
    ]  # (p, r) for the intercept and then each term: the directions that are fitted

    def without(self, index: int) -> tuple[Array, Array]:
        """An orthonormal basis of the other terms' columns, and what they leave of the target."""
        others = np.hstack([s for i, s in enumerate(self.shapes, start=-1) if i != index])
        basis = _orthonormal(self.matrix @ others)
        return basis, _beyond(basis, self.target)


def held_out_tests(state: State) -> HeldOutTests:
    search, predictor = state.search, state.predictor
    assert search is not None
    design, family = predictor.design, predictor.family
    block = predictor.block(state.rows_for("Testing")[search.held_out])
    top, n_terms = block.shares.argmax(axis=1), len(design.terms.members)
    regimes: dict[int, _Regime] = {}
    for regime, pilot in enumerate(search.pilot):
        rows = block[np.flatnonzero(top == regime)]
        shapes = _shapes(design, pilot, len(rows))
        if len(rows) >= sum(shape.shape[1] for shape in shapes) + _SPARE_ROWS:
            matrix = rows.matrix @ design.transform
            _, working, residuals = family.working(rows.response, matrix @ pilot + rows.offset)
            root = np.sqrt(working * rows.weights * rows.shares[:, regime])
            regimes[regime] = _Regime(
                matrix * root[:, None], (matrix @ pilot + residuals) * root, shapes
            )

    n_coefficients = len(parametric_functionals(state, 0)[0])
    terms = np.full((state.n_regimes, n_terms, 3), np.nan)
    coefficients = np.full((state.n_regimes, n_coefficients, 3), np.nan)
    differences = np.full((n_terms, 3), np.nan)
    for index in range(n_terms):
        reduced = {regime: own.without(index) for regime, own in regimes.items()}
        for regime, (basis, rest) in reduced.items():
            tested = regimes[regime].matrix @ regimes[regime].shapes[index + 1]
            terms[regime, index] = astuple(
                _score_test(_orthonormal(tested, basis), rest, row_dots(basis, basis))
            )
        if len(regimes) > 1:
            differences[index] = astuple(
                _difference_test(design, index, search.pilot, regimes, reduced)
            )
    for regime, own in regimes.items():
        tests = _coefficient_tests(own, parametric_functionals(state, regime)[1])
        coefficients[regime] = np.reshape([astuple(test) for test in tests], (n_coefficients, 3))
    return HeldOutTests(
        np.bincount(top, minlength=state.n_regimes), terms, coefficients, differences
    )


def _with_curve(design: Design, index: int, count: int, coefficients: Array) -> Array:
    """The smoothest directions, and the shape that the other rows suggest."""
    smoothest = design.smoothest(index, count)
    rest = np.where((design.owners == index) & ~smoothest.any(axis=1), coefficients, 0)
    return np.column_stack([smoothest, rest]) if rest.any() else smoothest


def _shapes(design: Design, pilot: Array, n_rows: int) -> list[Array]:
    terms = design.terms.members
    n_smooths = max(sum(term.is_smooth for term in terms), 1)
    count = int(np.clip(n_rows // (_ROWS_PER_COLUMN * n_smooths) - 1, 1, _MOST_SHAPES))
    intercept = np.eye(design.size, int(design.terms.intercept))
    return [intercept] + [_with_curve(design, index, count, pilot) for index in range(len(terms))]


def _difference_test(
    design: Design,
    index: int,
    pilot: Array,
    regimes: dict[int, _Regime],
    reduced: dict[int, tuple[Array, Array]],
) -> Test:
    """One flexible curve for all regimes, against a few departures from it in each."""
    n_rows, mean = sum(len(own.target) for own in regimes.values()), pilot.mean(axis=0)
    shared = _with_curve(design, index, max(3, n_rows // 25), mean)
    common, departures = [], []
    for regime, own in regimes.items():
        basis = reduced[regime][0]
        shapes = _with_curve(design, index, 1, pilot[regime] - mean)
        if shapes.shape[1] > _MOST_LEVELS:
            shapes = np.where(design.owners == index, pilot[regime] - mean, 0)[:, None]
        common.append(_beyond(basis, own.matrix @ shared))
        departures.append(_orthonormal(own.matrix @ shapes, basis))
    null = _orthonormal(np.vstack(common))
    leverage = np.concatenate([row_dots(b, b) for b, _ in reduced.values()]) + row_dots(null, null)
    rest = _beyond(null, np.concatenate([rest for _, rest in reduced.values()]))
    return _score_test(_orthonormal(scipy.linalg.block_diag(*departures), null), rest, leverage)


def _coefficient_tests(regime: _Regime, functionals: Array) -> list[Test]:
    shapes = np.hstack(regime.shapes)
    columns = regime.matrix @ shapes
    norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    left, singular, right = np.linalg.svd(columns / norms, full_matrices=False)
    kept = singular > 1e-7 * singular[0]
    left, singular, right = left[:, kept], singular[kept], right[kept]
    residuals, leverage = _beyond(left, regime.target), row_dots(left, left)
    tests = []
    for functional in functionals @ shapes / norms:
        along = right @ functional
        if not np.linalg.norm(functional - along @ right) < 1e-6 * np.linalg.norm(functional):
            tests.append(Test())  # these rows lack a level that the coefficient compares
            continue
        direction = left @ (along / singular)
        direction /= np.linalg.norm(direction)
        rest = residuals + direction * (direction @ regime.target)
        tests.append(_score_test(direction[:, None], rest, leverage - direction**2))
    return tests


def _score_test(tested: Array, residuals: Array, leverage: Array) -> Test:
    """The score test with a sandwich variance, from the null model's residuals and leverages.

    It assumes nothing about a row's variance, so regime weights need not be precision weights.
    """
    if not tested.shape[1]:
        return Test()
    score = tested.T @ residuals
    spread = tested * (residuals / np.sqrt(np.maximum(1 - leverage, 0.05)))[:, None]
    statistic = float(score @ np.linalg.pinv(spread.T @ spread, hermitian=True) @ score)
    return Test(statistic, len(score), float(scipy.special.chdtrc(len(score), statistic)))


def _beyond(basis: Array, values: Array) -> Array:
    return values - basis @ (basis.T @ values)


def _orthonormal(columns: Array, beyond: Array | None = None) -> Array:
    """An orthonormal basis of what the columns add to `beyond`."""
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    if not columns.size:
        return columns
    left, singular, _ = np.linalg.svd(
        columns if beyond is None else _beyond(beyond, columns), False
    )
    return left[:, singular > 1e-7]
