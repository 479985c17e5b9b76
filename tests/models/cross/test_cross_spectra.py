"""Spectral matrices, against SciPy, closed forms and their own invariants."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from simulate import FILTERS, RED, arma, draw, noise, tone
from sklearn.utils import estimator_checks

import skperiodogram as skp
from skperiodogram._models.cross import sizes

N = 4096
any_signal = pytest.mark.filterwarnings("ignore::skperiodogram.exceptions.ModelMismatchWarning")


def mixed(rng, size, n=N, is_complex=False):
    """Return channels that hear one source with different filters and delays, plus noise."""
    source = noise(rng, is_complex, n + 100)
    heard = [
        signal.lfilter(rng.standard_normal(3), [1, -0.6], source)[100 - 9 * k :][:n]
        for k in range(size)
    ]
    return np.array(heard) + noise(rng, is_complex, size, n)


def covered(bounds, truth):
    return np.mean((bounds[0] <= truth) & (truth <= bounds[1]))


@pytest.mark.parametrize("is_complex", [False, True])
def test_signs_and_scales_are_scipys(is_complex, rng):
    X = mixed(rng, 3, 2**15, is_complex) * [[1], [30], [0.01]]
    cross = skp.cross_spectrum(X, 50)
    freqs, theirs = signal.csd(X[:, None], X, 50, nperseg=256, return_onesided=not is_complex)
    inner = (np.abs(freqs) > 0.5) & (np.abs(freqs) < 24.5)
    ours = cross.csd[..., np.abs(cross.freqs - freqs[inner, None]).argmin(axis=1)]
    scales = np.sqrt(np.einsum("iif->if", ours).real)
    assert np.mean(np.abs((ours - theirs[..., inner]) / scales / scales[:, None]) ** 2) < 0.008
    whole, scales = cross.band(-25, 25), X.std(axis=1)
    misses = (whole if is_complex else whole.real) - X.conj() @ X.T / X.shape[1]
    assert np.abs(misses / scales / scales[:, None]).max() < 0.02


@any_signal
@settings(max_examples=8)
@given(st.integers(2, 5), st.integers(60, 700), st.booleans(), st.booleans(), st.integers(0, 99))
def test_invariants(size, n_times, is_complex, has_tone, seed):
    rng = np.random.default_rng(seed)
    X = mixed(rng, size, n_times, is_complex) + has_tone * tone(0.3, n_times, rng, 9, size)
    X.flags.writeable = False
    cross = skp.cross_spectrum(X)
    csd = np.moveaxis(cross.csd, -1, 0)
    assert_allclose(csd, csd.conj().mT)
    assert np.linalg.eigvalsh(csd).min() > -1e-12 * np.abs(csd).max()
    low, high = cross.coherence_interval()
    assert ((low >= 0) & (low <= cross.coherence) & (cross.coherence <= high) & (high <= 1)).all()
    order, gains = rng.permutation(size), 2.0 ** rng.integers(-200, 200, (size, 1))
    other = skp.cross_spectrum((X * gains)[order])
    assert_allclose(other.coherence, cross.coherence[order][:, order], atol=1e-3)


@pytest.mark.parametrize("delay", [-900, 128, 3])
def test_a_delay_in_either_direction(delay, rng):
    source = draw(RED, 3 * N, 1, rng)[0]
    x, y = source[N : 2 * N], source[N - delay : 2 * N - delay]
    cross = skp.cross_spectrum([x, y + draw(RED, N, 1, rng)[0] / np.sqrt(999)])
    assert np.median(1 - cross.coherence[0, 1]) == pytest.approx(1e-3, rel=0.25)
    misses = np.angle(np.exp(1j * (cross.phase[0, 1] + 2 * np.pi * cross.freqs * delay)))
    low, high = (each[0, 1] for each in cross.phase_interval())
    assert np.abs(misses).max() < 0.02
    assert np.mean(np.abs(misses) < (high - low) / 2) > 0.85


def test_an_echo(rng):
    source, other = rng.standard_normal((2, N + 400))
    freqs, coherence = skp.coherence(
        source[400:], source[400:] + 0.7 * source[100:-300] + other[400:]
    )
    gain = np.abs(1 + 0.7 * np.exp(-600j * np.pi * freqs)) ** 2
    assert np.sqrt(np.mean((coherence - gain / (gain + 1)) ** 2)) < 0.08


def test_a_resonance_over_a_hundred_decibels(rng):
    source, other = rng.standard_normal((2, 2 * N))
    slope, system = signal.butter(4, 0.1, output="sos"), ([1], [1, -1.5, 0.96])
    x = signal.sosfilt(slope, source) + 1e-5 * source
    y = signal.lfilter(*system, x + signal.sosfilt(slope, other) + 1e-5 * other)
    cross = skp.cross_spectrum([x[N:], y[N:]])
    assert np.sqrt(np.mean((cross.coherence[0, 1] - 0.5) ** 2)) < 0.06
    assert covered([each[0, 1] for each in cross.coherence_interval()], 0.5) > 0.88


@any_signal
@pytest.mark.parametrize("kind", ["short", "sharp peak", "bursts"])
def test_independent_channels(kind, rng):
    time = np.arange(N)
    X = {
        "short": lambda: rng.standard_normal((16, 256)),
        "sharp peak": lambda: draw(arma([1], [1, -1.2, 0.997]), N, 16, rng),
        "bursts": lambda: draw(RED, N, 16, rng) * (1 + 20 * np.exp(-(((time - 900) / 40) ** 2))),
    }[kind]()
    cross = skp.cross_spectrum(X.reshape(8, 2, -1))
    low = cross.coherence_interval()[0][:, 0, 1]
    assert cross.coherence[:, 0, 1].mean() < 0.05
    assert np.mean(low > 0) < 0.03
    assert np.mean(low[:, np.abs(cross.freqs - 0.1474).argmin()] > 0) <= 0.15


@pytest.mark.parametrize(("amplitude", "least"), [(1, 0.97), (100, 0.999), (1e4, 0.6)])
def test_shared_hum_is_coherent_only_where_it_is(amplitude, least, rng):
    phases = 2 * np.pi * 0.2003 * np.arange(N) - np.array([[0], [1]])
    cross = skp.cross_spectrum(
        np.vstack([amplitude * np.cos(phases), np.zeros(N)]) + rng.standard_normal((3, N))
    )
    at = round(0.2003 * N)
    assert cross.coherence[0, 1, at] > least
    assert cross.phase[0, 1, at] == pytest.approx(-1, abs=0.1)
    assert cross.coherence[0, 2, at] < 0.25
    assert np.delete(cross.coherence[0, 1], range(at - 30, at + 31)).max() < 0.25
    assert cross.band(0.19, 0.21)[0, 1] == pytest.approx(amplitude**2 / 2 * np.exp(-1j), rel=0.1)


@pytest.mark.parametrize("cycles", [820, 820.3, 820.5])
def test_the_curve_holds_a_tones_power(cycles, rng):
    X = 30 * np.cos(2 * np.pi * cycles * np.arange(N) / N) + rng.standard_normal((2, N))
    cross = skp.cross_spectrum(X)
    assert 225 < cross.band(0.19, 0.21, smooth=True)[0, 0].real < 900
    assert cross.band(0.19, 0.21)[0, 0].real == pytest.approx(450, rel=0.02)


def test_a_rhythm_in_two_of_many_channels_and_none_in_the_others(rng):
    X = rng.standard_normal((12, 8000))
    X[:2] += draw(lambda f: 4.0 * (np.abs(f - 0.1) < 0.005), 8000, 1, rng)
    cross = skp.cross_spectrum(X)
    assert cross.coherence[0, 1, 780:821].mean() == pytest.approx(0.64, abs=0.15)
    assert np.mean(cross.coherence[2:, 2:][np.triu_indices(10, 1)] > 0.05) < 1e-4


@pytest.mark.parametrize("filtering", FILTERS)
def test_filters_invent_no_coherence(filtering, rng):
    X = FILTERS[filtering](rng.standard_normal((4, 5000)))[:, 500:-500]
    assert np.mean(skp.coherence(X[:2], X[2:])[1] > 0.2) < 0.005


@pytest.mark.parametrize("count", [1, 5])
def test_hammer_hits_are_coherent_with_their_response(count, rng):
    force = np.tile(np.pad([30.0, 90, 90, 30], (100, 3992)), count)
    X = np.array([force, signal.lfilter(*signal.iirpeak(0.05, 25, 1), force)])
    freqs, coherence = skp.coherence(*(X + 0.01 * rng.standard_normal(X.shape)))
    assert np.interp(0.05, freqs, coherence) > 0.99


def test_a_gain_and_an_inverse_at_high_coherence(rng):
    x, error = rng.standard_normal((2, N + 100))
    system = [1, 0.5], [1, -1.2, 0.8]
    cross = skp.cross_spectrum([x[100:], (signal.lfilter(*system, x) + error / 30)[100:]])
    gain = signal.freqz(*system, cross.freqs, fs=1)[1]
    assert_allclose(cross.csd[0, 1] / cross.csd[0, 0], gain, rtol=0.05)
    assert np.median(1 / np.linalg.inv(cross.csd.T)[:, 1, 1].real) == pytest.approx(2 / 900, 0.15)


@given(st.integers(20, 300), st.booleans(), st.integers(0, 99))
def test_band_covariances_add_up_and_ignore_other_epochs(n_times, is_complex, seed):
    rng = np.random.default_rng(seed)
    epochs = [mixed(rng, 3, n, is_complex) * [[1], [1e-9], [50]] for n in (n_times, 333)]
    bands = {"low": (0, 0.21), "high": (0.21, 0.5), "both": (0, 0.5)}
    model = skp.CrossSpectra(bands=bands, output="matrices").fit(epochs)
    matrix = model.transform(epochs)[0]
    units = np.outer(*[np.tile([1, 1e-9, 50], 3)] * 2)
    assert_allclose(matrix / units, model.transform(epochs[:1])[0] / units, atol=1e-5)
    low, high, both = ((matrix / units)[at : at + 3, at : at + 3] for at in (0, 3, 6))
    assert_allclose(low + high, both, atol=1e-5)


def test_mean_band_covariances_are_not_shrunk(rng):
    X = rng.standard_normal((300, 2, 200))
    X += draw(lambda f: 1.0 * (np.abs(f - 0.1) < 0.04), 200, 300, rng)[:, None]
    matrices = skp.CrossSpectra(bands={"band": (0.08, 0.12)}, output="matrices").fit_transform(X)
    assert_allclose(matrices.mean(axis=0), 0.08 * np.array([[2, 1], [1, 2]]), rtol=0.1)


def test_a_long_record_gets_a_coarser_grid(rng, monkeypatch):
    monkeypatch.setattr(sizes, "_MOST_VALUES", 4 * 300)
    source, error = rng.standard_normal((2, 20001))
    cross = skp.cross_spectrum([source, np.roll(source, 5) + error], 100)
    assert len(cross.freqs) <= 300
    assert cross.freqs[-1] == 50
    assert_allclose(cross.csd[0, 1], 0.02 * np.exp(-0.1j * np.pi * cross.freqs), rtol=0.1)
    assert cross.band(0, 50)[0, 0].real == pytest.approx(source.var(), rel=0.01)


def test_partial_and_imaginary_coherence(rng):
    source, first, second = rng.standard_normal((3, N))
    cross = skp.cross_spectrum([source, source + first, np.roll(source, 1) + second])
    assert cross.coherence[1, 2].mean() == pytest.approx(0.25, abs=0.03)
    assert_allclose(cross.partial_coherence[[1, 0], [2, 1]].mean(axis=1), [0, 1 / 3], atol=0.03)
    assert np.abs(cross.imaginary_coherence[0, 1]).mean() < 0.02
    assert np.std(cross.imaginary_coherence[0, 2] + np.sin(2 * np.pi * cross.freqs) / 2**0.5) < 0.03


def test_pooled_epochs_and_gaps(rng):
    source, other = draw(RED, 128, 200, rng).reshape(2, 100, 128)
    X = np.stack([source, source + other], axis=1)
    X[::3, 0, 40:60], X[1::5, 1, 100:] = np.nan, np.nan
    cross = skp.cross_spectrum(X, average=True)
    assert_allclose(cross.coherence[0, 1], 0.5, atol=0.05)
    ratios = cross.csd[0, 0, 2:-1].real / (2 * RED(cross.freqs[2:-1]))
    assert_allclose(ratios, 1, atol=0.15)
    whole = X[2::3].swapaxes(0, 1).reshape(2, -1).copy()
    whole[rng.random(whole.shape) < 0.01] = np.nan
    assert skp.coherence(*whole)[1].mean() == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("kind", ["duplicate", "average reference", "dead"])
def test_rank_deficient_channels(kind, rng):
    X = draw(RED, N, 4, rng)
    X, expected = {
        "duplicate": (X[[0, 0, 1, 2]] * [[1], [-3], [1], [1]], 1),
        "average reference": ((X - X.mean(axis=0)).astype(np.float32), 1 / 9),
        "dead": (X * [[1], [0], [1], [1]], 0),
    }[kind]
    cross = skp.cross_spectrum(X)
    assert np.median(cross.coherence[0, 1]) == pytest.approx(
        expected, abs=0.025 * (expected < 1) + 1e-3
    )
    if kind == "dead":
        assert cross.partial_coherence[0, 2].mean() < 0.01
    else:
        with pytest.raises(ValueError, match="Drop one of them"):
            cross.partial_coherence.mean()
    matrices = skp.CrossSpectra(output="matrices").fit_transform(X[None])
    assert np.linalg.eigvalsh(matrices).min() > 0


def test_refusals(rng):
    X = rng.standard_normal((2, 400))
    for data, message in [
        (X[0], "two or more channels"),
        (rng.standard_normal((30, 100)), "need 240"),
        (np.where(np.arange(400) // 200 == [[0], [1]], np.nan, X), "0 samples at the same times"),
        (np.broadcast_to(X[0, :1], (64, 10**8)), "too large"),
    ]:
        with pytest.raises(ValueError, match=message):
            skp.cross_spectrum(data)
    with pytest.raises(ValueError, match="got 400 and 399 samples"):
        skp.coherence(X[0], X[1, 1:])
    with pytest.warns(UserWarning, match="taken as simultaneous"):
        skp.coherence(pd.Series(X[0], np.arange(400.0)), pd.Series(X[1], 700 + np.arange(400.0)))


def test_a_table_its_plot_and_its_pickle(rng):
    table = pd.DataFrame(mixed(rng, 3, 600).T, np.arange(600) / 50, ["a", "$b", "c"])
    cross = pickle.loads(pickle.dumps(skp.cross_spectrum(table)))
    assert "3 channels, 301 frequencies from 0 to 25 Hz" in repr(cross)
    display = cross.plot("$b", 2)
    display.figure_.canvas.draw()
    coherence, phase = (each.get_ydata() for each in display.artists_["curves"])
    assert_allclose(coherence, cross.coherence[1, 2])
    shown = ~np.isnan(phase)
    assert shown.sum() > 50
    assert_allclose(np.exp(1j * np.radians(phase[shown])), np.exp(1j * cross.phase[1, 2, shown]))
    with pytest.raises(ValueError, match="one of"):
        cross.plot("d")


def test_the_transformer(rng):
    X, bands = np.array([mixed(rng, 3, 200) for _ in range(4)]), {"low": (1, 9), "high": (9, 20)}
    cross, model = skp.cross_spectrum(X, 50), skp.CrossSpectra(50, bands)
    frame = model.set_output(transform="pandas").fit_transform(X)
    band = cross.band(9, 20)
    coherence = np.abs(band[:, 0, 2]) ** 2 / (band[:, 0, 0] * band[:, 2, 2]).real
    assert_allclose(frame.ch0_ch2_high, coherence, atol=1e-5)
    matrices = skp.CrossSpectra(50, bands, "matrices", n_jobs=2).fit(X).transform(X)
    assert_allclose(matrices[:, 3:, 3:], cross.band(9, 20).real, rtol=1e-5, atol=1e-8)
    assert not matrices[:, :3, 3:].any()
    assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X[2:]), frame[2:])
    with pytest.raises(ValueError, match="expecting 3 features"):
        model.transform(X[:, :2])
    with pytest.raises(ValueError, match="n_epochs, n_channels, n_times"):
        model.fit(X[0])


@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_mixin_order",
        "check_valid_tag_types",
        "check_transformers_unfitted",
    ],
)
def test_scikit_learns_checks_that_need_no_table(check):
    getattr(estimator_checks, check)("CrossSpectra", skp.CrossSpectra())


def in_band(rng, shape, low, high):
    freqs = np.fft.rfftfreq(shape[-1])
    return np.fft.irfft(
        np.fft.rfft(rng.standard_normal(shape)) * ((freqs >= low) & (freqs <= high))
    )


def coherence_near(X, frequency, reach):
    cross = skp.cross_spectrum(X, average=np.ndim(X) == 3)
    return cross.coherence[0, 1, np.abs(cross.freqs - frequency) <= reach].mean()


def test_one_noisy_epoch_does_not_erase_a_rhythm(rng):
    for _ in range(6):
        X = rng.standard_normal((40, 2, 500))
        X[3] *= 10
        X += 4 * in_band(rng, (40, 1, 500), 0.032, 0.048)
        assert coherence_near(X, 0.04, 0.005) == pytest.approx(0.67, abs=0.2)


def test_a_few_coherent_bins_without_a_peak_in_power_are_found(rng):
    for start in range(600, 660, 10):
        z = np.fft.rfft(rng.standard_normal((2, 15000)))
        band = slice(start, start + 20)
        z[1, band] = 0.85**0.5 * z[0, band] + 0.15**0.5 * z[1, band]
        assert coherence_near(np.fft.irfft(z), (start + 10) / 15000, 4 / 15000) > 0.55


def test_a_delayed_source_does_not_erase_a_rhythm_without_delay(rng):
    source = 3 * in_band(rng, (15000,), 0.12, 0.4)
    X = rng.standard_normal((2, 15000)) + 2 * in_band(rng, (15000,), 0.036, 0.044)
    X += [source, np.roll(source, 1000)]
    assert coherence_near(X, 0.04, 0.002) == pytest.approx(0.64, abs=0.15)
    assert coherence_near(X, 0.25, 0.1) == pytest.approx(0.81, abs=0.05)


def test_the_interval_reaches_a_suggestive_band(rng):
    reached = 0
    for _ in range(10):
        z = np.fft.rfft(rng.standard_normal((2, 4000)))
        z[1, 1000:1032] = 0.35**0.5 * z[0, 1000:1032] + 0.65**0.5 * z[1, 1000:1032]
        reached += skp.cross_spectrum(np.fft.irfft(z)).coherence_interval()[1][0, 1, 1016] > 0.2
    assert reached >= 7


def test_short_runs_and_short_records_are_told_apart(rng):
    X = rng.standard_normal((2, 900))
    with pytest.raises(ValueError, match="Use a longer record"):
        skp.cross_spectrum(X[:, :16])
    X[0, ::4] = np.nan
    with pytest.raises(ValueError, match="runs of about 3"):
        skp.cross_spectrum(X)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_channel_that_is_only_a_ramp_disturbs_nothing(rng):
    x, error = rng.standard_normal((2, 2000))
    cross = skp.cross_spectrum([np.arange(2000), x, x + error])
    assert cross.coherence[1, 2, 10:].mean() == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("noise", [1e-6, 1e-3])
@pytest.mark.parametrize("kind", ["tone", "vibrato"])
def test_a_clean_signal_keeps_its_power_its_gain_and_its_coherence(kind, noise, rng):
    time = np.arange(13308)
    clean = np.sin(0.8311 * time + 20 * (kind == "vibrato") * np.sin(time / 1400))
    cross = skp.cross_spectrum(np.outer([1, 2], clean) + noise * rng.standard_normal((2, 13308)))
    own = cross.csd[0, 0].real
    assert own.sum() * cross.freqs[1] == pytest.approx(0.5, rel=0.15)
    assert cross.coherence[0, 1, own.argmax()] > 0.999
    assert cross.csd[0, 1, own.argmax()] / own.max() == pytest.approx(2, rel=0.01)


def test_hum_in_one_channel_keeps_its_power_and_invents_no_coherence(rng):
    X = rng.standard_normal((8, 2, 4000))
    X[:, 0] += 30 * np.sin(1.2345 * np.arange(4000))
    cross = skp.cross_spectrum(X)
    assert_allclose(cross.csd[:, 0, 0].real.sum(axis=1) / 4000, 451, rtol=0.02)
    assert np.sum(cross.coherence[:, 0, 1].max(axis=1) > 0.3) <= 1


def test_a_signal_is_coherent_with_itself():
    x = np.cos(0.1338 * np.arange(10000))
    assert skp.coherence(x, x)[1].min() > 0.999


@pytest.mark.parametrize("delay", [0, 37])
def test_a_multisine_has_each_tones_own_phase(delay, rng):
    freqs = np.arange(1, 40) / 100
    gains = np.exp(-2j * np.pi * freqs * delay) / (1 + 6j * freqs)
    for _ in range(2):
        waves = np.exp(2j * np.pi * (np.outer(np.arange(4096), freqs) + rng.random(39)))
        X = np.array([waves.sum(axis=1), waves @ gains]).real + rng.normal(0, 5e-3, (2, 4096))
        cross, at = skp.cross_spectrum(X), np.rint(4096 * freqs).astype(int)
        assert np.degrees(np.abs(np.angle(cross.csd[0, 1, at] / gains))).max() < 0.5
        assert cross.coherence[0, 1, at].min() > 0.999
