"""Signals that carry their own times, against a known delay."""

import mne
import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr
from astropy import time, units
from astropy.table import QTable
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import skperiodogram as skp
from skperiodogram._io.pairs import read_pair
from skperiodogram._io.reading import read_labelled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def trace(values, start, rate=100, channel="Z"):
    return obspy.Trace(values, {"sampling_rate": rate, "starttime": start, "channel": channel})


def dates(slots, **options):
    return pd.Timestamp("2020", **options) + pd.to_timedelta(10 * slots, "ms")


def raw(slots):
    info = mne.create_info(1, 100.0)
    return mne.io.RawArray(1.0 * slots[None], info, first_samp=slots[0], verbose=False)


# Each holds the number of each sample's slot on a common grid.
HOLDERS = {
    "dates": lambda k: pd.Series(k, dates(k)),
    "zones": lambda k: pd.Series(k, dates(k, tz="UTC").tz_convert(f"Etc/GMT+{k[0] % 5}")),
    "seconds": lambda k: xr.DataArray(k, {"time": k / 100}),
    "counts": lambda k: pd.Series(k, k),
    "months": lambda k: pd.Series(
        k, pd.date_range("1900", periods=999, freq="ME" if k[0] % 2 else "MS")[k]
    ),
    "business days": lambda k: pd.Series(k, pd.bdate_range("2000", periods=999)[k]),
    "traces": lambda k: trace(k, k[0] / 100),
    "recordings": raw,
    "scales": lambda k: QTable(
        {
            "t": getattr(
                time.Time("2020-01-01", scale="tai") + k * units.s, "tt" if k[0] % 2 else "tai"
            ),
            "k": k,
        }
    ),
}


def pair(x, y):
    first, second, lag = read_pair(x, y, None, time=None, unit=None, errors="raise", pairwise=False)
    return np.ravel(first.signals.source), np.ravel(second.signals.source), lag


@pytest.mark.parametrize("kind", HOLDERS)
def test_signals_are_cut_to_their_overlap(kind):
    x, y, lag = pair(HOLDERS[kind](np.arange(400)), HOLDERS[kind](np.arange(33, 500)))
    assert_array_equal([x, y], [np.arange(33, 400)] * 2)
    assert lag == 0


@given(st.integers(0, 200), st.integers(0, 200), st.integers(0, 99))
def test_gaps_stay_where_they_are(first, second, seed):
    rng = np.random.default_rng(seed)
    slots = [start + np.flatnonzero(rng.random(400) > 0.1) for start in (first, second)]
    common = np.arange(max(each[0] for each in slots), 1 + min(each[-1] for each in slots))
    for found, own in zip(pair(*map(HOLDERS["dates"], slots)), slots, strict=False):
        assert_array_equal(found, np.where(np.isin(common, own), common, np.nan))


def test_pieces_weeks_apart_are_aligned_in_little_memory():
    weeks = 14 * 86400
    pieces = [
        trace(100.0 * start + np.arange(500), start, channel=name)
        for name, starts in (("Z", (0, weeks)), ("N", (1, weeks + 2)))
        for start in starts
    ]
    source = read_labelled(obspy.Stream(pieces), None, None, align=True).signals.source
    assert source.shape[1] < 2**21
    shared = ~np.isnan(source).any(axis=0)
    assert shared.sum() == 400 + 300
    assert_array_equal(*source[:, shared])


def sampled(t):
    rng = np.random.default_rng(0)
    return np.cos(2 * np.pi * (np.outer(t, rng.uniform(0, 50, 3000)) + rng.random(3000))).sum(
        axis=1
    )


def test_a_fraction_of_a_step_is_no_delay():
    t = np.arange(1000) / 100
    x, y = trace(sampled(t), 0), trace(sampled(t + 2.004), 2.004, channel="N")
    system = skp.transfer_function(x, y, fmax=40)
    assert np.abs(system.response - 1).mean() < 0.05 and system.delay == 0
    with pytest.warns(UserWarning, match="0.40 of a step"):
        assert skp.cross_spectrum(obspy.Stream([x, y])).coherence.mean() > 0.95


def test_rates_that_differ_a_little_are_not_taken_as_one():
    x, y = (trace(sampled(np.arange(2000) / rate), 0, rate) for rate in (256, 250))
    with pytest.warns(UserWarning, match="250, 256 Hz.*resampled"):
        system = skp.transfer_function(x, y, fmin=1, fmax=48)
    assert np.abs(system.response - 1).mean() < 0.01
    with pytest.warns(UserWarning, match="fs=250 conflicts .* 256"):
        skp.periodogram(x, 250)
    with pytest.warns(UserWarning, match="fs=256 conflicts .* 250"):
        skp.periodogram(pd.Series(x.data, pd.to_timedelta(4 * np.arange(2000), "ms")), 256)
    for kind in (skp.RLSPeriodogram, skp.CrossSpectra):
        fitted, other = (
            mne.EpochsArray(x.data.reshape(2, 2, -1), mne.create_info(2, rate), verbose=False)
            for rate in (250, 256)
        )
        with pytest.warns(UserWarning, match="rate is 256"):
            kind().fit(fitted).transform(other)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda k: pd.Series(k, dates(k + 9999)), "do not overlap"),
        (lambda k: pd.Series(k, k / 100), "cannot be compared"),
    ],
)
def test_what_cannot_be_aligned_is_told(make, message):
    slots = np.arange(100)
    with pytest.warns(UserWarning, match=message):
        assert_allclose(pair(HOLDERS["dates"](slots), make(slots))[1], slots)


def test_lists_of_epochs_are_aligned_pair_by_pair(rng):
    slots = np.arange(9000)
    x, noise = (pd.Series(each, dates(slots)) for each in rng.standard_normal((2, 9000)))
    for step in (100, 2000):
        X, Y = (
            [each.iloc[step * k + late * k :][:900] for k in range(4)]
            for each, late in ((x, 0), (x + noise, 7))
        )
        freqs, coherence = skp.coherence(X, Y, average=True)
        assert (len(freqs), coherence.mean()) == (451, pytest.approx(0.5, abs=0.06))
        assert skp.transfer_function(X, Y, average=True).delay == 0


def test_a_long_pause_costs_a_response_nothing(rng):
    slots = np.r_[:1000, 10**5 : 10**5 + 2000]
    x, noise = rng.standard_normal((2, 3000))
    y = pd.Series(2 * np.roll(x, 3) + 0.1 * noise, dates(slots))
    system = skp.transfer_function(pd.Series(x, dates(slots)), y)
    assert system.delay == 0.03 and np.abs(np.abs(system.response) - 2).mean() < 0.03
    assert skp.periodogram(y).band_power(0, 50) == pytest.approx(4, rel=0.1)
