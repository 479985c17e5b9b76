"""A period, or none, with the window, the noise and the outliers that suit it best.

Each sample's own error has Student's distribution: a Gaussian whose variance is divided by a
weight. Every hypothesis chooses its own weights and pays for them, so that a wrong period gains
nothing by passing through an outlier.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._numerics.typing import Array
from .basis import Basis
from .harmonics import EXACT, FIRST_STEP, equations, misfit_and_mean, refined, scores
from .noise import Noise, Samples, Whitened, fit_noise

_DEGREES = 7.0
_REWEIGHTINGS = 2
LEAST_WEIGHT = 1e-8
# A hypothesis is improved at most so often, and until it gains less than so many nats.
ROUNDS = 4
SETTLED = 0.2
# If the groups' amplitudes differ, it is by about this share of their mean.
_GAIN_DEVIATION = 0.6


@dataclass(frozen=True)
class Hypothesis:
    basis: Basis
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
    companion: Array | float = 0.0
    """An unrelated tone that was taken out of the samples first."""

    @property
    def signal(self) -> Array:
        return self.basis.signal(self.freq, self.coefficients)

    @property
    def main_harmonic(self) -> int:
        return 1 + int(self.basis.powers(self.coefficients).argmax())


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
    samples: Samples, noise: Noise, weights: Array, freq: float, deviation: float, basis: Basis
) -> Hypothesis:
    """Try every window at this frequency. The `noise` has the `weights` in it."""
    data = Whitened.of(noise, samples.y, samples.groups)
    grams, rights = equations(basis, data, np.array([freq]), basis.n_waves)
    each = scores(data, grams, rights, basis.shapes_at(freq))
    variances = each.variances[window := int(each.evidence.argmax())]
    mean = misfit_and_mean(data, grams[0], rights[0], variances)[1]
    evidence = np.logaddexp.reduce(each.evidence) - np.log(len(basis.shapes)) + _log_prior(weights)
    evidence -= noise.price + basis.price + basis.gains_price
    return Hypothesis(basis, noise, weights, freq, deviation, window, variances, mean, evidence)


def _with_gains(samples: Samples, data: Whitened, basis: Basis, shape: Array) -> Basis:
    """Return the basis with each group's amplitude fitted to a signal of this `shape`."""
    rows = data.noise.whiten(samples.groups * shape)
    rows -= rows @ data.offsets.T @ data.offsets
    gram = rows @ rows.T
    seen = rows @ data.y
    total = data.y @ data.y
    misfit = max(total - seen @ np.linalg.lstsq(gram, seen)[0], 0) + EXACT * total
    scale = misfit / max(data.degrees - len(rows), 1) / _GAIN_DEVIATION**2
    system = np.eye(len(rows)) + gram / scale
    changes = np.linalg.solve(system, (seen - gram.sum(axis=1)) / scale)
    # The shape has paid for the overall amplitude, so only the differences cost, and the choice.
    price = np.linalg.slogdet(system)[1] - np.log(system.mean() * len(rows))
    price += len(rows) * changes.var() / _GAIN_DEVIATION**2
    gains = (1 + changes) / np.abs(1 + changes).mean()
    return replace(basis, gains=gains @ samples.groups, gains_price=price / 2 + np.log(2))


def improved(samples: Samples, old: Hypothesis, band: Array) -> Hypothesis:
    """Choose the weights, the frequency, the noise, the gains and the window, one by one."""
    basis = old.basis
    freq = np.array([old.freq])
    waves = basis.waves(freq, basis.n_waves)[0] * np.sqrt(old.variances)[:, None]
    noise, weights, signal = _reweighted(samples, old.noise, old.weights, waves, _REWEIGHTINGS)
    data = Whitened.of(noise, samples.y, samples.groups)
    step = np.array([min(2 * old.deviation, FIRST_STEP / basis.times[-1] + basis.width / 2)])
    freq, deviation = refined(basis, data, freq, old.variances[None], step)
    # Weights that follow the fit hold less information than fixed ones would.
    deviation *= np.sqrt((_DEGREES + 3) / (_DEGREES + 1))
    # A fit takes some of the noise with it, so the noise of its residuals is only a proposal.
    options = [(noise, basis), (fit_noise(samples, samples.y - signal, weights).best, basis)]
    if len(samples.groups) > 1:
        shape = replace(basis, gains=None).signal(old.freq, old.coefficients)
        scaled = _with_gains(samples, data, basis, shape)
        rest = samples.y - shape * scaled.gains
        options += [(noise, scaled), (fit_noise(samples, rest, weights).best, scaled)]
    found = [
        judged(samples, each, weights, freq.clip(*band)[0], deviation[0], own)
        for each, own in options
    ]
    return max(found, key=lambda each: each.evidence)


def log_likelihoods(samples: Samples, hypothesis: Hypothesis) -> Array:
    """Return each sample's part of the log likelihood, given the samples before it."""
    rest = samples.y - hypothesis.signal - hypothesis.companion
    rest = Whitened.of(hypothesis.noise, rest, samples.groups).y
    scale = np.mean(rest**2) + EXACT * samples.y.var()
    weights = hypothesis.weights
    costs = rest**2 / scale + np.log(scale) + hypothesis.noise.log_pivots
    return (_DEGREES * (np.log(weights) - weights) - costs) / 2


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
