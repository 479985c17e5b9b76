"""The cells of the frequency axis and their evidence, against explicit sums and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from simulate import noise

from skperiodogram._models.cross.cells import _STRENGTHS, inverse_wishart
from skperiodogram._models.cross.periodogram import cell_sums
from skperiodogram._numerics.tents import pyramid, spread, stop_probabilities, summed


@given(st.integers(2, 70), st.integers(0, 99))
def test_spreading_is_the_transpose_of_summing(size, seed):
    rng = np.random.default_rng(seed)
    fine = rng.standard_normal(size)
    coarse = rng.standard_normal(len(summed(fine)))
    assert summed(fine) @ coarse == pytest.approx(fine @ spread(coarse, size))
    assert_allclose([each.sum() for each in pyramid(fine)], fine.sum(), atol=1e-12)


@given(st.integers(2, 70), st.integers(0, 99))
def test_every_bin_lies_in_one_cell_of_a_partition(size, seed):
    rng = np.random.default_rng(seed)
    evidences = [5 * rng.standard_normal(len(each)) for each in pyramid(np.ones(size))]
    total = np.zeros(1)
    for stop in reversed(stop_probabilities(evidences)[1]):
        total = spread(total, len(stop)) + stop
    assert_allclose(total, 1)


def test_cell_sums_are_triangles(rng):
    z = noise(rng, True, 3, 2, 23)
    weights = (1 - np.abs(np.arange(23) / 4 - np.arange(7)[:, None])).clip(0)
    sums, counts = cell_sums(z, 4)
    assert_allclose(sums, np.einsum("kf,irf,jrf->kij", weights, z, z.conj()), atol=1e-9)
    assert_allclose(counts, 2 * weights.sum(axis=1))


def test_the_inverse_wishart_evidence_is_a_chain_of_predictions(rng):
    """Each vector, given those before it, has a multivariate t distribution."""
    vectors = noise(rng, True, 5, 3)
    values = np.linalg.eigvalsh(vectors.T @ vectors.conj() / 5)
    expected = []
    for strength in _STRENGTHS:
        scatter, total = strength * np.eye(3, dtype=complex), 0
        for seen, vector in enumerate(vectors):
            degrees = 2 * (strength + seen + 1)
            shape = np.block([[scatter.real, -scatter.imag], [scatter.imag, scatter.real]])
            law = stats.multivariate_t(shape=shape / degrees, df=degrees)
            total += law.logpdf(np.append(vector.real, vector.imag)) + 3 * np.log(np.pi)
            scatter += np.outer(vector, vector.conj())
        expected.append(total)
    assert_allclose(inverse_wishart(values[None], np.array([[5.0]]))[0], expected, atol=1e-6)
