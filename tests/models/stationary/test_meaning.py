"""The statements of docs/guide.md, "What you can rely on", on records that are not steady."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft, signal
from simulate import RED, alone, complex_noise, db_error, draw, rhythm, tone

import skperiodogram as skp

pytestmark = pytest.mark.filterwarnings("ignore::skperiodogram.exceptions.ModelMismatchWarning")

N = 8192
TIME = np.arange(N)
seeds = st.integers(0, 10**6)


def decibels(ratio):
    return np.abs(10 * np.log10(ratio)).max()


def covers(bounds, truth):
    return np.mean((bounds[0] <= truth) & (truth <= bounds[1]))


def mean_over_time(x):
    freqs, _, psd = skp.spectrogram(x, frame_length=256)
    return freqs, psd.mean(axis=1)


ENTRIES = {
    "function": lambda x: tuple(skp.periodogram(x)),
    "estimator": lambda x: [each.ravel() for each in skp.RLSPeriodogram().fit([x]).spectrum([x])],
    "selection": lambda x: [
        each.ravel() for each in skp.WindowSelectionCV(["cauchy", "hann"]).fit([x]).spectrum([x])
    ],
    "average": lambda x: tuple(
        skp.periodogram(
            [np.sqrt(2) * x, 1e-3 * np.random.default_rng(0).standard_normal(N)], average=True
        )
    ),
    "spectrogram": mean_over_time,
}
entries = st.sampled_from(list(ENTRIES))


def soft_bands(freqs, psd):
    """Return the power in overlapping bands, each a fifth of the axis wide."""
    offsets = freqs[:, None] / 0.05 - np.arange(1, 10)
    return freqs[1] * psd @ np.where(np.abs(offsets) < 1, np.cos(np.pi / 2 * offsets) ** 2, 0)


def event(kind, rng):
    at, freq = rng.uniform(0.1, 0.9) * N, rng.uniform(0.05, 0.45)
    bump = np.exp(-0.5 * ((TIME - at) / rng.uniform(20, 200)) ** 2)
    return {
        "tone": lambda: tone(freq, N, rng, 30),
        "sweep": lambda: 30 * signal.chirp(TIME, 0.03, N, freq) * signal.windows.tukey(N, 0.1),
        "ping": lambda: 100 * bump * tone(freq, N, rng),
        "spike": lambda: 1000.0 * np.isin(TIME, rng.integers(N // 10, N - N // 10)),
        "step": lambda: 100.0 * (np.abs(TIME - at) < N / 20),
        "filtered": lambda: signal.lfilter(
            *signal.butter(4, 2 * freq), 30 * rng.standard_normal(N)
        ),
    }[kind]()


@settings(max_examples=30)
@given(
    entries,
    st.sampled_from(["tone", "sweep", "ping", "spike", "step", "filtered"]),
    seeds,
)
def test_power_stays_where_it_is(entry, kind, seed):
    rng = np.random.default_rng(seed)
    x = draw(RED, N, 1, rng)[0] + event(kind, rng)
    expected = soft_bands(*signal.periodogram(x, window=("tukey", 0.06)))
    # The estimate's resolution lets a little into the neighbouring bands.
    allowed = 0.3 * expected + 0.04 * np.convolve(expected, [1, 0, 1], "same")
    assert (np.abs(soft_bands(*ENTRIES[entry](x)) - expected) < allowed).all()


@given(entries, st.floats(0.02, 0.93), seeds)
def test_every_stretch_counts_alike(entry, start, seed):
    rng, length = np.random.default_rng(seed), N // 20
    x = signal.lfilter([1], [1, -0.99], rng.standard_normal(N))
    x[int(start * N) :][:length] += tone(0.25, length, rng, 20) * signal.windows.tukey(length)
    expected = 200 * 11 / 16 / 20
    assert decibels(soft_bands(*ENTRIES[entry](x))[4] / expected) < 0.5


def test_a_short_burst_keeps_its_power_and_its_bands_stay_within_the_intervals(rng):
    X = rng.standard_normal((40, N)) * (1 + 30 * (np.abs(TIME - 2000) < 50))
    result, (freqs, plain) = skp.periodogram(X), signal.periodogram(X)
    assert_allclose(result.band_power(0, 1), X.var(axis=1), rtol=0.07)
    power = plain[:, (freqs >= 0.2) & (freqs < 0.3)].sum(axis=1) / N
    assert covers(result.band_power_interval(0.2, 0.3), power) == 1


def test_a_burst_near_an_end_counts_where_a_taper_is_needed_elsewhere(rng):
    x = draw(lambda f: 1 + 1e10 / (1 + (f / 0.02) ** 24), N, 1, rng)[0]
    burst = signal.lfilter(*signal.butter(8, 0.4, "high"), 30 * rng.standard_normal(400))
    x[200:600] += burst
    result = skp.periodogram(x)
    assert result.band_power(0.15, 0.5) == pytest.approx(0.7 + burst @ burst / N, rel=0.1)


@pytest.mark.parametrize("step", [1, -1])
def test_a_pulse_that_an_end_cuts_in_half_does_not_leak(step, rng):
    x = rng.standard_normal(1024) + 300 * np.exp(-((TIME[:1024] / 5) ** 2))
    assert skp.periodogram(x[::step]).band_power(0.3, 0.5) == pytest.approx(0.4, rel=0.4)


def test_scattered_gaps_widen_the_interval_in_a_valley_alone(rng):
    def filtered(f):
        return 1 / (1 + (f / 0.4) ** 60) + 1e-6

    X = draw(filtered, 1024, 16, rng)
    result = skp.periodogram(np.where(rng.random(X.shape) < 0.1, np.nan, X))
    (low, high), top = result.interval(), result.freqs > 0.45
    assert covers((low[:, top], high[:, top]), 2 * filtered(result.freqs[top])) > 0.7
    assert np.median((high / low)[:, :300]) < 3


def test_a_sweep_has_the_same_power_all_along(rng):
    x = signal.chirp(np.arange(4 * N), 0.05, 4 * N, 0.35) + 0.01 * rng.standard_normal(4 * N)
    spectrum = skp.periodogram(x)
    tenths = [spectrum.band_power(low, low + 0.03) for low in 0.05 + 0.03 * np.arange(10)]
    assert decibels(np.array(tenths) / 0.05) < 1.1


@given(
    entries,
    st.sampled_from(["tone", "mean", "ramp", "curve", "settling", "swell"]),
    st.floats(1, 6),
    st.booleans(),
    seeds,
)
def test_parts_add(entry, kind, exponent, gap, seed):
    rng = np.random.default_rng(seed)
    x, freq = draw(RED, N, 1, rng)[0], rng.uniform(0.01, 0.1)
    x[3000:3300] += np.nan if gap else 0
    part = {
        "tone": tone(freq, N, rng),
        "mean": np.ones(N),
        "ramp": TIME / N,
        "curve": np.exp(3 * TIME / N) / 20,
        "settling": np.exp(-30 * TIME / N),
        "swell": tone(freq, N, rng) * (1 + TIME / N) / 30,
    }[kind]
    (freqs, alone), (_, together) = (ENTRIES[entry](x + size * part) for size in (0, 10**exponent))
    assert db_error(together[freqs > 0.2], alone[freqs > 0.2]) < 0.6
    assert decibels((soft_bands(freqs, together) / soft_bands(freqs, alone))[4:]) < 0.7


@pytest.mark.parametrize("n", [100, 256, 5000])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_floor_under_a_tone_of_120_decibels(n, is_complex, rng):
    waves = np.exp(
        2j * np.pi * (rng.uniform(0.04, 0.45, (20, 1)) * np.arange(n) + rng.random((20, 1)))
    )
    X = 1e6 * waves + np.sqrt(2) * complex_noise(rng, 20, n)
    result = skp.periodogram(X if is_complex else X.real)
    assert decibels(np.median(result.background) / 2) < 0.5 + 130 / n
    assert_allclose(
        np.bincount(result.lines.signal, result.lines.power), 1e12 / (2 - is_complex), rtol=4 / n
    )


def test_a_trend_stays_in_the_lowest_bins_and_leaves_the_season_its_own(rng):
    months = np.arange(144)
    season = (15 + 0.4 * months) * tone(1 / 12, 144, rng, rows=20) + 5 * rng.standard_normal(
        (20, 144)
    )
    result = skp.periodogram(season + 3 * months, 12)
    assert decibels(np.median(result.band_power(0.7, 1.3) / (season.var(axis=1) - 25))) < 0.7
    # Hann's taper keeps a quarter of a trend's power.
    kept = result.band_power(0, 0.3) / np.var(3 * months)
    assert kept.min() > 1 / 6
    assert np.median(kept) > 1 / 3


def test_a_growing_season_keeps_its_power_beside_a_curved_trend(rng):
    months = np.arange(144)
    season = (15 + 0.4 * months) * tone(1 / 12, 144, rng, rows=60)
    result = skp.periodogram(season + 5 * rng.standard_normal((60, 144)) + 0.03 * months**2, 12)
    assert db_error(result.band_power(0.7, 1.3), season.var(axis=1)) < 0.6


def test_a_coarser_grid_misses_no_peak(rng):
    x = rng.standard_normal(4096) + tone(0.205, 4096, rng, 10)
    model = skp.RLSPeriodogram(lines=False).fit([x[:100]])
    assert model.spectrum([x]).band_power(0.15, 0.25) == pytest.approx(50.2, rel=0.05)


@pytest.mark.parametrize("size", [30, 100, 300])
def test_a_settling_sensor_keeps_its_power_at_low_frequencies(size, rng):
    noise, settling = draw(RED, N, 20, rng), size * np.exp(-30 * TIME / N)
    result, alone = skp.periodogram(noise + settling), skp.periodogram(noise)
    assert decibels(result.band_power(0.03, 0.5) / alone.band_power(0.03, 0.5)) < 0.3


@pytest.mark.parametrize("where", [np.s_[100:101], np.s_[900:901]])
@pytest.mark.parametrize("density", [np.ones_like, RED])
def test_one_bad_sample_is_flat(where, density, rng):
    x = draw(density, 2048, 1, rng)[0]
    x[where] = 500
    freqs, psd = skp.periodogram(x)
    assert decibels(psd / (2 * density(freqs) + 2 * 500**2 / 2048)) < 2


@pytest.mark.parametrize(("count", "length"), [(1, 500), (12, 40), (60, 40), (100, 1), (60, 6)])
@pytest.mark.parametrize("kind", ["low-passed", "upsampled"])
def test_gaps_in_a_filtered_record_add_no_power(kind, count, length, rng):
    x = draw(RED, N, 1, rng)[0]
    low_pass = signal.butter(4, 0.16, output="sos")
    x = signal.sosfiltfilt(low_pass, x) if kind == "low-passed" else signal.resample(x[::4], N)
    holed = x.copy()
    for at in rng.integers(100, N - 600, count):
        holed[at : at + length] = np.nan
    for entry in ("function", "spectrogram"):
        ours, whole = (soft_bands(*ENTRIES[entry](each))[:2] for each in (holed, x))
        assert decibels(ours / whole) < 0.8


@pytest.mark.parametrize("kind", ["waxing", "burst"])
def test_intervals_follow_the_loudness(kind, rng):
    slow = draw(lambda f: np.exp(-((150 * f) ** 2)), 2048, 60, rng)
    gain = {
        "waxing": np.exp(0.6 * slow / slow.std()),
        "burst": 1 + 9 * np.exp(-0.5 * ((TIME[:2048] - rng.uniform(300, 1700, (60, 1))) / 30) ** 2),
    }[kind]
    X = draw(RED, 2048, 60, rng) * gain / np.sqrt(np.mean(gain**2, axis=1, keepdims=True))
    result = alone(X)
    truth = 2 * RED(result.freqs)
    welch = (signal.welch(X, nperseg=2**k, nfft=2048, detrend=False)[1] for k in range(3, 9))
    assert db_error(result.psd, truth) < min(db_error(psd[:, 1:-1], truth[1:-1]) for psd in welch)
    assert 0.9 < covers(result.interval(), truth) < 0.995


def test_a_burst_in_one_band_leaves_the_others_their_precision(rng):
    x = rng.standard_normal(4 * N)
    muscle = signal.lfilter(*signal.butter(8, 0.6, "high"), 30 * rng.standard_normal(300))
    muscle *= signal.windows.tukey(300)
    result = skp.periodogram(x + np.pad(muscle, (N, 3 * N - 300)))
    quiet, loud = (np.ptp(np.log(result.band_power_interval(at, at + 0.1))) for at in (0.02, 0.38))
    assert quiet < loud / 2.5


@pytest.mark.parametrize("batch", [2**20, 2**11])
def test_the_scatter_of_repeats_widens_their_interval(batch, rng, monkeypatch):
    monkeypatch.setattr("skperiodogram._api.engine._AVERAGE_SAMPLES", batch)
    X = rng.standard_normal((48, 80, 128)) * np.exp(0.3 * rng.standard_normal((48, 80, 1)))
    result = skp.periodogram(X, average=True)
    low, high = result.band_power_interval(0.1, 0.35)
    assert covers((low, high), np.exp(0.18) / 2) > 0.87
    assert covers(result.interval(), 2 * np.exp(0.18)) > 0.87
    assert np.median(high / low) < 1.6


def test_band_intervals_allow_for_a_rhythm_that_short_epochs_blur(rng):
    result, fine = skp.periodogram(draw(rhythm, 128, 400, rng)), fft.rfftfreq(2**15)
    for low, high in ((0.04, 0.06), (0.06, 0.1), (0.2, 0.4)):
        truth = 2 * fine[1] * rhythm(fine[(fine >= low) & (fine < high)]).sum()
        assert 0.85 < covers(result.band_power_interval(low, high), truth) < 0.995


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("n_fft", [100, 127, 255, 1000])
def test_a_sharp_peak_keeps_its_power_on_any_grid(n_fft, is_complex, rng):
    x = 300 * np.exp(2j * np.pi * 0.2165 * TIME[:127]) + complex_noise(rng, 127)
    x = x if is_complex else x.real
    model = skp.RLSPeriodogram(lines=False).fit([np.resize(x, n_fft)])
    assert model.spectrum([x]).band_power(0.15, 0.3) == pytest.approx(x.var(), rel=0.05)
