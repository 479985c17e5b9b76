"""The channels' lines: kept out of the smoothing, and compared on the few bins that they cover."""

import numpy as np
from scipy import ndimage

from ..._numerics.circle import Circle, adjoint, unit_diagonal
from ..._numerics.fourier import SILENCE, energy, squared_modulus
from ..._numerics.runs import hann
from ..._numerics.typing import Array

# A steady line is worth so many bins, whose noise adds so many values to those of the repeats.
_STEADY_BINS = 2.7
_EXTRA_VALUES = 1.5
# Lines count as coherent from about this p-value down.
_LEVEL = 0.03


def with_lines(coherency: Array, variance: Array, x: Array, observed: Array, shares: Array) -> None:
    """Add the lines, in place, to the background's `coherency` and its `variance`.

    `shares` are the background's of each channel's power, in shape (n_freqs, n_channels).
    """
    circle = Circle(x.shape[-1], np.iscomplexobj(x))
    identity = np.eye(len(x))
    transform = circle.to_freqs(np.moveaxis(x * hann(circle.size, observed.min(axis=0)), -1, 0))
    for (bins,) in ndimage.find_objects(ndimage.label((shares < 1).any(axis=1))[0]):
        values = np.hstack(list(transform[max(bins.start - 1, 0) : bins.stop + 1]))
        measured = unit_diagonal(values @ adjoint(values) + SILENCE**0.5 * identity)
        heights = (1 / shares[bins].clip(SILENCE**0.25) - 1).max(axis=1)
        count = (
            x.shape[1] * max(heights.sum() ** 2 / energy(heights) / _STEADY_BINS, 1) + _EXTRA_VALUES
        )
        # Two resonances too sharp to resolve agree in part by chance, and only tones agree fully.
        p_values = np.where(identity, 1, (1 - squared_modulus(measured)).clip(0) ** (count - 1))
        trust = 1 / (1 + (p_values.min(axis=1) * (len(x) - 1) / _LEVEL) ** 2)

        # A channel shares the line if it agrees, even where its own is too weak to be listed.
        common = trust * (1 - shares[bins].min(axis=1, keepdims=True))
        apart = np.minimum(1 - common, shares[bins])
        common, apart, own = (
            np.sqrt(each[:, :, None] * each[:, None]) for each in (common, apart, 1 - shares[bins])
        )
        coherency[bins] = apart * coherency[bins] + common * measured
        variance[bins] += np.maximum(common, own) / (2 * count) + (own - common).clip(0)
