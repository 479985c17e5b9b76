import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from simulate import RED, draw, noise

import skperiodogram as skp
from skperiodogram._stages.fourier import fourier_coefficients


def mean_in_bands(values, count=16):
    return values.reshape(*values.shape[:-1], count, -1).mean(axis=-1)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("gap", [False, True])
def test_coefficients_keep_the_gain_and_phase_between_channels(is_complex, gap, rng):
    # The two channels get quite different prewhitening filters.
    b, a = [0, 0, 1, 0.5], [1, -1.2, 0.8]
    source = noise(rng, is_complex, 3, 4596)
    x = np.array([source, signal.lfilter(b, a, source)])[..., 500:]
    present = np.broadcast_to(np.abs(np.arange(4096) - 1500) > (100 if gap else -1), (1, 3, 4096))
    z = fourier_coefficients(x[None] * present, present, 4096).z[0, ..., 1:2049]
    response = signal.freqz(b, a, worN=np.arange(1, 2049) / 4096, fs=1)[1]
    assert np.median(np.abs(z[1] / z[0] / response - 1)) < 0.1
    assert_allclose(mean_in_bands(np.mean(np.abs(z[0]) ** 2, axis=0)), 1, atol=0.25)


def test_coefficients_of_independent_channels_share_no_leakage(rng):
    band_pass = signal.butter(4, (0.02, 0.14), "band", fs=1, output="sos")
    x = signal.sosfiltfilt(band_pass, rng.standard_normal((1, 2, 4, 10192)))[..., 1000:-1000]
    x += 1e-9 * rng.standard_normal(x.shape)
    z = fourier_coefficients(x, np.ones((1, 4, 8192), bool), 8192).z[0, ..., 1:]
    power = np.abs(signal.sosfreqz(band_pass, np.arange(1, 4097) / 8192, fs=1)[1]) ** 4 + 1e-18
    z = (z / np.sqrt(power))[..., 128:]
    assert_allclose(mean_in_bands(np.mean(np.abs(z) ** 2, axis=1)), 1, atol=0.35)
    assert np.abs(mean_in_bands(np.mean(z[0] * z[1].conj(), axis=0))).max() < 0.25


def test_coefficients_of_white_noise_are_its_plain_transform(rng):
    x = rng.standard_normal((1, 2, 1, 1000))
    z = fourier_coefficients(x, np.ones((1, 1, 1000), bool), 1000).z
    assert np.isclose(z, np.fft.rfft(x, norm="ortho"), atol=1e-5).mean() > 0.9


@pytest.mark.parametrize(
    ("edges", "kind", "inside"), [(0.016, "high", 0.006), ((0.19, 0.21), "stop", 0.2)]
)
def test_a_narrow_stop_band_is_not_filled_in(edges, kind, inside, rng):
    X = signal.sosfiltfilt(
        signal.butter(4, edges, kind, fs=1, output="sos"), draw(RED, 3000, 50, rng)
    )
    X = X[:, 1000:2000] + 1e-3 * rng.standard_normal((50, 1000))
    at = round(inside * 1000)
    plain = signal.periodogram(X, window="hann")[1]
    assert np.median(skp.periodogram(X).psd[:, at]) < 3 * plain[:, at].mean()


@pytest.mark.filterwarnings("ignore:.*in a few samples")
@pytest.mark.parametrize("length", [1, 3])
def test_a_short_gap_does_not_hide_the_burst_after_it(length, rng):
    time = np.arange(1000) - 500
    X = signal.sosfilt(signal.butter(8, 0.35, output="sos"), draw(RED, 1200, 20, rng))[:, 200:]
    X += 30 * np.exp(-0.5 * (time / 8) ** 2) * np.cos(0.55 * time)
    gapped = np.where((time >= -20) & (time < -20 + length), np.nan, X)
    whole, broken = (skp.periodogram(each).band_power(0.06, 0.12) for each in (X, gapped))
    assert np.median(broken / whole) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("length", [1, 6])
def test_a_short_gap_between_two_recordings_is_not_bridged(length, rng):
    """Their levels agree at the joint, but not their slopes."""
    X = signal.sosfilt(signal.butter(8, 0.1, output="sos"), draw(RED, 1500, 20, rng))[:, 500:]
    X[:, 500:] = 2 * X[:, [499]] - X[:, 500:]
    X[:, 500:] += X[:, [499]] - X[:, [499 + length]]
    X += 1e-5 * rng.standard_normal(X.shape)
    X[:, 500 : 500 + length] = np.nan
    floor = skp.periodogram(X).band_power(0.3, 0.4) / 0.2
    assert np.median(floor) == pytest.approx(1e-10, rel=0.3)


def test_hum_does_not_hide_a_jump_across_a_gap(rng):
    X = draw(RED, 500, 40, rng) + 30 * np.cos(1.26 * np.arange(500) + 7 * rng.random((40, 1)))
    broken = X + 100 * (np.arange(500) > 200)
    broken[:, 200:202] = np.nan
    before, after = (skp.periodogram(each).band_power(0.05, 0.12) for each in (X, broken))
    assert np.median(after / before) == pytest.approx(1, abs=0.2)


def test_epochs_with_the_same_gaps_share_no_error(rng):
    X = np.where(np.arange(250) % 25 < 5, np.nan, rng.standard_normal((300, 250)))
    result = skp.periodogram(X, average=True)
    assert np.abs(10 * np.log10(result.psd[2:-1] / 2)).max() < 0.6


@pytest.mark.parametrize(("n_times", "most"), [(64, 80), (128, 1.5)])
def test_rare_loud_ends_do_not_fill_a_stop_band(rng, n_times, most):
    low_pass = signal.butter(8, 0.3, fs=1, output="sos")
    X = signal.sosfilt(low_pass, rng.standard_normal((3000, 128 + n_times)))[:, 128:]
    ours, hann = (
        psd.mean(axis=0)
        for psd in (skp.periodogram(X, alpha=0).psd, signal.periodogram(X, window="hann")[1])
    )
    assert (ours / hann)[2:-1].max() < most


def test_a_valley_of_a_few_bins_at_nyquist_is_not_filled(rng):
    def density(f):
        return (1 + 100 * np.exp(-(((f - 0.27) / 0.05) ** 2))) / (1 + (f / 0.465) ** 300)

    X = draw(density, 128, 1000, rng)
    ours = skp.periodogram(X, alpha=0).psd[:, -2].mean()
    assert ours < 2 * signal.periodogram(X, window="hann")[1][:, -2].mean()
