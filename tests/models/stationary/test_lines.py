import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulate import AR4, RED, db_error, draw, humps, rhythm, tone

import skperiodogram as skp


@pytest.mark.parametrize("density", [np.ones_like, RED, AR4, rhythm, humps])
@pytest.mark.parametrize("rate", [0.02, 0.1])
def test_false_alarms_stay_below_the_stated_rate(density, rate, rng):
    lines = skp.periodogram(draw(density, 1024, 600, rng), false_alarm_rate=rate).lines
    assert len(np.unique(lines.signal)) <= 600 * rate + 2 * np.sqrt(600 * rate)
    assert (lines.p_value < rate).all()


def test_the_rate_is_not_met_by_finding_nothing(rng):
    X = rng.standard_normal((200, 1024)) + tone(0.2113, 1024, rng, np.sqrt(4 * 25 / 1024), rows=200)
    assert np.sum(np.abs(skp.periodogram(X).lines.frequency - 0.2113) < 1e-3) > 170


def test_tones_keep_their_power_and_leave_the_background_alone(rng):
    noise = draw(RED, 2000, 20, rng)
    X = noise + tone(0.12345, 2000, rng, 100, rows=20) + tone(0.4002, 2000, rng, 0.8, rows=20)
    result = skp.periodogram(X, fs=1000)
    lines = result.lines[result.lines.p_value < 1e-4]
    assert_allclose(lines.frequency.reshape(20, 2), [[123.45, 400.2]] * 20, atol=0.05)
    assert_allclose(lines.power.reshape(20, 2).mean(axis=0), [5000, 0.32], rtol=0.03)
    assert_allclose(result.band_power(121, 126), 5000, rtol=0.01)
    assert db_error(result.background, skp.periodogram(noise, fs=1000).psd) < 0.1
    low, high = result.band_power_interval(399, 402)
    assert np.mean((low < 0.322) & (high > 0.322)) >= 0.85


@pytest.mark.parametrize("bins", [1, 2, 5])
@pytest.mark.parametrize("weaker", [5, 0.7])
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
    assert db_error(result.background, 2 * RED(result.freqs)) < 0.5


@pytest.mark.parametrize("freq", [0.25, 0.2113, 0.01])
def test_a_tone_without_noise(freq):
    result = skp.periodogram(3 * np.cos(2 * np.pi * freq * np.arange(2048)))
    strongest = result.lines[result.lines.power.argmax()]
    assert_allclose([strongest.frequency, strongest.power], [freq, 4.5], rtol=1e-3)
    assert np.median(result.psd) < 1e-8


def test_hum_that_wanders_over_a_long_record_is_listed(rng):
    time = np.arange(60000)
    phase = 0.3 * time + 0.6 * np.sin(2 * np.pi * time / 47000)
    result = skp.periodogram(0.5 * np.cos(2 * np.pi * phase) + rng.standard_normal(60000))
    assert_allclose(result.lines.frequency, 0.3, atol=2e-4)
    assert result.lines.power.sum() > 0.125 / 2
    assert result.band_power(0.2995, 0.3005) == pytest.approx(0.125 + 0.002, rel=0.05)


def test_a_kept_mean_is_a_line_at_zero(rng):
    x = 5 + rng.standard_normal(512)
    result = skp.periodogram(x, detrend=False)
    assert (result.lines.frequency.tolist(), result.psd.argmax()) == ([0], 0)
    assert result.band_power(0, 1) == pytest.approx(np.mean(x**2))
