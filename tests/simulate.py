"""Signals with known spectra. Densities are two-sided, at fs = 1."""

from functools import partial

import numpy as np
from scipy import fft, signal

import skperiodogram as skp

alone = partial(skp.periodogram, tune="per_signal")
PLAIN = {"prewhiten": False, "lines": False, "adaptive": False}


def arma(b, a):
    return lambda f: np.abs(signal.freqz(b, a, worN=f, fs=1)[1]) ** 2


RED = arma([1], [1, -0.8])
# Two sharp peaks and 65 dB of range: Percival and Walden's test process.
AR4 = arma([1], [1, -2.7607, 3.8106, -2.6535, 0.9238])


# All pass 0.05 to 0.12 cycles per sample. Cut 500 samples from each end afterwards.
FILTERS = {
    "none": lambda x: x,
    "Chebyshev": lambda x: signal.sosfilt(signal.cheby1(6, 0.02, 0.36, output="sos"), x),
    "zero-phase": lambda x: signal.sosfiltfilt(signal.bessel(3, 0.008, "high", output="sos"), x),
    "FIR": lambda x: signal.convolve(
        x, signal.firwin(151, (0.04, 0.34), pass_zero=False)[None], "same"
    ),
}


def rhythm(f):
    return (1 + 10 * np.exp(-0.5 * ((f - 0.05) / 0.004) ** 2)) / (f + 0.004)


def humps(f):
    return np.exp(2 * np.cos(25 * f) + np.sin(60 * f))


def draw(density, n, rows, rng):
    white = fft.rfft(rng.standard_normal((rows, 4 * n)))
    return fft.irfft(white * np.sqrt(density(fft.rfftfreq(4 * n))))[:, :n].copy()


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def noise(rng, is_complex, *shape):
    return complex_noise(rng, *shape) if is_complex else rng.standard_normal(shape)


def tone(freq, n, rng, amplitude=1.0, rows=None):
    phase = rng.random() if rows is None else rng.random((rows, 1))
    return amplitude * np.cos(2 * np.pi * (freq * np.arange(n) + phase))


def decays(rng, rows=4, n=256, time=30.0, snr=10.0, real=False):
    """Return noisy decaying sinusoids, and the clean ones."""
    rate = 2j * np.pi * rng.uniform(0.05, 0.45, (rows, 1)) - 1 / time
    clean = snr * np.exp(rate * np.arange(n) + 2j * np.pi * rng.random((rows, 1)))
    if real:
        return clean.real + rng.standard_normal((rows, n)), clean.real
    return clean + complex_noise(rng, rows, n), clean


def db_error(estimate, truth):
    return np.sqrt(np.mean((10 * np.log10(estimate / truth)) ** 2))
