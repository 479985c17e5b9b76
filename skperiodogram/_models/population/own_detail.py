"""What a row keeps of its own, beyond what the learned prior expects of it."""

import numpy as np

from ..._numerics.axis import Axis, low_pass
from ..._numerics.fourier import squared_modulus
from ..._numerics.typing import Array

# A row may pick a wider window, of this many widths. The signal falls as this power of the lag,
# or exponentially from so many times the noise.
_WIDTHS = 8
_POWER = 3
_HEIGHT = 50.0
# Prior log-odds against that, once the prior is trusted.
_LOG_ODDS = 4.0
# Every row keeps this share of all its detail. A difference between conditions may be too weak for
# any mode to show, and must still be there for a classifier.
_ALWAYS = 0.1
# And this much more of the first lags, which resolve a band.
_MORE = 0.11
_BAND_LAGS = 32
# A bin is a spike at this many times the geometric mean around it: far beyond chance.
_SPIKE = 30.0
# A blur over these spans is a mean of a few bins.
FEW_BINS = (1, 1, 2, 2)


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
        self._gains = axis.sides / 2 * (windows / np.maximum(1 - weights, 1e-9)).T
        odds = -(_LOG_ODDS * trust[:, None, None] + np.log(len(signal) - 1)) * signal.any(axis=1)
        self._log_prior = odds - axis.sides / 2 * np.log1p(signal).sum(axis=1)
        # A window of some width keeps enough by itself.
        least = _ALWAYS + _MORE * low_pass(axis.n_lags, _BAND_LAGS)
        self._windows = np.maximum(
            windows, least / (1 + (windows.sum(axis=1, keepdims=True) / _BAND_LAGS) ** 4)
        )

    def __call__(self, left: Array, noise: Array) -> Array:
        scores = squared_modulus(left) @ self._gains / noise + self._log_prior
        odds = np.exp(np.maximum(scores - scores.max(axis=-1, keepdims=True), -50))
        return odds / odds.sum(axis=-1, keepdims=True) @ self._windows


def spikes(excess: Array, axis: Axis) -> Array:
    """Mark the bins whose log stands in `excess` of its outline as a tone's does, and its lobe."""
    found = axis.pad(excess > np.log(_SPIKE), 2)
    for span in (1, 2, 1):
        found = found[..., span:] | found[..., :-span]
    return found & (excess > 0)
