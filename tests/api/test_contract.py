"""What scikit-learn's users may take for granted."""

import inspect
from dataclasses import fields

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from simulate import RED, decays, draw, humps
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, LeaveOneOut, cross_val_score
from sklearn.pipeline import make_pipeline, make_union

import skperiodogram as skp
from skperiodogram import windows
from skperiodogram._models.options import Options
from skperiodogram.exceptions import ModelMismatchWarning

BANDS = {"low": (0.05, 0.2), "high": (0.2, 0.4)}
Y, GROUPS = np.arange(12) % 2, np.arange(12) // 2


@pytest.fixture
def X(rng):
    return draw(RED, 64, 12, rng)


@pytest.mark.parametrize("entry", [skp.periodogram, skp.RLSPeriodogram, skp.WindowSelectionCV])
def test_every_signature_has_every_option(entry):
    parameters = inspect.signature(entry).parameters
    for option in fields(Options):
        assert parameters[option.name].default == option.default
        assert f"{option.name} : " in entry.__doc__


def test_editing_what_is_handed_out_changes_nothing_else(rng):
    X = decays(rng)[0]
    selection = skp.WindowSelectionCV(["gaussian"], model="transient", tune="per_signal").fit(X)
    shared = skp.RLSPeriodogram("gaussian", model="transient").fit(X)
    selection.windows_[0].width = 2
    selection.predict(X)
    first = skp.periodogram(X, model="transient", window="gaussian")
    assert first.window[0].width > 10
    expected, params = shared.predict(X), repr(selection.best_params_)
    for window in (*first.window, *shared.spectrum(X).window, selection.best_estimator_.window):
        window.set_params(width=2)
    selection.window_.width = selection.best_estimator_.window_.width = 2
    selection.best_estimator_.freqs_ *= 2
    assert_array_equal(skp.periodogram(X, model="transient", window="gaussian").psd, first.psd)
    assert_array_equal(shared.predict(X), expected)
    assert (repr(selection.best_params_), selection.freqs_[0]) == (params, -0.5)


def test_priors_that_print_alike_stay_apart(rng):
    x = decays(rng)[0][0]
    with np.printoptions(precision=3, suppress=True):
        for weights in ([1, 1e-4, 0], [1, 0, 1e-8]):
            result = skp.periodogram(
                x, model="transient", window=windows.Sobolev(np.array(weights))
            )
            assert list(result.window.weights) == weights


def test_groups_are_routed_to_the_splitter_that_wants_them(X):
    expected = skp.WindowSelectionCV(["cauchy"], cv=GroupKFold(2)).fit(X, groups=GROUPS).best_score_
    with sklearn.config_context(enable_metadata_routing=True):
        for splitter, name in [
            (GroupKFold(2), "groups"),
            (GroupKFold(2).set_split_request(groups="subject"), "subject"),
        ]:
            selection = skp.WindowSelectionCV(["cauchy"], cv=splitter)
            make_pipeline(selection, LogisticRegression()).fit(X, Y, **{name: GROUPS})
            assert selection.best_score_ == expected
        selection = skp.WindowSelectionCV(["cauchy"], cv=GroupKFold(2)).set_fit_request(
            groups="run"
        )
        make_pipeline(selection, LogisticRegression()).fit(X, Y, run=GROUPS)
        assert selection.best_score_ == expected
        for cv in (None, 2):
            pipeline = make_pipeline(skp.WindowSelectionCV(["cauchy"], cv=cv), LogisticRegression())
            options = {"params": {"groups": GROUPS}, "cv": GroupKFold(2), "error_score": "raise"}
            assert len(cross_val_score(pipeline, X, Y, **options)) == 2


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ("a", ["low", "high"]),
        (["a"], ["a_low", "a_high"]),
        (["a", "b"], ["a_low", "a_high", "b_low", "b_high"]),
    ],
)
def test_columns_of_signals(library, columns, names, X):
    table = library.DataFrame({"a": list(X), "b": list(2 * X), "age": Y})
    transformer, data = skp.RLSPeriodogram(bands=BANDS), table[columns]
    # Older scikit-learn cannot read the names of newer polars tables.
    if library is pd:
        transformer, data = ColumnTransformer([("s", transformer, columns)]), table
    output = transformer.set_output(transform="pandas").fit_transform(data)
    expected = skp.RLSPeriodogram(bands=BANDS).fit_transform(X)
    if library is pd:
        assert output.columns.tolist() == [f"s__{name}" for name in names]
    assert_allclose(output, np.hstack([expected, 4 * expected])[:, : len(names)], rtol=1e-4)


def test_a_fold_may_miss_the_one_odd_length(X):
    rows = [X[0], X[1, :30], *X[2:, :50]]
    for data in (rows[:1] + rows[2:], rows[1:], [np.stack([row, row]) for row in rows]):
        scores = cross_val_score(skp.RLSPeriodogram(), data, cv=LeaveOneOut(), error_score="raise")
        assert np.isfinite(scores).all()
    powers = skp.RLSPeriodogram(bands={"all": (0, 1)}).fit(rows[2:]).transform(rows[:1])
    assert powers.item() == pytest.approx(skp.periodogram(X[0]).band_power(0, 1), rel=0.05)


def test_the_scorer_adds_up_parallel_branches(X):
    def score(estimator):
        return skp.marginal_likelihood_scorer(estimator.fit(X, Y), X)

    left, right = (skp.RLSPeriodogram().fit(half).score(half) for half in np.split(X, 2, axis=1))
    whole = score(skp.RLSPeriodogram())
    union = make_union(skp.RLSPeriodogram(), "passthrough", skp.RLSPeriodogram(db=True))
    assert score(make_pipeline("passthrough", union, LogisticRegression())) == 2 * whole
    halves = [(str(at), skp.RLSPeriodogram(), slice(at, at + 32)) for at in (0, 32)]
    assert score(ColumnTransformer(halves)) == pytest.approx(left + right)
    assert score(GridSearchCV(skp.RLSPeriodogram(), {}, cv=2)) == whole


@pytest.mark.parametrize("options", [{}, {"cv": 2}, {"alphas": [1, 9]}])
def test_the_best_row_is_what_is_used_after_a_fallback(options, X):
    with pytest.warns(ModelMismatchWarning):
        selection = skp.WindowSelectionCV(model="transient", **options).fit(X)
    row = pd.DataFrame(selection.cv_results_).iloc[selection.best_index_]
    assert repr(row.params) == repr(selection.best_params_)
    assert (row.param_alpha, row.rank_test_score) == (selection.alpha_, 1) == (0, 1)
    assert row.log_marginal_likelihood == pytest.approx(selection.score(X))


def test_partial_fit_follows_new_parameters(rng):
    X, new = draw(humps, 128, 8, rng), {"window": "gaussian", "alpha": 1e-3, "fs": 9, "fmax": 2}
    model = skp.RLSPeriodogram(alpha=1.0).fit(X[:4]).set_params(**new).partial_fit(X[4:])
    assert_allclose(model.transform(X), skp.RLSPeriodogram(**new).fit_transform(X), rtol=1e-3)
    selection = skp.WindowSelectionCV(["cauchy"]).fit(X).set_params(windows=["hann"])
    assert isinstance(selection.partial_fit(X).window_, windows.Hann)
    with pytest.warns(UserWarning, match="keeps the first batch's detrend, lines"):
        model.set_params(lines=False, detrend="linear").partial_fit(X)


@pytest.mark.parametrize("method", ["transform", "predict", "spectrum", "denoise"])
@pytest.mark.parametrize(
    "options", [{"model": "sparse"}, {"model": "transient", "tune": "per_signal"}]
)
def test_what_fit_cannot_judge_is_judged_later(method, options, rng):
    X = draw(RED, 256, 2, rng)
    model = skp.RLSPeriodogram(**options).fit(X)
    with pytest.warns(ModelMismatchWarning, match="stationary") as record:
        getattr(model, method)(X)
    assert len(record) == 1
