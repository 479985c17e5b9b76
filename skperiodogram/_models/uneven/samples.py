"""What is done to uneven samples, and read from them, outside the spectrum's model."""

import numpy as np

from ..._io.arrays import FEWEST_UNEVEN
from ..._numerics.fourier import FAINTEST
from ..._numerics.typing import Array
from ..options import Options

# Samples within this share of a step nearly coincide.
_TOGETHER = 0.05
# Each neper by which the scatter lies under the power needs so many loud samples.
_SAMPLES_PER_NEPER = 3.0


def merged(y: Array, times: Array, errors: Array) -> tuple[Array, Array, Array]:
    """Average samples that nearly coincide, which would hide all that is faster than the band."""
    is_apart = np.diff(times, prepend=-np.inf) > _TOGETHER
    # A long run of close samples is cut into pieces.
    pieces = (times - np.maximum.accumulate(times * is_apart)) // (2 * _TOGETHER)
    if len(starts := np.flatnonzero(is_apart | (np.diff(pieces, prepend=0) > 0))) < FEWEST_UNEVEN:
        return y, times, errors
    weights = 1 / (errors + (np.median(errors) or 1))
    weights /= np.add.reduceat(weights, starts).repeat(np.diff(starts, append=len(y)))
    y, times, errors = np.add.reduceat(weights * [y, times, weights * errors], starts, axis=1)
    return y, times, errors


def without_drift(y: Array, times: Array, options: Options) -> tuple[Array, float]:
    """Keep apart a slow trend that holds most of the power; return the rest, and that power."""
    basis = np.linalg.qr(np.vander((times - times[0]) / np.ptp(times) - 0.5, 4, increasing=True))[0]
    parts = y @ basis
    if parts @ parts < y @ y / 2:
        return y, 0.0
    kept = parts[2:] if options.detrend == "linear" else parts
    return y - basis @ parts, kept @ kept / len(y)


def chance_scatter(y: Array, errors: Array) -> float:
    """Return the least scatter that can be believed, given how few samples hold the power.

    Some smooth signal passes through any few loud samples, and swings wildly between them.
    """
    squares = y**2 / (1 + errors / (np.median(y**2) + np.median(errors) + FAINTEST))
    n_loud = squares.sum() ** 2 / (squares @ squares + FAINTEST**4)
    return float(squares.mean() * np.exp(-n_loud / _SAMPLES_PER_NEPER))
