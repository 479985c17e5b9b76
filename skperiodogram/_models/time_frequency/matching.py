"""Giving a smooth image, block by block, the power that its periodograms measured."""

import numpy as np
from scipy import sparse

from ..._numerics.typing import Array

# Frames and bins of the small blocks. They are corrected when their power is off by more than this
# many standard deviations.
_BLOCKS = ((4, 4), (32, 8))
_SIGMAS = 3.0
# Bands that span the record are always corrected, and hold enough cells for that to add no noise.
_BAND_CELLS = 1024
# Overlapping frames and tapered bins make a sum of cells this much noisier.
_CORRELATION = 1.8


def _shares(size: int, step: int) -> sparse.csr_array:
    """Return how each of `size` cells is shared between overlapping triangular blocks."""
    count = max(round(size / step), 1)
    position = np.clip((np.arange(size) + 0.5) * count / size - 0.5, 0, count - 1)
    below = position.astype(int)
    cells = np.tile(np.arange(size), 2)
    upper = (position - below).astype(np.float32)
    blocks = np.r_[below, np.minimum(below + 1, count - 1)]
    return sparse.csr_array((np.r_[1 - upper, upper], (blocks, cells)), shape=(count, size))


def _corrected(
    image: Array, measured: Array, variance: Array, block: tuple[int, int], sigmas: float
) -> Array:
    frames, bins = map(_shares, image.shape, block)

    def sums(values: Array) -> Array:
        return bins @ (frames @ values).T

    def spread(values: Array) -> Array:
        return frames.T @ (bins.T @ values).T

    # What moves is what is both high and uncertain within its block.
    doubt = image * variance
    tilt = doubt / (doubt + spread(sums(doubt) / sums(np.ones_like(doubt))))
    missing = sums(measured - image)
    chance = sigmas**2 * _CORRELATION * sums(image * image) / 2
    missing *= missing**2 > chance
    strength = missing / sums(image * tilt)
    return image * (1 + spread(np.maximum(strength, -0.9)) * tilt)


def matched(image: Array, measured: Array, variance: Array) -> Array:
    """Return `image`, (n_frames, n_bins), with the `measured` power where it clearly differs."""
    image = image.astype(float)
    for block in _BLOCKS:
        image = _corrected(image, measured, variance, block, _SIGMAS)
    band = len(image), max(_BAND_CELLS // len(image), 8)
    return _corrected(image, measured, variance, band, 0)
