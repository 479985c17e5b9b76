"""Noise at uneven times: each sample's own, plus a red part that forgets exponentially."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg

from ..._numerics.typing import Array

# Scatter beyond the stated errors, and the red part, are tried at these multiples of the white.
_EXTRAS = 0.0, 0.3, 2.0, 20.0, 1e3
_REDS = 0.5, 3.0, 20.0, 300.0
_MEMORIES = 7


class Noise:
    """A covariance, up to a factor. Its innovations' is tridiagonal, so whitening is O(N)."""

    def __init__(
        self, times: Array, variances: Array, red: float = 0.0, memory: float = 1.0
    ) -> None:
        self._times, self.variances, self.red, self.memory = times, variances, red, memory
        self._kept = np.exp(-np.diff(times) / memory) * bool(red)
        self._diagonal, self._beside = variances + red, -self._kept * variances[:-1]
        self._diagonal[1:] += self._kept**2 * (variances[:-1] - red)
        self._pivots, self._lower, _ = linalg.lapack.dpttrf(self._diagonal, self._beside)
        self.log_det = float(np.log(self._pivots).sum())

    def scaled(self, factors: Array) -> "Noise":
        """Return this noise with each sample's own variance multiplied."""
        return Noise(self._times, self.variances * factors, self.red, self.memory)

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
    is_red: bool
    """Whether red noise is the likelier, on average over its strengths and memories."""
    evidence: float
    """The log of the average over all that were tried."""

    @property
    def best(self) -> Whitened:
        return self.red if self.is_red else self.white


def fit_noise(samples: Samples, y: Array, weights: Array) -> Noises:
    """Explain `y` as noise alone, whose white part is divided by `weights`."""
    times, errors, gaps = samples.times, samples.errors, np.diff(samples.times)

    def likeliest(noises: Iterable[Noise]) -> tuple[Whitened, float]:
        tried = [Whitened.of(noise, y, samples.groups) for noise in noises]
        logs = np.array([each.evidence for each in tried])
        return tried[logs.argmax()], np.logaddexp.reduce(logs) - np.log(2 * len(logs))

    extras = _EXTRAS if np.ptp(errors) else _EXTRAS[:1]
    white, if_white = likeliest(
        Noise(times, (errors + extra) / (1 + extra) / weights) for extra in extras
    )
    memories = np.geomspace(np.quantile(gaps[gaps > 0], 0.25), times[-1], _MEMORIES)
    red, if_red = likeliest(
        Noise(times, white.noise.variances, *each) for each in product(_REDS, memories)
    )
    return Noises(white, red, if_red > if_white, float(np.logaddexp(if_white, if_red)))
