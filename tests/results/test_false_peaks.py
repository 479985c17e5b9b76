"""What filters and noise must not add to `peaks`, and what they must not hide."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from simulate import alone, arma, complex_noise, draw, tone

import skperiodogram as skp

TAPS = signal.firwin(501, (1, 40), pass_zero=False, fs=200)
FILTERS = {
    "FIR": lambda X: signal.lfilter(TAPS, 1, X),
    "elliptic": lambda X: signal.sosfilt(signal.ellip(6, 0.5, 60, 35, fs=200, output="sos"), X),
    "band-pass": lambda X: signal.sosfiltfilt(
        signal.butter(4, (1.5, 30), "band", fs=200, output="sos"), X
    ),
    "band-stop": lambda X: signal.sosfiltfilt(
        signal.butter(3, (45, 55), "stop", fs=200, output="sos"), X
    ),
}


def eeg(f):
    return (1 + 4 * np.exp(-0.5 * (200 * f - 10) ** 2)) / (1 + (200 * f) ** 1.7)


def decay(lines, rng, rows, noise):
    """Each line has an amplitude, a frequency and a full width, in cycles per sample."""
    clean = sum(a * np.exp((2j * f - w) * np.pi * np.arange(4096)) for a, f, w in lines)
    return clean + noise * complex_noise(rng, rows, 4096)


@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_adds_next_to_no_peaks_and_seldom_one_that_outranks_a_rhythm(name, rng):
    peaks = skp.periodogram(FILTERS[name](draw(eeg, 22000, 20, rng))[:, 1000:-1000], 200).peaks
    first = peaks[np.unique(peaks.signal, return_index=True)[1]]
    assert np.count_nonzero(np.abs(first.frequency - 10) < 0.6) >= 19
    if name == "FIR":
        # The crests of its stop band are true peaks.
        near = peaks.frequency + np.linspace(-0.2, 0.2, 21)[:, None]
        gain = np.array([abs(signal.freqz(TAPS, worN=each, fs=200)[1]) for each in near])
        peaks = peaks[(peaks.frequency < 42) | (gain[10] < 0.8 * gain.max(axis=0))]
    assert len(peaks) <= (34 if name == "band-stop" else 23)


@pytest.mark.parametrize("cycles", [3, 4, 5, 5.5])
def test_an_average_of_short_epochs_lists_a_rhythm_of_few_cycles(cycles, rng):
    def density(f):
        return (1 + 12 * np.exp(-2 * (100 * f - cycles) ** 2)) / (1 + 100 * f) ** 1.3

    peaks = skp.periodogram(draw(density, 100, 300, rng), 100, average=True).peaks
    assert_allclose(peaks.frequency, [cycles], atol=0.4)


@pytest.mark.parametrize("order", [2, 4])
def test_the_knee_of_a_high_pass_filter_is_no_peak_in_an_average(order, rng):
    knees = np.linspace(1, 3.5, 11) / 200
    densities = [
        lambda f, k=k: (f + 0.002) ** -1.5 / (1 + (k / (f + 1e-6)) ** (2 * order)) for k in knees
    ]
    X = np.stack([draw(density, 200, 200, rng) for density in densities], axis=1)
    assert len(skp.periodogram(X, average=True).peaks) <= 1


def test_a_resonance_far_under_the_pass_band_is_still_a_peak(rng):
    def density(f):
        return 1 / (1 + (f / 0.1) ** 30) + 1e-6 * (1 + 30 / (1 + ((f - 0.35) / 0.002) ** 2))

    assert_allclose(
        skp.periodogram(draw(density, 20000, 1, rng)[0]).peaks.frequency, [0.35], atol=1e-3
    )


@pytest.mark.parametrize("noise", [0.003, 0.03, 0.2])
@pytest.mark.parametrize("options", [{}, {"alpha": 0}, {"n_fft": 16384}])
def test_a_decay_has_its_lines_and_no_others(noise, options, rng):
    lines = (1, -0.2, 3e-3), (2, 0.1, 5e-4), (1, 0.11, 5e-4)
    peaks = skp.periodogram(decay(lines, rng, 15, noise), model="transient", **options).peaks
    assert len(peaks) <= 3 * 15 + 1
    for _, freq, width in lines:
        assert len(set(peaks.signal[np.abs(peaks.frequency - freq) < width])) == 15


def test_a_broad_line_is_found_without_a_window(rng):
    X = decay([(5, 0.1, 3e-4), (1, -0.2, 0.02)], rng, 20, 0.1)
    peaks = skp.periodogram(X, model="transient", alpha=0).peaks
    assert_allclose(peaks.frequency.reshape(20, 2), [[0.1, -0.2]] * 20, atol=0.01)
    assert np.median(peaks.width[1::2]) == pytest.approx(0.02, rel=0.4)


@pytest.mark.parametrize("size", [0.01, -0.03])
def test_a_weak_line_on_a_strong_ones_tail_is_one_peak_near_its_place(size, rng):
    x = decay([(1, 0.1, 2e-3), (size, 0.2, 3e-3)], rng, 1, 1e-4)[0]
    assert_allclose(skp.periodogram(x, model="transient").peaks.frequency, [0.1, 0.2], atol=3e-3)


def test_a_line_close_to_a_stronger_one_is_listed(rng):
    lines = (1, 0.1, 7e-4), (0.6, 0.1016, 7e-4)
    peaks = skp.periodogram(decay(lines, rng, 20, 0.3), model="transient").peaks
    assert len(set(peaks.signal[np.abs(peaks.frequency - 0.1016) < 5e-4])) >= 17
    assert len(peaks) <= 2 * 20 + 2


@pytest.mark.parametrize("steepness", [4, 5, 8])
@pytest.mark.parametrize("centre", [0.03, 0.12])
def test_a_broad_hump_far_above_its_floor_is_the_first_peak(steepness, centre, rng):
    def sea(f):
        u = np.maximum(f / centre, 0.05)
        return 1e-5 + u**-steepness * np.exp(steepness / 4 * (1 - u**-4))

    X = draw(sea, 8000, 10, rng)
    peaks = alone(X).peaks
    first = peaks[np.unique(peaks.signal, return_index=True)[1]]
    assert_allclose(first.frequency, np.full(10, centre), rtol=0.15)
    assert_allclose(first.power, X.var(axis=1), rtol=0.3)


def test_a_year_is_listed_in_eight_years_of_days(rng):
    weather = draw(arma([0.6], [1, -0.8]), 2922, 10, rng)
    peaks = alone(weather + tone(1 / 365.25, 2922, rng, 1, 10)).peaks
    assert len(set(peaks.signal[np.abs(peaks.period - 365) < 25])) == 10


def test_two_close_resonances_are_both_listed_at_their_tops(rng):
    def density(f):
        return 1 + sum(
            h * np.exp(-0.5 * ((f - at) / 0.003) ** 2) for h, at in ((20, 0.16), (15, 0.176))
        )

    peaks = alone(draw(density, 30000, 10, rng)).peaks
    assert [(np.abs(peaks.frequency - at) < 1e-3).sum() for at in (0.16, 0.176)] == [10, 10]


def test_a_decay_may_peak_in_the_first_bin(rng):
    time = np.arange(200)
    x = np.sin(2 * np.pi * time / 200) * np.exp(-time / 400) + 1e-3 * rng.standard_normal(200)
    peaks = skp.periodogram(x, model="transient", alpha=0).peaks
    assert peaks.frequency[0] == pytest.approx(1 / 200, rel=0.2)
