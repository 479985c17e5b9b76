"""Averages of repeats that are not independent."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from simulate import RED, draw

import skperiodogram as skp
from skperiodogram._stages.fourier import repeats


def likeness(X):
    return repeats.likeness_of(np.fft.rfft(X)[:, 1:])


def channels(share, rng, count=24, n=1024):
    return share**0.5 * draw(RED, n, 1, rng) + (1 - share) ** 0.5 * draw(RED, n, count, rng)


def windows(overlap, rng, count=100, n=1024):
    hop = round((1 - overlap) * n)
    return sliding_window_view(draw(RED, n + (count - 1) * hop, 1, rng)[0], n)[::hop]


@pytest.mark.parametrize("size", [0, 0.5, 0.875])
def test_the_likeness_is_the_share_that_repeats_have_in_common(size, rng):
    mixed, overlapping = (likeness(make(size, rng)) for make in (channels, windows))
    assert_allclose(mixed, [size, 0], atol=0.15 * size)
    assert_allclose(overlapping, [0, size], atol=0.15 * size)


@pytest.mark.parametrize("batch", [2**20, 2**13])
@pytest.mark.parametrize(("make", "size"), [(channels, 0.5), (channels, 0.8), (windows, 0.9)])
def test_shared_noise_makes_no_peaks_and_stays_within_the_interval(
    make, size, batch, rng, monkeypatch
):
    monkeypatch.setattr("skperiodogram._api.engine._AVERAGE_SAMPLES", batch)
    result = skp.periodogram(np.stack([make(size, rng) for _ in range(8)], axis=1), average=True)
    low, high = result.interval()
    truth = 2 * RED(result.freqs)
    assert np.mean((low < truth) & (truth < high)) > 0.9
    assert len(result.peaks) <= 2


def test_a_machines_snapshots_do_not_pass_for_overlapping_windows(rng):
    period = rng.standard_normal(300)
    X = (np.resize(period, 8 * 1024) + rng.standard_normal(8 * 1024)).reshape(8, 1024)
    assert not likeness(X).any()


def test_hammer_hits_that_are_alike_keep_their_modes(rng):
    modes = np.array([0.04, 0.12, 0.3])
    ringing = np.exp(np.outer(np.arange(-200, 824).clip(0), 2 * np.pi * modes * (1j - 0.03)))
    X = rng.uniform(0.8, 1.2, (20, 1)) * ringing.imag.sum(axis=1)
    peaks = skp.periodogram(X + 0.03 * rng.standard_normal(X.shape), average=True).peaks
    assert_allclose(peaks.frequency[:3], modes, atol=3e-3)
