import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from simulate import RED, decays, draw, tone

import skperiodogram as skp
from skperiodogram import plotting, windows


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def spectrum(rng):
    return skp.periodogram(draw(RED, 500, 1, rng)[0] + tone(0.3, 500, rng, 2), 200)


def test_spectrum_unpacks_prints_and_tabulates(spectrum):
    freqs, psd = spectrum
    assert freqs is spectrum[0] and psd is spectrum.psd
    assert "251 frequencies from 0 to 100 Hz" in repr(spectrum)
    assert "1 line" in repr(spectrum)
    assert_array_equal(spectrum.to_frame(0.9)[["low", "high"]].T, spectrum.interval(0.9))
    assert pd.DataFrame(spectrum.lines).columns.tolist() == [
        "signal",
        "frequency",
        "power",
        "p_value",
    ]
    with pytest.raises(ValueError, match="between 0 and 1; got 95"):
        spectrum.interval(95)


def test_spectrum_plot(spectrum):
    ax = plt.subplots()[1]
    display = spectrum.plot(ax, db=True, color="red")
    assert display.ax_ is ax
    assert_allclose(display.artists_["curves"][0].get_ydata(), 10 * np.log10(spectrum.psd))
    assert_allclose(display.artists_["markers"][0].get_xdata(), [60], atol=0.1)
    band = display.artists_["bands"][0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(10 * np.log10(spectrum.interval()[1].max()))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Frequency (Hz)", "PSD (dB re 1 units²/Hz)")


def test_names_stay_text(rng):
    display = skp.periodogram(
        pd.DataFrame(rng.standard_normal((64, 2)), columns=[r"$\oops$", "_b"])
    ).plot()
    display.figure_.canvas.draw()
    assert len(display.ax_.get_legend().get_texts()) == 2


def test_likelihood_curves_peak_at_the_fitted_alphas(rng):
    model = skp.WindowSelectionCV(["cauchy", "hann"], model="transient").fit(decays(rng)[0])
    markers = plotting.plot_likelihood(model).artists_["markers"]
    points, results = np.array([marker.get_xydata()[0] for marker in markers]), model.cv_results_
    assert_allclose(points[:, 0], results["param_alpha"])
    assert_allclose(points[:, 1], results["mean_test_score"] - model.best_score_, atol=0.1)


def test_window_plot():
    weights, correlation = plotting.plot_window(windows.Triangular(8), n_times=9).artists_["curves"]
    assert_allclose(weights.get_ydata(), np.linspace(1, 0, 9))
    assert correlation.get_ydata().max() == pytest.approx(1)


def test_spectrogram_plot(rng):
    result = skp.spectrogram(rng.standard_normal(500), 100)
    display = result.plot()
    assert_allclose(display.artists_["image"][0].get_array(), 10 * np.log10(result.psd))
    assert display.ax_.get_xlabel() == "Time (s)"
    with pytest.raises(ValueError, match="draws one signal"):
        skp.spectrogram(rng.standard_normal((2, 500))).plot()


def test_matplotlibs_aliases_override_our_defaults(spectrum, rng):
    (curve,) = spectrum.plot(lw=3, c="k", ls="--").artists_["curves"]
    assert (curve.get_linewidth(), curve.get_color(), curve.get_linestyle()) == (3, "k", "--")
    image = skp.spectrogram(rng.standard_normal(256))
    for style in ({"norm": plt.Normalize(-9, 9)}, {"clim": (-9, 9)}, {"vmin": -9, "vmax": 9}):
        assert image.plot(**style).artists_["image"][0].get_clim() == (-9, 9)


def test_a_dropout_does_not_flatten_the_colours(rng):
    result = skp.spectrogram(rng.standard_normal(4000) * (np.arange(4000) > 800), frame_length=64)
    low, high = result.plot().artists_["image"][0].get_clim()
    assert high - low < 40 < np.ptp(10 * np.log10(result.psd))


def test_a_long_spectrum_is_drawn_by_its_extremes(rng):
    result = skp.periodogram(draw(RED, 2**17, 1, rng)[0] + tone(0.3, 2**17, rng), 24, unit="1/day")
    display = result.plot(log_frequency=True)
    freqs, psd = display.artists_["curves"][0].get_data()
    assert len(freqs) < 7000
    assert (psd.min(), psd.max()) == (result.psd[1:].min(), result.psd[1:].max())
    assert_array_equal(freqs[:50], result.freqs[1:51])
    assert (display.ax_.get_xscale(), display.ax_.get_ylabel()) == ("log", "PSD (units² · day)")


def test_very_many_signals_are_drawn_by_their_median(rng):
    result = skp.periodogram(rng.standard_normal((200, 32)))
    (curve,) = result.plot().artists_["curves"]
    assert_allclose(curve.get_ydata(), np.median(result.psd, axis=0))


def test_a_dead_channel_can_be_shown():
    assert "<img" in skp.periodogram(np.ones(300))._repr_html_()


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("n_fft", [None, 1000])
def test_the_local_alpha_given_as_a_number_has_that_resolution(n_fft, is_complex, rng):
    x = signal.lfilter(
        [1], [1, 0, 0, 0, -0.9], rng.standard_normal((4000, 2)) @ [1, 1j if is_complex else 0]
    )
    chosen = skp.periodogram(x, n_fft=n_fft, prewhiten=False)
    at = np.searchsorted(chosen.freqs, 0.2)
    given = skp.periodogram(x, alpha=chosen.local_alpha[at])
    assert np.median(given.resolution) == pytest.approx(chosen.resolution[at], rel=0.08)
    assert (given.local_alpha == chosen.local_alpha[at]).all()


def test_the_smoothing_is_drawn_and_is_lightest_at_a_tone(rng):
    x = np.sin(0.4 * np.pi * np.arange(2000)) + rng.standard_normal(2000)
    result = skp.periodogram(np.c_[x], 100, axis=0)
    resolution, alpha = (
        each.get_ydata() for each in skp.plotting.plot_smoothing(result).artists_["curves"]
    )
    assert np.array_equal(resolution, result.resolution[:, 0])
    assert alpha[400] < 1e-4 * alpha[800]
