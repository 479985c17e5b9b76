"""Tones a few bins apart are found by the shape of their lobes, and pulses are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulate import complex_noise, noise

import skperiodogram as skp
from skperiodogram._stages.lines import significance


def crowd(n, spacing, decibels, rng, is_complex=False, rows=12):
    """Return tones in unit noise, `decibels` over that of a bin; their bins; and their powers."""
    bins = n / 5 + 0.37 + spacing * np.arange(len(decibels))
    powers = (2 - is_complex) * 10 ** (np.asarray(decibels) / 10) / n
    turns = bins[:, None] * np.arange(n) / n + rng.random((rows, len(bins), 1))
    waves = np.sqrt(powers) @ np.exp(2j * np.pi * turns)
    white = noise(rng, is_complex, rows, n)
    return (waves if is_complex else 2**0.5 * waves.real) + white / white.std(), bins, powers


def share_listed(lines, n, bins, powers, n_signals):
    is_it = np.abs(lines.frequency[:, None] * n - bins) < 0.3
    is_it &= np.abs(np.log(lines.power[:, None] / powers)) < 0.5
    return is_it.sum() / len(bins) / n_signals


def test_a_steady_tone_leaves_the_noise_of_a_bin(rng):
    bins = 100 + rng.uniform(-0.5, 0.5, (2000, 1))
    X = 10 * np.exp(2j * np.pi * bins * np.arange(256) / 256) + complex_noise(rng, 2000, 256)
    sums = np.fft.fft(X * np.sin(np.pi * np.arange(256) / 256) ** 2)[:, 98:103]
    # The tone stands 100 * 256 times above a bin's noise, and Hann's taper loses a little of that.
    assert 1 < np.median(significance.unsteady_share(sums)) * 25600 < 3


@pytest.mark.parametrize("spacing", [5.3, 7.1])
@pytest.mark.parametrize("top", [33, 60])
def test_sidebands_over_a_few_revolutions_are_listed(spacing, top, rng):
    decibels = top - 4.4 * np.abs(np.arange(-6, 7))
    X, bins, powers = crowd(4001, spacing, decibels, rng)
    clear = decibels > 27
    assert share_listed(skp.periodogram(X).lines, 4001, bins[clear], powers[clear], len(X)) > 0.75


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("average", [False, True])
def test_a_multisine_has_its_tones_listed_and_out_of_the_background(is_complex, average, rng):
    X, bins, powers = crowd(1024, 6, np.full(35, 40), rng, is_complex)
    spectrum = skp.periodogram(X, average=average)
    assert share_listed(spectrum.lines, 1024, bins, powers, 1 if average else len(X)) > 0.97
    under = spectrum.background[..., np.abs(spectrum.freqs - 0.3) < 0.08]
    assert under.mean() < spectrum.psd[..., np.abs(spectrum.freqs - 0.3) < 0.08].mean() / 30


def test_the_sidelobes_of_a_gated_tone_are_not_listed(rng):
    time = np.arange(1024)
    X = 10 * (np.abs(time - 500) < 200) * np.cos(time + 7 * rng.random((60, 1)))
    lines = skp.periodogram(X + rng.standard_normal(X.shape)).lines
    assert len(np.unique(lines.signal[np.abs(lines.frequency - 0.5 / np.pi) > 4 / 1024])) < 4


def bursts(times, n, rng, rows):
    offsets = np.arange(n) / n - np.reshape(times, (-1, 1))
    train = (np.cos(np.pi * n / 2.1 * offsets) * np.exp(-((offsets / 0.02) ** 2))).sum(axis=0)
    return train + 0.003 * rng.standard_normal((rows, n))


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("count", [3, 5, 6])
def test_a_row_of_bursts_is_not_continued_into_the_records_end(count, average, rng):
    X = bursts(np.arange(1, count + 1) / (count + 0.5), 2048, rng, 8)
    spectrum = skp.periodogram(X, average=average)
    assert np.max(spectrum.band_power(0.27, 0.29)) < 2 * 0.02 * 2 * 0.003**2
    assert_allclose(spectrum.band_power(0, 0.5), X.var(), rtol=0.1)


@pytest.mark.filterwarnings("ignore:.*in a few samples")
def test_two_or_three_knocks_are_no_tones(rng):
    starts = rng.uniform(300, 500, (40, 1)) + rng.uniform(620, 780, (40, 1)) * np.arange(3)
    after = np.arange(2048) - starts[..., None]
    X = (np.sin(after) * np.exp(-np.abs(after) / 30) * (after > 0)).sum(axis=1)
    X += 0.003 * rng.standard_normal(X.shape)
    spectrum = skp.periodogram(X)
    assert len(spectrum.lines) < len(X)
    assert np.median(spectrum.band_power(0, 0.5) / X.var(axis=1)) == pytest.approx(1, abs=0.07)


def test_tones_that_start_a_little_late_are_not_taken_for_pulses(rng):
    X, bins, _ = crowd(2048, 7, np.full(6, 50), rng)
    X[:, :120] = rng.standard_normal((len(X), 120))
    found = skp.periodogram(X).lines
    assert np.sum(np.abs(found.frequency[:, None] * 2048 - bins) < 0.3) > 0.6 * 6 * len(X)
