"""The data overrule the prior: an estimate is checked against its periodogram at every scale.

A prior that suits the whole axis is fitted to where nothing happens, so it flattens the one place
where something does. Here the mean of the periodogram over the estimate is taken in tiles of every
size. Where it differs from 1 beyond chance, the estimate gives way to the data, at the size at
which they object most. This is repeated until no tile objects.

There are many tiles, so chance alone makes some differ. That allowance is made once, for finding a
feature. A tile that stands clear of its surroundings gets no more of it, which keeps a peak from
being found and then left half as high as it is.

References
----------
Davies and Kovac, "Local extremes, runs, strings and multiresolution", 2001, and "Densities,
spectral densities and modality", 2004.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.typing import Array
from .pyramid import Level, Pyramid

# A tile objects once its log-likelihood ratio exceeds the log of the number of tiles of its size
# by this much. Dips are rarer than peaks.
_PEAK_MARGIN = 3.5
_DIP_MARGIN = 8.0
# From this far below, the evidence is suggestive.
_SUGGESTIVE = 3.0
# The estimate leans to such evidence from this many values up; fewer would leave spikes.
_FEW_VALUES = 4.0
# Within a feature, this ratio is enough to heighten it, and twice as much to lessen it.
_IN_FEATURE = 1.0
# A tile's surroundings are this many of its level's cells away, clear of its skirts.
_REACH = 6
_MAX_ROUNDS = 12
# Keeps the sums over a hopeless fit finite in single precision.
_LARGEST_LOG = 25.0

Counts = Callable[[Array, Level], Array]
"""Given some rows and a level: the number of independent exponential values in each tile."""


class Overruled(NamedTuple):
    """All have the shape of the estimate."""

    change: Array
    """What is to be added to its log."""
    leverage: Array
    """The parameters per cell that the data took; 0 where they did not object."""
    variance: Array
    """The least that the log's variance must be: their noise, or enough to reach them."""


class _Objection(NamedTuple):
    """Of the tiles of one level."""

    ratio: Array
    count: Array
    log_odds: Array


def _tempered(ratio: Array, count: Array) -> Array:
    """A few exponential values are often all low, so one of the expected size is added to those."""
    return np.maximum(ratio, (count * ratio + 1) / (count + 1))


def _log_likelihood_ratio(ratio: Array, count: Array) -> Array:
    """Compare the mean of `count` exponential values, if it is `ratio`, with a mean of 1."""
    return count * (ratio - 1 - np.log(ratio))


def _in_feature(ratio: Array, count: Array, rises: list[Array], chance: float) -> Array:
    """Return the log-odds that tiles are in a peak or a dip whose size the estimate has wrong.

    `rises` are the logs of the estimate in each tile over that on its two sides.
    """
    evidence = _log_likelihood_ratio(ratio, count)
    is_peak = rises[0] > 0
    least = np.where(is_peak, np.minimum(*rises).clip(0), np.maximum(*rises).clip(max=0))
    contrast = np.exp(least.clip(-_LARGEST_LOG, _LARGEST_LOG))
    heightens = (ratio > 1) == is_peak
    contrast = _tempered(contrast * np.where(heightens & (least != 0), ratio, 1), count)
    margin = np.where(is_peak, _PEAK_MARGIN, _DIP_MARGIN)
    clear = _log_likelihood_ratio(contrast, count) - chance - margin
    return np.minimum(clear, evidence - _IN_FEATURE * (2 - heightens))


def _objections(
    pyramid: Pyramid, log_psd: Array, log_ratio: Array, counts: Counts, rows: Array
) -> dict[Level, _Objection]:
    """Return the levels at which any tile of these rows has at least suggestive evidence."""
    ratios = pyramid.means(np.exp(np.minimum(log_ratio, _LARGEST_LOG)))
    found = {}
    for level, height in pyramid.means(log_psd).items():
        count = counts(rows, level)
        ratio = _tempered(ratios[level], count)
        evidence = _log_likelihood_ratio(ratio, count)
        chance = math.log(log_psd[0].size / math.prod(pyramid.widths(level)))

        # Only these tiles can matter.
        at = np.flatnonzero(evidence > _IN_FEATURE)
        own = ratio.take(at)
        size = np.broadcast_to(count, ratio.shape)[np.unravel_index(at, ratio.shape)]
        best = evidence.take(at) - chance - np.where(own > 1, _PEAK_MARGIN, _DIP_MARGIN)
        for sides in pyramid.surroundings(height, level, at, _REACH):
            rises = [height.take(at) - side for side in sides]
            best = np.maximum(best, _in_feature(own, size, rises, chance))
        if (best > -_SUGGESTIVE).any():
            log_odds = np.full(ratio.shape, -np.inf, np.float32)
            log_odds.put(at, best)
            found[level] = _Objection(ratio, count, log_odds)
    return found


def _strongest(pyramid: Pyramid, objections: dict[Level, _Objection]) -> dict[Level, Array]:
    """Return the log-odds in each cell, where no tile of another size has higher ones."""
    odds = {level: pyramid.widened(each.log_odds, level) for level, each in objections.items()}
    rivals = pyramid.maxima(pyramid.highest(odds))
    return {
        level: pyramid.widened(
            np.where(odds[level] >= rivals[level], each.log_odds, -np.inf), level
        )
        for level, each in objections.items()
    }


def _give_way(pyramid: Pyramid, objections: dict[Level, _Objection], objects: Array) -> Overruled:
    """Follow the tiles that object. In rows where none `objects`, lean to the suggestive ones."""
    factors = {}
    leverages = {}
    variances = {}
    for level, log_odds in _strongest(pyramid, objections).items():
        ratio, count, _ = objections[level]
        suggestive = (log_odds > -_SUGGESTIVE) & ~objects
        leaning = (suggestive & (count > _FEW_VALUES)) * special.expit(log_odds)
        share = np.where(objects, log_odds > 0, leaning)
        factors[level] = 1 + share * (ratio - 1)
        leverages[level] = share / np.float32(math.prod(pyramid.widths(level)))
        # Two deviations reach the data.
        left = suggestive * np.log(ratio / factors[level]) / 2
        variances[level] = np.maximum(share / count, left**2)
    return Overruled(
        np.log(pyramid.interpolated(factors, np.multiply)),
        pyramid.interpolated(leverages, np.maximum),
        pyramid.interpolated(variances, np.maximum),
    )


def overrule(log_psd: Array, log_ratio: Array, pyramid: Pyramid, counts: Counts) -> Overruled:
    """Make an estimate give way wherever its periodogram disagrees beyond chance.

    `log_ratio` is that of the periodogram over the estimate. Both logs are in single precision, of
    shape (n_signals, ...) with the axes of the `pyramid` last. Each signal is treated on its own.
    """
    rows = np.arange(len(log_psd))
    cells = tuple(range(1, log_psd.ndim))
    result = Overruled(*np.zeros((3, *log_psd.shape), np.float32))
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        change = result.change[rows]
        objections = _objections(
            pyramid, log_psd[rows] + change, log_ratio[rows] - change, counts, rows
        )
        if not objections:
            break
        tops = [each.log_odds.max(axis=cells, keepdims=True) for each in objections.values()]
        objects = (np.max(tops, axis=0) > 0) & (rounds_left > 0)
        step = _give_way(pyramid, objections, objects)
        result.change[rows] += step.change
        result.leverage[rows] = np.maximum(result.leverage[rows], step.leverage)
        result.variance[rows] = np.maximum(result.variance[rows], step.variance)
        if not (rows := rows[objects.ravel()]).size:
            break
    return result
