"""Detection and removal of steady tones.

Peaks are proposed liberally, fitted and subtracted, round after round. Each is then tested
against what is left, so that no line, its own included, raises the bar for another.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.typing import Array
from ..fourier import Whitened, detrended, no_drift, remove_drift, whiten
from .crowds import crowded_peaks, invents_a_pulse, leads_a_crowd
from .envelopes import fit_envelopes
from .fit import refine, sharpening
from .lines import WIDEST, Lines
from .proposal import noise_beside, prominent_peaks, seen_through_taper, weak_peaks
from .significance import ToneTests, significance_of
from .sinusoids import Tones
from .surroundings import WIDE
from .wandering import joint_powers

# Shorter records have too few bins to tell a line from its background.
MIN_LENGTH = 32
_MAX_ROUNDS = 3
# A new tone starts at least this many bins from the known ones.
_NEW_SEPARATION = 0.75
# In units of the density of the noise.
_SMALL_CORRECTION = 20.0
# A tone of a crowd that passes at this share of the false-alarm rate is not tried again.
_SURE = 0.005
# Peaks below this share of the signal's power are rounding errors of the stronger ones.
_ROUNDING = 1e-20


def _distances(tones: Tones, rows: Array, freqs: Array) -> Array:
    """Return how far each frequency is from the nearest tone of its row."""
    known = np.r_[-np.inf, 4 * tones.rows + tones.freqs, np.inf]
    wanted = 4 * rows + freqs
    above = np.searchsorted(known, wanted)
    return np.minimum(known[above] - wanted, wanted - known[above - 1])


def propose(
    x: Array, observed: Array | None, white: Whitened, known: Tones | None, rate: float
) -> Tones:
    """Return the peaks of `x`, which `white` is of, that are worth fitting and not yet `known`."""
    n_repeats, n_times = x.shape[1:]

    def clear_of(others: Tones | None, new: Tones) -> Tones:
        if others is None:
            return new
        return new[_distances(others, new.rows, new.freqs) * n_times > _NEW_SEPARATION]

    def unknown(rows: Array, freqs: Array, noise: Array) -> Tones:
        if not white.axis.is_complex:
            freqs = np.where((0.5 - freqs) * n_times < _NEW_SEPARATION, 0.5, freqs)
        return clear_of(known, Tones.new(rows, freqs, noise, n_repeats))

    strong = unknown(*prominent_peaks(white))
    strong += clear_of(strong, unknown(*crowded_peaks(x, observed)))
    weak = unknown(*weak_peaks(white, rate))
    # A strong tone's sidelobes pass for weak tones, so those near it wait until it is gone.
    bins = _distances(strong, weak.rows, weak.freqs) * n_times
    is_apart = (bins > len(WIDE)) & seen_through_taper(white, weak.rows, weak.freqs)
    return strong + weak[is_apart | ~np.isin(weak.rows, strong.rows)]


def _mask(observed: Array | None, rows: Array) -> Array | None:
    return None if observed is None else observed[rows]


def _among(tones: Tones, rows: Array) -> tuple[Array, Tones]:
    """Tell which tones are in these sorted `rows`, and number them by their place there."""
    inside = np.isin(tones.rows, rows)
    return inside, replace(tones[inside], rows=np.searchsorted(rows, tones.rows[inside]))


class _Residuals:
    """The rows that may have tones: what is left of them, and that whitened."""

    def __init__(self, x: Array, observed: Array | None, white: Whitened, rows: Array) -> None:
        self.residual = x[rows]
        self.observed = _mask(observed, rows)
        self.white = white
        self.rest = np.empty_like(self.residual)
        self.has_drift = np.zeros(len(rows), bool)
        self.floor = _ROUNDING * energy(self.residual).mean(axis=1)

    def whiten(self, rows: Array) -> Whitened:
        """Bring these rows up to date, without the mean and trend that their tones had hidden."""
        present = _mask(self.observed, rows)
        rest = detrended(self.residual[rows], present, linear=False)
        # Even a trend too weak to be kept apart would raise the bar for a slow tone.
        self.has_drift[rows] = remove_drift(rest, present, leniency=10).any(axis=(1, 2))
        self.rest[rows] = rest
        white = whiten(rest, present)
        # The first call is for all rows, so the caller's is never written to.
        self.white = white if len(rows) == len(self.rest) else self.white.updated(rows, white)
        return white


def _fills_a_band(tones: Tones, n_times: int) -> Array:
    """Tell which tones lie a bin apart across a wide band, as any signal there would make them."""
    chain = np.cumsum(tones.gaps(n_times) > 1.5) - 1
    count = np.bincount(chain)[chain]
    return (count > 3) & (count > WIDEST * n_times * np.abs(tones.freqs - np.rint(tones.freqs)))


def _add_envelopes(residuals: _Residuals, tones: Tones, changed: Array) -> Array:
    """Let the tones vary, in place, that are not quite steady; return their rows."""
    which, change = fit_envelopes(
        tones, residuals.rest, residuals.observed, residuals.white, changed
    )
    change.subtract_from(residuals.residual, residuals.observed)
    tones.amplitudes[which] += change.amplitudes
    tones.envelopes[which] += change.envelopes
    tones.swing[which] = change.swing
    return np.unique(change.rows)


def _fit(residuals: _Residuals, tones: Tones, rate: float) -> Tones:
    """Subtract the tones, and those that then come to light."""
    for remaining in range(_MAX_ROUNDS, 0, -1):
        tones, active = refine(tones, residuals.residual, residuals.observed)
        if not active.size:
            break
        white = residuals.whiten(active)
        inside, known = _among(tones, active)
        # Only now that a strong tone is gone does the noise show, down to which it must be fitted.
        noise = noise_beside(white, known.rows, known.freqs)
        tones.noise[inside] = noise + residuals.floor[tones.rows[inside]]
        if (varying := _add_envelopes(residuals, tones, active)).size:
            residuals.whiten(varying)
            white = residuals.white.take(active)
        if remaining > 1:
            new = propose(
                residuals.rest[active], _mask(residuals.observed, active), white, known, rate
            )
            new.rows = active[new.rows]
            tones += new[new.noise > residuals.floor[new.rows]]
        if not tones.unsettled.any():
            break
    return tones


def _sharpen(residuals: _Residuals, tones: Tones) -> None:
    correction = sharpening(residuals.white, tones, residuals.rest)
    correction.subtract_from(residuals.residual, residuals.observed)
    tones.amplitudes += correction.amplitudes
    # For a steady tone the correction is as small as the noise, and leaves the filter as it was.
    response = tones.sums(residuals.white.taps[:, None])
    change = np.zeros_like(residuals.residual)
    correction.steady(correction.amplitudes * response).subtract_from(change, None)
    residuals.white = residuals.white.plus(change)
    moved = squared_modulus(correction.amplitudes).mean(axis=1) * change.shape[-1]
    if (large := moved > _SMALL_CORRECTION * tones.noise).any():
        residuals.whiten(np.unique(tones.rows[large]))


def _sift(x: Array, residuals: _Residuals, tones: Tones, rate: float) -> tuple[Tones, ToneTests]:
    """Put back the tones that are no lines. That raises the background, so others are retried."""
    n_times = residuals.residual.shape[-1]
    tests = significance_of(residuals.white, tones)
    tests.p_values[invents_a_pulse(tones, x, residuals.residual)] = 1
    # In a crowd each would be the next one's shoulder, and all would fall from the edges inwards.
    is_sure = tests.p_values < _SURE * rate
    is_sure &= leads_a_crowd(tones, tests.p_values >= rate, n_times)
    ceilings = np.where(is_sure, tests.p_values, 1)
    while True:
        failed = ~(tests.p_values < rate) | _fills_a_band(tones, n_times)
        failed |= tests.power * n_times <= residuals.floor[tones.rows]
        # A row that keeps no tone goes back to what it was, so nothing need be undone.
        rows = np.intersect1d(tones.rows[failed], tones.rows[~failed])
        (-tones)[failed & np.isin(tones.rows, rows)].subtract_from(
            residuals.residual, residuals.observed
        )
        tones = tones[~failed]
        ceilings = ceilings[~failed]
        tests = ToneTests(*(each[~failed] for each in tests))
        if not rows.size:
            return tones, tests
        inside, local = _among(tones, rows)
        again = significance_of(residuals.whiten(rows), local)
        for column, values in zip(tests, again, strict=True):
            column[inside] = values
        np.minimum(tests.p_values, ceilings, out=tests.p_values)


def remove_tones(
    x: Array, observed: Array | None, white: Whitened, rate: float, *, linear: bool
) -> tuple[Tones, ToneTests | None, Array, Whitened]:
    """Subtract, in place, the lines of `x` (n_signals, n_repeats, n_times), which `white` is of.

    Returns them, what they were found to be, any trends that they hid, and the rest whitened.
    """
    tones = propose(x, observed, white, None, rate)
    drift = no_drift(x)
    if not len(tones):
        return tones, None, drift, white
    rows = np.unique(tones.rows)
    residuals = _Residuals(x, observed, white, rows)
    if not len(tones := _fit(residuals, _among(tones, rows)[1], rate)):
        return tones, None, drift, white
    _sharpen(residuals, tones)
    tones, tests = _sift(x if len(rows) == len(x) else x[rows], residuals, tones, rate)
    if not (kept := np.unique(tones.rows)).size:
        return tones, None, drift, white

    present = _mask(residuals.observed, kept)
    rest = detrended(residuals.residual[kept], present, linear=linear)
    white = white.updated(rows[kept], residuals.white.take(kept))
    # The search took out weaker trends than the user is to lose, and no straight line.
    if (other := np.flatnonzero(residuals.has_drift[kept] | linear)).size:
        again = rest[other]
        at = rows[kept[other]]
        drift[at] = remove_drift(again, _mask(present, other))
        rest[other] = again
        white = white.updated(at, whiten(again, _mask(present, other)))
    x[rows[kept]] = rest
    return replace(tones, rows=rows[tones.rows]), tests, drift, white


def with_tones(x: Array, observed: Array | None, tones: Tones, rows: Array) -> Array:
    """Return these sorted rows of `x`, (n_signals, n_repeats, n_times), with their tones again."""
    samples = x[rows]
    (-_among(tones, rows)[1]).subtract_from(samples, _mask(observed, rows))
    return samples


def _refill(periodogram: Array, white: Whitened, tones: Tones, density: Array) -> Array:
    """Put back, on average, the noise that went with each tone; return the power that this adds."""
    axis = white.axis
    n_times = white.innovations.shape[-1]
    size = 2 * axis.n_lags
    index = np.floor(tones.freqs * size).astype(int)[:, None] + np.arange(-4, 5)
    bins = ((index + 0.5) / size - tones.freqs[:, None]) * n_times
    # The amplitude and each term of an envelope take a complex value, and the frequency a real one.
    degrees = np.arange(tones.degrees.max(initial=1) + 1)[:, None, None]
    taken = np.maximum(degrees <= tones.degrees[:, None], 0.5 * (degrees == 1))
    shapes = (2 * degrees + 1) * special.spherical_jn(degrees, np.pi * np.abs(bins)) ** 2
    hole = np.minimum((taken * shapes).sum(axis=0), 1) * density[:, None]
    hole *= (tones.sides(not axis.is_complex) / (2 - axis.is_complex))[:, None]
    index %= size
    index = index if axis.is_complex else np.minimum(index, size - 1 - index)
    np.add.at(periodogram, (tones.rows[:, None], index), hole)
    return hole.sum(axis=1) / axis.n_bins


def steady_lines(
    periodogram: Array, white: Whitened, observed: Array | None, tones: Tones, tests: ToneTests
) -> Lines:
    """Return the tones as lines.

    `periodogram`, (n_signals, n_bins), is that of the rest, and gets back in place the noise that
    the fit took along.
    """
    power = joint_powers(tones, tests.power, white, observed)
    density = tests.density * np.minimum(power / tests.power, 1)
    power = np.maximum(power - _refill(periodogram, white, tones, density), power / 4)
    # Repeats each have a phase of their own.
    phases = np.angle(tones.amplitudes[:, 0]) if tones.amplitudes.shape[1] == 1 else np.nan
    return Lines.steady(tones.rows, tones.freqs, power, tests.p_values, phases)
