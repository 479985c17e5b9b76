"""Time stamps and indexes: the rate that they give, and where they put each sample."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from simulate import RED, db_error, draw, tone

import skperiodogram as skp
from skperiodogram._io.reading import read_labelled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SLOTS = np.arange(1500)
START = pd.Timestamp("2024-03-01 10:00")


def placed(index, slots, fs=None, **options):
    """Check that each sample lands in its slot, and return what was read."""
    read = read_labelled(pd.Series(slots, index), fs, None, **options)
    expected = np.full(slots[-1] - slots[0] + 1, np.nan)
    expected[slots - slots[0]] = slots
    assert_array_equal(read.signals.source, expected)
    return read


def kept(kind, rng):
    return SLOTS[
        {
            "all": SLOTS >= 0,
            "one lost": SLOTS != 400,
            "some lost": rng.random(len(SLOTS)) > 0.15,
            "a long gap": np.abs(SLOTS - 700) > 200,
        }[kind]
    ]


@pytest.mark.parametrize("kind", ["all", "one lost", "some lost", "a long gap"])
@pytest.mark.parametrize("fs", [100, 256, 512, 800, 1000])
@pytest.mark.parametrize("given", [False, True])
def test_stamps_rounded_to_milliseconds(kind, fs, given, rng):
    slots = kept(kind, rng)
    for index in ((START + pd.to_timedelta(slots / fs, "s")).round("ms"), (slots / fs).round(3)):
        assert placed(index, slots, fs if given else None).fs == pytest.approx(fs, rel=1e-4)


@given(st.floats(0, 0.12), st.floats(-0.01, 0.01), st.integers(0, 99))
def test_a_given_rate_settles_jitter_and_drift(jitter, drift, seed):
    rng = np.random.default_rng(seed)
    slots = kept("some lost", rng)
    steps = (
        slots * (1 + drift)
        + 2 * np.sin(slots / 500)
        + jitter * rng.normal(size=len(slots)).clip(-3, 3)
    )
    assert placed(pd.to_timedelta(steps / 50, "s"), slots, 50).fs == 50


def test_jitter_of_almost_half_a_step_needs_the_rate(rng):
    index = pd.to_timedelta(SLOTS + rng.uniform(-0.45, 0.45, len(SLOTS)), "s")
    placed(index, SLOTS, 1)
    with pytest.raises(ValueError, match="give fs"):
        placed(index, SLOTS)


@pytest.mark.parametrize(
    ("make", "fs", "unit", "rate"),
    [
        (lambda k: k / 100, None, None, 100),
        (lambda k: (k / 100).astype(np.float32), None, None, 100),
        (lambda k: 1.7e9 + k / 100, None, None, 100),
        (lambda k: 10.0 * k, 100, None, 100),
        (lambda k: 1900 + k / 12, None, "1/year", 12),
        (lambda k: k, None, None, 1),
        (lambda k: 1000 + 4 * k, None, None, 1),
        (lambda k: 10 * k + k % 2, 100, None, 100),
        (lambda k: (START + pd.to_timedelta(k, "D")).date, None, "1/day", 1),
        (lambda k: START + pd.to_timedelta(k, "h"), None, "1/day", 24),
        (lambda k: START + pd.to_timedelta(k, "h"), 24, "1/day", 24),
        (lambda k: START + pd.to_timedelta(k, "h"), 1 / 3600, "1/day", 24),
        (
            lambda k: pd.Index(START + pd.to_timedelta(k, "s"), dtype="timestamp[us][pyarrow]"),
            None,
            None,
            1,
        ),
        (lambda k: pd.period_range("1800", periods=1500, freq="M")[k], None, "1/month", 1),
        (lambda k: [datetime.time(3, each // 60, each % 60) for each in k], None, "1/minute", 60),
    ],
)
def test_kinds_of_index(make, fs, unit, rate, rng):
    slots = kept("some lost", rng)
    read = placed(make(slots), slots, fs, unit=unit)
    assert (read.fs, read.labels.unit) == (pytest.approx(rate, rel=1e-5), unit or "Hz")


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_holidays_are_gaps_and_weekends_are_not(week, rng):
    days = pd.bdate_range("2015", periods=1500, freq="C", weekmask=week)
    slots = SLOTS[SLOTS % 97 != 5]
    assert placed(days[slots], slots, unit="1/week").fs == pytest.approx(5)
    assert placed(days[slots], slots, 252, unit="1/year").fs == 252
    mondays = pd.Series(rng.standard_normal(1500) + 3 * (days.day_of_week == 0), days)
    assert_allclose(skp.periodogram(mondays, unit="1/day").peaks.period.max(), 7, rtol=1e-3)


def test_an_unordered_index_is_just_labels(rng):
    for index in (rng.permutation(50), rng.random(50), np.arange(50) % 25, list("ab" * 25)):
        assert placed(index, np.arange(50)).rate is None


def test_dates_that_run_backwards_are_sorted():
    series = pd.Series(SLOTS, pd.date_range("2020", periods=1500).date)[::-1]
    assert_array_equal(read_labelled(series, None, None).signals.source, SLOTS)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("uneven", {"tune": "learned"}),
        ("half lost", {}),
        ("with NaN", {}),
    ],
)
def test_an_index_that_cannot_be_used_is_not_refused(kind, options, rng):
    index = {
        "uneven": rng.exponential(size=1500).cumsum(),
        "half lost": SLOTS[rng.random(1500) > 0.5],
    }.get(kind, kept("some lost", rng))
    x = rng.standard_normal(len(index))
    x[rng.random(len(x)) < 0.35 * (kind == "with NaN")] = np.nan
    with pytest.warns(UserWarning, match="index were ignored"):
        result = skp.periodogram(pd.Series(x, index), **options)
    assert_array_equal(result.psd, skp.periodogram(x, **options).psd)


@pytest.mark.parametrize("wanders", [False, True])
def test_stretches_far_apart(wanders, rng):
    n = 60_000
    phase = 1.2 * np.arange(n) + 0.01 * wanders * rng.standard_normal(n).cumsum()
    series = pd.Series(draw(RED, n, 1, rng)[0] + 4 * np.cos(phase))
    result = skp.periodogram(series[np.isin(np.arange(n) // 500, [0, 3, 17, 40, 41, 77, 90, 119])])
    away = (np.abs(result.freqs - 0.191) > 0.02) & (result.freqs > 0.004)
    assert db_error(result.psd[away], 2 * RED(result.freqs[away])) < 0.5
    assert result.band_power(0.18, 0.2) == pytest.approx(8, rel=0.1)


def test_memory_follows_the_samples_however_far_apart(rng):
    index = np.r_[np.arange(500), 10**12 + np.arange(500)]
    read = read_labelled(pd.Series(rng.standard_normal(1000), index), None, None)
    assert read.signals.n_times <= 2**20 + 1
    assert np.count_nonzero(~np.isnan(read.signals.source)) == 1000


def test_times_as_an_argument(rng):
    x, slots = tone(0.1, 1500, rng, 3) + rng.standard_normal(1500), kept("a long gap", rng)
    for time, unit in (
        (slots / 20, None),
        (np.datetime64("2020") + 3 * slots.astype("m8[m]"), "1/hour"),
    ):
        result = skp.periodogram(np.tile(x[slots], (2, 1)).T, time=time, unit=unit)
        assert_allclose(result.lines.frequency, [2, 2], rtol=4e-3)
        assert skp.spectrogram(x[slots], time=time, unit=unit).freqs[-1] == pytest.approx(10)
    for options, message in [
        ({"time": slots}, "one number or date for each of the 1500"),
        ({"time": "t"}, "no columns or dimensions"),
        ({"time": rng.random(1500), "tune": "learned"}, "uneven"),
        ({"unit": "day"}, "'1/day'"),
        ({"errors": "ignore"}, "'nan'"),
    ]:
        with pytest.raises(ValueError, match=message):
            skp.periodogram(x, **options)
