"""The choice of the frame length, from what changes.

The steady spectrum is first divided out, so that it has no say. At each length, what is left is
averaged in square tiles of every size. An event stands out most where the tiles have its shape,
and their shape is set by the length. Each octave in which something changes beyond chance votes for
the lengths at which it stands out most, so a loud broadband artefact cannot outvote all the rest.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, special

from ..._numerics.autoregression import max_order
from ..._numerics.fourier import (
    FAINTEST_SINGLE,
    SILENCE,
    inverse,
    single,
    squared_modulus,
    transform,
)
from ..._numerics.runs import rise
from ..._numerics.typing import Array
from ..._stages.fourier import filtered, fit_filter
from .frames import MIN_FRAME, independent

_MAX_FRAME = 8192
# Changes are looked for under half-overlapping sine tapers, which weigh all samples equally. They
# give these correlations to neighbouring frames, and to neighbouring bins.
_CORRELATIONS = (1 / np.pi**2, 1 / 4)
_MIN_FRAMES = 4
# A mean of fewer shows little that the rows do not.
_FEWEST_TRIALS = 4
# So many values are enough for a median.
_ENOUGH = 2048
# Where nothing changes, a frame is this many times the root of the record's length, or else the
# record is this many frames long.
_STEADY_FRAME = 8
# The steady spectrum is the mean of this many of the whole record's bins.
_FLATTENING = 17
# The share of the record over which each end fades for that, and is then cut off.
_RAMP = 0.01
# The lower edges of the octaves, in cycles per sample. Each needs so many bins of its own.
_OCTAVES = 0.25 / 2.0 ** np.arange(10)
_BINS_PER_OCTAVE = 4
# The steady spectrum is measured between these edges, four to the octave.
_QUARTERS = 0.5 / 2.0 ** (np.arange(4 * len(_OCTAVES) + 1) / 4)
# Its dominant peak is a rhythm from this contrast, above and below, and from so many cycles.
_RHYTHM_CONTRAST = np.array([7.0, 3.0])
_FEWEST_CYCLES = 100
# To resolve one, the frame grows by up to this many octaves beyond what the changes ask for.
_MOST_YIELD = 2.5
# A tile's log-likelihood ratio counts from here, and chance gives each less than this beyond.
_THRESHOLD = 5.0
_CHANCE = 0.003
# With this much evidence beyond that, a change is as likely as none.
_EVEN_ODDS = 11.0
# With this much, an octave has half a vote: less may be only the skirt of a neighbour's change.
_HALF_VOTE = 40.0
# A length's share of the vote is this power of how far the changes stand out at it.
_SHARPNESS = 3
# An octave that a filter has lowered counts less, and not at all this far down.
_EMPTY = 1e-3
# So do those below this frequency, which ask for long frames merely to be resolved.
_LOWEST_FULL_VOTE = 1 / 64


def _edges(length: int) -> Array:
    """Return the first bin of each octave that a frame of this length resolves, from the top."""
    edges = _OCTAVES * length
    return edges[edges >= _BINS_PER_OCTAVE].astype(int)


def _folded(values: Array, is_complex: bool) -> Array:
    """Add what lies at negative frequencies, on the last axis, to the positive ones."""
    half = values.shape[-1] // 2
    return values[..., :half] + values[..., : -half - 1 : -1] if is_complex else values


def _flattened(x: Array) -> tuple[Array, Array]:
    """Return the rows with a white steady spectrum, and median and mean levels by `_QUARTERS`."""
    n_times = x.shape[-1]
    is_complex = np.iscomplexobj(x)
    hann_power, taps, _ = fit_filter(x[:, None], None, n_times // 16)
    ramp = math.ceil(_RAMP * n_times)
    start = min(n_times // 16, max_order(n_times))
    innovations = single(filtered(x[:, None], taps))[:, 0, start:]
    count = np.arange(innovations.shape[1])
    innovations *= rise(np.minimum(count, count[::-1]) + 1, ramp).astype(np.float32)
    size = fft.next_fast_len(n_times, real=True)
    spectrum = transform(innovations, size)
    power = squared_modulus(spectrum)
    level = ndimage.uniform_filter1d(power, _FLATTENING, mode="wrap" if is_complex else "reflect")
    # Rounding must not bring the level to 0.
    spectrum /= np.sqrt(np.maximum(level, power / _FLATTENING + FAINTEST_SINGLE))
    white = inverse(spectrum, size, is_complex)[:, ramp : len(count) - ramp]

    hann_power = _folded(hann_power, is_complex)
    edges = (2 * _QUARTERS * hann_power.shape[1]).astype(int)
    bands = [hann_power[:, low : high + 1] for high, low in pairwise(edges)]
    # Medians leave the tones out.
    medians = [np.median(each[:, :: each.shape[1] // _ENOUGH + 1], axis=1) for each in bands]
    levels = np.array([medians, [each.mean(axis=1) for each in bands]])
    return white, (levels / (levels.max(axis=1, keepdims=True) + SILENCE)).sum(axis=2)


def _resolving(levels: Array, n_times: int) -> float:
    """Return the exponent of the frame that the dominant rhythm needs; 0 if there is none.

    Unlike a knee or a filter's edge, a rhythm has far less density within an octave on both sides.
    """
    top = int(np.argmax(levels * _QUARTERS[1:]))
    sides = levels[[max(top - 3, 0), min(top + 4, len(levels) - 1)]]
    is_rhythm = (_RHYTHM_CONTRAST * sides < levels[top]).all() and _QUARTERS[
        top
    ] * n_times > _FEWEST_CYCLES
    return math.log2(_BINS_PER_OCTAVE / _QUARTERS[top + 1]) if is_rhythm else 0.0


def _fullness(levels: Array) -> Array:
    """Return, from 0 to 1, how little the density in each octave looks like a filter's stop band.

    A natural spectrum does not rise with frequency by much, nor fall faster than its square.
    """
    tilted = levels * _OCTAVES**2
    from_below = tilted / (np.maximum.accumulate(tilted[::-1])[::-1] + SILENCE)
    from_above = levels / (np.maximum.accumulate(levels) + SILENCE)
    return (1 - np.log(np.minimum(from_below, from_above).clip(_EMPTY)) / np.log(_EMPTY)) ** 2


def _images(white: Array, length: int) -> Array:
    """Return the periodograms over their mean in time, (n_rows, n_frames, n_bins)."""
    frames = sliding_window_view(white, length, axis=-1)[..., :: length // 2, :]
    taper = np.sin(np.pi * (np.arange(length, dtype=np.float32) + 0.5) / length)
    power = squared_modulus(transform(frames * taper, length))
    if np.isrealobj(white):
        # The sums at both ends are real, and their noise would pass for change.
        power = power[..., :-1]
        power[..., 0] = 1
    return power * (1 / (power.mean(axis=1, keepdims=True) + FAINTEST_SINGLE))


def _tiles(images: Array) -> Iterator[tuple[int, Array]]:
    """Yield the side and the means of square tiles of every size."""
    side = 1
    while images.shape[1] > 1 and images.shape[2] > 1:
        yield side, images
        images = images[:, :-1:2] + images[:, 1::2]
        images = (images[..., ::2] + images[..., 1::2]) / 4
        side *= 2


def _may_count(ratio: Array, count: float) -> Array:
    """Tell, without a log for each, which means of `count` values may pass the `_THRESHOLD`."""
    low, high = -special.lambertw(-np.exp(-_THRESHOLD / count - 1), [0, -1]).real
    found = ratio > float(high)
    if (low := float(low + (low - 1) / count)) > 0:
        found |= ratio < low
    return found


def _changes(images: Array, count: float, is_complex: bool) -> Array:
    """Return, for each octave, the evidence of change and how far it stands out: (2, n_octaves).

    The cells of `images` are means of `count` exponential values.
    """
    edges = _edges(2 * images.shape[2] // (1 + is_complex))
    found = np.zeros((2, len(_OCTAVES)))
    for side, ratio in _tiles(images):
        values = count * math.prod(independent(side, each) for each in _CORRELATIONS)
        # A few values are often all low, so one of the expected size is added to those.
        at = np.unravel_index(np.flatnonzero(_may_count(ratio, values)), ratio.shape)
        means = np.maximum(ratio[at], (values * ratio[at] + 1) / (values + 1))
        beyond = (values * (means - 1 - np.log(means)) - _THRESHOLD).clip(0)
        by_bin = (
            np.array(
                [
                    np.bincount(at[2], beyond, ratio.shape[2]) - _CHANCE * ratio[..., 0].size,
                    np.bincount(at[2], values * (means - 1) ** 2 * (beyond > 0), ratio.shape[2]),
                ]
            ).repeat(side, axis=1)
            / side
        )
        sums = np.add.reduceat(_folded(by_bin, is_complex), edges[::-1], axis=1)[:, ::-1]
        # Where chance explains the tiles, their prominence says nothing.
        sums[1] *= sums[0] > 0
        found[:, : len(edges)] = np.maximum(found[:, : len(edges)], sums)
    return found


def _count_of_mean(mean: Array, n_rows: int) -> float:
    """Return how many independent rows the `mean` image is worth; channels are worth fewer."""
    # Squared differences of normal values have this median, over their variance.
    median = 2 * special.chdtri(1, 0.5)
    some = mean[:, :: mean.size // _ENOUGH + 1]
    squares = np.median((some[..., 2:] - some[..., :-2]) ** 2)
    return median / max(float(squares), median / n_rows) if squares < median else 1.0


def choose_frame(groups: Iterable[Iterable[Array]], n_times: int) -> int:
    """Return the power of two at which the signals' changes stand out most.

    Each of `groups` yields batches, (n_rows, n_times), of what may be trials of one signal. A
    change counts if a row shows it, or their mean.
    """
    longest = min(max(n_times // _MIN_FRAMES, MIN_FRAME), _MAX_FRAME)
    powers = np.arange(MIN_FRAME.bit_length() - 1, longest.bit_length())
    changes = np.zeros((len(powers), 2, len(_OCTAVES)))
    levels = np.zeros((2, len(_QUARTERS) - 1))
    for group in groups:
        sums: list[Array | float] = [0.0] * len(powers)
        count = 0
        for batch in group:
            is_complex = np.iscomplexobj(batch)
            white, level = _flattened(batch)
            levels += level
            count += len(batch)
            for index, power in enumerate(powers):
                images = _images(white, 2**power)
                changes[index] += _changes(images, 1, is_complex)
                sums[index] += images.sum(axis=0, keepdims=True)
        for index, total in enumerate(sums if count >= _FEWEST_TRIALS else ()):
            mean = np.multiply(total, np.float32(1 / count))
            worth = _count_of_mean(mean, count)
            changes[index] += _changes(mean, worth, is_complex)

    evidence, prominence = changes.swapaxes(0, 1)
    shares = (prominence / (prominence.max(axis=0) + SILENCE)) ** _SHARPNESS
    votes = powers @ shares / (shares.sum(axis=0) + SILENCE)
    evidence = evidence.max(axis=0)
    fullness = _fullness(levels[0].reshape(-1, 4).mean(axis=1))
    certainty = fullness / (1 + (_EVEN_ODDS / (evidence + 1)) ** 4)
    weights = fullness * evidence / (evidence + _HALF_VOTE)
    weights *= np.minimum(_OCTAVES / _LOWEST_FULL_VOTE, 1)
    steady = math.log2(min(_STEADY_FRAME * n_times**0.5, n_times / _STEADY_FRAME))
    changing = weights @ votes / (weights.sum() + SILENCE)
    choice = changing + np.prod(1 - certainty) * (steady - changing)
    choice = np.clip(_resolving(levels[1], n_times), choice, choice + _MOST_YIELD)
    return 2 ** int(np.clip(round(choice), powers[0], powers[-1]))
