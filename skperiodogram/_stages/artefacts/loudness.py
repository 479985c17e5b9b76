"""Windows of a white signal that are louder than chance, and than its usual waxing, allow."""

import numpy as np
from scipy import special

from ..._numerics.fourier import FAINTEST, single, squared_modulus
from ..._numerics.typing import Array

# The probability that a Gaussian record loses a stretch, for each scale.
_FALSE_ALARM = 0.002
# The median of squared Gaussian samples is worth this share of them.
_MEDIAN_EFFICIENCY = 0.37
# However long, a stretch must be this much louder than is usual,
_LEAST_CONTRAST = 3.0
# and as many deviations more as this, where loudness waxes and wanes all along.
_WAXING_SIGMAS = 3.0
# Samples needed to tell what is usual.
FEWEST_SAMPLES = 32
# And those that tell it well.
_ENOUGH = 8192
# Keeps the loudest over the usual within single precision.
_FAINT = 1e-30


def _quantiles(values: Array, valid: Array, *levels: float) -> list[Array]:
    """Return quantiles over the repeats and times, in shape (n_signals, 1, 1)."""
    # An odd stride meets every phase of a tone at a half or a quarter of the rate.
    stride = values.shape[-1] // _ENOUGH | 1
    values = values[..., ::stride]
    valid = valid[..., ::stride]
    ordered = np.sort(np.where(valid, values, np.inf).reshape(len(values), -1))
    last = (valid.sum(axis=(1, 2)) - 1).clip(0)
    rows = np.arange(len(values))
    return [ordered[rows, (level * last).astype(int), None, None] for level in levels]


def median_of(values: Array, valid: Array) -> Array:
    """Return the median of each repeat."""
    if np.iscomplexobj(values):
        return median_of(values.real, valid) + 1j * median_of(values.imag, valid)
    shape = -1, 1, values.shape[-1]
    (medians,) = _quantiles(values.reshape(shape), valid.reshape(shape), 0.5)
    return np.nan_to_num(medians, posinf=0).reshape(*values.shape[:2], 1)


def _waxing(power: Array, valid: Array, degrees: int) -> Array | float:
    """Return the deviation of log loudness beyond chance, from the record's quieter half."""
    size = FEWEST_SAMPLES // 2
    count = power.shape[-1] // size
    if count * power.shape[1] < size:
        return 0.0
    power, valid = (
        each[..., : count * size].reshape(*power.shape[:2], count, size) for each in (power, valid)
    )
    lower, middle = _quantiles(power.mean(axis=-1) + FAINTEST, valid.min(axis=-1), 0.25, 0.5)
    with np.errstate(invalid="ignore"):
        variance = np.nan_to_num(np.log(middle / lower) / special.ndtri(0.75)) ** 2
    return np.sqrt(np.maximum(variance - 4 / (size * degrees), 0))


def _running_mean(values: Array, width: int) -> Array:
    """Average over a `width` that is a power of two, by doubling; the ends are mirrored."""
    if width == 1:
        return values
    values = np.concatenate(
        [values[..., width // 2 : 0 : -1], values, values[..., -2 : -width // 2 - 1 : -1]], axis=-1
    )
    for span in 2 ** np.arange(width.bit_length() - 1):
        values = values[..., span:] + values[..., :-span]
    return values / width


def widened(flags: Array, reach: int) -> Array:
    """Also flag what lies within `reach` of a flag."""
    flags = flags.copy()
    done = 0
    while done < reach:
        step = min(done + 1, reach - done)
        flags[..., step:] |= flags[..., :-step].copy()
        flags[..., :-step] |= flags[..., step:].copy()
        done += step
    return flags


def loud_windows(white: Array, valid: Array) -> Array:
    """Flag the windows of `white`, (n_signals, n_repeats, n_times), that have too much power."""
    degrees = 1 + np.iscomplexobj(white)
    n_times = white.shape[-1]
    power = squared_modulus(single(white))
    power *= valid
    (median,) = _quantiles(power, valid, 0.5)
    power /= np.maximum(median, _FAINT * power.max(axis=(1, 2), keepdims=True) + FAINTEST)
    power *= special.chdtri(degrees, 0.5) / degrees
    allowance = np.exp(np.minimum(_WAXING_SIGMAS * _waxing(power, valid, degrees), -np.log(_FAINT)))
    flagged = np.zeros(white.shape, bool)
    width = 1
    count = white[0].size
    while width <= min(n_times, count // 8):
        chance = special.fdtri(
            width * degrees,
            min(count, _ENOUGH * white.shape[1]) * _MEDIAN_EFFICIENCY,
            1 - _FALSE_ALARM / count,
        )
        limit = np.maximum(chance, _LEAST_CONTRAST * allowance)
        limit = limit.astype(np.float32) + np.zeros((len(power), 1, 1), np.float32)
        # Only a row with a sample above the limit can have a window above it.
        rows = np.flatnonzero(power.max(axis=(1, 2)) > limit[:, 0, 0])
        over = _running_mean(power[rows], width) > limit[rows]
        if over.any():
            flagged[rows] |= widened(over, width // 4)
        # What is flagged must not make a longer window loud by itself.
        if flagged.any():
            np.minimum(power, limit, out=power, where=flagged)
        width *= 4
    return flagged


def loud_in_low_bands(white: Array, valid: Array) -> Array:
    """Do as `loud_windows` does, on ever lower bands of the `valid` samples."""
    flagged = np.zeros(white.shape, bool)
    step = 1
    white = white * valid
    while white.shape[-1] >= 4 and white[0].size >= 2 * FEWEST_SAMPLES:
        white = white[..., :-1:2] + white[..., 1::2]
        valid = valid[..., :-1:2] | valid[..., 1::2]
        step *= 2
        loud = widened(loud_windows(white, valid), 1)
        if loud.any():
            flagged[..., : step * loud.shape[-1]] |= loud.repeat(step, axis=-1)
            valid &= ~loud
            white *= valid
    return flagged
