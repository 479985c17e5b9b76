"""Several cycles in the lowest bins, none of which would stand out alone.

An ice core's lie in the lowest hundredth of its band, and the smoothing is fitted to the rest. The
peaks and the valleys between them each disagree a little with it, and their evidence adds up.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._numerics.axis import Axis
from ..._numerics.typing import Array
from ..._stages.decomposition import Decomposition
from ..._stages.smoothing import Smooth, log_likelihood_ratio

_LOWEST_BINS = 96
# The mean of three bins, by 1, 2, 1, is worth so many.
_VALUES = 8 / 3
# In nats. Red noise gains so many in about one record of twenty.
_PLAIN = 7.0


def with_slow_cycles(part: Decomposition, psd: Array, result: Smooth) -> tuple[Array, Smooth]:
    """Let the lowest bins of one signal's `psd`, on its own grid, follow their periodogram."""
    count = min(_LOWEST_BINS, max(part.axis.n_bins // 4, 2))
    centres = part.axis.centres[:count]
    smooth = np.interp(centres, part.grid.freqs, psd[0])
    ratio = Axis(count, False).blur(part.power[0, :count] / smooth, 1, 1)
    values = _VALUES * part.n_repeats
    chance = np.log(values) - special.digamma(values)
    evidence = np.cumsum(log_likelihood_ratio(ratio, 1) - chance) * part.n_repeats
    last = evidence.argmax()
    # The change fades over the octave beyond the last bin that adds to the evidence.
    share = special.expit(2 * (evidence[last] - _PLAIN)) * (2 - np.arange(count) / (last + 1)).clip(
        0, 1
    )
    gain = np.interp(part.grid.freqs, centres, 1 + share * (ratio - 1), right=1)
    share = np.pad(share, (0, part.axis.n_bins - count)).astype(np.float32)
    return psd * (gain * psd.sum() / (psd @ gain)), replace(
        result,
        leverage=np.maximum(result.leverage, share / _VALUES),
        variance=np.maximum(result.variance, share / values),
    )
