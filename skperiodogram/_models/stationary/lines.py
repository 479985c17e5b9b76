"""Detection and removal of steady tones.

Peaks are proposed liberally, fitted and subtracted, round after round. Each is then tested
against what is left, so that no line, its own included, raises the bar for another.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._numerics.fourier import energy, squared_modulus
from ..._numerics.trend import detrended
from ..._numerics.typing import Array
from ..lines import Lines
from .drift import no_drift, remove_drift
from .peaks import noise_beside, prominent_peaks, whitened_peaks
from .significance import Verdict, judge
from .tone_fit import refine, sharpening
from .tones import Tones
from .wandering import WIDEST, joint_powers
from .whitening import Whitened, whiten

# Shorter records have too few bins to tell a line from its background.
MIN_LENGTH = 32
_MAX_ROUNDS = 3
# A new tone starts at least this many bins from the known ones.
_NEW_SEPARATION = 0.75
# In units of the density of the noise.
_SMALL_CORRECTION = 20.0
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


def _among(tones: Tones, rows: Array) -> tuple[Array, Tones]:
    """Tell which tones are in these sorted `rows`, and number them by their place there."""
    inside = np.isin(tones.rows, rows)
    return inside, replace(tones[inside], rows=np.searchsorted(rows, tones.rows[inside]))


class _Suspects:
    """The rows that may have tones: what is left of them, and that whitened."""

    def __init__(self, x: Array, observed: Array | None, white: Whitened, rows: Array) -> None:
        self.residual, self.observed, self.white = x[rows], _mask(observed, rows), white
        self.rest, self.has_drift = np.empty_like(self.residual), np.zeros(len(rows), bool)
        self.floor = _ROUNDING * energy(self.residual).mean(axis=1)

    def whiten(self, rows: Array) -> Whitened:
        """Bring these rows up to date, without the mean and trend that their tones had hidden."""
        present = _mask(self.observed, rows)
        rest = detrended(self.residual[rows], present, linear=False)
        # Even a trend too weak to be kept apart would raise the bar for a slow tone.
        self.has_drift[rows] = remove_drift(rest, present, leniency=10).any(axis=(1, 2))
        self.rest[rows], white = rest, whiten(rest, present)
        # The first call is for all rows, so the caller's is never written to.
        self.white = white if len(rows) == len(self.rest) else self.white.updated(rows, white)
        return white


def _fills_a_band(tones: Tones, n_times: int) -> Array:
    """Tell which tones lie a bin apart across a wide band, as any signal there would make them."""
    chain = np.cumsum(tones.gaps(n_times) > 1.5) - 1
    count = np.bincount(chain)[chain]
    return (count > 3) & (count > WIDEST * n_times * np.abs(tones.freqs - np.rint(tones.freqs)))


def _fit(suspects: _Suspects, tones: Tones, rate: float) -> Tones:
    """Subtract the tones, and those that then come to light."""
    for remaining in range(_MAX_ROUNDS, 0, -1):
        tones, active = refine(tones, suspects.residual, suspects.observed)
        if not active.size:
            break
        white, (inside, known) = suspects.whiten(active), _among(tones, active)
        # Only now that a strong tone is gone does the noise show, down to which it must be fitted.
        noise = noise_beside(white, known.rows, known.freqs)
        tones.noise[inside] = noise + suspects.floor[tones.rows[inside]]
        if remaining > 1:
            new = propose(white, known, rate)
            new.rows = active[new.rows]
            tones += new[new.noise > suspects.floor[new.rows]]
        if not tones.unsettled.any():
            break
    return tones


def _sharpen(suspects: _Suspects, tones: Tones) -> None:
    correction = sharpening(suspects.white, tones, suspects.rest)
    correction.subtract_from(suspects.residual, suspects.observed)
    tones.amplitudes += correction.amplitudes
    # For a steady tone the correction is as small as the noise, and leaves the filter as it was.
    response = tones.sums(suspects.white.taps[:, None])
    change = np.zeros_like(suspects.residual)
    replace(correction, amplitudes=correction.amplitudes * response).subtract_from(change, None)
    suspects.white = suspects.white.plus(change)
    moved = squared_modulus(correction.amplitudes).mean(axis=1) * change.shape[-1]
    if (large := moved > _SMALL_CORRECTION * tones.noise).any():
        suspects.whiten(np.unique(tones.rows[large]))


def _sift(suspects: _Suspects, tones: Tones, rate: float) -> tuple[Tones, Verdict]:
    """Put back the tones that are no lines. That raises the background, so others are retried."""
    n_times, verdict = suspects.residual.shape[-1], judge(suspects.white, tones)
    while True:
        failed = ~(verdict.p_values < rate) | _fills_a_band(tones, n_times)
        failed |= verdict.power * n_times <= suspects.floor[tones.rows]
        # A row that keeps no tone goes back to what it was, so nothing need be undone.
        rows = np.intersect1d(tones.rows[failed], tones.rows[~failed])
        (-tones)[failed & np.isin(tones.rows, rows)].subtract_from(
            suspects.residual, suspects.observed
        )
        tones, verdict = tones[~failed], Verdict(*(each[~failed] for each in verdict))
        if not rows.size:
            return tones, verdict
        inside, local = _among(tones, rows)
        for column, values in zip(verdict, judge(suspects.whiten(rows), local), strict=True):
            column[inside] = values


def remove_tones(
    x: Array, observed: Array | None, white: Whitened, rate: float, *, linear: bool
) -> tuple[Tones, Verdict | None, Array, Whitened]:
    """Subtract, in place, the lines of `x` (n_signals, n_repeats, n_times), which `white` is of.

    Returns them, what they were found to be, any trends that they hid, and the rest whitened.
    """
    tones, drift = propose(white, None, rate), no_drift(x)
    if not len(tones):
        return tones, None, drift, white
    rows = np.unique(tones.rows)
    suspects = _Suspects(x, observed, white, rows)
    if not len(tones := _fit(suspects, _among(tones, rows)[1], rate)):
        return tones, None, drift, white
    _sharpen(suspects, tones)
    tones, verdict = _sift(suspects, tones, rate)
    if not (kept := np.unique(tones.rows)).size:
        return tones, None, drift, white

    present = _mask(suspects.observed, kept)
    rest = detrended(suspects.residual[kept], present, linear=linear)
    white = white.updated(rows[kept], suspects.white.take(kept))
    # The search took out weaker trends than the user is to lose, and no straight line.
    if (other := np.flatnonzero(suspects.has_drift[kept] | linear)).size:
        again, at = rest[other], rows[kept[other]]
        drift[at] = remove_drift(again, _mask(present, other))
        rest[other], white = again, white.updated(at, whiten(again, _mask(present, other)))
    x[rows[kept]] = rest
    return replace(tones, rows=rows[tones.rows]), verdict, drift, white


def with_tones(x: Array, observed: Array | None, tones: Tones, rows: Array) -> Array:
    """Return these sorted rows as they were before their tones were subtracted."""
    samples = x[rows]
    (-_among(tones, rows)[1]).subtract_from(samples, _mask(observed, rows))
    return samples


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
    periodogram: Array, white: Whitened, observed: Array | None, tones: Tones, verdict: Verdict
) -> Lines:
    """Return the tones as lines, and give `periodogram`, in place, the noise that they took."""
    power = joint_powers(tones, verdict.power, white, observed)
    density = verdict.density * np.minimum(power / verdict.power, 1)
    power = np.maximum(power - _refill(periodogram, white, tones, density), power / 4)
    # Repeats each have a phase of their own.
    phases = np.angle(tones.amplitudes[:, 0]) if tones.amplitudes.shape[1] == 1 else np.nan
    return Lines.steady(tones.rows, tones.freqs, power, verdict.p_values, phases)
