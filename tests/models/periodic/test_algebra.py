"""The fast sums of the period search, against dense ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from skperiodogram._models.periodic import harmonics
from skperiodogram._models.periodic.basis import Basis
from skperiodogram._models.periodic.noise import Noise, Samples, Whitened, fit_noise
from skperiodogram._models.periodic.scan import scan


def noise_and_covariance(rng, red, memory, n=30):
    times, variances = np.sort(rng.uniform(0, 20, n).round(1)), rng.uniform(0.1, 3, n)
    covariance = np.diag(variances) + red * np.exp(-np.abs(times[:, None] - times) / memory)
    return times, Noise(times, variances, red, memory), covariance


@given(st.integers(0, 99), st.sampled_from([0, 0.1, 50]), st.floats(0.05, 100))
def test_noise_is_its_covariance(seed, red, memory):
    _, noise, covariance = noise_and_covariance(np.random.default_rng(seed), red, memory)
    inverse, rows = np.linalg.inv(covariance), noise.whiten(np.eye(30))
    assert_allclose(rows @ rows.T, inverse, atol=1e-9)
    assert_allclose(noise.weigh(rows), inverse, atol=1e-9)
    assert_allclose(noise.precisions(), inverse.diagonal(), rtol=1e-8)
    assert noise.log_det == pytest.approx(np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("red", [0, 4])
def test_the_evidence_is_the_gaussian_integral(red, rng):
    times, noise, covariance = noise_and_covariance(rng, red, 3)
    groups, shape = 1.0 * (np.arange(30) % 2 == [[0], [1]]), np.array([1, 0.3, 0.05])
    y = 3 * np.sin(2 * times) + groups[0] + rng.standard_normal(30)
    angles = np.outer([1, 2, 3], 2 * times)
    signal = np.einsum("k,kij->ij", shape, np.cos(angles[:, :, None] - angles[:, None]))

    def dense(total):
        inverse = np.linalg.inv(total)
        gram, seen = groups @ inverse @ groups.T, groups @ inverse @ y
        misfit = y @ inverse @ y - seen @ np.linalg.solve(gram, seen)
        return -(np.linalg.slogdet(total)[1] + np.linalg.slogdet(gram)[1] + 28 * np.log(misfit)) / 2

    data = Whitened.of(noise, y, groups)
    assert data.evidence == pytest.approx(dense(covariance))
    logs = [dense(covariance + harmonics._unit(data) * each * signal) for each in harmonics._RATIOS]
    found = harmonics.scores(
        data, *harmonics.equations(Basis(times, shape[None]), data, np.array([1 / np.pi]), 3), shape
    )
    assert found.evidence[0] == pytest.approx(
        special.logsumexp(logs + harmonics._LOG_PRIOR), abs=1e-3
    )


@pytest.mark.parametrize("n", [50, 900])
def test_the_scan_is_the_fourier_sum(n, rng):
    times, values = np.sort(rng.uniform(0, 100, n)), rng.standard_normal(n)
    exact = np.exp(-2j * np.pi * np.outer(0.002 * np.arange(3001), times)) @ values
    assert_allclose(scan(times, values, 0.002, 3001), exact, atol=3e-3 * n**0.5)


def test_red_noise_is_measured(rng):
    times = np.sort(rng.uniform(0, 3000, 1500))
    covariance = np.eye(1500) + 6 * np.exp(-np.abs(times[:, None] - times) / 9)
    y, ones = np.linalg.cholesky(covariance) @ rng.standard_normal(1500), np.ones(1500)
    noise = fit_noise(Samples(times, y, ones, ones[None]), y, ones).best
    assert (noise.red, noise.memory) == pytest.approx((6, 9), rel=0.35)
    y = rng.standard_normal(1500)
    assert not fit_noise(Samples(times, y, ones, ones[None]), y, ones).is_red
