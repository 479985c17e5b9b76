"""A period, or none, with the window, the noise and the outliers that suit it best.

Each sample's own error has Student's distribution: a Gaussian whose variance is divided by a
weight. Every hypothesis chooses its own weights and pays for them, so that a wrong period gains
nothing by passing through an outlier.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.typing import Array
from .harmonics import EXACT, FIRST_STEP, equations, misfit_and_mean, refined, scores, waves
from .noise import Noise, Samples, Whitened, fit_noise

_DEGREES = 7.0
_REWEIGHTINGS = 2
LEAST_WEIGHT = 1e-8
# A hypothesis is improved at most so often, and until it gains less than so many nats.
ROUNDS = 4
SETTLED = 0.2


@dataclass(frozen=True)
class Hypothesis:
    noise: Noise
    weights: Array
    freq: float
    deviation: float
    window: int
    variances: Array
    """Of the prior on the coefficients."""
    coefficients: Array
    evidence: float
    """Its log, given the frequency."""


def _reweighted(
    samples: Samples, noise: Noise, weights: Array, basis: Array, steps: int
) -> tuple[Noise, Array, Array]:
    """Take steps of expectation-maximisation; return the noise, its weights, and the signal.

    The signal is a sum of the rows of `basis`, with coefficients of unit variance.
    """
    for _ in range(steps):
        data = Whitened.of(noise, samples.y, samples.groups)
        rows = noise.whiten(basis)
        rows -= rows @ data.offsets.T @ data.offsets
        root = np.linalg.inv(np.linalg.cholesky(rows @ rows.T + np.eye(len(rows))))
        rows = root @ rows
        seen = rows @ data.y
        rest = data.y - seen @ rows
        weighted = noise.weigh(np.vstack([rest, data.offsets, rows]))
        # The share of each sample's error that the fit leaves in sight.
        visible = noise.variances * (noise.precisions() - (weighted[1:] ** 2).sum(axis=0))
        scale = (rest @ data.y + EXACT * data.y @ data.y) / data.degrees
        squares = (noise.variances * weighted[0] ** 2 / scale + 1 - visible.clip(0, 1)) / weights
        new = 1 / (_DEGREES + squares)
        new = np.maximum(new / new.mean(), LEAST_WEIGHT)
        noise = noise.scaled(weights / new)
        weights = new
    return noise, weights, seen @ root @ basis


def _log_prior(weights: Array) -> float:
    return _DEGREES / 2 * float(np.sum(np.log(weights) - weights + 1))


def judged(
    samples: Samples, noise: Noise, weights: Array, freq: float, deviation: float, shapes: Array
) -> Hypothesis:
    """Try every window at this frequency. The `noise` has the `weights` in it."""
    data = Whitened.of(noise, samples.y, samples.groups)
    grams, rights = equations(samples.times, data, np.array([freq]), shapes.shape[1])
    each = scores(data, grams, rights, shapes)
    variances = each.variances[window := int(each.evidence.argmax())]
    mean = misfit_and_mean(data, grams[0], rights[0], variances)[1]
    evidence = (
        np.logaddexp.reduce(each.evidence) - np.log(len(shapes)) + _log_prior(weights) - noise.price
    )
    return Hypothesis(noise, weights, freq, deviation, window, variances, mean, evidence)


def improved(samples: Samples, old: Hypothesis, shapes: Array, band: Array) -> Hypothesis:
    """Choose the weights, the frequency, the noise and the window, each given the others."""
    times = samples.times
    freq = np.array([old.freq])
    basis = waves(times, freq, shapes.shape[1])[0] * np.sqrt(old.variances)[:, None]
    noise, weights, signal = _reweighted(samples, old.noise, old.weights, basis, _REWEIGHTINGS)
    data = Whitened.of(noise, samples.y, samples.groups)
    step = np.array([min(2 * old.deviation, FIRST_STEP / times[-1])])
    freq, deviation = refined(times, data, freq, old.variances[None], step)
    # Weights that follow the fit hold less information than fixed ones would.
    deviation *= np.sqrt((_DEGREES + 3) / (_DEGREES + 1))
    # A fit takes some of the noise with it, so the noise of its residuals is only a proposal.
    options = noise, fit_noise(samples, samples.y - signal, weights).best
    found = [
        judged(samples, each, weights, freq.clip(*band)[0], deviation[0], shapes)
        for each in options
    ]
    return max(found, key=lambda each: each.evidence)


def evidence_of_noise(samples: Samples, weights: Array) -> float:
    """Return the log evidence that there is no period, starting from these weights."""
    no_basis = np.zeros((0, len(weights)))
    best = -np.inf
    for _ in range(ROUNDS):
        noises = fit_noise(samples, samples.y, weights)
        last = best
        best = max(best, noises.evidence + _log_prior(weights))
        if best < last + SETTLED:
            break
        weights = _reweighted(samples, noises.best, weights, no_basis, 2 * _REWEIGHTINGS)[1]
    return best
