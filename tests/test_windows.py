import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from simulate import decays, draw, humps

import skperiodogram as skp
from skperiodogram import metrics, windows


class Quartic(windows.WindowPrior):
    def __init__(self, width=None):
        self.width = width

    def penalty(self, n, n_fft):
        return 1 + (n / self.width) ** 4


@pytest.mark.parametrize(
    ("prior", "name"),
    [
        (windows.Hann(20), "hann"),
        (windows.Hamming(20), "hamming"),
        (windows.Triangular(20), "bartlett"),
        (windows.Taper("blackman", 20), "blackman"),
        (windows.Taper(("kaiser", 6), 20), ("kaiser", 6)),
    ],
)
def test_alpha_one_gives_the_textbook_taper(prior, name):
    expected = np.r_[signal.get_window(name, 41, fftbins=False)[20:40], np.zeros(10)]
    assert_allclose(prior.posterior_weights(1, 30), expected, atol=1e-12)
    assert_allclose(prior.posterior_weights(0, 30), 1)


def test_exponential_prior_has_the_poisson_kernel_as_correlation():
    gaps, ratio = np.linspace(-0.5, 0.5, 11), np.exp(-1 / 5)
    expected = (1 - ratio) ** 2 / (1 - 2 * ratio * np.cos(2 * np.pi * gaps) + ratio**2)
    assert_allclose(windows.Exponential(5).prior_correlation(gaps), expected)


def test_cauchy_correlation_is_a_bernoulli_polynomial():
    gaps = np.linspace(0, 1, 11)
    assert_allclose(windows.Cauchy().prior_correlation(gaps), 6 * gaps**2 - 6 * gaps + 1, atol=1e-3)


@pytest.mark.parametrize("real", [False, True])
def test_draws_have_the_prior_variance(real):
    draws = windows.Gaussian(4).sample_prior(10, 20000, alpha=0.1, real=real, random_state=0)
    assert np.isrealobj(draws) == real
    assert_allclose(draws.var(axis=0), np.exp(-(np.arange(10) ** 2) / 32) + 0.1, rtol=0.05)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    ("truth", "free", "alpha"),
    [
        (windows.Cauchy(), "cauchy", 1e-5),
        (windows.InverseCosine(), "inverse_cosine", 30),
        (windows.Exponential(25), "exponential", 0.01),
        (windows.Gaussian(60), "gaussian", 0.05),
        (windows.Hann(120), "hann", 0.5),
        (windows.Hamming(90), "hamming", 0.2),
        (windows.Triangular(150), "triangular", 0.3),
        (windows.Taper(width=140), windows.Taper(), 0.3),
        (windows.Sobolev((4000, 1)), windows.Sobolev((None, None)), 4e-6),
        (windows.Sobolev((3e7, 0, 1)), windows.Sobolev((None, 0, 1)), 3e-10),
        (Quartic(20), Quartic(), 0.01),
    ],
)
def test_hyperparameters_are_recovered_from_draws(truth, free, alpha, real):
    X = truth.sample_prior(256, 400, alpha=alpha, real=real, random_state=0)
    # Each row has a noise level of its own.
    X *= np.geomspace(1e-3, 1e3, 400)[:, None]
    model = skp.RLSPeriodogram(free, model="transient").fit(X)
    assert model.alpha_ == pytest.approx(alpha, rel=0.15)
    weights = truth.posterior_weights(alpha, 256)
    assert_allclose(model.weights_[:80], weights[:80] / weights[0], atol=0.03)
    for name, value in truth.get_params().items():
        if name != "name":
            assert_allclose(getattr(model.window_, name), value, rtol=0.15)


def test_a_users_prior_works_everywhere(rng):
    X = draw(humps, 512, 5, rng)
    assert isinstance(skp.periodogram(X[0], window=Quartic()).window, Quartic)
    assert isinstance(
        skp.periodogram(decays(rng)[0][0], window=Quartic(), model="transient").window, Quartic
    )
    assert isinstance(skp.WindowSelectionCV(["rectangular", Quartic()]).fit(X).window_, Quartic)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (windows.Hann(-3), "width must be.*-3"),
        (windows.Hann(), "left at None"),
        (windows.Sobolev((0, 0)), "not all zero"),
        (windows.Sobolev(2.0), "got 2.0"),
        (windows.Taper("flattop", 9), "monotone"),
        (windows.Taper("nonsense", 9), "'nonsense' is not a SciPy window"),
        (Quartic(np.nan), "one value >= 0"),
    ],
)
def test_bad_priors_are_refused(prior, message):
    with pytest.raises(ValueError, match=message):
        prior.posterior_weights(1, 16)


def test_metrics_have_their_closed_forms():
    truth = np.array([1.0, 2, 4]) * 1e-200
    assert_allclose(metrics.l1_distance(truth, [3 * truth, truth]), [2, 0])
    assert_allclose(metrics.l2_distance(truth, 3 * truth), 2)
    assert_allclose(metrics.l2_distance(truth, 3 * truth, squared=True), 4)
    assert_allclose(metrics.itakura_saito(truth, truth / np.e), np.e - 2)
    assert_allclose(metrics.symmetric_itakura_saito(truth, truth * np.e), np.cosh(1) - 1)


@pytest.mark.parametrize(
    ("estimate", "message"),
    [([1, 0], "> 0; got 0"), ([1, np.nan], "finite"), ([1, 2, 3], "one grid"), ([1j, 1], "real")],
)
def test_metrics_refuse_what_is_no_spectrum(estimate, message):
    with pytest.raises(ValueError, match=message):
        metrics.itakura_saito([1, 2], estimate)
