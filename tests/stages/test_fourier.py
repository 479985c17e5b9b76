import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from simulate import noise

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
