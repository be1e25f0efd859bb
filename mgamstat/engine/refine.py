"""The exact smoothing criterion of a plain GAM whose weights depend on the fit.

PIRLS chooses the smoothing as if the working weights were fixed. mgcv's `gam` also follows how
they move with the smoothing. The two meet as rows grow; on small data this closes the gap.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from mgamstat.base.arrays import Array
from mgamstat.engine.blocks import Block
from mgamstat.engine.engine import Engine
from mgamstat.engine.fitted import Gams
from mgamstat.engine.moments import Quadratic
from mgamstat.engine.newton import Effort, Trial, minimise
from mgamstat.engine.pirls import THETA_RANGE
from mgamstat.engine.separate import Penalised, solution_of, trial_at
from mgamstat.engine.smoothing import Criterion, damping, search_box
from mgamstat.families.family import Family
from mgamstat.families.likelihood import saturated_log_likelihood

MOST_ROWS = 20_000


def refine(gams: Gams, rows: Block) -> Gams:
    """Minimise the exact criterion from the PIRLS fit. Under REML, theta is part of the search."""
    engine, solution = gams.engine, gams.solution
    assert solution.log_smoothing is not None
    _, low, high = search_box(gams.gram[0], engine.design.penalties, engine.design.fixed)
    start = solution.log_smoothing[0]
    problem = _Exact(engine, rows, damping(gams.gram), solution.coefficients[0])
    if problem.searches_theta:
        start = np.append(start, np.log(engine.family.theta or 1.0))
        low, high = np.append(low, np.log(THETA_RANGE[0])), np.append(high, np.log(THETA_RANGE[1]))
    with np.errstate(all="ignore"):
        best, converged = minimise(problem.trial, start, low, high, Effort(50, 1e-5))
    if not np.isfinite(best.value):
        return gams
    family, fit = best.fit
    gram = problem.quadratic(family, fit.coefficients, newton=False).gram
    return Gams(replace(engine, family=family), solution_of([fit], converged), gram[None])


@dataclass
class _Exact:
    engine: Engine
    rows: Block
    ridge: Array
    coefficients: Array  # of the latest fit, from which the next one starts

    @property
    def searches_theta(self) -> bool:
        return self.engine.family.estimates_theta and self.engine.criterion(1).is_reml

    def predictor(self, coefficients: Array) -> Array:
        return self.rows.matrix @ self.engine.design.raw(coefficients) + self.rows.offset

    def deviance(self, family: Family, coefficients: Array) -> float:
        mu = family.link.inverse(self.predictor(coefficients))
        if not family.admits(mu).all():
            return np.inf
        return float(self.rows.weights @ family.deviance(self.rows.response, mu))

    def weights(self, family: Family, eta: Array, newton: bool) -> Array:
        y = self.rows.response
        return self.rows.weights * (
            family.newton_weights(y, eta) if newton else family.working(y, eta)[1]
        )

    def quadratic(self, family: Family, coefficients: Array, newton: bool) -> Quadratic:
        matrix, transform = self.rows.matrix, self.engine.design.transform
        eta = self.predictor(coefficients)
        _, fisher, residuals = family.working(self.rows.response, eta)
        weights = self.weights(family, eta, newton)
        negative = np.flatnonzero(weights < 0)
        gram = matrix.gram(np.maximum(weights, 0)) - matrix[negative].gram(-weights[negative])
        return Quadratic(
            transform.T @ gram @ transform,
            matrix.weighted_sum(self.rows.weights * fisher * residuals) @ transform,
            np.array(self.deviance(family, coefficients)),
            np.array(len(self.rows)),
            coefficients,
        )

    def converge(self, family: Family, log_smoothing: Array) -> tuple[Quadratic, Penalised] | None:
        """Newton's method on the coefficients, with step halving."""
        at = self.coefficients
        for _ in range(50):
            quadratic = self.quadratic(family, at, newton=True)
            if not np.isfinite(quadratic.gram).all():
                return None
            fit = Penalised.solve(
                quadratic, self.engine.design.penalties, self.ridge, log_smoothing
            )
            before, step = quadratic.deviance + fit.penalty @ at**2, fit.coefficients - at
            if abs(step @ quadratic.gram @ step) + fit.penalty @ step**2 <= 1e-15 * before:
                self.coefficients = at
                return quadratic, fit
            for _ in range(30):
                after = self.deviance(family, at + step) + fit.penalty @ (at + step) ** 2
                if after <= before * (1 + 1e-12):
                    break
                step = step / 2
            else:
                return None
            at = at + step
        return None

    def trial(self, point: Array) -> Trial:
        if not self.searches_theta:
            return self.trial_for(self.engine.family, point)

        def at_theta(shift: float) -> Trial:
            theta = float(np.exp(point[-1] + shift))
            return self.trial_for(replace(self.engine.family, theta=theta), point[:-1])

        here, step = at_theta(0), 0.01

        def derivatives() -> tuple[Array, Array]:
            gradient, hessian = here.derivatives()
            up, down = at_theta(step).value, at_theta(-step).value
            slope, bend = np.nan_to_num([up - down, up - 2 * here.value + down], posinf=0, neginf=0)
            hessian = scipy.linalg.block_diag(hessian, bend / step**2)
            return np.append(gradient, slope / (2 * step)), hessian

        return Trial(here.value, here.fit, derivatives)

    def trial_for(self, family: Family, log_smoothing: Array) -> Trial:
        converged = self.converge(family, log_smoothing)
        if converged is None:
            size = len(log_smoothing)
            return Trial(np.inf, None, lambda: (np.zeros(size), np.eye(size)))
        quadratic, fit = converged
        criterion, penalties = self.engine.criterion(1), self.engine.design.penalties
        if criterion.is_reml:
            return self.reml(family, quadratic, fit)
        # The edf is defined by Fisher's weights, though the coefficients move with Newton's.
        fisher = self.quadratic(family, quadratic.at, newton=False)
        held = trial_at(fisher, penalties, self.ridge, criterion, log_smoothing)
        inverse = held.fit.inverse
        edf = float(np.vdot(inverse, fisher.gram))
        value, slopes, _ = criterion.evaluate(float(fisher.deviance), edf, len(self.rows))

        def derivatives() -> tuple[Array, Array]:
            gradient, hessian = held.derivatives()
            lag = fit.sensitivity - held.fit.sensitivity
            gradient += slopes[0] * -2 * (fit.penalty * fit.coefficients) @ lag
            middle = (inverse * fit.penalty) @ inverse
            return gradient + slopes[1] * self.drift(family, fit, middle, newton=False), hessian

        return Trial(value, (family, fit), derivatives)

    def reml(self, family: Family, quadratic: Quadratic, fit: Penalised) -> Trial:
        """Laplace's approximation, with the scale profiled out through the full likelihood."""
        y, weights = self.rows.response, self.rows.weights
        misfit = float(quadratic.deviance) + fit.penalty @ fit.coefficients**2
        null_dim = np.sum(fit.penalty == 0)

        def by_scale(log_scale: float) -> float:
            saturated = saturated_log_likelihood(family, y, weights, np.exp(log_scale))
            return misfit / np.exp(log_scale) - 2 * saturated - null_dim * log_scale

        log_scale = 0.0
        if not family.known_scale:
            guess = np.log(misfit / len(y))
            log_scale = scipy.optimize.fminbound(by_scale, guess - 3, guess + 3, xtol=1e-6)
        complexity = fit.log_determinant - np.log(fit.penalty[fit.penalty > 0]).sum()

        def derivatives() -> tuple[Array, Array]:
            scale = np.exp(log_scale)
            scaled = replace(quadratic, gram=quadratic.gram / scale, score=quadratic.score / scale)
            penalties = self.engine.design.penalties / scale
            known = Criterion("REML", known_scale=True)
            held = trial_at(scaled, penalties, self.ridge / scale, known, fit.log_smoothing)
            gradient, hessian = held.derivatives()
            return gradient + self.drift(family, fit, fit.inverse, newton=True), hessian

        return Trial(by_scale(log_scale) + complexity, (family, fit), derivatives)

    def drift(self, family: Family, fit: Penalised, middle: Array, newton: bool) -> Array:
        """d trace(M X'WX) / d log(lambda), through the weights alone."""
        matrix, transform = self.rows.matrix, self.engine.design.transform
        eta = self.predictor(fit.coefficients)
        step = 1e-5 / np.maximum(np.abs(family.link.bend(eta)), 1 / (np.abs(eta) + 1e-9))
        step = np.maximum(step, 1e-14)
        change = self.weights(family, eta + step, newton) - self.weights(family, eta - step, newton)
        leverage = matrix.quadratic(transform @ middle @ transform.T)
        drift = matrix.weighted_sum(change / (2 * step) * leverage) @ transform @ fit.sensitivity
        return np.nan_to_num(drift, posinf=0, neginf=0)
