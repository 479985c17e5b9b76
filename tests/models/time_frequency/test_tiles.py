import numpy as np
import pytest
from numpy.testing import assert_allclose

from skperiodogram._models.time_frequency import tiles
from skperiodogram._numerics.axis import Axis

both = pytest.mark.parametrize("is_complex", [False, True])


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
