"""The three steps of docs/mathematics.md, against dense algebra, SciPy and simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, linalg, ndimage, signal
from simulate import RED, alone, draw, humps, noise, rhythm, tone

import skperiodogram as skp
from skperiodogram import windows
from skperiodogram._inference.candidates import Candidates
from skperiodogram._numerics.bins import Bins
from skperiodogram._stages.smoothing import choice, ladder

pytestmark = pytest.mark.filterwarnings("ignore::skperiodogram.exceptions.ModelMismatchWarning")
seeds = st.integers(0, 10**6)


class Sextic(windows.WindowPrior):
    def penalty(self, n, n_fft):
        return n**6


PRIORS = [windows.Cauchy(), windows.InverseCosine(), windows.Hann(400), Sextic()]


def decibels(ratio):
    return 10 * np.log10(ratio)


@pytest.mark.parametrize("n", [200, 333])
@pytest.mark.parametrize("is_complex", [False, True])
def test_alpha_zero_is_scipys_periodogram_under_the_light_taper(n, is_complex, rng):
    X = noise(rng, is_complex, 20, n)
    rise = np.sin(np.pi / 2 * ((np.arange(n) + 0.5) / (0.04 * n)).clip(0, 1)) ** 2
    freqs, plain = signal.periodogram(X, window=rise * rise[::-1], return_onesided=not is_complex)
    result = skp.periodogram(X, alpha=0, prewhiten=False)
    ratio = result.psd / plain[:, freqs.argsort()]
    assert np.mean(np.abs(ratio - 1) < 0.02) > 0.85
    assert_allclose(result.resolution, 1 / n, rtol=1e-5)


def test_a_rung_solves_the_papers_regularised_least_squares(rng):
    """With the inverse cosine prior, that is a penalty on the curve's first differences."""
    size, alpha = 40, 3.0
    power = rng.exponential(size=(1, size)).astype(np.float32)
    pilot = ndimage.convolve1d(power[0], [0.25, 0.5, 0.25])
    working = np.log(pilot) + power[0] / pilot - 1
    steps = np.diff(np.eye(size), axis=0)
    expected = linalg.solve(np.eye(size) + alpha / 2 * steps.T @ steps, working)
    window = windows.InverseCosine().posterior_weights(alpha, size, 2 * size)
    found = choice.obey(power, np.ones((1, 1)), window, Bins(2 * size, False)).log_psd[0]
    assert_allclose(found - found.mean(), expected - expected.mean(), atol=1e-5)


@pytest.mark.parametrize("prior", PRIORS)
def test_every_rung_is_the_prior_at_one_alpha(prior):
    bins = Bins(512, False)
    found = ladder.rung_windows(Candidates([prior], None), bins, 512)
    penalty = prior.penalty(np.arange(1.0, 256), 512)
    for number in (2, 3, 4, 5):
        weights = found[number][1:]
        falling = np.flatnonzero((weights > 0.05) & (weights < 0.95))
        alphas = (1 / weights[falling] - 1) / penalty[falling]
        assert_allclose(alphas, alphas[-1], rtol=1e-3)
        n_parameters = prior.posterior_weights(float(alphas[-1]), 256, 512)[1:].sum()
        assert 255 / n_parameters == pytest.approx(8 / 7 * 2**number, rel=0.15)


def test_the_users_window_shapes_the_adaptive_curve(rng):
    X = draw(rhythm, 1024, 10, rng)
    curves = [skp.periodogram(X, window=each).psd for each in (Sextic(), "cauchy")]
    assert 0.1 < decibels(curves[0] / curves[1]).std() < 1


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_larger_alpha_is_smoother_at_every_frequency(prior, is_complex, rng):
    X = noise(rng, is_complex, 30, 400) + tone(0.2, 400, rng, 3, 30)
    results = [skp.periodogram(X, window=prior, alpha=10.0**k) for k in range(-14, 10, 2)]
    roughness = [np.diff(decibels(each.psd)).std() for each in results]
    assert np.diff(roughness).max() < 0.02 and roughness[0] > 5 and roughness[-1] < 0.05
    assert np.diff([each.resolution for each in results], axis=0).min() > -1e-6


@pytest.mark.parametrize("width", [4, 12, 50])
def test_resolution_is_the_bandwidth_that_the_scatter_shows(width, rng):
    X = rng.standard_normal((200, 2048))
    result = skp.periodogram(X, window=windows.Hann(2048 / width), alpha=1)
    middle = np.s_[:, 200:-200]
    assert np.ptp(result.resolution[middle]) < 1e-6
    assert 2048 * result.resolution[0, 500] == pytest.approx(width, rel=0.15)
    assert 1 / np.var(result.psd[middle] / 2) == pytest.approx(width, rel=0.35)


def test_adaptive_false_is_the_likeliest_alpha_everywhere(rng):
    X = draw(humps, 512, 20, rng)
    fitted = skp.RLSPeriodogram(adaptive=False).fit(X)
    assert_array_equal(fitted.predict(X), skp.RLSPeriodogram(alpha=fitted.alpha_).fit_transform(X))
    alone = skp.periodogram(X[0], adaptive=False)
    assert_allclose(alone.psd, skp.periodogram(X[0], alpha=alone.alpha).psd, rtol=1e-5)


@settings(max_examples=8)
@given(seeds, st.integers(0, 20), st.booleans())
def test_rounding_changes_nothing_even_where_samples_tie(seed, gap, is_complex):
    rng = np.random.default_rng(seed)
    X = np.rint(signal.lfilter([1], [1, -0.95], noise(rng, is_complex, 6, 700)))
    X[:, 300 : 300 + gap] = np.nan
    first, second = (skp.periodogram(X * (1 + 1e-9 * rng.standard_normal(X.shape))) for _ in "ab")
    assert np.abs(decibels(first.psd / second.psd)).max() < 0.01


BENCH = {
    "tones": lambda rng, t: np.sin(np.outer(t, rng.uniform(0.1, 3, 4))).sum(axis=1),
    "square": lambda rng, t: signal.square(rng.uniform(0.05, 0.3) * t),
    "sweep": lambda rng, t: signal.chirp(t, 0.01, len(t), rng.uniform(0.2, 0.35)),
    "vibrato": lambda rng, t: np.sin(t + 20 * np.sin(t / rng.uniform(200, 2000))),
}


@given(seeds, st.sampled_from(list(BENCH)), st.integers(3000, 12000), st.floats(-6, -2))
def test_a_clean_signal_keeps_its_power_over_a_floor_as_low_as_hanns(seed, kind, n, exponent):
    rng = np.random.default_rng(seed)
    x = BENCH[kind](rng, np.arange(n)) + 10**exponent * rng.standard_normal(n)
    psd, floor = skp.periodogram(x).psd, 2 * 100**exponent
    hann = signal.periodogram(x, window="hann")[1]
    # Tones that beat once in the record have another power under any heavy taper.
    ours, theirs = (abs(decibels(each.sum() / n / x.var())) for each in (psd, hann))
    assert ours < max(0.3, 2 * theirs * (kind in ("tones", "square")))
    quiet = ndimage.uniform_filter1d(hann, 33) < 2 * floor
    assert quiet.mean() < 0.1 or decibels(np.median(psd[quiet]) / floor) < 1.5


def test_a_long_record_shows_no_chance_bumps_beside_its_hum(rng):
    X = rng.standard_normal((3, 2**18)) + tone(0.4, 2**18, rng, rows=3)
    freqs, psd = alone(X)
    assert np.abs(decibels(psd[:, freqs < 0.39] / 2)).max() < 2


def test_one_blink_does_not_erase_the_rhythm_of_an_average(rng):
    X = draw(lambda f: (1 + 2 * np.exp(-(((f - 0.04) / 0.004) ** 2))) / (f + 0.004), 512, 100, rng)
    X[7] += 25 * X.std() * np.exp(-0.5 * ((np.arange(512) - 250) / 9) ** 2)
    result = skp.periodogram(X, average=True)
    ours, plain = (
        decibels(psd[20] / np.sqrt(psd[15] * psd[26]))
        for psd in (result.psd, signal.periodogram(X)[1].mean(axis=0))
    )
    assert plain > 2 and ours > plain - 0.8
    low, high = result.interval()
    assert np.log(high / low)[2:8].mean() > 4 * np.log(high / low)[100:].mean()


@given(seeds, st.integers(200, 3000), st.booleans(), st.booleans())
def test_a_line_has_its_tones_frequency_amplitude_and_phase(seed, n, is_complex, has_gap):
    rng = np.random.default_rng(seed)
    freq, phase = rng.uniform(0.06, 0.44) * rng.choice([1, 1 - 2 * is_complex]), rng.uniform(-3, 3)
    x = 50 * np.exp(1j * (2 * np.pi * freq * np.arange(n) + phase))
    x = (x if is_complex else x.real) + signal.lfilter([1], [1, -0.7], noise(rng, is_complex, n))
    x[n // 3 : n // 3 + 4 * has_gap] = np.nan
    line = skp.periodogram(x).peaks[0]
    assert line.frequency == pytest.approx(freq, abs=0.02 / n)
    assert line.amplitude == pytest.approx(50, rel=0.02)
    assert line.phase == pytest.approx(phase, abs=0.06)


@given(seeds, st.integers(2, 300), st.booleans())
def test_a_rows_result_owes_nothing_to_the_other_rows(seed, n, is_complex):
    X = signal.lfilter([1], [1, -0.8], noise(np.random.default_rng(seed), is_complex, 5, n))
    assert_allclose(alone(X).psd[3], alone(X[3]).psd, rtol=1e-5)


def test_a_steep_spectrum_is_as_accurate_on_awkward_lengths(rng):
    errors = []
    for n in (1024, 1021, 1022, 1025):
        psd = skp.periodogram(draw(RED, n, 100, rng), prewhiten=False).psd
        errors.append(np.mean(decibels(psd / 2 / RED(fft.rfftfreq(n))) ** 2))
    assert max(errors) < 1.25 * min(errors)


@pytest.mark.parametrize("n", [32, 64, 128])
@pytest.mark.parametrize("alpha", ["ml", 1e-9, 1e-5])
def test_a_tone_keeps_its_area_whatever_the_shape(n, alpha, rng):
    X = tone(rng.uniform(0.15, 0.35, (100, 1)), n, rng, rows=100)
    X += 10 ** rng.uniform(-3, -1, (100, 1)) * rng.standard_normal(X.shape)
    freqs, psd = skp.periodogram(X, alpha=alpha)
    assert_allclose(np.trapezoid(psd, freqs), 0.5, rtol=6 / n)


@given(seeds, st.integers(100, 3400), st.sampled_from([20, 150, 400]), st.floats(-5, -1))
def test_a_line_is_exact_across_a_long_gap(seed, start, length, exponent):
    rng = np.random.default_rng(seed)
    freq = rng.uniform(0.03, 0.45)
    x = np.cos(2 * np.pi * freq * np.arange(4000) + 1) + 10**exponent * rng.standard_normal(4000)
    x[start : start + length] = np.nan
    line = skp.periodogram(x).peaks[0]
    assert line.frequency == pytest.approx(freq, abs=0.02 / 4000)
    assert_allclose([line.amplitude, line.phase], 1, atol=0.04)


@pytest.mark.parametrize("shortest", [100, 800])
def test_an_average_of_unequal_epochs_lists_its_tone(shortest, rng):
    lengths = rng.integers(shortest, 1000, 30)
    X = [tone(0.05, n, rng) + 0.01 * rng.standard_normal(n) for n in lengths]
    (line,) = skp.periodogram(X, average=True).lines
    assert_allclose([line.frequency, line.power], [0.05, 0.5], rtol=0.02)


def test_the_lines_of_five_pulses_share_out_their_power(rng):
    x = (np.arange(4000) % 800 == 400) + 1e-4 * rng.standard_normal(4000)
    result = skp.periodogram(x)
    assert_allclose(result.lines.power, np.full(399, x.var() / 399.5), rtol=0.1)
    assert result.psd[400] > 100 * result.psd[402]


def test_short_runs_invent_no_slow_power(rng):
    x = signal.square(2 * np.pi * 0.003 * np.arange(4000)) + 0.01 * rng.standard_normal(4000)
    assert skp.periodogram(x, robust=True).band_power(0, 1) < 1.05
