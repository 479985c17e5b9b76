"""tune="learned": the sample of training rows, and the step towards those of a row's kind."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, stats
from simulate import db_error, draw, tone

import skperiodogram as skp
from skperiodogram._models import sample
from skperiodogram._models.population import PopulationModel
from skperiodogram._models.population.by_channel import ByChannel
from skperiodogram._models.population.kinds import Kinds
from skperiodogram._numerics.axis import Axis

N = 128
F = fft.rfftfreq(N)


def state(number):
    ripples = np.random.default_rng(number).standard_normal(12) / 2
    return lambda f: np.exp(ripples @ np.cos(2 * np.pi * np.arange(1, 13)[:, None] * f))


def states(count, rng):
    """Return `count` epochs in each of six states, and their one-sided PSDs."""
    densities = [state(number) for number in range(6)]
    X = np.vstack([draw(density, N, count, rng) for density in densities])
    return X, np.repeat([2 * density(F) for density in densities], count, axis=0)


def without_kinds(model, X, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(PopulationModel, "prepared", lambda self, tuning, **_: self)
        return model.predict(X)


@given(st.integers(1, 4), st.sets(st.integers(0, 15), min_size=1))
def test_rows_are_laid_out_by_channel_and_back(n_channels, numbers):
    numbers = np.array(sorted(numbers))
    places = ByChannel(numbers, n_channels)
    table = places.spread(numbers[:, None], -1)
    every = np.unique(numbers // n_channels) * n_channels + np.arange(n_channels)[:, None]
    assert_array_equal(table[..., 0], np.where(np.isin(every, numbers), every, -1))
    assert_array_equal(places.present, np.isin(every, numbers))
    assert_array_equal(places.gather(table)[:, 0], numbers)


@settings(max_examples=20)
@given(st.integers(0, 1500), st.integers(0, 9))
def test_samples_merge_into_that_of_all_rows_in_any_order(cut, seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((2, 1500, 8)), rng.random((2, 1500, 1)), rng.random((2, 1500)) < 0.9
    rows[2][1, 40:] = False
    whole = sample.Sample.of(*rows)
    first, second = (
        sample.Sample.of(*(each[:, part] for each in rows))
        for part in np.split(rng.permutation(1500), [cut])
    )
    merged = first + second
    assert merged.present.sum(axis=1).tolist() == [1024, rows[2][1].sum()]
    assert_array_equal(merged.logs[merged.present], whole.logs[whole.present])
    assert_array_equal(merged.noise[merged.present], whole.noise[whole.present])


def test_the_sample_favours_no_kind(rng):
    logs = np.log(rng.exponential(size=(1, 8000, 64)))
    logs[:, 4000:] += 3 * rng.standard_normal(64)
    numbers = np.arange(8000.0)[None, :, None]
    kept = sample.Sample.of(logs, numbers, np.ones((1, 8000), bool)).noise
    assert stats.binomtest(int((kept < 4000).sum()), kept.size).pvalue > 1e-3


def test_what_is_kept_is_bounded(rng, monkeypatch):
    def size(*shape):
        model = skp.RLSPeriodogram(tune="learned").fit(rng.standard_normal(shape))
        return len(pickle.dumps(model))

    assert size(3000, 64) == pytest.approx(size(1100, 64), rel=0.01)
    assert size(4, 2**14) < 16 * size(4, 2**10)
    monkeypatch.setattr(sample, "_MOST_VALUES", 2**12)
    assert size(200, 4, 64) == pytest.approx(size(40, 4, 64), rel=0.01)


def test_epochs_that_come_in_states_are_estimated_better(rng, monkeypatch):
    model = skp.RLSPeriodogram(tune="learned").fit(states(150, rng)[0])
    X, truth = states(50, rng)
    psd = model.predict(X)
    assert db_error(psd, truth) < 0.95 * db_error(without_kinds(model, X, monkeypatch), truth)
    assert_allclose(model.spectrum(X[:3]).psd, psd[:3], rtol=1e-4)
    assert_allclose(model.transform(X[:3]), psd[:3], rtol=1e-4)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), psd, rtol=1e-4)


def test_what_the_window_lets_through_stays(rng, monkeypatch):
    X = states(30, rng)[0]
    model = skp.RLSPeriodogram(tune="learned", window="cauchy", alpha=1e-9).fit(X)
    assert_allclose(model.predict(X), without_kinds(model, X, monkeypatch), rtol=1e-3)


def test_a_small_change_in_a_strong_tone_is_kept_whole(rng):
    def epochs(size, count):
        return tone(0.06, 500, rng, size, rows=count) + rng.standard_normal((count, 500))

    model = skp.RLSPeriodogram(tune="learned").fit(epochs(10, 200))
    usual, louder = (model.predict(epochs(size, 50))[:, 30].mean() for size in (10, 11))
    assert louder / usual == pytest.approx(1.21, abs=0.03)


def test_a_later_batch_brings_its_states(rng):
    X = states(30, rng)[0]
    model = skp.RLSPeriodogram(tune="learned", window="cauchy", alpha=10.0)
    expected = model.fit(X).predict(X)
    model.fit(X[:60]).predict(X)
    assert_allclose(model.partial_fit(X[60:]).predict(X), expected, rtol=1e-3)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_step_is_to_the_mean_of_the_kind_and_short(is_complex, rng):
    axis = Axis(32, is_complex)
    means = axis.synthesise(axis.analyse(2 * rng.standard_normal((2, axis.n_bins))))
    means -= means.mean(axis=1, keepdims=True)
    rows = means[np.arange(4000) % 2] + 0.1 * rng.standard_normal((4000, axis.n_bins))
    kinds = Kinds(rows[None, 400:], np.ones((1, 3600), bool), axis)

    def moved(shapes):
        return shapes + kinds.step(shapes[None], 1)[0]

    # The level is no part of the shape.
    errors = moved(rows[:400] + 5) - 5 - means[np.arange(400) % 2]
    assert errors.std() < 0.04
    unlike = rows[:50] + 0.6 * rng.standard_normal((50, axis.n_bins))
    assert_allclose(moved(unlike), unlike, atol=0.01)


def test_a_bin_far_from_its_kind_is_its_own(rng):
    axis = Axis(256, False)
    rows = 0.5 * rng.standard_normal((1, 300, axis.n_bins))
    kinds = Kinds(rows[:, 50:], np.ones((1, 250), bool), axis)
    rows[..., 100] = 5
    step = kinds.step(rows[:, :50], 1)
    assert np.abs(step[..., 100]).max() < 0.15
    assert 0.1 < np.sqrt(np.mean(step**2, axis=-1)).max() < 0.2
