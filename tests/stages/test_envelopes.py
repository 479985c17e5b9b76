"""Strong tones that are not quite steady."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal
from simulate import RED, db_error, draw, noise, tone

import skperiodogram as skp
from skperiodogram._stages.tones.sinusoids import MAX_DEGREE, Tones

N = 1000
TIME = np.arange(N) / N - 0.5
ENVELOPES = {
    "swelling": lambda draws: 1 + 0.2 * np.sin(np.pi * TIME + 3 * draws),
    "fading": lambda draws: np.exp(-0.3 * draws * TIME),
    "speeding up": lambda draws: np.exp(2j * draws * TIME**2),
    "off pitch": lambda draws: np.exp(1j * draws * TIME),
}


def shaft(name, rng, rows, is_complex=False):
    """A tone at bin 40.4, about 55 dB over a bin of unit noise."""
    phases = 2j * np.pi * (40.4 * TIME + rng.random((rows, 1)))
    wave = 30 * ENVELOPES[name](rng.standard_normal((rows, 1))) * np.exp(phases)
    return wave if is_complex else wave.real


def count_near(lines, place):
    return np.sum(np.abs(lines.frequency * N - place) < 2)


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1), st.booleans(), st.booleans())
def test_a_tone_with_an_envelope_is_subtracted_as_its_formula_says(seed, is_complex, has_gaps):
    rng, n = np.random.default_rng(seed), 50
    tones = Tones.new(np.array([0, 2, 2]), np.sort(rng.random(3)), np.ones(3), 2)
    terms = noise(rng, True, 3, 2, 1 + MAX_DEGREE)
    terms[1, :, 1:] = 0
    tones.amplitudes, tones.envelopes, tones.swing = terms[..., 0], terms[..., 1:], np.r_[1.0, 0, 1]
    observed = rng.random((3, 2, n)) > 0.3 * has_gaps
    x = np.zeros(observed.shape, complex if is_complex else float)
    tones.subtract_from(x, observed if has_gaps else None)
    expected = np.zeros(x.shape, complex)
    for index, repeat in np.ndindex(3, 2):
        times = np.flatnonzero(observed[tones.rows[index], repeat])
        envelope = np.polynomial.Legendre(terms[index, repeat])((2 * times + 1) / n - 1)
        envelope += terms[index, repeat, 0] - envelope.mean()
        wave = envelope * np.exp(2j * np.pi * tones.freqs[index] * times)
        expected[tones.rows[index], repeat, times] -= wave
    assert_allclose(x, expected if is_complex else expected.real, atol=1e-9)


@pytest.mark.parametrize("name", ["swelling", "fading", "speeding up"])
@pytest.mark.parametrize("kind", ["real", "complex", "with a gap"])
def test_a_weak_tone_beside_an_unsteady_one_is_listed(name, kind, rng):
    is_complex = kind == "complex"
    wave = shaft(name, rng, 30, is_complex)
    X = wave + noise(rng, is_complex, 30, N) + tone(0.034, N, rng, 0.8, rows=30)
    if kind == "with a gap":
        X[:, 300:380] = wave[:, 300:380] = np.nan
    lines = skp.periodogram(X).lines
    assert count_near(lines, 34) >= 28
    strong = lines[np.abs(lines.frequency * N - 40.4) < 2]
    assert strong.signal.tolist() == list(range(30))
    assert_allclose(strong.power, np.nanmean(np.abs(wave) ** 2, axis=1), rtol=0.02)


@pytest.mark.parametrize("name", ENVELOPES)
def test_an_average_has_no_skirts_around_an_unsteady_tone(name, rng):
    X = shaft(name, rng, 60) + rng.standard_normal((60, N))
    result = skp.periodogram(X, average=True)
    assert count_near(result.peaks, 40.4) == 1
    assert db_error(result.background[20:60], 2) < 0.5
    assert result.band_power(0.03, 0.037) == pytest.approx(0.014, rel=0.2)
    assert result.band_power(0, 1) == pytest.approx(X.var(), rel=0.005)


def test_an_envelope_does_not_depend_on_the_other_rows(rng):
    X = np.vstack([shaft(name, rng, 5) for name in ENVELOPES]) * np.geomspace(0.3, 300, 20)[:, None]
    X += tone(0.034, N, rng, 0.8, rows=20) + rng.standard_normal(X.shape)
    assert_allclose(skp.periodogram(X).psd, [skp.periodogram(x).psd for x in X], rtol=1e-3)


def test_the_load_may_differ_between_repeats_as_well_as_the_speed(rng):
    X = shaft("off pitch", rng, 60) * np.exp(0.7 * rng.standard_normal((60, 1)))
    result = skp.periodogram(X + rng.standard_normal(X.shape), average=True)
    assert db_error(result.background[20:60], 2) < 0.5


def test_a_rough_phase_gives_an_average_no_sidebands(rng):
    phases = 0.25 * rng.standard_normal((60, 6, N)).cumsum(axis=-1) / N**0.5
    X = 30 * np.cos(2 * np.pi * (100.3 * TIME + rng.random((60, 6, 1))) + phases)
    peaks = skp.periodogram(X + rng.standard_normal(X.shape), average=True).peaks
    assert_allclose(peaks.frequency, np.full(6, 0.1003), atol=1e-4)


def test_strong_sidebands_that_wobble_with_their_carrier_are_listed(rng):
    time = TIME + 0.25 * np.sin(4 * TIME + 7 * rng.random((30, 6, 1))) / (2 * np.pi * 196)
    time += rng.random((30, 6, 1))
    X = 150 * (1 + 0.36 * np.cos(8 * np.pi * time)) * np.cos(2 * np.pi * 196 * time)
    peaks = skp.periodogram(X + rng.standard_normal(X.shape), average=True).peaks
    assert [count_near(peaks, place) for place in (192, 196, 200)] == [6, 6, 6]


def test_ends_are_loud_only_beside_their_own_repeat(rng):
    # What is left of a tone that is off pitch: largest at the ends, and of any size.
    X = TIME * tone(0.03, N, rng, rows=100) * 10 * rng.standard_normal((100, 1))
    result = skp.periodogram(X + rng.standard_normal(X.shape), average=True, lines=False)
    assert result.band_power(0.01, 0.023) == pytest.approx(0.026, rel=0.25)


def test_a_response_that_starts_after_a_baseline_is_one_line(rng):
    time = np.arange(250)
    wave = 5 * np.sin(2 * np.pi * 0.06 * time) * (time > 75)
    peaks = skp.periodogram(draw(RED, 250, 60, rng) + wave, average=True).peaks
    assert_allclose(peaks.frequency, [0.06], atol=0.1 / 250)


@pytest.mark.parametrize("bins", [-1.4, 1, 2])
def test_a_steady_neighbour_is_not_taken_for_an_envelope(bins, rng):
    freqs = np.array([100.3, 100.3 + bins]) / N
    X = tone(freqs[0], N, rng, 50, rows=20) + tone(freqs[1], N, rng, 3, rows=20)
    lines = skp.periodogram(X + rng.standard_normal(X.shape)).lines
    assert np.sum(np.abs(lines.frequency - freqs[1]) < 0.15 / N) >= 18


def test_a_sharp_resonance_in_many_epochs_gets_no_envelope(rng):
    x = signal.sosfilt(
        signal.butter(2, (0.199, 0.201), "band", fs=1, output="sos"), rng.standard_normal(60_000)
    )
    X = (300 * x + rng.standard_normal(len(x)))[8000:].reshape(100, 520)
    assert not len(skp.periodogram(X, average=True).lines)


def wobbling(bins, amplitude, rng, n=4000, rows=40):
    """Return a tone at bin 800 whose frequency swings by so many `bins`, in unit noise."""
    turns = rng.uniform(0.3, 1.5, (rows, 1)) * np.arange(n) / n + rng.random((rows, 1))
    freqs = 800 + rng.random((rows, 1)) + bins * np.sin(2 * np.pi * turns)
    return amplitude * np.cos(2 * np.pi * freqs.cumsum(axis=1) / n) + rng.standard_normal((rows, n))


@pytest.mark.parametrize("bins", [2, 3])
def test_a_weak_tone_beside_one_that_wanders_is_listed_apart(bins, rng):
    X = wobbling(bins, 30, rng)
    alone = skp.periodogram(X).lines
    assert len(np.unique(alone.signal[np.abs(alone.frequency * 4000 - 800) > 8])) < 4
    peaks = skp.periodogram(X + 0.5 * np.cos(2 * np.pi * 817.3 * np.arange(4000) / 4000)).peaks
    weak = peaks[np.abs(peaks.frequency * 4000 - 817.3) < 1]
    assert len(weak) > 0.75 * len(X)
    assert np.median(weak.power) == pytest.approx(0.125, rel=0.3)
