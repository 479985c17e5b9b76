"""Harmonics a few bins apart are found by their regularity."""

import numpy as np
import pytest
from scipy import signal
from simulate import RED, draw, noise

import skperiodogram as skp
from skperiodogram._stages.smoothing import combs


def pulses(n, period, rng):
    """Return rows of pulses that come at slightly uneven intervals, in a little noise."""
    steps = period * (1 + 0.02 * rng.standard_normal((40, n // period + 3)))
    times = steps.cumsum(axis=1) - period * rng.uniform(1, 2, (40, 1))
    X = np.exp(-0.5 * ((np.arange(n) - times[..., None]) / 3) ** 2).sum(axis=1)
    return X + 0.01 * rng.standard_normal(X.shape)


@pytest.mark.parametrize("n_periods", [6, 8])
@pytest.mark.parametrize("side", [0, 1, -1])
def test_a_short_train_of_pulses_keeps_its_harmonics(n_periods, side, rng):
    X = pulses(250 * n_periods, 250, rng)
    if side:
        X = signal.hilbert(X)
        X = (X if side > 0 else X.conj()) + 0.01 * noise(rng, True, *X.shape)
    freqs, psd = skp.periodogram(X, 250, lines=False)
    teeth, valleys = (
        psd[:, np.abs(freqs - (side or 1) * (np.arange(1, 7)[:, None] + shift)).argmin(axis=1)]
        for shift in (0, 0.5)
    )
    assert np.median(10 * np.log10(teeth / valleys)) > 10


def test_a_comb_far_from_0_hz_is_kept_where_it_is_and_nowhere_else(rng):
    n = 4096
    harmonics = 6 * np.arange(130, 220)
    turns = harmonics[:, None] * np.arange(n) / n + rng.random((10, len(harmonics), 1))
    X = rng.standard_normal((10, n)) + np.sqrt(4 * 5 / n) * np.cos(2 * np.pi * turns).sum(axis=1)
    psd = skp.RLSPeriodogram().fit_transform(X)
    inside, outside = (
        10 * np.log10(psd[:, teeth].mean() / psd[:, teeth + 3].mean())
        for teeth in (harmonics, 6 * np.r_[30:90, 260:330])
    )
    assert inside > 2.5
    assert outside < 0.5


def test_a_comb_is_told_from_the_finer_one_that_its_high_lags_suggest():
    cepstra = np.zeros((2, 512))
    cepstra[0, [150, 200, 250, 300, 350]] = 2, 4, 5, 4, 3
    cepstra[1, [250, 500]] = 5, 2
    assert list(combs._fundamentals(cepstra, np.array([250, 250]))) == [50, 250]


def test_the_interval_reaches_the_noise_between_harmonics(rng):
    n = 250
    X = draw(RED, n, 100, rng) + sum(
        2.5 / k**0.5 * np.cos(2 * np.pi * (6 * k * np.arange(n) / n + rng.random((100, 1))))
        for k in range(1, 7)
    )
    between = np.arange(9, 36, 6)
    low, high = (each[:, between] for each in skp.periodogram(X).interval())
    truth = 2 * RED(between / n)
    assert np.mean((low < truth) & (truth < high)) > 0.8


@pytest.mark.filterwarnings("ignore:.*in a few samples")
@pytest.mark.parametrize("bursts", [0, 3])
def test_noise_is_seldom_given_a_comb(bursts, rng, monkeypatch):
    offsets = np.arange(1024) - rng.uniform(100, 900, (bursts, 500, 1))
    X = draw(RED, 1024, 500, rng) * (1 + 3 * np.exp(-0.5 * (offsets / 10) ** 2).sum(axis=0))
    psd = skp.periodogram(X).psd
    monkeypatch.setattr(combs, "_SIGMAS", (98, 99))
    changed = np.abs(np.log(psd / skp.periodogram(X).psd)).max(axis=1) > 0.2
    assert changed.mean() < (0.05 if bursts else 0.015)
