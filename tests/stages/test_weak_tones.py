"""Tones that are too weak to be listed are found by their number."""

import numpy as np
import pytest

import skperiodogram as skp
from skperiodogram._numerics.axis import Axis
from skperiodogram._stages.smoothing import weak_tones

N = 4096


def partials(spacing, decibels, rng, rows=8):
    """Return tones at uneven steps in a band of unit noise, and their bins."""
    bins = 600 + np.cumsum(spacing * rng.uniform(0.7, 1.3, 600 // spacing))
    turns = bins[:, None] * np.arange(N) / N + rng.random((rows, len(bins), 1))
    waves = np.sqrt(4 * 10 ** (decibels / 10) / N) * np.cos(2 * np.pi * turns).sum(axis=1)
    return waves + rng.standard_normal(waves.shape), bins


@pytest.mark.parametrize("tune", ["shared", "per_signal", "learned"])
@pytest.mark.parametrize(("spacing", "decibels"), [(7, 13), (20, 11)])
def test_many_weak_tones_keep_most_of_their_contrast(tune, spacing, decibels, rng):
    X, bins = partials(spacing, decibels, rng)
    train = rng.standard_normal((40, N)) if tune == "learned" else X
    spectrum = skp.RLSPeriodogram(tune=tune).fit(train).spectrum(X)
    tops, between = (np.rint(each).astype(int) for each in (bins, (bins[1:] + bins[:-1]) / 2))
    contrast = spectrum.psd[:, tops].mean() / spectrum.psd[:, between].mean()
    assert 10 * np.log10(contrast) > decibels / 2
    assert np.mean(spectrum.interval()[0][:, between] < 2) > 0.6


@pytest.mark.parametrize("n_repeats", [1, 4])
@pytest.mark.parametrize("n_bins", [256, 4096])
def test_noise_seldom_has_any(n_repeats, n_bins, rng):
    ratio = rng.gamma(n_repeats, 1 / n_repeats, (300, n_bins))
    noise = np.full((300, 1), 1 / n_repeats)
    found = weak_tones(ratio, Axis(n_bins, False), noise, noise)
    assert found is None or np.sum(np.abs(np.log(found.factor)).max(axis=1) > 0.5) < 9


def test_the_result_is_near_the_posterior_mean_and_keeps_to_its_band(rng):
    share, height = 0.08, 10
    truth = np.ones((20, 4096))
    truth[:, :1024] += (height - 1) * (rng.random((20, 1024)) < share)
    periodogram = truth * rng.exponential(size=truth.shape)
    level = np.where(np.arange(4096) < 1024, 1 + share * (height - 1), 1)
    ones = np.ones((20, 1))
    found = weak_tones(periodogram / level, Axis(4096, False), ones, ones)
    assert len(found.rows) == 20
    inside = periodogram[:, :1024]
    odds = share / (1 - share) / height * np.exp(inside.clip(max=50) * (1 - 1 / height))
    assert np.abs(found.chance[:, :1024] - odds / (1 + odds)).mean() < 0.05
    assert np.mean(found.factor[:, :1024]) == pytest.approx(1, abs=0.07)
    assert np.mean(found.factor[:, 2048:] != 1) < 0.1
