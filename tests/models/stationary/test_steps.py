import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from simulate import RED, draw, humps, noise, rhythm

from skperiodogram._models.stationary import ladder, whitening
from skperiodogram._models.stationary.cepstrum import cepstrum
from skperiodogram._numerics.axis import Axis

both = pytest.mark.parametrize("is_complex", [False, True])


@pytest.mark.parametrize("share", [0, 0.35, 1])
def test_tukey_kernel(share):
    taper, bins = signal.windows.tukey(4001, share), np.linspace(0, 6, 25)
    expected = (
        np.cos(2 * np.pi * np.outer(bins, np.linspace(-0.5, 0.5, 4001))) @ taper / taper.sum()
    )
    assert_allclose(whitening.tukey_kernel(bins, share), expected, atol=1e-3)


@both
def test_whitened_periodogram_is_that_of_the_filtered_signal(is_complex, rng):
    x = signal.lfilter([1], [1, -0.75, 0.5], noise(rng, is_complex, 250))
    white = whitening.whiten(x[None, None])
    innovations = np.convolve(x, white.taps[0], "valid")
    freqs = Axis(128, is_complex).centres
    power, gain = (
        np.abs(signal.freqz(each, worN=freqs, fs=1)[1]) ** 2
        for each in (innovations - innovations.mean(), white.taps[0])
    )
    assert_allclose(
        white.periodogram()[0, 4:-4], (power / gain / len(innovations))[4:-4], rtol=1e-4
    )


@pytest.mark.parametrize("density", [RED, rhythm, humps])
def test_the_ladder_on_shrinking_grids_follows_one_weighed_bin_by_bin(density, rng):
    white, axis = whitening.whiten(draw(density, 2048, 8, rng)[:, None]), Axis(1024, False)
    data = cepstrum(axis, white.periodogram(), white.precision, 1, prewhiten=False)
    weights = (1 / (1 + (np.arange(1024) / 30) ** 2)).astype(np.float32)
    start, coefficients = ladder.first_rungs(data, weights)
    reference = start.about(start.baseline)
    fast = ladder.last_rungs(data, start, coefficients, weights)[0].log_psd
    for rung in ladder._rungs(axis, False)[2:]:
        padded = {name: np.resize(getattr(rung, name), 1024) for name in ("window", "band")}
        for values in padded.values():
            values[len(rung.window) :] = 0
        reference.step(data, ladder._Rung(**{**vars(rung), **padded}), coefficients, weights)
    # Far below the estimate's own error, which is above 0.1.
    assert np.std(fast - reference.built, axis=1).mean() < 0.04
