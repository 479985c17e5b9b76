"""The numbers that people take from a spectrum: peaks, slopes and bands."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from simulate import RED, arma, complex_noise, decays, draw, noise, tone

import skperiodogram as skp


def bump(f, centre, width):
    return np.exp(-0.5 * ((f - centre) / width) ** 2)


def pink(f):
    return (f + 1e-4) ** -1.5


def low_pass(f):
    return np.abs(signal.sosfreqz(signal.butter(6, 0.3, output="sos"), f, fs=1)[1]) ** 2 + 1e-5


@pytest.mark.parametrize("density", [np.ones_like, RED, pink, low_pass, np.sqrt])
def test_featureless_noise_has_no_peaks(density, rng):
    assert len(set(skp.periodogram(draw(density, 1024, 300, rng)).peaks.signal)) <= 14


def test_a_resonance_has_its_closed_form(rng):
    radius = 0.96
    density = arma([1], [1, -2 * radius * np.cos(0.4 * np.pi), radius**2])
    X = draw(density, 2**14, 8, rng)
    peaks = skp.periodogram(X, 50).peaks
    assert_array_equal(peaks.signal, np.arange(8))
    assert_allclose(peaks.frequency, 10, atol=0.07)
    assert_allclose(peaks.period, 1 / peaks.frequency)
    assert peaks.width.mean() == pytest.approx(-50 * np.log(radius) / np.pi, rel=0.12)
    assert_allclose(peaks.power, X.var(axis=1), rtol=0.2)
    assert np.isnan([peaks.amplitude, peaks.phase]).all()


def test_rhythms_on_a_slope_come_in_the_order_of_their_power(rng):
    def density(f):
        # The second is only a shoulder: the spectrum falls all through it.
        return pink(f) * (1 + 6 * bump(f, 0.04, 0.004) + 0.7 * bump(f, 0.12, 0.015))

    peaks = skp.periodogram(draw(density, 2**16, 1, rng)[0] + tone(0.3, 2**16, rng, 0.8), 250).peaks
    assert_allclose(peaks.frequency, [9.9, 29.3, 75], atol=0.9)
    assert peaks.width[0] == pytest.approx(2.355, rel=0.15)
    assert peaks.power[0] == pytest.approx(
        2 * pink(0.04) * 6 * 0.004 * (2 * np.pi) ** 0.5, rel=0.15
    )


@pytest.mark.parametrize("model", ["stationary", "sparse"])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("late", [0, 37])
def test_a_lines_amplitude_and_phase_rebuild_it(model, is_complex, late, rng):
    time, freq = np.arange(500), -0.2137 if is_complex else 0.2137
    wave = 3 * np.exp(1j * (2 * np.pi * freq * time - 2))
    x = (wave if is_complex else wave.real) + 0.1 * noise(rng, is_complex, 500)
    x[:late] = np.nan
    (line,) = skp.periodogram(x, model=model).peaks
    assert_allclose(
        [line.frequency, line.amplitude, line.phase, line.width], [freq, 3, -2, 0], atol=0.05
    )


def test_repeats_and_a_wandering_tone_have_no_phase(rng):
    X = tone(0.2, 256, rng, 3, 6) + rng.standard_normal((6, 256))
    (line,) = skp.periodogram(X, average=True).peaks
    assert np.isnan(line.phase) and line.amplitude == pytest.approx(3, rel=0.05)
    time = np.arange(20000)
    x = 3 * np.cos(2 * time + 8 * np.sin(time / 2000)) + rng.standard_normal(20000)
    (line,) = skp.periodogram(x).peaks
    assert np.isnan(line.phase)
    assert line.width == pytest.approx(2.355 * 0.004 / 2**0.5 / (2 * np.pi), rel=0.2)


def test_a_complex_signal_may_peak_anywhere(rng):
    for centre in (0, -0.3):
        x = signal.lfilter([1], [1, -0.9 * np.exp(2j * np.pi * centre)], complex_noise(rng, 8192))
        (peak,) = skp.periodogram(x).peaks
        assert peak.frequency == pytest.approx(centre, abs=0.003)


def test_decays_are_peaks(rng):
    X, clean = decays(rng, n=1024, time=100.0)
    peaks = skp.periodogram(X, model="transient", n_fft=4096).peaks
    assert_allclose(peaks.frequency, np.angle(clean[:, 1] / clean[:, 0]) / (2 * np.pi), atol=3e-4)
    # The window broadens them.
    assert_allclose(peaks.width, 1.4 / (100 * np.pi), rtol=0.2)


@pytest.mark.parametrize(
    "gain",
    [
        np.ones_like,
        lambda f: 1 + 10 * bump(f, 0.04, 0.005) + 2 * bump(f, 0.085, 0.012),
        lambda f: 1 - 0.999 * bump(f, 0.12, 0.005),
    ],
    ids=["pure", "peaks", "notch"],
)
def test_the_slope_and_its_interval(gain, rng):
    X = draw(lambda f: pink(f) * gain(f), 2**14, 60, rng) + tone(0.1, 2**14, rng, 30, 60)
    result = skp.periodogram(X, 250)
    slopes, (low, high) = result.slope(2, 40), result.slope_interval(2, 40)
    # The notch's skirts move it by 0.02, and chance by 0.006.
    assert slopes.mean() == pytest.approx(-1.5, abs=0.035)
    assert np.mean((low < -1.5) & (high > -1.5)) > 0.85
    assert np.median(high - low) < 6 * slopes.std() < 0.35
    assert result.rebin(60).slope(2, 40).mean() == pytest.approx(-1.5, abs=0.05)


@pytest.fixture(scope="module", params=["real", "complex", "transient"])
def spectrum(request):
    rng = np.random.default_rng(0)
    if request.param == "transient":
        return skp.periodogram(decays(rng)[0], 100, model="transient")
    X = draw(RED, 512, 3, rng) + tone(0.3, 512, rng, 2, 3)
    return skp.periodogram(X + 1j * X[::-1] if request.param == "complex" else X, 100)


@given(st.lists(st.integers(0, 4999), min_size=2, max_size=8, unique=True))
def test_rebinning_keeps_power_and_intervals(spectrum, points):
    edges = np.sort(points) / 100
    result, widths = spectrum.rebin(edges), np.diff(edges)
    for band, ends in enumerate(pairwise(edges)):
        assert_allclose(result.psd[:, band] * widths[band], spectrum.band_power(*ends))
        bounds = np.array(result.interval(0.8))[..., band] * widths[band]
        assert_allclose(bounds, spectrum.band_power_interval(*ends, 0.8))
    assert_allclose(result.band_power(0, 50), spectrum.band_power(edges[0], edges[-1]))
    inside = (spectrum.peaks.frequency >= edges[0]) & (spectrum.peaks.frequency <= edges[-1])
    restored = pickle.loads(pickle.dumps(result))
    assert_array_equal(restored.peaks.power, spectrum.peaks.power[inside])
    assert_array_equal(restored.interval(), result.interval())


def test_named_bands(rng):
    result = skp.periodogram(rng.standard_normal((100, 4800)), 48000)
    octaves, thirds, even = (result.rebin(kind) for kind in ("octave", "third_octave", 12))
    assert_allclose(octaves.freqs[4:-1], [62.5, 125, 250, 500, 1000, 2000, 4000, 8000, 16000])
    assert_allclose(np.diff(np.log2(thirds.edges[1:-1])), 1 / 3)
    assert_allclose(even.edges, np.geomspace(5, 24000, 13))
    for each in (octaves, thirds, even):
        assert_allclose(each.psd @ np.diff(each.edges), result.band_power(5, 24000))
        low, high = each.interval()
        assert 0.92 < np.mean((low < 1 / 24000) & (high > 1 / 24000)) < 0.995
    for edges in ([3, 2], "decade", 0, [1], [1, np.inf]):
        with pytest.raises(ValueError, match="ascending edges"):
            result.rebin(edges)
    with pytest.raises(ValueError, match="outside the spectrum"):
        result.rebin([1e3, 3e4, 4e4])


@pytest.mark.parametrize("average", [False, True])
def test_a_range_of_frequencies_is_a_slice(average, rng):
    X = draw(RED, 500, 3, rng) + tone(0.1, 500, rng, 4, 3) + tone(0.45, 500, rng, 4, 3)
    whole, part = (
        skp.periodogram(X, 100, average=average, **each) for each in ({}, {"fmin": 2, "fmax": 40})
    )
    assert_array_equal(part.freqs, whole.freqs[10:201])
    assert_array_equal(
        [part.psd, *part.interval()], np.array([whole.psd, *whole.interval()])[..., 10:201]
    )
    assert_allclose(part.band_power_interval(8, 12), whole.band_power_interval(8, 12), rtol=1e-6)
    assert_allclose(part.slope(3, 30), whole.slope(3, 30))
    assert_allclose(part.peaks.frequency, 10, atol=0.05)
    with pytest.raises(ValueError, match="outside the spectrum"):
        part.band_power(44, 46)
    with pytest.raises(ValueError, match="A slope needs at least 6"):
        part.slope(39.5, 50)


def test_features(rng):
    centres = np.array([8.5, 10, 11.5])
    X = np.vstack(
        [
            draw(lambda f, at=at: pink(f) * (1 + 9 * bump(f, at / 100, 0.007)), 8192, 1, rng)
            for at in centres
        ]
    )
    model = skp.RLSPeriodogram(fs=100, bands={"alpha": (6, 14)}, band_peaks=True, slope=(2, 40))
    frame, result = model.set_output(transform="pandas").fit_transform(X), model.spectrum(X)
    assert frame.columns.tolist() == ["alpha", "alpha_peak", "slope"]
    assert_allclose(frame.alpha_peak, centres, atol=0.4)
    assert_allclose(frame[["alpha", "slope"]].T, [result.band_power(6, 14), result.slope(2, 40)])
    model = skp.RLSPeriodogram(fs=100, rebin=5, fmin=1, fmax=32, slope=True).fit(X)
    edges = skp.periodogram(X[0], 100, fmin=1, fmax=32).rebin(5).edges
    assert_allclose(model.transform(X), np.c_[result.rebin(edges).psd, result.slope(1, 32)])
    assert len(pickle.loads(pickle.dumps(model)).get_feature_names_out()) == 6
    for params, message in [
        ({"rebin": 3, "bands": {"a": (0, 1)}}, "Drop either"),
        ({"band_peaks": True}, "needs bands"),
        ({"slope": 2}, "True, False or a range"),
    ]:
        with pytest.raises(ValueError, match=message):
            skp.RLSPeriodogram(**params).fit(X)


def test_the_notebook_shows_peaks_and_keeps_names_as_text(rng):
    x = tone(0.25, 400, rng, 3) + rng.standard_normal(400)
    html = skp.periodogram(pd.DataFrame({"<script>&": x})).rebin(9)._repr_html_()
    assert "<script" not in html
    assert "<td>&lt;script&gt;&amp;</td><td>0.2" in html
    assert "data:image/png;base64," in html


@given(st.integers(2, 60), st.booleans(), st.booleans())
def test_any_short_signal_has_a_table_and_a_display(n_times, is_complex, silent):
    result = skp.periodogram(
        noise(np.random.default_rng(n_times), is_complex, n_times) * (not silent)
    )
    assert np.isfinite(result.peaks.power).all()
    assert np.isfinite(result.rebin([0, 0.2, 0.5]).interval()).all()


@pytest.mark.parametrize("fs", [1, 173.61, 200, 250, 1000])
def test_an_axis_of_whole_octaves_has_peaks(fs, rng):
    for n in (256, 257, 1024, 2049, 4097):
        peaks = skp.periodogram(tone(0.2, n, rng, 2) + rng.standard_normal(n), fs).peaks
        assert peaks.frequency[0] == pytest.approx(0.2 * fs, rel=0.01)


@pytest.mark.parametrize("tune", ["shared", "learned"])
@pytest.mark.parametrize(("n_times", "amplitude"), [(128, 1), (128, 30), (512, 30)])
def test_a_band_peak_is_not_pulled_to_the_middle(tune, n_times, amplitude, rng):
    freqs = np.repeat([8.1, 9, 9.5, 11], 20)
    phases = 2 * np.pi * (freqs[:, None] * np.arange(n_times) / 128 + rng.random((80, 1)))
    X = rng.standard_normal(phases.shape) + amplitude * np.cos(phases)
    model = skp.RLSPeriodogram(fs=128, tune=tune, bands={"alpha": (8, 12)}, band_peaks=True)
    errors = np.abs(model.fit_transform(X)[:, 1] - freqs).reshape(4, -1)
    assert np.median(errors, axis=1).max() < 0.2


@pytest.mark.parametrize("tune", ["shared", "learned"])
def test_a_higher_peak_at_a_bands_edge_wins_over_one_in_the_middle(tune, rng):
    X = rng.standard_normal((60, 256))
    X += tone(10 / 128, 256, rng, 2, 60) + tone(12.8 / 128, 256, rng, 3.4, 60)
    model = skp.RLSPeriodogram(fs=128, tune=tune, bands={"alpha": (8, 13)}, band_peaks=True)
    assert np.mean(np.abs(model.fit_transform(X)[:, 1] - 12.8) < 0.3) > 0.95


def test_a_peak_at_the_edge_of_its_band_is_found(rng):
    X = draw(lambda f: 1 + 100 * bump(f, 8.1 / 128, 0.3 / 128), 512, 100, rng)
    model = skp.RLSPeriodogram(fs=128, tune="learned", bands={"alpha": (8, 13)}, band_peaks=True)
    assert np.mean(model.fit_transform(X)[:, 1] < 8.7) > 0.95


@pytest.mark.parametrize(("band", "freq"), [((1, 40), 10), ((50, 120), 100)])
def test_a_wide_band_does_not_blur_a_tone_into_its_neighbour(band, freq, rng):
    X = draw(pink, 2560, 20, rng)
    X += X.std() * (
        tone(freq / 256, 2560, rng, 1, 20) + tone(1.05 * freq / 256, 2560, rng, 0.6, 20)
    )
    model = skp.RLSPeriodogram(fs=256, tune="learned", bands={"wide": band}, band_peaks=True)
    assert_allclose(model.fit_transform(X)[:, 1], freq, atol=0.1)


def test_a_wide_band_does_not_blur_a_slow_rhythm_down_its_slope(rng):
    X = draw(lambda f: pink(f) * (1 + 6 * bump(f, 7 / 256, 0.7 / 256)), 4096, 30, rng)
    model = skp.RLSPeriodogram(fs=256, tune="learned", bands={"wide": (1, 100)}, band_peaks=True)
    assert_allclose(model.fit_transform(X)[:, 1], 7, atol=1)
