import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from astropy import time, units
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.utils import estimator_checks

import skperiodogram as skp

PERIOD, RANGE = 3.3, (0.5, 50)


def sine(t):
    return np.sin(2 * np.pi * t / PERIOD)


def eclipses(t, second, width):
    phase = t / PERIOD % 1
    first, other = (np.exp(-0.5 * ((phase - at) / width) ** 2) for at in (0.25, 0.75))
    return -first - second * other


@pytest.fixture
def t(rng):
    return rng.uniform(0, 100, 120)


@pytest.fixture
def y(t, rng):
    return sine(t) + 0.1 * rng.standard_normal(len(t))


@pytest.mark.parametrize(
    "shape",
    [
        sine,
        lambda t: t / PERIOD % 1,
        lambda t: eclipses(t, 0.6, 0.04),
        lambda t: eclipses(t, 0.85, 0.08),
        lambda t: sine(t) + 0.5 * t,
        # Nearly the third and eleventh harmonics of 9.88.
        lambda t: sine(t) + 0.7 * np.sin(7 * t),
    ],
)
def test_any_shape_gives_its_own_period(shape, t, rng):
    found = skp.find_period(t, shape(t) + 0.03 * rng.standard_normal(120), period_range=RANGE)
    assert found.period == pytest.approx(PERIOD, rel=3e-3)
    assert found.p_value < 1e-6


def test_the_default_range_passes_the_mean_rate_unless_times_are_even(t):
    found = skp.find_period(t, np.sin(2 * np.pi * t / 0.0123))
    assert found.period == pytest.approx(0.0123, rel=1e-6)
    assert f"searched from {found.period_range[0]:.4g}" in repr(found)
    even = skp.find_period(np.arange(100), sine(np.arange(100)))
    assert (*even.period_range, even.period) == pytest.approx((2, 99, PERIOD), rel=1e-4)


def test_the_deviation_is_that_of_the_error(rng):
    scores = []
    for _ in range(14):
        t = rng.uniform(0, 100, 50)
        found = skp.find_period(t, sine(t) + 0.3 * rng.standard_normal(50), period_range=(3, 4))
        scores.append((found.period - PERIOD) / found.period_std)
    assert 0.6 < np.std(scores) < 1.4


def test_aliases_that_fit_alike_share_the_probability(rng):
    t = rng.choice(300, 60, replace=False) + 1e-4 * rng.standard_normal(60)
    found = skp.find_period(t, sine(t) + 0.2 * rng.standard_normal(60), period_range=(1.1, 10))
    best = np.sort(found.candidates[:2], order="period")
    assert_allclose(1 / best.period, [1 - 1 / PERIOD, 1 / PERIOD], atol=1e-3)
    assert_allclose(best.probability, [0.3, 0.7], atol=0.15)


def power_law(t, exponent, rng):
    size = 2**13
    spectrum = np.fft.rfft(rng.standard_normal(size)) / np.arange(1, size // 2 + 2) ** (
        exponent / 2
    )
    y = np.interp(t, np.linspace(0, 400, size), np.fft.irfft(spectrum))
    return y / y.std() + 0.02 * rng.standard_normal(len(t))


@pytest.mark.parametrize(
    ("n", "noise"),
    [
        (60, lambda t, rng: rng.standard_normal(60)),
        (60, lambda t, rng: rng.standard_cauchy(60)),
        (1200, lambda t, rng: np.cumsum(rng.standard_normal(1200) * np.diff(t, prepend=0) ** 0.5)),
        (400, lambda t, rng: power_law(t, 3, rng)),
        (100, lambda t, rng: (t - 50) ** 2 + rng.standard_normal(100)),
    ],
)
def test_noise_has_no_period(n, noise, rng):
    t = np.sort(rng.uniform(0, 100, n))
    assert skp.find_period(t, noise(t, rng), period_range=(1, 100)).p_value > 0.05


def test_copied_rows_are_no_evidence(t, rng):
    y = rng.standard_normal(120)
    found = skp.find_period(np.tile(t, 3), np.tile(y, 3), period_range=RANGE)
    assert found.p_value > 0.05
    assert_allclose(found.residuals, np.tile(y - found.predict(t), 3), atol=1e-9)


@pytest.mark.parametrize("value", [3, -9999, 1e30])
def test_outliers_are_named_and_move_nothing(value, t, y):
    y[[5, 60, 77]] = value
    found = skp.find_period(t, y, period_range=RANGE)
    assert found.outliers.tolist() == [5, 60, 77]
    assert_allclose(found.predict(t), sine(t), atol=0.1)


def test_stated_errors_are_used(t, rng):
    sigma = np.where(np.arange(120) < 30, 0.01, 5)
    found = skp.find_period(t, sine(t) + sigma * rng.standard_normal(120), sigma, RANGE)
    assert_allclose(found.predict(t), sine(t), atol=0.03)


def test_groups_have_offsets_and_residuals_hold_the_next_period(t, y, rng):
    groups = rng.choice(["red", "blue"], 120)
    y += 0.3 * np.sin(t / 1.2) + 40 * (groups == "red")
    first = skp.find_period(t, y, period_range=RANGE, groups=groups)
    assert first.offsets == pytest.approx({"blue": 0, "red": 40}, abs=0.2)
    assert_allclose(y - first.predict(t, groups), first.residuals, atol=1e-9)
    second = skp.find_period(t, first.residuals, period_range=RANGE)
    assert (first.period, second.period) == pytest.approx((PERIOD, 2.4 * np.pi), rel=0.01)
    with pytest.raises(ValueError, match="'green'"):
        first.predict(t, "green")


@settings(max_examples=4)
@given(st.integers(0, 99), st.integers(-40, 40), st.integers(-60, 60))
def test_order_units_and_origin_do_not_matter(seed, time_power, power):
    rng, stretch = np.random.default_rng(seed), 2.0**time_power
    t, order = rng.uniform(0, 100, 40), rng.permutation(40)
    y = sine(t) + 0.1 * rng.standard_normal(40)
    first = skp.find_period(t, y, period_range=(2, 5))
    other = stretch * (t + 2.45e6)[order], 2.0**power * (y + 100)[order]
    second = skp.find_period(*other, period_range=(2 * stretch, 5 * stretch))
    assert second.period / stretch == pytest.approx(first.period, abs=first.period_std / 2)


def test_dates_and_missing_rows(t, y):
    dates, y[:3] = pd.Timestamp("2020", tz="UTC") + pd.to_timedelta(t, "D"), np.nan
    y.flags.writeable = False
    for times, limits in (
        (dates, pd.to_timedelta(["48h", "5D"])),
        (time.Time(2.45e6 + t, format="jd"), [48, 120] * units.hour),
    ):
        found = skp.find_period(times, y, period_range=limits)
        assert found.period_range == pytest.approx((2, 5))
        assert_allclose(found.predict(times), sine(t), atol=0.1)
        assert np.flatnonzero(np.isnan(found.residuals)).tolist() == [0, 1, 2]


def test_a_period_beyond_the_range_gets_a_warning(t, y):
    with pytest.warns(UserWarning, match="end of period_range"):
        skp.find_period(t, y, period_range=(3.31, 3.4))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t": np.arange(5), "y": np.arange(5)}, "6 different times"),
        ({"t": np.arange(9)}, "y's length, 120"),
        ({"t": ["a"] * 120}, "cannot be read"),
        ({"y": np.ones(120)}, "constant"),
        ({"y": np.ones(120) * 1j}, "real numbers"),
        ({"y": np.full(120, np.nan)}, "No row"),
        ({"sigma": 0}, "above 0"),
        ({"groups": ["a", None] * 60}, "missing or mixed"),
        ({"period_range": 3}, "shortest, longest"),
        ({"period_range": (5, 2)}, "period_range"),
        ({"period_range": (1e-6, 1)}, "limit is 4194304"),
    ],
)
def test_bad_input_names_its_cause(changes, message, t, y):
    with pytest.raises(ValueError, match=message):
        skp.find_period(**{"t": t, "y": y} | changes)


def test_the_plot_folds_the_samples(t, y):
    found = skp.find_period(t, y, period_range=RANGE)
    left, right = found.plot().ax_
    periods, evidence = left.lines[0].get_data()
    assert periods[evidence.argmax()] == pytest.approx(PERIOD, rel=0.01)
    samples, fit = (line.get_data() for line in right.lines)
    assert np.std(samples[1] - np.interp(samples[0], *fit)) < 0.12


def test_the_regressor_in_a_search(t, y):
    model, X = skp.PeriodicRegressor(period_range=(2, 5)), pd.DataFrame({"day": t})
    with pytest.raises(NotFittedError):
        model.predict(X)
    grid = {"period_range": [(0.5, 1), (2, 5)], "window": ["cauchy"]}
    search = GridSearchCV(model, grid, cv=KFold(2)).fit(X, y)
    assert search.best_estimator_.period_ == pytest.approx(PERIOD, rel=3e-3)
    assert search.best_score_ > 0.95
    with pytest.raises(ValueError, match="feature names"):
        search.predict(X.rename(columns={"day": "hour"}))
    with pytest.raises(ValueError, match="one column"):
        model.fit(np.ones((120, 2)), y)


class OnTheFirstColumn(skp.PeriodicRegressor):
    """scikit-learn's checks bring tables of several columns."""

    def _times(self, X, *, reset):
        return super()._times(np.asarray(X)[:, :1], reset=reset)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = False, True
        return tags


@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_set_params",
        "check_estimators_overwrite_params",
        "check_dont_overwrite_parameters",
        "check_estimators_fit_returns_self",
        "check_fit_score_takes_y",
        "check_fit_idempotent",
        "check_pipeline_consistency",
        "check_methods_subset_invariance",
        "check_methods_sample_order_invariance",
        "check_regressors_int",
        "check_regressor_data_not_an_array",
        "check_supervised_y_2d",
        "check_requires_y_none",
    ],
)
def test_scikit_learns_checks_that_need_no_periodic_table(check):
    model = OnTheFirstColumn(window="cauchy", period_range=(0.5, 5))
    getattr(estimator_checks, check)("PeriodicRegressor", model)


def test_columns_of_a_mixed_table(t, y):
    table = pd.DataFrame({"t": t, "y": y, "band": "g"}).to_numpy()
    found = skp.find_period(table[:, 0], table[:, 1], period_range=RANGE)
    assert found.period == skp.find_period(t, y, period_range=RANGE).period


def test_weights_are_inverse_variances(t, y, rng):
    model, weights = skp.PeriodicRegressor(period_range=(2, 5)), rng.uniform(0.1, 10, 120)
    weights[:20] = 0
    expected = skp.find_period(t[20:], y[20:], weights[20:] ** -0.5, (2, 5)).period
    assert model.fit(t[:, None], y, weights).period_ == expected


def test_it_can_be_stored(t, y):
    model = clone(skp.PeriodicRegressor(period_range=(2, 5))).fit(t[:, None], y, groups=t > 50)
    data = skops.io.dumps(model)
    trusted = skops.io.get_untrusted_types(data=data)
    for copy in (pickle.loads(pickle.dumps(model)), skops.io.loads(data, trusted=trusted)):
        assert_array_equal(copy.predict(t[:, None], t > 50), model.predict(t[:, None], t > 50))
        assert repr(copy.result_) == repr(model.result_)


def spotted(t, rng):
    knots = np.linspace(0, 100, 6)
    size, phase = (np.interp(t, knots, each) for each in rng.uniform([[0.4], [-1.5]], 1.5, (2, 6)))
    return size * np.sin(2 * np.pi * t / PERIOD + phase)


def test_a_signal_that_wanders_has_its_mean_period(rng):
    t = np.linspace(0, 100, 500)
    clean = spotted(t, rng)
    y = clean + 0.05 * rng.standard_normal(500)
    found = pickle.loads(pickle.dumps(skp.find_period(t, y, period_range=RANGE)))
    assert found.period == pytest.approx(PERIOD, rel=0.06) and found.p_value < 1e-6
    assert "wandering" in repr(found)
    assert np.std(found.predict(t) - clean) < 0.03
    assert_allclose(found.residuals, y - found.predict(t), atol=1e-9)
    assert np.ptp(found.predict(np.linspace(900, 1000, 50))) < 1e-3


@pytest.mark.parametrize("ratio", [1.34, 1.5, 0.78])
def test_two_modes_are_neither_harmonics_nor_sidebands(ratio, t, rng):
    y = sine(t) + 0.5 * sine(ratio * t + 1) + 0.2 * rng.standard_normal(len(t))
    ratio_found = skp.find_period(t, y, period_range=RANGE).period / PERIOD
    # At 3 to 2 the signal does repeat, after two cycles.
    assert ratio_found == pytest.approx(2 if ratio == 1.5 else 1, rel=0.01)


def test_power_in_one_harmonic_is_that_harmonics_period(rng):
    t = rng.uniform(0, 1700, 200)
    y = np.sin(2 * np.pi * t / 0.025) + 0.1 * rng.standard_normal(200)
    found = skp.find_period(t, y)
    assert found.period_range[0] < found.period == pytest.approx(0.025, rel=1e-4)
    with pytest.warns(UserWarning, match="repeats every 0.025.* below period_range"):
        assert skp.find_period(t, y, period_range=(0.04, 1)).period > 0.04


def test_each_group_has_its_own_amplitude(t, rng):
    groups = np.arange(120) % 3
    clean = np.array([3, 1, 0.2])[groups] * eclipses(t, 0.4, 0.08) + 10 * groups
    y = clean + 0.02 * rng.standard_normal(120)
    model = skp.PeriodicRegressor(period_range=RANGE).fit(t, y, groups=groups)
    assert model.period_ == pytest.approx(PERIOD, rel=1e-3)
    assert np.std(model.predict(t, groups) - clean) < 0.05
    assert model.score(t, y, groups=groups) > 0.999 > model.score(t, y)


def test_probabilities_hold_where_the_model_does_not(rng):
    """Errors grow near maximum light, as for a star whose amplitude changes from cycle to cycle."""
    rows = []
    for _ in range(12):
        t = rng.choice(300, 36, replace=False) + rng.uniform(0, 0.15, 36)
        y = np.exp(1.5 * np.sin(2 * np.pi * t / 0.6)) * (1 + 0.2 * rng.standard_normal(36))
        found = skp.find_period(t, y, period_range=(0.3, 1.9))
        rows.append((found.candidates.probability[0], abs(found.period / 0.6 - 1) < 0.01))
    stated, right = np.array(rows).T
    assert 0.55 < stated.mean() < right.mean() and right[stated > 0.9].all()


def test_the_scan_is_a_periodogram(t, y):
    found = skp.find_period(t, y + 0.7 * np.sin(t / 0.3), period_range=RANGE)
    periods, odds = found.scan
    assert (np.diff(periods) > 0).all() and periods[odds.argmax()] == found.period
    assert (periods[0], periods[-1]) == pytest.approx(RANGE, rel=0.1)
    second = (np.abs(periods - 0.6 * np.pi) < 0.02) & ~np.isin(periods, found.candidates.period)
    assert odds[second].max() > 0 > np.median(odds)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Berlin"])
@pytest.mark.parametrize("daily", [False, True])
def test_zoned_dates_mean_the_same_in_any_selection_and_zone(zone, daily, rng):
    days = np.arange(400) if daily else np.sort(rng.uniform(0, 400, 150))
    start = pd.Timestamp("2021") if daily else pd.Timestamp("2021", tz=zone)
    t = start + pd.to_timedelta(days, "D")
    t = t.tz_localize(zone) if daily else t
    found = skp.find_period(
        t, sine(days) + 0.001 * rng.standard_normal(len(t)), period_range=(2, 9)
    )
    for chosen in (t[::20], t[::20].tz_convert("America/Lima"), list(t[::20].to_pydatetime())):
        assert_allclose(found.predict(chosen), sine(days[::20]), atol=0.003)
    with pytest.warns(UserWarning, match="no time zone"):
        found.predict(t.tz_localize(None))


def test_time_scales_are_converted(t, y):
    times = time.Time("2020-01-01", scale="tai") + t * units.s
    found = skp.find_period(times, y, period_range=RANGE, unit="Hz")
    assert found.period == pytest.approx(PERIOD, rel=1e-3)
    assert_allclose(found.predict(times.tt), sine(t), atol=0.1)


def test_the_unit_of_periods(t, y):
    with pytest.warns(UserWarning, match="read as days"):
        found = skp.find_period(t * units.hour, y, period_range=(0.05, 1))
    assert found.period == pytest.approx(PERIOD / 24, rel=1e-3)
    for times in (t, 60 * t * units.min, pd.to_timedelta(t, "h")):
        found = skp.find_period(times, y, None, (0.5, pd.Timedelta("2D")), unit="1/hour")
        assert (found.period, found.period_range[1]) == pytest.approx((PERIOD, 48), rel=1e-3)


def test_a_season_on_even_times_is_not_a_fifth_of_itself():
    t = np.arange(240)
    misses = []
    for rng in map(np.random.default_rng, range(9, 12)):
        pattern = np.sin(2 * np.pi * np.arange(12) / 12) + 0.3 * rng.standard_normal(12)
        found = skp.find_period(t, pattern[t % 12] + 0.2 * rng.standard_normal(240))
        misses.append((found.period - 12) / found.period_std)
    assert np.sqrt(np.mean(np.square(misses))) < 2


def test_groups_may_be_in_different_units(t, y):
    groups = np.arange(120) % 3
    sizes = np.array([1, 1e3, 1e-3])[groups]
    found = skp.find_period(t, sizes * y, period_range=RANGE, groups=groups)
    assert found.period == pytest.approx(PERIOD, rel=1e-3)
    assert_allclose(found.predict(t, groups) / sizes, sine(t), atol=0.15)


@pytest.mark.parametrize(("weekend", "period"), [(0.5, 168), (1, 24)])
def test_a_week_is_found_if_its_days_differ(weekend, period, rng):
    hours = np.arange(24 * 7 * 6)
    load = np.cos(np.pi * hours / 12).clip(-0.2) * np.where(hours // 24 % 7 < 5, 1, weekend)
    found = skp.find_period(hours, load + 0.04 * rng.standard_normal(len(hours)))
    assert found.period == pytest.approx(period, rel=2e-3)


@pytest.mark.parametrize("step", ["MS", "ME"])
def test_calendar_months_are_even_times(step, rng):
    months = np.arange(180)
    sales = (90 + months) * (1 + 0.3 * (months % 12 == 11) + 0.01 * rng.standard_normal(180))
    found = skp.find_period(pd.date_range("2003", periods=180, freq=step), sales)
    assert found.period == pytest.approx(365.25, rel=0.01)
    assert found.period_range[0] == pytest.approx(365.25 / 6, rel=0.01)


def test_narrow_pulses_are_no_outliers(rng):
    t = np.arange(1200)
    pulses = 80 * np.exp(-(((t % 93.7 - 20) / 1.2) ** 2))
    found = skp.find_period(t, pulses + rng.standard_normal(1200))
    assert found.period == pytest.approx(93.7, rel=1e-3) and found.p_value < 1e-6
    assert found.residuals.std() < 1.3


def test_long_doubles(t, y):
    found = skp.find_period(*(each.astype(np.longdouble) for each in (t, y)), period_range=(1, 10))
    assert found.period == pytest.approx(PERIOD, rel=1e-3)


@pytest.mark.parametrize("period", [10, 24, 30])
def test_pulses_every_so_many_samples_are_no_fraction_of_that(period):
    t = np.arange(500)
    y = 8 * (t % period == 7) + 0.3 * np.random.default_rng(2).standard_normal(500)
    assert skp.find_period(t, y).period == pytest.approx(period, rel=1e-3)
