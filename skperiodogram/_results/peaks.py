"""Rhythms and resonances: where the periodogram stands above both its sides.

The periodogram is searched at every width, so that the smoothing has no say in what is significant.
The estimate then gives each peak's frequency, width and power.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal, special

from .._io.grid import Grid
from .._numerics.fourier import SILENCE
from .._numerics.typing import Array
from .curves import Curves

# The widest cells, in nepers of frequency.
_WIDEST = 0.35
# The finest cells, in bins: a band is then one bin, and its near flanks are two away.
_FINEST = 2 / 3
# They are for short epochs, and would cost a long record much memory beyond so many bins.
_FINE_BINS = 1024
# The far flanks end so many cells from a band's centre.
_FAR = 10
# Shoulders on a slope are only looked for up to this width, since knees have the wider ones.
_WIDEST_SHOULDER = 0.18
# A peak rises at least this many nepers, a decibel, above its sides.
_LEAST_RISE = 0.23
# A knee, or the edge of a band, passes for a peak in about this many independent ways.
_EDGE_TRIES = 3.0
# Deviations by which it must also clear the flanks that would unmask a notch or a cliff.
_CLEAR = 2.0
# Neighbouring bands overlap, and not all that stand out are summits: this share counts as tries.
_SUMMITS = 0.25
# Its feet are looked for within so many cells.
_REACH = 8
# A peak is measured at a resolution of its band over this,
_DETAIL = 4
# unless it has this many times the power that is left at that resolution.
_SHARP = 1.05
# A notch is at most this share of a peak's width.
_NOTCH_SHARE = 0.7
# Flanks that differ by more nepers than this lie on a filter's slope.
_CLIFF = 3.0
# No natural background falls faster than this power of the frequency.
_STEEPEST = 2.5
# A stop band lies this many nepers, 30 dB, under this quantile of the spectrum.
_STOP_BAND = 7.0
_PASS_BAND = 0.97
# A peak there must top its surroundings by this much: so many of its widths, or of the axis.
_RIPPLE_RISE = 1.5
_RIPPLE_WIDTHS = 5.0
_RIPPLE_SHARE = 0.02

Peak = tuple[int, float, float, float, float]
"""The row, frequency, width, power and p-value."""


@dataclass
class _Bump:
    low: float
    high: float
    score: float
    p_value: float


def positions(grid: Grid, freqs: Array) -> Array:
    """Peaks of real signals widen with their frequency; those of complex ones may be anywhere."""
    if grid.is_complex:
        return freqs / grid.fs * 8 * _WIDEST
    return np.log(np.maximum(freqs, grid.edges[1] / 2))


class _Bands:
    """A band two cells wide at every centre, with a near and a far flank on either side."""

    # In cells from the centre: far, near, the band itself, near, far.
    SPANS = (-_FAR, -4), (-4, -2), (-1, 1), (2, 4), (4, _FAR)

    def __init__(self, raw: Array, counts: Array, place: Array, cuts: Array, fewest: int) -> None:
        """Cells lie between the `cuts`, and a band holds at least the `fewest` bins."""
        self._starts = np.searchsorted(place, cuts)
        sizes = self._sums(np.ones(len(place)))
        usable = np.flatnonzero((sizes[1:4] >= [[1], [fewest], [1]]).all(axis=0))
        sizes, x, sums, counts = (
            each[..., usable] for each in (sizes, *map(self._sums, (place, raw, counts)))
        )
        self.lows, self.centres, self.highs = (cuts[usable + _FAR + at] for at in (-1, 0, 1))
        self.present = sizes > 0
        self.reaches_start = self._starts[usable] == 0
        self.x = np.where(self.present, x / sizes.clip(1) - self.centres, np.arange(-2, 3)[:, None])
        self.logs = np.log(sums / sizes.clip(1)[:, None] + SILENCE)
        counts = counts.clip(0.5)
        # The log of a mean of few bins is skewed: it falls far below more often than it rises.
        self.variances = (1 + np.array([1, 1, 0, 1, 1])[:, None, None] / counts) / counts

    def _sums(self, values: Array) -> Array:
        """Return shape (5, ..., n_centres). Running sums would lose the valleys to rounding."""
        padded = np.concatenate([values, 0 * values[..., :1]], axis=-1)
        cells = np.add.reduceat(padded, self._starts, axis=-1)
        cells *= np.diff(self._starts, append=values.shape[-1]) > 0
        count = max(cells.shape[-1] - 2 * _FAR, 0)
        shifted = [cells[..., at : at + count] for at in range(2 * _FAR)]
        return np.array([sum(shifted[_FAR + start : _FAR + stop]) for start, stop in self.SPANS])

    def above(self, first: int, second: int) -> Array:
        """Return the weights of the band's height above one flank, or the line through two."""
        weights = np.zeros_like(self.x)
        x = self.x
        share = (x[2] - x[first]) / (x[second] - x[first]) if first != second else 0
        weights[2] = 1
        weights[second] = -share
        weights[first] = share - 1
        return weights

    def score(self, weights: Array, least: float = _LEAST_RISE) -> Array:
        """Return by how many deviations a contrast is positive, if it is large enough to matter."""
        rise = np.einsum("bc,brc->rc", weights, self.logs)
        spread = np.einsum("bc,brc->rc", weights**2, self.variances)
        return np.where(rise > least, rise / np.sqrt(spread), 0)


def _scan(bands: _Bands, width: float) -> tuple[Array, Array]:
    """Return how clearly each band stands out, and how clearly it is no knee or edge."""
    above = bands.above
    score = bands.score
    has_left, *_, has_right = bands.present
    # A summit is above both near flanks, and not only because one of them is a notch.
    summit = np.minimum(score(above(1, 1)), score(above(3, 3)))
    summit *= (~has_left | (score(above(0, 3)) > _CLEAR)) & (
        ~has_right | (score(above(1, 4)) > _CLEAR)
    )
    # A filter only takes power away, so its edge is never above where the gentler side is heading.
    # The first bins are too few, and too blurred, to show a high-pass filter's slope.
    logs = bands.logs
    left = above(0, 1)
    right = above(3, 4)
    summit *= np.where(
        (logs[1] > logs[3]) & ~bands.reaches_start,
        score(left) > _CLEAR,
        ~has_right | (score(right) > _CLEAR),
    )
    # Beside a cliff, it must also top the other side by more than a natural slope could.
    for side, near, level in ((slice(0, 2), 3, logs[2]), (slice(3, 5), 1, logs[1])):
        lowest = np.where(bands.present[side, None], logs[side], np.inf).min(axis=0)
        slope = _STEEPEST * np.abs(bands.x[near] - bands.x[2])
        summit *= (lowest > level - _CLIFF) | (logs[2] > logs[near] + slope)
    if width > _WIDEST_SHOULDER:
        return score(above(1, 3)), summit
    # A shoulder is above where both its sides are heading, and they are heading for each other.
    discord = np.maximum(score(left - right, 0), score(right - left, 0))
    shoulder = score((left + right) / 2) - np.maximum(discord - 1, 0)
    shoulder *= has_left & has_right & (np.minimum(score(left), score(right)) > _CLEAR)
    # The means of steep flanks lie above their middles.
    shoulder *= np.abs(logs[[0, 1, 3]] - logs[[1, 3, 4]]).max(axis=0) < _CLIFF + _STEEPEST * width
    return score(above(1, 3)), np.maximum(summit, shoulder)


def _all_bands(curves: Curves, place: Array) -> Iterator[tuple[_Bands, float, float]]:
    """Yield the bands from the narrowest up, with their cells' width and their count as tries."""
    raw, counts = curves.measured()
    grid = curves.grid
    n_widths = max(int(2 * np.log2(_WIDEST / np.diff(place).min())), 1)
    # Most peaks are wide, so the narrow ones get less of the false-alarm rate.
    indices = np.arange(n_widths + 1)
    tries = (indices + 4) * (indices + 5) / 8
    if grid.bands is None:
        # Single bins. An average of short epochs shows a rhythm there that no wider band can.
        bins = _FINEST * np.arange(-_FAR, min(grid.size, _FINE_BINS) / _FINEST + _FAR)
        # No cut may fall on a bin.
        bins += 0.01
        cuts = positions(grid, grid.freqs[0] + bins * (grid.freqs[1] - grid.freqs[0]))
        yield _Bands(raw, counts, place, cuts - (bins < 0) * _WIDEST, 1), _WIDEST, tries[-1]
    for index in reversed(range(n_widths)):
        width = _WIDEST * 2 ** (-index / 2)
        # Narrower cells would be empty.
        first = np.argmax(np.append(np.diff(place) < width, True))
        cuts = np.arange(place[first] - _FAR * width, place[-1] + (_FAR + 1) * width, width)
        yield _Bands(raw, counts, place, cuts, 2), width, tries[index]


def _bumps(curves: Curves, place: Array, rate: float) -> list[list[_Bump]]:
    """Return each row's significant bumps, one for all the widths at which a peak shows."""
    found: list[list[_Bump]] = [[] for _ in curves.psd]
    for bands, width, tries in _all_bands(curves, place):
        centres = bands.centres
        scores, sides = _scan(bands, width)
        p_values = tries * np.maximum(
            special.ndtr(-scores) * len(centres) * _SUMMITS, special.ndtr(-sides) * _EDGE_TRIES
        )
        rows, at = np.nonzero(p_values < rate)
        for row, cell in sorted(zip(rows, at, strict=True), key=lambda each: -scores[each]):
            new = _Bump(bands.lows[cell], bands.highs[cell], scores[row, cell], p_values[row, cell])
            margin = (new.high - new.low) / 4
            held = [
                old
                for old in found[row]
                if old.low < new.high + margin and new.low - margin < old.high
            ]
            if not held:
                found[row].append(new)
            elif len(held) == 1:
                new.p_value = held[0].p_value = min(new.p_value, held[0].p_value)
                if new.score > held[0].score:
                    vars(held[0]).update(vars(new))
    return [sorted(each, key=lambda bump: bump.low) for each in found]


def _half_height(freqs: Array, heights: Array, top: int) -> tuple[float, float]:
    """Return the frequencies on either side of `top` where the heights have halved."""
    halves = signal.peak_widths(
        heights,
        [top],
        prominence_data=(heights[[top]], np.array([0]), np.array([len(heights) - 1])),
    )
    low, high = np.interp(np.ravel(halves[2:]), np.arange(len(freqs)), freqs)
    return low, high


class _Shape(NamedTuple):
    frequency: float
    width: float
    power: float
    rise: float
    """Above the line between its feet, in nepers."""


def _measure(freqs: Array, widths: Array, place: Array, psd: Array, core: slice) -> _Shape | None:
    """Describe what stands above the line between a peak's feet."""
    logs = np.log(psd)
    left, right = (0, len(psd) - 1)
    for _ in range(3):
        tilted = logs - place * (logs[right] - logs[left]) / (place[right] - place[left])
        top = core.start + int(tilted[core].argmax())
        left = int(tilted[: top + 1].argmin())
        right = top + int(tilted[top:].argmin())
        if not left < top < right:
            return None
    span = slice(left, right + 1)
    excess = (
        psd[span] - np.exp(np.interp(place[span], place[[left, right]], logs[[left, right]]))
    ).clip(0)
    inner = slice(max(core.start - left, 1), max(core.stop - left, 2))
    if not excess[top := inner.start + int(excess[inner].argmax())]:
        return None
    low, high = _half_height(freqs[span], excess, top)
    cap = (excess - excess[top] / 2) * ((freqs[span] >= low) & (freqs[span] <= high))
    rise = logs[span][top] - np.interp(place[span][top], place[[left, right]], logs[[left, right]])
    return _Shape(freqs[span] @ cap / cap.sum(), high - low, excess @ widths[span], rise)


def _without_notches(
    freqs: Array, widths: Array, place: Array, psd: Array, core: slice
) -> _Shape | None:
    """Measure a peak. If it owes its size to a foot in a narrower notch, fill that in first."""
    if (shape := _measure(freqs, widths, place, psd, core)) is None:
        return None
    size = int(_NOTCH_SHARE * shape.width / widths.max()) | 1
    filled = _measure(freqs, widths, place, ndimage.grey_closing(psd, size), core)
    if filled is not None and filled.power > shape.power / 2:
        return shape
    return filled if filled is not None and filled.rise > 2 * _LEAST_RISE else None


def _is_ripple(logs: Array, freqs: Array, centre: float, width: float) -> bool:
    """Tell whether a peak is little higher than the lobes around it."""
    top = np.interp(centre, freqs, logs)
    reach = max(_RIPPLE_WIDTHS * width, _RIPPLE_SHARE * (freqs[-1] - freqs[0]))
    around = np.interp(np.linspace(centre - reach, centre + reach, 501), freqs, logs)
    return bool(top < np.quantile(around, 0.75) + _RIPPLE_RISE)


def stationary_peaks(curves: Curves, rate: float) -> Iterator[Peak]:
    """Yield the peaks of the background."""
    if curves.grid.size < 8:
        return
    freqs = curves.grid.freqs
    widths = np.diff(curves.grid.edges)
    place = positions(curves.grid, freqs)
    for row, (psd, bumps) in enumerate(
        zip(curves.background, _bumps(curves, place, rate), strict=True)
    ):
        logs = np.log(psd + SILENCE)
        stop_band = np.quantile(logs, _PASS_BAND) - _STOP_BAND
        for index, bump in enumerate(bumps):
            reach = (_REACH - 1) / 2 * (bump.high - bump.low)
            # A neighbour's middle is beyond the valley between the two.
            low = max(
                [bump.low - reach]
                + [(each.low + each.high) / 2 for each in bumps[index - 1 : index]]
            )
            high = min(
                [bump.high + reach]
                + [(each.low + each.high) / 2 for each in bumps[index + 1 : index + 2]]
            )
            first, start, stop, last = np.searchsorted(place, [low, bump.low, bump.high, high])
            first = min(first, max(start - 1, 0))
            last = max(last, stop + 1)
            span = slice(first, last)
            core = slice(start - first, stop - first)
            measure = partial(_without_notches, freqs[span], widths[span], place[span], core=core)
            # The curve may be rough enough to move a low peak, as beside a rippling stop band.
            size = (stop - start) // _DETAIL | 1
            blurred = ndimage.uniform_filter1d(logs[span], size)
            found = measure(np.exp(blurred))
            # A high peak raises the mean of a band far wider than itself.
            is_sharp = psd[span][core].sum() > _SHARP * np.exp(blurred[core]).sum()
            if found is None or is_sharp:
                found = measure(np.exp(logs[span]))
            if found is None:
                continue
            in_stop_band = np.interp(found.frequency, freqs, logs) < stop_band
            if not (in_stop_band and _is_ripple(logs, freqs, found.frequency, found.width)):
                yield row, found.frequency, found.width, found.power, bump.p_value
