"""The paper's propositions, and its slips, against dense algebra and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from simulate import complex_noise

from skperiodogram import RLSPeriodogram, WindowSelectionCV, windows

N, P, ALPHA = 12, 32, 0.3


def fitted(window, y, alpha=ALPHA, **options):
    return RLSPeriodogram(window, alpha, model="transient", **options).fit(y[None])


def discrete_amplitude(window, y):
    """In the paper's order and unitary scaling."""
    return np.fft.ifftshift(fitted(window, y, n_fft=P).amplitude(y[None])[0]) / np.sqrt(P)


def synthesis(size):
    return np.exp(2j * np.pi * np.outer(np.arange(N), np.arange(size)) / size)


def dense_discrete(y, penalty):
    W = synthesis(P) / np.sqrt(P)
    return linalg.solve(W.conj().T @ W + ALPHA * penalty, W.conj().T @ y)


def differences(size):
    return np.eye(size) - np.roll(np.eye(size), 1, axis=1)


def dense_continuous(y, a0, a1, size=600):
    """Minimise the criterion with its integrals and derivative taken on a fine grid."""
    W, D = synthesis(size) / size, differences(size) * size
    penalty = (a0 * np.eye(size) + a1 * D.T @ D) / size
    return np.arange(size) / size, linalg.solve(W.conj().T @ W + ALPHA * penalty, W.conj().T @ y)


def sobolev_covariance(gaps, a0, a1):
    return windows.Sobolev((a0, a1)).prior_correlation(gaps, normalize=False)


@pytest.fixture
def y(rng):
    return complex_noise(rng, N)


def test_proposition_1_continuous_plain(y):
    freqs, expected = dense_continuous(y, 1, 0)
    assert_allclose(fitted("rectangular", y).amplitude(y[None], freqs)[0], expected, atol=1e-10)


def test_proposition_2_discrete_plain(y):
    assert_allclose(discrete_amplitude("rectangular", y), dense_discrete(y, np.eye(P)), atol=1e-12)


def test_proposition_3_continuous_windowed(y):
    freqs, expected = dense_continuous(y, 0.5, 0.01)
    result = fitted(windows.Sobolev((0.5, 0.01)), y).amplitude(y[None], freqs)[0]
    assert_allclose(result, expected, atol=1e-3)


def test_proposition_4_discrete_windowed_needs_the_inverse_that_its_proof_drops(y):
    expected = dense_discrete(y, differences(P).T @ differences(P) / 2)
    assert_allclose(discrete_amplitude("inverse_cosine", y), expected, atol=1e-12)
    as_printed = (1 + ALPHA * (1 - np.cos(2 * np.pi * np.arange(N) / P))) * y
    assert not np.allclose(np.fft.fft(as_printed, P, norm="ortho"), expected, atol=0.05)


def test_proposition_5_posterior_mean_and_interval(y, rng):
    size, prior = 1500, windows.Sobolev((0.5, 0.01))
    freqs = np.arange(size) / size
    K, W = linalg.circulant(sobolev_covariance(freqs, 0.5, 0.01)), synthesis(size) / size
    covariance = W @ K @ W.conj().T + ALPHA * np.eye(N)
    expected = K @ W.conj().T @ linalg.solve(covariance, y)
    assert_allclose(fitted(prior, y).amplitude(y[None], freqs)[0], expected, atol=1e-3)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_posterior_interval_covers_draws_of_the_prior(level, rng):
    prior = windows.Exponential(40)
    clean = prior.sample_prior(256, 100, random_state=rng)
    X = clean + 0.2 * complex_noise(rng, 100, 256)
    low, high = RLSPeriodogram(prior, 0.04, model="transient").fit(X).spectrum(X).interval(level)
    truth = np.abs(np.fft.fftshift(np.fft.fft(clean), axes=1)) ** 2 / 256
    assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(level, abs=0.04)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("n_fft", [N, P, P + 1])
def test_power_identity(y, real, n_fft):
    y = y.real if real else y
    model = fitted("cauchy", y, 0.01, n_fft=n_fft, fs=7)
    weights = 1 / (1 + 0.01 * 4 * np.pi**2 * np.arange(N) ** 2)
    assert_allclose(model.denoise(y[None])[0], weights * y)
    assert_allclose(model.spectrum(y[None]).band_power(-7, 7), np.mean(np.abs(weights * y) ** 2))


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("window", [windows.Sobolev((2, 0.1)), windows.Hann(7), windows.Cauchy()])
def test_likelihood_is_a_dense_gaussian_density(y, real, window):
    """Real data take half of it, the N multiplies the logarithm, and sample 0 is white noise."""
    y = y.real if real else y
    spread = np.zeros(P)
    spread[1:N] = 1 / window.penalty(np.arange(1.0, N), P)
    F, W = linalg.dft(P, "sqrtn"), synthesis(P)[1:] / np.sqrt(P)
    shape = (W @ F @ np.diag(spread) @ F.conj().T @ W.conj().T).real + ALPHA * np.eye(N - 1)
    scale = (y[1:].conj() @ linalg.solve(shape, y[1:])).real / (N - 1)
    parts = [y[1:]] if real else [y[1:].real, y[1:].imag]
    expected = sum(
        stats.multivariate_normal(cov=scale * shape / len(parts)).logpdf(p) for p in parts
    )
    expected -= len(parts) / 2 * (1 + np.log(2 * np.pi * np.mean(abs(y[1:]) ** 2) / len(parts)))
    model = fitted(window, y, n_fft=P)
    assert_allclose([model.score(y[None]), model.log_marginal_likelihood_], expected)
    assert_allclose(model.noise_variance_, scale * ALPHA)


def test_selection_does_not_depend_on_units_even_where_e0_is_zero(rng):
    X = windows.Exponential(20).sample_prior(128, 3, alpha=0.05, random_state=rng)
    first, second = (WindowSelectionCV(model="transient").fit(X * unit) for unit in (1, 1e9))
    shift = second.cv_results_["mean_test_score"] - first.cv_results_["mean_test_score"]
    assert_allclose(shift, -128 * np.log(1e18), atol=1e-4)
    assert_allclose(second.weights_, first.weights_, atol=1e-5)


def test_inverse_cosine_tends_to_cauchy_only_when_scaled():
    n, size = np.arange(1.0, 9), 10**5
    cosine, cauchy = (w.penalty(n, size) for w in (windows.InverseCosine(), windows.Cauchy()))
    assert_allclose(2 * size**2 * cosine, cauchy, rtol=1e-6)
    assert cosine.max() < 1e-6


def test_only_two_of_the_sobolev_parameters_are_free(y):
    first = fitted(windows.Sobolev((2, 0.1)), y, 0.3)
    second = fitted(windows.Sobolev((20, 1)), y, 0.03)
    assert_allclose(first.weights_, second.weights_)
    assert_allclose(first.score(y[None]), second.score(y[None]))


def test_sobolev_correlation_matches_its_series_and_has_half_the_printed_slope():
    a0, a1, gaps, p = 3.0, 0.2, np.linspace(-1, 1, 21), np.arange(-20000, 20001)
    series = np.cos(2 * np.pi * np.outer(gaps, p)) @ (1 / (a0 + 4 * np.pi**2 * a1 * p**2))
    assert_allclose(sobolev_covariance(gaps, a0, a1), series, atol=2e-5)
    slope = np.diff(sobolev_covariance([0, 1e-7], a0, a1)) / 1e-7
    assert_allclose(slope, -1 / (2 * a1), rtol=1e-5)


def test_conditional_sobolev_process_is_markov():
    a0, a1, freqs = 3.0, 0.2, np.linspace(0.1, 0.9, 9)
    ends = sobolev_covariance(freqs, a0, a1)
    joint = sobolev_covariance(freqs - freqs[:, None], a0, a1)
    conditional = joint - np.outer(ends, ends) / sobolev_covariance(0, a0, a1)
    rate, low, high = (
        np.sqrt(a0 / a1),
        np.minimum.outer(freqs, freqs),
        np.maximum.outer(freqs, freqs),
    )
    expected = np.sinh(rate * low) * np.sinh(rate * (1 - high)) / np.sqrt(a0 * a1) / np.sinh(rate)
    assert_allclose(conditional, expected)
    assert_allclose(np.triu(linalg.inv(conditional), 2), 0, atol=1e-9)


def test_sobolev_tends_to_white_noise():
    gaps = np.linspace(0, 1, 200001)
    covariance = sobolev_covariance(gaps, 2.0, 1e-6)
    assert covariance[4000:-4000].max() < 1e-9
    assert_allclose(np.trapezoid(covariance, gaps), 1 / 2.0, rtol=1e-4)


def test_sobolev_increments_tend_to_those_of_a_brownian_bridge():
    a1, freqs, H = 0.2, np.array([0.1, 0.3, 0.5, 0.9]), np.array([[-1, 1, 0, 0], [0, 0, -1, 1]])
    increments = H @ sobolev_covariance(freqs - freqs[:, None], 1e-6, a1) @ H.T
    expected = np.array([[0.2 * 0.8, -0.2 * 0.4], [-0.2 * 0.4, 0.4 * 0.6]]) / a1
    assert_allclose(increments, expected, rtol=1e-4)
