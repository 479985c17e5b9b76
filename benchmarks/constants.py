"""Fit the constants of the stationary model's steps 2 and 3, and measure what each one earns.

    python benchmarks/constants.py [--fit SECONDS]

The spectra are drawn at random, from families that the other benchmarks do not use. The loss is the
mean log of two errors: in decibels, which sees the valleys, and in amplitude, which sees the peaks.
"""

import argparse
import time

import numpy as np
from common import alone, print_table, simulate, squared_db_error
from scipy import fft, ndimage, signal

from skperiodogram._stages.smoothing import average, choice, rival

FITTED = {
    choice: "_OCCAM _OCCAM_STEP _TOLL _TEMPER _CROWDING _MOST_SAY _UNSMOOTHED _OUTLIER "
    "_OUTLIER_SLOPE _PILOT_BIAS",
    rival: "_PRICE _POLE_PRICE",
    average: "_MARGIN",
}
CONSTANTS = [(module, name) for module, names in FITTED.items() for name in names.split()]
# A tone has no density, so where there are any, all curves are compared under this blur.
LOBE = signal.windows.hann(7)[1:-1] / 3


def between(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _roots(rng, most):
    count = rng.integers(most + 1)
    roots = (1 - between(rng, 0.02, 0.7, count)) * np.exp(1j * rng.uniform(0, np.pi, count))
    return np.atleast_1d(np.poly(np.r_[roots, roots.conj()]).real)


def filtered_noise(rng):
    b, a = _roots(rng, rng.integers(3)), _roots(rng, 3)
    return lambda f: np.abs(signal.freqz(b, a, worN=f, fs=1)[1]) ** 2


def rhythms(rng):
    knee, slope, count = between(rng, 0.002, 0.1), rng.uniform(0, 2.5), rng.integers(4)
    centres = between(rng, 0.01, 0.45, (count, 1))
    widths, heights = centres * between(rng, 0.02, 0.2, (count, 1)), between(rng, 1, 30, count)
    return lambda f: (
        (1 + heights @ np.exp(-(((f - centres) / widths) ** 2) / 2))
        * (1 + (f / knee) ** 2) ** (-slope / 2)
    )


def ripples(rng):
    delay, depth, base = rng.integers(5, 30), rng.uniform(0.3, 0.8), rhythms(rng)
    return lambda f: base(f) * (1 + depth**2 + 2 * depth * np.cos(2 * np.pi * delay * f))


def no_tones(rng, n):
    return np.zeros((2, 0))


def few_tones(rng, n):
    """Their frequencies, and their heights over a bin's noise."""
    return rng.uniform(0.02, 0.48, 3), between(rng, 6, 300, 3)


def harmonics(rng, n):
    freqs = np.arange(0, rng.uniform(0.2, 0.48), between(rng, 4, 25) / n)[1:]
    return freqs, between(rng, 2, 50) * rng.lognormal(0, 1, len(freqs))


FAMILIES = [
    (filtered_noise, no_tones),
    (filtered_noise, no_tones),
    (rhythms, no_tones),
    (rhythms, no_tones),
    (ripples, no_tones),
    (rhythms, few_tones),
    (rhythms, harmonics),
]


def draw_case(background, tones, n, rng):
    """Return some records, their true two-sided density, and the blur to compare them under."""
    density, (freqs, heights) = background(rng), tones(rng, n)
    powers = heights * density(freqs)
    X = simulate(density, 4, n, rng)
    phases = 2 * np.pi * (np.outer(freqs, np.arange(n)) + rng.random((len(X), len(freqs), 1)))
    X += 2 * np.sqrt(powers / n) @ np.cos(phases)
    grid = fft.rfftfreq(n)
    truth = density(grid) + powers @ (1 - np.abs(grid - freqs[:, None]) * n).clip(0)
    return X, truth, LOBE if len(freqs) else np.ones(1)


def loss(cases):
    logs = []
    for group in cases:
        spectra = alone(np.vstack([X for X, *_ in group]), lines=False).psd / 2
        for psd, (_, truth, blur) in zip(np.split(spectra, len(group)), group, strict=True):
            psd, truth = (ndimage.convolve1d(each, blur)[..., 1:-1] for each in (psd, truth))
            amplitude_error = np.mean((np.sqrt(psd) - np.sqrt(truth)) ** 2)
            logs += [np.log(squared_db_error(psd, truth)), np.log(amplitude_error)]
    return np.mean(logs)


def loss_with(cases, constant, factor):
    value = getattr(*constant)
    setattr(*constant, value * factor)
    found = loss(cases)
    setattr(*constant, value)
    return found


def fit(cases, seconds):
    """Search along one constant at a time. A step must gain 0.1 %, or it would only fit noise."""
    best, stop = loss(cases), time.monotonic() + seconds
    for step in (1.5, 1.25, 1.25, 1.1, 1.1):
        for constant in CONSTANTS if time.monotonic() < stop else ():
            for factor in (step, 1 / step):
                if (found := loss_with(cases, constant, factor)) < best - 1e-3:
                    best = found
                    setattr(*constant, getattr(*constant) * factor)
                    break


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fit", type=float, default=0, metavar="SECONDS")
    rng = np.random.default_rng(0)
    cases = [
        [draw_case(*family, n, rng) for family in FAMILIES * count]
        for n, count in ((256, 40), (1024, 20), (4096, 8))
    ]
    start = loss(cases)
    fit(cases, parser.parse_args().fit)
    best = loss(cases)
    print(f"The fit lowered the error by {100 * (start - best):.1f} %.\n")
    rows = [
        [
            f"`{constant[1]}`",
            f"{getattr(*constant):.3g}",
            *(f"{100 * (loss_with(cases, constant, factor) - best):+.1f}" for factor in (0.5, 2)),
        ]
        for constant in CONSTANTS
    ]
    print_table(["Constant", "Value", "Error if halved, %", "If doubled, %"], rows)
