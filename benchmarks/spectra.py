"""Known two-sided spectra at fs = 1."""

import numpy as np
from scipy import signal


def _gain(b, a):
    return lambda f: np.abs(signal.freqz(b, a, worN=f, fs=1)[1]) ** 2


def _pair(radius, freq):
    return [1, -2 * radius * np.cos(2 * np.pi * freq), radius**2]


def _peak(f, centre, width):
    return np.exp(-(((f - centre) / width) ** 2) / 2)


SPECTRA = {
    "nearly white": _gain([1, 0.1], [1]),
    "red": _gain([1], [1, -0.97]),
    "two resonances": _gain([1], np.convolve(_pair(0.97, 0.09), _pair(0.93, 0.27))),
    "pole and zero": _gain(_pair(0.97, 0.3), _pair(0.9, 0.1)),
    "sleep EEG": lambda f: (1 + 6 * _peak(f, 0.065, 0.005)) / (2e-4 + f**2) + 5,
    "1/f and a weak rhythm": lambda f: (1 + 2 * _peak(f, 0.16, 0.012)) / (f + 0.003),
    "swell and wind sea": lambda f: 1e-3 + 6 * _peak(f, 0.05, 0.006) + _peak(f, 0.13, 0.03),
    "machine modes": lambda f: (
        0.2 + sum(1 / (0.03 + ((f - at) / 0.015) ** 2) for at in (0.1, 0.23, 0.41))
    ),
    "anti-alias filter, 80 dB": lambda f: 1e-8 + _gain(*signal.cheby1(7, 1, 0.6))(f),
    "flutter echo": _gain([1], [1, 0, 0, 0, 0, 0, 0, 0, 0, -0.55]),
    "long echo": _gain([1, *[0] * 36, 0.5], [1, 0.4]),
    "one faint bump": lambda f: 1 + _peak(f, 0.21, 0.015),
}
