"""Rhythms and resonances: where the periodogram stands above both its sides.

The periodogram is searched at every width, so that the smoothing has no say in what is significant.
The estimate then gives each peak's frequency, width and power.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import signal, special

from .._numerics.fourier import SILENCE
from .._numerics.typing import Array
from .curves import Curves

# The widest cells, in nepers of frequency.
_WIDEST = 0.35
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

Peak = tuple[int, float, float, float, float]
"""The row, frequency, width, power and p-value."""


@dataclass
class _Bump:
    low: float
    high: float
    score: float
    p_value: float


def _positions(curves: Curves) -> Array:
    """Peaks of real signals widen with their frequency; those of complex ones may be anywhere."""
    grid = curves.grid
    if grid.is_complex:
        return grid.freqs / grid.fs * 8 * _WIDEST
    return np.log(np.maximum(grid.freqs, grid.edges[1] / 2))


class _Bands:
    """A band two cells wide at every centre, with a near and a far flank on either side."""

    # In cells from the centre: far, near, the band itself, near, far.
    SPANS = (-10, -4), (-4, -2), (-1, 1), (2, 4), (4, 10)

    def __init__(self, raw: Array, counts: Array, place: Array, width: float) -> None:
        # Narrower cells would be empty.
        first = np.argmax(np.append(np.diff(place) < width, True))
        cuts = np.arange(place[first] - 10 * width, place[-1] + 11 * width, width)
        self._starts = np.searchsorted(place, cuts)
        sizes = self._sums(np.ones(len(place)))
        usable = np.flatnonzero((sizes[1:4] >= [[1], [2], [1]]).all(axis=0))
        sizes, x, sums, counts = (
            each[..., usable] for each in (sizes, *map(self._sums, (place, raw, counts)))
        )
        self.centres = cuts[usable + 10]
        self.present = sizes > 0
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
        count = max(cells.shape[-1] - 20, 0)
        shifted = [cells[..., at : at + count] for at in range(20)]
        return np.array([sum(shifted[10 + start : 10 + stop]) for start, stop in self.SPANS])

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
    if width > _WIDEST_SHOULDER:
        return score(above(1, 3)), summit
    # A shoulder is above where both its sides are heading, and they are heading for each other.
    left = above(0, 1)
    right = above(3, 4)
    discord = np.maximum(score(left - right, 0), score(right - left, 0))
    shoulder = score((left + right) / 2) - np.maximum(discord - 1, 0)
    shoulder *= has_left & has_right & (np.minimum(score(left), score(right)) > _CLEAR)
    return score(above(1, 3)), np.maximum(summit, shoulder)


def _bumps(curves: Curves, place: Array, rate: float) -> list[list[_Bump]]:
    """Return each row's significant bumps, one for all the widths at which a peak shows."""
    raw, counts = curves.measured()
    n_widths = max(int(2 * np.log2(_WIDEST / np.diff(place).min())), 1)
    found: list[list[_Bump]] = [[] for _ in raw]
    for index in reversed(range(n_widths)):
        # Most peaks are wide, so the narrow ones get less of the false-alarm rate.
        width = _WIDEST * 2 ** (-index / 2)
        tries = (index + 4) * (index + 5) / 8
        bands = _Bands(raw, counts, place, width)
        centres = bands.centres
        scores, sides = _scan(bands, width)
        p_values = tries * np.maximum(
            special.ndtr(-scores) * len(centres) * _SUMMITS, special.ndtr(-sides) * _EDGE_TRIES
        )
        rows, at = np.nonzero(p_values < rate)
        for row, cell in sorted(zip(rows, at, strict=True), key=lambda each: -scores[each]):
            new = _Bump(
                centres[cell] - width, centres[cell] + width, scores[row, cell], p_values[row, cell]
            )
            held = [
                old
                for old in found[row]
                if old.low < new.high + width / 2 and new.low - width / 2 < old.high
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


def _measure(
    freqs: Array, widths: Array, place: Array, psd: Array, core: slice
) -> tuple[float, float, float] | None:
    """Return the frequency, width and power of what stands above the line between a peak's feet."""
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
    return float(freqs[span] @ cap / cap.sum()), high - low, float(excess @ widths[span])


def stationary_peaks(curves: Curves, rate: float) -> Iterator[Peak]:
    """Yield the peaks of the background."""
    if curves.grid.size < 8:
        return
    freqs = curves.grid.freqs
    widths = np.diff(curves.grid.edges)
    place = _positions(curves)
    for row, (psd, bumps) in enumerate(
        zip(curves.background, _bumps(curves, place, rate), strict=True)
    ):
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
            if found := _measure(freqs[span], widths[span], place[span], psd[span] + SILENCE, core):
                yield row, *found, bump.p_value


def transient_peaks(curves: Curves, rate: float) -> Iterator[Peak]:
    """Yield the resonances of decays: amplitudes that white noise could not have raised so far."""
    freqs = curves.grid.freqs
    widths = np.diff(curves.grid.edges)
    noises = curves.detail("variance")[:, 0]
    cells = 1 / curves.detail("resolution")[:, 0]
    for row, (psd, noise, count) in enumerate(
        zip(curves.psd, noises + SILENCE, cells, strict=True)
    ):
        # Noise may raise a top and lower its base as well.
        tops, found = signal.find_peaks(
            np.sqrt(psd), prominence=np.sqrt(noise * np.log(count / rate))
        )
        valleys = [
            0,
            *(a + int(psd[a:b].argmin()) for a, b in pairwise(tops)),
            len(psd) - 1,
        ]
        for index, (top, rise) in enumerate(zip(tops, found["prominences"], strict=True)):
            span = slice(valleys[index], valleys[index + 1] + 1)
            low, high = _half_height(freqs[span], psd[span], top - span.start)
            power = float((psd[span] - psd[span].min()) @ widths[span])
            with np.errstate(over="ignore"):
                yield row, (low + high) / 2, high - low, power, count * np.exp(-(rise**2) / noise)


def band_peaks(curves: Curves, low: float, high: float) -> Array:
    """Return where in a band each row stands highest above the line that joins the band's ends."""
    inside = np.flatnonzero(curves.grid.band_weights(low, high))
    freqs = curves.grid.freqs[inside]
    place = _positions(curves)[inside]
    logs = np.log(curves.psd[:, inside])
    if len(inside) < 3:
        return (logs * 0 + freqs).mean(axis=1)
    logs -= (logs[:, -1:] - logs[:, :1]) * (place - place[0]) / (place[-1] - place[0])
    top = 1 + logs[:, 1:-1].argmax(axis=1)
    below, here, above = (logs[np.arange(len(top)), top + step] for step in (-1, 0, 1))
    shift = (above - below) / 2 / np.maximum(2 * here - above - below, 1e-12)
    return np.interp(top + shift.clip(-0.5, 0.5), np.arange(len(freqs)), freqs).clip(low, high)
