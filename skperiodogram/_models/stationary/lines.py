"""Detection and removal of spectral lines.

Peaks are proposed liberally, fitted and subtracted, round after round. Each is then tested
against what is left, so that no line, its own included, raises the bar for another.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._numerics.axis import Axis
from ..._numerics.fourier import fourier_sums, squared_modulus
from ..._numerics.typing import Array
from ..lines import Lines, false_alarm_probability
from .cepstrum import cepstrum
from .peaks import (
    may_wander,
    prominent_peaks,
    shoulder_level,
    trusted_degrees,
    whitened_peaks,
    wide_degrees,
    wide_level,
)
from .smoothing import smooth
from .tones import Tones, refine, sharpen
from .whitening import OVERSAMPLING, Whitened, tukey_kernel, whiten
from .windowing import automatic

MAX_LINES = 256
# Shorter records have too few bins to tell a line from its background.
_MIN_LENGTH = 32
_MAX_ROUNDS = 5
# Samples whose tones are fitted at once; the fit's memory goes as the square of their number.
_FITTED_SAMPLES = 2**16
# A new tone starts at least this many bins from the known ones.
_NEW_SEPARATION = 0.75
# Peaks below this share of the signal's power are rounding errors of the stronger ones.
_FAINTEST = 1e-18
# A tone that may wander keeps its shoulders if it passes with this few degrees of freedom.
_WANDERING_DEGREES = 24
# However unsure the smoothed background is, a high enough peak stands above it.
_FEWEST_DEGREES = 4
# Bins on each side of a subtracted line from which it takes noise.
_HOLE_REACH = 4


@dataclass
class Residual:
    """Signals without their lines."""

    samples: Array
    periodogram: Array
    precision: Array


def _propose(
    white: Whitened, tones: Tones, active: Array, floor: Array, rate: float
) -> tuple[Array, Array, Array]:
    """Return new peaks of the `active` signals, strongest first within each signal."""
    n_times = white.innovations.shape[-1]
    found: list[tuple[Array, Array, Array]] = []
    for rows, at, noise in (
        prominent_peaks(white),
        whitened_peaks(white, rate),
    ):
        gaps = np.abs(tones.freqs[active[rows]] - at[:, None] / white.size) * n_times
        keep = ~(tones.used[active[rows]] & (gaps < _NEW_SEPARATION)).any(axis=1)
        keep &= white.hann_power[rows, at // OVERSAMPLING] > floor[active[rows]]
        if found:
            # Strong tones go first, because their sidelobes pass for weak ones.
            keep &= ~np.isin(rows, found[0][0])
        found.append((rows[keep], at[keep], noise[keep]))
    rows, at, noise = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.lexsort(
        (-white.hann_power[rows, at // OVERSAMPLING] / np.maximum(noise, floor[active[rows]]), rows)
    )
    rows, at, noise = active[rows[order]], at[order], noise[order]
    rank = np.arange(len(rows)) - np.searchsorted(rows, rows) + tones.used.sum(axis=1)[rows]
    keep = rank < MAX_LINES
    return rows[keep], at[keep] / white.size, np.maximum(noise, floor[rows])[keep]


def _search(x: Array, rate: float) -> tuple[Tones, Array]:
    """Fit every tone that might be a line; return them, and the signals that have any."""
    tones, white, active = Tones.none(*x.shape[:2]), whiten(x), np.arange(len(x))
    floor = _FAINTEST * x.shape[-1] * white.hann_power.mean(axis=1)
    residual = x
    for _ in range(_MAX_ROUNDS):
        rows, freqs, noise = _propose(white, tones, active, floor, rate)
        if not rows.size:
            break
        tones.add(rows, freqs, noise)
        residual, active = x.copy() if residual is x else residual, np.unique(rows)
        refine(x, residual, tones, active)
        white = whiten(residual[active])
    tried = np.flatnonzero(tones.used.any(axis=1))
    if tried.size:
        sharpen(white if np.array_equal(tried, active) else whiten(residual[tried]), tones, tried)
    return tones, tried


def _refilled(white: Whitened, rows: Array, freqs: Array, density: Array) -> Array:
    """Return the periodogram, with the noise that went with each line put back on average."""
    periodogram, n_bins = white.periodogram(), white.size // OVERSAMPLING
    index = np.floor(freqs * n_bins).astype(int)[:, None] + np.arange(-_HOLE_REACH, _HOLE_REACH + 1)
    bins = ((index + 0.5) / n_bins - freqs[:, None]) * white.n_kept[rows]
    taper, step = white.taper[rows], 0.05
    slope = (tukey_kernel(bins + step, taper) - tukey_kernel(bins - step, taper)) / (2 * step)
    # The amplitude takes one complex value, and the frequency one real value.
    hole = tukey_kernel(bins, taper) ** 2 + slope**2 / (2 * (slope**2).sum(axis=1, keepdims=True))
    index %= n_bins
    index = index if periodogram.shape[1] == n_bins else np.minimum(index, n_bins - 1 - index)
    np.add.at(periodogram, (rows[:, None], index), density[:, None] * np.minimum(hole, 1))
    return periodogram


class _Assessment(NamedTuple):
    lines: Lines
    height: Array
    """Of each line's peak in the periodogram."""
    density: Array
    """Of the background right under it."""
    surroundings: Array
    """The same, ignoring any shoulders."""


def _assess(white: Whitened, tones: Tones, signals: Array) -> _Assessment:
    """Weigh the tones of `signals` against the neighbouring cells of their residual."""
    n_repeats, n_times = white.line_repeats, white.innovations.shape[-1]
    sides = 1 if np.iscomplexobj(white.innovations) else 2
    rows, slots = np.nonzero(tones.used[signals])
    freqs = tones.freqs[signals][rows, slots] % 1
    power = squared_modulus(tones.amplitudes[signals]).mean(axis=1)[rows, slots] / sides
    bandwidth = sides * white.bandwidth[rows, 0]
    at = np.rint(freqs * white.size).astype(int)

    gain = squared_modulus(fourier_sums(white.taps, tones.freqs[signals]))[rows, slots]
    wide = wide_level(white, rows, at) + np.finfo(float).tiny
    height, shoulders = power / bandwidth, shoulder_level(white, rows, at, wide) / gain
    trusted = trusted_degrees(freqs, white)
    degrees = wide_degrees(white.size, n_repeats)
    p_values = np.maximum(
        false_alarm_probability(height / shoulders, degrees, n_times / sides),
        false_alarm_probability(height * gain / wide, (2 * n_repeats, trusted), n_times / sides),
    )
    density = np.minimum((wide / gain + shoulders) / 2, height / 2)
    noise_power = density * bandwidth
    lines = Lines(signals[rows], freqs, power - noise_power, noise_power, p_values)
    return _Assessment(lines, height, density, wide / gain)


def _p_values(white: Whitened, tones: Tones, signals: Array, rate: float) -> Array:
    """Test each tone against the neighbouring cells, then against the smoothed background.

    The background's uncertainty shows whether the spectrum has narrow peaks of its own there.
    """
    lines, height, density, surroundings = _assess(white, tones, signals)
    rows, p_values = np.searchsorted(signals, lines.rows), lines.p_values
    degrees = 2 * white.line_repeats, _WANDERING_DEGREES * white.line_repeats
    outright = false_alarm_probability(
        height / surroundings, degrees, white.power.shape[1] / OVERSAMPLING
    )
    wandering = may_wander(lines.freqs, white) & (outright < rate)
    p_values[wandering] = np.minimum(p_values, outright)[wandering]
    passed = (p_values < rate) & ~wandering
    if not passed.any():
        return p_values
    smoothed, which = np.unique(rows[passed], return_inverse=True)
    periodogram = _refilled(white, rows, lines.freqs, density)[smoothed]
    axis = Axis(white.size // (2 * OVERSAMPLING), np.iscomplexobj(white.innovations))
    n_repeats = white.innovations.shape[1]
    data = cepstrum(axis, periodogram, white.precision[smoothed], n_repeats, prewhiten=False)
    background = smooth(data, automatic(axis), adaptive=True)
    log_psd, variance = background.log_psd + data.log_scale, background.variance
    n_bins, freqs = white.size // OVERSAMPLING, lines.freqs[passed]
    freqs = freqs if log_psd.shape[1] == n_bins else np.minimum(freqs, 1 - freqs)
    cells = which, np.minimum((freqs * n_bins).astype(int), log_psd.shape[1] - 1)
    ratio, degrees = (
        height[passed] / np.exp(log_psd[cells]),
        (2 * white.line_repeats, np.maximum(2 / variance[cells], _FEWEST_DEGREES)),
    )
    second = false_alarm_probability(ratio, degrees, log_psd.shape[1])
    p_values[passed] = np.maximum(p_values[passed], second)
    return p_values


def _screen(x: Array, rate: float | None, prewhiten: bool) -> tuple[Array, Array, Array]:
    """Return the periodograms, their precision, and which signals have a peak worth fitting."""
    white, suspect = whiten(x, prewhiten=prewhiten), np.zeros(len(x), bool)
    if rate is not None and x.shape[-1] >= _MIN_LENGTH:
        searched = white if prewhiten else whiten(x)
        suspect[prominent_peaks(searched)[0]] = True
        suspect[whitened_peaks(searched, rate)[0]] = True
    return white.periodogram(), white.precision, suspect


def _extract(residual: Residual, suspects: Array, rate: float, prewhiten: bool) -> Lines:
    """Find the lines of the `suspects`, and take them out of `residual`."""
    x = residual.samples[suspects]
    tones, signals = _search(x, rate)
    if not signals.size:
        return Lines.none()

    white = whiten(tones.subtract_from(x, signals))
    p_values = _p_values(white, tones, signals, rate)
    passed = p_values < rate
    untouched = ~np.isin(signals, np.nonzero(tones.used)[0][~passed])
    tones.used[tones.used] = passed
    tones.amplitudes *= tones.used[:, None]
    kept = np.flatnonzero(tones.used[signals].any(axis=1))
    if not kept.size:
        return Lines.none()

    signals = signals[kept]
    samples = tones.subtract_from(x, signals)
    reusable = prewhiten and untouched[kept].all()
    white = white.take(kept) if reusable else whiten(samples, prewhiten=prewhiten)
    lines, _, density, _ = _assess(white, tones, signals)
    rows, changed = np.searchsorted(signals, lines.rows), suspects[signals]
    residual.samples[changed], residual.precision[changed] = samples, white.precision
    residual.periodogram[changed] = _refilled(white, rows, lines.freqs, density)
    return replace(lines, rows=suspects[lines.rows], p_values=p_values[passed])


def remove_lines(
    x: Array,
    rate: float | None,
    batches: Iterable[slice],
    *,
    prewhiten: bool,
) -> tuple[Lines, Residual]:
    """Find the lines of `x`, of shape (n_signals, n_repeats, n_times), and subtract them in place.

    Signals are screened in `batches` that fit the cache. The suspects are often few, and are then
    fitted all together. A false-alarm `rate` of None looks for no line.
    """
    screened = [_screen(x[rows], rate, prewhiten) for rows in batches]
    periodogram, precision, suspect = map(np.concatenate, zip(*screened, strict=True))
    residual, suspects = Residual(x, periodogram, precision), np.flatnonzero(suspect)
    if rate is None or not suspects.size:
        return Lines.none(), residual
    groups = np.array_split(suspects, -(-len(suspects) // max(_FITTED_SAMPLES // x[0].size, 1)))
    found = [_extract(residual, group, rate, prewhiten) for group in groups]
    return Lines.concatenate(found), residual
