"""Which summits of a curve stand above both their sides, beyond chance.

1. The background's slope is divided out, so that a shoulder on it is a summit too.
2. A band about each summit is compared with its flanks, at every width that fits between the summit
   and higher ground. So a rough hump counts once.
3. It must also top where each side is heading, which a knee or a filter's edge does not.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._io.grid import Grid
from .._numerics.fourier import FAINTEST, SILENCE
from .._numerics.typing import Array
from .curves import Curves

# In half-widths from a summit: where its band ends, a near flank begins and ends, and a far one.
_CUTS = np.array([1, 2, 4, 10])
_FAR, _NEAR, _BAND = [0, 4], [1, 3], 2
# In nepers of frequency: the largest half-width, and the largest of the band itself.
_WIDEST = 0.45
_WIDEST_BAND = 0.2
# An even axis counts as so many nepers.
_EVEN_AXIS = 3.6
# A peak rises at least this many nepers, a decibel, above its sides.
_LEAST_RISE = 0.23
# A background may fall as this power of the frequency. What a filter leaves of it is no peak.
_STEEPEST = 2.0
# Its usual slope is the median of so many, each across an octave, and so many to an octave.
_SLOPES = 9
_PER_OCTAVE = 4
# Of two sides that are so many deviations apart, the higher mostly counts.
_DISCORD = 1.2
# Sides that head for levels so many nepers apart, beyond their noise, lie about a cliff.
_CLIFF = 0.5
# The tries in each half-width of the axis; benchmarks/peaks_and_slopes.py measures the false peaks.
_TRIES = 0.15


class Summits(NamedTuple):
    """In the order of their rows and columns. Half-widths are in `positions`."""

    rows: Array
    columns: Array
    p_values: Array
    narrowest: Array
    """The least half-width at which each stands out."""
    clearest: Array


def is_even(curves: Curves) -> bool:
    """Tell whether peaks may be anywhere, as a decay's are, with no background that slopes."""
    return curves.grid.is_complex or "noise_floor" in curves.details


def positions(grid: Grid, freqs: Array, *, even: bool) -> Array:
    """Return the axis on which peaks are alike in width: the log frequency, unless it is `even`."""
    if even:
        return freqs / grid.fs * _EVEN_AXIS
    return np.log(np.maximum(freqs, grid.edges[1] / 2))


def _usual_slopes(logs: Array, place: Array) -> Array:
    """Return the median slope below each frequency, which neither a peak nor a cliff pulls."""
    step = np.log(2) / _PER_OCTAVE
    cuts = np.arange(place[1], place[-1], step)
    starts = np.unique(np.searchsorted(place[:-1], cuts))
    sizes = np.diff(starts, append=len(place))
    heights, centres = (np.add.reduceat(each, starts, axis=-1) / sizes for each in (logs, place))
    if len(starts) <= _PER_OCTAVE:
        return np.zeros(logs.shape)
    low, high = slice(-_PER_OCTAVE), slice(_PER_OCTAVE, None)
    slopes = (heights[:, high] - heights[:, low]) / (centres[high] - centres[low])
    slopes = ndimage.median_filter(slopes, (1, _SLOPES), origin=(0, _SLOPES // 2))
    return slopes.clip(-_STEEPEST, 0)[:, np.searchsorted(centres[high][1:], place)]


def _room(heights: Array, rows: Array, place: Array) -> Array:
    """Return the distance from each summit to the nearest higher one in its row."""
    room = [np.inf] * len(rows)
    waiting: list[tuple[float, int, float, int]] = []
    summits = zip(heights.tolist(), rows.tolist(), place.tolist(), strict=True)
    for index, (height, row, at) in enumerate(summits):
        if waiting and waiting[-1][1] != row:
            waiting.clear()
        while waiting and waiting[-1][0] <= height:
            *_, before, lower = waiting.pop()
            room[lower] = min(room[lower], at - before)
        if waiting:
            room[index] = at - waiting[-1][2]
        waiting.append((height, row, at, index))
    return np.array(room)


class _Means(NamedTuple):
    """Of five bands about each summit: far, near, its own, near, far. NaN beyond the axis."""

    power: Array
    counts: Array
    """The independent values in each."""
    distances: Array


class _Bands:
    """The record's own power, so that the smoothing has no say in what is significant."""

    def __init__(self, curves: Curves, place: Array) -> None:
        grid = curves.grid
        power, counts = curves.measured()
        self.noise = curves.details.get("noise_floor")
        if self.noise is not None:
            self.noise = np.fmax(self.noise / (curves.psd.max(axis=1) + SILENCE), FAINTEST)
            counts = np.diff(grid.edges) / grid.fs / (curves.detail("resolution") + SILENCE)
        self._place = place
        # A steady signal has lost its mean, so 0 Hz is no guide.
        self._first = int(grid.freqs[0] == 0 and not is_even(curves))
        # The last band may end one past the last bin.
        self._power = np.append(power, 0)
        self._counts = np.append(0, np.nancumsum(counts))

    def extents(self, rows: Array, levels: Array) -> Array | float:
        """Return how much of the axis could have shown a summit on flanks of these `levels`.

        That is all of it, but for a decay: far above its noise floor, only its lines offer places.
        """
        whole = np.ptp(self._place[1:])
        if self.noise is None:
            return whole
        size = len(self._place)
        below = np.searchsorted(self._sorted, rows + 1j * levels) - rows * size
        return whole * (1 - below / size)

    @cached_property
    def _sorted(self) -> Array:
        """Complex numbers sort by their real part first, which keeps the rows apart."""
        power = np.sort(self._power[:-1].reshape(-1, len(self._place)), axis=1)
        return (np.arange(len(power))[:, None] + 1j * np.nan_to_num(power)).ravel()

    def about(self, rows: Array, columns: Array, half: float) -> _Means:
        place = self._place
        reaches = np.c_[[min(half, _WIDEST_BAND), *_CUTS[1:] * half]]
        right = np.searchsorted(place, place[columns] + reaches, "right")
        left = np.searchsorted(place, place[columns] - reaches)
        for outer in (2, 3):
            right[outer] = np.maximum(right[outer], right[outer - 1] + 1)
            left[outer] = np.minimum(left[outer], left[outer - 1] - 1)
        cuts = np.vstack([left[::-1], right]).clip(self._first, len(place))
        starts, stops = cuts[[0, 1, 3, 5, 6]], cuts[[1, 2, 4, 6, 7]]
        sizes = np.where(stops > starts, stops - starts, np.nan)
        middles = (place[starts.clip(max=len(place) - 1)] + place[stops - 1]) / 2
        starts, stops = (each + rows * len(place) for each in (starts, stops))
        # Running sums would lose the valleys to rounding.
        sums = np.add.reduceat(self._power, np.stack([starts, stops], axis=-1).ravel())[::2]
        counts = (self._counts[stops] - self._counts[starts]).clip(1)
        return _Means(sums.reshape(sizes.shape) / sizes, counts, np.abs(middles - middles[_BAND]))


def _heights(bands: _Means, noise: Array | None) -> tuple[Array, Array]:
    """Return the bands on a scale where their errors are about normal, and their variances."""
    power, counts, _ = bands
    if noise is None:
        # The log of a mean of few bins falls far below more often than it rises.
        skew = np.array([1, 1, 0, 1, 1])[:, None] / counts
        return np.log(power), (1 + skew) / counts
    # White `noise` moves an amplitude about alike, whatever lies under it.
    return np.sqrt(power), noise / 2 / counts


def _headings(heights: Array, variances: Array, distances: Array, slopes: Array) -> Array:
    """Return the levels that the sides would reach at the summit, and their variances.

    A side keeps the background's usual slope, unless its own leads higher.
    """
    usual = np.array([slopes, -slopes])
    lever = distances[_NEAR]
    length = np.maximum(distances[_FAR] - lever, FAINTEST)
    own = (heights[_NEAR] - heights[_FAR]) / length
    noise = np.sqrt(variances[_NEAR] + variances[_FAR]) / length
    climbs = np.fmax(own, usual).clip(max=_STEEPEST)
    # The first bins are too few, and too blurred, to show a high-pass filter's cliff.
    is_first = np.isnan(own[0])
    climbs[1] = np.where(is_first, _STEEPEST, climbs[1])
    apart = np.abs(np.subtract(*(heights[_NEAR] + climbs * lever)))
    is_cliff = (apart > _CLIFF + np.sqrt(variances[_NEAR].sum(axis=0))) & ~is_first
    is_measured = (own > usual + noise).any(axis=0) & ~is_cliff
    levels = heights[_NEAR] + np.where(is_cliff, _STEEPEST, climbs) * lever
    return np.array([levels, variances[_NEAR] + is_measured * np.nan_to_num(noise * lever) ** 2])


def _rise(bands: _Means, noise: Array | None, slopes: Array | None) -> tuple[Array, Array]:
    """Return how far each band rises above its sides: in nepers, and in deviations."""
    heights, variances = _heights(bands, noise)
    sides, side_variances = heights[_NEAR], variances[_NEAR]
    if slopes is not None:
        sides, side_variances = _headings(heights, variances, bands.distances, slopes)
    discord = (sides[0] - sides[1]) / np.sqrt(side_variances.sum(axis=0))
    left = (1 + discord * np.abs(discord) / (discord**2 + _DISCORD**2)) / 2
    shares = np.array([left, 1 - left])
    level = (shares * sides).sum(axis=0)
    rise = heights[_BAND] - level
    own, theirs = variances[_BAND], (shares**2 * side_variances).sum(axis=0)
    if noise is not None:
        return 2 * np.log(heights[_BAND] / level), rise / np.sqrt(own + theirs)
    # The root of the deviance of two gamma variables, which is fair to a high and narrow peak.
    with np.errstate(invalid="ignore"):
        pooled = np.logaddexp(rise + np.log(theirs), np.log(own)) - np.log(own + theirs)
    deviance = 2 * (pooled / theirs + (pooled - rise) / own)
    return rise, np.sign(rise) * np.sqrt(deviance.clip(0))


def _summits(psd: Array, place: Array, slopes: Array | None) -> tuple[Array, Array, Array]:
    """Return their rows and columns, and the distance from each to a higher one."""
    flat = np.log(psd)
    if slopes is not None:
        flat -= np.cumsum(slopes * np.diff(place, prepend=place[0]), axis=1)
    rows, columns = np.nonzero((flat[:, 1:-1] > flat[:, :-2]) & (flat[:, 1:-1] >= flat[:, 2:]))
    columns += 1
    return rows, columns, _room(flat[rows, columns], rows, place[columns])


def significant_summits(curves: Curves, psd: Array, place: Array, rate: float) -> Summits:
    """Test the summits of the curves' background, `psd`, at this false-alarm `rate` for a row."""
    slopes = None if is_even(curves) else _usual_slopes(np.log(psd), place)
    rows, columns, room = _summits(psd, place, slopes)
    bands = _Bands(curves, place)
    steps = place[columns + 1] - place[columns]
    p_values = np.ones(len(rows))
    best, narrowest, clearest = np.zeros((3, len(rows)))
    # The narrowest band is one bin.
    n_widths = int(2 * np.log2(3 * _WIDEST / np.diff(place).min())) + 1
    for half in _WIDEST * 2 ** (-np.arange(n_widths) / 2):
        left = np.flatnonzero((3 * half >= steps) & (_CUTS[2] * half <= room))
        means = bands.about(rows[left], columns[left], half)
        rise, deviations = _rise(
            means,
            None if bands.noise is None else bands.noise[rows[left]],
            None if slopes is None else slopes[rows[left], columns[left]],
        )
        # Most peaks are wide, so the narrow ones get less of the false-alarm rate.
        extents = np.maximum(bands.extents(rows[left], means.power[_NEAR].min(axis=0)), 8 * half)
        octaves = np.log2(np.minimum(extents / 8, _WIDEST) / half)
        tries = _TRIES * extents / half * (1.5 + octaves) ** 2
        found = tries * special.ndtr(-deviations)
        stands = (found < rate) & (rise > _LEAST_RISE)
        some, deviations = left[stands], deviations[stands]
        p_values[some] = np.minimum(p_values[some], found[stands])
        narrowest[some] = half
        clearest[some] = np.where(deviations > best[some], half, clearest[some])
        best[some] = np.maximum(best[some], deviations)
    kept = p_values < rate
    narrowest, clearest = np.minimum([narrowest, clearest], _WIDEST_BAND)
    return Summits(*(each[kept] for each in (rows, columns, p_values, narrowest, clearest)))
