"""tune="shared": one smoother for each channel, and the score that compares all settings."""

import pickle
import warnings

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft, linalg, signal, stats
from simulate import RED, alone, complex_noise, db_error, decays, draw, humps, tone
from sklearn.model_selection import GridSearchCV

import skperiodogram as skp
from skperiodogram._models import log_spectrum
from skperiodogram._numerics.bins import Bins
from skperiodogram._stages.smoothing import diffusion

N = 256
F = fft.rfftfreq(N)


def rhythm(height, centre=0.1, width=0.012):
    return lambda f: RED(f) * (1 + height * np.exp(-0.5 * ((f - centre) / width) ** 2))


def decibels(ratio):
    return 10 * np.log10(ratio)


def test_averaged_curves_keep_an_effect_and_invent_none(rng):
    X = np.vstack([draw(rhythm(height), N, 600, rng) for height in (1, 3)])
    first, second = np.split(skp.periodogram(X).psd, 2)
    effect = decibels(second.mean(axis=0) / first.mean(axis=0))
    assert effect[25:27].mean() == pytest.approx(3, abs=0.45)
    assert np.abs(effect[np.abs(F - 0.1) > 0.05]).max() < 0.7
    assert np.abs(decibels(second.mean(axis=0) / 2 / rhythm(3)(F)))[2:].max() < 0.6


@pytest.mark.parametrize("height", [1, 4])
def test_a_weak_tone_in_one_condition_stands_as_high_as_under_hanns_taper(height, rng):
    X = rng.standard_normal((800, N))
    X[:400] += tone(80 / N, N, rng, (4 * height / N) ** 0.5, 400)
    psd = skp.periodogram(X).psd[:, 80]
    # Hann's taper leaves two thirds of a tone in its bin.
    assert psd[:400].mean() / 2 == pytest.approx(1 + 2 / 3 * height, rel=0.15)
    assert psd[400:].mean() / 2 == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize("density", [RED, humps, rhythm(3)])
def test_less_error_than_welch_inside_honest_intervals(density, rng):
    X, truth = draw(density, N, 200, rng), 2 * density(F)
    result, welch = skp.periodogram(X), signal.welch(X, nperseg=N // 2, nfft=N)[1]
    assert db_error(result.psd[:, 2:-1], truth[2:-1]) < 0.85 * db_error(welch[:, 2:-1], truth[2:-1])
    low, high = result.interval()
    assert 0.92 < np.mean((low < truth) & (truth < high)) < 0.985


@pytest.mark.parametrize(
    ("density", "band"),
    [
        (rhythm(30, 0.35, 0.002), (0.348, 0.352)),
        (lambda f: RED(f) * (1e-5 + (f < 0.3)), (0.31, 0.33)),
        (lambda f: RED(f) * (1e-3 + (np.abs(f - 0.35) > 0.008)), (0.347, 0.353)),
    ],
    ids=["a resonance", "a stop band", "a notch"],
)
def test_a_row_that_plainly_differs_keeps_what_it_has(density, band, rng):
    model = skp.RLSPeriodogram().fit(draw(RED, 1024, 100, rng))
    X = draw(density, 1024, 100, rng)
    inside = (band[0] < model.freqs_) & (model.freqs_ < band[1])
    ours, plain = (
        np.median(psd[:, inside].mean(axis=1))
        for psd in (model.predict(X), signal.periodogram(X, window="hann")[1])
    )
    assert abs(decibels(ours / plain)) < (3 if band[0] != 0.347 else 10)


@pytest.mark.parametrize("amplitude", [0.5, 300])
def test_a_tone_is_neither_spread_nor_lent(amplitude, rng):
    X = rng.standard_normal((200, 1024))
    X[:100] += tone(0.2003, 1024, rng, amplitude, 100)
    model = skp.RLSPeriodogram().fit(X[:100])
    assert_allclose(model.predict(X[100:]).mean(axis=0)[190:220], 2, rtol=0.3)
    new = skp.RLSPeriodogram().fit(X[100:]).predict(X[:100]).mean(axis=0)
    assert (new[201:210] - 2).sum() / 1024 == pytest.approx(amplitude**2 / 2, rel=0.1)
    assert_allclose(new[np.r_[180:198, 213:230]], 2, rtol=0.3)


def test_the_limit_on_the_bandwidth_comes_in_with_the_signals(rng):
    X = rng.standard_normal((100, 2048))
    assert_allclose(skp.RLSPeriodogram().fit(X[:1]).predict(X[:5]), alone(X[:5]).psd, rtol=1e-5)
    few, many = (skp.RLSPeriodogram().fit(X[:rows]).spectrum(X[:20]) for rows in (2, 100))
    near = (many.freqs > 0.05) & (many.freqs < 0.1)
    assert_allclose(np.median(many.resolution, axis=0)[near], 0.15 * many.freqs[near], rtol=0.25)
    assert np.median(few.resolution[:, near]) > 3 * np.median(many.resolution[:, near])


def test_copies_of_one_row_do_not_pass_its_noise_for_detail(rng):
    X = draw(RED, 1024, 1, rng) + 0.01 * rng.standard_normal((60, 1024))
    truth = 2 * RED(fft.rfftfreq(1024))
    assert db_error(skp.periodogram(X).psd[:, 100:], truth[100:]) < 1.3


def test_channels_are_fitted_apart_by_every_route(rng):
    X = np.stack([draw(RED, N, 40, rng), 1e3 * draw(humps, N, 40, rng)], axis=1)
    expected = skp.RLSPeriodogram().fit(X).predict(X)
    assert db_error(skp.periodogram(X[:, 1]).psd, expected[:, 1]) < 0.05
    for model in (
        skp.RLSPeriodogram().partial_fit(X[:1]).partial_fit(X[1:9]).partial_fit(X[9:]),
        skp.RLSPeriodogram().fit(dask.array.from_array(X, (13, 1, N))),
        skp.RLSPeriodogram(tune="per_signal")
        .fit(X[:9])
        .set_params(tune="shared")
        .partial_fit(X[9:]),
        pickle.loads(pickle.dumps(skp.RLSPeriodogram(n_jobs=2).fit(X[::-1]))),
    ):
        assert_allclose(model.predict(X), expected, rtol=1e-3)


@pytest.mark.parametrize("tune", ["shared", "learned"])
def test_no_row_is_stored(tune, rng):
    small, large = (
        len(pickle.dumps(skp.RLSPeriodogram(tune=tune).fit(rng.standard_normal((rows, N)))))
        for rows in (20, 400)
    )
    assert large == pytest.approx(small, rel=0.1)


@given(st.integers(2, 90), st.booleans(), st.integers(0, 9))
def test_the_average_has_positive_weights_that_keep_the_shape_and_the_power(n, is_complex, seed):
    bins, rng = Bins(n, is_complex), np.random.default_rng(seed)
    shape, bandwidth = np.exp(3 * rng.standard_normal((2, 1, bins.size), np.float32))
    weights = np.eye(bins.size, dtype=np.float32)
    for number, exchange in enumerate(diffusion.exchanges(bandwidth, bins, shape=shape), -1):
        weights = diffusion._exchanged(weights, exchange, 2 ** max(number, 0), bins)
    assert weights.min() > -1e-6
    assert_allclose(weights.sum(axis=0), 1, rtol=1e-5)
    assert_allclose(weights @ shape[0], shape[0], rtol=1e-4)


@given(st.integers(2, 70), st.integers(2, 14), st.booleans(), st.booleans())
def test_any_small_input_gives_finite_results(n_times, rows, is_complex, ragged):
    X = complex_noise(np.random.default_rng(n_times), rows, n_times)
    X = X if is_complex else X.real
    X = [x[: max(n_times - row, 2)] for row, x in enumerate(X)] if ragged else X
    with warnings.catch_warnings(action="ignore", category=skp.exceptions.ModelMismatchWarning):
        model = skp.RLSPeriodogram().fit(X)
        result = model.spectrum(X)
    assert np.isfinite([*result.interval(), result.resolution]).all()
    assert np.isfinite(model.score(X))


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "params", [{}, {"tune": "learned"}, {"tune": "per_signal"}, {"adaptive": False}]
)
def test_the_score_is_just_under_the_true_density_of_the_samples(params, is_complex, rng):
    noise = complex_noise(rng, 400, 2 * N)
    X = 7 * signal.lfilter([1], [1, -0.6], noise)[:, N:]
    X = X if is_complex else X.real
    density = stats.multivariate_normal(cov=24.5 / 0.64 * linalg.toeplitz(0.6 ** np.arange(N)))
    true = sum(density.logpdf(each[200:]).mean() for each in (X.real, X.imag)[: 1 + is_complex])
    assert true - 16 < skp.RLSPeriodogram(**params).fit(X[:200]).score(X[200:]) < true + 2


@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_a_search_finds_the_model_and_the_tune_in_any_units(unit, rng):
    def best(grid, X):
        with warnings.catch_warnings(action="ignore"):
            return GridSearchCV(skp.RLSPeriodogram(), grid, cv=2).fit(unit * X).best_params_

    models = {"model": ["stationary", "transient"]}
    assert best(models, draw(RED, N, 20, rng)) == {"model": "stationary"}
    assert best(models, rng.standard_normal((20, N)) * np.exp(-np.arange(N) / 60)) == {
        "model": "transient"
    }
    X = np.vstack([draw(rhythm(5 * np.exp(z)), N, 1, rng) for z in rng.standard_normal(300)])
    assert best({"tune": ["per_signal", "shared", "learned"]}, X) == {"tune": "learned"}


@pytest.mark.parametrize(
    "params", [{}, {"model": "transient"}, {"model": "transient", "origin": 9}]
)
def test_the_score_counts_every_sample(params, rng):
    X = decays(rng)[0]
    first, second = (skp.RLSPeriodogram(**params) for _ in range(2))
    with warnings.catch_warnings(action="ignore"):
        shift = first.fit(X).score(X) - second.fit(10 * X).score(10 * X)
    assert shift == pytest.approx(X.shape[1] * np.log(100), rel=1e-5)


@pytest.mark.parametrize(("tune", "tolerance"), [("shared", 0.01), ("learned", 0.15)])
def test_the_selection_scores_as_a_grid_search_does(tune, tolerance, rng):
    X = np.vstack([draw(rhythm(5 * np.exp(z)), N, 1, rng) for z in rng.standard_normal(120)])
    windows = ["cauchy", "spline", "exponential"]
    ours = skp.WindowSelectionCV(windows, cv=3, tune=tune).fit(X)
    theirs = GridSearchCV(
        skp.RLSPeriodogram(tune=tune),
        {"window": windows},
        scoring=skp.marginal_likelihood_scorer,
        cv=3,
    ).fit(X)
    for name in ("mean_test_score", "split0_test_score"):
        assert_allclose(ours.cv_results_[name], theirs.cv_results_[name], atol=tolerance)
    again = skp.RLSPeriodogram(tune=tune, **ours.best_params_).fit(X)
    assert_allclose(again.predict(X), ours.predict(X), rtol=1e-2)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("alpha", {"alpha": 1.0, "bands": {"low": (0, 0.1)}}),
        ("window", {"window": skp.windows.Hann(), "rebin": 4}),
        ("alpha", {"alpha": 1, "model": "sparse"}),
        ("prewhiten", {"prewhiten": False, "model": "sparse"}),
    ],
)
def test_a_parameter_that_cannot_matter_says_so(name, params, rng):
    X = rng.standard_normal((3, 64))
    with pytest.warns(UserWarning, match=f"{name} was set"):
        skp.RLSPeriodogram(**params).fit(X)
    with warnings.catch_warnings(action="error"):
        skp.RLSPeriodogram(**{key: params[key] for key in params.keys() - {name}}).fit(X)
        skp.RLSPeriodogram(alpha=1.0, bands={"low": (0, 0.1)}, slope=True).fit(X)


@pytest.mark.parametrize("tune", ["shared", "learned"])
def test_fitting_and_estimating_at_once_transforms_the_rows_once(tune, rng, monkeypatch):
    X, rows = draw(RED, N, 12, rng), []
    X[3, 50:90] = np.nan
    expected = skp.RLSPeriodogram(tune=tune).fit(X).predict(X)
    original = log_spectrum.periodograms_of
    monkeypatch.setattr(
        log_spectrum,
        "periodograms_of",
        lambda records, **options: rows.append(len(records.x)) or original(records, **options),
    )
    model = skp.RLSPeriodogram(tune=tune)
    assert_allclose([model.fit_transform(X), skp.periodogram(X, tune=tune).psd], [expected] * 2)
    assert sum(rows) == 24
    assert_allclose(model.transform(2 * X), 4 * expected, rtol=1e-4)


def test_a_tone_in_a_fifth_of_the_rows_keeps_its_height(rng):
    heights = []
    for at in range(60, 120, 10):
        X = rng.standard_normal((200, N))
        X[:40] += tone(at / N, N, rng, (4 * 3.2 / N) ** 0.5, 40)
        heights.append(skp.periodogram(X).psd[:40, at].mean() / 2)
    assert np.mean(heights) == pytest.approx(1 + 2 / 3 * 3.2, rel=0.22)
