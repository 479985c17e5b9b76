"""A row's log spectrum under its channel's prior.

It is the mean, a free level, the modes, what the window keeps, and the bins that vary alone.
Whittle's information is the same at every frequency, so one linear smoother serves all the steps
of Fisher's scoring, and all the rows.
"""

from dataclasses import dataclass

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.typing import Array
from ..._stages.smoothing import working_residual
from .prior import Prior
from .sums import LOG_NOISE

_STEPS = 3


class _Smoother:
    """The posterior mean of the level, the modes and the windowed rest, in white noise."""

    def __init__(self, axis: Axis, modes: Array, weights: Array, noise: Array) -> None:
        self.axis = axis
        self.weights = weights
        self.noise = noise
        # The modes answer for what the window lets go. Once rotated, they do so independently.
        coefficients = axis.analyse(modes)
        gram = axis.sides * ((coefficients * (1 - weights)) @ coefficients.conj().T).real
        strengths, rotation = np.linalg.eigh(gram)
        self.strengths = np.maximum(strengths, 0)
        self.modes = axis.synthesise(rotation.T @ coefficients * (1 - weights))  # (n_modes, n_bins)

    def __call__(self, data: Array, excess_noise: float = 1.0) -> Array:
        scores = data @ self.modes.T / (self.strengths + excess_noise * self.noise)
        return self.axis.synthesise(self.weights * self.axis.analyse(data)) + scores @ self.modes

    @property
    def leverage(self) -> Array:
        return self.axis.share(self.weights) + 1 / (self.strengths + self.noise) @ self.modes**2

    @property
    def log_det(self) -> Array:
        """Of the data's covariance over the noise's, the level aside."""
        window = -self.axis.sides * np.log1p(-self.weights[1:].clip(max=1 - 1e-16)).sum()
        return window + np.log1p(self.strengths / self.noise).sum(axis=1)


@dataclass(frozen=True)
class Posterior:
    log_psd: Array
    """In the units of the periodogram that it came from."""
    leverage: Array
    variance: Array
    log_evidence: Array
    """The log density of each row's log periodogram, its level aside."""


def _lone(ratio: Array, variance: Array) -> Array:
    """Return the most probable log gain of single bins, by Newton's method from above."""
    gain = np.log(np.maximum(ratio, 1))
    for _ in range(4):
        seen = ratio * np.exp(-gain)
        gain += (variance * (seen - 1) - gain) / (variance * seen + 1)
    return gain


def posterior(prior: Prior, axis: Axis, shape: Array, noise: Array, weights: Array) -> Posterior:
    """Fit log periodograms, whose `noise` is a column, with the window's `weights` on the rest."""
    smoother = _Smoother(axis, prior.modes, weights, noise)
    data = shape - prior.mean
    lone = np.flatnonzero(prior.lone_variance)
    lone_variance = prior.lone_variance[lone] / noise
    # The logs give a start that is never far off.
    departure = smoother(data + np.euler_gamma, LOG_NOISE)
    for _ in range(_STEPS):
        ratio = np.exp(data - departure)
        ratio[:, lone] *= np.exp(-_lone(ratio[:, lone], lone_variance))
        working = departure + working_residual(ratio)
        departure = smoother(working)
    logs = data - departure
    gains = _lone(np.exp(logs[:, lone]), lone_variance)
    logs[:, lone] -= gains

    leverage = smoother.leverage
    own = lone_variance * np.exp(logs[:, lone])
    variance = leverage * noise + prior.doubt
    variance[:, lone] += noise * lone_variance / (1 + own)
    leverage[:, lone] += (1 - leverage[:, lone]) * own / (1 + own)

    # Laplace's approximation. Alike bins make the deviance scatter more, but about the same mean.
    deviance = (np.exp(logs) - logs - 1 - np.euler_gamma).sum(axis=1)
    penalty = np.vecdot(departure, working - departure) + (gains**2 / lone_variance).sum(axis=1)
    log_det = smoother.log_det + np.log1p(own).sum(axis=1)
    evidence = -(deviance + penalty / 2) / noise[:, 0] - log_det / 2
    return Posterior(
        shape - logs, leverage, variance, evidence - (1 + np.euler_gamma) * axis.n_bins
    )


def unblurred(psd: Array, axis: Axis, gain: Array, shortening: Array) -> Array:
    """Undo the blur of a periodogram, which a fit to many of them inherits whole.

    After the whitening `gain`, its lags fall linearly to zero at the record's length, over the
    `shortening` by ramps and gaps.
    """
    kept = np.maximum(1 - shortening * np.arange(axis.n_lags) / (2 * axis.n_lags), 0.5)
    return np.maximum(axis.synthesise(axis.analyse(psd * gain) / kept) / gain, psd / 2)
