"""Other libraries' objects, against the plain arrays that they stand for."""

import pickle
import warnings

import astropy.units as u
import dask.array
import mne
import numpy as np
import obspy
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from astropy.table import MaskedColumn, QTable
from astropy.time import Time
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose, assert_array_equal
from simulate import alone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import skperiodogram as skp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STAMPS = pd.date_range("2020", periods=600, freq="10ms")
SECONDS = np.arange(600) / 100
GAP = np.abs(np.arange(600) - 249.5) < 50
INFO = mne.create_info(["a", "b"], 100.0, "eeg")


@pytest.fixture
def X(rng):
    return rng.standard_normal((2, 600))


def columns(X, **time):
    return {name: values[~GAP] for name, values in {**time, "a": X[0], "b": X[1]}.items()}


def stream(X):
    def trace(row, start, stop):
        header = {"sampling_rate": 100, "channel": "ab"[row], "starttime": start / 100}
        return obspy.Trace(X[row, start:stop], header)

    return obspy.Stream([trace(row, *span) for row in (0, 1) for span in ((0, 200), (300, 600))])


def raw(X):
    record = mne.io.RawArray(np.where(GAP, 1e3, X), INFO, first_samp=77, verbose=False)
    return record.set_annotations(mne.Annotations([2, 0.5], [1, 1], ["BAD_move", "stimulus"]))


WITH_A_GAP = {
    "pandas column": lambda X: (pd.DataFrame(columns(X, when=STAMPS)), {}),
    "pandas numbers": lambda X: (pd.DataFrame(columns(X, Time=SECONDS)), {}),
    "pandas named": lambda X: (pd.DataFrame(columns(X, s=SECONDS)), {"time": "s"}),
    "pandas levels": lambda X: (
        pd.DataFrame(columns(X, t=STAMPS, id=0 * X[0])).set_index(["id", "t"]),
        {},
    ),
    "pandas across": lambda X: (pd.DataFrame(X[:, ~GAP], ["a", "b"], STAMPS[~GAP]), {"axis": 1}),
    "series": lambda X: (
        [pd.Series(x, STAMPS, name=name)[~GAP] for x, name in zip(X, "ab", strict=True)],
        {},
    ),
    "polars": lambda X: (pl.DataFrame(columns(X, when=STAMPS.to_numpy())), {}),
    "polars zone": lambda X: (
        pl.from_pandas(pd.DataFrame(columns(X, when=STAMPS.tz_localize("UTC")))),
        {},
    ),
    "arrow": lambda X: (pa.table(columns(X, when=STAMPS.to_numpy())), {}),
    "xarray": lambda X: (xr.DataArray(X.T, {"when": STAMPS, "c": ["a", "b"]})[~GAP], {}),
    "xarray units": lambda X: (
        xr.DataArray(X, {"c": ["a", "b"], "x": ("x", 1e3 * SECONDS, {"units": "ms"})}, ("c", "x"))[
            :, ~GAP
        ].chunk(),
        {"time": "x"},
    ),
    "dataset": lambda X: (
        xr.Dataset({"a": ("t", X[0]), "b": ("t", X[1])}, {"t": SECONDS}).isel(t=~GAP),
        {},
    ),
    "mne": lambda X: (raw(X), {}),
    "obspy": lambda X: (stream(X), {}),
    "astropy quantity": lambda X: (QTable(columns(X * u.V, time=SECONDS / 60 * u.min)), {}),
    "astropy time": lambda X: (
        QTable(
            {
                "when": Time(STAMPS.to_numpy()),
                "a": MaskedColumn(X[0], mask=GAP),
                "b": Masked(X[1] * u.V, GAP),
            }
        ),
        {},
    ),
}


@pytest.mark.parametrize("kind", WITH_A_GAP)
def test_rate_names_and_gaps_are_read(kind, X):
    data, options = WITH_A_GAP[kind](X)
    before, result = repr(data), skp.periodogram(data, **options)
    expected = skp.periodogram(np.where(GAP, np.nan, X), 100)
    assert result.fs == pytest.approx(100, rel=1e-6)
    assert [name.strip(".") for name in result.names] == ["a", "b"]
    assert_allclose(result.to_frame().T, expected.psd, rtol=1e-4)
    assert skp.spectrogram(data, **options).names == result.names
    assert repr(data) == before


def test_masks_and_quantities(X):
    expected = skp.periodogram(np.where(GAP, np.nan, X[0]), 2000).psd
    assert_allclose(skp.periodogram(Masked(X[0] * u.m, GAP), 2 * u.kHz).psd, expected)
    result = skp.periodogram(X[0, ~GAP], time=SECONDS[~GAP] * u.day, unit="1/day")
    assert_allclose(result.psd, 20 * expected, rtol=1e-6)


@pytest.mark.parametrize(("step", "unit", "fs"), [("MS", None, 12), ("D", "1/day", 1)])
def test_a_climate_models_calendar(step, unit, fs, X):
    times = xr.date_range("2000", periods=600, freq=step, calendar="noleap", use_cftime=True)
    assert skp.periodogram(xr.DataArray(X[0], {"time": times}), unit=unit).fs == pytest.approx(fs)


def test_a_map_with_land_comes_back_as_a_map(rng):
    coords = {"time": STAMPS[:200], "lat": [10, 20], "lon": [1, 2, 3]}
    field = xr.DataArray(rng.standard_normal((200, 2, 3)), coords).assign_coords(depth=5)
    field[:, 1, 2] = np.nan
    with pytest.raises(ValueError, match=r"Signal 5 is all NaN.*errors='nan'"):
        alone(field)
    result = pickle.loads(pickle.dumps(alone(field, errors="nan", fmax=20)))
    array = result.to_xarray(0.9)
    assert array.dims == ("frequency", "lat", "lon")
    assert (array.depth, array.frequency.units) == (5, "Hz")
    one = alone(field.sel(lat=20, lon=2).values, 100, fmax=20)
    assert_allclose(array.sel(lat=20, lon=2), one.psd, rtol=1e-4)
    assert_allclose(array.low.sel(lat=20, lon=2), one.interval(0.9)[0], rtol=1e-4)
    for values in (
        array[0],
        result.slope(2, 20),
        result.rebin(3).psd[0],
        result.band_power_interval(2, 9)[0],
    ):
        assert_array_equal(np.isnan(values), [[0, 0, 0], [0, 0, 1]])
    assert 5 not in result.peaks.signal
    assert "nan" not in repr(result) and "<img" in result._repr_html_()
    assert alone(field, errors="nan", average=True).to_xarray().dims == (
        "frequency",
        "lon",
    )


@pytest.mark.parametrize("model", ["stationary", "transient", "sparse"])
def test_rows_that_fail_change_no_other(model, rng):
    warnings.simplefilter("ignore", skp.exceptions.ModelMismatchWarning)
    X = rng.standard_normal((6, 128))
    X[1], X[3, 5], X[4, ::2] = np.nan, np.inf, np.nan
    good, estimator = [0, 2, 5], skp.RLSPeriodogram(model=model, errors="nan", db=True)
    expected = skp.RLSPeriodogram(model=model, db=True).fit(X[good])
    for data in (X, dask.array.from_array(X, (2, 128))):
        features = np.asarray(estimator.fit_transform(data))
        assert np.isnan(np.delete(features, good, axis=0)).all()
        assert_allclose(features[good], expected.transform(X[good]), atol=1e-3)
    assert estimator.score(X) == pytest.approx(expected.score(X[good]))
    if model != "sparse":
        mean = alone(X, model=model, average=True, errors="nan")
        assert_allclose(mean.psd, alone(X[good], model=model, average=True).psd, rtol=1e-4)
        assert np.isnan(alone(X[[1, 3]], model=model, average=True, errors="nan").psd).all()
    images = skp.spectrogram(X, errors="nan").psd
    assert_array_equal(np.isnan(images).all(axis=(1, 2)), [0, 1, 0, 1, 1, 0])


def test_mne_epochs_and_evoked(rng):
    X = rng.standard_normal((12, 2, 100))
    epochs = mne.EpochsArray(X, INFO, verbose=False)
    mean = skp.periodogram(epochs, average=True)
    assert_array_equal(mean.psd, skp.periodogram(X, 100, average=True).psd)
    assert mean.to_xarray().channel.values.tolist() == mean.names == ["a", "b"]
    assert skp.periodogram(epochs).to_frame().columns[3] == (1, "b")
    assert skp.periodogram(epochs.average(), unit="1/minute").fs == 6000
    model = skp.RLSPeriodogram(bands={"alpha": (8, 12)})
    features = model.fit_transform(epochs)
    assert model.get_feature_names_out().tolist() == ["a_alpha", "b_alpha"]
    assert_array_equal(features, skp.RLSPeriodogram(fs=100, bands=model.bands).fit_transform(X))
    assert_array_equal(model.transform([epochs[0], epochs[1]]), features[:2])
    assert model.spectrum(epochs).to_xarray().dims == ("epoch", "channel", "frequency")
    cross_val_score(
        make_pipeline(model, LogisticRegression()), epochs, [0, 1] * 6, cv=2, error_score="raise"
    )
    with pytest.warns(UserWarning, match="rate is 50, but it is taken as 100"):
        model.predict(mne.EpochsArray(X, mne.create_info(["a", "b"], 50.0), verbose=False))


def test_joined_recordings_leave_no_step(X):
    parts = [mne.io.RawArray(X[:, :300] + level, INFO, verbose=False) for level in (0, 50)]
    high = skp.periodogram(mne.concatenate_raws(parts, verbose=False)).band_power(10, 50)
    assert_allclose(high, 0.8, rtol=0.3)


def test_estimators_use_the_time_dimension_and_the_columns(rng):
    X = rng.standard_normal((4, 200, 3))
    array = xr.DataArray(X, {"time": STAMPS[:200]}, ("trial", "time", "sensor"))
    expected = skp.RLSPeriodogram(fs=100).fit(X.mT)
    assert_allclose(skp.RLSPeriodogram().fit_transform(array), expected.transform(X.mT))
    table = pd.DataFrame(X[..., 0], columns=SECONDS[:200])
    assert_allclose(skp.RLSPeriodogram().fit(table).freqs_, expected.freqs_)


@pytest.mark.parametrize(("name", "step"), [("Time (s)", 0.01), ("time_ms", 10.0), ("t [us]", 1e4)])
def test_a_heading_gives_the_unit_of_time(name, step, rng):
    x, times = rng.standard_normal(200), step * np.arange(200)
    table, expected = pd.DataFrame({name: times, "x": x}), skp.periodogram(x, 100)
    for result in (
        skp.periodogram(table),
        skp.periodogram(table.set_index(name)),
        skp.periodogram(pl.DataFrame({name: times, "x": x})),
        skp.periodogram(xr.DataArray(x[:, None], {name: times}, (name, "sensor"))),
        skp.periodogram(x, time=table[name]),
    ):
        assert_allclose(result.freqs, expected.freqs)
        assert_allclose(result.psd.ravel(), expected.psd, rtol=1e-4)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda x: pl.DataFrame({"when": np.datetime_as_string(np.array(STAMPS[:200])), "x": x}),
        lambda x: pd.Series(x, pd.MultiIndex.from_product([[7], SECONDS[:200]], names=["id", "t"])),
        lambda x: xr.DataArray(x, {"n": range(200), "time": ("n", SECONDS[:200])}, "n"),
        lambda x: pd.DataFrame({"time": np.r_[SECONDS[:200], np.nan], "x": np.r_[x, 99]}),
    ],
)
def test_times_in_less_usual_places(wrap, rng):
    x = rng.standard_normal(200)
    assert_allclose(skp.periodogram(wrap(x)).psd.ravel(), skp.periodogram(x, 100).psd, rtol=1e-4)


def test_months_as_text(rng):
    months = [f"{2000 + at // 12}-{1 + at % 12:02}" for at in range(60)]
    result = skp.periodogram(x := rng.standard_normal(60), time=months)
    assert (result.freqs[-1], result.unit) == (6, "1/year")
    for labelled in (pd.Series(x, months), xr.DataArray(x, {"time": months})):
        assert_array_equal(skp.periodogram(labelled).psd, result.psd)


def test_a_rate_in_other_units_gets_no_sparse_dates_refused(rng):
    days = pd.date_range("2020", periods=2000).date[np.sort(rng.choice(2000, 200, replace=False))]
    with pytest.warns(UserWarning, match="far from the times' mean rate"):
        result = skp.periodogram(pd.Series(rng.standard_normal(200), days), 7)
    assert result.freqs[-1] == pytest.approx(3.5, rel=0.01)


def bad_channel(X):
    record = mne.io.RawArray(X, INFO, verbose=False)
    record.info["bads"] = ["b"]
    return skp.periodogram(record)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: skp.periodogram(X.T), "pass axis=0"),
        (lambda X: skp.periodogram(pd.DataFrame({"x": X[0], "time": X[1]})), "time='time'"),
        (lambda X: skp.periodogram(pd.Series(X[0, :2], ["1/2/2020", "1/3/2020"])), "ambiguous"),
        (lambda X: skp.periodogram(pl.DataFrame({"age": range(99), "x": X[0, :99]})), "time='age'"),
        (lambda X: skp.RLSPeriodogram().fit(X.T), "transpose it"),
        (lambda X: skp.periodogram(X * [[1], [0]] + 3), "1 of 2 signals are constant"),
        (lambda X: skp.periodogram(X * [[1], [0]], average=True), "1 of 2 signals are constant"),
        (lambda X: skp.spectrogram(X * [[1], [0]]), "1 of 2 signals are constant"),
        (
            lambda X: skp.RLSPeriodogram().fit(np.where(GAP, np.nan, 0 * X)),
            "2 of 2 signals are constant",
        ),
        (bad_channel, r"\['b'\] are marked as bad"),
        (lambda X: skp.periodogram(raw(X), 250), "fs=250 conflicts"),
        (lambda X: skp.RLSPeriodogram(fs=250).fit(raw(X)), "own rate is 100"),
        (
            lambda X: skp.periodogram([pd.Series(X[0], SECONDS), pd.Series(X[1], 2 * SECONDS)]),
            "rates differ",
        ),
        (lambda X: skp.RLSPeriodogram().fit(pd.DataFrame(X.T, STAMPS)), "run down its rows"),
        (
            lambda X: skp.RLSPeriodogram().fit(pd.DataFrame(X, columns=SECONDS).loc[:, ~GAP]),
            "have gaps",
        ),
        (
            lambda X: skp.RLSPeriodogram(fs=1.0).fit(pd.DataFrame(X, columns=1e4 * SECONDS)),
            "fs=1 is used",
        ),
    ],
)
def test_what_is_not_used_is_told(call, message, X):
    with pytest.warns(UserWarning, match=message):
        call(X)


def test_a_wrong_name_lists_the_right_ones(X):
    for data in (
        pd.DataFrame({"a": X[0]}),
        pl.DataFrame({"a": X[0]}),
        xr.DataArray(X[0], dims="a"),
    ):
        with pytest.raises(ValueError, match=r"time='t' names no .* \['a'\]"):
            skp.periodogram(data, time="t")


@pytest.mark.parametrize("options", [{"sigma": 0.01}, {"axis": 1}, {"robust": True}])
def test_no_option_loses_the_rate(options, X):
    for data in (stream(X), raw(X), [pd.Series(x, STAMPS)[~GAP] for x in X]):
        assert skp.periodogram(data, **options).fs == pytest.approx(100)
    months = pd.Series(X[0], pd.date_range("1950", periods=600, freq="MS", tz="Europe/London"))
    for fs in (None, 12):
        result = skp.periodogram(months, fs, **options | {"axis": 0})
        assert (result.fs, result.unit) == (pytest.approx(12), "1/year")


def test_errors_are_converted_to_the_values_unit(X):
    table = QTable({"a": X[0] * u.Jy, "b": 1e3 * X[0] * u.mJy})
    expected = skp.periodogram(X[0], sigma=0.5).psd
    assert_allclose(skp.periodogram(X[0] * u.Jy, sigma=500 * u.mJy).psd, expected)
    assert_allclose(
        skp.periodogram(table, sigma=0.5 * u.Jy).psd.T, [expected, 1e6 * expected], 1e-4
    )
    with pytest.warns(UserWarning, match="does not convert"):
        skp.periodogram(X[0] * u.Jy, sigma=0.5 * u.m)


@pytest.mark.parametrize(("unit", "fs"), [("kHz", 0.1), ("mHz", 1e5), ("µHz", 1e8), ("uHz", 1e8)])
def test_multiples_of_hertz(unit, fs, X):
    array = xr.DataArray(X[0], {"time": ("time", 10**7 * np.arange(600), {"units": "ns"})})
    for result in (
        skp.periodogram(array, unit=unit, fmax=20 * u.Hz),
        skp.periodogram(X[0], time=array.time, unit=unit, fmax=fs / 5),
    ):
        assert result.freqs[-1] == pytest.approx(fs / 5)
        assert_allclose(result.psd * fs, skp.periodogram(X[0], fmax=0.2).psd, rtol=1e-4)


def test_a_temperature_and_a_trigger_are_pointed_out(X):
    with pytest.warns(UserWarning, match="'T' runs one way"):
        skp.periodogram(pd.DataFrame({"T": 20 + SECONDS, "pressure": X[0]}))
    info = mne.create_info(["a", "b"], 100.0, ["eeg", "stim"])
    with pytest.warns(UserWarning, match=r"\['b'\] hold triggers"):
        skp.periodogram(mne.io.RawArray(X, info, verbose=False))
