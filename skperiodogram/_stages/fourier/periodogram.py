"""A periodogram that does not leak, and that holds the record's power where the record has it."""

import math

import numpy as np
from scipy import ndimage

from ..._numerics.autoregression import max_order
from ..._numerics.axis import Axis
from ..._numerics.fourier import FAINTEST, SILENCE, energy, squared_modulus, total
from ..._numerics.runs import rise, typical_run
from ..._numerics.typing import Array
from .leakage import at_centres
from .ramps import RAMP
from .transform import Whitened

# A notch of the filter that rises this much within three bins is about a bin wide, or less.
_SHARP_NOTCH = 5.0
# Runs are short if the record is this many times as long.
_SHORT_RUNS = 4
# The plain periodogram is trusted at a peak this far above what it shows some bins away.
_CLEAR_PEAK = 20.0
# An end holds an event of its own if its power reaches this many times the mean: 4 deviations.
_LOUD_END = 16.0
# The share of its top down to which such an event is followed.
_END_DEPTH = 0.01
# The range in which the plain periodogram's relative difference tells where power is missing.
_GAP_RANGE = 0.01, 3.0


def kept_by_demeaning(axis: Axis, n_times: int) -> Array:
    """Return the share of the noise in each bin that is left once the mean is removed."""
    return 1 - np.sinc(np.minimum(axis.centres, 1 - axis.centres) * n_times) ** 2


def _plain(x: Array, count: Array, axis: Axis) -> Array:
    """Return the periodogram without any filter or taper, of `count` samples in all."""
    return axis.power_at_centres(x).sum(axis=1) / count


def _bridged_plain(x: Array, observed: Array | None, axis: Axis) -> Array:
    """Return it with straight lines across the gaps, whose zeros would leak."""
    if observed is not None:
        x = x.copy()
        time = np.arange(x.shape[-1])
        for at in np.ndindex(x.shape[:-1]):
            x[at] = np.interp(time, time[observed[at]], x[at][observed[at]])
    return axis.power_at_centres(x).mean(axis=1) / x.shape[-1]


def _tapered(white: Whitened, rows: Array) -> Array:
    """Return the Hann periodogram of these rows at the centres, without any filter."""
    power = white.hann_power[rows]
    return ((power + np.roll(power, -1, axis=1)) / 2)[:, : white.axis.n_bins]


def _restore_between_gaps(periodogram: Array, white: Whitened, observed: Array) -> None:
    """Do as `_restore_peaks` does, at the resolution of runs far shorter than the record."""
    stretches = observed.shape[-1] / typical_run(observed).max(axis=(1, 2))
    for row in np.flatnonzero(stretches > _SHORT_RUNS):
        gain = white.gain[row]
        reach = round(3 * stretches[row])
        padded = white.axis.pad(gain, reach)
        notches = _SHARP_NOTCH * gain < np.minimum(padded[: -2 * reach], padded[2 * reach :])
        near = ndimage.maximum_filter1d(notches, reach)
        periodogram[row, near] = _tapered(white, np.array([row]))[0, near]


def _restore_peaks(
    periodogram: Array, white: Whitened, x: Array, count: Array, has_tones: bool
) -> None:
    """Take the bins around a sharp notch from the unfiltered signal, since it erases them."""
    axis = white.axis
    below, *_, above = white.axis.neighbours(white.gain, 3)
    notches = _SHARP_NOTCH * white.gain < np.minimum(below, above)
    if not (rows := np.flatnonzero(notches.any(axis=1))).size:
        return
    plain = _plain(x[rows], count[rows], axis)
    around = axis.neighbours(plain, 7)
    skirts = np.maximum(sum(around[:3]), sum(around[-3:])) / 3
    clear = notches[rows] & (np.max(around[6:9], axis=0) > _CLEAR_PEAK * skirts)
    tapered = _tapered(white, rows)
    near, near_clear = (axis.swept(np.logical_or, each, 1, 1, 2) for each in (notches[rows], clear))
    restored = np.where(near_clear, plain, np.where(near, tapered, periodogram[rows]))
    if has_tones:
        # Beyond a tone's main lobe, the plain periodogram holds only its sidelobes.
        is_top = (plain >= np.max(around, axis=0)) & (plain > _CLEAR_PEAK * skirts)
        is_lobe = axis.swept(np.logical_or, is_top, 1, 1)
        is_near = axis.swept(np.logical_or, is_top, 1, 2, 4, 5)
        leaked = np.maximum(restored - periodogram[rows], 0) * (is_near & ~is_lobe)
        lobes = restored * is_lobe
        # That power is the tone's, and would otherwise be made up for at other frequencies.
        restored += lobes * (leaked.sum(axis=1) / (lobes.sum(axis=1) + SILENCE))[:, None]
        restored = np.where(leaked > 0, periodogram[rows], restored)
    periodogram[rows] = restored


def _uncut(x: Array) -> Array:
    """Subtract the chord between the ends, which leaves no jumps there to leak."""
    ends = x[..., [0, -1]]
    neighbours = x[..., [1, -2]]
    # A lone sample was not cut from anything.
    ends = np.where(np.abs(neighbours) > np.abs(ends) / 4, ends, neighbours)
    return x - np.linspace(ends[..., 0], ends[..., 1], x.shape[-1], axis=-1)


def _restore_ends(periodogram: Array, power: Array, x: Array, count: Array, axis: Axis) -> None:
    """Where the ends hold an event that their ramps hid, move towards the plain periodogram."""
    reach = min(2 * (max_order(x.shape[-1]) + math.ceil(RAMP * x.shape[-1])), x.shape[-1])
    fade = rise(np.arange(reach, 0, -1), reach / 2)
    ends = np.concatenate([x[..., :reach] * fade, x[..., -reach:] * fade[::-1]], axis=1)
    missing = power - periodogram.mean(axis=1, keepdims=True)
    # The loudest of many repeats is louder by chance, and a loud one has loud ends.
    threshold = _LOUD_END + 2 * math.log(x.shape[1])
    usual = np.maximum(power, energy(x) / (count / x.shape[1]))
    loud = (squared_modulus(ends).max(axis=2) > threshold * np.tile(usual, 2)).any(1, keepdims=True)
    if not (rows := np.flatnonzero(loud & (missing > 0))).size:
        return
    ends = axis.power_at_centres(ends[rows]).sum(axis=1)
    missing = missing[rows]
    plain = np.minimum(*(_plain(each, count[rows], axis) for each in (x[rows], _uncut(x[rows]))))
    # Far below their top, the ends show only the leakage of their cut.
    plain *= ends > _END_DEPTH * ends.max(axis=1, keepdims=True)
    # So do the skirts of the place where the two differ most.
    plain *= plain > _END_DEPTH / 4 * (plain - periodogram[rows]).max(axis=1, keepdims=True)
    # Where the two are far apart the plain one may be leakage, so those bins come last.
    for ceiling in (np.minimum(plain, _CLEAR_PEAK * periodogram[rows]), plain):
        gap = np.maximum(ceiling - periodogram[rows], 0)
        added = np.minimum(gap.mean(axis=1, keepdims=True), missing)
        periodogram[rows] += gap * (added / (gap.mean(axis=1, keepdims=True) + SILENCE))
        missing = missing - added


def _add_up(periodogram: Array, plain: Array, power: Array, axis: Axis) -> None:
    """Bring the mean to `power`, which differs by what the ends hold.

    The `plain` periodogram counts them, and so shows where that is. It also leaks, so it is only
    believed where there is much power.
    """
    # The ends are short, so they err alike over this many bins.
    starts = np.arange(0, axis.n_bins, round(1 / (2 * RAMP)))
    sizes = np.diff(starts, append=axis.n_bins)
    rows = np.arange(len(power))
    plain = axis.blur(plain, 1, 1)
    while rows.size:
        part = periodogram[rows]
        wide = axis.blur(np.add.reduceat(part, starts, axis=1) / sizes, 1, 1)
        near = axis.blur(part, 1, 1)
        missing = power[rows] - part.mean(axis=1, keepdims=True)
        gap = np.sign(missing) * (plain[rows] / near - 1)
        # A leak looks like power that is missing, so a peak gets its whole share of that.
        height = np.where(missing > 0, near, np.minimum(near, wide.repeat(sizes, axis=1)))
        tilt = height * gap.clip(*_GAP_RANGE)
        tilt /= tilt.max(axis=1, keepdims=True)
        strength = missing / (part * tilt).mean(axis=1, keepdims=True)
        # A large excess is taken off the top in several steps.
        periodogram[rows] = part * (1 + np.maximum(strength, -0.75) * tilt)
        rows = rows[strength[:, 0] < -0.75]


def periodogram_of(
    white: Whitened, x: Array, observed: Array | None, *, has_tones: bool = False
) -> Array:
    """Return the two-sided density of `x`, (n_signals, n_bins), at the centres of the axis.

    `x` has the shape (n_signals, n_repeats, n_times), and `white` is its transform. The mean of the
    result is the power of `x`. `has_tones` says that those were not looked for and subtracted.
    """
    count = total(np.ones(x.shape[-1]) if observed is None else observed, x.shape)
    power = energy(x).sum(axis=1, keepdims=True) / count + FAINTEST
    periodogram = at_centres(white.power) / white.gain
    _restore_peaks(periodogram, white, x, count, has_tones)
    if observed is not None:
        _restore_between_gaps(periodogram, white, observed)
    periodogram += FAINTEST * power
    _restore_ends(periodogram, power, x, count, white.axis)
    _add_up(periodogram, _bridged_plain(x, observed, white.axis), power, white.axis)
    return periodogram
