"""The choice of the frame length."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._numerics.axis import Axis, Sampler
from ..._numerics.typing import Array
from .frames import CORRELATIONS, MIN_FRAME, NOISE, frame_periodograms, frame_ratio, working_data
from .tiles import smooth_evenly

_MAX_FRAME = 8192
_MIN_FRAMES = 4
# The frame length is chosen on at most this many excerpts of this many samples.
_EXCERPTS = 2
_EXCERPT_SAMPLES = 2**15
# In cycles per sample: below this, octaves stop counting equally.
_LOWEST_OCTAVE = 0.005
# Costs per cell that differ by less than this are as good as each other.
_COST_TOLERANCE = 0.008
# A band counts less the lower it is, and not at all this far down, as after a filter or resampling.
_EMPTY = 1e-5


def _weights(axis: Axis, log_level: Array) -> Array:
    """Weigh cells between evenly and by the octave, lest the top octave alone choose the frame."""
    edges = np.arange(axis.n_lags + 1) / (2 * axis.n_lags)
    weights = np.diff(np.log(edges + _LOWEST_OCTAVE))
    weights = weights / weights.sum() + 1 / axis.n_lags
    weights = np.r_[weights, weights[::-1]] if axis.is_complex else weights
    # A few tones must not take all the weight.
    top = np.quantile(log_level, 0.9)
    weights = weights * np.interp(log_level - top, np.log([_EMPTY, 1]), [0, 1]) ** 2
    return weights / weights.sum()


def frame_costs(x: Array) -> dict[int, float]:
    """Return, for each frame length, Whittle's deviance per cell plus its optimism.

    It is that of the mean spectrum at this resolution, less what following its changes saves.
    """
    # The edges of a dropout would outweigh everything else, in favour of the shortest frames.
    moving = np.convolve(np.diff(x) != 0, np.ones(MIN_FRAME, bool), "same")
    x = x[1:][moving] if 2 * MIN_FRAME <= moving.sum() < len(moving) else x
    size = min(len(x), _EXCERPT_SAMPLES)
    count = min(-(-len(x) // size), _EXCERPTS)
    starts = ((len(x) - size) * (np.arange(count) + 0.5) / count).astype(int)
    excerpts = [x[start : start + size] for start in starts]
    longest = min(max(size // _MIN_FRAMES, MIN_FRAME), _MAX_FRAME)
    lengths = [2**k for k in range(longest.bit_length() - 1, MIN_FRAME.bit_length() - 2, -1)]
    costs = dict.fromkeys(lengths, 0.0)
    for excerpt in excerpts:
        for length in lengths:
            axis, power = frame_periodograms(excerpt, length)
            log_level = np.log(power.mean(axis=0))
            power /= np.exp(log_level)
            if length == lengths[0]:
                fine_axis = axis
                fine_level = log_level
                fine_weights = _weights(axis, axis.blur(log_level, 1, 1, 2, 2, 4, 4))
            working = working_data(axis, power, log_level)
            log_psd, optimism = smooth_evenly(working, axis, NOISE, CORRELATIONS)
            weights = fine_weights.reshape(axis.n_bins, -1).sum(axis=1)
            misfit = np.log(frame_ratio(power, log_level, log_psd).mean(axis=0) @ weights)
            changing = (log_psd.mean(axis=0) - log_level) @ weights + misfit + optimism
            # Uneven weights are only fair if all lengths predict the same mean periodogram.
            level = Sampler(axis, fine_axis.centres).linear(log_level).astype(float)
            steady = (level + np.exp(fine_level - level)) @ fine_weights
            costs[length] += (changing + steady) / count
    return costs


def choose_frame(costs: Sequence[dict[int, float]]) -> int:
    """Return the length in the middle of those that cost about the least, over all signals."""
    # A signal with dropouts may be too short for the longest.
    lengths = [length for length in costs[0] if all(length in each for each in costs)]
    mean = np.mean([[each[length] for length in lengths] for each in costs], axis=0)
    return 2 ** round(special.softmax(-mean / _COST_TOLERANCE) @ np.log2(lengths))
