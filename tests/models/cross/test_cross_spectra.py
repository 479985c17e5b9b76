"""Spectral matrices, against SciPy, closed forms and their own invariants."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from simulate import RED, arma, draw, noise, tone
from sklearn.utils import estimator_checks

import skperiodogram as skp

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
    sizes = np.sqrt(np.einsum("iif->if", ours).real)
    assert np.mean(np.abs((ours - theirs[..., inner]) / sizes / sizes[:, None]) ** 2) < 0.008
    whole, sizes = cross.band(-25, 25), X.std(axis=1)
    misses = (whole if is_complex else whole.real) - X.conj() @ X.T / X.shape[1]
    assert np.abs(misses / sizes / sizes[:, None]).max() < 0.02


@any_signal
@settings(max_examples=15)
@given(st.integers(2, 5), st.integers(60, 700), st.booleans(), st.booleans(), st.integers(0, 99))
def test_invariants(size, n_times, is_complex, has_tone, seed):
    rng = np.random.default_rng(seed)
    X = mixed(rng, size, n_times, is_complex) + has_tone * tone(0.3, n_times, rng, 9, size)
    X.flags.writeable = False
    cross = skp.cross_spectrum(X)
    csd = np.moveaxis(cross.csd, -1, 0)
    assert_allclose(csd, csd.conj().mT)
    assert np.linalg.eigvalsh(csd).min() > -1e-12 * np.abs(csd).max()
    assert_array_equal(np.einsum("fii->if", csd), skp.periodogram(X).psd)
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
        "short": lambda: rng.standard_normal((40, 256)),
        "sharp peak": lambda: draw(arma([1], [1, -1.2, 0.997]), N, 40, rng),
        "bursts": lambda: draw(RED, N, 40, rng) * (1 + 20 * np.exp(-(((time - 900) / 40) ** 2))),
    }[kind]()
    cross = skp.cross_spectrum(X.reshape(20, 2, -1))
    low = cross.coherence_interval()[0][:, 0, 1]
    assert cross.coherence[:, 0, 1].mean() < 0.04
    assert np.mean(low > 0) < 0.03
    assert np.mean(low[:, np.abs(cross.freqs - 0.1474).argmin()] > 0) <= 0.15


@pytest.mark.parametrize("amplitude", [1, 1e4])
def test_shared_hum_is_coherent_only_where_it_is(amplitude, rng):
    phases = 2 * np.pi * 0.2003 * np.arange(N) - np.array([[0], [1]])
    cross = skp.cross_spectrum(
        np.vstack([amplitude * np.cos(phases), np.zeros(N)]) + rng.standard_normal((3, N))
    )
    at = round(0.2003 * N)
    assert cross.coherence[0, 1, at] > 0.97
    assert cross.phase[0, 1, at] == pytest.approx(-1, abs=0.1)
    assert cross.coherence[0, 2, at] < 0.1
    assert np.delete(cross.coherence[0, 1], range(at - 3, at + 4)).max() < 0.1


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
    assert_array_equal(np.einsum("iif->if", cross.csd), skp.periodogram(X, average=True).psd)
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
        (rng.standard_normal((30, 100)), "needs 240 samples"),
        (np.where(np.arange(400) // 200 == [[0], [1]], np.nan, X), "0 samples at the same times"),
        (np.broadcast_to(X[0, :1], (64, 10**6)), "too large"),
    ]:
        with pytest.raises(ValueError, match=message):
            skp.cross_spectrum(data)
    with pytest.raises(ValueError, match="got 400 and 399 samples"):
        skp.coherence(X[0], X[1, 1:])
    with pytest.warns(UserWarning, match="taken as simultaneous"):
        skp.coherence(pd.Series(X[0], np.arange(400.0)), pd.Series(X[1], 7 + np.arange(400.0)))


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
    inside = (cross.freqs >= 9) & (cross.freqs <= 20)
    assert_allclose(frame.ch0_ch2_high, cross.coherence[:, 0, 2, inside].mean(axis=1), atol=0.01)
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
