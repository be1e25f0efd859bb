"""A bootstrap replicate as one scoring step from the fit, which for a Gaussian model is the refit.

Resampling sees only the noise that the fit has left in the residuals of the sample. The rest is
drawn from the model: what the fit absorbed, as it does all of a lone row's, and what the sample
has too few rows to show.
"""

from dataclasses import dataclass

import numpy as np

from mgamstat.base.arrays import Array
from mgamstat.gate.gate import fitting_shares
from mgamstat.inference.covariance import Covariance
from mgamstat.inference.functional import Functional
from mgamstat.inference.resamples import Resampler
from mgamstat.terms.band import Band

# A response whose variance is this many times its squared distance from an edge of its range
# stays on the edge in over nine draws of ten.
_ALL_BUT_CERTAIN = 10.0
_UNINFORMED = 1e-10  # a direction with this share of the largest information has none


@dataclass(frozen=True)
class _Regime:
    """The rows with a share in a regime. `weights` turn working residuals into scores."""

    rows: Array
    matrix: Band
    weights: Array
    residuals: Array
    slopes: Array
    drawn_share: Array  # how much of a parametric draw's standard deviation is kept
    absorbed_share: Array  # and how much of the fit's error is put back
    rescale: Array  # (p, p) from the sample's score to that of all the rows
    top_up: Array  # (p, k) a root of the variance that the sample cannot supply


@dataclass(frozen=True)
class Scoring:
    resampler: Resampler
    covariance: Covariance
    regimes: list[_Regime]

    @classmethod
    def of(cls, resampler: Resampler, covariance: Covariance) -> "Scoring":
        state = resampler.state
        predictor, family = state.predictor, state.predictor.family
        block = predictor.block(resampler.rows)
        etas = predictor.gams.predictors(block)
        regimes = []
        for regime, share in enumerate(
            fitting_shares(block.shares, state.settings.assign == "hard").T
        ):
            own = np.flatnonzero(share)
            matrix, eta, scale = block.matrix[own], etas[own, regime], state.scales[regime]
            mu, working, residuals = family.working(block.response[own], eta)
            weights = working * block.weights[own] * share[own]
            drawn, absorbed = np.ones((2, len(own)))
            if resampler.kind == "parametric":  # draws hold all the noise, unless they never vary
                room = np.minimum(mu, 1 - mu) if family.is_binomial else mu
                noise = scale * family.variance(mu) / block.weights[own]
                absorbed = 1.0 * (noise > _ALL_BUT_CERTAIN * room**2) * (family.power != 0)
                rare = np.flatnonzero(absorbed)
                errors = covariance.standard_errors(Functional.of(regime, matrix[rare].sparse))
                drawn[rare] = np.sqrt(np.maximum(1 - weights[rare] * errors**2 / scale, 0))
            to_all_rows = _to_all_rows(resampler, regime, matrix, weights * share[own])
            slopes = family.link.slope(eta)
            regimes.append(
                _Regime(own, matrix, weights, residuals, slopes, drawn, absorbed, *to_all_rows)
            )
        return cls(resampler, covariance, regimes)

    def errors(self, count: int, rng: np.random.Generator, unseen_only: bool = False) -> Array:
        """(L, raw, count). `unseen_only` gives just the part that refitting a resample misses."""
        resampler, state = self.resampler, self.resampler.state
        gams, transform = state.predictor.gams, state.predictor.design.transform
        multipliers, fit_errors = (
            resampler.multipliers(count, rng),
            self.covariance.draws(count, rng),
        )
        redrawn = resampler.kind == "parametric" and not unseen_only
        noise = (
            resampler.responses(count, rng) - resampler.mean[:, None] if redrawn else multipliers
        )
        scores = np.zeros((len(self.regimes), transform.shape[1], count))
        for score, own, error in zip(scores, self.regimes, fit_errors, strict=True):
            # Residuals about a draw of the coefficients are as large as the true errors.
            residuals = (own.matrix @ error) * own.absorbed_share[:, None] * multipliers[own.rows]
            if not unseen_only:
                per_draw = own.drawn_share / own.slopes if redrawn else own.residuals
                residuals += per_draw[:, None] * noise[own.rows]
            sampled = transform.T @ own.matrix.weighted_sum(own.weights[:, None] * residuals)
            score += own.rescale @ sampled
            score += own.top_up @ rng.standard_normal((own.top_up.shape[1], count))
        common = np.zeros(scores.shape[1:])
        if not unseen_only:
            # The penalty's centre is redrawn too, or the bands would ignore the smoothing bias.
            prior = np.sqrt(state.scales[:, None] * gams.solution.penalty)[..., None]
            prior = prior * rng.standard_normal(scores.shape)
            common = np.sqrt(state.scale * gams.solution.common_penalty)[:, None]
            common = common * rng.standard_normal(scores.shape[1:]) - prior.sum(axis=0)
            scores += prior
        return transform @ gams.factors.respond(scores, common)


def _to_all_rows(
    resampler: Resampler, regime: int, matrix: Band, weights: Array
) -> tuple[Array, Array]:
    """How to give the sample's score the variance of all the rows' score.

    Along each direction, the sample holds some ratio of its due share of the information. An
    excess is scaled away, and a shortfall is drawn from the model.
    """
    state = resampler.state
    transform, fraction = state.predictor.design.transform, len(resampler.rows) / state.counts.used
    if fraction == 1:
        return np.eye(transform.shape[1]), np.zeros((transform.shape[1], 0))
    whole = (
        state.predictor.gams.gram[regime] - transform.T @ state.tally.overlap[regime] @ transform
    )
    sizes = np.sqrt(np.maximum(np.diag(whole), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(whole / sizes / sizes[:, None])
    informed = values > _UNINFORMED * values[-1]
    values, vectors = values[informed], vectors[:, informed]
    root, whiten = sizes[:, None] * vectors * values**0.5, vectors / values**0.5 / sizes[:, None]
    raw_whiten = transform @ whiten
    ratios, directions = np.linalg.eigh(raw_whiten.T @ matrix.gram(weights) @ raw_whiten)
    ratios = ratios / fraction
    rescale = (
        root @ directions / np.sqrt(fraction * np.maximum(ratios, 1)) @ (whiten @ directions).T
    )
    shortfall = state.scales[regime] * np.maximum(1 - ratios, 0)
    return rescale, root @ directions * np.sqrt(shortfall)
