"""Lines as users count them: a tone whose frequency wanders is one line, with all its power.

Such a tone leaves a chain of fitted sinusoids, or a narrow peak in the periodogram, or both. Either
is one line if it is narrower than resonances are, or if its amplitude is steadier than theirs.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from ..._numerics.axis import Axis
from ..._numerics.fourier import FAINTEST, energy, squared_modulus
from ..._numerics.runs import since_gap, until_gap
from ..._numerics.typing import Array
from ..fourier import Whitened
from .lines import NARROW, WIDEST, Lines, false_alarm_probability, joined
from .riders import riders_apart
from .sinusoids import Tones
from .surroundings import cell_median, on_both_sides

# Sinusoids this many bins apart, or fewer, can stand for any signal in their band.
_CHAIN_GAP = 2.5
# Offsets of the windows that a peak is compared with, in windows.
_FLANK = np.arange(3, 19)
# A peak's skirt ends where it adds less than this share to the background.
_SKIRT = 0.5
_MANY_PARTS = 8
# A carrier holds this share of its group's power, and a sideband so many times what is left at it.
_CARRIER = 0.7
_CLEAR = 2.0
# Takes the sorted flanks to their quartiles.
_QUARTILES = 1 - np.abs(
    np.arange(len(_FLANK))[:, None] - (len(_FLANK) - 1) * np.arange(1, 4) / 4
).clip(0, 1)


class _Peaks(NamedTuple):
    rows: Array
    centres: Array
    reaches: Array
    """In bins, to either side: a power of two."""
    p_values: Array


class _Candidate(NamedTuple):
    """The parts, in ascending order, of what may be one line."""

    row: int
    freqs: Array
    power: Array


def joint_powers(tones: Tones, power: Array, white: Whitened, observed: Array | None) -> Array:
    """Scale the powers in each chain to what the chain has as a whole, since its tones overlap."""
    n_times = white.innovations.shape[-1]
    # Gaps make tones overlap from further apart.
    reach = _CHAIN_GAP * np.minimum(white.n_runs[tones.rows, 0], _MANY_PARTS)
    chain = np.cumsum(tones.gaps(n_times) > reach) - 1
    own = energy(tones.amplitudes)
    joint = own.copy()
    for step in range(1, np.bincount(chain).max(initial=0)):
        upper = step + np.flatnonzero(chain[step:] == chain[:-step])
        beats = replace(tones[upper], freqs=tones.freqs[upper - step] - tones.freqs[upper])
        overlap = np.sinc(n_times * beats.freqs) * np.exp(-1j * np.pi * (n_times - 1) * beats.freqs)
        overlap = overlap[:, None]
        if observed is not None:
            overlap = beats.sums(observed * 1.0) / observed.sum(axis=-1)[beats.rows]
        joint[upper] += (
            2 * np.vecdot(tones.amplitudes[upper - step], beats.amplitudes * overlap).real
        )
    return power * (np.bincount(chain, joint) / np.bincount(chain, own)).clip(FAINTEST)[chain]


def _from_zero(axis: Axis, bins: Array) -> Array:
    return np.minimum(bins, 2 * axis.n_lags - bins)


def _narrow_peaks(axis: Axis, periodogram: Array, rate: float) -> Iterator[_Peaks]:
    """Yield the peaks that stand far above their flanks at some resolution, finest first."""
    blocks = periodogram
    width = 1
    while 4 * width <= WIDEST * axis.n_lags:
        blocks = blocks[:, :-1:2] + blocks[:, 1::2]
        width = 2 * width
        windows = blocks[:, :-1] + blocks[:, 1:]
        padded = axis.pad(windows, 8)
        gap = 8
        rows, at = np.nonzero(windows > 3 * np.maximum(padded[:, : -2 * gap], padded[:, 2 * gap :]))
        keep = windows[rows, at] >= on_both_sides(axis, windows, rows, at, np.arange(1, 3)).max(
            axis=(1, 2)
        )
        keep &= 2 * width <= WIDEST * _from_zero(axis, (at + 1) * width)
        rows = rows[keep]
        at = at[keep]
        flanks = on_both_sides(axis, windows, rows, at, 2 * _FLANK)
        lower, middle, upper = np.moveaxis(np.sort(flanks) @ _QUARTILES, -1, 0)
        # A room's ripple is as rough at this scale as a periodogram is, so the scatter is measured.
        shape = np.clip(1 / np.log(upper / lower).max(axis=1) ** 2, 1, min(width, 4))
        level = middle.max(axis=1) * shape / special.gammaincinv(shape, 0.5)
        degrees = 2 * shape, 2 * shape * len(_FLANK)
        p_values = false_alarm_probability(windows[rows, at] / level, degrees, axis.n_bins)
        peaks = rows, (at + 1) * width, np.full(len(at), 2 * width), p_values
        yield _Peaks(*(each[p_values < rate] for each in peaks))


def _pedestals(axis: Axis, periodogram: Array, lines: Lines, noise: Array) -> _Peaks:
    """Return the steady lines that have left power around them."""
    at = (lines.freqs * 2 * axis.n_lags).astype(int).clip(0, axis.n_bins - 1)
    near = on_both_sides(axis, periodogram, lines.rows, at, np.arange(1, 9)).mean(axis=(1, 2))
    contrast = 1 + np.clip(3 * np.sqrt(noise[lines.rows]), _SKIRT, 3)
    far = cell_median(on_both_sides(axis, periodogram, lines.rows, at, np.arange(16, 48)))
    keep = (near > contrast * far.max(axis=1)) & (WIDEST * _from_zero(axis, at) > 4)
    return _Peaks(lines.rows[keep], at[keep], np.full(keep.sum(), 4), lines.p_values[keep])


def _skirts(axis: Axis, periodogram: Array, peaks: _Peaks, noise: Array) -> list[tuple[int, Array]]:
    """Follow each peak down to the background; return its first bin, and the floor under it."""
    rows = peaks.rows
    centres = peaks.centres
    reaches = peaks.reaches.copy()
    found = [(0, np.zeros(0))] * len(rows)
    # That of a bin over its mean.
    medians = special.gammaincinv(np.maximum(1 / noise[rows], 1), 0.5) * np.minimum(noise[rows], 1)

    def ring(which: Array, inner: int) -> Array:
        offsets = np.arange(inner, inner + max(inner, 16))
        cells = on_both_sides(axis, periodogram, rows[which], centres[which], offsets)
        return cell_median(cells) / medians[which, None]

    reach = 2
    while (reach := 2 * reach) <= reaches.max(initial=0):
        able = np.flatnonzero(
            (reaches == reach) & (2 * reach <= WIDEST * _from_zero(axis, centres))
        )
        near = ring(able, reach)
        far = ring(able, 4 * reach)
        # From the edge of a flat top, one side is far above the other.
        has_skirt = near.max(axis=1) > 10 * near.min(axis=1)
        reaches[able[has_skirt | ((near / far).max(axis=1) > 1 + _SKIRT + 3 / reach**0.5)]] *= 2
        if not (done := np.flatnonzero(reaches == reach)).size:
            continue
        offsets = np.arange(-2 * reach, 2 * reach)
        below, above = ring(done, 2 * reach).T[..., None]
        floors = below * (above / below) ** (0.5 + offsets / (6 * reach))
        bins = centres[done, None] + offsets
        heights = periodogram[rows[done, None], bins.clip(0, axis.n_bins - 1)] / floors
        smoothed = ndimage.uniform_filter1d(np.minimum(heights, 1e6), max(reach // 4, 4) | 1)
        raised = (
            ndimage.maximum_filter1d(smoothed > 1 + _SKIRT, 3) & (bins >= 0) & (bins < axis.n_bins)
        )
        tops = raised & (np.abs(offsets) <= reach) & (smoothed > 3)
        place = np.arange(len(offsets))
        starts = np.where(tops, place + 1 - since_gap(raised), len(place)).min(axis=1)
        stops = np.where(tops, place + until_gap(raised), 0).max(axis=1)
        for index, first, floor, start, stop in zip(
            done, bins[:, 0], floors, starts, stops, strict=True
        ):
            found[index] = first + start, floor[start:stop]
    return found


def _is_steady(spectrum: Array, candidate: _Candidate) -> bool:
    """Tell whether the signal with this `spectrum` keeps its amplitude in the candidate's band."""
    n_times = spectrum.shape[-1]
    _, freqs, power = candidate
    band = spectrum[:, int(freqs[0] * n_times) - 1 : int(freqs[-1] * n_times) + 3]
    # The ends of the record ring in so narrow a band.
    loudness = squared_modulus(np.fft.ifft(band, 10 * band.shape[1]))[
        :, band.shape[1] : -band.shape[1]
    ]
    unsteadiness = (energy(loudness) / loudness.sum(axis=1) ** 2).sum() * loudness.shape[1] / len(
        band
    ) - 1
    # Independent parts give the first factor; the fewer they are, the further chance lowers it.
    chance = energy(power) / power.sum() ** 2
    return bool(unsteadiness < (1 - chance) * min(1 / chance / _MANY_PARTS, 1) / 3)


def _is_one_line(candidate: _Candidate, transform_of: Callable[[int], Array]) -> bool:
    sums = candidate.power.cumsum()
    low, high = candidate.freqs[sums.searchsorted((0.1 * sums[-1], 0.9 * sums[-1]))].tolist()
    centre = abs(low - round(low))
    if high - low <= NARROW * centre:
        return True
    return high - low <= WIDEST * centre and _is_steady(transform_of(candidate.row), candidate)


def _has_sidebands(own: Lines, candidate: _Candidate, n_times: int) -> bool:
    """Tell whether the steady lines on a pedestal are a carrier and tones that stand clear."""
    if len(own.rows) < 2 or own.power.max() < _CARRIER * (own.power.sum() + candidate.power.sum()):
        return False
    carrier = own.freqs[own.power.argmax()]
    reach = max(_CHAIN_GAP / n_times, NARROW * abs(carrier - round(carrier)))
    around = (
        np.abs(own.freqs[:, None] - candidate.freqs) < _CHAIN_GAP / 2 / n_times
    ) @ candidate.power
    return bool(((np.abs(own.freqs - carrier) > reach) & (own.power > _CLEAR * around)).any())


def _chains(lines: Lines, n_times: int) -> list[Array]:
    """Return the indices of each run of three or more sinusoids that are close together."""
    breaks = (np.diff(lines.rows) != 0) | (np.diff(lines.freqs) * n_times > _CHAIN_GAP)
    edges = np.flatnonzero(np.r_[True, breaks, True])
    return [np.arange(edges[at], edges[at + 1]) for at in np.flatnonzero(np.diff(edges) > 2)]


def _no_wider_than_allowed(lines: Lines) -> Lines:
    """Cut lines that have run together, such as harmonics by their sidebands, at their valleys."""
    line = np.cumsum(lines.leads)
    lines = replace(lines[np.lexsort((lines.freqs, line))], leads=lines.leads.copy())
    first = np.flatnonzero(lines.leads)
    last = np.r_[first[1:], len(line)] - 1
    limits = WIDEST * np.abs(lines.freqs - np.rint(lines.freqs))
    is_wide = lines.freqs[last] - lines.freqs[first] > limits[first]
    pending = list(zip(first[is_wide], last[is_wide] + 1, strict=True))
    while pending:
        start, stop = pending.pop()
        sums = lines.power[start:stop].cumsum()
        # The frequencies that part its power into equal shares lie furthest apart in a valley.
        at = start + sums.searchsorted(np.linspace(0.1, 0.9, 17) * sums[-1])
        freqs = lines.freqs[at]
        if freqs[-1] - freqs[0] > limits[at[0]]:
            valley = np.diff(freqs).argmax()
            cut = start + lines.freqs[start:stop].searchsorted(freqs[valley : valley + 2].mean())
            lines.leads[cut] = True
            pending += [(start, cut), (cut, stop)]
    return lines


def gather_wandering(
    axis: Axis,
    periodogram: Array,
    noise: Array,
    lines: Lines,
    signals_of: Callable[[Array], Array],
    n_times: int,
    rate: float,
) -> Lines:
    """Move wandering tones from `periodogram`, in place, to the steady `lines`.

    `noise` is the relative variance of each row's bins. `signals_of` returns some rows' samples,
    tones included, in shape (n_rows, n_repeats, n_times).
    """
    groups = _pedestals(axis, periodogram, lines, noise), *_narrow_peaks(axis, periodogram, rate)
    peaks = _Peaks(*map(np.concatenate, zip(*groups, strict=True)))
    chains = _chains(lines, n_times)
    tested_rows = np.union1d(peaks.rows, [lines.rows[chain[0]] for chain in chains]).astype(int)
    transforms = cache(lambda: fft.fft(signals_of(tested_rows)))

    def transform_of(row: int) -> Array:
        return transforms()[tested_rows.searchsorted(row)]

    leads = lines.leads.copy()
    for chain in chains:
        candidate = _Candidate(lines.rows[chain[0]], lines.freqs[chain], lines.power[chain])
        leads[chain[1:]] &= not _is_one_line(candidate, transform_of)
    found = [replace(lines, leads=leads)]

    whole = periodogram.copy() if peaks.rows.size else periodogram
    taken = np.zeros(periodogram.shape, bool)
    places = 4 * lines.rows + lines.freqs
    centres = axis.centres
    skirts = _skirts(axis, periodogram, peaks, noise)
    for row, centre, reach, p_value, (first, floor) in zip(
        *(each.tolist() for each in peaks), skirts, strict=True
    ):
        if taken[row, max(centre - reach, 0) : centre + reach].any():
            continue
        bins = slice(first, first + len(floor))
        excess = periodogram[row, bins] - floor
        if (total := excess.sum()) <= 0:
            continue
        freqs = centres[bins]
        power = np.maximum(excess, 0)
        power *= total / power.sum() / axis.n_bins
        own = slice(*places.searchsorted((4 * row + freqs[0], 4 * row + freqs[-1])))
        if _has_sidebands(lines[own], _Candidate(row, freqs, power), n_times):
            continue
        shape = power.copy()
        np.add.at(
            shape, freqs.searchsorted(lines.freqs[own]).clip(0, len(freqs) - 1), lines.power[own]
        )
        if _is_one_line(_Candidate(row, freqs, shape), transform_of):
            periodogram[row, bins] = floor
            taken[row, bins] = True
            line = Lines.steady(
                np.full(len(freqs), row), freqs, power, np.full(len(freqs), p_value)
            )
            line.leads[1:] = False
            found.append(line)
    if not (parts := Lines.concatenate(found)).rows.size:
        return parts
    # A line that wanders takes in any other that it could have reached by going as far again.
    first = np.flatnonzero(parts.leads)
    line = np.cumsum(parts.leads) - 1
    spans = (np.maximum.reduceat(parts.freqs, first) - parts.freqs[first])[line]
    margins = np.minimum(spans / 2, NARROW / 2 * np.abs(parts.freqs - np.rint(parts.freqs)))
    return riders_apart(_no_wider_than_allowed(joined(parts, margins)), axis, whole, rate)
