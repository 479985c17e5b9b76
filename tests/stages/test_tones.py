import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, signal
from simulate import AR4, FILTERS, RED, db_error, draw, humps, rhythm, tone

import skperiodogram as skp


@pytest.mark.parametrize("density", [np.ones_like, RED, AR4, rhythm, humps])
@pytest.mark.parametrize("rate", [0.02, 0.1])
def test_false_alarms_stay_below_the_stated_rate(density, rate, rng):
    lines = skp.periodogram(draw(density, 1024, 600, rng), false_alarm_rate=rate).lines
    # The top of a peak that is only some bins wide passes for a tone a little more often.
    expected = 600 * rate * (2 if density in (AR4, humps) else 1)
    assert len(np.unique(lines.signal)) <= expected + 2 * np.sqrt(expected)
    assert (lines.p_value < rate).all()


def test_the_rate_is_not_met_by_finding_nothing(rng):
    X = rng.standard_normal((200, 1024)) + tone(0.2113, 1024, rng, np.sqrt(4 * 45 / 1024), rows=200)
    assert np.sum(np.abs(skp.periodogram(X).lines.frequency - 0.2113) < 1e-3) > 170


@pytest.mark.parametrize("n", [400, 4000])
@pytest.mark.parametrize("filtering", FILTERS)
def test_a_stronger_tone_is_no_less_likely_to_be_listed(n, filtering, rng):
    noise, wave = draw(RED, n + 1000, 40, rng), tone(0.0837, n + 1000, rng, rows=40)
    shares = []
    for decibels in (8, 15, 21, 24, 30, 60):
        size = np.sqrt(4 * 10 ** (decibels / 10) * RED(0.0837) / n)
        lines = skp.periodogram(FILTERS[filtering](noise + size * wave)[:, 500:-500]).lines
        shares.append(len(set(lines.signal[np.abs(lines.frequency - 0.0837) < 1 / n])) / 40)
    assert shares[0] < 0.5 and min(shares[2:]) >= 0.9
    assert np.diff(shares).min() > -0.06


def test_tones_keep_their_power_and_leave_the_background_alone(rng):
    noise = draw(RED, 2000, 20, rng)
    X = noise + tone(0.12345, 2000, rng, 100, rows=20) + tone(0.4002, 2000, rng, 0.8, rows=20)
    result = skp.periodogram(X, fs=1000)
    lines = result.lines[result.lines.p_value < 1e-4]
    assert_allclose(lines.frequency.reshape(20, 2), [[123.45, 400.2]] * 20, atol=0.05)
    assert_allclose(lines.power.reshape(20, 2).mean(axis=0), [5000, 0.32], rtol=0.03)
    assert_allclose(result.band_power(121, 126), 5000, rtol=0.01)
    assert db_error(result.background, 2 * RED(result.freqs / 1000) / 1000) < 1.3
    low, high = result.band_power_interval(399, 402)
    assert np.mean((low < 0.322) & (high > 0.322)) >= 0.85


@pytest.mark.parametrize(("bins", "weaker"), [(3.5, 5), (5, 5), (9, 0.7)])
def test_close_tones_are_told_apart(bins, weaker, rng):
    freqs = [0.2003, 0.2003 + bins / 2048]
    x = tone(freqs[0], 2048, rng, 5) + tone(freqs[1], 2048, rng, weaker) + rng.standard_normal(2048)
    lines = skp.periodogram(x).lines
    assert_allclose(lines.frequency, freqs, atol=0.2 / 2048)
    assert_allclose(lines.power, [12.5, weaker**2 / 2], rtol=0.3)


def test_dozens_of_tones(rng):
    freqs = 0.01093 * np.arange(2, 42)
    x = sum(tone(f, 4096, rng, 1 + 100 * f) for f in freqs) + draw(RED, 4096, 1, rng)[0]
    result = skp.periodogram(x)
    assert_allclose(result.lines.frequency, freqs, atol=3e-5)
    assert db_error(result.background, 2 * RED(result.freqs)) < 3


@pytest.mark.parametrize("freq", [0.25, 0.2113, 0.01])
def test_a_tone_without_noise(freq):
    result = skp.periodogram(3 * np.cos(2 * np.pi * freq * np.arange(2048)))
    strongest = result.lines[result.lines.power.argmax()]
    assert_allclose([strongest.frequency, strongest.power], [freq, 4.5], rtol=1e-3)
    assert np.median(result.psd) < 1e-8


def test_a_kept_mean_is_a_line_at_zero(rng):
    x = 5 + rng.standard_normal(512)
    result = skp.periodogram(x, detrend=False)
    assert (result.lines.frequency.tolist(), result.psd.argmax()) == ([0], 0)
    assert result.band_power(0, 1) == pytest.approx(np.mean(x**2), rel=0.005)


@pytest.mark.parametrize("n", [5000, 20000, 60000, 300000])
@pytest.mark.parametrize(("size", "wander"), [(0.5, 3e-5), (30, 3e-5), (3, 2e-4)])
def test_a_wandering_tone_is_one_line_with_all_its_power(n, size, wander, rng):
    drift = np.sin(np.arange(n) / [[3000], [7700]] + [[1], [2]]).sum(axis=0)
    x = size * np.cos(2 * np.pi * np.cumsum(0.2 + wander * drift)) + rng.standard_normal(n)
    result = skp.periodogram(x)
    assert_allclose(result.lines.frequency, [0.2], atol=2 * wander)
    assert result.lines.power.sum() == pytest.approx(size**2 / 2, rel=0.1)
    assert result.band_power(0, 1) == pytest.approx(x.var(), rel=0.025)
    assert result.background[np.abs(result.freqs - 0.2) < 0.004].mean() < 4


def test_a_sharp_resonance_is_no_line(rng):
    X = signal.lfilter(
        [1], [1, -2 * 0.997 * np.cos(1.2), 0.997**2], rng.standard_normal((30, 40000))
    )
    assert len(set(skp.periodogram(X[:, 5000:]).lines.signal)) <= 3


@pytest.mark.parametrize("n", [48, 255, 4096])
@pytest.mark.parametrize("size", [3, 1e4])
def test_a_tone_at_nyquist(n, size, rng):
    x = size * (-1.0) ** np.arange(n) + rng.standard_normal(n)
    result = skp.periodogram(x)
    assert_allclose([*result.lines.frequency, *result.lines.power], [0.5, size**2], rtol=0.25)
    # Under any taper, the tone's cross term with the noise differs by about this.
    assert result.band_power(0, 1) == pytest.approx(x.var(), rel=0.03 + 1 / size / np.sqrt(n))
    assert abs(10 * np.log10(np.median(result.background[: n // 4]) / 2)) < 20 / np.sqrt(n)


@pytest.mark.parametrize("trend", [0, 0.1])
def test_a_strong_season_of_four_cycles(trend, rng):
    X = tone(1 / 12, 48, rng, 4, rows=100) + rng.standard_normal((100, 48)) + trend * np.arange(48)
    assert np.sum(np.abs(skp.periodogram(X, 12).lines.frequency - 1) < 0.1) >= 85


def test_a_harmonic_series_is_not_cut_off(rng):
    n, orders = 2**15, np.arange(1, 401)
    x = sum(tone(0.001213 * k, n, rng) for k in orders) + rng.standard_normal(n)
    result = skp.periodogram(x)
    assert_allclose(result.lines.frequency, 0.001213 * orders, atol=0.1 / n)
    assert result.band_power(0, 1) == pytest.approx(x.var(), rel=0.01)


@pytest.mark.parametrize("stop_band", [0, 1e-6, 0.2])
def test_the_edge_of_a_filter_is_no_line(stop_band, rng):
    gain = np.where(fft.rfftfreq(4096) < 0.2, 1, stop_band)
    X = fft.irfft(fft.rfft(rng.standard_normal((300, 4096))) * gain)[
        :, : 2048 if stop_band else None
    ]
    # Six are expected, and more than 13 once in 300 times.
    assert len(set(skp.periodogram(X).lines.signal)) <= 13


def test_an_average_tells_hum_from_a_rhythm(rng):
    X = draw(lambda f: RED(f) + 400 / (1 + ((f - 0.08) * 256) ** 2), 256, 1200, rng)
    X += tone(0.39, 256, rng, 0.5, rows=1200)
    lines = skp.periodogram(X.reshape(60, 20, 256), average=True).lines
    assert_allclose(lines.frequency, np.full(20, 0.39), atol=1e-3)


@pytest.mark.parametrize(("count", "length"), [(1, 1), (2, 900), (30, 20), (600, 1)])
def test_tones_are_listed_through_gaps(count, length, rng):
    x = tone(0.1234, 8192, rng, 1e3) + tone(0.31, 8192, rng, 0.5) + rng.standard_normal(8192)
    for at in rng.integers(100, 7000, count):
        x[at : at + length] = np.nan
    result = skp.periodogram(x)
    assert_allclose(result.lines.power, [5e5, 0.125], rtol=0.2)
    assert np.median(result.background) == pytest.approx(2, rel=0.12)


def test_an_average_gathers_hum_that_moves_between_epochs(rng):
    freqs = 0.24 + 1e-4 * rng.standard_normal((200, 1))
    X = 0.5 * np.cos(2 * np.pi * freqs * np.arange(2500) + 7 * rng.random((200, 1)))
    result = skp.periodogram(X + rng.standard_normal(X.shape), average=True)
    assert_allclose(result.lines.power, [0.125], rtol=0.05)
    assert result.background.max() < 3


def test_harmonics_are_not_joined_by_their_sidebands(rng):
    time = np.arange(60_000)
    orders = np.arange(24, 31)[:, None]
    wobble = 2e-4 * rng.standard_normal(len(time)).cumsum()
    swell = 1 + 0.6 * np.cos(2 * np.pi * np.outer(np.arange(1, 14), 3e-4 * time)).mean(axis=0)
    x = swell * np.cos(orders * (2 * np.pi * 0.008 * time + wobble) + 7 * rng.random((7, 1))).sum(
        axis=0
    )
    peaks = skp.periodogram(x + 0.05 * rng.standard_normal(len(time))).peaks[:7]
    assert_allclose(np.sort(peaks.frequency), 0.008 * orders[:, 0], rtol=3e-3)
