"""The share of its periodogram that a row keeps, whatever the prior says.

A difference between conditions may be too weak for any mode to show, and must still be there for a
classifier.
"""

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.typing import Array
from .prior import BROAD
from .sums import OUTLINE

# The share, and that about the population's rhythms, where most such differences are.
_ALWAYS = 0.2
_IN_RHYTHMS = 0.35
# A rhythm is this high, in nepers, and may move by this share of its frequency.
_RHYTHM = 0.4
_SHIFT = 0.2
# The periodogram is first blurred over these spans, which leave this share of its noise.
_LIGHT = (1, 1, 1, 1)
LIGHT_NOISE = 70 / 256
# That gains so many nats per bin over the truth by chance. It is believed once it gains so many
# more over the bins of an outline. Rhythms do move, so that is not much.
_CHANCE = 0.14
_MOVED = 3.0
_BINS_IN_OUTLINE = 14


def rhythms(mean: Array, axis: Axis) -> Array:
    """Mark the bins that the peaks of these `mean` log spectra may move to."""
    is_peak = mean - axis.blur(mean, *BROAD) > _RHYTHM
    cycles = np.minimum(axis.edges, 1 - axis.edges)
    reaches = np.rint(2 * axis.n_lags * cycles * _SHIFT).clip(2, sum(BROAD) // 2)
    most = int(reaches.max())
    marked = np.zeros_like(is_peak)
    for distance, each in enumerate(axis.neighbours(is_peak, most), -most):
        marked |= each & (abs(distance) <= reaches)
    return marked


def keep_own_share(
    psd: Array, ratio: Array, bin_noise: Array, marked: Array, axis: Axis
) -> tuple[Array, Array]:
    """Mix the periodogram, `ratio` times as high, into `psd`; return the shares kept and believed.

    It is all believed where a `marked` rhythm has moved, which leaves a bump and a hole whose
    evidence adds up. On the linear scale, the mixture is as free of bias as its parts.
    """
    own = axis.blur(ratio, *_LIGHT)
    logs = np.log(own)
    gained = own - 1 - logs
    gained /= bin_noise
    gained -= _CHANCE
    gained *= marked
    # The cap only keeps the exponential from underflow, which is slow.
    evidence = np.minimum(_BINS_IN_OUTLINE * axis.blur(gained, *OUTLINE), 5 * _MOVED)
    # SciPy's logistic function takes five times as long.
    believed = marked / (1 + np.exp(2 * (_MOVED - evidence)))
    kept = np.where(marked, np.float32(_IN_RHYTHMS), np.float32(_ALWAYS))
    gain = np.exp(believed * logs)
    own -= gain
    own *= kept
    gain += own
    psd *= gain
    return kept, believed
