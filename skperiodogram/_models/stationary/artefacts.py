"""Stretches that are far louder than the rest of a record, at any scale of time or frequency.

The record is whitened, so that all frequencies count alike. Spikes and muscle then show in its
power over a few or many samples, and blinks and steps in that of its ever slower parts.
"""

import numpy as np
from scipy import special

from ..._numerics.autoregression import max_order
from ..._numerics.fourier import FAINTEST, squared_modulus
from ..._numerics.runs import run_lengths
from ..._numerics.trend import detrended
from ..._numerics.typing import Array
from ..._numerics.whitening import filtered, fit_filter, single, started

# The probability that a Gaussian record loses a stretch, for each scale.
_FALSE_ALARM = 0.002
# The median of squared Gaussian samples is worth this share of them.
_MEDIAN_EFFICIENCY = 0.37
# However long, a stretch must be this much louder than is usual,
_LEAST_CONTRAST = 3.0
# and as many deviations more as this, where loudness waxes and wanes all along.
_WAXING_SIGMAS = 3.0
# Samples needed to tell what is usual.
_FEWEST = 32
# And those that tell it well.
_ENOUGH = 8192
# A value that repeats this often, where values seldom do, is a dropout or a saturation.
_STUCK = 16
# Each pass fits the whitening filter without what the last one found.
_PASSES = 4
# Keeps the loudest over the usual within single precision.
_FAINT = 1e-30
# As a share of the record.
_LONGEST_TAIL = 0.008


def _quantiles(values: Array, valid: Array, *levels: float) -> list[Array]:
    """Return quantiles over the repeats and times, in shape (n_signals, 1, 1)."""
    # An odd stride meets every phase of a tone at a half or a quarter of the rate.
    stride = values.shape[-1] // _ENOUGH | 1
    values, valid = values[..., ::stride], valid[..., ::stride]
    ordered = np.sort(np.where(valid, values, np.inf).reshape(len(values), -1))
    last, rows = (valid.sum(axis=(1, 2)) - 1).clip(0), np.arange(len(values))
    return [ordered[rows, (level * last).astype(int), None, None] for level in levels]


def _centre(values: Array, valid: Array) -> Array:
    """Return the median of each repeat."""
    if np.iscomplexobj(values):
        return _centre(values.real, valid) + 1j * _centre(values.imag, valid)
    shape = -1, 1, values.shape[-1]
    (medians,) = _quantiles(values.reshape(shape), valid.reshape(shape), 0.5)
    return np.nan_to_num(medians, posinf=0).reshape(*values.shape[:2], 1)


def _waxing(power: Array, valid: Array, degrees: int) -> Array | float:
    """Return the deviation of log loudness beyond chance, from the record's quieter half."""
    size = _FEWEST // 2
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


def _widened(flags: Array, reach: int) -> Array:
    """Also flag what lies within `reach` of a flag."""
    flags, done = flags.copy(), 0
    while done < reach:
        step = min(done + 1, reach - done)
        flags[..., step:] |= flags[..., :-step].copy()
        flags[..., :-step] |= flags[..., step:].copy()
        done += step
    return flags


def _loud(white: Array, valid: Array) -> Array:
    """Flag the windows of a white signal with too much power."""
    degrees, n_times = 1 + np.iscomplexobj(white), white.shape[-1]
    power = squared_modulus(single(white))
    power *= valid
    (median,) = _quantiles(power, valid, 0.5)
    power /= np.maximum(median, _FAINT * power.max(axis=(1, 2), keepdims=True) + FAINTEST)
    power *= special.chdtri(degrees, 0.5) / degrees
    allowance = np.exp(np.minimum(_WAXING_SIGMAS * _waxing(power, valid, degrees), -np.log(_FAINT)))
    flagged, width, count = np.zeros(white.shape, bool), 1, white[0].size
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
            flagged[rows] |= _widened(over, width // 4)
        # What is flagged must not make a longer window loud by itself.
        if flagged.any():
            np.minimum(power, limit, out=power, where=flagged)
        width *= 4
    return flagged


def _stuck(x: Array, observed: Array) -> Array:
    same = np.zeros(x.shape, bool)
    same[..., 1:] = (x[..., 1:] == x[..., :-1]) & observed[..., 1:]
    if same.sum(axis=-1).max() < _STUCK:
        return np.zeros_like(same)
    stuck = run_lengths(same) >= _STUCK
    return stuck & ((same & ~stuck).mean(axis=(1, 2), keepdims=True) < 0.25)


def _slow(white: Array, valid: Array) -> Array:
    """Flag what is loud in ever lower bands, among the `valid` samples."""
    flagged, step = np.zeros(white.shape, bool), 1
    white = white * valid
    while white.shape[-1] >= 4 and white[0].size >= 2 * _FEWEST:
        white, valid = white[..., :-1:2] + white[..., 1::2], valid[..., :-1:2] | valid[..., 1::2]
        step *= 2
        loud = _widened(_loud(white, valid), 1)
        if loud.any():
            flagged[..., : step * loud.shape[-1]] |= loud.repeat(step, axis=-1)
            valid &= ~loud
            white *= valid
    return flagged


def _with_tails(flagged: Array) -> Array:
    """Widen each event by its own length: a blink stands out only where it is steepest."""
    n_times, result = flagged.shape[-1], flagged.copy()
    *rows, edges = np.nonzero(np.diff(flagged, prepend=False, append=False))
    for signal, repeat, start, stop in zip(
        rows[0][::2], rows[1][::2], edges[::2], edges[1::2], strict=True
    ):
        reach = min(stop - start, int(_LONGEST_TAIL * n_times))
        result[signal, repeat, max(start - reach, 0) : stop + reach] = True
    return result


def _outliers(x: Array, observed: Array, trusted: Array) -> Array:
    n_times = x.shape[-1]
    clean = detrended(x * trusted, trusted | ~trusted.any(axis=-1, keepdims=True), linear=False)
    taps, order = np.zeros((len(x), 1 + max_order(n_times)), x.dtype), np.zeros((len(x), 1), int)
    whole = trusted.all(axis=(1, 2))
    # Rows without gaps share one taper.
    for rows, mask in ((whole, None), (~whole, trusted[~whole])):
        if rows.any():
            _, found, order[rows] = fit_filter(clean[rows], mask)
            taps[rows, : found.shape[1]] = found
    sides = []
    for way, filter_ in ((1, taps), (-1, taps.conj())):
        white = single(filtered(x[..., ::way], filter_)[..., ::way])
        valid = started(order, n_times, observed[..., ::way])[..., ::way]
        white = white - _centre(white, valid)
        sides.append((white, valid, _loud(white, valid)))
    # A filter smears an event in the direction that it runs, so the event is where both agree.
    (_, valid, forward), (_, valid_back, backward) = sides
    quick = (forward | ~valid) & (backward | ~valid_back) & (forward | backward)
    forward, backward = (_slow(white, valid & ~loud) for white, valid, loud in sides)
    return _with_tails(quick) | forward | backward


def find_artefacts(x: Array, observed: Array | None) -> Array:
    """Flag the artefacts of `x`, of shape (n_signals, n_repeats, n_times)."""
    observed = np.ones(x.shape, bool) if observed is None else observed
    if x[0].size < _FEWEST:
        return np.zeros(x.shape, bool)
    usable = observed & ~_stuck(x, observed)
    # A first guess, from the signal as it is, keeps the filter from learning the artefacts.
    centred, rows = x - _centre(x, usable), np.arange(len(x))
    flagged = ~usable | _loud(centred, usable) | _slow(centred, usable)
    for _ in range(_PASSES):
        found = ~usable[rows] | _outliers(x[rows], usable[rows], ~flagged[rows])
        changed = (found & ~_widened(flagged[rows], 4)).any(axis=(1, 2))
        flagged[rows], rows = found, rows[changed]
        if not rows.size:
            break
    # What is left between artefacts, or of a repeat, must be long enough to be of use.
    scraps = ~flagged & (run_lengths(~flagged) < 4)
    flagged |= scraps & _widened(flagged & observed, 4)
    flagged &= observed
    flagged |= (
        observed & (2 * flagged.sum(axis=-1) > observed.sum(axis=-1))[..., None] & (x.shape[1] > 1)
    )
    # Artefacts are the exception: a record that is mostly flagged has no clean part to prefer.
    return flagged & (flagged.sum(axis=(1, 2)) < 0.75 * observed.sum(axis=(1, 2)))[:, None, None]
