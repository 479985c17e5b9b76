import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from simulate import RED, decays, draw, humps, rhythm, tone
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_checks

import skperiodogram as skp
from skperiodogram import windows
from skperiodogram._models.population import SharedModel

KINDS = [skp.RLSPeriodogram, skp.WindowSelectionCV]
# The checks fit hundreds of times, so they get windows that have no shape to search.
QUICK = [skp.RLSPeriodogram(), skp.WindowSelectionCV(["cauchy", "spline"])]
ESTIMATORS = [
    *QUICK,
    skp.RLSPeriodogram("cauchy", model="transient"),
    skp.WindowSelectionCV(["cauchy"], model="transient"),
    skp.RLSPeriodogram(model="sparse"),
]
any_signal = pytest.mark.filterwarnings("ignore::skperiodogram.exceptions.ModelMismatchWarning")


@pytest.fixture(params=["stationary", "transient"])
def case(request, rng):
    X = draw(humps, 256, 12, rng) if request.param == "stationary" else decays(rng, 12)[0]
    return request.param, X


@any_signal
@pytest.mark.parametrize("estimator", [*ESTIMATORS, skp.RLSPeriodogram(tune="learned")], ids=repr)
def test_scikit_learn_checks(estimator):
    expected = {"check_complex_data": "complex signals are supported"}
    results = estimator_checks.check_estimator(
        estimator, expected_failed_checks=expected, on_skip=None
    )
    assert [each["check_name"] for each in results if each["status"] == "xfail"] == list(expected)


@pytest.mark.parametrize("estimator", QUICK, ids=repr)
@pytest.mark.parametrize(
    "check",
    [
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_dataframe_column_names_consistency",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
@pytest.mark.filterwarnings("ignore:X .* feature names")
def test_checks_that_check_estimator_leaves_out(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, clone(estimator))


def test_grid_search_lands_beside_the_optimum(case):
    model, X = case
    best = skp.RLSPeriodogram("cauchy", model=model).fit(X)
    search = GridSearchCV(best, {"alpha": np.logspace(-8, 0, 17)}, cv=3)
    assert abs(np.log10(search.fit(X).best_params_["alpha"] / best.alpha_)) <= 0.5
    assert best.log_marginal_likelihood_ == pytest.approx(best.score(X))
    assert best.score(X) == pytest.approx(best.score_samples(X).mean())


@pytest.mark.parametrize("window", ["hann", windows.Hann()])
def test_grid_search_over_widths(window):
    X = windows.Hann(60).sample_prior(128, 30, alpha=0.3, random_state=0)
    grid = {"window": [window], "window__width": [15, 60, 240]}
    assert (
        GridSearchCV(skp.RLSPeriodogram(model="transient"), grid)
        .fit(X)
        .best_params_["window__width"]
        == 60
    )
    assert getattr(window, "width", None) is None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tune", ["shared", "per_signal"])
def test_rows_are_independent_and_survive_pickling(kind, tune, case):
    model, X = case
    fitted = kind(model=model, tune=tune).fit(X)
    restored = pickle.loads(pickle.dumps(fitted))
    assert_allclose(restored.predict(X[5:6])[0], fitted.predict(X)[5], rtol=1e-7)
    assert_allclose(restored.score_samples(X[5:6])[0], fitted.score_samples(X)[5])
    assert_array_equal(clone(fitted).fit(X).spectrum(X).psd, fitted.predict(X))


def test_the_function_is_the_estimator(case, rng):
    model, X = case
    X = np.vstack([X, draw(RED, 256, 6, rng) if np.isrealobj(X) else decays(rng, time=8)[0]])
    fitted = skp.RLSPeriodogram("auto", model=model, tune="per_signal").fit(X[:2])
    assert_array_equal(fitted.predict(X), skp.periodogram(X, model=model, tune="per_signal").psd)
    assert_array_equal(
        skp.RLSPeriodogram(model=model).fit(X).predict(X), skp.periodogram(X, model=model).psd
    )


def test_selection_reports_what_it_compared(case):
    model, X = case
    selection = skp.WindowSelectionCV(model=model).fit(X)
    table = pd.DataFrame(selection.cv_results_)
    names = {type(window).__name__ for window in table.param_window}
    assert names >= {"Cauchy", "InverseCosine", "Hann", "Hamming", "Triangular"}
    for params, score in zip(table.params[:3], table.mean_test_score, strict=False):
        assert skp.RLSPeriodogram(model=model, **params).fit(X).score(X) == pytest.approx(
            score, rel=1e-6
        )
    odds = np.exp(len(X) * (table.mean_test_score - selection.best_score_))
    assert_allclose(selection.window_probabilities_, odds / odds.sum())
    best = selection.best_estimator_
    assert_array_equal(best.predict(X), selection.predict(X))
    assert_allclose(clone(best).fit(X).predict(X), selection.predict(X), rtol=2e-3)


def test_cross_validation_agrees_with_grid_search(case):
    model, X = case
    grid = {"window": ["cauchy", windows.Gaussian(30)], "alpha": [1e-4, 1e-2]}
    folds, groups = GroupKFold(3), np.arange(12) % 4
    ours = skp.WindowSelectionCV(*grid.values(), folds, model=model).fit(X, groups=groups)
    theirs = GridSearchCV(skp.RLSPeriodogram(model=model), grid, cv=folds).fit(X, groups=groups)
    for name in ("mean_test_score", "std_test_score", "split1_test_score", "rank_test_score"):
        expected = theirs.cv_results_[name].reshape(2, 2).T.ravel()
        assert_allclose(ours.cv_results_[name], expected, rtol=1e-5, atol=0.01)


def test_held_out_scores_decide():
    # The training rows favour one width, and the larger test set another.
    wide, narrow = windows.Gaussian(60), windows.Gaussian(20)
    X = np.vstack(
        [each.sample_prior(256, 10, alpha=0.01, random_state=0) for each in (wide, narrow)]
    )
    X = np.vstack([X, X[:10], X[:10]])
    options = {"windows": [wide, narrow], "alphas": [0.01], "model": "transient"}
    assert skp.WindowSelectionCV(**options).fit(X).window_.width == 60
    held_out = skp.WindowSelectionCV(cv=[(np.arange(10), np.arange(10, 20))], **options).fit(X)
    assert held_out.window_.width == 20
    assert held_out.best_score_ == pytest.approx(held_out.score(X[10:20]), abs=0.1)


def test_selection_transforms_the_data_once(rng, monkeypatch):
    seen, original = [], SharedModel.periodograms

    def counting(self, block):
        seen.append(len(block.values))
        return original(self, block)

    monkeypatch.setattr(SharedModel, "periodograms", counting)
    skp.WindowSelectionCV(cv=3).fit(draw(RED, 64, 12, rng).reshape(6, 2, 64))
    assert sum(seen) == 12


def test_scorer_reaches_into_pipelines(rng):
    X, y = draw(humps, 128, 10, rng), np.arange(10) % 2
    inner = make_pipeline(skp.RLSPeriodogram(db=True), StandardScaler())
    pipeline = make_pipeline(FunctionTransformer(np.diff), inner, LogisticRegression()).fit(X, y)
    expected = skp.RLSPeriodogram().fit(np.diff(X))
    assert skp.marginal_likelihood_scorer(pipeline, X, y) == expected.score(np.diff(X))
    assert skp.marginal_likelihood_scorer(expected, np.diff(X)) == expected.score(np.diff(X))
    with pytest.raises(TypeError, match="that holds one"):
        skp.marginal_likelihood_scorer(pipeline[-1:], X)


def test_band_powers_classify(rng):
    X, y = draw(rhythm, 256, 60, rng), np.arange(60) % 2
    X[y == 1] += tone(0.2, 256, rng, 2, rows=30)
    spectra = skp.RLSPeriodogram(bands={"low": (0, 0.1), "high": (0.18, 0.22)}, db=True)
    assert cross_val_score(make_pipeline(spectra, LogisticRegression()), X, y).mean() > 0.95


def test_features(rng):
    X, bands = draw(RED, 200, 3, rng), {"slow": (0, 12.3), "fast": (12.3, 50)}
    spectrum = skp.RLSPeriodogram(fs=100).fit(X).spectrum(X)
    powers = np.column_stack([spectrum.band_power(*band) for band in bands.values()])
    assert_allclose(powers.sum(axis=1), spectrum.band_power(0, 50))
    assert_allclose(powers.sum(axis=1), np.trapezoid(spectrum.psd, spectrum.freqs), rtol=0.2)
    model = skp.RLSPeriodogram(fs=100, bands=bands).set_output(transform="pandas")
    pd.testing.assert_frame_equal(model.fit_transform(X), pd.DataFrame(powers, columns=list(bands)))
    shares = model.set_params(relative=True).set_output(transform="polars").fit_transform(X)
    assert isinstance(shares, pl.DataFrame)
    assert_allclose(shares.to_numpy(), powers / powers.sum(axis=1, keepdims=True))
    model = skp.RLSPeriodogram(fs=100, fmax=30, bands={"slow": bands["slow"]}, relative=True)
    assert_allclose(model.fit_transform(X)[:, 0], powers[:, 0] / spectrum.band_power(0, 30))
    model = skp.RLSPeriodogram(fs=100, fmin=8, fmax=9, db=True).fit(X)
    assert model.get_feature_names_out().tolist() == ["psd_8", "psd_8.5", "psd_9"]
    assert_allclose(model.transform(X), 10 * np.log10(spectrum.psd[:, 16:19]))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (skp.RLSPeriodogram(tune="each"), "'learned'; got 'each'"),
        (skp.RLSPeriodogram(fs=-1), "got -1"),
        (skp.RLSPeriodogram(fmin=8), "check fs=1"),
        (skp.RLSPeriodogram(bands={"alpha": (8, 12)}), "outside the spectrum"),
        (skp.RLSPeriodogram(bands={"alpha": (0.2, 0.1)}), "ascending"),
        (skp.RLSPeriodogram(bands=[(0.1, 0.2)]), "map names"),
        (skp.WindowSelectionCV("hann"), "must be a list"),
        (skp.WindowSelectionCV(alphas=[1, -2]), "got -2"),
        (skp.WindowSelectionCV(cv=5), "n_splits=5"),
    ],
)
def test_bad_parameters(estimator, message, rng):
    with pytest.raises(ValueError, match=message):
        estimator.fit(rng.standard_normal((3, 32)))


def test_methods_exist_only_for_the_models_that_have_them(rng):
    model = skp.RLSPeriodogram(model="transient").fit(decays(rng)[0])
    names = ["denoise", "amplitude", "noise_variance_"]
    assert all(hasattr(model, name) for name in names)
    model.set_params(model="stationary").fit(draw(RED, 64, 2, rng))
    assert not any(hasattr(model, name) for name in names)
