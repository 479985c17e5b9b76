"""Stretches that are far louder than the rest of a record, at any scale of time or frequency.

The record is whitened, so that all frequencies count alike. Spikes and muscle then show in its
power over a few or many samples, and blinks and steps in that of its ever slower parts.
"""

import numpy as np

from ..._numerics.autoregression import max_order
from ..._numerics.fourier import single
from ..._numerics.runs import run_lengths
from ..._numerics.typing import Array
from ..fourier import detrended, filtered, fit_filter, started
from .loudness import FEWEST_SAMPLES, loud_in_low_bands, loud_windows, median_of, widened

# A value that repeats this often, where values seldom do, is a dropout or a saturation.
_STUCK = 16
# What is kept must differ from its median in this share of the samples.
_LEAST_MOVING = 0.1
# Each pass fits the whitening filter without what the last one found.
_PASSES = 4
# As a share of the record.
_LONGEST_TAIL = 0.008


def _stuck(x: Array, observed: Array) -> Array:
    """Flag the runs of one repeated value, unless values repeat all over the record."""
    same = np.zeros(x.shape, bool)
    same[..., 1:] = (x[..., 1:] == x[..., :-1]) & observed[..., 1:]
    if same.sum(axis=-1).max() < _STUCK:
        return np.zeros_like(same)
    stuck = run_lengths(same) >= _STUCK
    return stuck & ((same & ~stuck).mean(axis=(1, 2), keepdims=True) < 0.25)


def _with_tails(flagged: Array) -> Array:
    """Widen each event by its own length: a blink stands out only where it is steepest."""
    n_times = flagged.shape[-1]
    result = flagged.copy()
    *rows, edges = np.nonzero(np.diff(flagged, prepend=False, append=False))
    for signal, repeat, start, stop in zip(
        rows[0][::2], rows[1][::2], edges[::2], edges[1::2], strict=True
    ):
        reach = min(stop - start, int(_LONGEST_TAIL * n_times))
        result[signal, repeat, max(start - reach, 0) : stop + reach] = True
    return result


def _outliers(x: Array, observed: Array, trusted: Array) -> Array:
    """Flag what is loud after a prewhitening filter that is fitted to the `trusted` samples."""
    n_times = x.shape[-1]
    clean = detrended(x * trusted, trusted | ~trusted.any(axis=-1, keepdims=True), linear=False)
    taps = np.zeros((len(x), 1 + max_order(n_times)), x.dtype)
    order = np.zeros((len(x), 1), int)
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
        white = white - median_of(white, valid)
        sides.append((white, valid, loud_windows(white, valid)))
    # A filter smears an event in the direction that it runs, so the event is where both agree.
    (_, valid, forward), (_, valid_back, backward) = sides
    quick = (forward | ~valid) & (backward | ~valid_back) & (forward | backward)
    # A jump lies between two samples, and each direction sees the one after it.
    is_jump = forward[..., 1:] & backward[..., :-1] & ~quick[..., 1:] & ~quick[..., :-1]
    quick[..., 1:] |= is_jump
    forward, backward = (loud_in_low_bands(white, valid & ~loud) for white, valid, loud in sides)
    return _with_tails(quick) | forward | backward


def find_artefacts(x: Array, observed: Array | None) -> Array:
    """Return the mask of the artefacts in `x`, of shape (n_signals, n_repeats, n_times)."""
    observed = np.ones(x.shape, bool) if observed is None else observed
    if x[0].size < FEWEST_SAMPLES:
        return np.zeros(x.shape, bool)
    usable = observed & ~_stuck(x, observed)
    # A first guess, from the signal as it is, keeps the filter from learning the artefacts.
    centred = x - median_of(x, usable)
    rows = np.arange(len(x))
    flagged = ~usable | loud_windows(centred, usable) | loud_in_low_bands(centred, usable)
    for _ in range(_PASSES):
        found = ~usable[rows] | _outliers(x[rows], usable[rows], ~flagged[rows])
        changed = (found & ~widened(flagged[rows], 4)).any(axis=(1, 2))
        flagged[rows] = found
        rows = rows[changed]
        if not rows.size:
            break
    # What is left between artefacts, or of a repeat, must be long enough to be of use.
    scraps = ~flagged & (run_lengths(~flagged) < 4)
    flagged |= scraps & widened(flagged & observed, 4)
    flagged &= observed
    flagged |= (
        observed & (2 * flagged.sum(axis=-1) > observed.sum(axis=-1))[..., None] & (x.shape[1] > 1)
    )
    # Artefacts are the exception: a record that is mostly flagged has no clean part to prefer.
    is_rare = flagged.sum(axis=(1, 2)) < 0.75 * observed.sum(axis=(1, 2))
    # Nor has one of which only a constant would be left, as when it is clipped or barely resolved.
    kept = observed & ~flagged
    moving = (kept & (x != median_of(x, kept))).sum(axis=(1, 2))
    return flagged & (is_rare & (moving > _LEAST_MOVING * kept.sum(axis=(1, 2))))[:, None, None]
