"""The power of the tallest peaks, which the weights all but erase."""

import numpy as np
from scipy import ndimage

from ..._numerics.fourier import FAINTEST, squared_modulus
from ..._numerics.typing import Array
from ..._stages.fourier import Sampling

# A peak this far above the mean density stands clear of what the sampling leaks.
_TALL = 5.0
# It takes in so many bins on each side.
_SKIRT = 3


def with_plain_peaks(periodogram: Array, psd: Array, sampling: Sampling, columns: Array) -> Array:
    """Scale each tall peak to what the plain samples show there.

    The first of the `columns` holds them, and the others hold draws from the `psd`.
    """
    plain = squared_modulus(sampling.sums(columns * sampling.spans[:, None]))
    usual = plain[1:].mean(axis=0)
    # The samples' errors are in the draws, and may drown a peak of the signal.
    is_tall = (psd > _TALL * psd.mean()) & (usual > _TALL * usual.mean())
    labels, count = ndimage.label(ndimage.maximum_filter1d(is_tall, 2 * _SKIRT + 1))
    seen, drawn, expected, found = (
        np.bincount(labels, each, count + 1) + FAINTEST
        for each in (plain[0], usual, psd, periodogram)
    )
    return np.where(labels, periodogram * (seen / drawn * expected / found)[labels], periodogram)
