"""Noise at uneven times: each sample's own, plus a red part that forgets exponentially."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, special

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
        self.variances, self.red, self.memory = variances, red, memory
        self._kept = np.exp(-np.diff(times) / memory) * bool(red)
        diagonal = variances + red
        diagonal[1:] += self._kept**2 * (variances[:-1] - red)
        pivots, lower, _ = linalg.lapack.dpttrf(diagonal, -self._kept * variances[:-1])
        self._factor, self._scales = (
            np.array([np.ones(len(times)), np.append(lower, 0)]),
            pivots**-0.5,
        )
        self.log_det = float(np.log(pivots).sum())

    def whiten(self, values: Array) -> Array:
        """Whiten along the last axis."""
        if self.red:
            rows = values.reshape(-1, values.shape[-1]).copy()
            rows[:, 1:] -= self._kept * rows[:, :-1]
            values = linalg.lapack.dtbtrs(self._factor, rows.T, "L", diag="U", overwrite_b=True)[
                0
            ].T.reshape(values.shape)
        return values * self._scales

    def weigh(self, whitened: Array) -> Array:
        """Finish multiplying one whitened signal by the inverse covariance."""
        values = linalg.lapack.dtbtrs(self._factor, whitened * self._scales, "L", "T", "U")[0]
        values[:-1] -= self._kept * values[1:]
        return values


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
        offsets = np.linalg.solve(factor, rows[:-1])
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


def fit_noise(
    times: Array, y: Array, errors: Array, groups: Array
) -> tuple[Whitened, Whitened, float]:
    """Return the likeliest white noise, the likeliest red one, and the log evidence of noise.

    `errors` are the stated variances, relative to their median.
    """
    extras = _EXTRAS if np.ptp(errors) else _EXTRAS[:1]
    whites = [
        Whitened.of(Noise(times, (errors + extra) / (1 + extra)), y, groups) for extra in extras
    ]
    white, gaps = max(whites, key=lambda each: each.evidence), np.diff(times)
    memories = np.geomspace(np.quantile(gaps[gaps > 0], 0.25), times[-1], _MEMORIES)
    reds = [
        Whitened.of(Noise(times, white.noise.variances, *each), y, groups)
        for each in product(_REDS, memories)
    ]
    evidence = [
        special.logsumexp([each.evidence for each in kind]) - np.log(len(kind))
        for kind in (whites, reds)
    ]
    return (
        white,
        max(reds, key=lambda each: each.evidence),
        float(np.logaddexp(*evidence) - np.log(2)),
    )
