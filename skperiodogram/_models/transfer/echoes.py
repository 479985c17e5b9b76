"""Echoes: copies of the response at a few long lags, too faint for any one cell to show."""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from ..._numerics.circle import Circle
from ..._numerics.fourier import SILENCE, energy, squared_modulus
from ..._numerics.typing import Array
from .fit import Fit
from .spectra import Spectra

# Nats by which a lag must beat the highest that chance gives.
_MARGIN = 5.0
_MOST_TAPS = 64


class Echoes(NamedTuple):
    """A filter for each input of one output, in shape (n_inputs, n_bins)."""

    gain: Array
    variance: Array


def _pursuit(drive: Array, overlap: Array, least: float) -> Array:
    """Pick taps while their `drive` is above `least`; `overlap` is that of a unit tap."""
    taps = np.zeros_like(drive)
    for _ in range(_MOST_TAPS):
        lag = squared_modulus(drive).argmax()
        if abs(drive[lag]) <= least:
            break
        step = drive[lag] / overlap[0]
        taps[lag] += step
        drive = drive - step * np.roll(overlap, lag)
    return taps


def find_echoes(fit: Fit, output: int) -> Echoes | None:
    """Regress an output's residual on delayed copies of what each input adds to it."""
    spectra = fit.spectra
    moments = fit.moments
    circle = Circle(spectra.n_times, spectra.is_complex)
    sides = 2 - spectra.is_complex
    taps = np.zeros((len(spectra.x), circle.size), complex if circle.is_complex else float)
    variance = np.zeros((len(taps), 1))
    for at, x in enumerate(spectra.x):
        part = moments.response[output, at] * x
        power = squared_modulus(part).sum(axis=0)
        # Where the signal is above the noise, cells see echoes themselves; such bins count alike.
        weights = 1 / (moments.noise[output] + power / len(x) + SILENCE**0.25)
        drive = (part.conj() * fit.residual[output]).sum(axis=0) * weights
        scatter = fit.inflation[output] * sides * energy(drive) / circle.size
        least = np.sqrt(sides * (np.log(taps.size) + _MARGIN) * scatter)
        drive = spectra.in_time(drive)
        if np.abs(drive).max() <= least:
            continue
        overlap = spectra.in_time(power * weights + 0j)
        own = _pursuit(drive, overlap, least)
        # Echoes that lie within the fit's own error are not worth another.
        error = weights @ (moments.square[output, at] * squared_modulus(x).sum(axis=0) - power)
        if energy(own) * (weights @ power) > error:
            # Where a record is cut, the first samples echo what was not recorded.
            taps[at] = own / (1 - spectra.is_cut * np.abs(circle.lags) / circle.size)
            variance[at] = np.count_nonzero(own) * scatter / abs(overlap[0]) ** 2
    if not taps.any():
        return None
    return Echoes(1 + circle.to_freqs(taps.T).T[:, spectra.bins], variance)


def echoed(spectra: Spectra, gain: Array) -> Array:
    """Return the inputs in time, filtered by `gain`; a cut record does not wrap around."""
    if not spectra.is_cut:
        return spectra.in_time(gain[:, None] * spectra.x)
    n_times = spectra.n_times
    taps = fft.fftshift(spectra.in_time(gain[:, None]), axes=-1) / np.sqrt(n_times)
    whole = signal.fftconvolve(spectra.in_time(spectra.x), taps, axes=-1)
    return np.asarray(whole[..., n_times // 2 :][..., :n_times])
