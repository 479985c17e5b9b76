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
    observed = np.broadcast_to(np.abs(np.arange(4096) - 1500) > 100, x.shape) if gap else None
    axis, z = fourier_coefficients(x * observed if gap else x, observed)
    response = signal.freqz(b, a, worN=axis.centres, fs=1)[1]
    assert np.median(np.abs(z[1] / z[0] / response - 1)) < 0.05
    assert_allclose(mean_in_bands(np.mean(np.abs(z[0]) ** 2, axis=0)), 1, atol=0.2)


def test_coefficients_of_independent_channels_share_no_leakage(rng):
    band_pass = signal.butter(4, (0.02, 0.14), "band", fs=1, output="sos")
    x = signal.sosfiltfilt(band_pass, rng.standard_normal((2, 1, 10192)))[..., 1000:-1000]
    x += 1e-5 * rng.standard_normal(x.shape)
    axis, z = fourier_coefficients(x, None)
    power = np.abs(signal.sosfreqz(band_pass, axis.centres, fs=1)[1]) ** 4 + 1e-10
    # The narrow stop band at 0 Hz is deeper than the filter can follow.
    z = (z[:, 0] / np.sqrt(power))[:, 128:]
    assert_allclose(mean_in_bands(np.abs(z) ** 2), 1, atol=0.35)
    assert np.abs(mean_in_bands(z[0] * z[1].conj())).max() < 0.25
