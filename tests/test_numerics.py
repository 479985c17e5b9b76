"""Fast building blocks against plain reference versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, signal
from simulate import RED, complex_noise, draw, humps, rhythm

from skperiodogram._signal import autoregression, gaps, ladder, reweighting, tiles, whitening
from skperiodogram._signal.axis import Axis, Sampler
from skperiodogram._signal.cepstrum import cepstrum
from skperiodogram._signal.fourier import fourier_sums, sinusoids

both = pytest.mark.parametrize("is_complex", [False, True])


def noise(rng, is_complex, *shape):
    return complex_noise(rng, *shape) if is_complex else rng.standard_normal(shape)


@given(st.integers(1, 200), st.integers(0, 40), st.booleans())
def test_factored_fourier_sums(n, count, is_complex):
    rng = np.random.default_rng(n)
    x, freqs = noise(rng, is_complex, 3, n), rng.uniform(-1, 1, (3, count))
    waves = np.exp(2j * np.pi * freqs[..., None] * np.arange(n))
    assert_allclose(fourier_sums(x, freqs), np.einsum("rn,rfn->rf", x, waves.conj()), atol=1e-10)
    amplitudes = complex_noise(rng, 3, count)
    expected = np.einsum("rf,rfn->rn", amplitudes, waves)
    result = sinusoids(amplitudes, freqs, n, real=not is_complex)
    assert_allclose(result, expected if is_complex else expected.real, atol=1e-10)


@both
def test_levinson_solves_the_yule_walker_equations(is_complex, rng):
    x = signal.lfilter([1, 0.7], [1, -0.5], noise(rng, is_complex, 400))
    covariance = signal.correlate(x, x)[399:406]
    reflections, log_errors = autoregression.levinson(covariance[None])
    taps = np.r_[1, -linalg.solve_toeplitz(covariance[:-1], covariance[1:])]
    assert_allclose(autoregression.prediction_filter(reflections)[0], taps, atol=1e-10)
    assert_allclose(np.exp(log_errors[0, -1]), np.vdot(covariance, taps).real / covariance[0].real)
    burg = autoregression.prediction_filter(autoregression.burg(x, 6)[0][None])[0]
    assert_allclose(burg, taps, atol=0.1)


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


@both
@pytest.mark.parametrize("n_lags", [7, 12])
def test_axis_operations_on_a_smooth_function(is_complex, n_lags):
    def function(freqs):
        return (np.cos(2 * np.pi * freqs) + is_complex * np.sin(2 * np.pi * freqs))[None]

    axis, freqs = Axis(n_lags, is_complex), np.linspace(-1, 1, 41)
    values, coarse = function(axis.centres), function(axis.coarser.centres)
    assert_allclose(axis.synthesise(axis.analyse(values)), values, atol=1e-12)
    assert_allclose(axis.halve(values), coarse, atol=0.04)
    assert_allclose(axis.double(coarse), values, atol=0.11)
    assert_allclose(Sampler(axis, freqs).cubic(values), function(freqs), atol=3e-3)
    x = noise(np.random.default_rng(0), is_complex, 2 * n_lags - 1)
    assert_allclose(
        axis.power_at_centres(x), np.abs(signal.freqz(x, worN=axis.centres, fs=1)[1]) ** 2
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


@both
def test_gap_filling_is_the_gaussian_conditional_mean(is_complex, rng):
    pole, n = 0.8 * np.exp(1j) if is_complex else 0.8, 30
    filters = np.array([[np.sqrt(1 - 0.64), 0], [1, -pole]])
    missing = np.array([0, 4, 5, 6, 17, 29])
    present, x = np.setdiff1d(np.arange(n), missing), noise(rng, is_complex, n)
    x[missing] = 0
    covariance = linalg.toeplitz(pole ** np.arange(n))
    expected = covariance[np.ix_(missing, present)] @ linalg.solve(
        covariance[np.ix_(present, present)], x[present]
    )
    assert_allclose(gaps.conditional_fill(x, missing, filters, 0.0), expected)


@both
@pytest.mark.parametrize("missing", [[], [3, 4, 11]])
def test_toeplitz_reweighting_matches_dense_algebra(is_complex, missing, rng):
    n, size, missing = 16, 64, np.array(missing, dtype=int)
    variances, x = rng.exponential(size=size) ** 4, noise(rng, is_complex, n)
    variances = variances if is_complex else variances + np.roll(variances[::-1], 1)
    x[missing], present = 0, np.setdiff1d(np.arange(n), missing)
    A = np.exp(2j * np.pi * np.outer(present, np.arange(size)) / size)
    inverse = linalg.inv(A * variances @ A.conj().T + 0.3 * np.eye(len(present)))
    weighted, gain = reweighting.whitened_statistics(x, missing, variances, 0.3)
    assert_allclose(weighted[present], inverse @ x[present], atol=1e-10)
    assert_allclose(weighted[missing], 0, atol=1e-10)
    assert_allclose(gain, np.einsum("np,nm,mp->p", A.conj(), inverse, A).real, atol=1e-10)


@both
def test_tiles_add_up_to_the_image_when_there_is_no_noise(is_complex, rng):
    axis = Axis(24, is_complex)
    image = axis.synthesise(axis.analyse(rng.standard_normal((37, axis.n_bins)))).astype(np.float32)
    result = tiles.smooth_locally(image, axis, 1e-12, (0.0, 0.0))
    assert np.std(result.image - image) < 0.005


def test_even_smoothing_matches_dense_tile_by_tile_shrinkage(rng):
    def basis(size):
        cosines = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
        return cosines / np.linalg.norm(cosines, axis=1, keepdims=True)

    image = rng.standard_normal((12, 8)).cumsum(axis=0)
    transform = np.kron(basis(12), basis(8))
    z = transform @ image.ravel()
    tile = np.array([(m.bit_length(), n.bit_length()) for m in range(12) for n in range(8)]) @ [
        10,
        1,
    ]
    gains = np.array(
        [max(1 - 0.7 / np.mean(z[tile == each] ** 2), 0) if each else 1 for each in tile]
    )
    result = tiles.smooth_evenly(image, Axis(8, False), 0.7, (0.0, 0.0))[0]
    assert_allclose(result.ravel(), transform.T @ (gains * z), atol=1e-5)
