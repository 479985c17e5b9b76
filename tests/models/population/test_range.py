"""tune="learned" with fmin and fmax: what lies outside them has no say."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft, stats
from simulate import complex_noise, db_error, draw, tone

import skperiodogram as skp


def learned(**params):
    return skp.RLSPeriodogram(tune="learned", **params)


@pytest.mark.parametrize("n_times", [128, 150])
def test_classes_that_differ_outside_the_range_are_alike_in_it(n_times, rng):
    X = np.vstack([draw(lambda f, a=a: 1 + a * (f > 0.35), n_times, 400, rng) for a in (0, 3)])

    def worst_area(features):
        return np.abs(stats.mannwhitneyu(*np.split(features, 2))[0] / 400**2 - 0.5).max()

    def shapes(psd):
        return psd[:, 2:20] / psd[:, 2:20].mean(axis=1, keepdims=True)

    model = learned(fmax=0.25).fit(X)
    assert worst_area(shapes(model.transform(X))) < 0.08
    assert worst_area(model.transform(X)) < 0.08
    result = skp.periodogram(X, tune="learned", window="cauchy", fmax=0.25)
    assert worst_area(shapes(result.psd)) < 0.08
    assert model.predict(X[400:], [0.45]).mean() == pytest.approx(8, rel=0.15)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_range_is_estimated_nearly_as_well_as_the_whole(is_complex, rng):
    f = fft.fftfreq(1024)
    sizes = 8 * np.exp(rng.standard_normal((400, 1)) / 2)

    def density(f):
        return 1 + sizes * np.exp(-0.5 * ((np.abs(f) - 0.05) / 0.01) ** 2)

    X = fft.ifft(fft.fft(complex_noise(rng, 400, 1024)) * np.sqrt(density(f)))[:, :256]
    X = X if is_complex else X.real
    model = learned(fmin=-0.1 if is_complex else 0.02, fmax=0.2).fit(X[:200])
    inside = (model.freqs_ >= model.fmin) & (model.freqs_ <= 0.2)
    truth = density(model.freqs_)[200:, inside]
    psd, whole = model.transform(X[200:]), learned().fit(X[:200]).predict(X[200:])[:, inside]
    # Fewer bins tell the level.
    assert db_error(psd, truth) < 1.4 * db_error(whole, truth)
    assert (psd / truth).mean() == pytest.approx(1, abs=0.06)
    low, high = (each[:, inside] for each in model.spectrum(X[200:]).interval())
    assert 0.9 < np.mean((low < truth) & (truth < high)) < 0.995


@given(st.integers(2, 90), st.booleans(), st.floats(0, 1), st.floats(0, 1))
def test_transform_is_predict_in_any_range(n_times, is_complex, start, share):
    X = complex_noise(np.random.default_rng(n_times), 24, n_times).reshape(12, 2, -1)
    X = X if is_complex else X.real
    freqs = learned().fit(X).freqs_
    first = int(start * (len(freqs) - 1))
    last = first + int(share * (len(freqs) - 1 - first))
    model = learned(fmin=freqs[first] - 1e-4, fmax=freqs[last] + 1e-4).fit(X)
    features = pickle.loads(pickle.dumps(model)).transform(X).reshape(12, 2, -1)
    result = model.spectrum(X)
    assert_allclose(features, result.psd[..., first : last + 1], rtol=1e-3)
    assert np.isfinite([*result.interval(), result.resolution]).all()


def test_a_new_tone_that_fills_a_narrow_range_keeps_its_shape(rng):
    model = learned(fs=128, fmin=8, fmax=12).fit(rng.standard_normal((200, 128)))
    X = rng.standard_normal((100, 128)) + tone(11 / 128, 128, rng, 5, 100)
    psd = np.median(model.transform(X), axis=0)
    assert psd.sum() == pytest.approx(5**2 / 2, rel=0.1)
    assert psd[0] < psd[3] / 50
