"""Tables as people save them give the clean table's result, or a message that names the cause."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from astropy.table import MaskedColumn
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from simulate import RED, draw

import skperiodogram as skp
from skperiodogram._io.reading import read_labelled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
N = 600
V = np.arange(N) + 0.5
HOURS = pd.date_range("2024-01-01", periods=N, freq="h")
LOG = pd.DataFrame({"time": HOURS, "v": V})
CLOCKS = {
    "dates": ("time", HOURS, 1 / 3600),
    "seconds": ("Time (s)", np.arange(N) / 100, 100),
    "whole milliseconds": ("Elapsed time [msec]", 10 * np.arange(N), 100),
    "bare": (" t", 1.7e9 + np.arange(N) / 4, 4),
}


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def assert_reads(table, fs, values=V, **options):
    read = read_labelled(table, None, None, **options)
    assert_array_equal(np.ravel(read.signals.source), values)
    assert read.fs == pytest.approx(fs, rel=1e-4)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("index_col", [None, 0])
@given(
    st.lists(
        st.tuples(st.sampled_from(["empty", "swap", "copy"]), st.integers(0, N - 2)), max_size=4
    ),
    st.booleans(),
    st.booleans(),
)
def test_empty_swapped_and_repeated_rows_change_nothing(
    clock, index_col, edits, newest_first, trailing
):
    name, times, fs = CLOCKS[clock]
    header, *rows = pd.DataFrame({name: times, "v": V}).to_csv(index=False).splitlines()
    for edit, at in edits:
        pair = rows[at : at + 2]
        rows[at : at + 2] = {"empty": [",", *pair], "swap": pair[::-1], "copy": pair + pair}[edit]
    lines = [header, *rows[:: -1 if newest_first else 1]]
    assert_reads(csv("\n".join(each + "," * trailing for each in lines), index_col=index_col), fs)


def test_row_numbers_stay_row_numbers_beside_an_empty_row():
    text = pd.Series(V, 5 * np.arange(N), name="v").to_csv() + ",\n"
    assert_reads(csv(text, index_col=0), 1)


def test_a_saved_index_is_no_signal_and_overlapping_files_are_one():
    assert_reads(csv(LOG.to_csv()), 1 / 3600)
    assert_reads(pl.read_csv(LOG.to_csv().encode()), 1 / 3600)
    assert_reads(csv(pd.Series(V, np.arange(N) / 100).to_csv()), 100)
    assert_reads(pd.concat([LOG[250:], LOG[:400]]), 1 / 3600)
    assert_reads(pd.concat([pd.Series(V, np.arange(N) / 100)] * 2), 100)


@pytest.mark.parametrize(
    "form",
    [
        "%d-%b-%Y %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%Y/%m/%d %H:%M",
        "%B %d, %Y %H:%M",
        "%Y%m%d%H",
        "%Y%m%d%H%M%S",
    ],
)
@pytest.mark.parametrize("index_col", [None, 0])
def test_dates_in_a_spreadsheets_forms(form, index_col):
    assert_reads(csv(LOG.to_csv(index=False, date_format=form), index_col=index_col), 1 / 3600)


def test_other_ways_to_write_a_date():
    apart = pd.DataFrame(
        {"Date": HOURS.strftime("%d/%m/%Y"), "Time": HOURS.strftime("%H:%M"), "v": V}
    )
    assert_reads(apart, 1 / 3600)
    assert_reads(pl.from_pandas(apart), 1 / 3600)
    summer = pd.date_range("2024-03-20", periods=N, freq="500ms", tz="Europe/Berlin")
    assert_reads(pd.DataFrame({"when": [each.isoformat() for each in summer], "v": V}), 2)
    summer = pd.date_range("2024-03-20", periods=N, freq="h", tz="Europe/Berlin")
    assert_reads(csv(pd.Series(V, summer).to_csv()), 1 / 3600)
    months = pd.date_range("1970", periods=N, freq="MS").strftime("%Y%m").astype(int)
    assert_reads(pd.Series(V, months), 12)


def test_day_and_month_that_could_be_either_way_get_a_message():
    text = LOG[:200].to_csv(index=False, date_format="%d/%m/%Y %H:%M")
    with pytest.raises(ValueError, match="order of day and month is ambiguous"):
        skp.periodogram(csv(text))
    assert_reads(csv(text)[:20], 1 / 3600, V[:20])
    with pytest.raises(ValueError, match="'01/01/2024 00:00' on, cannot be read"):
        skp.periodogram(csv(LOG.to_csv(index=False, date_format="%m/%d/%Y %H:%M") + "Total,7"))


@pytest.mark.parametrize(
    ("step", "form"), [("MS", "%b-%y"), ("D", "%y-%m-%d"), ("100ms", "%M:%S.%f")]
)
def test_forms_that_would_be_misread_get_a_message(step, form):
    times = pd.date_range("2015-01-01 00:01", periods=96, freq=step)
    with pytest.raises(ValueError, match="cannot be read"):
        skp.periodogram(pd.DataFrame({"time": times.strftime(form), "v": V[:96]}))


def test_times_of_day_pass_midnight():
    times = pd.date_range("2024-01-20 23:00", periods=N, freq="10s")
    for labels in (times.strftime("%H:%M:%S"), times.time):
        assert_reads(pd.DataFrame({"time": labels, "v": V}), 0.1)


def test_the_end_of_summer_time_without_a_zone():
    def log(start, step, n):
        times = pd.date_range(start, periods=n, freq=step, tz="Europe/Berlin").tz_localize(None)
        return pd.Series(np.sin(V[:n]), times)

    assert_reads(log("2024-10-26", "h", 72), 1 / 3600, np.sin(V[:72]))
    with pytest.warns(UserWarning, match="clock change"):
        skp.periodogram(log("2024-10-27 01:00", "min", 300))


def test_a_period_under_a_coarse_clock(rng):
    times = pd.date_range("2024", periods=200, freq="10s").floor("min")
    y = np.sin(2 * np.pi * V[:200] / 9) + 0.3 * rng.standard_normal(200)
    assert skp.find_period(times, y, unit="Hz").period == pytest.approx(90, rel=0.01)


@pytest.mark.parametrize(("fs", "tick"), [(0.1, 60), (100, 1 / 64), (100, 1), (3, 1), (24, 1)])
@pytest.mark.parametrize("as_dates", [False, True])
def test_a_coarse_clock_gives_the_rows_own_rate(fs, tick, as_dates):
    slots = np.r_[:1500, 2400:4000]
    times = (np.floor((slots + 7.3) / fs / tick) * tick).round(6)
    index = pd.to_timedelta(times, "s") if as_dates else times
    read = read_labelled(pd.Series(slots // 3, index), None, None)
    assert read.fs == pytest.approx(fs, rel=1e-3)
    assert_array_equal(read.signals.source[:1500], slots[:1500] // 3)
    assert read.signals.n_times == pytest.approx(4000, abs=2)


@pytest.mark.parametrize("row", [0, 300, N - 1])
def test_a_stamp_from_1970_is_left_out_and_named(row, rng):
    times = HOURS.to_numpy().copy()
    times[row] = np.datetime64("1970-01-01")
    with pytest.warns(UserWarning, match="1970-01-01.* far from all the others"):
        read = read_labelled(pd.Series(V, times), None, None)
    assert_array_equal(read.signals.source[~np.isnan(read.signals.source)], np.delete(V, row))
    y = np.sin(2 * np.pi * V / 7.3) + 0.1 * rng.standard_normal(N)
    some = np.unique(np.r_[row, 200:260])
    with pytest.warns(UserWarning, match="far from all the others"):
        found = skp.find_period(times[some], y[some])
    assert found.period == pytest.approx(7.3 / 24, rel=0.01)


@pytest.mark.parametrize("row", [0, 100])
def test_masked_times_are_missing_rows(row):
    mask = np.arange(N) == row
    expected = np.where(mask, np.nan, V)[int(row == 0) :]
    dates = Time(HOURS.to_numpy())
    dates[row] = np.ma.masked
    seconds = np.where(mask, 0, 2450000 + 3600 * np.arange(N))
    for time in (dates, MaskedColumn(seconds, mask=mask), np.ma.array(HOURS.to_numpy(), mask=mask)):
        assert_reads(V, 1 / 3600, expected, time=time)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: skp.periodogram(np.where(np.arange(N) // 60 == 4, 0, 500 + x)), "dropouts"),
        (lambda x: skp.RLSPeriodogram().fit([np.where(V // 30 == 4, 0, x - 90)]), "dropouts"),
        (lambda x: skp.periodogram(pd.DataFrame({"time": V % 300, "x": x})), "start over"),
        (lambda x: skp.periodogram(x, time=np.cumsum(np.abs(x)) // 3), "share their times"),
        (
            lambda x: skp.find_period(HOURS.strftime("%Y%m%d%H").astype(int)[:40], x[:40]),
            "one number",
        ),
    ],
)
def test_what_is_ambiguous_is_named(call, message, rng):
    with pytest.warns(UserWarning, match=message):
        call(draw(RED, N, 1, rng)[0])


def test_zeros_that_belong_to_a_signal_are_no_dropouts(rng):
    X = [V // 50 % 3 > 0, np.rint(3 * rng.standard_normal(N)), np.sin(V / 4).clip(0)]
    assert np.isfinite(skp.periodogram(X).psd).all()


def test_headings_that_were_numbers_still_give_the_rate(rng):
    table = pd.DataFrame(rng.standard_normal((3, 64)), columns=np.arange(64) / 100)
    assert_allclose(skp.RLSPeriodogram().fit(csv(table.to_csv(index=False))).freqs_[-1], 50)
