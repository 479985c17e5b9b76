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

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._numerics.fourier import DEPTH
from ..._numerics.runs import ranks
from ..._numerics.typing import Array
from .pyramid import Pyramid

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


class _Tiles(NamedTuple):
    """Some tiles, by their flat index, and what the data say there."""

    at: Array
    log_odds: Array
    ratio: Array
    n_values: Array


def tempered(ratio: Array, count: Array | float) -> Array:
    """A few exponential values are often all low, so one of the expected size is added to those."""
    return np.maximum(ratio, (count * ratio + 1) / (count + 1))


def log_likelihood_ratio(ratio: Array, count: Array | float) -> Array:
    """Compare the mean of `count` exponential values, if it is `ratio`, with a mean of 1."""
    return count * (ratio - 1 - np.log(ratio))


def _in_feature(
    ratio: Array, count: Array, evidence: Array, rise: Array, chance: Array, margins: Margins
) -> Array:
    """Return the log-odds that tiles are in a peak or a dip whose size the estimate has wrong.

    `rise` is the log of the estimate in each tile over that on the nearer in height of its two
    sides, or 0 on a slope. `chance` is the log of the number of such tiles.
    """
    is_peak = rise > 0
    heightens = (ratio > 1) == is_peak
    contrast = tempered(np.exp(rise) * np.where(heightens, ratio, 1), count)
    clear = log_likelihood_ratio(contrast, count) - chance - margins.of(is_peak)
    log_odds = np.minimum(clear, evidence - _IN_FEATURE * (2 - heightens))
    return np.where(rise == 0, -np.inf, log_odds)


def _rises(pyramid: Pyramid, heights: Array) -> Array:
    """Return how far each tile stands above, or below, both its sides."""
    before, after = pyramid.beside(heights, _REACH)
    rises = np.minimum(before, after)
    heights.clip(rises, np.maximum(before, after, out=after), out=rises)
    return np.subtract(heights, rises, out=rises).clip(-_LARGEST_LOG, _LARGEST_LOG, out=rises)


def _most_evidence(ratios: Array, rises: Array, counts: Array) -> Array:
    """Bound it without a log: a value gives under u^2 / (2 + u) for 1 + u, or for its inverse."""
    excess = np.exp(np.abs(rises))
    excess *= np.maximum(ratios, 1 / ratios)
    excess -= 1
    excess *= excess / (2 + excess)
    excess *= counts
    return excess


def _objections(
    pyramid: Pyramid, log_psd: Array, ratios: Array, counts: Array, margins: Margins
) -> tuple[Array, Array]:
    """Return the tiles that have at least suggestive evidence, and their log-odds.

    `log_psd` is by cell. The mean `ratios` and their `counts` are by tile.
    """
    heights = pyramid.means(log_psd)
    rises = _rises(pyramid, heights)
    chances = np.log(np.float32(log_psd[0].size) / pyramid.areas)
    # Few tiles differ enough, from the estimate or from their surroundings, to be worth a look.
    at = np.flatnonzero(
        _most_evidence(ratios, rises, counts) >= chances + (min(margins) - _SUGGESTIVE)
    )

    ratio = ratios.take(at)
    count = counts.take(at)
    chance = chances.take(at % pyramid.n_tiles)
    evidence = log_likelihood_ratio(ratio, count)
    log_odds = np.maximum(
        evidence - chance - margins.of(ratio > 1),
        _in_feature(ratio, count, evidence, rises.take(at), chance, margins),
    )
    keep = np.flatnonzero((evidence >= _IN_FEATURE) & (log_odds > -_SUGGESTIVE))
    keep = keep[pyramid.rise(heights, at[keep]) <= _CLIFF]
    return at[keep], log_odds[keep].astype(np.float32)


def _highest(values: Array, at: Array, size: int) -> Array:
    """Return, for each of so many places, the highest of the `values` that are `at` it."""
    highest = np.full(size, -np.inf, np.float32)
    np.maximum.at(highest, at.ravel(), np.broadcast_to(values, at.shape).ravel())
    return highest


def _strongest(pyramid: Pyramid, at: Array, log_odds: Array, size: int) -> tuple[Array, Array]:
    """Keep the objections to which no tile of another size has a better claim, and widen them.

    Returns the tiles whose centres the winners hold, of `size` in all, and the log-odds there.
    """
    # A large tile's evidence may only be the sum of small ones', so those go first.
    area = np.maximum(pyramid.areas.take(at % pyramid.n_tiles), _SMALL_TILE)
    claims = np.where(log_odds > 0, log_odds / area, log_odds)
    held = pyramid.overlapping(at)
    which, coarser = pyramid.above(at)
    own_level = _highest(claims, held, size)
    from_below = _highest(claims[which], coarser, size)[held].max(axis=0)
    from_above = _highest(own_level[coarser], which, len(at))
    wins = own_level[at] >= np.maximum(from_below, from_above)
    widened = _highest(log_odds[wins], held[:, wins], size)
    at = np.flatnonzero(widened > -np.inf)
    return at, widened[at]


def _factors(pyramid: Pyramid, tiles: _Tiles, log_psd: Array, ratios: Array) -> Array:
    """Return what these tiles ask the estimate to be multiplied by; `ratios` is by cell."""
    top = log_psd.max(axis=tuple(range(1, log_psd.ndim)), keepdims=True)
    psd = np.exp((log_psd - top).clip(-DEPTH, 0))
    power, estimate = np.split(pyramid.means(np.concatenate([psd * ratios, psd])), 2)
    # What is missing on a peak's skirts must not raise its top past the tile's power.
    allowed = tempered(power.take(tiles.at) / estimate.take(tiles.at), tiles.n_values)
    return allowed.clip(np.minimum(tiles.ratio, 1), np.maximum(tiles.ratio, 1))


def _larger(first: Array, second: Array) -> Array:
    """Each change is a whole correction, so those that overlap must not add up."""
    return np.where(np.abs(first) > np.abs(second), first, second)


def _give_way(pyramid: Pyramid, tiles: _Tiles, whole_factor: Array, unsettled: Array) -> Overruled:
    """Follow the tiles that object. In settled rows, lean to the suggestive ones too."""
    at, log_odds, ratio, count = tiles
    rows, places = np.divmod(at, pyramid.n_tiles)
    is_last = ~unsettled[rows]
    leaning = (count > _FEW_VALUES) * special.expit(log_odds)
    share = np.where(is_last & (log_odds < 0), leaning, log_odds >= 0)
    factor = 1 + share * (whole_factor - 1)
    fields = np.zeros((3, len(unsettled), pyramid.n_tiles), np.float32)
    changes, leverages, variances = fields
    changes.put(at, np.log(factor))
    leverages.put(at, share / pyramid.areas[places])
    # Two deviations reach the data.
    variances.put(at, np.maximum(share / count, is_last * np.log(ratio / factor) ** 2 / 4))
    return Overruled(
        pyramid.interpolated(changes, _larger), *pyramid.interpolated(fields[1:], np.maximum)
    )


def overrule(
    log_psd: Array,
    log_ratio: Array,
    pyramid: Pyramid,
    counts: Array,
    margins: Margins,
    rounds: int = 6,
) -> Overruled:
    """Make an estimate give way wherever its periodogram disagrees beyond chance.

    `log_ratio` is that of the periodogram over the estimate. Both logs are in single precision, of
    shape (n_signals, ...) with the axes of the `pyramid` last. Features are looked for along the
    first of those. `counts`, (n_signals, n_tiles), is the number of independent exponential values
    in each tile. Each signal is treated on its own, in at most so many `rounds`.
    """
    rows = np.arange(len(log_psd))
    result = Overruled(*np.zeros((3, *log_psd.shape), np.float32))
    for rounds_left in reversed(range(rounds if pyramid.levels else 0)):
        # 1. Which tiles object?
        change = result.change[rows]
        logs = log_psd[rows] + change
        ratios = np.exp((log_ratio[rows] - change).clip(max=_LARGEST_LOG))
        means = tempered(pyramid.means(ratios), counts)
        at, log_odds = _objections(pyramid, logs, means, counts, margins)
        if not at.size:
            break
        at, log_odds = _strongest(pyramid, at, log_odds, means.size)

        # 2. Only their rows go on, and give way.
        objecting, local = ranks(at // pyramid.n_tiles)
        places = local * pyramid.n_tiles + at % pyramid.n_tiles
        tiles = _Tiles(places, log_odds, means.take(at), counts.take(at))
        factors = _factors(pyramid, tiles, logs[objecting], ratios[objecting])
        moves = (log_odds > 0) & (np.abs(np.log(factors)) > _SETTLED)
        unsettled = (np.bincount(local, moves) > 0) & (rounds_left > 0)
        step = _give_way(pyramid, tiles, factors, unsettled)
        rows = rows[objecting]
        result.change[rows] += step.change
        result.leverage[rows] = np.maximum(result.leverage[rows], step.leverage)
        result.variance[rows] = np.maximum(result.variance[rows], step.variance)
        if not (rows := rows[unsettled]).size:
            break
        counts = counts[objecting[unsettled]]
    return result
