"""Gradient steps on the gate, with the local GAMs held fixed.

The loss mixes the blend's deviance with the paper's own objective, the weighted sum of each
regime's deviance. The first gives accuracy; the second keeps each regime right on its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from mgamstat.base.arrays import Array, row_dots, softmax
from mgamstat.gate.embedding import Embedding
from mgamstat.gate.fourier import Waves
from mgamstat.gate.gate import Gate
from mgamstat.gate.inputs import whitening
from mgamstat.gate.mixture import Mixture

_BATCH = 256
_RATES = {"waves": 0.02, "directions": 0.016, "mixture": 0.005}
_DECAY = 0.004  # a ridge on the directions, which keeps the gate from memorising rows
_JITTER = 0.5  # noise on the inputs to the same end, as a share of the spacing of the rows
_FEW_ROWS = 1_000  # beyond these the noise fades
_AVERAGING = 0.03  # the gate that is used is a running mean of the steps


@dataclass(frozen=True)
class Losses:
    """Each row's standing under each regime, (n, L), in units of the mean deviance.

    The blend's deviance is, to first order, the square of the weighted sum of `errors`.
    """

    errors: Array
    deviances: Array
    separateness: float  # the weight of the paper's objective


class Descent:
    """Adam on the frequencies, phases, directions and mixture, in single precision."""

    def __init__(self, gate: Gate, x: Array) -> None:
        self.start = gate
        embedding, mixture, waves = gate.embedding, gate.mixture, gate.embedding.waves
        parts = {
            "means": mixture.means,
            "log_precisions": np.log(mixture.precisions),
            "peaks": mixture.peaks,
        }
        rates = dict.fromkeys([*parts, "centre"], _RATES["mixture"] * (1 if waves else 4))
        if waves is None:  # raw() and pca() keep their embedding: that is what they are for
            self.inputs = embedding(x).astype(np.float32)
        else:
            self.whitening = whitening(x)
            self.inputs = np.column_stack([x @ self.whitening, np.ones(len(x))]).astype(np.float32)
            turned = np.linalg.solve(self.whitening, waves.frequencies.T)
            parts["waves"] = np.vstack([turned, waves.phases])
            parts["directions"] = embedding.directions * waves.amplitudes[:, None]
            parts["centre"] = embedding.centre
            rates["waves"] = _RATES["waves"]
            rates["directions"] = _RATES["directions"] / np.sqrt(len(waves.phases))
        self.shapes = {name: part.shape for name, part in parts.items()}
        self.point = np.concatenate([part.ravel() for part in parts.values()]).astype(np.float32)
        self.rates = np.concatenate(
            [np.full(p.size, rates[n], np.float32) for n, p in parts.items()]
        )
        self.average = self.point.copy()
        self.momentum, self.power = np.zeros((2, len(self.point)), np.float32)
        self.count = 0
        spacing = len(x) ** (-1 / x.shape[1])
        self.jitter = _JITTER * min(1, _FEW_ROWS / len(x)) * spacing if waves else 0.0

    def views(self, vector: Array) -> dict[str, Array]:
        edges = np.cumsum([np.prod(shape) for shape in self.shapes.values()])[:-1]
        pieces = zip(self.shapes.items(), np.split(vector, edges), strict=True)
        return {name: piece.reshape(shape) for (name, shape), piece in pieces}

    @property
    def gate(self) -> Gate:
        at = self.views(self.average.astype(float))
        mixture = Mixture(at["means"], np.exp(at["log_precisions"]), at["peaks"])
        if "waves" not in at:
            return replace(self.start, mixture=mixture)
        frequencies, phases = (self.whitening @ at["waves"][:-1]).T, at["waves"][-1]
        waves = Waves(frequencies, phases, np.ones(len(phases)))
        embedding = Embedding(waves, at["directions"], at["centre"])
        return replace(self.start, embedding=embedding, mixture=mixture)

    def sharpen(self, factor: float) -> None:
        """Multiply the logits, which narrows the borders between regimes."""
        for at in (self.views(self.point), self.views(self.average)):
            at["log_precisions"] += np.log(factor)
            at["peaks"] *= factor

    def run(self, losses: Losses, steps: int, rng: np.random.Generator) -> None:
        errors, deviances = losses.errors.astype(np.float32), losses.deviances.astype(np.float32)
        at = self.views(self.point)
        for rows in rng.integers(len(errors), size=(steps, _BATCH)):
            batch = Losses(errors[rows], deviances[rows], losses.separateness)
            inputs = self.inputs[rows]
            inputs[:, :-1] += self.jitter * rng.standard_normal(inputs[:, :-1].shape, np.float32)
            slopes = gradient(at, inputs, batch)
            slope = np.concatenate([slopes[name].ravel() for name in at])
            self.count += 1
            self.momentum += 0.1 * (slope - self.momentum)
            self.power += 0.01 * (slope * slope + 1e-20 - self.power)
            warm_up = (
                min(1, self.count / 20) * (1 - 0.99**self.count) ** 0.5 / (1 - 0.9**self.count)
            )
            self.point -= warm_up * self.rates * self.momentum / (np.sqrt(self.power) + 1e-8)
            if "directions" in at:
                at["directions"] *= 1 - _DECAY
                at["centre"] *= 1 - _DECAY
            self.average += _AVERAGING * (self.point - self.average)


def gradient(at: dict[str, Array], inputs: Array, losses: Losses) -> dict[str, Array]:
    """The gradient of the mean loss over a batch, by the chain rule."""
    latent = inputs
    if "waves" in at:
        angles = inputs @ at["waves"]
        cosines = np.cos(angles)
        latent = cosines @ at["directions"] - at["centre"]
    means, precisions = at["means"], np.exp(at["log_precisions"])
    weights = softmax(Mixture(means, precisions, at["peaks"]).logits(latent))

    blend = 2 * (1 - losses.separateness) * row_dots(weights, losses.errors)
    by_weight = losses.separateness * losses.deviances + blend[:, None] * losses.errors
    by_logit = weights * (by_weight - row_dots(weights, by_weight)[:, None]) / len(inputs)
    by_logit[np.abs(by_logit) < 1e-12] = 0  # their products would be slow subnormal numbers
    mass, first, second = by_logit.sum(axis=0), latent.T @ by_logit, (latent**2).T @ by_logit
    slopes = {
        "peaks": mass,
        "means": precisions * (first - means * mass),
        "log_precisions": -0.5 * precisions * (second - 2 * means * first + means**2 * mass),
    }
    if "waves" in at:
        by_latent = by_logit @ (precisions * means).T - latent * (by_logit @ precisions.T)
        slopes["centre"] = -by_latent.sum(axis=0)
        slopes["directions"] = cosines.T @ by_latent
        by_angle = by_latent @ at["directions"].T
        by_angle *= np.sin(angles, out=angles)
        slopes["waves"] = -(inputs.T @ by_angle)
    return slopes
