import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import skperiodogram as skp
from skperiodogram._stages.fourier import InverseCovariance, Sampling

N = 600


@pytest.fixture
def t(rng):
    return np.cumsum(rng.gamma(2, 0.5, N))


def steep(f):
    """Falls by 40 dB."""
    return 10 ** (-8 * f) * (f < 0.5)


def sampled(density, t, rng):
    """Add up sinusoids, so that nothing is interpolated."""
    f = (np.arange(3000) + 0.5) / 6000
    amplitudes = np.sqrt(density(f) / 6000) * (rng.standard_normal((3000, 2)) @ [1, 1j])
    return (np.exp(2j * np.pi * np.outer(t, f)) @ amplitudes).real


def decibels(ratio):
    return 10 * np.log10(ratio)


def test_sums_and_draws_are_those_of_sinusoids(t, rng):
    sampling, values = Sampling(t - t[0]), rng.standard_normal((N, 1))
    n = sampling.bins.size
    waves = np.exp(2j * np.pi * np.outer(t - t[0] + sampling.delay, np.arange(1, n + 1) / (2 * n)))
    assert_allclose(sampling.sums(values), values.T @ waves.conj(), atol=0.05)
    transforms = rng.standard_normal((1, n, 2)) @ [1, 1j]
    assert_allclose(
        sampling.draw(transforms), (waves @ transforms.T).real * (2 / n) ** 0.5, atol=3e-3
    )


def test_the_weights_are_nearly_the_inverse_covariance(t):
    t = t[:200] - t[0]
    sampling = Sampling(t)
    n = sampling.bins.size
    f = sampling.bins.cycles - 1e-9
    # A finer grid, so that the signal does not repeat within the record.
    fine = np.arange(0.5, 4 * n) / (8 * n)
    waves = np.exp(2j * np.pi * np.outer(t, fine)) * np.sqrt(steep(fine) / (4 * n))
    covariance = (waves @ waves.conj().T).real + 1e-3 * np.eye(200)
    values = np.linalg.eigvals(
        InverseCovariance(sampling, steep(f), np.full(200, 1e-3))(covariance)
    )
    assert_allclose(np.quantile(values.real, [0.03, 0.97]), 1, atol=0.15)


@pytest.mark.parametrize("density", [steep, lambda f: steep(np.abs(f - 0.3))])
def test_neither_a_floor_nor_a_loss_at_high_frequencies(density, t, rng):
    result = skp.periodogram(sampled(density, t, rng), time=t)
    assert result.fs == pytest.approx((N - 1) / np.ptp(t))
    inside, truth = result.freqs < 0.47, density(result.freqs)
    assert np.sqrt(np.mean(decibels(result.psd[inside] / truth[inside]) ** 2)) < 1.2
    low, high = result.interval()
    assert np.mean(((low < truth) & (truth < high))[inside]) > 0.85


def test_lines_have_their_amplitude_and_phase(t, rng):
    y = rng.standard_normal(N) + 1000 * np.cos(t - t[0] + 1) + np.cos(2 * (t - t[0]))
    result = skp.periodogram(y, time=t)
    assert_allclose(result.peaks.period, [2 * np.pi, np.pi], rtol=1e-3)
    assert_allclose(result.peaks.amplitude, [1000, 1], atol=0.2)
    assert result.peaks.phase[0] == pytest.approx(1, abs=1e-3)
    assert np.sqrt(np.mean(decibels(result.background * result.fs / 2) ** 2)) < 1.4


def test_fmax_reaches_beyond_half_the_mean_rate(t, rng):
    y = np.sin(9 * t) + 0.1 * rng.standard_normal(N)
    assert_allclose(skp.periodogram(y, time=t, fmax=2).lines.frequency, [4.5 / np.pi], rtol=1e-4)


@pytest.mark.parametrize(
    "envelope",
    [
        lambda at: np.where(np.abs(at - 200) < 30, 20, 1),
        lambda at: np.exp(at / 100),
        lambda at: 1.0 * (at > 250),
    ],
)
def test_unsteady_noise_stays_white_and_keeps_its_power(envelope, rng):
    t, y = np.sort(rng.uniform(0, N, N)), envelope(np.arange(N)) * rng.standard_normal(N)
    result = skp.periodogram(y, time=t)
    assert np.abs(decibels(result.psd * result.fs / 2 / y.var())).max() < 3


def test_a_spike_in_a_gap_is_not_bent_into_a_spectrum(rng):
    t = np.sort(rng.uniform(0, 200, 200))
    y = rng.standard_normal(200)
    y[1 + np.minimum(np.diff(t)[1:], np.diff(t)[:-1]).argmax()] = 1000
    assert np.ptp(decibels(skp.periodogram(y, time=t).psd)) < 12


def test_a_trend_keeps_its_power_to_itself(t, rng):
    y = rng.standard_normal(N) + t + t**2 / N
    result = skp.periodogram(y, time=t)
    assert result.band_power(0, 1) == pytest.approx(y.var(), rel=0.02)
    assert_allclose(decibels(result.psd[8:] * result.fs / 2), 0, atol=1.5)


def test_stated_errors_are_weighed_and_left_out(t, rng):
    sigma = np.where(rng.random(N) < 0.3, 10, 0.001)
    y = sampled(steep, t, rng) + sigma * rng.standard_normal(N)
    result = skp.periodogram(y, time=t, sigma=sigma, fmax=0.25)
    assert np.abs(decibels(result.psd / steep(result.freqs))).max() < 3


def test_order_repeats_dates_and_nan(t, rng):
    y, order = sampled(steep, t, rng), rng.permutation(N)
    expected = skp.periodogram(y, time=t)
    series = pd.Series(y, pd.Timestamp("2020") + pd.to_timedelta(t, "D"))
    for other in (
        skp.periodogram(y[order], time=t[order] + 2.45e6),
        skp.periodogram(np.r_[y, y], time=np.r_[t, t]),
        skp.periodogram(np.r_[y, np.nan, 5], time=np.r_[t, 2 * N, np.nan]),
        skp.periodogram(series, unit="1/day"),
    ):
        assert other.fs == pytest.approx(expected.fs)
        assert_allclose(other.psd, expected.psd, rtol=0.05)


def test_rows_are_analysed_alone(t, rng):
    Y = rng.standard_normal((2, N))
    Y[1, 100:200] = np.nan
    result = skp.periodogram(Y, time=t)
    assert_allclose(result.psd[0], skp.periodogram(Y[0], time=t).psd, rtol=1e-4)
    assert result.band_power(0, 1)[1] == pytest.approx(np.nanvar(Y[1]), rel=0.3)


def test_even_times_give_the_usual_result(rng):
    y = rng.standard_normal(N)
    assert_array_equal(skp.periodogram(y, time=np.arange(N) / 4).psd, skp.periodogram(y, 4).psd)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": np.ones(3)}, "one for each time"),
        ({"sigma": -1}, "never negative"),
        ({"sigma": 1, "tune": "learned"}, "sigma needs"),
        ({"model": "transient"}, "uneven"),
        ({"fmax": 1000}, "use find_period"),
    ],
)
def test_bad_input_names_its_cause(options, message, t):
    with pytest.raises(ValueError, match=message):
        skp.periodogram(np.sin(t), time=t, **options)


def test_an_odd_index_gets_no_signal_refused(t, rng):
    y = rng.standard_normal(N)
    wild = skp.periodogram(pd.Series(y, np.geomspace(1e-20, 1e20, N)))
    # The last dozen samples span nearly all the time.
    assert 0.2 < wild.band_power(0, 1) < 5
    table = pd.DataFrame({"long": y, "short": np.where(np.arange(N) < 10, y, np.nan)}, t)
    with pytest.warns(UserWarning, match="index were ignored"):
        assert_array_equal(skp.periodogram(table).psd, skp.periodogram(table.values, axis=0).psd)


def test_clusters_of_exposures_keep_their_power(t, rng):
    y = rng.standard_normal(N).repeat(3) + 0.01 * rng.standard_normal(3 * N)
    result = skp.periodogram(y, time=(t[:, None] + [0, 0.002, 0.004]).ravel())
    assert result.band_power(0, 9) == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("options", [{}, {"fs": 4}, {"sigma": 0.1}])
@pytest.mark.parametrize("regularity", [3, 100])
def test_rhythms_that_wander_keep_their_band_powers(options, regularity, rng):
    t = np.cumsum(rng.gamma(regularity, 1 / regularity, 400))
    phases = 2 * np.pi * np.outer([0.09, 0.23], t) + 0.15 * rng.standard_normal((2, 400)).cumsum(1)
    y = np.sin(phases).sum(0) + 0.2 * rng.standard_normal(400)
    result = skp.periodogram(y, time=t, **options)
    assert_allclose([result.band_power(0.04, 0.15), result.band_power(0.15, 0.3)], 0.5, rtol=0.33)


def heart_beats(rng, scatter=0.06):
    t = np.cumsum(0.9 + scatter * rng.standard_normal(333))
    return t, 900 + 30 * np.sin(0.2 * np.pi * t) + 10 * rng.standard_normal(333)


@pytest.mark.parametrize("scatter", [0.005, 0.06])
@pytest.mark.parametrize("options", [{"fs": 4}, {"fs": 0.7}, {"fmax": 0.3}, {"sigma": 1}])
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_grid_does_not_change_the_answer(scatter, options, rng):
    t, y = heart_beats(rng, scatter)
    results = [skp.periodogram(y, time=t, **options)]
    if "fs" in options:
        results.append(skp.periodogram(pd.Series(y, t), **options))
    for result in results:
        assert result.fs == options.get("fs", result.fs)
        assert result.band_power(0.04, 0.15) == pytest.approx(470, rel=0.15)
        assert result.peaks.frequency[0] == pytest.approx(0.1, rel=0.01)


def test_a_lower_rate_only_cuts_the_result(t, rng):
    y = sampled(steep, t, rng) + 0.3 * np.sin(0.6 * np.pi * t)
    whole, part = skp.periodogram(y, time=t), skp.periodogram(y, 0.4, time=t)
    assert part.freqs[-1] == pytest.approx(0.2, abs=0.002) and not len(part.lines)
    for band in (0.01, 0.05), (0.05, 0.1), (0.1, 0.19):
        assert part.band_power(*band) == pytest.approx(whole.band_power(*band), rel=0.1)
    widths = np.interp(part.freqs, whole.freqs, whole.resolution)
    assert np.median(part.resolution / widths) == pytest.approx(1, rel=0.3)


def test_ectopic_beats_are_set_aside(rng):
    t, y = heart_beats(rng)
    assert not len(skp.periodogram(y, time=t, robust=True).set_aside)
    y[[50, 51, 200]] += -350, 350, 120
    result = skp.periodogram(y[::-1], time=t[::-1], robust=True)
    assert result.set_aside.tolist() == [(0, 132, 133), (0, 281, 283)]
    assert result.band_power(0.15, 0.4) == pytest.approx(100 * 0.25 * 1.8, rel=0.3)


def test_repeats_are_pooled(t, rng):
    Y = np.array([sampled(steep, t, rng) + np.sin(t + phase) for phase in range(6)])
    mean = skp.periodogram(Y, time=t, average=True, fmax=0.4)
    assert mean.lines.power.tolist() == [pytest.approx(0.5, rel=0.1)]
    assert np.abs(decibels(mean.background / steep(mean.freqs))).mean() < 0.7
    louder = skp.periodogram(Y * np.array([1, 1, 1, 1, 1, 5])[:, None], time=t, average=True)
    assert louder.lines.power.tolist() == [pytest.approx(2.5, rel=0.15)]


@pytest.mark.parametrize(("pause", "jitter"), [(3e3, 0), (1e9, 0.4)])
def test_campaigns_far_apart_keep_their_band(pause, jitter, rng):
    t = np.r_[np.arange(150), pause + np.arange(150)] + jitter * rng.uniform(-1, 1, 300)
    y = np.sin(0.6 * np.pi * t) + 0.3 * rng.standard_normal(300)
    result = skp.periodogram(y, time=t, sigma=0.3)
    assert result.fs == pytest.approx(1, rel=0.02)
    assert result.band_power(0.28, 0.32) == pytest.approx(0.5, rel=0.2)


def core(rng):
    """Young layers are thin, and so are sampled ten times as densely."""
    t = np.cumsum(np.geomspace(0.1, 1.5, 2000) * rng.uniform(0.7, 1.3, 2000))
    fine = np.arange(0, t[-1] + 1, 0.1)
    red = signal.lfilter([0.06], [1, -0.99], rng.standard_normal(len(fine)))
    return t, fine, red


def test_dense_stretches_count_for_no_more_than_their_time(rng):
    t, fine, red = core(rng)
    red *= np.where(fine < 150, 0.2, 1)
    result = skp.periodogram(np.interp(t, fine, red), time=t)
    assert result.band_power(0, 0.1) == pytest.approx(
        skp.periodogram(red, 10).band_power(0, 0.1), rel=0.2
    )


def test_several_slow_cycles_are_not_smoothed_away(rng):
    """No one of the eight is beyond chance."""
    contrasts = []
    for _ in range(4):
        t, fine, red = core(rng)
        cycles = (7 + 7.3 * np.arange(8) + rng.uniform(-1, 1, 8)) / t[-1]
        sizes = 0.0022 / np.hypot(cycles, 0.016)
        waves = np.sin(2 * np.pi * (np.outer(cycles, fine) + rng.random((8, 1))))
        result = skp.periodogram(np.interp(t, fine, red + 3.6 * sizes @ waves), time=t, lines=False)
        tops, valleys = (np.interp(each, *result) for each in (cycles, cycles - 3.6 / t[-1]))
        contrasts.append(np.median(decibels(tops / valleys)))
    assert np.mean(contrasts) > 3


@pytest.mark.parametrize("freq", [0.73, 1.73])
def test_nightly_samples_list_the_tone_and_not_its_alias(freq, rng):
    t = rng.choice(500, 200, replace=False) + rng.uniform(0, 0.2, 200)
    y = np.sin(2 * np.pi * freq * t) + 0.3 * rng.standard_normal(200)
    assert skp.periodogram(y, time=t, fmax=3).lines.frequency.round(3).tolist() == [freq]


def test_campaigns_give_the_right_fringe_on_a_smooth_floor(rng):
    t = (200 * np.arange(3)[:, None] + rng.uniform(0, 15, (3, 150))).ravel()
    result = skp.periodogram(
        np.sin(2 * np.pi * 1.2345 * t) + 0.3 * rng.standard_normal(450), time=t
    )
    assert result.lines.frequency.tolist() == [pytest.approx(1.2345, abs=5e-4)]
    assert decibels(result.background[result.freqs < 3]).std() < 1.5


def test_ages_may_run_backwards(t, rng):
    series = pd.Series(sampled(steep, t, rng), t)
    assert_array_equal(skp.periodogram(series[::-1]).psd, skp.periodogram(series).psd)
