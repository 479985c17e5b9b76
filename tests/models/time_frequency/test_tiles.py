import numpy as np
import pytest

from skperiodogram._models.time_frequency import tiles
from skperiodogram._numerics.axis import Axis

both = pytest.mark.parametrize("is_complex", [False, True])


@both
def test_tiles_add_up_to_the_image_when_there_is_no_noise(is_complex, rng):
    axis = Axis(24, is_complex)
    image = axis.synthesise(axis.analyse(rng.standard_normal((37, axis.n_bins)))).astype(np.float32)
    result = tiles.smooth_locally(image, axis, 1e-12, (0.0, 0.0))
    assert np.std(result.image - image) < 0.005
