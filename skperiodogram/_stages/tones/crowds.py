"""Tones a few bins apart, such as a gear's sidebands over four revolutions.

None stands above its flanks, which are the others. Their shape gives them away: under Hann's taper
a sinusoid has one known lobe, in amplitude and phase, which a peak of noise follows only roughly.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._numerics.fourier import (
    FAINTEST_SINGLE,
    energy,
    single,
    squared_modulus,
    total_power,
    transform,
)
from ..._numerics.runs import ranks, rise, run_bounds
from ..._numerics.typing import Array
from .lines import NARROW
from .sinusoids import Tones

# The bins of a lobe, from its top.
_LOBE = np.arange(-2, 3)
# A peak is a sinusoid's if the lobes leave less than this share of its top; one in 20 of noise is.
_MISFIT = 0.1
# A crowd has at least this many such peaks in a row, at most so many bins apart.
_FEWEST = 3
_FURTHEST = 8
# The sum of their log misfits below that share. Noise reaches it once in 100,000 bins.
_EVIDENCE = 5.0
# With a smaller share of the samples, gaps break one tone into a crowd of fringes.
_NEARLY_WHOLE = 0.9
# From this kurtosis it is a few events, which as sinusoids would go on repeating beyond the data.
_PULSED = 3.0
# Sinusoids closer than this, in bins, may together stand for a resonance or a burst.
_RESOLVED = 2.0
# An end is one part in so many of the record. Subtracting a crowd must not make it so much louder.
_ENDS = 16
_LOUDER = 3.0


class _Peaks(NamedTuple):
    rows: Array
    bins: Array
    shifts: Array
    """Of the tones from those bins."""
    leads: Array
    """Which peaks are the first of a run."""
    evidence: Array
    noise: Array


def _lobes(shifts: Array) -> Array:
    """Return the `_LOBE` of tones that are `shifts` from their top bins, which get the value 1."""
    # Hann's transform is sin(pi d) / (d (d^2 - 1)). Its sines cancel here, so no zero is divided.
    lobes = np.ones((len(_LOBE), len(shifts)), shifts.dtype)
    for side in (-1, 1):
        lobes[2 + side] = (side * shifts + 1) / (side * shifts - 2)
        lobes[2 + 2 * side] = lobes[2 + side] * side * shifts / (side * shifts - 3)
    return lobes


def _kurtosis(band: Array) -> float:
    """Return that of the envelope whose transform is `band`: 1 for a tone, and 2 for noise."""
    loudness = squared_modulus(fft.ifft(band, 2 * band.shape[-1]))
    return loudness.shape[-1] * energy(loudness).sum() / energy(loudness.sum(axis=-1))


def _kurtoses(x: Array, rows: Array, starts: Array, stops: Array) -> Array:
    """Return the `_kurtosis` of these sorted `rows` of `x`, each between two bins."""
    signals, local = ranks(rows)
    spectra = transform(x[signals], x.shape[-1])
    bands = zip(local, starts.clip(0), stops, strict=True)
    return np.array([_kurtosis(spectra[row, :, start:stop]) for row, start, stop in bands])


def _sinusoidal_peaks(x: Array) -> _Peaks:
    """Subtract a sinusoid's lobe at every peak of `x`, and return the peaks that it fits."""
    size = x.shape[-1]
    taper = np.sin(np.pi / size * np.arange(size)) ** 2
    spectra = single(transform(x * (taper / np.sqrt(energy(taper))), size))
    power = total_power(spectra)
    is_top = np.zeros(power.shape, bool)
    is_top[:, 2:-2] = (power[:, 2:-2] > power[:, 1:-3]) & (power[:, 2:-2] >= power[:, 3:-1])
    places = np.flatnonzero(is_top)
    cells = places + _LOBE[:, None]

    # The far neighbour is nearer to the next tone, so only the higher one tells the frequency.
    below, top, above = np.sqrt(power.take(cells[1:-1]))
    higher = np.maximum(below, above)
    shifts = np.copysign(((2 * higher - top) / (higher + top)).clip(0), above - below)
    rest = np.moveaxis(spectra, 1, 0).reshape(x.shape[1], -1)
    tops = rest.take(places, axis=1)
    for at, lobe in zip(cells, _lobes(shifts), strict=True):
        rest[:, at] -= tops * lobe
    left = total_power(rest[None])[0].take(cells).sum(axis=0) + FAINTEST_SINGLE

    fits = np.flatnonzero(left < _MISFIT * top**2)
    rows, bins = np.divmod(places[fits], power.shape[1])
    leads = np.diff(fits, prepend=-2) > 1
    leads[1:] |= (np.diff(rows) > 0) | (np.diff(bins) > _FURTHEST)
    evidence = np.log(_MISFIT * top[fits] ** 2) - np.log(left[fits])
    noise = left[fits].astype(float) / (len(_LOBE) * x.shape[1])
    return _Peaks(rows, bins, shifts[fits], leads, evidence, noise)


def crowded_peaks(x: Array, observed: Array | None) -> tuple[Array, Array, Array]:
    """Find runs of peaks that are shaped as sinusoids, in `x` of (n_signals, n_repeats, n_times).

    Returns their rows, their frequencies, and a rough density of the noise around them.
    """
    # Padding would change the lobes, so up to 3 % of the samples go, for a quick transform.
    size = x.shape[-1] - x.shape[-1] % 2 ** max(x.shape[-1].bit_length() - 6, 0)
    x = x[..., :size]
    peaks = _sinusoidal_peaks(x)
    first, counts = run_bounds(peaks.leads)
    rows, lows, highs = peaks.rows[first], peaks.bins[first], peaks.bins[first + counts - 1]
    is_crowd = (counts >= _FEWEST) & (np.add.reduceat(peaks.evidence, first) > _EVIDENCE)
    # A crowd as narrow as a line is left to be gathered as one that wanders.
    is_crowd &= highs - lows > NARROW * np.minimum(lows, size - lows)
    if observed is not None:
        is_crowd &= observed.mean(axis=(1, 2))[rows] > _NEARLY_WHOLE
    at = np.flatnonzero(is_crowd)
    is_crowd[at] = _kurtoses(x, rows[at], lows[at] - 2, highs[at] + 3) < _PULSED
    keep = is_crowd.repeat(counts)
    return peaks.rows[keep], (peaks.bins + peaks.shifts)[keep] / size, peaks.noise[keep]


def _crowds(tones: Tones, n_times: int) -> tuple[Array, Array]:
    """Return the number of each fitted tone's group, and whether that is a crowd."""
    group = np.cumsum(tones.gaps(n_times) > _FURTHEST) - 1
    return group, np.bincount(group)[group] >= _FEWEST


def leads_a_crowd(tones: Tones, failed: Array, n_times: int) -> Array:
    """Tell which tones are in a well resolved crowd, and outweigh all that `failed` in it."""
    group, is_crowd = _crowds(tones, n_times)
    power = energy(tones.amplitudes)
    is_resolved = np.bincount(group, tones.gaps(n_times) < _RESOLVED) == 0
    return is_crowd & is_resolved[group] & (power > np.bincount(group, power * failed)[group])


def _at_ends(tones: Tones, x: Array) -> Array:
    """Return the density of `x` at each tone, near its start and near its end: (n_tones, 2)."""
    length = x.shape[-1] // _ENDS
    fade = rise(np.arange(1, length + 1), length)
    ends = x[..., :length] * fade[::-1], x[..., -length:] * fade
    return np.transpose([energy(tones.sums(each)) for each in ends]) / (x.shape[1] * energy(fade))


def invents_a_pulse(tones: Tones, x: Array, residual: Array) -> Array:
    """Tell which tones continue a row of pulses in `x` with one that is not there.

    The fit hardly sees the ends, so it may leave more there in the `residual` than the record had.
    """
    n_times = x.shape[-1]
    group, is_crowd = _crowds(tones, n_times)
    if not is_crowd.any():
        return is_crowd
    crowded = tones[is_crowd]
    excess = _at_ends(crowded, residual) - _LOUDER * (_at_ends(crowded, x) + crowded.noise[:, None])
    sums = [np.bincount(group[is_crowd], each) for each in excess.T]
    louder = np.flatnonzero(np.maximum(*sums) > 0)
    first, stop = group.searchsorted([louder, louder + 1])
    lows, highs = (tones.freqs[[first, stop - 1]] * n_times).astype(int)
    kurtoses = _kurtoses(x, tones.rows[first], lows - _FURTHEST, highs + _FURTHEST)
    return np.isin(group, louder[kurtoses > _PULSED])
