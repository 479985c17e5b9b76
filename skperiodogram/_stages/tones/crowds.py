"""Tones a few bins apart, such as a gear's sidebands over four revolutions.

None stands above its flanks, which are the others. Their shape gives them away: under Hann's taper
a sinusoid has one known lobe, in amplitude and phase, which a peak of noise follows only roughly.
"""

import numpy as np

from ..._numerics.fourier import FAINTEST_SINGLE, energy, single, total_power, transform
from ..._numerics.runs import run_bounds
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
# Sinusoids closer than this, in bins, may together stand for a resonance or a burst.
_RESOLVED = 2.0


def _lobes(shifts: Array) -> Array:
    """Return the `_LOBE` of tones that are `shifts` from their top bins, which get the value 1."""
    # Hann's transform is sin(pi d) / (d (d^2 - 1)). Its sines cancel here, so no zero is divided.
    lobes = np.ones((len(_LOBE), len(shifts)), shifts.dtype)
    for side in (-1, 1):
        lobes[2 + side] = (side * shifts + 1) / (side * shifts - 2)
        lobes[2 + 2 * side] = lobes[2 + side] * side * shifts / (side * shifts - 3)
    return lobes


def crowded_peaks(x: Array) -> tuple[Array, Array, Array]:
    """Find runs of peaks that are shaped as sinusoids, in `x` of (n_signals, n_repeats, n_times).

    Returns their rows, their frequencies, and a rough density of the noise around them.
    """
    # Padding would change the lobes, so up to 3 % of the samples go, for a quick transform.
    size = x.shape[-1] - x.shape[-1] % 2 ** max(x.shape[-1].bit_length() - 6, 0)
    taper = np.sin(np.pi / size * np.arange(size)) ** 2
    spectra = single(transform(x[..., :size] * (taper / np.sqrt(energy(taper))), size))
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
    run = np.cumsum(leads) - 1
    evidence = np.bincount(run, np.log(_MISFIT * top[fits] ** 2) - np.log(left[fits]))
    first, counts = run_bounds(leads)
    # A crowd as narrow as a line is left to be gathered as one that wanders.
    is_wide = bins[first + counts - 1] - bins[first] > NARROW * np.minimum(bins, size - bins)[first]
    keep = ((counts >= _FEWEST) & (evidence > _EVIDENCE) & is_wide)[run]
    noise = left[fits[keep]] / (len(_LOBE) * x.shape[1])
    return rows[keep], (bins[keep] + shifts[fits[keep]]) / size, noise.astype(float)


def in_resolved_crowd(tones: Tones, n_times: int) -> Array:
    """Tell which fitted tones belong to a crowd in which no two are too close to tell apart."""
    gaps = tones.gaps(n_times)
    crowd = np.cumsum(gaps > _FURTHEST) - 1
    return ((np.bincount(crowd) >= _FEWEST) & (np.bincount(crowd, gaps < _RESOLVED) == 0))[crowd]
