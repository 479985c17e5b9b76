"""Noise at uneven times: each sample's own, plus a red part that forgets exponentially."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import linalg

from ..._numerics.typing import Array

# Scatter beyond the stated errors is tried in steps of this factor, from the small to the large.
_EXTRA_STEP = 6.0
# The logs of what the red part adds between neighbours, relative to the white.
_STRENGTHS = np.log(np.geomspace(1e-3, 1e5, 5))
_MEMORIES = 4
# Red noise is refined until the nearest others are within so many nats.
_FLAT = 2.0
_MOST_STEPS = 16
# A wider range would cancel in the factorisation.
_VARIANCES = 1e-5, 1e8


class Noise:
    """A covariance, up to a factor. Its innovations' is tridiagonal, so whitening is O(N).

    `price` is what it cost, in nats, to choose this one among all.
    """

    def __init__(
        self,
        times: Array,
        variances: Array,
        red: float = 0.0,
        memory: float = 1.0,
        price: float = 0.0,
    ) -> None:
        self.price = price
        variances = variances.clip(*_VARIANCES)
        self._times = times
        self.variances = variances
        self.red = red
        self.memory = memory
        self._kept = np.exp(-np.diff(times) / memory) * bool(red)
        self._diagonal = variances + red
        self._beside = -self._kept * variances[:-1]
        self._diagonal[1:] += self._kept**2 * (variances[:-1] - red)
        self._pivots, self._lower, _ = linalg.lapack.dpttrf(self._diagonal, self._beside)
        self.log_pivots = np.log(self._pivots)
        self.log_det = float(self.log_pivots.sum())

    def scaled(self, factors: Array) -> "Noise":
        """Return this noise with each sample's own variance multiplied."""
        return Noise(self._times, self.variances * factors, self.red, self.memory, self.price)

    def _solve(self, values: Array, transpose: str) -> Array:
        factor = np.column_stack([self._pivots, np.append(self._lower, 0)]).T
        columns = values.reshape(-1, len(self._pivots)).T
        return linalg.lapack.dtbtrs(factor, columns, "L", transpose, "U")[0].T.reshape(values.shape)

    def whiten(self, values: Array) -> Array:
        """Whiten along the last axis."""
        # LAPACK's wrapper writes out of bounds when it is given no signals.
        if self.red and values.size:
            innovations = values.copy()
            innovations[..., 1:] -= self._kept * values[..., :-1]
            values = self._solve(innovations, "N")
        return values * self._pivots**-0.5

    def weigh(self, whitened: Array) -> Array:
        """Finish multiplying whitened signals by the inverse covariance."""
        values = whitened * self._pivots**-0.5
        if self.red:
            values = self._solve(values, "T")
            values[..., :-1] -= self._kept * values[..., 1:]
        return values

    def precisions(self) -> Array:
        """Return the diagonal of the inverse covariance."""
        backward = linalg.lapack.dpttrf(self._diagonal[::-1], self._beside[::-1])[0][::-1]
        inverse = 1 / (self._pivots + backward - self._diagonal)
        return inverse + np.append(self._kept * (self._kept + 2 * self._lower) * inverse[1:], 0)


@dataclass(frozen=True)
class Samples:
    times: Array
    """Ascending from 0."""
    y: Array
    errors: Array
    """Variances, relative to their median."""
    groups: Array
    """A row of zeros and ones for each offset."""
    spreads: Array | float = 1.0
    """The variance of each sample's group, over the mean one. Extra scatter is in proportion."""


@dataclass(frozen=True)
class Whitened:
    """Samples in white noise, without what their offsets explain."""

    noise: Noise
    offsets: Array
    """An orthonormal basis, as rows."""
    y: Array
    constant: float
    """What the determinants add to the log likelihood."""

    @classmethod
    def of(cls, noise: Noise, y: Array, groups: Array) -> "Whitened":
        rows = noise.whiten(np.vstack([groups, y]))
        factor = np.linalg.cholesky(rows[:-1] @ rows[:-1].T)
        offsets = np.linalg.inv(factor) @ rows[:-1]
        constant = -noise.log_det / 2 - np.log(factor.diagonal()).sum()
        return cls(noise, offsets, rows[-1] - (offsets @ rows[-1]) @ offsets, constant)

    @property
    def degrees(self) -> int:
        return len(self.y) - len(self.offsets)

    def log_likelihood(self, misfit: Array | float) -> Array:
        """With the offsets and the noise's scale integrated out."""
        return self.constant - self.degrees / 2 * np.log(
            misfit + 1e-24 * (self.y @ self.y) + 1e-300
        )

    @property
    def evidence(self) -> float:
        return float(self.log_likelihood(self.y @ self.y))


@dataclass(frozen=True)
class Noises:
    """The likeliest white noise, and the likeliest red one."""

    white: Whitened
    red: Whitened

    @property
    def is_red(self) -> bool:
        return (
            self.red.evidence - self.red.noise.price > self.white.evidence - self.white.noise.price
        )

    @property
    def best(self) -> Noise:
        return (self.red if self.is_red else self.white).noise

    @property
    def evidence(self) -> float:
        """The log of its average over all noises."""
        logs = [each.evidence - each.noise.price for each in (self.white, self.red)]
        return float(np.logaddexp.reduce(logs))


def _reddest(samples: Samples, y: Array, variances: Array) -> tuple[Whitened, float]:
    """Return the likeliest red noise, and the log of the share of its prior that is about as good.

    A coarse grid would let a period gain by making up for it, so a compass search follows.
    """
    gaps = np.diff(samples.times)
    gap = np.median(gaps[gaps > 0])

    @cache
    def tried(strength: float, memory: float) -> Whitened:
        red = np.exp(strength) / -np.expm1(-gap / np.exp(memory))
        return Whitened.of(Noise(samples.times, variances, red, np.exp(memory)), y, samples.groups)

    axes = _STRENGTHS, np.linspace(np.log(gap / 4), np.log(samples.times[-1]), _MEMORIES)
    best = np.array(max(product(*axes), key=lambda point: tried(*point).evidence))
    lowest, highest = np.array(
        [(2 * each[0] - each[1], 2 * each[-1] - each[-2]) for each in axes]
    ).T
    steps = np.array([each[1] - each[0] for each in axes]) / 2
    for _ in range(_MOST_STEPS):
        points = (best + np.vstack([np.diag(steps), -np.diag(steps)])).clip(lowest, highest)
        drops = tried(*best).evidence - np.array([tried(*point).evidence for point in points])
        if drops.min() < -_FLAT / 4:
            best = points[drops.argmin()]
        elif (is_coarse := drops[:2] + drops[2:] > 2 * _FLAT).any():
            steps[is_coarse] /= 2
        else:
            break
    return tried(*best), float(np.log(2 * steps / (highest - lowest)).sum())


def fit_noise(samples: Samples, y: Array, weights: Array) -> Noises:
    """Explain `y` as noise alone, whose white part is divided by `weights`."""
    extras = np.zeros(1)
    if np.ptp(samples.errors) or np.ptp(samples.spreads):
        small, large = np.log(np.quantile(samples.errors, [0.05, 0.95]).clip(*_VARIANCES))
        step = np.log(_EXTRA_STEP)
        extras = np.r_[0, np.exp(np.arange(small - step / 2, large + 2 * step, step))]
    noises = [
        Noise(samples.times, (samples.errors + each * samples.spreads) / (1 + each) / weights)
        for each in extras
    ]
    whites = [Whitened.of(noise, y, samples.groups) for noise in noises]
    logs = np.array([each.evidence for each in whites])
    white = whites[logs.argmax()]
    white.noise.price = logs.max() - np.logaddexp.reduce(logs) + np.log(2 * len(logs))
    red, share = _reddest(samples, y, white.noise.variances)
    red.noise.price = white.noise.price - share
    return Noises(white, red)
