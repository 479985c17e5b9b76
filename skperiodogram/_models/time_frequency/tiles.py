"""Smoothing of a time-frequency image whose noise is known.

The image's two-dimensional Fourier coefficients are cut into tiles, an octave wide in each
direction, and each tile gets the window ``v / (v + noise)`` of its own prior variance ``v``. That
variance may change from place to place: it is drawn from a few levels, whose probabilities are
fitted tile by tile by marginal likelihood. Edges and ridges then stay sharp in a smooth image.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ..._numerics.axis import Axis, low_pass
from ..._numerics.typing import Array

# Prior variances, over the noise's.
_LEVELS = np.array([0, 0.5, 1.5, 4, 12, 40, 200, 2000])
# Local energies are tabulated in 64 steps from 1/8 up, four to the octave. The leading bits of a
# single-precision number count just such steps.
_SHIFT = 21
_FIRST_STEP = np.float32(1 / 8).view(np.int32) >> _SHIFT
_ENERGIES = ((_FIRST_STEP + np.arange(64) + 0.5) * 2**_SHIFT).astype(np.int32).view(np.float32)
_EM_STEPS = 12
# The levels' probabilities start from these counts, so that a small tile leans towards nothing.
_PRIOR_COUNTS = np.array([1.0, *[0.05] * 7])
# Energies are pooled over these spans of a tile's own grid, in both directions.
_SPANS = (1, 1, 2, 2)


@dataclass(frozen=True)
class _Band:
    """An octave of lags along one direction."""

    grid: Axis
    window: Array
    """Includes the factor that keeps values the same on the smaller grid."""
    scale: float
    noise: float
    """Variance that the noise has through the band."""
    share: float
    """Parameters per cell of the image."""
    degrees: float
    """Independent values in a pooled energy."""


def _noise_profile(n_lags: int, correlation: float) -> Array:
    """Return the spectrum of unit noise in which only neighbours are correlated."""
    return 1 + 2 * correlation * np.cos(np.pi * np.arange(n_lags) / n_lags)


@lru_cache(maxsize=16)
def _bands(axis: Axis, correlation: float) -> list[_Band]:
    kernel: Array = np.ones(1)
    for span in _SPANS:
        kernel = np.convolve(kernel, np.r_[0.5, np.zeros(span - 1), 0.5])
    overlap = np.correlate(kernel, kernel, "full")
    offsets = np.arange(len(overlap)) - len(kernel) + 1

    bands = []
    grid = axis
    finer = np.ones(axis.n_lags)
    profile = _noise_profile(axis.n_lags, correlation)
    while True:
        lags = np.arange(grid.n_lags)
        # The last band is the mean alone: what does not vary along this direction.
        coarser = low_pass(grid.n_lags, grid.n_lags / 4) * (grid.n_lags > 4)
        coarser[0] = grid.n_lags > 1
        window = finer[: grid.n_lags] - coarser
        spectrum = window**2 * profile[: grid.n_lags]
        similarity = (
            np.cos(np.pi * np.outer(offsets, lags) / grid.n_lags) @ spectrum / spectrum.sum()
        )
        scale = (grid.n_lags / axis.n_lags) ** 0.5
        # On a whole circle every lag but 0 counts twice.
        counts = np.where(lags, axis.sides, 1) / axis.n_bins
        noise = float(counts @ spectrum)
        share = float(counts @ (window * profile[: grid.n_lags]))
        degrees = min(1 / (overlap @ similarity**2), max(axis.sides * window.sum(), 1))
        bands.append(_Band(grid, (window * scale).astype(np.float32), scale, noise, share, degrees))
        if grid.n_lags == 1:
            return bands
        finer = coarser
        grid = grid.coarser if grid.n_lags > 4 else Axis(1, axis.is_complex)


def _gains(energy: Array, degrees: float, n_values: float) -> tuple[Array, Array]:
    """Return the posterior mean of the window, and of the variance left, over the noise's."""
    steps = (energy.view(np.int32) >> _SHIFT) - _FIRST_STEP
    np.clip(steps, 0, len(_ENERGIES) - 1, out=steps)
    # Pooling makes neighbours alike, so every other one says as much.
    some = steps[::2, ::2].ravel()
    counts = np.bincount(some, minlength=len(_ENERGIES)) * (n_values / degrees / some.size)
    variances = 1 + _LEVELS[:, None]
    scores = -degrees / 2 * (np.log(variances) + _ENERGIES / variances)
    likelihood = np.exp(scores - scores.max(axis=0))
    prior = _PRIOR_COUNTS
    for _ in range(_EM_STEPS):
        prior = _PRIOR_COUNTS + prior * (likelihood @ (counts / (prior @ likelihood)))
    posterior = prior[:, None] * likelihood / (prior @ likelihood)
    windows = _LEVELS / (1 + _LEVELS)
    gain = windows @ posterior
    left = gain + _ENERGIES * (windows**2 @ posterior - gain**2)
    # The variance left is smooth enough to be kept on the coarser grid.
    return gain.astype(np.float32).take(steps), left.astype(np.float32).take(steps[::2, ::2])


def _stretched(values: Array, n_times: int, n_bins: int) -> Array:
    """Repeat rows and columns to reach a finer grid."""
    for axis, size in enumerate((n_times, n_bins)):
        if values.shape[axis] not in (1, size):
            values = values.take(np.arange(size) * values.shape[axis] // size, axis=axis)
    return values


@dataclass(frozen=True)
class Smoothed:
    image: Array
    variance: Array
    shares: tuple[float, float]
    """Effective parameters per cell along time and along frequency."""


def smooth_locally(
    image: Array,
    axis: Axis,
    noise: float,
    correlations: tuple[float, float],
    unsteadiness: float = 1.0,
) -> Smoothed:
    """Smooth `image`, of shape (n_frames, n_bins); neighbours' noise has these `correlations`.

    Averages over many bins are noisier by the factor `unsteadiness`.
    """
    time = Axis(len(image), False)
    time_bands = _bands(time, correlations[0])
    frequency_bands = _bands(axis, correlations[1])
    coefficients = fft.dct(axis.analyse(image), axis=0, norm="ortho", overwrite_x=True)
    total = np.zeros_like(coefficients)
    variance = np.zeros((1, 1), np.float32)
    kept = np.zeros((len(time_bands), len(frequency_bands)))
    # From coarse to fine, so that the variance is only ever stretched by a small step.
    for column, across in reversed(list(enumerate(frequency_bands))):
        strip = across.grid.synthesise(coefficients[:, : across.grid.n_lags] * across.window)
        strip_total = np.zeros_like(strip)
        strip_noise = noise * min(unsteadiness, max(0.5 / across.share, 1))
        strip_variance = np.zeros((1, 1), np.float32)
        for row, along in reversed(list(enumerate(time_bands))):
            size = along.grid.n_lags
            tile = fft.idct(
                strip[:size] * along.window[:, None], axis=0, norm="ortho", overwrite_x=True
            )
            energy = across.grid.blur_image(tile * tile, *_SPANS)
            energy *= np.float32(1 / (strip_noise * along.noise * across.noise))
            degrees = along.degrees * across.degrees
            share = along.share * across.share
            gain, left = _gains(energy, degrees, image.size * share)
            if along is time_bands[-1] and across is frequency_bands[-1]:
                # The overall level is never shrunk: that would depend on the units.
                gain = np.ones_like(gain)
                left = np.ones_like(left)
            tile *= gain
            strip_total[:size] += (
                fft.dct(tile, axis=0, norm="ortho", overwrite_x=True) / along.scale
            )
            left *= strip_noise * share
            strip_variance = left + _stretched(strip_variance, *left.shape)
            kept[row, column] = gain.mean()
        total[:, : across.grid.n_lags] += across.grid.analyse(strip_total) / across.scale
        variance = strip_variance + _stretched(variance, *strip_variance.shape)
    shares = (
        float(kept.max(axis=1) @ [band.share for band in time_bands]),
        float(kept.max(axis=0) @ [band.share for band in frequency_bands]),
    )
    smoothed = axis.synthesise(fft.idct(total, axis=0, norm="ortho", overwrite_x=True))
    return Smoothed(smoothed, _stretched(variance, *image.shape), shares)
