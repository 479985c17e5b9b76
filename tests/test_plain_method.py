"""Random everyday jobs, on which no result may be much worse than the plain method's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats
from simulate import FILTERS, RED, draw, tone

import skperiodogram as skp

few = settings(max_examples=5)
seeds = st.integers(0, 2**32 - 1)
filters = st.sampled_from(list(FILTERS))


def recorded(x, filtering):
    return FILTERS[filtering](np.atleast_2d(x))[:, 500:-500]


def decibels(ratio):
    return 10 * np.log10(ratio)


def hump(f, centre, width):
    return np.exp(-((2 * (f - centre) / width) ** 4))


def mean_between(places, values, low, high):
    return values[..., (low <= places) & (places <= high)].mean(axis=-1)


@few
@given(seeds, filters, st.integers(8000, 20000), st.integers(16, 40))
def test_a_narrow_rhythm_keeps_its_height(seed, filtering, n, bins):
    rng = np.random.default_rng(seed)
    centre, width = rng.uniform(0.06, 0.11), bins / n
    X = draw(lambda f: RED(f) * (1 + 75 / bins * hump(f, centre, width)), n + 1000, 8, rng)
    X = recorded(X, filtering)
    band = centre - width / 3, centre + width / 3
    plain = mean_between(*signal.periodogram(X, window=("tukey", 0.1)), *band)
    assert abs(np.median(decibels(mean_between(*skp.periodogram(X), *band) / plain))) < 1.7


@few
@given(seeds, filters, st.integers(100, 400), st.sampled_from(["per_signal", "shared", "learned"]))
def test_mean_band_powers_of_short_epochs_are_not_shrunk(seed, filtering, n, tune):
    rng = np.random.default_rng(seed)
    x = draw(lambda f: RED(f) * (1 + 5 * hump(f, 0.08, 0.015)), 200 * n + 1000, 1, rng)
    x = recorded(x, filtering)[0]
    spectrum, whole = skp.periodogram(x.reshape(200, n), tune=tune), signal.periodogram(x)
    for band in ((0.065, 0.095), (0.105, 0.125)):
        truth = mean_between(*whole, *band) * np.ptp(band)
        assert abs(decibels(spectrum.band_power(*band).mean() / truth)) < 0.6


@pytest.mark.parametrize("sign", [0, -1])
def test_a_rhythm_too_weak_to_be_found_still_tells_conditions_apart(sign, rng):
    """With a `sign`, the signal is complex and the rhythm is on that side of 0 Hz."""
    n = 160
    X = np.vstack([draw(lambda f, a=a: 1 + a * hump(f, 0.08, 0.01), n, 1500, rng) for a in (3, 1)])
    if sign:
        X = signal.hilbert(X).conj() + signal.hilbert(rng.standard_normal(X.shape))
    band = sorted((sign or 1) * each for each in (0.07, 0.09))
    hann = signal.periodogram(X, window="hann", return_onesided=not sign)
    ours, plain = (
        stats.mannwhitneyu(*np.split(each, 2))[0] / 1500**2 - 0.5
        for each in (skp.periodogram(X).band_power(*band), mean_between(*hann, *band))
    )
    assert ours > plain


@few
@given(seeds, filters, st.integers(100, 300), st.sampled_from([0.4, 2.5]))
def test_a_change_in_every_trial_shows_in_their_average(seed, filtering, length, factor):
    rng, n = np.random.default_rng(seed), 6 * length
    gain = np.where(np.abs(np.arange(-500, n + 500) - 4 * length) < length, factor**0.5, 1)
    rhythm = draw(lambda f: 10 * RED(f) * hump(f, 0.08, 3 / length), n + 1000, 60, rng)
    X = recorded(draw(RED, n + 1000, 60, rng) + gain * rhythm, filtering)
    band = 0.08 - 1.5 / length, 0.08 + 1.5 / length

    def change(times, power):
        during = mean_between(times, power, 3.5 * length, 4.5 * length)
        return decibels(during / mean_between(times, power, 0.5 * length, 2.5 * length))

    freqs, times, psd = signal.spectrogram(X, 1, "hann", length, 3 * length // 4)
    plain = change(times, mean_between(freqs, psd.mean(axis=0).T, *band))
    each, average = skp.spectrogram(X), skp.spectrogram(X, average=True)
    assert 0.7 < change(each.times, each.band_power(*band).mean(axis=0)) / plain < 1.3
    assert 0.7 < change(average.times, average.band_power(*band, smooth=True)) / plain < 1.3


@few
@given(seeds, filters, st.integers(100, 400), st.floats(19, 35))
def test_rare_bursts_keep_their_contrast(seed, filtering, length, level):
    rng, n = np.random.default_rng(seed), 200 * length
    centres = length * (np.arange(10, 195, 15) + rng.uniform(-3, 3, 13))
    envelope = np.exp(-8 * ((np.arange(-500, n + 500)[:, None] - centres) / length) ** 2).sum(
        axis=1
    )
    bursts = tone(0.08, n + 1000, rng, 3 * np.sqrt(10 ** (level / 10) * RED(0.08) / length))
    x = recorded(draw(RED, n + 1000, 1, rng) + envelope * bursts, filtering)[0]

    def contrast(freqs, times, psd):
        power = psd[np.abs(freqs - 0.08).argmin()]
        return decibels(np.interp(centres, times, power).mean() / np.median(power))

    plain = contrast(*signal.spectrogram(x, 1, "hann", length, 3 * length // 4))
    assert contrast(*skp.spectrogram(x)) > 0.7 * plain


@few
@given(seeds, filters, st.integers(4000, 7000), st.integers(40, 100), st.sampled_from([0, 20]))
def test_a_shared_rhythm_is_coherent_and_covered(seed, filtering, n, bins, delay):
    rng = np.random.default_rng(seed)
    centre, width = rng.uniform(0.07, 0.1), bins / n
    source = draw(lambda f: 6 * RED(f) * hump(f, centre, width), n + 1000, 4, rng)
    x, y = (
        recorded(np.roll(source, shift, axis=1) + draw(RED, n + 1000, 4, rng), filtering)
        for shift in (0, delay)
    )
    cross = skp.cross_spectrum(np.stack([x, y], axis=1))
    low, ours, high = (
        np.interp(centre, cross.freqs, each[:, 0, 1].mean(axis=0))
        for each in (cross.coherence_interval()[0], cross.coherence, cross.coherence_interval()[1])
    )
    assert abs(ours - (6 / 7) ** 2) < 0.13
    assert low < (6 / 7) ** 2 < high
    assert mean_between(cross.freqs, cross.coherence[:, 0, 1], 0.03, 0.045).max() < 0.05
