"""Signals as people have them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, sparse
from simulate import AR4, RED, alone, complex_noise, db_error, decays, draw, tone

import skperiodogram as skp

MODELS = ["stationary", "transient", "sparse"]
any_signal = pytest.mark.filterwarnings("ignore::skperiodogram.exceptions.ModelMismatchWarning")


@pytest.fixture
def x(rng):
    return draw(RED, 400, 1, rng)[0]


@pytest.mark.parametrize("n", [2, 7, 9, 10007])
def test_any_length(n, rng):
    x = rng.standard_normal(n)
    result = skp.periodogram(x, np.array(3))
    assert_array_equal(result.freqs, np.fft.rfftfreq(n, 1 / 3))
    # The taper fades the ends.
    assert result.band_power(0, 1.5) == pytest.approx(x.var(), rel=2.5 / n + 0.3 / n**0.5)


@any_signal
@pytest.mark.parametrize("model", MODELS)
@given(
    x=arrays(np.int16, st.integers(2, 150)),
    imaginary=st.booleans(),
    exponent=st.integers(-300, 300),
    fs=st.floats(1e-3, 1e6),
)
def test_any_signal_gives_a_finite_spectrum_that_follows_its_units(
    model, x, imaginary, exponent, fs
):
    x = x + 1j * x[::-1] if imaginary else x.astype(float)
    x.flags.writeable = False
    result, scaled = (
        skp.periodogram(x, model=model),
        skp.periodogram(x * 2.0**exponent, fs, model=model),
    )
    low, high = result.interval()
    assert np.isfinite(np.log(result.psd)).all()
    assert ((low <= result.psd) & (result.psd <= high) & np.isfinite(high)).all()
    if result.psd.max() > 1e-20:
        assert_allclose(
            scaled.psd * fs / 4.0**exponent, result.psd, rtol=1e-3, atol=1e-9 * result.psd.max()
        )


@any_signal
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "convert",
    [
        lambda x: (30000 * x / np.abs(x).max()).astype(np.int16),
        lambda x: (128 + 20 * x).astype(np.uint8),
        lambda x: (1e8 * x).astype(np.int32),
        lambda x: x > 0,
        lambda x: x.tolist(),
        lambda x: np.repeat(x, 2)[::-2],
        lambda x: x.astype(">f8"),
        lambda x: x.astype(object),
        lambda x: (1e-22 * x).astype(np.float32),
        pl.Series,
    ],
)
def test_storage_does_not_matter(convert, model, x):
    data = convert(x)
    expected = skp.periodogram(np.array(data, dtype=float), model=model).psd
    assert_array_equal(skp.periodogram(data, model=model).psd, expected)


@pytest.mark.parametrize(("gain", "offset"), [(1e100, 0), (1e-100, 0), (1, 1e8)])
def test_extreme_scales(gain, offset, x):
    assert_allclose(
        skp.periodogram(gain * x + offset).psd / gain**2, skp.periodogram(x).psd, rtol=1e-4
    )


def test_complex_tone_at_a_negative_frequency(rng):
    x = np.exp(-2j * np.pi * 0.21 * np.arange(500)) + complex_noise(rng, 500)
    result = skp.periodogram(x.astype(np.complex64), 100)
    assert_allclose(result.freqs, np.arange(-250, 250) / 5)
    assert result.freqs[result.psd.argmax()] == pytest.approx(-21)
    assert result.band_power(-50, 50) == pytest.approx(x.var(), rel=0.02)


@pytest.mark.parametrize("kind", ["scattered", "long", "spans"])
def test_gaps(kind, rng):
    X, time = draw(AR4, 1024, 6, rng), np.arange(1024)
    missing = {
        "scattered": rng.random(X.shape) < 0.1,
        "long": np.abs(time - 400) < 150,
        "spans": time % 30 >= 22,
    }[kind]
    whole, gappy = alone(X), alone(np.where(missing, np.nan, X))
    # The imputed draw can tip one row to another resolution.
    assert sorted(map(db_error, gappy.psd, whole.psd))[-2] < 0.75
    widths = [np.median(np.divide(*each.interval()[::-1])) for each in (whole, gappy)]
    assert widths[1] > widths[0]


def test_a_tone_is_carried_across_a_long_gap(rng):
    x = tone(0.1234, 2048, rng, 3) + rng.standard_normal(2048)
    x[700:1300] = np.nan
    result = skp.periodogram(x)
    assert_allclose(result.lines.power, [4.5], rtol=0.1)
    assert db_error(result.background, 2) < 1


@pytest.mark.parametrize("amplitude", [3, 30])
def test_a_long_gaps_fringes_do_not_hide_a_tone(amplitude, rng):
    freqs = rng.uniform(0.05, 0.45, (30, 1))
    X = tone(freqs, 1500, rng, amplitude, 30) + rng.standard_normal((30, 1500))
    X[:, 400:1000] = np.nan
    lines = skp.periodogram(X).lines
    strong = lines[lines.power > amplitude**2 / 4]
    assert_allclose(strong.frequency, freqs[:, 0], atol=0.4 / 1500)


def test_every_way_to_mark_a_gap_means_nan(x):
    hidden = np.arange(400) % 17 == 3
    expected = alone(np.where(hidden, np.nan, x)).psd
    masked = np.ma.array(np.where(hidden, 1e6, x), mask=hidden)
    nullable = pd.Series(x, dtype="Float64").mask(hidden)
    table = pd.DataFrame({"a": nullable, "b": np.arange(400) % 7})
    for data in (masked, [masked], nullable, nullable.astype(object), list(nullable)):
        assert_array_equal(alone(data).psd.ravel(), expected)
    assert_allclose(alone(table).psd[:, 0], expected, rtol=1e-5)
    assert masked.data.max() == 1e6


@pytest.mark.parametrize(
    ("index", "fs", "unit"),
    [
        (pd.date_range("2020", periods=400, freq="4ms"), 250, "Hz"),
        (pd.to_timedelta(np.arange(400) / 256, "s").round("ms"), 256, "Hz"),
        (pd.date_range("2021-03-20", periods=400, freq="h", tz="Europe/Paris"), 1 / 3600, "Hz"),
        (pd.date_range("2021-01-01", periods=400, freq="D", tz="Europe/Paris"), 1 / 86400, "Hz"),
        (pd.date_range("2000", periods=400, freq="28D"), 1 / 86400 / 28, "Hz"),
        (pd.date_range("1980", periods=400, freq="ME"), 12, "1/year"),
        (pd.period_range("1900", periods=400, freq="Q"), 4, "1/year"),
        (pd.date_range("1700", periods=400, freq="YS"), 1, "1/year"),
    ],
)
def test_a_time_index_gives_the_rate_and_the_gaps(index, fs, unit, x):
    present = ~np.isin(np.arange(400), [5, 100, 101, 102])
    result = skp.periodogram(pd.Series(x, index, name="Cz")[present])
    assert (result.fs, result.unit, result.names) == (pytest.approx(fs, rel=3e-4), unit, ["Cz"])
    assert_allclose(result.psd, skp.periodogram(np.where(present, x, np.nan), result.fs).psd)


def test_time_runs_down_a_table(x):
    table = pd.DataFrame({"Cz": x, "Oz": 2 * x}, pd.timedelta_range(0, periods=400, freq="10ms"))
    frame = alone(table).to_frame()
    assert frame.columns.tolist() == ["Cz", "Oz"]
    assert_allclose(frame["Oz"], 4 * alone(x, 100).psd, rtol=1e-5)


@pytest.mark.parametrize(
    ("seconds", "fs", "message"),
    [
        (np.arange(400) % 200, None, "duplicated"),
        (np.random.default_rng(0).uniform(0.5, 1.5, 400).cumsum(), None, "uneven"),
        (np.random.default_rng(0).exponential(size=400).cumsum(), None, "uneven"),
        (np.arange(400) // 2 * 9 + np.arange(400) % 2, None, "too many gaps"),
        (np.arange(400), 5, "fs=5 conflicts"),
    ],
)
def test_a_bad_time_index_gets_a_message(seconds, fs, message, x):
    with pytest.raises(ValueError, match=message):
        skp.periodogram(pd.Series(x, pd.to_timedelta(seconds, "s")), fs, tune="learned")


def test_dates_in_any_order_are_sorted(x, rng):
    series = pd.Series(x, pd.to_timedelta(np.arange(400), "s"))
    assert_array_equal(
        skp.periodogram(series.iloc[rng.permutation(400)]).psd, skp.periodogram(x).psd
    )


@pytest.mark.parametrize("model", ["stationary", "transient"])
def test_silent_rows_harm_nothing(model, rng):
    X = decays(rng, real=True)[0] if model == "transient" else draw(RED, 256, 4, rng)
    mixed = np.vstack([X, np.zeros(256), np.full(256, 0.1)])
    fits = [
        skp.RLSPeriodogram(model=model, db=True, detrend="constant").fit(each)
        for each in (X, mixed)
    ]
    assert fits[1].alpha_ == pytest.approx(fits[0].alpha_)
    assert_allclose(fits[1].transform(mixed)[:4], fits[0].transform(X), atol=1e-4)
    assert np.isfinite(fits[1].transform(mixed)).all()
    assert fits[1].predict(mixed)[4:].max() < 1e-300


def test_a_linear_trend_leaves_no_peak(rng):
    X = rng.standard_normal((10, 512)) + 1e3 * np.arange(512)
    X[0, 100:120] = np.nan
    assert db_error(alone(X, detrend="linear").psd[:, :10], 2) < 0.7


def test_the_spectrum_beside_a_notch_is_unbiased(rng):
    sos = signal.butter(6, [0.2, 0.3], "bandstop", output="sos")
    freqs, psd = skp.periodogram(signal.sosfilt(sos, rng.standard_normal((40, 3000)))[:, -2048:])
    truth = 2 * np.abs(signal.sosfreqz(sos, freqs, fs=1)[1]) ** 2
    beside = (truth > 1) & (np.abs(freqs - 0.125) < 0.06)
    assert db_error(psd.mean(axis=0)[beside], truth[beside]) < 0.5
    assert psd[:, 256].max() < 1e-4


def test_epochs_and_channels(rng):
    X = rng.standard_normal((5, 3, 64)).cumsum(axis=2)
    model, flat = (skp.RLSPeriodogram(alpha=0.1).fit(each) for each in (X, X.reshape(15, 64)))
    assert_array_equal(model.predict(X), flat.predict(X.reshape(15, 64)).reshape(5, 3, 33))
    assert_array_equal(model.transform(X)[:, 33:66], model.predict(X)[:, 1])
    assert model.get_feature_names_out(["Fz", "Cz", "Oz"])[34] == "Cz_psd_0.015625"
    moved = skp.periodogram(X.transpose(0, 2, 1), axis=1)
    assert_array_equal(moved.psd, skp.periodogram(X).psd.transpose(0, 2, 1))
    assert moved.interval()[0].shape == (5, 33, 3)
    assert moved.band_power(0, 1).shape == moved.alpha.shape == (5, 3)


def test_unequal_rows_share_one_grid(rng):
    rows = [draw(RED, n, 1, rng)[0] for n in (300, 512, 401)]
    result = alone(rows)
    for row, psd in zip(rows, result.psd, strict=True):
        assert_allclose(psd, alone(row, n_fft=512).psd, rtol=1e-5)
    model = skp.RLSPeriodogram().fit(rows)
    assert db_error(model.predict(draw(RED, 700, 2, rng)), 2 * RED(model.freqs_)) < 1


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([[1, 2, 3], [1, np.inf, 2]], {}, "Signal 1 contains infinity"),
        ([], {}, "empty"),
        (np.zeros((0, 5)), {}, "empty"),
        ([1.0], {}, "too short"),
        (3.0, {}, "scalar"),
        ([np.nan] * 9, {}, "all NaN"),
        ([1] + [np.nan] * 8 + [2], {}, "80% of its samples missing"),
        ([1, np.nan] * 20, {}, "aliases"),
        ([1, 2, np.nan] * 20, {}, "runs of only 2.0"),
        (["1", "2"], {}, "text"),
        (pd.Series(["1", "2"]), {}, "text '1'"),
        (sparse.eye_array(4), {}, "toarray"),
        ([1e200, 2], {}, "Rescale"),
        ([1e-200, 0], {}, "Rescale"),
        ([1, 2, 3], {"fs": 0}, "fs must be.*got 0"),
        ([1, 2, 3], {"axis": 1}, "axis must be.*got 1"),
        ([1, 2, 3], {"n_fft": 10**12}, "limit .* is 16777216"),
        (np.ones((1000, 8)), {"n_fft": 2**23}, "limit for 1000 signal"),
        ([1, 2, 3], {"alpha": -1}, "alpha must be.*'ml'.*got -1"),
        ([1, 2, 3], {"window": "han"}, "'hann'.*got 'han'"),
        ([1, 2, 3], {"model": "fast"}, "'transient'.*got 'fast'"),
        ([1, 2, 3], {"detrend": True}, "'linear'.*got True"),
        ([1, 2, 3], {"origin": 1}, "needs model='transient'"),
        ([1, 2, 3], {"origin": 9, "model": "transient"}, "from 0 to 1; got 9"),
        ([1, 2, 3], {"lines": "no"}, "True or False"),
        ([1, 2, 3], {"false_alarm_rate": 5}, "between 0 and 1; got 5"),
        ([1, 2, 3], {"n_jobs": 0}, "n_jobs must be"),
    ],
)
@pytest.mark.filterwarnings("ignore:The input, of shape")
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        skp.periodogram(data, **options)


def test_bad_input_at_predict(rng):
    X = rng.standard_normal((4, 2, 32))
    model = skp.RLSPeriodogram().fit(X)
    for data, freqs, message in [
        (X[..., :30], None, r"shape seen in fit, \(2, 32\)"),
        (X[0, 0], None, r"x\[None\].*periodogram\(x\)"),
        (X * 1j, None, "fitted on real"),
        (X, range(10**12), "limit"),
        (X, [0.1, np.nan], "finite"),
        (X, [], "non-empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict(data, freqs)
    with pytest.warns(UserWarning, match="beyond fs / 2"):
        model.predict(X, [10])


def test_a_silent_row_may_have_any_gaps(x):
    silent = np.resize([3, 3, np.nan], 400)
    assert_allclose(skp.periodogram([x, silent]).psd[0], skp.periodogram(x).psd, rtol=1e-5)
