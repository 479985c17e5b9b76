import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from simulate import RED, complex_noise, draw, tone

import skperiodogram as skp
from skperiodogram.exceptions import ModelMismatchWarning


def two_tones(rng, trials, n=64, bins=0.7):
    freqs = rng.uniform(-0.45, 0.45, (trials, 1)) + np.array([0, bins / n])
    phases = freqs[..., None] * np.arange(n) + rng.random((trials, 2, 1))
    return np.exp(2j * np.pi * phases).sum(axis=1) + 10**-1.5 * complex_noise(rng, trials, n), freqs


def test_tones_closer_than_a_bin_are_resolved(rng):
    X, freqs = two_tones(rng, 20)
    result = skp.periodogram(X, model="sparse", n_fft=1024)
    found = [result.lines.frequency[result.lines.signal == row] for row in range(20)]
    hits = [
        len(ours) == 2 and np.abs(ours - true).max() < 0.2 / 64
        for ours, true in zip(found, freqs, strict=True)
    ]
    assert np.mean(hits) >= 0.9
    assert np.mean(result.noise_variance) == pytest.approx(1e-3, rel=0.1)
    assert_allclose(result.freqs[signal.find_peaks(result.psd[0], 1)[0]], freqs[0], atol=0.2 / 64)


@pytest.mark.parametrize("is_complex", [False, True])
def test_noise_gives_no_confident_line(is_complex, rng):
    X = complex_noise(rng, 40, 64) if is_complex else rng.standard_normal((40, 64))
    result = skp.periodogram(X, model="sparse")
    assert len(result.lines) <= 3
    assert (result.lines.p_value > 1e-5).all()
    assert result.band_power(-1, 1).mean() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("kind", [skp.RLSPeriodogram, skp.WindowSelectionCV])
def test_denoise_fills_gaps(kind, rng):
    clean = 7 + tone(0.11, 200, rng) + tone(0.114, 200, rng) + tone(0.37, 200, rng, 0.3)
    x = np.where(rng.random(200) < 0.5, np.nan, clean + 0.05 * rng.standard_normal(200))[None]
    model = kind(model="sparse").fit(x)
    assert np.std(model.denoise(x) - clean) < 0.03
    assert_allclose(model.spectrum(x).lines.power, [0.5, 0.5, 0.045], rtol=0.15)


def test_a_weak_tone_beside_a_strong_one(rng):
    x = tone(0.2013, 256, rng, 1e4) + tone(0.23, 256, rng) + 0.1 * rng.standard_normal(256)
    assert_allclose(skp.periodogram(x, model="sparse").lines.frequency, [0.2013, 0.23], atol=1e-4)


def test_score_is_a_dense_gaussian_density(rng):
    x = two_tones(rng, 1, 32, 3)[0]
    model = skp.RLSPeriodogram(model="sparse").fit(x)
    result = model.spectrum(x)
    A = np.exp(2j * np.pi * np.outer(np.arange(32), result.lines.frequency))
    variances = np.abs(np.linalg.lstsq(A, x[0])[0]) ** 2
    C = A * variances @ A.conj().T + result.noise_variance * np.eye(32)
    density = stats.multivariate_normal(cov=np.block([[C.real, -C.imag], [C.imag, C.real]]) / 2)
    assert model.score(x) == pytest.approx(density.logpdf(np.r_[x[0].real, x[0].imag]))


def test_coloured_noise_gets_a_warning(rng):
    with pytest.warns(ModelMismatchWarning, match='model="stationary"'):
        skp.periodogram(draw(RED, 256, 1, rng)[0], model="sparse")


def test_limits(rng):
    with pytest.raises(ValueError, match="at most 4096 samples per signal; got 5000"):
        skp.periodogram(np.ones(5000), model="sparse")
    with pytest.raises(ValueError, match="average=True is not available"):
        skp.periodogram(np.ones((2, 50)), model="sparse", average=True)


@pytest.mark.parametrize("n", [41, 204])
def test_a_noiseless_decay_is_flagged_and_keeps_its_power(n):
    x = np.exp(-np.arange(n) / 50) * np.cos(np.arange(n))
    with pytest.warns(ModelMismatchWarning):
        assert skp.periodogram(x, model="sparse").band_power(0, 1) == pytest.approx(
            x.var(), rel=0.05
        )


@pytest.mark.parametrize("n", [16, 100, 101, 333])
@pytest.mark.parametrize("freqs", [[0.5], [0.25], [0.11, 0.5], [0.11]])
def test_rounding_is_neither_a_colour_nor_a_line(n, freqs):
    # A ModelMismatchWarning is an error in these tests.
    x = np.cos(2 * np.pi * np.outer(np.arange(n), freqs)).sum(axis=1)
    result = skp.periodogram(x, model="sparse")
    assert_allclose(result.lines.frequency, freqs, atol=1e-5)
    assert result.band_power(0, 1) == pytest.approx(
        sum(1 if f == 0.5 else 0.5 for f in freqs), rel=0.01
    )
