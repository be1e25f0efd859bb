"""Score tests of some columns of a working model, given the others.

No fixed column is penalised, so smoothing cannot leak one term's effect into another's test.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from mgamstat.base.arrays import Array, row_dots
from mgamstat.inference.mixture.working import Working
from mgamstat.inference.quadratic_forms import chi_squared_sum_tail
from mgamstat.inference.smooth_tests import Test

_SPARE_ROWS = 10  # residual degrees of freedom, without which no variance can be judged
_JITTER = 1e-11  # on the cross-products of unit columns, so that collinear ones can be factored
_COLLINEAR = 1e-7  # a column adds nothing if the others leave less than this of its square
_ESTIMABLE = 0.99  # the share of a function's variance that must come from rows, not the jitter
_LEAST_ROOM = 0.05  # of one less the leverage, by which a squared residual is divided
_NEGLIGIBLE = 1e-8  # of the largest weight in a sum of chi-squared variables


@dataclass(frozen=True)
class Regression:
    """Least squares on n + q rows, once the random part is absorbed.

    `columns` have been divided by `norms`, and only those marked `used` are in the model.
    `expected` holds the family's variances, or is None.
    """

    columns: Array
    norms: Array
    target: Array
    gram: Array
    used: Array
    leverage: Array
    expected: Array | None

    @classmethod
    def of(cls, rows: Working, columns: Array) -> "Regression":
        columns, target = rows.random.absorb(columns), rows.random.absorb(rows.target[:, None])
        norms = np.sqrt(row_dots(columns.T, columns.T))
        norms[norms == 0] = 1
        columns = columns / norms
        gram = columns.T @ columns + _JITTER * np.eye(len(norms))
        basis = columns @ _whitener(gram)
        leverage = rows.random.leverage + row_dots(basis, basis)
        variances = np.append(rows.variances, np.ones(len(columns) - len(rows)))
        expected = None if rows.scale is None else rows.scale * variances
        return cls(
            columns, norms, target[:, 0], gram, np.ones(len(norms), bool), leverage, expected
        )

    @property
    def has_room(self) -> bool:
        return bool(np.sum(1 - self.leverage) >= _SPARE_ROWS)

    def without(self, dropped: Array) -> "Regression":
        """Less the columns at some positions. The others keep theirs."""
        if not len(dropped):
            return self
        used, basis = self.used.copy(), self._beyond_others(dropped)[0]
        used[dropped] = False
        return replace(self, used=used, leverage=self.leverage - row_dots(basis, basis))

    def test(self, tested: Array, weights: Array) -> Test:
        """Whether the columns at some positions add anything.

        Each is made orthogonal to those before it, and its squared score counts by its weight.
        """
        basis, new, residuals = self._beyond_others(tested)
        return self._score_test(basis, weights[new], residuals) if new.any() else Test()

    def functional_tests(self, functionals: Array) -> list[Test]:
        """Whether each linear function (m, columns) of the coefficients is zero."""
        whitener = self._basis_of(self.used)
        whitened = (functionals / self.norms) @ whitener
        residuals = self.target - self.columns @ (whitener @ (self._scores @ whitener))
        directions = whitened @ whitener.T @ self.columns.T
        tests = []
        for direction, variance in zip(directions, row_dots(whitened, whitened), strict=True):
            # If the rows lack a level that is compared, the jitter stands in for it.
            if not direction @ direction > _ESTIMABLE * variance:
                tests.append(Test())
                continue
            unit = direction / np.linalg.norm(direction)
            null = residuals + unit * (unit @ self.target)
            tests.append(self._score_test(unit[:, None], np.ones(1), null))
        return tests

    @cached_property
    def _scores(self) -> Array:
        return self.target @ self.columns

    def _basis_of(self, chosen: Array) -> Array:
        """Combinations of the columns that are an orthonormal basis of the chosen ones."""
        whitener = np.zeros((len(chosen), chosen.sum()))
        whitener[chosen] = _whitener(self.gram[np.ix_(chosen, chosen)])
        return whitener

    def _beyond_others(self, own: Array) -> tuple[Array, Array, Array]:
        """A basis of what some columns add, which of them add to it, and the others' residuals."""
        others = self.used.copy()
        others[own] = False
        whitener = self._basis_of(others)
        mixing = -whitener @ (whitener.T @ np.column_stack([self.gram[:, own], self._scores]))
        mixing[own, np.arange(len(own))] = 1
        rest = self.columns @ mixing
        left, residuals = rest[:, :-1], rest[:, -1] + self.target
        whitener = _whitener(left.T @ left + _JITTER * np.eye(len(own)))
        new = np.diag(whitener) ** -2 > _COLLINEAR
        return left @ whitener[:, new], new, residuals

    def _score_test(self, basis: Array, weights: Array, residuals: Array) -> Test:
        """The less significant of the tests with the null residuals' variances and the family's.

        The first allows for unequal variances and overdispersion. But where events are sparse most
        residuals are near zero, and say nothing of how large the next could be.
        """
        room = np.maximum(1 - self.leverage + row_dots(basis, basis), _LEAST_ROOM)
        variances = [residuals**2 / room] + ([] if self.expected is None else [self.expected])
        scores = residuals @ basis
        tests = [_weighted_test(scores, (basis.T * own) @ basis, weights) for own in variances]
        return max(tests, key=lambda test: test.p_value)


def _weighted_test(scores: Array, covariance: Array, weights: Array) -> Test:
    """The weighted sum of squared standardised scores, shown as Satterthwaite's chi-squared."""
    spread = np.sqrt(np.diag(covariance) / weights)
    if not spread.all():  # a perfect fit
        return Test()
    total = float(np.sum((scores / spread) ** 2))
    if len(scores) == 1:
        total /= weights[0]
        return Test(total, 1.0, float(scipy.special.chdtrc(1, total)))
    values = np.linalg.eigvalsh(covariance / spread / spread[:, None])
    values = values[values > _NEGLIGIBLE * values[-1]]
    unit = float(values @ values / values.sum())
    return Test(total / unit, float(values.sum() / unit), chi_squared_sum_tail(total, values))


def _whitener(gram: Array) -> Array:
    """The upper triangular R with R' G R = I, which orthonormalises columns in their order."""
    lower = np.linalg.cholesky(gram)
    return scipy.linalg.solve_triangular(lower, np.eye(len(gram)), lower=True).T
