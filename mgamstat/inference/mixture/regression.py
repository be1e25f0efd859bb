"""Score tests of some columns of a working model, given the others.

No fixed column is penalised, so smoothing cannot leak one term's effect into another's test.
"""

from dataclasses import dataclass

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

    `columns` have been divided by `norms`. `expected` holds the family's variances, or is None.
    """

    columns: Array
    norms: Array
    target: Array
    gram: Array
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
        return cls(columns, norms, target[:, 0], gram, leverage, expected)

    @property
    def has_room(self) -> bool:
        return bool(np.sum(1 - self.leverage) >= _SPARE_ROWS)

    def test(self, tested: Array, weights: Array, ignored: Array | None = None) -> Test:
        """Whether the columns at the positions `tested` add anything, without those `ignored`.

        Each is made orthogonal to those before it, and its squared score counts by its weight.
        """
        others = np.ones(len(self.gram), bool) if ignored is None else ~ignored
        others[tested] = False
        # The combinations of all columns that leave the tested ones' and the target's residuals.
        pulls = np.column_stack([self.gram[:, tested], self.target @ self.columns])
        mixing, whitener = np.zeros_like(pulls), _whitener(self.gram[np.ix_(others, others)])
        mixing[others] = -whitener @ (whitener.T @ pulls[others])
        mixing[tested, np.arange(len(tested))] = 1
        rest = self.columns @ mixing
        left, residuals = rest[:, :-1], rest[:, -1] + self.target
        whitener = _whitener(left.T @ left + _JITTER * np.eye(len(tested)))
        new = np.diag(whitener) ** -2 > _COLLINEAR
        if not new.any():
            return Test()
        return self._score_test(left @ whitener[:, new], weights[new], residuals)

    def functional_tests(self, functionals: Array) -> list[Test]:
        """Whether each linear function (m, columns) of the coefficients is zero."""
        whitener = _whitener(self.gram)
        whitened = (functionals / self.norms) @ whitener
        residuals = self.target - self.columns @ (
            whitener @ (self.target @ self.columns @ whitener)
        )
        tests = []
        for direction, claimed in zip(
            whitened @ whitener.T @ self.columns.T, row_dots(whitened, whitened), strict=True
        ):
            # If the rows lack a level that is compared, the jitter stands in for it.
            if not direction @ direction > _ESTIMABLE * claimed:
                tests.append(Test())
                continue
            unit = direction / np.linalg.norm(direction)
            null = residuals + unit * (unit @ self.target)
            tests.append(self._score_test(unit[:, None], np.ones(1), null))
        return tests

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
