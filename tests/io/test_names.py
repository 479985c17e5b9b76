"""Channels and dimensions are matched by name, and units and marks are used."""

import pickle

import astropy.units as u
import dask.array
import mne
import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import skperiodogram as skp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMES = ["a", "b", "c"]
INFO = mne.create_info(NAMES, 100.0, "eeg")


@pytest.fixture
def X(rng):
    return rng.standard_normal((3, 500)) * [[100], [10], [1]]


def stream(X, order):
    return obspy.Stream(
        [obspy.Trace(X[at], {"sampling_rate": 100, "channel": NAMES[at]}) for at in order]
    )


RECORDINGS = {
    "mne": lambda X, order: mne.io.RawArray(X, INFO, verbose=False).pick(order),
    "obspy": stream,
    "pandas": lambda X, order: pd.DataFrame(X.T, np.arange(500) / 100, NAMES).iloc[:, order],
    "dataset": lambda X, order: xr.Dataset(
        {NAMES[at]: ("t", X[at]) for at in order}, {"t": np.arange(500) / 100}
    ),
    "xarray": lambda X, order: xr.DataArray(X, {"c": NAMES, "time": np.arange(500) / 100})[order],
}


@pytest.mark.parametrize("kind", RECORDINGS)
def test_a_list_of_recordings_in_two_orders(kind, X):
    records = [RECORDINGS[kind](X, order) for order in ([0, 1, 2], [2, 0, 1])]
    result = skp.periodogram(records, average=True)
    assert [name.strip(".") for name in result.names] == NAMES
    assert_allclose(result.psd, skp.periodogram([X, X], 100, average=True).psd, rtol=1e-4)


@pytest.mark.parametrize("kind", RECORDINGS)
def test_coherence_pairs_channels_by_name(kind, X):
    x, y = (RECORDINGS[kind](X, order) for order in ([0, 1, 2], [2, 0, 1]))
    assert skp.coherence(x, y)[1].min() > 0.99


def test_bare_tables_in_a_list_keep_their_layout(X):
    table = pd.DataFrame(X.T, columns=NAMES)
    result = skp.periodogram([table, table[["c", "a", "b"]]], axis=1)
    assert_allclose(result.psd, skp.periodogram(np.array([X.T, X.T]), axis=1).psd)


@pytest.mark.parametrize("kind", [skp.RLSPeriodogram, skp.CrossSpectra])
def test_transform_finds_the_channels_of_fit(kind, rng):
    epochs = mne.EpochsArray(rng.standard_normal((4, 3, 100)).cumsum(axis=1), INFO, verbose=False)
    two = epochs.copy().pick(["b", "a"])
    model = pickle.loads(pickle.dumps(kind().fit(two)))
    assert_array_equal(model.transform(epochs), model.transform(two))
    with pytest.warns(UserWarning, match=r"\['a', 'c'\] were taken as \['b', 'a'\], by position"):
        model.transform(epochs.copy().pick(["a", "c"]))


def test_dimensions_and_their_labels_in_any_order(rng):
    coords = {"x": [1, 2, 3], "y": NAMES}
    data = xr.DataArray(rng.standard_normal((4, 3, 3, 64)), coords, ["epoch", "x", "y", "time"])
    model = skp.RLSPeriodogram().fit(data)
    mixed = data.isel(x=[2, 0, 1], y=[1, 0, 2]).transpose("y", "time", "epoch", "x")
    assert_allclose(model.transform(mixed), model.transform(data), rtol=1e-4)
    xr.testing.assert_allclose(*(model.spectrum(each).to_xarray() for each in (mixed, data)), 1e-4)


def test_bad_spans_of_epochs_are_gaps_and_rejected_epochs_are_told(X):
    raw = mne.io.RawArray(X, INFO, first_samp=31, verbose=False)
    raw.set_annotations(mne.Annotations([0.9, 3], [0.3, 1], ["BAD_move", "stimulus"]))
    epochs = mne.make_fixed_length_epochs(raw, 1, True, False, verbose=False)
    expected = np.where((np.arange(500) >= 90) & (np.arange(500) < 120), np.nan, X)
    expected = skp.periodogram(expected.reshape(3, 5, 100).swapaxes(0, 1), 100)
    assert_allclose(skp.periodogram(epochs).psd, expected.psd)
    assert not np.isnan(epochs.get_data()).any()
    with pytest.warns(UserWarning, match="2 of 5 epochs were rejected"):
        skp.periodogram(mne.make_fixed_length_epochs(raw, 1, verbose=False))


def test_each_piece_of_a_trace_has_its_calibration(X):
    pieces = [
        obspy.Trace(x / calib, {"calib": calib, "starttime": start})
        for x, calib, start in ((X[0, :200], 2.0, 0), (X[0, 200:], 0.01, 200))
    ]
    assert_allclose(skp.periodogram(obspy.Stream(pieces)).psd[0], skp.periodogram(X[0]).psd, 1e-4)


def test_a_masked_dask_array_with_gapped_times(X):
    times, mask = np.r_[:200, 300:600], np.arange(500) // 50 == 7
    lazy = dask.array.ma.masked_array(np.where(mask, 1e9, X[2]), mask)
    expected = skp.periodogram(np.where(mask, np.nan, X[2]), time=times)
    assert_allclose(skp.periodogram(lazy, time=times).psd, expected.psd)


def test_a_datasets_bounds_and_constants_are_no_signals(X):
    time = np.arange(500.0)
    variables = {"v": ("time", X[0]), "time_bnds": (("time", "b"), np.c_[time, time]), "crs": 0}
    result = skp.periodogram(xr.Dataset(variables, {"time": time}))
    assert result.names == ["v"] and result.psd.shape == (1, 251)


def test_quantities_as_a_bands_edges(X):
    result = skp.periodogram(X, 100)
    edges = [2000, 8000, 30000] * u.mHz
    assert_allclose(result.rebin(edges).psd, result.rebin([2, 8, 30]).psd)
    model = skp.RLSPeriodogram(fs=0.1 * u.kHz, fmax=edges[1], relative=True)
    assert_allclose(model.fit_transform(X), model.set_params(fs=100, fmax=8).fit_transform(X))
    for method in (result.band_power, result.band_power_interval, result.slope, result.summary):
        assert_allclose(method(*edges[1:]), method(8, 30))


def test_an_unknown_unit_never_passes_for_seconds(X):
    array = xr.DataArray(X[0], {"time": ("time", np.arange(500) / 2, {"units": "kyr"})})
    table = pd.DataFrame({"Time (kyr)": np.arange(500) / 2, "v": X[0]})
    for data in (array, table):
        with pytest.warns(UserWarning, match="frequencies are in 1/kyr"):
            result = skp.periodogram(data)
        assert (result.fs, result.unit) == (2, "1/kyr")
        assert "kyr" in result.plot().ax_.get_ylabel()


def test_a_rate_of_one_means_one(X):
    raw = mne.io.RawArray(X, INFO, verbose=False)
    assert skp.RLSPeriodogram().fit(raw).freqs_[-1] == 50
    with pytest.warns(UserWarning, match="fs=1 is used"):
        assert skp.RLSPeriodogram(fs=1.0).fit(raw).freqs_[-1] == 0.5
