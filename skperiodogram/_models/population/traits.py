"""What the rows of a population may hold steadier than Whittle's likelihood allows.

That takes each bin as exponential and each row as stationary, so it would hardly notice a machine's
line that doubles, or a spike. A row's traits are the log of each bin, and how unsteady it is.
"""

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.fourier import SILENCE
from ..._numerics.typing import Array
from .periodograms import Periodograms

# The logarithm of an exponential variable has this variance.
LOG_NOISE = np.pi**2 / 6
# A variance starts from that of so many rows of noise.
_PRIOR_ROWS = 2
# A bin is a steady line's if it has less than this share of the noise's variance.
_STEADY = 0.25
# The log of the unsteadiness of noise varies about so much.
_UNSTEADINESS_VARIANCE = 0.15


def traits_of(part: Periodograms, axis: Axis) -> tuple[Array, Array]:
    """Return which traits these rows have, and their values: only rows on `axis` have the bins."""
    logs = part.logs.astype(float)
    values = np.zeros((len(logs), axis.n_bins + 1))
    values[:, -1] = part.unsteadiness
    if part.axis == axis:
        values[:, :-1] = logs - logs.mean(axis=1, keepdims=True)
    return np.r_[np.full(axis.n_bins, part.axis == axis), True], values


def surprise(part: Periodograms, channels: Array, traits: Array, axis: Axis) -> Array:
    """Return the nats by which each row's traits lower its score.

    `traits`, (n_channels, 3, n_traits), holds their counts, sums and sums of squares.
    """
    count, total, squares = traits.swapaxes(0, 1)
    mean = total / (count + SILENCE)
    usual = np.r_[np.full(axis.n_bins, LOG_NOISE), _UNSTEADINESS_VARIANCE]
    variance = (squares - total * mean + _PRIOR_ROWS * usual) / (count + _PRIOR_ROWS)
    counted = np.c_[variance[:, :-1] < _STEADY * LOG_NOISE, count[:, -1] > _PRIOR_ROWS]
    known, values = traits_of(part, axis)
    return np.vecdot((values - mean[channels]) ** 2, (counted * known / variance)[channels]) / 2
