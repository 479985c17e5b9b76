"""The Fourier coefficients of several channels, each frequency under the lightest taper it allows.

All channels get the same taper and no filter, so the coefficients of a mixture of channels are that
mixture of their coefficients, and a tone's power stays in its bins.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._numerics.fourier import SILENCE, energy, squared_modulus, transform
from ..._numerics.runs import ramped, typical_run
from ..._numerics.typing import Array
from .trend import remove_drift

# The share of a run over which each end fades, and the power to which that fade is raised. The
# sidelobes of the last fall by 54 dB an octave.
_TAPERS = ((0, 1), (1 / 32, 1), (1 / 8, 1), (1 / 2, 1), (1 / 2, 2), (1 / 2, 4))
# Power that moves further than this many bins counts as leakage.
_MAIN_LOBE = 3
# Leakage may add this share to the level, which is a mean over so many bins.
_HARMLESS = 0.05
_LEVEL_BINS = 9
# The ends are quiet if so many samples there have less than this share of the mean power.
_END_SAMPLES = 8
_QUIET = 0.05
_SAMPLES_AT_ONCE = 2**20


def _taper(present: Array, share: float, exponent: int) -> Array:
    if not share:
        return present * 1.0
    return ramped(present, np.maximum(share * typical_run(present), 1)) ** exponent


def _transformed(x: Array, taper: Array, size: int) -> Array:
    scale = np.sqrt(energy(taper).mean(axis=-1) + SILENCE)
    # The mean that the taper sees goes too.
    mean = np.vecdot(taper, x) / (taper.sum(axis=-1) + SILENCE)
    return transform((x - mean[..., None]) * taper, size) / scale[..., None, None]


def _cut_shares(x: Array, present: Array) -> Array:
    """Return, by record and channel, how much the ends of the runs cut off: 1 for a steady signal.

    A response that starts and dies within the record does not leak, and a taper would distort it.
    """
    ends = present & (ramped(present, _END_SAMPLES) < 1)
    shares = np.empty(x.shape[:2])
    for at, channel in enumerate(x.swapaxes(0, 1)):
        power = squared_modulus(channel)
        near, whole = (
            power.sum(axis=(1, 2), where=each) / each.sum(axis=(1, 2)).clip(1)
            for each in (ends, present)
        )
        shares[:, at] = near / (_QUIET * whole + SILENCE)
    return shares.clip(0, 1)


def _leaks(power: Array, cut: Array, taper: Array, size: int, is_complex: bool) -> Array:
    """Tell, by record and bin, where this taper would add much to any channel's `power`."""
    n_bins = power.shape[-1]
    if not is_complex:
        # A few more bins make the transforms quick.
        size = fft.next_fast_len(size, real=True)
        power = np.pad(power, ((0, 0), (0, 0), (0, size // 2 + 1 - n_bins)), "symmetric")
    kernel = squared_modulus(fft.fft(taper, 2 * size)).mean(axis=-2)
    # The points between the bins go to both neighbours.
    between = kernel[..., 1::2]
    kernel = kernel[..., ::2] + (between + np.roll(between, 1, axis=-1)) / 2
    kernel /= kernel.sum(axis=-1, keepdims=True) + SILENCE
    kernel *= np.abs(fft.fftfreq(size)) * size > _MAIN_LOBE
    lag_window = fft.fft(kernel).real
    if is_complex:
        leak = fft.fft(fft.ifft(power) * lag_window).real
    else:
        leak = fft.rfft(fft.irfft(power, size) * lag_window).real
    mode = "wrap" if is_complex else "mirror"
    level = ndimage.convolve1d(power, np.full(_LEVEL_BINS, 1 / _LEVEL_BINS), mode=mode)
    # Even a flat spectrum trades power between its bins, which does no harm. Far below the top, the
    # leak is lost in rounding, and counts as harmful whatever its sign.
    harmful = (cut[..., None] * np.abs(leak) > (_HARMLESS + lag_window[..., :1]) * level).any(
        axis=1
    )
    # All the bins of a tone's main lobe need the same taper, or they would not add up to its power.
    return ndimage.maximum_filter1d(harmful, 3 * _LEVEL_BINS, mode=mode)[:, :n_bins]


def _trends(x: Array, present: Array) -> tuple[Array, Array]:
    """Return a line of unit energy, and each channel's part along it if it dominates any."""
    time = np.arange(x.shape[-1]) * present
    time = (time - time.sum(-1, keepdims=True) / present.sum(-1, keepdims=True).clip(1)) * present
    time /= np.sqrt(energy(time) + SILENCE)[..., None]
    drifts = np.zeros((len(x), x.shape[2]), bool)
    for channel in x.swapaxes(0, 1):
        observed = None if present.all() else present[:, 0]
        drifts |= remove_drift(channel.copy(), observed).any(axis=-1)
    return time, np.vecdot(time, x) * drifts[:, None]


class FourierCoefficients(NamedTuple):
    z: Array
    """In shape (n_records, n_channels, n_repeats, n_bins)."""
    inflation: Array
    """How many bins each one's taper ties into one independent value, (n_records, n_bins)."""


def fourier_coefficients(
    x: Array, present: Array, size: int, *, fade: bool = False
) -> FourierCoefficients:
    """Return the coefficients at ``k / size``.

    `x` has the shape (n_records, n_channels, n_repeats, n_times), and a power of about 1. Only the
    samples that are `present`, (n_records, n_repeats, n_times), count. The mean over the repeats of
    ``z[i] * conj(z[j])`` is a two-sided cross-periodogram. Bin 0 holds the dominant trends.

    With `fade`, ends that cut a signal off are always faded, if briefly: what one channel loses
    there and another does not would bound their coherence.
    """
    is_complex = np.iscomplexobj(x)
    cut = _cut_shares(x, present)
    tapers = _TAPERS[int(fade and cut.max() == 1) :]
    present = present[:, None]
    time, slopes = _trends(x, present)
    if present.all():
        present = present[:1, :, :1]
    n_bins = size if is_complex else size // 2 + 1
    coefficients = np.empty((*x.shape[:-1], n_bins), np.complex64)
    step = max(_SAMPLES_AT_ONCE // x[:, 0].size, 1)
    groups = [slice(at, at + step) for at in range(0, x.shape[1], step)]

    # From the heaviest taper to the lightest, each takes the bins into which it does not leak. The
    # one before it has shown the spectrum there.
    power = np.empty((*x.shape[:2], n_bins), np.float64)
    allowed = np.ones((len(x), n_bins), bool)
    inflation = np.ones(allowed.shape)
    for rung, (share, exponent) in enumerate(reversed(tapers)):
        taper = _taper(present, share, exponent)
        for group in groups if rung else ():
            allowed &= ~_leaks(power[:, group], cut[:, group], taper, size, is_complex)
        moments = [(taper**each).mean(axis=(2, 3)) for each in (2, 4)]
        np.copyto(inflation, moments[1] / (moments[0] ** 2 + SILENCE), where=allowed)
        for group in groups:
            values = _transformed(x[:, group] - slopes[:, group, :, None] * time, taper, size)
            np.copyto(coefficients[:, group], values, where=allowed[:, None, None])
            np.copyto(power[:, group], squared_modulus(values).mean(axis=2), where=allowed[:, None])
    coefficients[..., 0] = (
        slopes * np.sqrt(size / present.sum(axis=-1).mean(axis=-1).clip(1))[..., None]
    )
    return FourierCoefficients(coefficients, inflation)
