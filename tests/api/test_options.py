"""The options that all functions share mean the same in each."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import skperiodogram as skp

pytestmark = pytest.mark.filterwarnings("ignore::skperiodogram.exceptions.ModelMismatchWarning")


def _periodogram(x, y, *args, **options):
    return tuple(skp.periodogram(y, *args, **options))


def _spectrogram(x, y, *args, **options):
    image = skp.spectrogram(y, *args, frame_length=128, **options)
    return image.freqs, image.psd.mean(axis=-1)


def _cross_spectrum(x, y, *args, **options):
    cross = skp.cross_spectrum(np.stack([x, y], axis=-2), *args, **options)
    return cross.freqs, cross.csd[..., 0, 1, :].real


def _transfer_function(x, y, *args, **options):
    system = skp.transfer_function(x, y, *args, **options)
    return system.freqs, system.response.real


@pytest.fixture(
    params=[_periodogram, _spectrogram, skp.coherence, _cross_spectrum, _transfer_function]
)
def function(request):
    return request.param


@pytest.fixture
def pair(rng):
    x, noise = rng.standard_normal((2, 5, 1024))
    return x, 2 * x + noise


def test_a_range_is_a_part_of_the_whole(function, pair):
    freqs, values = function(*pair, 100, average=True)
    kept = (freqs >= 5) & (freqs <= 25)
    part = function(*pair, 100, average=True, fmin=5, fmax=25)
    assert_allclose(part, (freqs[kept], values[kept]))


def test_times_and_units(function, pair):
    expected = function(*pair, 60, average=True)
    times = np.arange(1024).astype("m8[m]")
    assert_allclose(function(*pair, time=times, unit="1/hour", average=True), expected, rtol=1e-4)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("average", [False, True])
def test_robust_leaves_out_a_spike(function, side, average, pair):
    pair = [each if average else each[0] for each in pair]
    expected = function(*pair, average=average)[1].mean()
    pair[side].flat[500] = 800
    found = function(*pair, average=average, robust=True)[1]
    assert np.abs(found / expected - 1).mean() < 0.15


def test_a_repeat_that_fails_is_left_out(function, pair):
    x, y = pair
    expected = function(x[1:], y[1:], average=True)[1]
    y[0] = np.nan
    with pytest.raises(ValueError, match="errors='nan'"):
        function(x, y, average=True)
    assert_allclose(function(x, y, average=True, errors="nan")[1], expected, rtol=0.02)
    assert np.isnan(function(x[0], y[0], errors="nan")[1]).all()


def test_jobs_change_nothing_and_progress_shows(function, pair, capsys):
    x, y = pair
    y[1] = np.roll(y[1], 100)
    x = x[0] if function is _transfer_function else x
    found = function(x, y, n_jobs=2, progress=True)[1]
    assert "100%" in capsys.readouterr().err
    assert_allclose(found, function(x, y)[1], rtol=1e-4, atol=1e-7)


def test_a_channel_that_fails_leaves_the_others(pair):
    x, y = pair[0][0], pair[1][0]
    cross, alone = skp.cross_spectrum([x, np.nan * x, y], errors="nan"), skp.cross_spectrum([x, y])
    for read in (
        lambda each: each.csd,
        lambda each: each.partial_coherence,
        lambda each: each.band(0, 0.1),
    ):
        assert np.isnan(read(cross)[1]).all()
        assert_allclose(read(cross)[::2, ::2], read(alone), rtol=1e-4)
    system = skp.transfer_function(x, [0 * y, y], errors="nan")
    assert np.isnan(system.response[0]).all()
    assert_allclose(system.response[1], skp.transfer_function(x, y).response)


def test_band_values_stop_at_the_range(pair):
    x, y = pair[0][0], pair[1][0]
    part = pickle.loads(pickle.dumps(skp.spectrogram(y, 128, frame_length=128, fmin=10, fmax=20)))
    whole = skp.spectrogram(y, 128, frame_length=128)
    assert_allclose(part.band_power(0, 15), whole.band_power(9.5, 15))
    part, whole = skp.cross_spectrum([x, y], 1024, fmax=99), skp.cross_spectrum([x, y], 1024)
    assert_allclose(part.band(50, 300), whole.band(50, 99.5))


@pytest.mark.parametrize("n_hits", [1, 4])
def test_robust_keeps_a_hit(n_hits, rng):
    noise = 0.01 * rng.standard_normal((2, n_hits, 4096))
    force = np.pad([30.0, 90, 90, 30], (100, 3992)) + noise[0]
    motion = signal.lfilter(*signal.iirpeak(50, 25, 1024), force) + noise[1]
    # After a single hit, nothing tells a spike from an echo.
    motion[1:2, 3000] = 200
    system = skp.transfer_function(force, motion, 1024, average=True, robust=True, fmax=100)
    truth = signal.freqz(*signal.iirpeak(50, 25, 1024), system.freqs, fs=1024)[1]
    assert np.abs(system.response - truth).max() < 0.03


def test_the_transformer_of_pairs_has_them_too(pair):
    X = np.stack(pair, axis=1)
    X[0, 0], X[1, 1, 9] = np.nan, 800
    found = skp.CrossSpectra(robust=True, errors="nan").fit_transform(X)[:, 0]
    assert_allclose(found, [np.nan, 0.8, 0.8, 0.8, 0.8], atol=0.05)
