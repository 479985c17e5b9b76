import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skperiodogram._models.time_frequency.overrule import Margins, Pyramid, overrule
from skperiodogram._numerics.axis import Axis


def overruled(periodogram, log_psd=0):
    """Check an estimate, by default a flat one of 1, against independent exponential values."""
    pyramid = Pyramid(Axis(periodogram.shape[1], False))
    log_psd = np.broadcast_to(np.float32(log_psd), periodogram.shape)
    log_ratio = np.log(periodogram).astype(np.float32) - log_psd
    counts = np.tile(pyramid.areas, (len(periodogram), 1))
    return overrule(log_psd, log_ratio, pyramid, counts, Margins(4, 4))


@given(st.integers(1, 70), st.integers(1, 40), st.booleans(), st.integers(0, 4))
def test_every_level_counts_each_cell_alike(n_frames, n_lags, is_complex, delay):
    axis = Axis(n_lags, is_complex)
    values = np.random.default_rng(0).exponential(size=(2, n_frames, axis.n_bins)) ** 4
    pyramid = Pyramid(Axis(n_frames, False), axis, delays=(0, delay))
    for means in pyramid.split(pyramid.means(values)):
        assert_allclose(means.mean(axis=(1, 2), dtype=float), values.mean(axis=(1, 2)), rtol=1e-6)
    assert pyramid.levels[0].area == 1 and pyramid.levels[-1].area > values[0].size / 3


@given(st.integers(0, 4), st.integers(0, 5), st.booleans(), st.integers(0, 3), st.data())
def test_a_tile_is_linked_to_those_that_share_its_cells(rows, columns, is_complex, delay, data):
    axes = Axis(2**rows, False), Axis(2**columns, is_complex)
    pyramid = Pyramid(*axes, delays=(delay, 0))
    shape = pyramid.levels[0].shape
    cell = data.draw(st.integers(0, shape[0] * shape[1] - 1))
    impulse = np.zeros((2, *shape))
    impulse[1].flat[cell] = 1
    at = np.array([pyramid.n_tiles + cell])
    linked = np.unique(pyramid.overlapping(np.append(at, pyramid.above(at)[1])))
    assert linked.tolist() == np.flatnonzero(pyramid.means(impulse)).tolist()


def test_noise_alone_seldom_moves_the_estimate(rng):
    change = overruled(rng.exponential(size=(300, 2048))).change
    assert np.mean(np.abs(change).max(axis=1) > 0.5) < 0.15


@pytest.mark.parametrize(("width", "height"), [(1, 300), (12, 12), (60, 3), (500, 1.6), (80, 0.1)])
def test_a_plain_feature_of_any_width_is_followed(width, height, rng):
    data = rng.exponential(size=(60, 2048))
    data[:, 700 : 700 + width] *= height
    estimate = np.exp(overruled(data).change)
    middle = (
        np.s_[:, 700 + width // 4 : 700 + width - width // 4] if width > 20 else np.s_[:, 690:720]
    )
    assert np.median(estimate[middle].mean(axis=1) / data[middle].mean(axis=1)) == pytest.approx(
        1, abs=0.3
    )
    assert np.median(estimate[:, 1600:]) == pytest.approx(1, abs=0.02)


def test_the_interval_reaches_suggestive_evidence():
    data = np.ones((1, 2048))
    data[0, 700:740] = 1.78
    result = overruled(data)
    change, reach = result.change[0, 720], 2 * np.sqrt(result.variance[0, 720])
    assert 0 < change < np.log(1.3) and change + reach > np.log(1.35)


def test_a_misfit_beyond_a_cliff_leaves_the_pass_band_alone(rng):
    log_psd = np.where(np.arange(1024) < 500, 0, -25).astype(np.float32)[None].repeat(20, axis=0)
    ratio = rng.exponential(size=log_psd.shape) * np.where(log_psd < 0, 1.4, 1)
    change = overruled(ratio * np.exp(log_psd), log_psd).change
    assert abs(change[:, 400:490].mean()) < 0.02 and change[:, 600:].mean() > 0.15


def test_a_cluster_of_high_bins_is_not_drawn_above_its_highest(rng):
    data = rng.exponential(size=(200, 4096))
    data[:, 1000:1008] *= 10
    estimate = np.exp(overruled(data).change)
    assert (estimate.max(axis=1) < 1.2 * data.max(axis=1)).all()
