import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from simulate import AR4, RED, alone, complex_noise, decays, draw, tone

import skperiodogram as skp
from skperiodogram import windows
from skperiodogram.exceptions import ModelMismatchWarning


def transient(*args, **options):
    return skp.RLSPeriodogram(*args, model="transient", **options)


@pytest.mark.parametrize("n", [64, 65])
def test_alpha_zero_is_scipys_periodogram_with_whole_end_bins(n, rng):
    x = rng.standard_normal(n)
    freqs, expected = signal.periodogram(x, 50, nfft=2 * n, detrend=False)
    expected[[0, -1]] *= 2
    result = skp.periodogram(x, 50, model="transient", window="cauchy", alpha=0, n_fft=2 * n)
    assert_allclose(result.freqs, freqs)
    assert_allclose(result.psd, expected)


def test_amplitude_is_exact_at_any_frequency(rng):
    X, freqs = decays(rng, n=301)[0], rng.uniform(-5, 5, 40)
    model = transient(fs=10).fit(X)
    expected = X * model.weights_ @ np.exp(-2j * np.pi * np.outer(np.arange(301), freqs) / 10)
    assert_allclose(model.amplitude(X, freqs), expected)
    assert_allclose(model.predict(X, model.freqs_), model.predict(X))
    model = transient(model.window_, model.alpha_, fs=10).fit(X)
    assert_allclose(model.predict(X, freqs), np.abs(model.amplitude(X, freqs)) ** 2 / 3010)


@pytest.mark.parametrize("tune", ["shared", "per_signal"])
@pytest.mark.parametrize("size", [30, 4, 1.5])
def test_a_decay_keeps_its_size_whatever_the_noise(size, tune, rng):
    n = 8192
    clean = size * np.exp((0.6j - 2e-3) * np.arange(n))
    X = clean + complex_noise(rng, 6, n)
    model = transient(tune=tune).fit(X)
    # The real part of a transform has the first sample as its integral, half of it in the line.
    near = np.abs(model.freqs_ - 0.3 / np.pi) < 0.02
    area = model.amplitude(X).real[:, near].sum(axis=1) / n
    assert area.mean() == pytest.approx(size / 2, rel=0.1)
    power = model.spectrum(X).peaks.power
    assert power.mean() == pytest.approx(np.mean(np.abs(clean) ** 2), rel=0.2)


def test_apodization_beats_the_best_line_broadening(rng):
    X, clean = decays(rng, 10, 2048, 200, 5)
    model = skp.WindowSelectionCV(model="transient").fit(X)
    times = np.geomspace(20, 5000, 40)[:, None, None]
    best = (np.abs(X * np.exp(-np.arange(2048) / times) - clean) ** 2).sum(axis=(1, 2)).min()
    wiener = np.sum(np.abs(X / (1 + np.abs(clean) ** -2) - clean) ** 2)
    assert np.sum(np.abs(model.denoise(X) - clean) ** 2) < min(0.95 * best, 1.01 * wiener)
    assert model.noise_variance_ == pytest.approx(1, rel=0.05)


def test_per_signal_tuning_matches_a_fit_to_each_signal(rng):
    X = np.vstack([decays(rng, 1, time=time)[0] for time in (10, 60)])
    expected = [transient(window="cauchy").fit(x[None]).alpha_ for x in X]
    assert_allclose(alone(X, model="transient", window="cauchy").alpha, expected, rtol=5e-3)


@pytest.mark.parametrize("kind", ["white", "red", "narrow", "tone", "growing"])
def test_a_signal_that_does_not_decay_gets_the_plain_periodogram(kind, rng):
    x = {
        "white": rng.standard_normal(512),
        "red": draw(RED, 512, 1, rng)[0],
        "narrow": draw(AR4, 512, 1, rng)[0],
        "tone": tone(0.1, 512, rng),
        "growing": decays(rng, 1, 512, 200, real=True)[0][0, ::-1],
    }[kind]
    expected = 2 * np.abs(np.fft.rfft(x)) ** 2 / 512
    with pytest.warns(ModelMismatchWarning, match='model="stationary"') as record:
        assert_allclose(skp.periodogram(x, model="transient").psd, expected)
    assert record[0].filename == __file__
    selections = [skp.WindowSelectionCV(alphas=grid, model="transient") for grid in (None, [1, 99])]
    for model in (transient(), *selections):
        with pytest.warns(ModelMismatchWarning, match='model="stationary"'):
            assert_allclose(model.fit_transform(x[None])[0], expected)
        assert model.alpha_ == 0


def test_a_decay_under_the_stationary_model_gets_the_opposite_hint(rng):
    X = decays(rng, real=True)[0]
    for call in (skp.periodogram, skp.RLSPeriodogram().fit):
        with pytest.warns(ModelMismatchWarning, match='model="transient"'):
            call(X)


def test_a_noiseless_decay_is_kept_whole():
    x = np.exp((0.3j - 0.02) * np.arange(256))[None]
    assert_allclose(transient("exponential").fit(x).denoise(x), x, atol=1e-4)


@pytest.mark.parametrize("origin", [40, np.array(39.2), "auto"])
def test_the_window_starts_at_the_origin(origin, rng):
    X = decays(rng, snr=30)[0]
    late = np.hstack([complex_noise(rng, 4, 40), X])
    model = transient("exponential", origin=origin, n_fft=512).fit(late)
    expected = transient("exponential", n_fft=512).fit(X)
    assert_allclose(model.predict(late), expected.predict(X), rtol=0.02, atol=1e-3)
    assert_allclose(model.denoise(late), np.pad(expected.denoise(X), ((0, 0), (40, 0))), atol=0.01)


def test_no_origin_is_invented(rng):
    X = decays(rng, 20, snr=3)[0]
    assert_allclose(transient(origin="auto").fit_transform(X), transient().fit_transform(X))


def test_gaps_are_predicted_and_widen_the_interval(rng):
    x = decays(rng, 1, 512, 100, 30)[0][0]
    whole = skp.periodogram(x, model="transient")
    gappy = skp.periodogram(np.where(rng.random(512) < 0.15, np.nan, x), model="transient")
    assert gappy.psd.max() == pytest.approx(whole.psd.max(), rel=0.05)
    assert (np.ptp(gappy.interval(), axis=0) > np.ptp(whole.interval(), axis=0)).mean() > 0.95


def test_average_adds_the_scans(rng):
    X = decays(rng, 1, snr=2)[1] + complex_noise(rng, 16, 256)
    result = skp.periodogram(X, model="transient", average=True)
    assert_allclose(result.psd, skp.periodogram(X.mean(axis=0), model="transient").psd, rtol=1e-6)
    assert result.noise_variance == pytest.approx(1 / 16, rel=0.2)


def test_band_interval_covers_draws_of_the_prior(rng):
    prior = windows.Exponential(40)
    clean = prior.sample_prior(256, 300, random_state=rng)
    X = clean + 0.3 * complex_noise(rng, 300, 256)
    low, high = skp.periodogram(X, model="transient", window=prior, alpha=0.09).band_power_interval(
        0, 0.2
    )
    truth = skp.periodogram(clean, model="transient", window=prior, alpha=0).band_power(0, 0.2)
    assert 0.9 < np.mean((low < truth) & (truth < high)) < 0.995


def test_resolution_is_the_windows_noise_bandwidth(rng):
    x = decays(rng)[0][0]
    result = skp.periodogram(x, 100, model="transient", window=windows.Hann(200), alpha=1)
    assert_allclose(result.resolution, 1.5 * 100 / 200, rtol=0.01)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("size", [0.45, 1])
def test_a_line_that_is_weak_in_every_sample_gets_its_window(size, real, rng):
    X, clean = decays(rng, 4, 4096, 500, size * (1 + real), real)
    denoised = np.vstack([transient().fit([x]).denoise([x]) for x in X])
    envelope = np.exp(-np.arange(4096) / 500)
    signal_power = (size * envelope) ** 2 * (1 + real)
    wiener = X * signal_power / (1 + signal_power)
    assert np.linalg.norm(denoised - clean) < 1.02 * np.linalg.norm(wiener - clean)

    def peak_to_floor(Y):
        amplitude = np.abs(np.fft.fft(Y))
        return np.mean(amplitude.max(axis=1) / np.median(amplitude, axis=1))

    assert peak_to_floor(denoised) > 0.87 * peak_to_floor(X * envelope)
    assert (skp.periodogram(X, model="transient").alpha > 0).all()
    assert (np.diff((denoised / X).real) < 1e-9).all()


@pytest.mark.parametrize("size", [0, 0.3])
def test_noise_and_faint_steady_tones_are_given_no_decay(size, rng):
    X = complex_noise(rng, 150, 1024) + size * np.exp(1j * np.arange(1024))
    with pytest.warns(ModelMismatchWarning):
        assert np.count_nonzero(skp.periodogram(X, model="transient").alpha) <= 3
