import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from simulate import noise

from skperiodogram._models.sparse import reweighting

both = pytest.mark.parametrize("is_complex", [False, True])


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
