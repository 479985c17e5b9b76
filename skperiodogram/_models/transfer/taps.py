"""From frequency responses to impulse responses."""

import numpy as np
from scipy import ndimage

from ..._numerics.fourier import SILENCE, squared_modulus
from ..._numerics.typing import Array
from . import Responses
from .spectra import inverse_of_rising

# The lags that are left out hold no more than this share of the energy, nor of the error's.
_LOST_ENERGY = 1e-4
_LOST_ERROR = 0.1
# A squared gain is not in doubt above so many variances.
_KNOWN = 9.0


def impulse_responses(
    fit: Responses, delays: Array, n_times: int, is_complex: bool
) -> tuple[Array, Array, Array]:
    """Return the lags at which any response has not died out, the taps, and the strongest lags."""
    taps = inverse_of_rising(fit.response, n_times, is_complex)
    power = squared_modulus(taps)
    spare = np.minimum(
        _LOST_ENERGY * power.sum(axis=-1), _LOST_ERROR * np.median(fit.variance, axis=-1)
    )
    power = (power / (spare[..., None] + SILENCE)).max(axis=(0, 1))
    # The circle of lags is cut where it is quietest, within half a turn before the earliest delay.
    level = ndimage.uniform_filter1d(power, n_times // 16 + 1, mode="wrap")
    starts = np.arange(
        max(delays.min() - n_times // 2, delays.max() + 1 - n_times), delays.min() + 1
    )
    first = starts[level[starts % n_times].argmin()] if starts.size else delays.min()
    power = np.roll(power, -first)
    kept = (power.cumsum() >= 1) & (power[::-1].cumsum()[::-1] >= 1)
    lags = first + np.flatnonzero(kept) if kept.any() else np.zeros(1, int)
    # A hum in the output leaves a spike of no significance, and so a ringing at all lags.
    known = fit.response * (squared_modulus(fit.response) > _KNOWN * fit.variance)
    strength = np.abs(inverse_of_rising(known, n_times, is_complex)[..., lags % n_times])
    return lags, taps[..., lags % n_times], lags[strength.argmax(axis=-1)] * known.any(axis=-1)
