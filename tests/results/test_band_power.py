"""Band values are the record's own, with nothing shrunk."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal
from simulate import RED, alone, draw, noise, tone

import skperiodogram as skp

BANDS = {"low": (0.03, 0.11), "high": (0.2, 0.37)}


@given(st.integers(16, 300), st.integers(0, 200), st.booleans(), st.floats(0.01, 0.49))
def test_bands_add_up_to_the_variance(n_times, padding, is_complex, cut):
    x = noise(np.random.default_rng(n_times), is_complex, n_times)
    result = skp.periodogram(x, n_fft=n_times + padding, lines=False)
    assert result.band_power(-1, cut) + result.band_power(cut, 1) == pytest.approx(
        result.band_power(-1, 1)
    )
    assert result.band_power(-1, 1) == pytest.approx(x.var(), rel=2 / n_times**0.5)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("n_fft", [None, 1111])
def test_each_record_has_its_own_periodograms_power(is_complex, n_fft, rng):
    X = noise(rng, is_complex, 50, 500)
    freqs, psd = signal.periodogram(X, nfft=8000, return_onesided=False)
    low, high = (-0.14, -0.1) if is_complex else (0.1, 0.14)
    plain = psd[:, (freqs >= low) & (freqs < high)].sum(axis=1) / 8000 * (2 - is_complex)
    result = alone(X, n_fft=n_fft)
    assert np.std(np.log(result.band_power(low, high) / plain)) < 0.09
    assert np.std(np.log(result.band_power(low, high, smooth=True) / plain)) > 0.13


def test_smooth_is_the_integral_of_the_curve(rng):
    result = skp.periodogram(draw(RED, 200, 3, rng), 200)
    integral = np.trapezoid(result.psd[:, 10:31], axis=1)
    assert_allclose(result.band_power(10, 30, smooth=True), integral)
    assert_allclose(result.rebin([10, 30], smooth=True).psd[:, 0], integral / 20)
    with pytest.raises(ValueError, match="smooth must be"):
        result.band_power(10, 30, smooth="no")


def test_a_tone_and_a_trend_stay_in_their_bands(rng):
    x = tone(11 / 128, 128, rng, 30) + np.linspace(-100, 100, 128) + rng.standard_normal(128)
    result = skp.periodogram(x, 128)
    assert result.band_power(8, 14) == pytest.approx(450, rel=0.03)
    assert result.band_power(16, 20) < 0.5


@pytest.mark.parametrize("amplitude", [3, 10])
def test_hum_adds_nothing_to_the_other_bands_of_short_epochs(amplitude, rng):
    X = draw(RED, 104, 2000, rng)
    model = skp.RLSPeriodogram(bands={"low": (0.05, 0.15)}).fit(X[:5])
    clean, humming = (
        model.transform(each).mean() for each in (X, X + tone(0.24, 104, rng, amplitude, 2000))
    )
    assert abs(10 * np.log10(humming / clean)) < 0.5


@pytest.mark.parametrize("tune", ["per_signal", "shared", "learned"])
@pytest.mark.parametrize("extras", [{}, {"band_peaks": True, "slope": True}])
def test_no_tuning_changes_the_features(tune, extras, rng):
    X = draw(RED, 200, 20, rng) + tone(0.3, 200, rng, 2, 20)
    model = skp.RLSPeriodogram("hann", alpha=1e3, tune=tune, bands=BANDS, **extras)
    expected = [skp.periodogram(X, lines=False).band_power(*band) for band in BANDS.values()]
    assert_allclose(model.fit_transform(X)[:, :2].T, expected)


def test_rows_of_any_length_and_a_kept_mean(rng):
    rows = [3 + draw(RED, n, 1, rng)[0] for n in (150, 333, 400)]
    result = skp.periodogram(rows, detrend=False, lines=False, fmax=0.4)
    for row, power in zip(rows, result.band_power(0.1, 0.3), strict=True):
        assert power == pytest.approx(skp.periodogram(row).band_power(0.1, 0.3), rel=0.03)
    assert_allclose(result.band_power(0, 0.004), [row.mean() ** 2 for row in rows], rtol=0.04)


@pytest.mark.parametrize("bins", [1, 4, 30])
@pytest.mark.parametrize("n_fft", [256, 2048])
def test_intervals_cover_a_rhythm_too_narrow_for_the_curve(bins, n_fft, rng):
    def density(f):
        return RED(f) * (1 + 2 * np.exp(-0.5 * ((f - 0.1) / 0.01) ** 2))

    band = 0.1 + np.array([-bins, bins]) / 512
    truth = 2 * np.ptp(band) * density(np.linspace(*band, 500)).mean()
    low, high = skp.periodogram(draw(density, 256, 400, rng), n_fft=n_fft).band_power_interval(
        *band
    )
    assert 0.92 < np.mean((low < truth) & (truth < high)) <= 1 - 0.005 * (bins > 1)


@pytest.mark.parametrize("amplitude", [10, 100])
def test_a_tone_leaks_little_five_bins_away(amplitude, rng):
    phases = 2 * np.pi * (np.arange(250) / 25 + rng.random((200, 1)))
    X = rng.standard_normal(phases.shape) + amplitude * np.sin(phases)
    model = skp.RLSPeriodogram(fs=250, bands={"theta": (2, 5), "alpha": (7, 13)})
    theta, alpha = model.fit_transform(X).mean(axis=0)
    assert theta < 1.7 * 3 / 125 and alpha == pytest.approx(amplitude**2 / 2, rel=0.03)
