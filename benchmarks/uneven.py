"""Periods and spectra from uneven samples, beside astropy's and nifty-ls's Lomb-Scargle.

python benchmarks/uneven.py [periods] [spectra] [speed]
"""

import sys
import tracemalloc
from functools import partial

import nifty_ls
import numpy as np
from astropy.timeseries import LombScargle
from common import best_time, print_table, squared_db_error
from scipy import fft, interpolate, ndimage, signal
from spectra import SPECTRA

import skperiodogram as skp

BAND = {"minimum_frequency": 0.1, "maximum_frequency": 5}


def eclipses(phase):
    return -3 * sum(
        depth * np.exp(-0.5 * ((phase - at) / 0.04) ** 2) for at, depth in ((0.25, 1), (0.75, 0.6))
    )


def sine(phase):
    return np.sin(2 * np.pi * phase)


def spots(t, rng, phase):
    """Amplitude and phase last for about a hundred days."""
    knots = np.arange(0, 1100, 100)
    size = np.interp(t, knots, rng.uniform(0.4, 1.4, len(knots)))
    return size * sine(phase + np.interp(t, knots, 0.12 * rng.standard_normal(len(knots)).cumsum()))


# The shape over phase, the white noise, the number of outliers, and the red noise.
STARS = {
    "A weak sinusoid": (sine, 0.8, 0, 0),
    "A sawtooth": (lambda phase: 2 * np.interp(phase, [0, 0.15, 1], [0, 1, 0]), 0.2, 0, 0),
    "An eclipsing binary": (eclipses, 0.1, 0, 0),
    "A sinusoid and 3 outliers": (sine, 0.2, 3, 0),
    "A sinusoid in red noise": (sine, 0.2, 0, 2),
    "A spotted star": (None, 0.1, 0, 0),
    "White noise": (np.zeros_like, 1, 0, 0),
    "Red noise": (np.zeros_like, 0.1, 0, 1),
}


def observed(shape, white, n_outliers, red, rng):
    """Visit a star on 80 nights in three seasons."""
    nights = rng.choice((365 * np.arange(3)[:, None] + np.arange(180)).ravel(), 80, replace=False)
    t, period = np.sort(nights + rng.uniform(0, 0.3, 80)), np.exp(rng.uniform(-1.2, 1.5))
    wander = np.linalg.cholesky(np.exp(-np.abs(t[:, None] - t) / 100)) @ rng.standard_normal(80)
    y = (shape or partial(spots, t, rng))((t / period + rng.random()) % 1)
    y = y + white * rng.standard_normal(80) + red * wander
    y[rng.choice(80, n_outliers, replace=False)] += 10 * rng.choice([-1, 1], n_outliers)
    return t, y, period


def periods():
    rng, rows = np.random.default_rng(0), []
    for name, star in STARS.items():
        found, alarms = [], []
        for _ in range(50):
            t, y, period = observed(*star, rng)
            ours, one = skp.find_period(t, y, period_range=(0.2, 10)), LombScargle(t, y)
            curves = [
                one.autopower(**BAND, samples_per_peak=10),
                LombScargle(t, y, nterms=3).autopower(
                    **BAND, samples_per_peak=10, method="fastnifty_chi2"
                ),
            ]
            best = [ours.period, *(1 / freqs[power.argmax()] for freqs, power in curves)]
            found.append(np.abs(np.array(best) / period - 1) < 0.01)
            alarms.append([ours.p_value, one.false_alarm_probability(curves[0][1].max(), **BAND)])
        cells = [f"{each:.0%}" for each in (*np.mean(found, 0), *np.mean(np.less(alarms, 0.05), 0))]
        rows.append([name, *(["", "", ""] if star[0] is np.zeros_like else cells[:3]), *cells[3:]])
    print_table(
        ["Star", "Found by us", "By one term", "By three", "Significant to us", "To astropy"], rows
    )


def spectra(n=1024, fine=64):
    rng, rows, f = np.random.default_rng(0), [], fft.rfftfreq(n)[2:-40]
    for name in ("red", "sleep EEG", "swell and wind sea", "machine modes"):
        rows.append([name])
        for regularity in (16, 1):
            errors, covers, truth = [], [], 2 * SPECTRA[name](f)
            for _ in range(10):
                gain = np.sqrt(SPECTRA[name](fft.rfftfreq(4 * n)))
                x = fine * fft.irfft(gain * fft.rfft(rng.standard_normal(4 * n)), 4 * n * fine)
                at = np.unique(np.cumsum(rng.gamma(regularity, fine / regularity, n)).astype(int))
                t, y = at / fine, x[at] - x[at].mean()
                ours = skp.periodogram(y, time=t)
                psd, low, high = (np.interp(f, ours.freqs, v) for v in (ours.psd, *ours.interval()))
                even = interpolate.CubicSpline(t, y)(np.arange(t[0], t[-1]))
                scargle = 2 * signal.lombscargle(t, y, 2 * np.pi * f)
                peers = [signal.welch(even, nperseg=2**k, nfft=n)[1][2:-40] for k in range(4, 10)]
                peers += [ndimage.gaussian_filter1d(scargle, 2**k) for k in range(5)]
                errors.append([squared_db_error(each, truth) for each in (psd, *peers)])
                covers.append(np.mean((low < truth) & (truth < high)))
            means = np.mean(errors, axis=0)
            rows[-1].append(f"{means[0] / means[1:].min():.2f}, {np.mean(covers):.0%}")
    print_table(["Spectrum", "Jittered times", "Random times"], rows)


def speed():
    rng, rows = np.random.default_rng(0), []
    for n in (100, 3000, 100_000):
        t = np.sort(rng.uniform(0, 1000, n))
        y = np.sin(9 * t) + rng.standard_normal(n)
        calls = [
            partial(skp.find_period, t, y, period_range=(0.02, 100)),
            partial(LombScargle(t, y).autopower, minimum_frequency=0.01, maximum_frequency=50),
            partial(nifty_ls.lombscargle, t, y, fmin=0.01, fmax=50, Nf=250_000, nthreads=1),
            partial(skp.periodogram, y, time=t),
        ]
        tracemalloc.start()
        calls[0](), calls[-1]()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([n, *(f"{best_time(call, 2):.2g}" for call in calls), f"{peak / 1e6:.0f}"])
    header = ["Samples", "`find_period`", "astropy", "nifty-ls", "`periodogram`", "Our peak (MB)"]
    print_table(header, rows)


if __name__ == "__main__":
    runs = {run.__name__: run for run in (periods, spectra, speed)}
    for name in sys.argv[1:] or runs:
        runs[name]()
