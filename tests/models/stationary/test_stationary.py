import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from simulate import AR4, PLAIN, RED, alone, complex_noise, db_error, draw, humps, rhythm, tone

import skperiodogram as skp
from skperiodogram._api import engine

DENSITIES = [np.ones_like, RED, AR4, rhythm, humps]


@pytest.mark.parametrize("density", DENSITIES)
def test_beats_the_best_welch_and_covers_the_truth(density, rng):
    X = draw(density, 1000, 50, rng)
    result = alone(X)
    truth = 2 * density(result.freqs)
    welch = (signal.welch(X, nperseg=2**k, nfft=1000, detrend=False)[1] for k in range(3, 10))
    best = min(db_error(psd[:, 1:-1], truth[1:-1]) for psd in welch)
    assert db_error(result.psd, truth) < 0.95 * best
    low, high = result.interval(0.95)
    assert 0.90 < np.mean((low < truth) & (truth < high)) < 0.998
    low, high = result.band_power_interval(0.1, 0.2)
    band = np.linspace(0.1, 0.2, 2000)
    in_band = np.trapezoid(2 * density(band), band)
    assert np.mean((low < in_band) & (in_band < high)) > 0.88
    assert np.median(high / low) < 2.5


def test_resolution_is_fine_at_a_peak_and_coarse_elsewhere(rng):
    result = skp.periodogram(draw(rhythm, 2048, 40, rng))
    peak = np.abs(result.freqs - 0.05) < 0.004
    assert (
        abs(10 * np.log10(result.psd[:, peak].mean() / np.mean(2 * rhythm(result.freqs[peak])))) < 1
    )
    assert 4 * np.median(result.resolution[:, peak]) < np.median(result.resolution[:, 600:])


def test_a_hundred_decibels_do_not_leak(rng):
    def cliff(f):
        return 1 + 1e10 / (1 + (f / 0.02) ** 24)

    freqs, psd = skp.periodogram(draw(cliff, 4096, 8, rng))
    assert db_error(psd[:, freqs > 0.07], 2) < 1
    assert db_error(psd, 2 * cliff(freqs)) < 1.5


@pytest.mark.parametrize("options", [PLAIN, {}])
def test_larger_alpha_is_smoother(options, rng):
    x = draw(humps, 1024, 1, rng)[0]
    spectra = (
        skp.periodogram(x, window="cauchy", alpha=a, **options).psd for a in (1e-8, 1e-5, 1e-2)
    )
    roughness = [np.abs(np.diff(np.log(psd), 2)).sum() for psd in spectra]
    assert roughness[0] > roughness[1] > roughness[2]


def test_each_switch_turns_its_part_off(rng):
    x = draw(AR4, 1024, 1, rng)[0]
    assert round(skp.periodogram(x).ar_order) == 4
    assert skp.periodogram(x, prewhiten=False).ar_order == 0
    listed, unlisted = (
        skp.periodogram(x + np.cos(2 * np.arange(1024)), lines=on) for on in (True, False)
    )
    assert (len(listed.lines), len(unlisted.lines)) == (1, 0)
    assert_array_equal(listed.psd, unlisted.psd)


def test_complex_signals_are_as_accurate(rng):
    b, a = [1, 0.5j], [1, -0.9 * np.exp(-1j)]
    result = alone(signal.lfilter(b, a, complex_noise(rng, 40, 1200))[:, 200:])
    truth = np.abs(signal.freqz(b, a, worN=result.freqs, fs=1)[1]) ** 2
    low, high = result.interval()
    assert db_error(result.psd, truth) < 0.6
    assert 0.9 < np.mean((low < truth) & (truth < high)) < 0.995


def test_exact_frequencies_and_padding_agree_with_the_grid(rng):
    X = draw(rhythm, 500, 3, rng) + tone(0.31, 500, rng, 3)
    model = skp.RLSPeriodogram().fit(X)
    assert_allclose(model.predict(X, model.freqs_[::-7]), model.predict(X)[:, ::-7], rtol=1e-5)
    padded = skp.periodogram(X, n_fft=2000)
    assert_allclose(padded.psd[:, ::4], skp.periodogram(X).psd, rtol=1e-4)
    assert_allclose(padded.band_power(0, 1), skp.periodogram(X).band_power(0, 1), rtol=1e-3)


def test_a_long_record_gains_resolution(rng):
    def twins(f):
        return 1 + sum(8 * np.exp(-0.5 * ((f - at) / 1e-4) ** 2) for at in (0.2, 0.2008))

    freqs, psd = skp.periodogram(draw(twins, 2**18, 1, rng)[0])
    first, valley, second = np.interp([0.2, 0.2004, 0.2008], freqs, psd)
    assert min(first, second) > 4 * valley
    assert db_error(psd[freqs > 0.25], 2) < 0.15


@pytest.mark.parametrize("batch", [2**20, 2**13])
def test_averaging_epochs_beats_averaging_their_periodograms(batch, rng, monkeypatch):
    monkeypatch.setattr(engine, "_AVERAGE_SAMPLES", batch)
    X = draw(rhythm, 512, 64, rng) + tone(0.3003, 512, rng, 0.6, rows=64)
    result = skp.periodogram(X, average=True)
    truth, away = 2 * rhythm(result.freqs), np.abs(result.freqs - 0.3) > 0.01
    mean = signal.periodogram(X, window="hann")[1].mean(axis=0)
    assert db_error(result.background, truth) < 0.5 * db_error(mean[away][2:-1], truth[away][2:-1])
    assert_allclose(result.lines.frequency, [0.3003], atol=1e-4)
    assert_allclose(result.lines.power, [0.18], rtol=0.15)


def test_averaging_keeps_channels_apart_and_takes_unequal_epochs(rng):
    X = rng.standard_normal((20, 2, 256)) * [[1], [10]]
    assert_allclose(skp.periodogram(X, average=True).psd / [[2], [200]], 1, atol=0.15)
    ragged = [draw(RED, n, 1, rng)[0] for n in (300, 500, 700) * 5]
    freqs, psd = skp.periodogram(ragged, average=True)
    assert db_error(psd, 2 * RED(freqs)) < 0.4


def test_averaging_keeps_frequency_where_time_was(rng):
    X = rng.standard_normal((5, 64, 3))
    expected = skp.periodogram(X.transpose(0, 2, 1), average=True).psd.T
    assert_allclose(skp.periodogram(X, axis=1, average=True).psd, expected)
