"""What people do with a spectrum next: shrink it, summarise it, whiten by it, pick from it."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from simulate import AR4, RED, decays, draw, noise, tone

import skperiodogram as skp


@given(st.integers(8, 300), st.integers(2, 300), st.booleans(), st.booleans())
def test_a_coarse_grid_has_scipys_frequencies_and_keeps_the_power(n, n_fft, is_complex, average):
    n_fft = min(n_fft, n - 1)
    X = noise(np.random.default_rng(n), is_complex, 2, n)
    fine, coarse = (skp.periodogram(X, 7, n_fft=each, average=average) for each in (None, n_fft))
    assert_allclose(coarse.freqs, np.sort(signal.welch(X, 7, nperseg=n_fft)[0]))
    for smooth in (False, True):
        assert_allclose(*(each.band_power(-7, 7, smooth=smooth) for each in (fine, coarse)), 1e-5)


def test_a_coarse_grid_is_small_and_has_exact_lines_and_honest_intervals(rng):
    x = draw(RED, 200_000, 1, rng)[0] + tone(0.12345, 200_000, rng)
    fine, coarse = (skp.periodogram(x, n_fft=each) for each in (None, 800))
    assert len(pickle.dumps(coarse)) < 50_000
    assert_array_equal(coarse.lines, fine.lines)
    assert_allclose(coarse.psd, fine.rebin(coarse.edges, smooth=True).psd)
    assert_allclose(coarse.background, 2 * RED(coarse.freqs), rtol=0.1)
    low, high = coarse.interval()
    assert np.mean((low < 2 * RED(coarse.freqs)) & (high > 2 * RED(coarse.freqs))) > 0.9
    assert_allclose(coarse.peaks.frequency, [0.12345], atol=1e-6)
    band = coarse.edges[[40, 120]]
    assert_allclose(coarse.band_power_interval(*band), fine.band_power_interval(*band), rtol=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"tune": "learned"}, {"model": "transient"}, {"model": "sparse"}]
)
@pytest.mark.parametrize(
    "kind",
    [partial(skp.RLSPeriodogram, "hann"), partial(skp.WindowSelectionCV, ["hann"])],
)
@pytest.mark.filterwarnings("ignore:.* was set, but")
def test_an_estimator_gives_means_on_a_coarse_grid(kind, options, rng):
    X = decays(rng, 6, 128, real=True)[0] if options.get("model") == "transient" else None
    X = tone(0.2, 128, rng, 3, 6) + rng.standard_normal((6, 128)) if X is None else X
    fine, coarse = (kind(n_fft=each, **options).fit(X) for each in (None, 20))
    spectrum = coarse.spectrum(X)
    assert_allclose(spectrum.psd, fine.spectrum(X).rebin(spectrum.edges, smooth=True).psd, 1e-4)
    assert_allclose(coarse.transform(X), spectrum.psd, 1e-4)
    assert coarse.score(X) == pytest.approx(fine.score(X), nan_ok=True)


def test_a_coarse_amplitude_keeps_a_lines_integral(rng):
    X = np.exp((0.63j - 1e-3) * np.arange(4096)) + 0.01 * noise(rng, True, 1, 4096)
    model = skp.RLSPeriodogram(model="transient", n_fft=200).fit(X)
    near = np.abs(model.freqs_ - 0.1) < 0.03
    assert model.amplitude(X).real[:, near].sum() / 200 == pytest.approx(0.53, rel=0.05)


def test_a_coarse_grid_does_not_blur_an_estimators_bands(rng):
    X = draw(AR4, 256, 5, rng)
    fine, coarse = (skp.RLSPeriodogram(n_fft=n, bands={"a": (0.15, 0.2)}) for n in (None, 8))
    assert_array_equal(coarse.fit_transform(X), fine.fit_transform(X))


@pytest.mark.parametrize("fs", [None, 0.4])
def test_uneven_times_may_have_a_coarse_grid(fs, rng):
    t = np.sort(rng.uniform(0, 800, 800))
    y = 2 * np.sin(0.7 * t) + rng.standard_normal(800)
    fine, coarse = (skp.periodogram(y, fs, time=t, n_fft=each) for each in (None, 50))
    assert len(coarse.freqs) == 26
    assert coarse.band_power(0, 0.19) == pytest.approx(fine.band_power(0, 0.19), rel=0.03)
    assert_allclose(coarse.lines.frequency, [0.7 / (2 * np.pi)], rtol=2e-3)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("band", [(), (3.301, 41.699)])
def test_a_summary_is_that_of_the_curve_as_a_distribution(band, is_complex, rng):
    result = skp.periodogram(signal.lfilter([1], [1, -0.8], noise(rng, is_complex, 2, 500)), 100)
    freqs = np.linspace(*band or (-50 * is_complex, 50), 200_001)
    nearest = np.rint((freqs - result.freqs[0]) / 0.2).astype(int) % len(result.freqs)
    for psd, *found in zip(result.psd, *result.summary(*band), strict=True):
        law = stats.rv_histogram((psd[nearest][1:], freqs), density=True)
        assert_allclose(found[:4], [law.mean(), law.std(), *law.ppf([0.5, 0.95])], atol=2e-3)
        assert found[4] == pytest.approx(
            stats.entropy(psd[np.unique(nearest)], base=len(set(nearest))), abs=3e-3
        )


def test_a_summary_as_features(rng):
    X = draw(RED, 256, 8, rng).reshape(4, 2, -1)
    model = skp.RLSPeriodogram(fs=100, bands={"a": (8, 12)}, fmin=1, fmax=45, summary=True)
    frame = model.set_output(transform="pandas").fit_transform(X)
    for name, values in model.spectrum(X).summary(1, 45)._asdict().items():
        assert_allclose(frame[[f"ch0_{name}", f"ch1_{name}"]], values, rtol=1e-4)
    assert_array_equal(pickle.loads(pickle.dumps(model)).transform(X), frame)


def wall(f):
    """A hundred decibels under a low wall, as in a gravitational-wave detector."""
    return 1 + 1e10 / (1 + (f / 0.01) ** 12)


@pytest.mark.parametrize("n", [700, 30_000])
@pytest.mark.parametrize("options", [{}, {"n_fft": 4096}])
def test_whitening_gives_unit_white_noise_to_the_very_ends(n, options, rng):
    x, *others = draw(wall, 30_000, 5, rng) + tone(0.2137, 30_000, rng, 100, 5) + 50
    spectrum = skp.periodogram(x, 250, **options)
    given = np.array(others)[:, :n]
    white = spectrum.whiten(given)
    assert_array_equal(given, np.array(others)[:, :n])
    assert white.var() == pytest.approx(1, rel=0.15)
    assert np.abs(white).max() < 6
    freqs, psd = signal.welch(white, nperseg=32)
    assert_allclose(psd.mean(axis=0)[freqs > 0.1][:-1], 2, rtol=0.35)


def test_a_crowd_of_loud_tones_does_not_ring_at_the_ends(rng):
    n = 60_000
    x = rng.standard_normal(n) + sum(tone(f, n, rng, 5) for f in rng.uniform(0.2, 0.26, 40))
    white = skp.periodogram(x).whiten(x)
    assert max(white[:500].std(), white[-500:].std()) < 1.25


@pytest.mark.parametrize("is_complex", [False, True])
def test_whitening_keeps_an_event_in_its_place_and_a_gap_missing(is_complex, rng):
    pole = 0.9j if is_complex else 0.9
    x = signal.lfilter([1], [1, -pole], noise(rng, is_complex, 8000))
    spectrum = skp.periodogram(x)
    assert np.mean(np.abs(spectrum.whiten(x)) ** 2) == pytest.approx(1, rel=0.03)
    x[500] += 200
    x[900:950] = np.nan
    white = np.abs(spectrum.whiten(x[:2000]))
    assert np.nanargmax(white) == 500 and white[499] == pytest.approx(white[501], rel=0.05)
    assert_array_equal(np.isnan(white), np.isnan(x[:2000]))


def test_whitening_gives_each_column_its_own_filter_or_says_why_not(rng):
    values = rng.standard_normal((3000, 2)) * [1, 100]
    table = pd.DataFrame(values, pd.date_range("2020", periods=3000, freq="10ms"), ["a", "b"])
    spectrum = skp.periodogram(table)
    for given_ in (table[:1000], values[:1000]):
        assert_allclose(spectrum.whiten(given_).var(axis=0), 1, rtol=0.15)
    assert_allclose(spectrum.whiten(table[["b", "a"]]), spectrum.whiten(table)[:, ::-1])
    assert np.isnan(spectrum.whiten(table.assign(b=np.nan))).all(axis=0).tolist() == [False, True]
    with pytest.raises(ValueError, match="rate 50, not 100"):
        spectrum.whiten(table[::2])
    with pytest.raises(ValueError, match="use pick first"):
        spectrum.whiten(table.a)
    with pytest.raises(ValueError, match="no steady spectrum"):
        skp.periodogram(decays(rng)[0], model="transient").whiten(values)


@pytest.mark.parametrize("axis", [-1, 0, 1])
def test_pick_keeps_all_that_belongs_to_a_channel(axis, rng):
    X = rng.standard_normal((2, 3, 400)) + tone(0.2, 400, rng) * np.array([[0], [2], [4]])
    X[1, 2, 50] = 300
    whole, alone = (
        skp.periodogram(np.moveaxis(each, -1, axis), axis=axis, robust=True)
        for each in (X, X[:, 2])
    )
    one = whole.pick(-1)
    assert_allclose(one.psd, alone.psd, rtol=1e-3)
    assert_allclose(one.interval(), alone.interval(), rtol=1e-3)
    assert_array_equal(one.set_aside, alone.set_aside)
    assert_allclose(one.peaks.tolist(), alone.peaks.tolist(), rtol=1e-3, atol=1e-9)
    assert one.alpha.shape == (2,) and one.to_xarray().shape == alone.psd.shape
    one.psd[:] = 0
    assert whole.psd.all()


def test_pick_takes_a_name_before_a_position(rng):
    spectrum = skp.periodogram(pd.DataFrame(rng.standard_normal((100, 3)), columns=["Cz", 0, 7]))
    for key, column in (("Cz", 0), (0, 1), (7, 2), (2, 2)):
        one = pickle.loads(pickle.dumps(spectrum.pick(key)))
        assert_array_equal(one.psd, spectrum.psd[:, column])
        assert one.to_frame().columns.tolist() == [spectrum.names[column]]
    for key in ("Pz", 3, 1.5):
        with pytest.raises(ValueError, match=r"one of \['Cz', 0, 7\], or a number from 0 to 2"):
            spectrum.pick(key)


def test_peaks_show_with_their_channels_names_and_are_stored_plainly(rng):
    x = tone(0.25, 400, rng, 3) + rng.standard_normal(400)
    peaks = skp.periodogram(pd.DataFrame({"Cz": x, "<b>": x[::-1]})).peaks
    html = peaks[peaks.signal == 1]._repr_html_()
    assert "<td>&lt;b&gt;</td><td>0.2" in html and "Cz" not in html
    assert type(pickle.loads(pickle.dumps(peaks))) is np.recarray
    assert pd.DataFrame(peaks).shape == (2, 8)
