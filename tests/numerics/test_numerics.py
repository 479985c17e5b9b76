"""Fast building blocks against plain reference versions."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy import linalg, signal, special
from simulate import noise

from skperiodogram._numerics import autoregression
from skperiodogram._numerics.axis import Axis, Sampler
from skperiodogram._numerics.fourier import fourier_sums
from skperiodogram._numerics.matrices import softmax_by_column
from skperiodogram._numerics.runs import ranks
from skperiodogram._stages.fourier import imputation

both = pytest.mark.parametrize("is_complex", [False, True])


@given(st.integers(1, 200), st.integers(0, 40), st.booleans())
def test_factored_fourier_sums(n, count, is_complex):
    rng = np.random.default_rng(n)
    x, freqs = noise(rng, is_complex, 3, n), rng.uniform(-1, 1, (3, count))
    waves = np.exp(2j * np.pi * freqs[..., None] * np.arange(n))
    assert_allclose(fourier_sums(x, freqs), np.einsum("rn,rfn->rf", x, waves.conj()), atol=1e-10)


@both
def test_levinson_solves_the_yule_walker_equations(is_complex, rng):
    x = signal.lfilter([1, 0.7], [1, -0.5], noise(rng, is_complex, 400))
    covariance = signal.correlate(x, x)[399:406]
    reflections, log_errors = autoregression.levinson(covariance[None])
    taps = np.r_[1, -linalg.solve_toeplitz(covariance[:-1], covariance[1:])]
    assert_allclose(autoregression.prediction_filter(reflections)[0], taps, atol=1e-10)
    assert_allclose(np.exp(log_errors[0, -1]), np.vdot(covariance, taps).real / covariance[0].real)


@both
def test_burgs_method_agrees_with_the_lattice(is_complex, rng):
    lengths, highest = np.array([200, 57]), np.array([9, 4])
    X = signal.lfilter([1, 0.7], [1, -0.9], noise(rng, is_complex, 400)).reshape(2, 200)
    X[1, 57:] = 0
    taps, log_errors = autoregression.burg(X, lengths, highest)
    for row in range(2):
        forward = backward = X[row, : lengths[row]]
        reflections = np.zeros(highest[row] + 1, X.dtype)
        for order in range(1, highest[row] + 1):
            forward, backward = forward[1:], backward[:-1]
            k = -2 * np.vdot(backward, forward) / linalg.norm([forward, backward]) ** 2
            forward, backward = forward + k * backward, backward + k.conj() * forward
            reflections[order] = k
        expected = autoregression.prediction_filter(reflections[None])[0]
        assert_allclose(taps[row, -1], np.pad(expected, (0, 9 - highest[row])), atol=1e-9)
        assert log_errors[row, -1] == pytest.approx(np.log1p(-(np.abs(reflections) ** 2)).sum())


@both
@pytest.mark.parametrize("n_lags", [7, 12])
def test_axis_operations_on_a_smooth_function(is_complex, n_lags):
    def function(freqs):
        return (np.cos(2 * np.pi * freqs) + is_complex * np.sin(2 * np.pi * freqs))[None]

    axis, freqs = Axis(n_lags, is_complex), np.linspace(-1, 1, 41)
    values, coarse = function(axis.centres), function(axis.coarser.centres)
    assert_allclose(axis.synthesise(axis.analyse(values)), values, atol=1e-12)
    if n_lags % 2 == 0:
        assert_allclose(axis.halve(values), coarse, atol=0.04)
    assert_allclose(axis.double(coarse), values, atol=0.11)
    assert_allclose(Sampler(axis, freqs).linear(values), function(freqs), atol=0.04)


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
    batch = imputation.Batch(np.pad(x, (0, 5))[None], np.isin([range(35)], missing), np.array([n]))
    assert_allclose(imputation.conditional_fill(batch, filters[None], np.array([1]), 0), expected)


@both
def test_gaps_are_drawn_alike_in_any_company(is_complex, rng):
    signals = [
        imputation.Gapped(signal.lfilter([1], taps, noise(rng, is_complex, n)), rng.random(n) > 0.2)
        for taps, n in (([1, -0.9], 300), ([1, -1.5, 0.9], 500), ([1], 40), ([1, 0.8], 260))
    ]
    for each, together in zip(signals, imputation.impute(signals), strict=True):
        assert_allclose(together.x, imputation.impute([each])[0].x, atol=1e-6)


@given(st.integers(1, 30), st.integers(0, 3), st.booleans(), st.sampled_from([(2,), (1, 2, 4, 3)]))
def test_sweeps_keep_the_rows_apart(n_lags, n_rows, is_complex, spans):
    axis = Axis(n_lags, is_complex)
    x = np.random.default_rng(n_lags).standard_normal((axis.n_bins, n_rows)).T
    kernel = reduce(np.convolve, [np.r_[0.5, np.zeros(span - 1), 0.5] for span in spans])
    reach = sum(spans) // 2
    padded = np.pad(x, ((0, 0), (reach, reach)), "wrap" if is_complex else "symmetric")
    windows = sliding_window_view(padded, len(kernel), axis=1)
    assert_allclose(axis.blur(x, *spans), windows @ kernel, atol=1e-12)
    assert_allclose(axis.swept(np.maximum, x, *spans), windows[..., kernel > 0].max(axis=-1))


@given(st.lists(st.integers(0, 9)))
def test_ranks(values):
    values = np.sort(values)
    for ours, numpys in zip(ranks(values), np.unique(values, return_inverse=True), strict=True):
        assert ours.tolist() == numpys.tolist()


def test_softmax_by_column(rng):
    scores = 300 * rng.standard_normal((2, 5, 40)) ** 5
    assert_allclose(softmax_by_column(scores.copy()), special.softmax(scores, 1), atol=1e-15)
