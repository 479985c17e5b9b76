import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from simulate import decays

import skperiodogram as skp
from skperiodogram import windows
from skperiodogram._inference import likelihood


def transient(*args, **options):
    return skp.RLSPeriodogram(*args, model="transient", **options)


def test_grouped_search_finds_the_optimum_of_the_exact_likelihood(rng):
    X, n = decays(rng, 5, 3000, 300)[0], np.arange(1, 3000)

    def loss(point):
        variance = np.exp(point[0]) + np.exp(-n / np.exp(point[1]))
        scales = (np.abs(X[:, 1:]) ** 2 / variance).mean(axis=1)
        return np.log(variance).sum() + len(n) * np.log(np.pi * np.e * scales).mean()

    best = optimize.minimize(loss, [-3, 4], method="Nelder-Mead", options={"xatol": 1e-6})
    model = transient("exponential").fit(X)
    assert_allclose([model.alpha_, model.window_.width], np.exp(best.x), rtol=2e-3)
    first = np.log(np.pi * np.e * np.mean(np.abs(X[:, 1:]) ** 2, axis=1)).mean()
    assert_allclose([model.log_marginal_likelihood_, model.score(X)], -best.fun - first, atol=1e-3)


def test_pooling_many_rows_barely_moves_the_fit(rng, monkeypatch):
    X = np.vstack([decays(rng, 100, snr=snr)[0] for snr in (2, 10, 50)])
    exact = transient("exponential").fit(X)
    monkeypatch.setattr(likelihood, "MAX_PROFILES", 64)
    pooled = transient("exponential").fit(X)
    assert len(pooled._evidence.profiles) <= 64
    assert_allclose(pooled.weights_, exact.weights_, atol=0.02)


def test_auto_takes_the_window_that_made_the_signals():
    for prior in (windows.Gaussian(40), windows.Exponential(20)):
        X = prior.sample_prior(256, 50, alpha=0.01, random_state=0)
        assert type(transient("auto").fit(X).window_) is type(prior)


def test_an_optimum_on_a_bound_is_named(rng):
    X = decays(rng)[0]
    assert transient("exponential").fit(X).on_bound_ == ()
    # Without noise alpha falls for ever, and a flat spectrum wants no coefficient at all.
    assert transient("exponential").fit(decays(rng)[1]).on_bound_ == ("alpha",)
    flat = np.fft.irfft(np.exp(2j * np.pi * rng.random((20, 129))))
    assert skp.RLSPeriodogram(windows.Gaussian(5)).fit(flat).on_bound_ == ("alpha",)
    # This power falls as 1 / n^2, which a Hann prior's does when it is infinitely wide.
    X = np.sqrt(1e-4 + np.arange(256).clip(1) ** -2.0)[None]
    assert "width" in transient("hann").fit(X).on_bound_
    assert transient("sobolev").fit(X).on_bound_ == ("weights",)


@pytest.mark.parametrize(("grid", "named"), [([1e-9, 1e-2, 1e3], ()), ([1e-2, 1e3], ("alpha",))])
def test_the_ends_of_a_grid_are_bounds(grid, named):
    X = windows.Gaussian(40).sample_prior(256, 20, alpha=0.01, random_state=0)
    selection = skp.WindowSelectionCV([windows.Gaussian(40)], grid, model="transient").fit(X)
    assert selection.on_bound_ == selection.cv_results_["on_bound"][selection.best_index_] == named
    assert selection.cv_results_["on_bound"][-1] == ("alpha",)


@pytest.mark.parametrize("gap", [0, 60])
@pytest.mark.parametrize("power", [1, 2])
def test_the_automatic_window_is_the_likeliest_of_all(power, gap, rng):
    n = np.arange(512)
    X = 8 * np.exp(-((n / 70) ** power)) * np.cos(n) + rng.standard_normal((6, 512))
    X[:, 100 : 100 + gap] = np.nan
    names = "cauchy", "inverse_cosine", "hann", "hamming", "triangular", "exponential", "gaussian"
    best = max(transient(name).fit(X).score(X) for name in names)
    assert transient().fit(X).score(X) > best - 0.01
