"""Random everyday jobs, and how often the result is much worse than the plain method's.

python benchmarks/blunders.py [COUNT [SEED]]  # about five minutes

A blunder is an error that a user would notice, and more than twice that of the plain method, which
is set up by someone who knows the answer.
"""

import sys
import warnings

import numpy as np
from common import print_table, simulate
from joblib import Parallel, delayed
from scipy import signal

import skperiodogram as skp

# Samples that are cut from each end after filtering.
EDGE = 1000
# Each of these passes 0.05 to 0.13 cycles per sample, without delay.
FILTERS = [
    lambda x: x,
    lambda x: signal.sosfiltfilt(signal.cheby1(5, 0.01, 0.38, output="sos"), x),
    lambda x: signal.sosfiltfilt(signal.butter(3, 0.02, "high", output="sos"), x),
    lambda x: signal.sosfiltfilt(signal.ellip(3, 0.01, 30, (0.36, 0.44), "stop", output="sos"), x),
    lambda x: signal.convolve(x, signal.firwin(251, (0.04, 0.32), pass_zero=False)[None], "same"),
]
NUISANCES = [
    lambda x, time: x,
    lambda x, time: x + 300 * x.std(),
    lambda x, time: x + 10 * x.std() * (time / len(time)) ** 2,
    lambda x, time: x + 5 * x.std() * (np.sin(1.3 * time) + np.sin(2.6 * time) / 3),
    lambda x, time: np.rint(200 * x / x.std()) * x.std() / 200,
]


class Job:
    """A background, a frequency of interest, and what is done to the recording."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.centre = rng.uniform(0.06, 0.1)
        self.exponent = rng.uniform(0, 2)
        self.filter = FILTERS[rng.integers(len(FILTERS))]
        self.nuisance = NUISANCES[rng.integers(len(NUISANCES))]

    def size(self, low, high):
        return round(low * (high / low) ** self.rng.random())

    def background(self, f):
        return ((f + 0.01) / (self.centre + 0.01)) ** -self.exponent

    def rhythm(self, f, width):
        return np.exp2(-((2 * (f - self.centre) / width) ** 4))

    def noise(self, density, rows, n):
        return simulate(density, rows, n + 2 * EDGE, self.rng)

    def recorded(self, x):
        x = self.filter(x)[:, EDGE:-EDGE]
        return self.nuisance(x, np.arange(x.shape[1]))


def band_mean(places, values, low, high):
    points = np.linspace(low, high, 101)
    return np.apply_along_axis(lambda row: np.interp(points, places, row).mean(), -1, values)


def decibels(ratio):
    return 10 * np.log10(ratio)


def height_of_a_rhythm(job):
    """Four records show a rhythm 12 to 100 bins wide. Noticed: 1.5 dB."""
    n, bins = job.size(2000, 30000), job.size(12, 100)
    width = min(bins / n, 0.02)
    height = job.rng.uniform(1, 3) * max(60 / (n * width), 14 / (n * width) ** 0.5)

    def density(f):
        return job.background(f) + height * job.rhythm(f, width)

    X = job.recorded(job.noise(density, 4, n))
    band = job.centre - width / 3, job.centre + width / 3
    truth = 2 * density(np.linspace(*band, 101)).mean()
    estimates = skp.periodogram(X), signal.welch(X, nperseg=round(4 / width), detrend="linear")
    ours, plain = (np.mean(decibels(band_mean(*each, *band) / truth) ** 2) for each in estimates)
    return ours**0.5 > max(1.5, 2 * plain**0.5)


def a_clear_tone(job):
    """Twenty records hold a tone 20 to 60 dB over one bin's noise. Noticed: three not listed."""
    n, level = job.size(400, 20000), job.size(20, 60)
    phases = 2 * np.pi * (job.centre * np.arange(n + 2 * EDGE) + job.rng.random((20, 1)))
    tones = np.sqrt(4 * 10 ** (level / 10) / n) * np.cos(phases)
    lines = skp.periodogram(job.recorded(job.noise(job.background, 20, n) + tones)).lines
    return len(set(lines.signal[np.abs(lines.frequency - job.centre) < 1 / n])) < 18


def mean_band_power(job):
    """A rhythm's band and the next, averaged over 100 short epochs. Noticed: 0.9 dB."""
    n, height = job.size(100, 1000), job.size(2, 20)

    def density(f):
        return job.background(f) + height * job.rhythm(f, 0.012)

    X = job.recorded(job.noise(density, 1, 100 * n)).reshape(100, n)
    spectra = skp.periodogram(X)
    freqs, psd = signal.periodogram(X, window="hann", nfft=4 * n, detrend="linear")
    for band in job.centre + np.array([[-0.015, 0.015], [0.025, 0.045]]):
        truth = 2 * density(np.linspace(*band, 101)).mean()
        ours = abs(decibels(spectra.band_power(*band).mean() / np.ptp(band) / truth))
        if ours > max(0.9, 2 * abs(decibels(band_mean(freqs, psd.mean(axis=0), *band) / truth))):
            return True
    return False


def _courses(x, length, centre, **options):
    """Return the times and the band's density, ours and a plain spectrogram's."""
    band = centre - 1.5 / length, centre + 1.5 / length
    plain = signal.spectrogram(x, 1, "hann", length, length - length // 8, 4 * length, "linear")
    plain = *plain[:2], plain[2].mean(axis=0)
    images = skp.spectrogram(x if options else x[0], **options), plain
    return [(times, band_mean(freqs, psd.T, *band)) for freqs, times, psd in images]


def a_change_in_trials(job):
    """A rhythm halves or doubles for a quarter of each of 50 trials. Noticed: 30 % of that lost."""
    length, factor = job.size(80, 400), job.rng.choice([0.5, 2])
    time = np.arange(-EDGE, 8 * length + EDGE) / length
    height = job.size(3, 20)
    rhythm = job.noise(lambda f: height * job.rhythm(f, 2 / length), 50, 8 * length)
    rhythm *= np.where(np.abs(time - 5) < 1, factor**0.5, 1)
    X = job.recorded(job.noise(job.background, 50, 8 * length) + rhythm)
    ours, plain = (
        decibels(
            band_mean(times / length, power, 4.6, 5.4) / band_mean(times / length, power, 1, 3)
        )
        for times, power in _courses(X, length, job.centre, average=True)
    )
    return abs(ours - plain) > 0.3 * abs(plain) + 0.2


def rare_bursts(job):
    """Fifteen bursts, 17 to 30 dB over the noise. Noticed: 35 % of their contrast in dB lost."""
    length, spacing, level = job.size(80, 400), job.size(10, 30), job.size(17, 30)
    n = 16 * spacing * length
    time = np.arange(-EDGE, n + EDGE)
    centres = spacing * length * (np.arange(1, 16) + job.rng.uniform(-0.2, 0.2, 15))
    envelope = sum(np.exp(-8 * ((time - at) / length) ** 2) for at in centres)
    bursts = (
        3 * np.sqrt(10 ** (level / 10) / length) * envelope * np.sin(2 * np.pi * job.centre * time)
    )
    x = job.recorded(job.noise(job.background, 1, n) + bursts)
    ours, plain = (
        decibels(np.interp(centres, *course).mean() / np.median(course[1]))
        for course in _courses(x, length, job.centre)
    )
    return ours < 0.65 * plain


def is_blunder(kind, seed):
    with warnings.catch_warnings(action="ignore"):
        return kind(Job(seed))


def main(count=300, seed=0):
    rows = []
    for kind in (
        height_of_a_rhythm,
        a_clear_tone,
        mean_band_power,
        a_change_in_trials,
        rare_bursts,
    ):
        found = Parallel(-1)(delayed(is_blunder)(kind, seed + case) for case in range(count))
        job, noticed = kind.__doc__.removesuffix(".").split(". Noticed: ")
        rows.append([job, noticed, f"{np.mean(found):.1%}"])
    print_table(["Job", "What a user would notice", "Blunders"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
