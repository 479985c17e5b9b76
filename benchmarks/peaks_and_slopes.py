"""How often peaks are found, and the slope's error beside specparam's, on EEG-like signals."""

import warnings

import numpy as np
from common import alone, print_table, simulate
from scipy import signal
from specparam import SpectralModel

FS = 250


def bump(f, centre, width):
    return np.exp(-0.5 * ((f - centre) / width) ** 2)


def filter_gain(*design):
    sos = signal.butter(*design, fs=FS, output="sos")
    return lambda f: np.abs(signal.sosfreqz(sos, f, fs=FS)[1]) ** 2 + 1e-6


def spectrum_of(gain, seconds, count, rng):
    X = simulate(lambda f: gain(FS * f) / (FS * f + 0.01) ** 1.5, count, seconds * FS, rng)
    return X, alone(X, FS)


def peaks(rng):
    cases = {
        "Nothing": np.ones_like,
        "A low-pass filter": filter_gain(8, 40),
        "A wide notch": filter_gain(2, [48, 52], "stop"),
        "Alpha at 6 times the background": lambda f: 1 + 5 * bump(f, 10, 1),
        "Alpha at twice the background": lambda f: 1 + bump(f, 10, 1),
    }
    rows = [
        [name]
        + [
            f"{len(set(spectrum_of(gain, seconds, 200, rng)[1].peaks.signal)) / 200:.1%}"
            for seconds in (2, 10, 120)
        ]
        for name, gain in cases.items()
    ]
    print_table(["On a slope of -1.5", "2 s", "10 s", "120 s"], rows)


def specparam_slope(x):
    model = SpectralModel(peak_width_limits=(1, 12), max_n_peaks=6, verbose=False)
    model.fit(*signal.welch(x, FS, nperseg=2 * FS), [2, 40])
    return -model.get_params("aperiodic", "exponent")


def slopes(rng):
    cases = {
        "Nothing": np.ones_like,
        "Alpha and beta": lambda f: 1 + 8 * bump(f, 10, 1.5) + 2 * bump(f, 21, 3.5),
        "A peak at 3 Hz": lambda f: 1 + 5 * bump(f, 3, 0.7),
        "Alpha and a notch": lambda f: (1 + 5 * bump(f, 10, 1)) * (1 - 0.999 * bump(f, 30, 1.5)),
    }
    rows = []
    for name, gain in cases.items():
        rows.append([name])
        for seconds in (10, 120):
            X, spectrum = spectrum_of(gain, seconds, 50, rng)
            low, high = spectrum.slope_interval(2, 40)
            ours, theirs = (
                np.sqrt(np.mean((np.array(each) + 1.5) ** 2))
                for each in (spectrum.slope(2, 40), [*map(specparam_slope, X)])
            )
            rows[-1] += [
                f"{ours:.3f}, {np.mean((low < -1.5) & (high > -1.5)):.0%}",
                f"{theirs:.3f}",
            ]
    print_table(["On a slope of -1.5", "10 s", "specparam", "120 s", "specparam"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    peaks(np.random.default_rng(0))
    slopes(np.random.default_rng(1))
