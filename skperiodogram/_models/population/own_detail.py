"""A row's own window and spikes, beyond what the learned prior expects of it."""

import math
from typing import NamedTuple

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.fourier import single, squared_modulus
from ..._numerics.matrices import softmax_by_column
from ..._numerics.typing import Array

# A row may pick a wider window, of this many widths. The signal falls as this power of the lag,
# or exponentially from so many times the noise.
_WIDTHS = 8
_POWER = 3
_HEIGHT = 50.0
# Prior log-odds against that, once the prior is trusted.
_LOG_ODDS = 2.0
# A bin is a spike at this many times the geometric mean around it. Noise has one in 50,000 such.
_SPIKE = 20.0
# A blur over these spans is a mean of a few bins.
FEW_BINS = (1, 1, 2, 2)


class OwnWindow(NamedTuple):
    shares: Array
    """Of the candidates, in each row. Sums over the lags are far cheaper by way of these."""
    weights: Array


class OwnWindows:
    """Windows on what the smoother leaves; each row averages them by their marginal likelihood."""

    def __init__(self, axis: Axis, weights: Array, trust: Array) -> None:
        lags = np.arange(axis.n_lags).clip(1)
        widths = np.geomspace(1.5, max(axis.n_lags / 2, 2), _WIDTHS)[:, None]
        signal = np.vstack(
            [0 * lags, (widths / lags) ** _POWER, _HEIGHT * _HEIGHT ** (-lags / widths)]
        )
        signal[:, 0] = 0
        windows = signal / (1 + signal)
        # The smoother leaves noise of this variance at each lag.
        self._gains = axis.sides / 2 * windows / np.maximum(1 - weights, 1e-9)
        odds = -(_LOG_ODDS * trust[:, None] + np.log(len(signal) - 1)) * signal.any(axis=1)
        self._log_prior = (odds - axis.sides / 2 * np.log1p(signal).sum(axis=1))[..., None]
        self.windows = windows

    def __call__(self, left: Array, noise: Array) -> OwnWindow:
        scores = self._gains @ squared_modulus(left).astype(float).mT
        scores /= noise.mT
        scores += self._log_prior
        shares = softmax_by_column(scores).mT
        return OwnWindow(shares, single(shares @ self.windows))


def spikes(excess: Array, axis: Axis) -> Array:
    """Mark the bins whose log stands in `excess` of its outline as a tone's does, and its lobe."""
    return axis.swept(np.logical_or, excess > math.log(_SPIKE), 1, 2, 1) & (excess > 0)
