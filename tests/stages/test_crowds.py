"""Tones a few bins apart are found by the shape of their lobes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from simulate import RED, draw, noise

import skperiodogram as skp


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


def test_lobes_are_those_of_hanns_taper():
    shifts = np.array([-0.5, -0.2, 0, 0.31])
    waves = np.exp(2j * np.pi * (100 + shifts[:, None]) * np.arange(512) / 512)
    spectra = np.fft.fft(waves * signal.get_window("hann", 512))
    assert_allclose(crowds._lobes(shifts).T, spectra[:, 98:103] / spectra[:, [100]], atol=1e-6)


@pytest.mark.parametrize("spacing", [3.1, 4.1])
@pytest.mark.parametrize("top", [33, 60])
def test_sidebands_over_a_few_revolutions_are_listed(spacing, top, rng):
    decibels = top - 4.4 * np.abs(np.arange(-6, 7))
    X, bins, powers = crowd(4001, spacing, decibels, rng)
    clear = decibels > 20
    assert share_listed(skp.periodogram(X).lines, 4001, bins[clear], powers[clear], len(X)) > 0.85


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("average", [False, True])
def test_a_multisine_keeps_its_tones_and_the_noise_under_them(is_complex, average, rng):
    X, bins, powers = crowd(1024, 4, np.full(50, 40), rng, is_complex)
    spectrum = skp.periodogram(X, average=average)
    assert share_listed(spectrum.lines, 1024, bins, powers, 1 if average else len(X)) > 0.97
    under = spectrum.background[..., np.abs(spectrum.freqs - 0.3) < 0.08]
    assert abs(10 * np.log10(under.mean() / (2 - is_complex))) < 2


@pytest.mark.parametrize("n_repeats", [1, 8])
def test_noise_is_seldom_a_crowd(n_repeats, rng):
    X = draw(RED, 1024, 500 * n_repeats, rng).reshape(500, n_repeats, -1)
    assert len(np.unique(crowds.crowded_peaks(X, None)[0])) < 10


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
    assert_allclose(spectrum.band_power(0, 0.5), X.var(axis=1), rtol=0.05)


def test_a_short_gap_does_not_hide_a_crowd(rng):
    X, bins, powers = crowd(2048, 3.3, np.full(20, 45), rng)
    X[:, 700:720] = np.nan
    assert share_listed(skp.periodogram(X).lines, 2048, bins, powers, len(X)) > 0.85


def test_tones_that_start_a_little_late_are_not_taken_for_pulses(rng):
    X, bins, _ = crowd(2048, 7, np.full(6, 50), rng)
    X[:, :120] = rng.standard_normal((len(X), 120))
    found = skp.periodogram(X).lines
    assert np.sum(np.abs(found.frequency[:, None] * 2048 - bins) < 0.3) > 0.6 * 6 * len(X)
