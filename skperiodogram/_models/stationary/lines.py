"""Detection and removal of steady tones.

Peaks are proposed liberally, fitted and subtracted, round after round. Each is then tested
against what is left, so that no line, its own included, raises the bar for another.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._numerics.fourier import energy
from ..._numerics.trend import detrended
from ..._numerics.typing import Array
from ..lines import Lines
from .drift import remove_drift
from .peaks import noise_beside, prominent_peaks, whitened_peaks
from .significance import judge
from .tone_fit import refine, sharpening
from .tones import Tones
from .wandering import WIDEST, joint_powers
from .whitening import Whitened, whiten

# Shorter records have too few bins to tell a line from its background.
MIN_LENGTH = 32
_MAX_ROUNDS = 4
# A new tone starts at least this many bins from the known ones.
_NEW_SEPARATION = 0.75
# Peaks below this share of the signal's power are rounding errors of the stronger ones.
_ROUNDING = 1e-20


def _distances(tones: Tones, rows: Array, freqs: Array) -> Array:
    """Return how far each frequency is from the nearest tone of its row."""
    known, wanted = np.r_[-np.inf, 4 * tones.rows + tones.freqs, np.inf], 4 * rows + freqs
    above = np.searchsorted(known, wanted)
    return np.minimum(known[above] - wanted, wanted - known[above - 1])


def propose(white: Whitened, known: Tones | None, rate: float) -> Tones:
    """Return the peaks that are worth fitting, and clear of the `known` tones."""
    n_repeats, n_times = white.innovations.shape[1:]
    found = Tones.none(n_repeats)
    for rows, freqs, noise in (prominent_peaks(white), whitened_peaks(white, rate)):
        if not white.axis.is_complex:
            freqs = np.where((0.5 - freqs) * n_times < _NEW_SEPARATION, 0.5, freqs)
        # Strong tones go first, because their sidelobes pass for weak ones.
        keep = ~np.isin(rows, found.rows)
        if known is not None:
            keep &= _distances(known, rows, freqs) * n_times > _NEW_SEPARATION
        found += Tones.new(rows, freqs, noise, n_repeats)[keep]
    return found


def _mask(observed: Array | None, rows: Array) -> Array | None:
    return None if observed is None else observed[rows]


def _rest(residual: Array, observed: Array | None, rows: Array) -> tuple[Array, Array | None]:
    """Return some rows and their mask, without the mean and trend that their tones had hidden."""
    present = _mask(observed, rows)
    rest = detrended(residual[rows], present, linear=False)
    # Even a trend too weak to be kept apart would raise the bar for a slow tone.
    remove_drift(rest, present, leniency=10)
    return rest, present


def _fills_a_band(tones: Tones, n_times: int) -> Array:
    """Tell which tones lie a bin apart across a wide band, as any signal there would make them."""
    chain = np.cumsum(tones.gaps(n_times) > 1.5) - 1
    count = np.bincount(chain)[chain]
    return (count > 3) & (count > WIDEST * n_times * np.abs(tones.freqs - np.rint(tones.freqs)))


def remove_tones(x: Array, observed: Array | None, new: Tones, rate: float) -> tuple[Tones, Array]:
    """Subtract, in place, the lines of `x` (n_signals, n_repeats, n_times), starting from `new`.

    Returns the tones that are lines, and their p-values.
    """
    floor = _ROUNDING * energy(x).mean(axis=1)
    tones, suspects = new, np.unique(new.rows)
    for remaining in range(_MAX_ROUNDS, 0, -1):
        active = np.unique(tones.rows[tones.unsettled])
        tones = refine(tones, x, observed)
        white, inside = whiten(*_rest(x, observed, active)), np.isin(tones.rows, active)
        known = replace(tones[inside], rows=np.searchsorted(active, tones.rows[inside]))
        # Only now that a strong tone is gone does the noise show, down to which it must be fitted.
        tones.noise[inside] = (
            noise_beside(white, known.rows, known.freqs) + floor[tones.rows[inside]]
        )
        if remaining > 1:
            new = propose(white, known, rate)
            new.rows = active[new.rows]
            tones += new[new.noise > floor[new.rows]]
        if not tones.unsettled.any():
            break
    if not len(tones):
        return tones, np.zeros(0)
    rest, present = _rest(x, observed, suspects)
    if len(active) < len(suspects):
        white = whiten(rest, present)
    local = replace(tones, rows=np.searchsorted(suspects, tones.rows))
    correction = replace(sharpening(white, local, rest), rows=tones.rows)
    correction.subtract_from(x, observed)
    tones.amplitudes += correction.amplitudes

    # What fails is background, and goes back before the others are trusted.
    p_values = np.full(len(tones), np.nan)
    while (rows := np.unique(tones.rows[np.isnan(p_values)])).size:
        inside = np.isin(tones.rows, rows)
        local = replace(tones[inside], rows=np.searchsorted(rows, tones.rows[inside]))
        verdict = judge(whiten(*_rest(x, observed, rows)), local)
        p_values[inside] = np.where(
            verdict.power * x.shape[-1] > floor[rows[local.rows]], verdict.p_values, 1
        )
        failed = ~(p_values < rate) | _fills_a_band(tones, x.shape[-1])
        (-tones)[failed].subtract_from(x, observed)
        p_values[np.isin(tones.rows, tones.rows[failed])] = np.nan
        tones, p_values = tones[~failed], p_values[~failed]
    return tones, p_values


def with_tones(x: Array, observed: Array | None, tones: Tones, row: int) -> Array:
    """Return one signal as it was before its tones were subtracted."""
    samples, own = x[[row]], (-tones)[tones.rows == row]
    replace(own, rows=0 * own.rows).subtract_from(samples, _mask(observed, np.array([row])))
    return samples[0]


def _refill(periodogram: Array, white: Whitened, tones: Tones, density: Array) -> Array:
    """Put back, on average, the noise that went with each tone; return the power that this adds."""
    axis, n_times = white.axis, white.innovations.shape[-1]
    size = 2 * axis.n_lags
    index = np.floor(tones.freqs * size).astype(int)[:, None] + np.arange(-4, 5)
    bins = ((index + 0.5) / size - tones.freqs[:, None]) * n_times
    # The amplitude takes one complex value, and the frequency one real value.
    slope = special.spherical_jn(1, np.pi * np.abs(bins))
    hole = np.minimum(np.sinc(bins) ** 2 + 1.5 * slope**2, 1) * density[:, None]
    hole *= (tones.sides(not axis.is_complex) / (2 - axis.is_complex))[:, None]
    index %= size
    index = index if axis.is_complex else np.minimum(index, size - 1 - index)
    np.add.at(periodogram, (tones.rows[:, None], index), hole)
    return hole.sum(axis=1) / axis.n_bins


def steady_lines(
    periodogram: Array, white: Whitened, observed: Array | None, tones: Tones, p_values: Array
) -> Lines:
    """Return the tones as lines, and give `periodogram`, in place, the noise that they took."""
    if not len(tones):
        return Lines.none()
    verdict = judge(white, tones)
    power = joint_powers(tones, verdict.power, white, observed)
    density = verdict.density * np.minimum(power / verdict.power, 1)
    power = np.maximum(power - _refill(periodogram, white, tones, density), power / 4)
    # Repeats each have a phase of their own.
    phases = np.angle(tones.amplitudes[:, 0]) if tones.amplitudes.shape[1] == 1 else np.nan
    return Lines.steady(tones.rows, tones.freqs, power, p_values, phases)
