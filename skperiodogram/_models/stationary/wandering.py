"""Lines as users count them: a tone whose frequency wanders is one line, with all its power.

Such a tone leaves a chain of fitted sinusoids, or a narrow peak in the periodogram, or both. Either
is one line if it is narrower than resonances are, or if its amplitude is steadier than theirs.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from ..._numerics.axis import Axis
from ..._numerics.fourier import FAINTEST, energy, squared_modulus
from ..._numerics.typing import Array
from ..lines import Lines, false_alarm_probability, joined
from .tones import Tones
from .whitening import Whitened

# The width that holds 80 % of a line's power, over its frequency: up to this it is a line anyway,
_NARROW = 0.002
# and up to this if its amplitude is steady.
WIDEST = 0.02
# Sinusoids this many bins apart, or fewer, can stand for any signal in their band.
_CHAIN_GAP = 2.5
# Offsets of the windows that a peak is compared with, in windows.
_FLANK = np.arange(3, 19)
# A peak's skirt ends where it adds less than this share to the background.
_SKIRT = 0.5
_MANY_PARTS = 8


class _Peak(NamedTuple):
    row: int
    centre: int
    reach: int
    """In bins, to either side."""
    p_value: float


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


def _neighbours(axis: Axis, values: Array, rows: Array, at: Array, offsets: Array) -> Array:
    """Return the values on both sides of each place, in shape (n_places, 2, n_offsets)."""
    size = values.shape[1] * (2 - axis.is_complex)
    index = (at[:, None, None] + np.outer([-1, 1], offsets)) % size
    return values[
        rows[:, None, None], index if axis.is_complex else np.minimum(index, size - 1 - index)
    ]


def _narrow_peaks(axis: Axis, periodogram: Array, rate: float) -> Iterator[_Peak]:
    """Yield the peaks that stand far above their flanks at some resolution, finest first."""
    blocks, width = periodogram, 1
    while 4 * width <= WIDEST * axis.n_lags:
        blocks, width = blocks[:, :-1:2] + blocks[:, 1::2], 2 * width
        windows = blocks[:, :-1] + blocks[:, 1:]
        padded, gap = axis.pad(windows, 8), 8
        rows, at = np.nonzero(windows > 3 * np.maximum(padded[:, : -2 * gap], padded[:, 2 * gap :]))
        keep = windows[rows, at] >= _neighbours(axis, windows, rows, at, np.arange(1, 3)).max(
            axis=(1, 2)
        )
        keep &= 2 * width <= WIDEST * _from_zero(axis, (at + 1) * width)
        rows, at = rows[keep], at[keep]
        flanks = _neighbours(axis, windows, rows, at, 2 * _FLANK)
        lower, middle, upper = np.quantile(flanks, [0.25, 0.5, 0.75], axis=2)
        # A room's ripple is as rough at this scale as a periodogram is, so the scatter is measured.
        shape = np.clip(1 / np.log(upper / lower).max(axis=1) ** 2, 1, min(width, 4))
        level = middle.max(axis=1) * shape / special.gammaincinv(shape, 0.5)
        degrees = 2 * shape, 2 * shape * len(_FLANK)
        p_values = false_alarm_probability(windows[rows, at] / level, degrees, axis.n_bins)
        for index in np.flatnonzero(p_values < rate):
            yield _Peak(rows[index], (at[index] + 1) * width, 2 * width, p_values[index])


def _pedestals(axis: Axis, periodogram: Array, lines: Lines, noise: Array) -> Iterator[_Peak]:
    """Yield the steady lines that have left power around them."""
    at = (lines.freqs * 2 * axis.n_lags).astype(int).clip(0, axis.n_bins - 1)
    near = _neighbours(axis, periodogram, lines.rows, at, np.arange(1, 9)).mean(axis=(1, 2))
    contrast = 1 + np.clip(3 * np.sqrt(noise[lines.rows]), _SKIRT, 3)
    far = np.median(_neighbours(axis, periodogram, lines.rows, at, np.arange(16, 48)), axis=2)
    for index in np.flatnonzero(
        (near > contrast * far.max(axis=1)) & (WIDEST * _from_zero(axis, at) > 4)
    ):
        yield _Peak(lines.rows[index], at[index], 4, lines.p_values[index])


def _excess(axis: Axis, periodogram: Array, peak: _Peak, noise: float) -> tuple[Array, Array]:
    """Follow a peak's skirts down to the background; return their bins, and what they add to it."""
    limit, reach = WIDEST * _from_zero(axis, np.array(peak.centre)), peak.reach

    # That of a bin over its mean.
    median = special.gammaincinv(max(1 / noise, 1), 0.5) * min(noise, 1)

    def ring(inner: int) -> Array:
        offsets = np.arange(inner, inner + max(inner, 16))
        cells = _neighbours(
            axis, periodogram, np.array([peak.row]), np.array([peak.centre]), offsets
        )
        return np.median(cells[0], axis=1) / median

    def has_skirt() -> bool:
        near, far = ring(reach), ring(4 * reach)
        # From the edge of a flat top, one side is far above the other.
        return near.max() > 10 * near.min() or (near / far).max() > 1 + _SKIRT + 3 / reach**0.5

    while 2 * reach <= limit and has_skirt():
        reach *= 2
    bins = np.arange(max(peak.centre - 2 * reach, 0), min(peak.centre + 2 * reach, axis.n_bins))
    values = periodogram[peak.row, bins]
    floor = np.exp(
        np.interp(bins, peak.centre + np.array([-3, 3]) * reach, np.log(ring(2 * reach)))
    )
    smoothed = ndimage.uniform_filter1d(np.minimum(values / floor, 1e6), max(reach // 4, 4) | 1)
    runs = ndimage.label(ndimage.maximum_filter1d(smoothed > 1 + _SKIRT, 3))[0]
    inside = np.isin(runs, runs[(np.abs(bins - peak.centre) <= reach) & (smoothed > 3)]) & (
        runs > 0
    )
    if not inside.any():
        return bins[:0], values[:0]
    span = slice(inside.argmax(), len(bins) - inside[::-1].argmax())
    return bins[span], (values - floor)[span]


def _is_one_line(freqs: Array, power: Array, whole: Callable[[], Array]) -> bool:
    """Judge the parts of a peak, in ascending order; `whole` gives the signal's transform."""
    shares = power / power.sum()
    low, high = freqs[np.searchsorted(np.cumsum(shares), [0.1, 0.9])]
    centre = abs(low - round(low))
    if high - low <= _NARROW * centre:
        return True
    if high - low > WIDEST * centre:
        return False
    spectrum = whole()
    n_times = spectrum.shape[-1]
    band = spectrum[:, int(freqs[0] * n_times) - 1 : int(freqs[-1] * n_times) + 3]
    # The ends of the record ring in so narrow a band.
    loudness = squared_modulus(fft.ifft(band, 10 * band.shape[1]))[
        :, band.shape[1] : -band.shape[1]
    ]
    unsteadiness = np.mean(loudness.var(axis=1) / loudness.mean(axis=1) ** 2)
    # Independent parts give the first factor; the fewer they are, the further chance lowers it.
    return bool(unsteadiness < (1 - energy(shares)) * min(1 / energy(shares) / _MANY_PARTS, 1) / 3)


def gather(
    axis: Axis,
    periodogram: Array,
    noise: Array,
    lines: Lines,
    signal_of: Callable[[int], Array],
    n_times: int,
    rate: float,
) -> Lines:
    """Move wandering tones from `periodogram`, in place, to the steady `lines`.

    `noise` is the relative variance of each row's bins.
    `signal_of` returns a row's samples, tones included, in shape (n_repeats, n_times).
    """
    transform_of = lru_cache(maxsize=1)(lambda row: fft.fft(signal_of(row)))
    steps = np.where(
        np.diff(lines.rows, prepend=-1), np.inf, np.diff(lines.freqs, prepend=0) * n_times
    )
    leads = lines.leads.copy()
    for chain in np.split(np.arange(len(steps)), np.flatnonzero(steps > _CHAIN_GAP)[1:]):
        if len(chain) > 2:
            whole = partial(transform_of, lines.rows[chain[0]])
            if _is_one_line(lines.freqs[chain], lines.power[chain], whole):
                leads[chain[1:]] = False
    found = [replace(lines, leads=leads)]

    taken = np.zeros(periodogram.shape, bool)
    peaks = [*_pedestals(axis, periodogram, lines, noise), *_narrow_peaks(axis, periodogram, rate)]
    for peak in sorted(peaks, key=lambda peak: peak.row):
        if taken[peak.row, max(peak.centre - peak.reach, 0) : peak.centre + peak.reach].any():
            continue
        bins, excess = _excess(axis, periodogram, peak, noise[peak.row])
        if excess.sum() <= 0:
            continue
        freqs, power = (bins + 0.5) / (2 * axis.n_lags), np.maximum(excess, 0)
        power *= excess.sum() / power.sum() / axis.n_bins
        own = (lines.rows == peak.row) & (lines.freqs >= freqs[0]) & (lines.freqs <= freqs[-1])
        shape = power.copy()
        np.add.at(shape, np.searchsorted(freqs, lines.freqs[own]), lines.power[own])
        if _is_one_line(freqs, shape, partial(transform_of, peak.row)):
            periodogram[peak.row, bins] -= excess
            taken[peak.row, bins] = True
            column = np.ones(len(bins), int)
            line = Lines.steady(peak.row * column, freqs, power, peak.p_value * column)
            found.append(replace(line, leads=bins == bins[0]))
    if not (parts := Lines.concatenate(found)).rows.size:
        return parts
    # A line that wanders takes in any other that it could have reached by going as far again.
    first, line = np.flatnonzero(parts.leads), np.cumsum(parts.leads) - 1
    spans = (np.maximum.reduceat(parts.freqs, first) - parts.freqs[first])[line]
    return joined(
        parts, np.minimum(spans / 2, _NARROW / 2 * np.abs(parts.freqs - np.rint(parts.freqs)))
    )
