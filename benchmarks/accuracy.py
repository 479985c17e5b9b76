"""The default estimate against untuned peers, all relative to a peer tuned knowing the truth.

python benchmarks/accuracy.py                            # simulated spectra
python benchmarks/accuracy.py record.npz:2048 ...        # segments of your own recordings

A recording holds its samples under the key "x"; the last row is used.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from common import alone, print_table, simulate, squared_db_error
from peers import UNTUNED, oracle_settings
from scipy import fft, signal, stats
from spectra import SPECTRA

import skperiodogram as skp

METHODS = {
    "Each alone": lambda X: alone(X).psd,
    "Shared": lambda X: skp.periodogram(X).psd,
    **UNTUNED,
}
# Signals per spectrum, by length.
TRIALS = {256: 60, 1024: 30, 4096: 10}
# Segments of a recording that are scored; the sine multitaper takes seconds for each.
SEGMENTS = 16
# The peers treat the bins at both ends differently, so those are left out.
INNER = np.s_[..., 3:-1]


def relative_errors(X, truth):
    """Return each method's log error and power error, over the oracle's."""

    def errors(psd):
        psd, true = psd[INNER], truth[INNER]
        return squared_db_error(psd, true), np.mean((np.sqrt(psd) - np.sqrt(true)) ** 2)

    oracle = np.min([errors(psd) for psd in oracle_settings(X)], axis=0)
    return np.array([errors(method(X)) for method in METHODS.values()]) / oracle


def row(name, ratios):
    return [name, *(f"{log:.2f} / {power:.2f}" if log < 100 else "> 100" for log, power in ratios)]


def calibration(density, rng):
    """Return the coverage of both kinds of interval, and the false-alarm rate."""
    result = alone(simulate(density, 1000, 1024, rng))
    band, truth = np.linspace(0.05, 0.15, 4001), 2 * density(result.freqs)
    power = np.trapezoid(2 * density(band), band)
    (low, high), (lower, upper) = result.interval(), result.band_power_interval(0.05, 0.15)
    covered = np.mean((low < truth) & (truth < high)), np.mean((lower < power) & (power < upper))
    return [f"{share:.1%}" for share in (*covered, len(set(result.lines.signal)) / 1000)]


def gap_row(name, rng):
    X, cells = simulate(SPECTRA[name], 20, 1024, rng), [name]
    truth, scatter = 2 * SPECTRA[name](fft.rfftfreq(1024)), rng.random(X.shape)
    for missing in (False, scatter < 0.1, scatter < 0.3, np.abs(np.arange(1024) - 500) < 154):
        result = alone(np.where(missing, np.nan, X))
        low, high = result.interval()
        error = np.sqrt(squared_db_error(result.psd, truth))
        cells.append(f"{error:.1f} dB, {np.mean((low < truth) & (truth < high)):.0%}")
    return cells


def simulated():
    rng, summary = np.random.default_rng(0), []
    for n, trials in TRIALS.items():
        ratios = {
            name: relative_errors(simulate(density, trials, n, rng), 2 * density(fft.rfftfreq(n)))
            for name, density in SPECTRA.items()
        }
        table = np.array(list(ratios.values()))
        summary += [
            row(f"{n}, geometric mean", stats.gmean(table)),
            row(f"{n}, worst", table.max(0)),
        ]
        if n == 1024:
            print_table(["Spectrum", *METHODS], [row(*pair) for pair in ratios.items()])
    print_table(["Samples", *METHODS], summary)
    rows = [[name, *calibration(density, rng)] for name, density in SPECTRA.items()]
    print_table(["Spectrum", "PSD covered", "Band power covered", "False alarms"], rows)
    rows = [gap_row(name, rng) for name in ("two resonances", "sleep EEG", "swell and wind sea")]
    print_table(
        ["Spectrum", "Complete", "10 % scattered", "30 % scattered", "One gap of 30 %"], rows
    )


def recorded(argument):
    """Compare each segment's estimate with the mean periodogram of the other segments."""
    path, length = argument.rsplit(":", 1)
    x, n = np.atleast_2d(np.load(path)["x"])[-1], int(length)
    X = signal.detrend(x[: min(len(x) // n, 64) * n].reshape(-1, n).astype(float), type="constant")
    each = signal.periodogram(X, window="blackmanharris", detrend=False)[1]
    others, scored = (each.sum(0) - each) / (len(X) - 1), slice(0, None, -(-len(X) // SEGMENTS))
    return row(f"{Path(path).stem}, {n}", relative_errors(X[scored], others[scored]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", skp.exceptions.ModelMismatchWarning)
    if sys.argv[1:]:
        print_table(["Recording, samples", *METHODS], map(recorded, sys.argv[1:]))
    else:
        simulated()
