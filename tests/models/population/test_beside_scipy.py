"""Everyday jobs under tune="learned" that the plain method gets right."""

import numpy as np
import pytest
from scipy import signal
from simulate import RED, complex_noise, draw, tone
from sklearn.metrics import roc_auc_score

import skperiodogram as skp


def learned(**params):
    return skp.RLSPeriodogram(tune="learned", **params)


def test_no_peak_is_listed_between_strong_harmonics(rng):
    X = rng.standard_normal((60, 1000))
    X += sum(tone(0.0148 * k, 1000, rng, 6, 60) for k in range(1, 9))
    found = learned().fit(X).spectrum(X[:20]).peaks.frequency / 0.0148
    assert len(found) >= 160
    assert np.sum(np.abs(found - np.rint(found)) > 0.15) <= 2


@pytest.mark.parametrize("tune", ["learned", "shared"])
def test_noise_that_is_longer_than_in_training_has_no_peaks(tune, rng):
    model = skp.RLSPeriodogram(tune=tune).fit([rng.standard_normal(n) for n in range(220, 251)])
    assert len(model.spectrum(list(rng.standard_normal((20, 2500)))).peaks) <= 3


@pytest.mark.parametrize(("amplitude", "top"), [(10, 48), (100, 45)])
def test_hum_beside_a_band_does_not_move_its_peak(amplitude, top, rng):
    X = rng.standard_normal((50, 250)) + tone(39.3 / 250, 250, rng, 1.5, 50)
    X += tone(50 / 250, 250, rng, amplitude, 50)
    peaks = learned(fs=250, bands={"gamma": (30, top)}, band_peaks=True).fit_transform(X)[:, 1]
    assert np.abs(peaks - 39.3).max() < 0.5


def test_a_band_peak_is_the_strongest_harmonic(rng):
    X = draw(RED, 1000, 30, rng) + tone(0.1, 1000, rng, 12, 30) + tone(0.3, 1000, rng, 4, 30)
    peaks = learned(bands={"shaft": (0.02, 0.4)}, band_peaks=True).fit_transform(X)[:, 1]
    assert np.abs(peaks - 0.1).max() < 1e-3


@pytest.mark.parametrize(("n", "cycles", "noise"), [(1000, 50.37, 1e-4), (250, 8.4, 0.03)])
def test_a_clean_tone_keeps_its_power(n, cycles, noise, rng):
    X = tone(cycles / n, n, rng, 2**0.5, 130) + noise * rng.standard_normal((130, n))
    assert np.abs(learned().fit_transform(X).sum(axis=1) / n - 1).max() < 0.12


def test_a_carrier_keeps_its_power(rng):
    X = np.exp(2j * np.pi * (0.2412 * np.arange(250) + rng.random((50, 1))))
    X += 0.01 * complex_noise(rng, 50, 250)
    assert np.abs(learned().fit_transform(X).mean(axis=1) - 1).max() < 0.05


@pytest.mark.parametrize("n_times", [250, 4096])
def test_the_score_sees_a_doubled_amplitude_at_any_length(n_times, rng):
    X = draw(RED, n_times, 300, rng) * 10 ** (0.1 * rng.standard_normal((300, 1)))
    is_usual = np.arange(200) < 100
    scores = learned().fit(X[:100]).score_samples(X[100:] * np.where(is_usual, 1, 2)[:, None])
    assert roc_auc_score(is_usual, scores) > 0.88


@pytest.mark.parametrize(("length", "hum"), [(10, 0), (30, 0), (10, 20)])
def test_gaps_do_not_spread_a_slow_rhythm(length, hum, rng):
    def density(f):
        return 3000 * np.exp(-0.5 * ((256 * f - 0.8) / 0.3) ** 2) + 100 / (0.5 + 256 * f) ** 2

    X = draw(density, 1024, 30, rng)
    X += tone(50 / 256, 1024, rng, hum * X.std(), 30)
    holed = np.where(np.arange(1024) % 180 > 179 - length, np.nan, X)
    model = learned(fs=256, bands={"delta": (2, 4)}).fit(X)
    assert model.transform(holed).mean() < 1.5 * model.transform(X).mean()


@pytest.mark.parametrize("tune", ["learned", "shared"])
def test_padding_does_not_change_a_slope(tune, rng):
    X = draw(lambda f: 1 / np.maximum(f, 0.001), 500, 60, rng)
    model = skp.RLSPeriodogram(fs=250, tune=tune, slope=(2, 30), n_fft=2048)
    assert model.fit_transform(X)[:, -1].mean() == pytest.approx(-1, abs=0.1)


def test_robust_keeps_noise_that_is_barely_resolved(rng):
    X = np.round(0.35 * rng.standard_normal((20, 400)))
    power = learned(bands={"all": (0, 0.5)}, robust=True).fit_transform(X)[:, 0]
    assert power == pytest.approx(X.var(axis=1), rel=0.2)


@pytest.mark.parametrize("tune", ["learned", "shared", "per_signal"])
def test_theta_beside_alpha_has_its_band_peak(tune, rng):
    def density(f):
        theta, alpha = (np.exp(-0.5 * ((100 * f - at) / by) ** 2) for at, by in ((6, 0.5), (10, 1)))
        return (1 + 5 * theta + 30 * alpha) / np.maximum(f, 3e-4) ** 2

    model = skp.RLSPeriodogram(fs=100, tune=tune, bands={"theta": (4, 8)}, band_peaks=True)
    assert np.mean(np.abs(model.fit_transform(draw(density, 400, 100, rng))[:, 1] - 6) > 1) < 0.2


def test_a_long_record_has_its_band_peak_at_the_top_of_a_resonance(rng):
    poles = [1, -2 * 0.99 * np.cos(0.25), 0.99**2]
    X = signal.lfilter([1], poles, rng.standard_normal((1, 2**20)))
    model = skp.RLSPeriodogram(fs=250, bands={"mode": (7, 13)}, band_peaks=True)
    freqs, response = signal.freqz([1], poles, 2**16, fs=250)
    top = freqs[np.abs(response).argmax()]
    assert model.fit_transform(X)[:, 1] == pytest.approx(top, abs=0.05)
