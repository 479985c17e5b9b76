"""Real epochs come in kinds, such as states of sleep, which no single Gaussian prior describes.

So each fitted shape takes a short step to the mean of the training shapes that are like it.
Shapes are log spectra less their channel's mean, in arrays of shape (n_channels, n_rows, n_bins).
"""

import math

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.fourier import SILENCE, energy, single, squared_modulus
from ..._numerics.matrices import softmax_by_column
from ..._numerics.typing import Array

_MOST_KINDS = 48
ROWS_PER_KIND = 5
_ROUNDS = 4
# The odds of a kind fall by so many nats for each time the squared distance to the nearest one.
_SHARPNESS = 8.0
# A row is of no kind from this many times the training rows' median squared distance.
_UNLIKE = 6.0
# A bin that differs from its kind by more, in nepers, is its own. None moves by over half of it.
_OWN = 1.0
# The most that a whole row moves, as a root mean square.
_LONGEST_STEP = 0.4


class Kinds:
    """The centres of soft k-means, for each channel. The `present` shapes come first, shuffled."""

    def __init__(self, shapes: Array, present: Array, axis: Axis) -> None:
        self.axis = axis
        counted = present[..., None]
        n_rows = counted.sum(axis=1, keepdims=True)
        coefficients = axis.analyse(shapes) * counted.astype(float)
        spread = coefficients - coefficients.sum(axis=1, keepdims=True) / n_rows.clip(1)
        variance = (squared_modulus(spread) * counted).sum(axis=1, keepdims=True)
        # Halfway to whitening: neither the slope nor the noise at long lags decides alone.
        self._scales = (variance + 1e-9 * variance.max(axis=-1, keepdims=True) + 1e-30) ** -0.25
        self._scales[..., 0] = 0
        points = coefficients * self._scales

        n_kinds = np.minimum(n_rows // ROWS_PER_KIND, _MOST_KINDS)
        self._unused = np.where(np.arange(n_kinds.max())[:, None] < n_kinds.clip(1), 0, np.inf)
        self._place(points[:, : n_kinds.max()])
        for _ in range(_ROUNDS):
            members = self._memberships(points)[0] * counted.mT
            members /= members.sum(axis=-1, keepdims=True) + SILENCE
            self._place(members @ points)
        self._centres = members @ (shapes - shapes.mean(axis=-1, keepdims=True))
        nearest = np.where(counted, self._memberships(points)[1], np.inf)
        usual = np.take_along_axis(np.sort(nearest, axis=1), n_rows // 2, axis=1)
        self._reach = np.where(n_kinds > 0, _UNLIKE * usual, 0)

    def _place(self, points: Array) -> None:
        self._doubled = 2 * points.conj()
        self._sizes = energy(points)[..., None] + self._unused

    def _memberships(self, points: Array) -> tuple[Array, Array]:
        """Return each row's shares in the kinds, as a column, and its least squared distance."""
        closeness = (self._doubled @ points.mT).real
        closeness -= self._sizes
        nearest = np.maximum(energy(points) - closeness.max(axis=1), 1e-9)[..., None]
        closeness *= _SHARPNESS / nearest.mT
        return softmax_by_column(closeness), nearest

    def step(self, shapes: Array, share: float) -> Array:
        """Return this `share` of the step of each of the `shapes`, in nepers."""
        coefficients = self.axis.analyse(shapes)
        points = coefficients.astype(self._doubled.dtype)
        points *= self._scales
        members, nearest = self._memberships(points)
        step = single(members.mT @ self._centres)
        step -= shapes
        # The level is the row's own.
        step += coefficients[..., :1].real / math.sqrt(self.axis.n_bins)
        length = np.sqrt(1 + energy(step)[..., None] / (self.axis.n_bins * _LONGEST_STEP**2))
        likeness = self._reach**4 / (self._reach**4 + nearest**4)
        step /= step * step + _OWN**2
        step *= single(share * _OWN**2 * likeness / length)
        return step
