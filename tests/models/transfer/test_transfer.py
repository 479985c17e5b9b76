"""Transfer functions, against known systems and dense algebra."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal
from simulate import RED, draw, noise

import skperiodogram as skp
from skperiodogram._models import transfer
from skperiodogram._models.transfer.convolution import Design, explained

N = 4096
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def response(system, freqs):
    return signal.freqz(*system, worN=freqs, fs=1)[1]


def coverage(result, truth):
    return np.mean(np.abs(result.response - truth) < 1.731 * result.std)


@given(st.integers(-9, 9), st.integers(1, 7), st.booleans(), st.integers(0, 99))
def test_the_normal_equations_are_the_dense_ones(start, count, is_complex, seed):
    rng, spans = np.random.default_rng(seed), [range(start, start + count), range(-2, 3)]
    x, y, present = (
        noise(rng, is_complex, 2, 101),
        noise(rng, is_complex, 101),
        rng.random((2, 101)) > 0.02,
    )
    valid = explained(present, spans)
    times = [
        t
        for t in range(101)
        if all(0 <= t - k < 101 and present[i, t - k] for i in (0, 1) for k in spans[i])
    ]
    assert np.flatnonzero(valid).tolist() == times
    dense = np.array([[x[i, t - k] for i in (0, 1) for k in spans[i]] for t in times])
    design, taps = Design(x * present, spans, valid), noise(rng, is_complex, count + 5)
    assert_allclose(design.times(taps)[valid], dense @ taps, atol=1e-10)
    dense -= dense.mean(axis=0)
    gram, right = design.normal_equations(y)
    assert_allclose(gram, dense.conj().T @ dense, atol=1e-9)
    assert_allclose(right, dense.conj().T @ y[valid], atol=1e-9)
    variances = rng.random(count + 5) + 0.01
    fit, covariance = (
        transfer._solve(gram, right, variances),
        np.linalg.inv(gram + np.diag(1 / variances)),
    )
    assert_allclose(fit.mean, covariance @ right, atol=1e-9)
    assert_allclose(fit.kept, 1 - covariance.diagonal().real / variances, atol=1e-9)


@pytest.mark.parametrize("delay", [-300, 0, 700])
@pytest.mark.parametrize("gain", [-2e5, 3j])
def test_a_delayed_output_has_a_negative_phase(delay, gain, rng):
    source, error = noise(rng, np.iscomplexobj(gain), 2, 3 * N)
    y = gain * (source[N - delay : 2 * N - delay] + error[:N])
    result = skp.transfer_function(source[N : 2 * N] + 7, y - 2, 100)
    assert result.delay == delay / 100
    assert_allclose(
        result.response, gain * np.exp(-2j * np.pi * result.freqs * delay / 100), rtol=0.12
    )
    assert result.impulse_response[result.lags == delay / 100] == pytest.approx(gain, rel=0.05)


@pytest.mark.parametrize("kind", ["white", "coloured noise", "band-limited input", "gaps"])
def test_a_resonance_beats_welchs_h1_and_is_covered(kind, rng):
    system, (x, error) = ([1, 0.5], [1, -1.5, 0.94]), rng.standard_normal((2, 2 * N))
    if kind == "band-limited input":
        x = signal.sosfilt(signal.butter(8, 0.5, output="sos"), x)
    error = (
        30 * signal.lfilter([0.01], [1, -1.9, 0.905], error)
        if kind == "coloured noise"
        else error / 10
    )
    x, y = x[N:], (signal.lfilter(*system, x) + error)[N:]
    freqs, csd = signal.csd(x, [x, y], nperseg=1024, nfft=N)
    if kind == "gaps":
        x[1000:1100], y[rng.random(N) < 0.02] = np.nan, np.nan
    result, truth, band = skp.transfer_function(x, y), response(system, freqs), freqs < 0.25
    ours, theirs = (
        np.mean(np.abs(each - truth)[band] ** 2) for each in (result.response, csd[1] / csd[0])
    )
    assert ours < theirs / 2
    assert coverage(result, truth) > 0.88


def test_an_exact_system_and_an_unrelated_one(rng):
    x, other = draw(RED, N, 2, rng)
    result = skp.transfer_function(x, [np.convolve(x, [1, -2, 0.5])[:N], other])
    assert_allclose(result.response[0], response(([1, -2, 0.5], 1), result.freqs), atol=1e-4)
    assert np.abs(result.response[1]).mean() < 0.05
    assert np.mean(np.abs(result.response[1]) < 1.731 * result.std[1]) > 0.9


def test_several_correlated_inputs_and_outputs(rng):
    first, second, *errors = rng.standard_normal((4, N))
    x = np.array([first, first + second])
    systems = [[([1, 1], [1, -0.5]), ([0] * 50 + [2], 1)], [([0], 1), ([1], [1, 0, 0.8])]]
    y = [
        sum(signal.lfilter(*each, own) for each, own in zip(row, x, strict=True)) for row in systems
    ]
    result = pickle.loads(
        pickle.dumps(skp.transfer_function(x, np.array(y) + 0.1 * np.array(errors)))
    )
    truth = np.array([[response(each, result.freqs) for each in row] for row in systems])
    assert_allclose(result.response, truth, atol=0.05)
    assert result.delay[0, 1] == 50
    gain, phase = (each.get_ydata() for each in result.plot(0, 1).artists_["curves"])
    assert_allclose(gain, 20 * np.log10(2), atol=0.2)
    assert_allclose(phase, -360 * 50 * result.freqs[1:], atol=2)


def test_noise_on_the_input_shrinks_the_gain(rng):
    source, error = rng.standard_normal((2, N))
    assert np.abs(skp.transfer_function(source + error, source).response).mean() == pytest.approx(
        0.5, abs=0.03
    )


def test_what_cannot_be_fitted_is_said(rng, monkeypatch):
    x = rng.standard_normal(N)
    for arguments, message in [
        ((0 * x, x), "Signal 0 of x is constant"),
        ((x[:3], x[:3]), "Too few samples"),
        ((np.ones((40, N)), x), "limit is 32"),
        ((x.reshape(2, 2, -1), x[:1024]), "x must be one signal"),
    ]:
        with pytest.raises(ValueError, match=message):
            skp.transfer_function(*arguments)
    monkeypatch.setattr(transfer, "MAX_TAPS", 128)
    with pytest.warns(UserWarning, match="outlasts the lags"):
        skp.transfer_function(x, signal.lfilter([1], [1, -1.5, 0.995], x))
