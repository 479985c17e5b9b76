"""The data overrule the prior: an estimate is checked against its periodogram at every scale.

A prior that suits the whole axis is fitted to where nothing happens, so it flattens the one place
where something does. Here the mean of the periodogram over the estimate is taken in tiles of every
size. Where it differs from 1 beyond chance, the estimate gives way to the data, at the size at
which they object most. This is repeated until no tile objects.

There are many tiles, so chance alone makes some differ. That allowance is made once, for finding a
feature. A tile that stands clear of its surroundings gets no more of it, which keeps a peak from
being found and then left half as high as it is.

This is the multiresolution criterion of Davies and Kovac.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.typing import Array
from .cepstrum import DEPTH
from .pyramid import Level, Pyramid

# From this far below, the evidence is suggestive.
_SUGGESTIVE = 3.0
# The estimate leans to such evidence from this many values up; fewer would leave spikes.
_FEW_VALUES = 4.0
# Within a feature, this ratio is enough to heighten it, and twice as much to lessen it.
_IN_FEATURE = 0.75
# A tile's surroundings are this many of its level's cells away, clear of its skirts.
_REACH = 6
# Tiles compete by their evidence per cell, counting at least this many cells.
_SMALL_TILE = 3
# A tile across which the estimate changes by more nepers than this holds a cliff. What is wrong on
# one side must not move the other, so it is left to smaller tiles.
_CLIFF = 3.0
# Keeps the sums over a hopeless fit finite in single precision.
_LARGEST_LOG = 25.0
# Corrections below this many nepers, 0.2 dB, are not worth another round.
_SETTLED = 0.05

Counts = Callable[[Array, Level], Array]
"""Given some rows and a level: the number of independent exponential values in each tile."""


class Margins(NamedTuple):
    """By how much a tile's log-likelihood ratio must exceed the log of the number of such tiles."""

    peak: float
    dip: float

    def of(self, is_peak: Array) -> Array:
        return np.where(is_peak, np.float32(self.peak), np.float32(self.dip))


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
    n_values: Array
    log_odds: Array


class _Correction(NamedTuple):
    """Of some tiles of one level, which are `at` these places in an array of this `shape`."""

    level: Level
    shape: tuple[int, ...]
    at: tuple[Array, ...]
    log_odds: Array
    ratio: Array
    n_values: Array
    factor: Array


def tempered(ratio: Array, count: Array | float) -> Array:
    """A few exponential values are often all low, so one of the expected size is added to those."""
    return np.maximum(ratio, (count * ratio + 1) / (count + 1))


def log_likelihood_ratio(ratio: Array, count: Array | float) -> Array:
    """Compare the mean of `count` exponential values, if it is `ratio`, with a mean of 1."""
    return count * (ratio - 1 - np.log(ratio))


def _in_feature(
    ratio: Array, count: Array, evidence: Array, rises: list[Array], needed: Margins
) -> Array:
    """Return the log-odds that tiles are in a peak or a dip whose size the estimate has wrong.

    `rises` are the logs of the estimate in each tile over that on its two sides, and `needed`
    is the evidence that makes a feature.
    """
    is_peak = rises[0] > 0
    least = np.where(is_peak, np.minimum(*rises).clip(0), np.maximum(*rises).clip(max=0))
    contrast = np.exp(least.clip(-_LARGEST_LOG, _LARGEST_LOG))
    heightens = (ratio > 1) == is_peak
    contrast = tempered(contrast * np.where(heightens & (least != 0), ratio, 1), count)
    clear = log_likelihood_ratio(contrast, count) - needed.of(is_peak)
    return np.minimum(clear, evidence - _IN_FEATURE * (2 - heightens))


def _objection(
    level: Level, ratio: Array, height: Array, count: Array, needed: Margins
) -> _Objection | None:
    """Judge one level's tiles from their mean `ratio`, and the mean log of the estimate.

    Returns None if none has even suggestive evidence.
    """
    ratio = tempered(ratio, count)
    before, after = level.shifted(height, _REACH)
    # Few tiles differ enough, from the estimate or from their surroundings, to be worth a look.
    least = max(min(needed) - _SUGGESTIVE, 0) / count
    difference = np.abs(np.log(ratio))
    difference += np.abs(height - before)
    at = np.nonzero(difference > np.log1p(least + np.sqrt(least)))

    own = ratio[at]
    size = np.broadcast_to(count, ratio.shape)[at]
    evidence = log_likelihood_ratio(own, size)
    rises = [height[at] - before[at], height[at] - after[at]]
    in_feature = _in_feature(own, size, evidence, rises, needed)
    best = np.maximum(evidence - needed.of(own > 1), in_feature)
    best[evidence < _IN_FEATURE] = -np.inf
    if (best > -_SUGGESTIVE).any():
        best[level.rise(height)[at] > _CLIFF] = -np.inf
    if not (best > -_SUGGESTIVE).any():
        return None
    log_odds = np.full(ratio.shape, -np.inf, np.float32)
    log_odds[at] = best
    return _Objection(ratio, count, log_odds)


def _objections(
    pyramid: Pyramid,
    log_psd: Array,
    ratios: Array,
    counts: Callable[[Level], Array],
    margins: Margins,
) -> dict[Level, _Objection]:
    """Return the levels at which any tile has at least suggestive evidence."""
    found = {}
    for (level, ratio), (_, height) in zip(
        pyramid.means(ratios), pyramid.means(log_psd), strict=True
    ):
        chance = math.log(log_psd[0].size / level.area)
        needed = Margins(chance + margins.peak, chance + margins.dip)
        if objection := _objection(level, ratio, height, counts(level), needed):
            found[level] = objection
    return found


def _strongest(pyramid: Pyramid, objections: dict[Level, _Objection]) -> dict[Level, Array]:
    """Return the log-odds in each cell, where no tile of another size has a better claim."""
    claims = {}
    for level, (_, _, log_odds) in objections.items():
        # A large tile's evidence may only be the sum of small ones', so those go first.
        weight = np.float32(1 / max(level.area, _SMALL_TILE))
        claims[level] = np.where(log_odds > 0, log_odds * weight, log_odds)
    winners = {}
    for level, rival in pyramid.rivals(claims).items():
        wins = level.maxima(claims[level]) >= rival
        log_odds = np.where(wins, objections[level].log_odds, -np.inf)
        if log_odds.max() > -_SUGGESTIVE:
            winners[level] = level.maxima(log_odds)
    return winners


def _larger(first: Array, second: Array) -> Array:
    """Each change is a whole correction, so those that overlap must not add up."""
    return np.where(np.abs(first) > np.abs(second), first, second)


def _corrections(
    pyramid: Pyramid, objections: dict[Level, _Objection], psd: Array, ratios: Array
) -> Iterator[_Correction]:
    """Yield, level by level, what the tiles with the best claims ask for.

    `psd` is the estimate, and `ratios` the periodogram over it, cell by cell.
    """
    winners = _strongest(pyramid, objections)
    for (level, power), (_, estimate) in zip(
        pyramid.means(psd * ratios), pyramid.means(psd), strict=True
    ):
        if (log_odds := winners.get(level)) is None:
            continue
        at = np.nonzero(log_odds > -_SUGGESTIVE)
        ratio = objections[level].ratio[at]
        count = np.broadcast_to(objections[level].n_values, log_odds.shape)[at]
        # What is missing on a peak's skirts must not raise its top past the tile's power.
        allowed = tempered(power[at] / estimate[at], count)
        factor = allowed.clip(np.minimum(ratio, 1), np.maximum(ratio, 1))
        yield _Correction(level, log_odds.shape, at, log_odds[at], ratio, count, factor)


def _unsettled(corrections: list[_Correction], n_rows: int) -> Array:
    """Tell in which rows a tile objects, and can also be given way to."""
    unsettled = np.zeros(n_rows, bool)
    for each in corrections:
        moves = np.abs(np.log(each.factor)) > _SETTLED
        unsettled[each.at[0][(each.log_odds > 0) & moves]] = True
    return unsettled


def _give_way(pyramid: Pyramid, corrections: list[_Correction], unsettled: Array) -> Overruled:
    """Follow the tiles that object. In settled rows, lean to the suggestive ones too."""
    changes = {}
    leverages = {}
    variances = {}
    for level, shape, at, log_odds, ratio, count, whole_factor in corrections:
        is_last = ~unsettled[at[0]]
        leaning = (count > _FEW_VALUES) * special.expit(log_odds)
        share = np.where(is_last & (log_odds < 0), leaning, log_odds >= 0)
        factor = 1 + share * (whole_factor - 1)
        changes[level], leverages[level], variances[level] = np.zeros((3, *shape), np.float32)
        changes[level][at] = np.log(factor)
        leverages[level][at] = share / level.area
        # Two deviations reach the data.
        variances[level][at] = np.maximum(share / count, is_last * np.log(ratio / factor) ** 2 / 4)
    return Overruled(
        pyramid.interpolated(changes, _larger),
        pyramid.interpolated(leverages, np.maximum),
        pyramid.interpolated(variances, np.maximum),
    )


def overrule(
    log_psd: Array,
    log_ratio: Array,
    pyramid: Pyramid,
    counts: Counts,
    margins: Margins,
    rounds: int = 6,
) -> Overruled:
    """Make an estimate give way wherever its periodogram disagrees beyond chance.

    `log_ratio` is that of the periodogram over the estimate. Both logs are in single precision, of
    shape (n_signals, ...) with the axes of the `pyramid` last. Features are looked for along the
    first of those. Each signal is treated on its own, in at most so many `rounds`.
    """
    rows = np.arange(len(log_psd))
    cells = tuple(range(1, log_psd.ndim))
    result = Overruled(*np.zeros((3, *log_psd.shape), np.float32))
    for rounds_left in reversed(range(rounds)):
        change = result.change[rows]
        logs = log_psd[rows] + change
        ratios = np.exp(np.minimum(log_ratio[rows] - change, _LARGEST_LOG))
        objections = _objections(pyramid, logs, ratios, partial(counts, rows), margins)
        if not objections:
            break
        psd = np.exp(np.maximum(logs - logs.max(axis=cells, keepdims=True), -DEPTH))
        corrections = list(_corrections(pyramid, objections, psd, ratios))
        unsettled = _unsettled(corrections, len(rows)) & (rounds_left > 0)
        step = _give_way(pyramid, corrections, unsettled)
        result.change[rows] += step.change
        result.leverage[rows] = np.maximum(result.leverage[rows], step.leverage)
        result.variance[rows] = np.maximum(result.variance[rows], step.variance)
        if not (rows := rows[unsettled]).size:
            break
    return result
