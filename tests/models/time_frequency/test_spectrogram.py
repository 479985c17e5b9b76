import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, ndimage, signal
from simulate import AR4, RED, complex_noise, db_error, draw, humps, noise

import skperiodogram as skp
from skperiodogram._models.time_frequency import image


def test_an_abrupt_switch_stays_abrupt_and_each_side_is_smooth(rng):
    x = np.r_[draw(RED, 5000, 1, rng)[0], draw(humps, 7000, 1, rng)[0]]
    result = skp.spectrogram(x)
    freqs, times, psd = result
    truth = 2 * np.where(times < 5000, RED(freqs)[:, None], humps(freqs)[:, None])
    near = (np.abs(times - 5000) > result.frame_length) & (np.abs(times - 5000) < 700)
    low, high = result.interval()
    assert db_error(psd, truth) < 1.1
    assert db_error(psd[:, near], truth[:, near]) < 1.6
    assert 0.88 < np.mean((low < truth) & (truth < high)) < 0.995


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_swept_tone_is_a_sharp_ridge(is_complex, rng):
    sweep = np.linspace(-0.3 if is_complex else 0.05, 0.4, 8000)
    x = np.exp(2j * np.pi * sweep.cumsum()) + complex_noise(rng, 8000)
    result = skp.spectrogram(x if is_complex else x.real)
    freqs, times, psd = result
    miss = freqs[psd.argmax(axis=0)] - np.interp(times, np.arange(8000), sweep)
    assert np.percentile(np.abs(miss), 90) < 1 / result.frame_length
    assert (psd > psd.max(axis=0) / 2).sum(axis=0).mean() < 3.5
    assert np.trapezoid(psd, freqs, axis=0).mean() == pytest.approx(1 + is_complex, rel=0.1)


def test_a_steady_signal_gives_scipys_mean_spectrum_without_leaking(rng):
    x = draw(AR4, 20000, 1, rng)[0]
    _, times, psd = skp.spectrogram(x, 50, frame_length=256)
    assert_allclose(np.diff(times), 128 / 50)
    assert db_error(psd.T[:, 2:-1], signal.welch(x, 50)[1][2:-1]) < 0.6


def test_the_frame_follows_the_signal(rng):
    noise = rng.standard_normal(16384)
    clicks = noise * (1 + 5 * (np.arange(16384) % 300 < 40))
    chord = noise + np.cos(np.outer(np.arange(16384), [1, 1.02, 1.05])).sum(axis=1)
    assert skp.spectrogram(clicks).frame_length <= 64
    assert skp.spectrogram(chord).frame_length >= 1024


def test_chunks_leave_no_seam(rng, monkeypatch):
    x = draw(RED, 20000, 1, rng)[0] * np.linspace(1, 5, 20000)
    whole = skp.spectrogram(x, frame_length=64).psd
    monkeypatch.setattr(image, "CHUNK_CELLS", 2048)
    change = np.log(skp.spectrogram(x, frame_length=64).psd / whole).mean(axis=0)
    assert change.std() < 0.06 and np.abs(change).max() < 0.25


def test_it_shares_the_input_layer(rng):
    x = draw(RED, 3000, 1, rng)[0]
    table = pd.DataFrame(
        {"a": x, "b": 1e-50 * x, "c": 0.0}, pd.timedelta_range(0, periods=3000, freq="ms")
    )
    result = skp.spectrogram(table.drop(table.index[1000:1500]), frame_length=64)
    low, high = result.interval()
    assert (result.psd.shape, result.freqs[-1]) == ((3, 33, 94), 500)
    assert_allclose(result.psd[1], 1e-100 * result.psd[0], rtol=1e-3)
    assert db_error(result.psd[0].T, RED(result.freqs / 1000) / 500) < 1
    assert (high / low)[0, :, 39].mean() > (high / low)[0, :, 70].mean()
    assert np.isfinite(np.log(result.psd[2])).all()


@pytest.mark.parametrize("n", [32, 33, 77, 1001])
def test_short_and_odd_lengths(n, rng):
    x = rng.standard_normal(n)
    assert skp.spectrogram(x).psd.mean() == pytest.approx(2 * x.var(), rel=1.7 / np.sqrt(n))


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (20, {}, "at least 32"),
        (100, {"frame_length": 30}, "multiple of 4"),
        (100, {"detrend": "x"}, "got 'x'"),
    ],
)
def test_bad_input(n, options, message):
    with pytest.raises(ValueError, match=message):
        skp.spectrogram(np.ones(n), **options)


def test_resolutions_are_in_seconds_and_hertz(rng):
    noise, time = rng.standard_normal(16384), np.arange(16384)
    flicker = skp.spectrogram(noise * np.exp(np.sin(time / 40)), 1000, frame_length=64)
    comb = skp.spectrogram(noise + np.roll(noise, 20), 1000, frame_length=64)
    assert flicker.time_resolution < 0.1 and flicker.frequency_resolution > 40
    assert comb.time_resolution > 0.3 and comb.frequency_resolution < 40


def test_an_empty_band_does_not_choose_the_frame(rng):
    beats = np.cumsum(rng.uniform(0.7, 1.0, 3000))
    rate = sum(
        np.sin(2 * np.pi * f * beats + rng.normal(0, 0.3, 3000).cumsum()) for f in (0.1, 0.25)
    )
    rate += 0.5 * rng.standard_normal(3000) * np.exp(rng.standard_normal(3000) / 2)
    x = interpolate.CubicSpline(beats, rate)(np.arange(beats[0], beats[-1], 0.25))
    assert skp.spectrogram(x, 4).frame_length >= 128
    clicks = rng.standard_normal(4000) * (1 + 5 * (np.arange(4000) % 300 < 40))
    assert skp.spectrogram(signal.resample(clicks, 16000)).frame_length <= 128


def test_a_short_tone_leaves_no_ridge_at_other_times(rng):
    x = draw(RED, 8192, 1, rng)[0] + 20 * np.cos(np.pi / 2 * np.arange(8192)) * (
        np.arange(8192) > 7700
    )
    _, times, psd = skp.spectrogram(x, frame_length=256)
    assert db_error(psd[64, times < 7000], 2 * RED(0.25)) < 2


def test_signals_with_different_dropouts_share_a_frame(rng):
    X = rng.standard_normal((2, 300))
    X[1, 100:] = 0
    assert skp.spectrogram(X).frame_length <= 32


@pytest.mark.parametrize("length", [64, 512])
def test_the_frame_follows_bursts_and_not_a_steady_hum(length, rng):
    time = np.arange(100 * length)
    starts = np.zeros(len(time))
    starts[rng.choice(len(time), 8)] = 1
    bursts = signal.convolve(starts, signal.windows.hann(length), "same") * np.sin(time)
    hum = 100 * np.sin(2 * time + 0.1 * np.sin(time / 700))
    x = draw(RED, len(time), 1, rng)[0] + hum + 50 / length**0.5 * bursts
    assert length / 2 <= skp.spectrogram(x).frame_length <= 2 * length


def test_clicks_within_a_frame_are_noise_and_widen_the_interval(rng):
    X = rng.standard_normal((4, 8192)) * (np.arange(8192) % 64 < 4) * 4
    result = skp.spectrogram(X, frame_length=256)
    low, high = result.interval()
    assert np.mean((low < 2) & (high > 2)) > 0.88
    assert db_error(result.psd, 2) < 1.2


@pytest.mark.parametrize("is_complex", [False, True])
def test_band_power_is_that_of_a_plain_spectrogram(is_complex, rng):
    x = noise(rng, is_complex, 4000)
    result = skp.spectrogram(x, 100, frame_length=200)
    freqs, times, psd = signal.spectrogram(
        x[50:], 100, "hann", 200, 100, return_onesided=not is_complex
    )
    low, high = (-14.25, -9.25) if is_complex else (9.25, 14.25)
    plain = psd[(low <= freqs) & (freqs <= high)].sum(axis=0) / 2
    assert_allclose(result.times[1:-1], times + 0.495)
    assert_allclose(result.band_power(low, high)[1:-1], plain, rtol=0.05)
    assert result.band_power(low, high, smooth=True).std() < plain.std() / 2


def test_an_average_pools_the_first_axis_and_skips_what_is_missing(rng):
    X = rng.standard_normal((40, 2, 1024)) * [[1], [10]]
    X[..., 512:] *= 2
    each, average = (skp.spectrogram(X, frame_length=64, average=flag) for flag in (False, True))
    assert_allclose(average.band_power(0.1, 0.2), each.band_power(0.1, 0.2).mean(axis=0), rtol=1e-5)
    truth = 2 * np.array([1, 100])[:, None, None] * np.where(average.times < 512, 1, 4)
    steady = np.abs(average.times - 512) > 64
    low, high = average.interval()
    assert np.mean(((low < truth) & (truth < high))[..., steady]) > 0.88
    assert np.median(high / low) < 1.7
    X[:25, :, 700:] = X[30] = np.nan
    X[31] = 0
    with pytest.warns(UserWarning, match="2 of 80 signals are constant"):
        holed = skp.spectrogram(X, frame_length=64, average=True, errors="nan")
    assert (holed.psd / truth)[..., holed.times > 760].mean() == pytest.approx(1, abs=0.06)


def test_trials_that_differ_in_gain_widen_the_interval(rng):
    X = rng.standard_normal((30, 16, 256)) * np.exp(0.4 * rng.standard_normal((30, 16, 1)))
    low, high = skp.spectrogram(X, average=True).interval()
    assert np.mean((low < 2 * np.exp(0.32)) & (high > 2 * np.exp(0.32))) > 0.85


def test_input_times_are_on_the_inputs_clock(rng):
    x = rng.standard_normal(500)
    times = skp.spectrogram(x, 250, frame_length=64).times

    def clock(data, *fs, **options):
        return skp.spectrogram(data, *fs, frame_length=64, **options).input_times

    seconds = np.arange(500) / 250 - 0.5
    epochs = mne.EpochsArray(x[None, None], mne.create_info(1, 250.0), tmin=-0.5, verbose=False)
    assert_allclose(clock(x, 250), times)
    assert_allclose(clock(epochs, average=True), times - 0.5)
    assert_allclose(clock(pd.Series(x, seconds).drop(seconds[100:150])), times - 0.5)
    assert_allclose(clock(pd.Series(x, pd.to_timedelta(seconds, "s"))), times - 0.5)
    assert_allclose(clock(pd.DataFrame({"t_ms": 1e3 * seconds, "x": x}), time="t_ms"), times - 0.5)
    assert_allclose(clock(pd.Series(x, np.arange(1000, 1500)), 250), times + 4)
    dates = clock(pd.Series(x, pd.date_range("2020-03-01", periods=500, freq="4ms")))
    assert_allclose((dates - np.datetime64("2020-03-01")) / np.timedelta64(1, "s"), times)
    weekdays = clock(pd.Series(x, pd.bdate_range("2020-01-06", periods=500)))
    assert abs(weekdays[10] - pd.bdate_range("2020-01-06", periods=500)[335]) < pd.Timedelta(2, "D")


def test_a_plot_against_a_baseline(rng):
    seconds = np.arange(1000) / 250 - 1
    X = draw(RED, 1000, 50, rng) * np.where(seconds > 1, 2, 1)
    result = skp.spectrogram(X, time=seconds, average=True)
    display = result.plot(baseline=(None, 0))
    (mesh,) = display.artists_["image"]
    change = mesh.get_array().reshape(result.psd.shape)
    assert change[:, result.input_times > 1.5].mean() == pytest.approx(6, abs=0.3)
    assert abs(change[:, result.input_times < 0].mean()) < 0.1
    assert mesh.norm.vmin == -mesh.norm.vmax and display.ax_.get_xlim()[0] < -0.9
    for baseline, message in (((-9, -8), "No frame is centred"), (0.5, "two times")):
        with pytest.raises(ValueError, match=message):
            result.plot(baseline=baseline)


def test_drift_leaves_the_lowest_band_level_in_time_and_keeps_its_power(rng):
    X = rng.standard_normal((300, 768)).cumsum(axis=1)
    result = skp.spectrogram(X, 256, frame_length=128, average=True)
    assert np.ptp(10 * np.log10(result.band_power(1, 4)[1:-1])) < 1.5
    for smooth in (False, True):
        power = result.band_power(0, 128, smooth=smooth).mean()
        assert power == pytest.approx(X.var(axis=1).mean(), rel=0.07)
    white = skp.spectrogram(rng.standard_normal((30, 4096)), frame_length=64)
    assert white.band_power(0.002, 0.018).mean() == pytest.approx(2 * 0.016, rel=0.06)
    with pytest.warns(UserWarning, match="narrower than the 2 Hz"):
        result.band_power(5, 6)


def test_a_gap_shows_no_event_and_has_no_band_power(rng):
    time = np.arange(24000)
    x = rng.standard_normal(24000) + 3 * np.exp(-(((time % 2200 - 1000) / 70) ** 2)) * np.sin(time)
    x[4416:7168] = np.nan
    result = skp.spectrogram(x, frame_length=128)
    gap = (result.times > 4416) & (result.times < 7168)
    assert_array_equal(np.isnan(result.band_power(0.1, 0.2)), gap)
    assert result.psd[:, gap].max() < result.psd.max() / 10
    assert_array_equal(result.plot().artists_["image"][0].get_array().mask.all(axis=0), gap)


def test_no_burst_is_drawn_far_above_its_frames(rng):
    time = np.arange(24000)
    bursts = 5 * np.exp(-(((time % 2200 - 1000) / 70) ** 2)) * np.sin(0.4 * time)
    X = draw(RED, 24000, 8, rng) + bursts
    plain = signal.spectrogram(X, 1, "cosine", 128, 120)[2][:, 8].max(axis=1)
    assert (skp.spectrogram(X, frame_length=128).psd[:, 8].max(axis=1) < 1.7 * plain).all()


def test_spikes_do_not_shorten_the_frame_until_the_main_rhythm_is_lost(rng):
    x = draw(lambda f: RED(f) + 3e3 * np.exp(-(((f - 0.007) / 0.001) ** 2)), 60000, 1, rng)[0]
    x += 15 * (rng.random(60000) < 0.002)
    assert skp.spectrogram(x).frame_length * 0.007 > 1.5


@given(
    st.integers(32, 140),
    st.sampled_from(["noise", "tone", "spike", "step", "gap"]),
    st.booleans(),
    st.booleans(),
)
def test_any_short_record_has_a_finite_image(n, kind, is_complex, average):
    X, time = noise(np.random.default_rng(n), is_complex, 2, n), np.arange(n)
    X = {
        "noise": 1e-100 * X,
        "tone": np.sin(time) + 0 * X,
        "spike": X * (time == n // 3),
        "step": (time > n // 2) + 0 * X,
        "gap": np.where(np.abs(time - n / 2) < n / 8, np.nan, X),
    }[kind]
    result = skp.spectrogram(X, average=average)
    assert np.isfinite(np.log(result.interval())).all()
    assert 0.4 < np.nanmean(result.band_power(-1, 1)) / np.nanvar(X, axis=1).mean() < 2.5


@pytest.mark.parametrize("method", ["linear", "log"])
def test_a_clean_sweep_has_its_power_in_every_frame_and_leaks_no_more_than_hanns(method):
    x = np.round(32767 * signal.chirp(np.arange(30000), 0.02, 30000, 0.4, method)) / 32767
    image = skp.spectrogram(x, frame_length=512)
    assert_allclose(image.band_power(0, 0.5), 0.5, rtol=0.1)
    assert image.band_power(0, 0.5, smooth=True).max() < 0.6
    hann = signal.spectrogram(x[128:], 1, "hann", 512, 256)[2]
    excess = image.psd[:, 1 : 1 + hann.shape[1]] / ndimage.maximum_filter(hann, (9, 3))
    assert np.percentile(excess, 99) < 4


def test_the_images_of_trials_may_be_averaged_within_each_condition(rng):
    X = rng.standard_normal((200, 1024))
    rhythm = signal.lfilter(*signal.iirpeak(0.15, 5, 1), rng.standard_normal((100, 1024)))
    X[:100, 512:768] += 1.2 * rhythm[:, 512:768]
    freqs, times, psd = skp.spectrogram(X, frame_length=64)
    during = psd[:, np.abs(freqs - 0.15).argmin(), np.abs(times - 640) < 70] / 2
    assert during[:100].mean() == pytest.approx(2.1, rel=0.15)
    assert during[100:].mean() == pytest.approx(1, rel=0.12)


def test_a_burst_stays_in_its_own_channel(rng):
    X, time = rng.standard_normal((2, 8192)), np.arange(8192)
    X[0] += 30 * np.exp(-(((time - 4000) / 60) ** 2)) * np.sin(time)
    shared, own = (
        skp.spectrogram(X, frame_length=128, tune=each).psd for each in ("shared", "per_signal")
    )
    assert shared[1].max() < 2 * 5
    assert shared[0].max() > 0.4 * own[0].max() > 2000


def test_a_long_pause_is_neither_filled_nor_smoothed_over(rng):
    x = rng.standard_normal(4000) * np.repeat([1, 10], 2000)
    image = skp.spectrogram(x, time=np.r_[0:2000, 500_000:502_000] * 1.0)
    power = image.band_power(0, 0.5)
    assert np.isnan(power[(image.times > 2500) & (image.times < 499_500)]).all()
    first, last = (
        image.psd[:, part].mean() for part in (image.times < 1500, image.times > 500_500)
    )
    assert_allclose([first, last], [2, 200], rtol=0.2)
