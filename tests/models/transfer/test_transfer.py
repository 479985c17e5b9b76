"""Transfer functions, against known systems."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal
from simulate import RED, draw, noise

import skperiodogram as skp

N = 4096
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def response(system, freqs):
    return signal.freqz(*system, worN=freqs, fs=1)[1]


def coverage(result, truth):
    return np.mean(np.abs(result.response - truth) < 1.731 * result.std)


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
    assert_allclose(result.response, truth, rtol=0.01, atol=0.05)
    assert result.delay[0, 1] == 50
    gain, phase = (each.get_ydata() for each in result.plot(0, 1).artists_["curves"])
    assert_allclose(gain, 20 * np.log10(2), atol=0.2)
    assert_allclose(phase, -360 * 50 * result.freqs[1:], atol=2)


def test_noise_on_the_input_shrinks_the_gain(rng):
    source, error = rng.standard_normal((2, N))
    assert np.abs(skp.transfer_function(source + error, source).response).mean() == pytest.approx(
        0.5, abs=0.03
    )


def test_what_cannot_be_fitted_is_said(rng):
    x = rng.standard_normal(N)
    for arguments, message in [
        ((0 * x, x), "Signal 0 of x is constant"),
        ((x[:3], x[:3]), "Too few samples"),
        ((np.ones((40, N)), x), "limit is 32. .*average=True"),
        ((x.reshape(2, 2, -1), x[:1024]), "x must be one signal"),
    ]:
        with pytest.raises(ValueError, match=message):
            skp.transfer_function(*arguments)
    with pytest.raises(ValueError, match="as many repeats"):
        skp.transfer_function(x.reshape(4, -1), x.reshape(4, -1)[:3], average=True)


def hit(at, n=2 * N):
    return np.pad([0.3, 1, 0.9, 0.2], (at, n - at - 4))


def answer(system, x, rng, noise_share=0.01):
    y = signal.lfilter(*system, x)
    return y + noise_share * y.std() * rng.standard_normal(y.shape)


# Damped by 0.5 %: it rings for 600 samples, and has a gain of 1.
MODE = signal.iirpeak(0.05, 100, 1)
TIMES = np.arange(2 * N)
EXCITATIONS = {
    "white noise": lambda rng: rng.standard_normal(4 * N),
    "red noise": lambda rng: signal.lfilter([1], [1, -0.99], rng.standard_normal(4 * N)),
    "an impulse at the first sample": lambda rng: signal.unit_impulse(2 * N),
    "a pulse from the first sample": lambda rng: 1.0 * (TIMES < 9),
    "a hit": lambda rng: hit(30),
    "an early step": lambda rng: 1.0 * (TIMES > 40),
    "a burst": lambda rng: rng.standard_normal(2 * N) * (TIMES < N),
    "a sweep that fills the record": lambda rng: signal.chirp(TIMES, 0.01, 2 * N, 0.4),
    "a multisine": lambda rng: np.tile(np.fft.irfft(np.exp(7j * rng.random(N // 2 + 1))), 4),
}


@pytest.mark.parametrize("drifting", [None, 0, 1])
@pytest.mark.parametrize("name", EXCITATIONS)
def test_a_light_mode_has_its_height(name, drifting, rng):
    x = EXCITATIONS[name](rng)
    pair = np.array([x, answer(MODE, x, rng)])[:, -2 * N :]
    if drifting is not None:
        pair[drifting] += pair[drifting].std() * (1e3 + 30 * TIMES / N)
    result = skp.transfer_function(*pair)
    near = np.abs(result.freqs - 0.05) < 0.001
    error = np.abs(result.response - response(MODE, result.freqs))[near]
    assert error.max() < 0.06
    assert np.mean(error < 3 * result.std[near]) > 0.8


def test_a_ringing_that_outlasts_the_record_is_not_taken_for_noise(rng):
    x = hit(100)
    y = answer(signal.iirpeak(0.05, 1700, 1), x, rng)
    plain = np.abs(np.fft.rfft(y)[:1000] / np.fft.rfft(x)[:1000])
    assert np.abs(skp.transfer_function(x, y).response[:1000]).max() > 0.8 * plain.max()


def test_hits_are_pooled_or_warned_of(rng):
    x = np.array([size * hit(at) for size, at in zip((1, 3, 2, 2), (20, 90, 35, 50), strict=True)])
    y = np.stack([answer(MODE, x, rng, 0.3), answer(([0, 2], 1), x, rng)], axis=1)
    pooled = skp.transfer_function(x, y, average=True)
    alone = skp.transfer_function(x[0], y[0, 0])
    assert pooled.response.shape == pooled.coherence.shape == (2, N + 1)
    near = np.abs(pooled.freqs - 0.05) < 0.002
    assert_allclose(pooled.response[0, near], response(MODE, pooled.freqs[near]), atol=0.03)
    assert pooled.std[0, near].mean() < alone.std[near].mean() / 2
    assert pooled.delay[1] == 1
    with pytest.warns(UserWarning, match="average=True"):
        skp.transfer_function(x[:2, :1024], y[:2, 0, :1024])


def test_one_stimulus_serves_all_repeats(rng):
    x = rng.standard_normal(500)
    result = skp.transfer_function(x, 2 * x + 3 * rng.standard_normal((50, 500)), average=True)
    assert_allclose(result.response, 2, atol=0.1)


def test_the_coherence_is_the_share_explained_and_is_drawn(rng):
    x, error = rng.standard_normal((2, 4 * N))
    system = [1], [1, -1.2, 0.8]
    result = skp.transfer_function(x, signal.lfilter(*system, x) + error)
    gain = np.abs(response(system, result.freqs)) ** 2
    assert_allclose(result.coherence, gain / (1 + gain), atol=0.06)
    freqs, drawn = result.plot().artists_["coherence"][0].get_data()
    assert_allclose(drawn, np.interp(freqs, result.freqs, gain / (1 + gain)), atol=0.06)


def test_between_the_lines_of_a_multisine_but_not_beyond_them(rng):
    lines = np.zeros(257, complex)
    lines[4:100:2] = np.exp(7j * rng.random(48))
    x = np.tile(np.fft.irfft(lines), 12)
    result = skp.transfer_function(x, answer(([0, 0, 3], 1), x, rng))
    inside = (result.freqs > 0.02) & (result.freqs < 0.18)
    assert_allclose(
        result.response[inside], response(([0, 0, 3], 1), result.freqs[inside]), atol=0.01
    )
    assert result.std[inside].max() < 0.01
    assert result.std[result.freqs > 0.25].min() > 1
    assert result.delay == 2


@pytest.mark.parametrize("gain", [0.25, 0.25j])
def test_a_faint_echo_is_kept(gain, rng):
    x, error = noise(rng, np.iscomplexobj(gain), 2, 2 * N)
    y = x + gain * np.roll(x, 500) + error / 2
    result = skp.transfer_function(x[N:], y[N:])
    assert result.impulse_response[result.lags == 500] == pytest.approx(gain, abs=0.025)
    error = np.abs(result.response - 1 - gain * np.exp(-1000j * np.pi * result.freqs))
    assert error.mean() < 2 * result.std.mean() < 0.05


def test_a_narrow_band_is_found_on_a_long_axis(rng):
    """It changes no power, so only the residual's correlation with the input shows it."""
    x, other = np.fft.rfft(rng.standard_normal((2, 32 * N)))
    band = slice(21_000, 21_100)
    other[band] = 0.9 * x[band] + 0.44 * other[band]
    result = skp.transfer_function(*np.fft.irfft([x, other]))
    assert result.response[21_025:21_075].mean() == pytest.approx(0.9, abs=0.2)


def test_a_room_needs_no_cap_on_the_lags(rng):
    taps = rng.standard_normal(3000) * np.exp(-np.arange(3000) / 500)
    x = rng.standard_normal(5 * N)
    result = skp.transfer_function(x[N:], answer((taps, 1), x, rng)[N:])
    found = np.interp(np.arange(3000), result.lags, result.impulse_response, 0, 0)
    assert np.linalg.norm(found - taps) < 0.03 * np.linalg.norm(taps)


def test_hum_in_the_output_moves_neither_the_gain_nor_the_delay(rng):
    for rate in (0.9, 1.3, 1.7):
        x = rng.standard_normal(N)
        y = answer(([0] * 5 + [1], 1), x, rng) + 3000 * np.sin(rate * TIMES[:N])
        result = skp.transfer_function(x, y)
        assert result.delay == 5
        is_clear = np.abs(result.freqs - rate / (2 * np.pi)) > 0.02
        assert_allclose(np.abs(result.response[is_clear]), 1, atol=0.03)


@pytest.mark.parametrize("kind", ["scattered", "long"])
def test_gaps_leave_a_light_mode_its_height(kind, rng):
    x = rng.standard_normal(3 * N)
    x, y = x[N:], answer(MODE, x, rng)[N:]
    if kind == "long":
        x[1500:2200] = np.nan
    else:
        y[rng.random(2 * N) < 0.3] = np.nan
    result = skp.transfer_function(x, y)
    assert_allclose(result.response, response(MODE, result.freqs), atol=0.1)
    assert coverage(result, response(MODE, result.freqs)) > 0.88


@settings(max_examples=8)
@given(st.integers(4, 300), st.booleans(), st.integers(-80, 80), st.integers(0, 99))
def test_any_length_and_unit_give_the_gain(n_times, is_complex, exponent, seed):
    x = noise(np.random.default_rng(seed), is_complex, n_times)
    kept = x.copy()
    result = skp.transfer_function(x, -(10.0**exponent) * x)
    assert_allclose(result.response / 10.0**exponent, -1, atol=1e-3)
    assert np.isfinite(result.std).all()
    assert_allclose(x, kept)


@pytest.mark.parametrize("at", [0, 80])
@pytest.mark.parametrize("force_noise", [0.001, 0.003, 0.005])
def test_noise_on_the_force_costs_an_early_hit_only_its_share(at, force_noise, rng):
    x = hit(at) + force_noise * rng.standard_normal(2 * N)
    result = skp.transfer_function(x, answer(MODE, hit(at), rng, 0.003))
    assert np.abs(result.response[405:415]).max() == pytest.approx(1, abs=0.25)
    result = skp.transfer_function(x, answer(([0.5], 1), hit(at), rng, 0.003))
    assert_allclose(result.response[result.freqs < 0.15], 0.5, atol=0.06)


def test_hum_on_both_sides_of_a_hit_is_no_mode(rng):
    hum = 0.003 * np.sin(0.2 * TIMES + np.array([[0], [1]]))
    x = hit(80) + 1e-4 * rng.standard_normal(2 * N)
    result = skp.transfer_function(x + hum[0], answer(MODE, hit(80), rng) + hum[1])
    assert_allclose(result.response[:1000], response(MODE, result.freqs[:1000]), atol=0.02)


def test_a_slow_step_gives_the_level_that_it_reached(rng):
    x = 1.0 * (TIMES > 800)
    y = answer(([2 / 2000], [1, -1 + 1 / 2000]), x, rng)
    assert skp.transfer_function(x, y).response[0] == pytest.approx(y[-50:].mean(), rel=0.02)


def test_a_pulse_into_an_integrator(rng):
    x = hit(1000)
    result = skp.transfer_function(x, answer(([1], [1, -1]), x, rng, 0.001))
    assert_allclose(result.response[30:300], response(([1], [1, -1]), result.freqs[30:300]), 0.03)


def test_noise_that_bursts_with_the_input_widens_the_interval(rng):
    loud = np.arange(5 * N) % 6000 < 200
    x, error = rng.standard_normal((2, 5 * N)) * np.where(
        np.roll(loud, 900), [[30], [10]], [[1], [0.1]]
    )
    assert coverage(skp.transfer_function(x, x + error), 1) > 0.7


def test_one_tone_vouches_for_its_own_frequency_alone(rng):
    x = np.sin(0.047 * np.arange(3 * N))
    system = signal.butter(2, 0.02)
    result = skp.transfer_function(x[N:], answer(system, x, rng)[N:])
    error = np.abs(result.response - response(system, result.freqs))
    assert error[61] < 0.01
    assert np.all(error[[10, 130, 500]] < 3 * result.std[[10, 130, 500]])


def test_a_delay_of_most_of_the_record(rng):
    source = rng.standard_normal(2 * N)
    result = skp.transfer_function(
        source[N:], source[N - 2900 : -2900] + rng.standard_normal(N) / 10
    )
    assert result.delay == 2900
    assert_allclose(np.abs(result.response), 1, atol=0.03)


def test_std_allows_for_what_a_sweep_has_only_at_its_start(rng):
    x = signal.chirp(np.arange(8000) / 1000, 0.05, 8, 25)
    plant = signal.bilinear([1, 6], [1, 5, 0], 1000)
    y = signal.lfilter(*plant, x) + 1e-4 * rng.standard_normal(8000)
    system = skp.transfer_function(x, y, 1000)
    truth = signal.freqz(*plant, system.freqs[1:150], fs=1000)[1]
    assert np.all(
        np.abs(system.response[1:150] - truth) < 4 * system.std[1:150] + 0.02 * abs(truth)
    )
    assert np.all(system.std[60:150] < 0.02 * np.abs(truth[59:]))


@pytest.mark.parametrize("onset", [100, 1000])
@pytest.mark.parametrize(
    "plant",
    [
        ([1e-3], [1, -1]),
        ([3e-4], [1, -0.9997]),
        ([1e-3], [1, -2 * 0.9997 * np.cos(0.03), 0.9997**2]),
    ],
    ids=["integrator", "lag", "ringing"],
)
def test_std_allows_for_a_step_that_has_not_settled(plant, onset, rng):
    x = 1.0 * (np.arange(N) >= onset)
    result = skp.transfer_function(x, signal.lfilter(*plant, x) + 1e-3 * rng.standard_normal(N))
    error = np.abs(result.response[1:] - response(plant, result.freqs[1:]))
    assert np.all(error[:8] < 3 * result.std[1:9])
    assert np.mean(error < 3 * result.std[1:]) > 0.85
    assert np.median(result.std[400:]) < 0.01
