"""tune="learned": the prior that `fit` learns, and what each row makes of it."""

import warnings

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import fft, signal, stats
from simulate import RED, complex_noise, db_error, draw, humps, tone
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import skperiodogram as skp
from skperiodogram._inference.candidates import Choice
from skperiodogram._models import log_spectrum
from skperiodogram._models.population.modes import Cells
from skperiodogram._models.population.shape import Departures
from skperiodogram._numerics.bins import Bins

N = 256
F = fft.rfftfreq(N)


def bump(f, centre, width=0.008):
    return np.exp(-0.5 * ((f - centre) / width) ** 2)


def epochs(rows, rng, centre=0.1, extra=np.ones_like):
    """Return signals whose level and rhythm vary, and their one-sided PSDs."""
    densities = [
        lambda f, a=a, b=b: (
            np.exp(a / 2) * RED(f) * (1 + 12 * np.exp(b) * bump(f, centre)) * extra(f)
        )
        for a, b in rng.standard_normal((rows, 2))
    ]
    signals = np.vstack([draw(density, N, 1, rng) for density in densities])
    return signals, np.array([2 * density(F) for density in densities])


def learned(**params):
    return skp.RLSPeriodogram(tune="learned", **params)


@pytest.fixture(scope="module")
def train():
    return epochs(250, np.random.default_rng(1))[0]


@pytest.fixture(scope="module")
def model(train):
    return learned().fit(train)


def test_the_smoother_is_the_dense_posterior(rng):
    bins, noise = Bins(32, False), np.array([[0.7], [2.0]], np.float32)
    basis = fft.dct(np.eye(16), norm="ortho")
    snr = np.r_[1e7, 1 / (0.02 * np.arange(1, 16) ** 4)]
    modes, data = rng.standard_normal((3, 16)), rng.standard_normal((2, 16))
    fit = Departures(modes[None], Choice(skp.windows.Spline(), 0.02), bins, 32)
    smoothed, _ = fit._smoothed(np.float32(data), noise, np.ones((2, 1)), np.zeros(2, int))
    for row, variance in enumerate(noise[:, 0]):
        prior = variance * basis * snr @ basis.T + modes.T @ modes
        expected = prior @ np.linalg.solve(prior + variance * np.eye(16), data[row])
        assert_allclose(smoothed[row], expected, atol=1e-5)


@given(st.integers(2, 6000), st.booleans())
def test_cells_are_orthonormal_and_hold_a_slope(n_times, is_complex):
    cells = Cells(bins := Bins(n_times, is_complex))
    assert_allclose(
        cells.analyse(cells.synthesise(np.eye(cells.size))), np.eye(cells.size), atol=1e-9
    )
    assert_allclose(cells.synthesise(cells.analyse(bins.cycles[None]))[0], bins.cycles)


def test_error_bias_and_coverage(model, train, rng):
    X, truth = epochs(300, rng)
    result, shared = model.spectrum(X), skp.RLSPeriodogram().fit(train[:50]).predict(X)
    assert db_error(result.psd, truth) < 0.7 * db_error(shared, truth)
    for band in (slice(12, 20), slice(22, 30), slice(32, 60)):
        assert result.psd[:, band].mean() / truth[:, band].mean() == pytest.approx(1, abs=0.12)
    low, high = result.interval()
    assert 0.9 < np.mean((low < truth) & (truth < high)) < 0.99


def test_mean_and_modes(model):
    logs = np.log(
        2
        * RED(F)
        * (1 + 12 * np.exp(stats.norm.ppf(np.arange(1, 400) / 400))[:, None] * bump(F, 0.1))
    )
    assert db_error(model.mean_spectrum_[2:], np.exp(logs.mean(axis=0))[2:]) < 0.5
    deviation = 10 / np.log(10) * logs.std(axis=0)
    assert np.corrcoef(model.modes_[0], deviation)[0, 1] > 0.85
    assert model.modes_[0].max() == pytest.approx(deviation.max(), rel=0.3)
    assert len(model.modes_) <= 2


def test_a_mode_has_its_true_shape_under_both_tapers(rng):
    low_pass = signal.butter(8, 0.2, fs=1, output="sos")
    X = signal.sosfiltfilt(low_pass, rng.standard_normal((400, 3 * N)))[:, N:-N]
    floors = rng.normal(-70, 4, (400, 1))
    mode = learned().fit(X + 10 ** (floors / 20) * rng.standard_normal(X.shape)).modes_[0]
    contrast = mode[F > 0.35].mean() - mode[F < 0.15].mean()
    assert abs(contrast) == pytest.approx(floors.std(), rel=0.08)
    assert abs(mode.mean()) < 0.1  # The level is not part of it.


def test_rows_that_are_all_alike_have_no_modes(rng):
    model = learned().fit(draw(humps, N, 200, rng))
    assert np.abs(model.modes_).max(initial=0) < 1
    assert model.weights_.sum() < 2.5


@pytest.mark.parametrize(
    "change",
    [
        {"centre": 0.14},
        {"extra": lambda f: 1 + 20 * bump(f, 0.3)},
        {"extra": lambda f: 1e6 * humps(f)},
    ],
    ids=["another rhythm", "a new peak", "another spectrum"],
)
def test_an_unlike_row_keeps_its_features_and_scores_low(model, change, rng):
    X, truth = epochs(60, rng, **change)
    psd = model.predict(X)
    assert db_error(psd, truth) < 1.3 * db_error(skp.periodogram(X, tune="per_signal").psd, truth)
    for band in np.split(np.arange(4, 124), 15):
        assert 0.6 < psd[:, band].mean() / truth[:, band].mean() < 1.7
    assert np.median(model.score_samples(X)) < np.quantile(
        model.score_samples(epochs(60, rng)[0]), 0.2
    )


def test_a_gain_changes_only_the_scale_and_the_score(model, train):
    usual = model.score_samples(train)
    for gain in (1e-2, 30):
        assert_allclose(
            model.predict(gain * train[:5]), gain**2 * model.predict(train[:5]), rtol=1e-3
        )
        assert model.score_samples(gain * train[:5]).max() < usual.min()
    assert model.score_samples(np.zeros((1, N))) < usual.min()


@pytest.mark.parametrize("amplitude", [0.4, 5.0])
def test_hum_keeps_its_power_however_weak(amplitude, rng):
    X, truth = epochs(400, rng)
    humming, near = X + tone(0.3912, N, rng, amplitude * 0.55, 400), np.abs(F - 0.3912) < 4 / N
    model, power = learned().fit(humming[:250]), (amplitude * 0.55) ** 2 / 2

    def excess(psd):
        return (psd - truth[250:])[:, near].sum(axis=1).mean() / N / power

    assert excess(model.predict(humming[250:])) == pytest.approx(1, abs=0.25)
    assert F[(model.mean_spectrum_ / RED(F))[60:].argmax() + 60] == pytest.approx(0.3912, abs=1 / N)
    if amplitude > 1:
        assert abs(excess(model.predict(X[250:]))) < 0.01
        other = X[250:] + tone(0.33, N, rng, amplitude * 0.55, 150)
        assert max(model.score(X[250:]), model.score(other)) < model.score(humming[250:]) - 10


def test_a_weak_tone_in_some_rows_tells_them_apart(rng):
    X = rng.standard_normal((600, 1024))
    X[::2] += tone(0.4, 1024, rng, 0.17, 300)
    peak = learned(lines=False).fit_transform(X)[:, 409:411].mean(axis=1) - 2
    assert peak[::2].mean() > 1.4 * peak[1::2].mean()


@pytest.mark.parametrize(("rows", "height"), [(20, 3), (60, 2), (200, 1.5)])
def test_a_tone_that_only_the_mean_of_one_condition_shows_keeps_its_contrast(rows, height, rng):
    contrasts = []
    for at in range(30, 110, 8):
        X = rng.standard_normal((2 * rows, N))
        X[:rows] += tone(at / N, N, rng, (4 * height / N) ** 0.5, rows)
        psd = learned().fit_transform(X)[:, at]
        contrasts.append(np.log(psd[:rows].mean() / psd[rows:].mean()))
    assert np.mean(contrasts) > 0.33 * np.log1p(height)


@pytest.mark.parametrize("rows", [1, 2, 5, 20])
def test_few_training_rows_do_little_harm(rows, train, rng):
    X, truth = epochs(60, rng)
    errors = [
        db_error(psd, truth)
        for psd in (
            learned().fit(train[:rows]).predict(X),
            skp.periodogram(X, tune="per_signal").psd,
        )
    ]
    assert errors[0] < (1.25 if rows < 20 else 0.85) * errors[1]


def test_alpha_runs_from_the_periodogram_to_the_populations_shape(train):
    plain = np.log(signal.periodogram(train, window=("tukey", 0.12))[1][:, 40:-1])
    rough, smooth = (
        np.log(learned(alpha=each).fit_transform(train)[:, 40:-1]) for each in (1e-12, 1e9)
    )
    assert np.median(np.abs(rough - plain)) < 0.1
    assert np.std(smooth - smooth.mean(axis=0) - smooth.mean(axis=1, keepdims=True)) < 0.25


@pytest.mark.parametrize("filtering", ["raw", "band-pass"])
@pytest.mark.parametrize("n_times", [100, 256])
def test_a_difference_too_weak_for_a_mode_survives(filtering, n_times, rng):
    band = np.abs(fft.rfftfreq(n_times) - 0.1) < 0.016
    losses = []
    for _ in range(12):
        X = np.vstack([draw(lambda f, a=a: 1 + a * bump(f, 0.1), 3 * N, 50, rng) for a in (4, 2)])
        if filtering == "band-pass":
            X = signal.sosfiltfilt(signal.butter(4, (0.05, 0.35), "band", output="sos"), X)
        X = X[:, N : N + n_times]
        ours, plain = (
            stats.mannwhitneyu(*psd[:, band].mean(axis=1).reshape(2, -1))[0] / 50**2
            for psd in (learned().fit_transform(X), signal.periodogram(X, window="hann")[1])
        )
        losses.append(plain - ours)
    assert np.mean(losses) < 0.015


@pytest.mark.parametrize("place", [0.15, 0.5, 0.85])
def test_an_event_counts_wherever_it_falls_in_a_jagged_spectrum(place, rng):
    """Between these harmonics a light taper leaks, and a heavy one sees only the middle."""
    n = 1024
    swell = 1 + 3 * np.exp(-0.5 * ((np.arange(n) / n - place) / 0.04) ** 2)
    X = swell * sum(tone(k * 0.0123, n, rng, 1, 40) for k in range(5, 25))
    X += 0.01 * rng.standard_normal(X.shape)
    power = learned().fit_transform(X).sum(axis=1) / n
    assert np.mean(power / X.var(axis=1)) == pytest.approx(1, abs=0.22)


@pytest.mark.parametrize("amplitude", [0.7, 100, 1e4])
def test_a_tone_that_no_training_row_had_is_kept(amplitude, model, rng):
    X, truth = epochs(40, rng)
    result = model.spectrum(X + tone(0.3317, N, rng, amplitude, 40))
    near = np.abs(F - 0.3317) < 6 / N
    excess = (result.psd - truth)[:, near].sum(axis=1) / N
    assert np.median(excess) == pytest.approx(amplitude**2 / 2, rel=0.05 if amplitude > 1 else 0.25)
    assert np.sum(np.abs(result.lines.frequency - 0.3317) < 1 / N) >= 36
    assert np.median(result.background[:, 85] / truth[:, 85]) < 3


def test_band_peaks_need_no_curves(train, monkeypatch):
    model = learned(bands={"rhythm": (0.05, 0.15)}, band_peaks=True).fit(train)
    expected = clone(model).set_params(slope=True).fit(train).transform(train[:5])[:, :2]
    monkeypatch.setattr(Departures, "__call__", None)
    assert_allclose(model.transform(train[:5]), expected)


def test_transform_neither_smooths_alone_nor_looks_for_lines(train, monkeypatch):
    monkeypatch.setattr(log_spectrum, "find_lines", None)
    monkeypatch.setattr(log_spectrum, "smooth", None)
    X = np.where(np.arange(N) // 20 == 4, np.nan, train[:30])
    assert np.isfinite(learned().fit_transform(np.vstack([X, train[30:60]]))).all()


def test_a_row_depends_on_no_other(model, rng):
    X = epochs(6, rng)[0]
    X[1, 40:70], X[2, 150:] = np.nan, np.nan
    assert_allclose(model.predict(X), [model.predict(x[None])[0] for x in X], rtol=1e-4)
    assert_allclose(model.score_samples(X), [model.score_samples(x[None])[0] for x in X], rtol=1e-4)


def test_channels_are_learnt_apart_by_every_route(train, rng, monkeypatch):
    monkeypatch.setattr(skp._models.LearnedModel, "block_samples", 35 * N)
    X = np.stack([train[:40], 1e3 * draw(humps, N, 40, rng), np.zeros((40, N))], axis=1)
    whole = learned(alpha=1.0).fit(X)
    assert whole.modes_.shape[::2] == whole.mean_spectrum_.shape == (3, len(F))
    for channel in range(2):
        alone = learned(alpha=1.0).fit(X[:, channel])
        assert_allclose(whole.predict(X[:4])[:, channel], alone.predict(X[:4, channel]), rtol=1e-3)
    lazy = dask.array.from_array(X, (13, 2, N))
    for other in (
        learned(alpha=1.0).fit(X[:7]).partial_fit(X[7:]),
        learned(alpha=1.0).fit(lazy),
        learned(alpha=1.0, n_jobs=2).fit(X[::-1]),
    ):
        assert_allclose(other.predict(lazy[:14]).compute(), whole.predict(X[:14]), rtol=1e-3)
    result = skp.periodogram(X, alpha=1.0, tune="learned")
    assert_allclose(result.psd, whole.predict(X), rtol=1e-3)


@pytest.mark.parametrize("kind", ["gaps", "ragged", "spikes"])
def test_awkward_epochs(kind, rng):
    X, truth = epochs(200, rng)
    time = np.arange(N)
    X = {
        "gaps": np.where(np.abs(time - rng.uniform(50, 200, (200, 1))) < 20, np.nan, X),
        "ragged": [x[: N - 32 * (index % 5)] for index, x in enumerate(X)],
        "spikes": X + 200 * (time == rng.integers(N, size=(200, 1))),
    }[kind]
    result, alone = (
        skp.periodogram(X, tune=tune, robust=kind == "spikes") for tune in ("learned", "per_signal")
    )
    assert db_error(result.psd, truth) < 0.75 * db_error(alone.psd, truth)
    low, high = result.interval()
    assert np.mean((low < truth) & (truth < high)) > 0.88


def test_complex_signals_learn_each_side(rng):
    f = fft.fftfreq(4 * N)
    sizes = 12 * np.exp(rng.standard_normal((200, 1)))
    X = fft.ifft(fft.fft(complex_noise(rng, 200, 4 * N)) * np.sqrt(1 + sizes * bump(f, -0.1)))[
        :, :N
    ]
    model = learned().fit(X)
    truth = 1 + sizes * bump(model.freqs_, -0.1)
    assert db_error(model.predict(X), truth) < 0.75 * db_error(
        skp.periodogram(X, tune="per_signal").psd, truth
    )
    assert model.freqs_[model.modes_[0].argmax()] == pytest.approx(-0.1, abs=0.012)


def test_searches_find_the_window_of_what_is_left(rng):
    """Each row has ripples of its own, too many to be modes."""
    lags, alpha = np.arange(1, 60), 1e-3
    sizes = rng.standard_normal((90, 59)) * np.sqrt(2 / (N / 2) / (alpha * (2 * np.pi * lags) ** 2))

    def density(f, size):
        return RED(f) * np.exp(size @ np.cos(2 * np.pi * lags[:, None] * f))

    rough = np.vstack(
        [draw(lambda f, size=size: density(f, size), N, 1, rng) for size in 1.5 * sizes]
    )
    grid = [1e-5, 1e-2, 10.0]
    for X, best in ((rough, 1e-2), (draw(RED, N, 90, rng), 10.0)):
        assert (
            GridSearchCV(learned(window="cauchy"), {"alpha": grid}, cv=2)
            .fit(X)
            .best_params_["alpha"]
            == best
        )
        selection = skp.WindowSelectionCV(["cauchy"], grid, cv=2, tune="learned").fit(X)
        assert selection.alpha_ == best
        assert_allclose(selection.best_estimator_.predict(X[:2]), selection.predict(X[:2]))


@given(st.integers(2, 70), st.integers(1, 14), st.booleans(), st.booleans())
def test_any_small_input_gives_finite_results(n_times, rows, is_complex, copies):
    rng = np.random.default_rng(n_times)
    X = complex_noise(rng, rows, n_times)[np.arange(rows) * (not copies)]
    model = learned().fit(X := X if is_complex else X.real)
    result = model.spectrum(X)
    assert np.isfinite([*result.interval(), result.resolution]).all()
    assert np.isfinite(model.score(X))


def test_refusals(train):
    for name in ("transient", "sparse"):
        with pytest.raises(ValueError, match="tune='learned' needs model='stationary'"):
            learned(model=name).fit(train[:2])
        with pytest.raises(ValueError, match="tune='learned' needs model='stationary'"):
            skp.periodogram(train[:2], model=name, tune="learned")
    with pytest.raises(ValueError, match="Drop either"):
        skp.periodogram(train[:2], average=True, tune="learned")
    with pytest.raises(ValueError, match=r"at most \d+ channels"):
        learned().fit(np.broadcast_to(train[0], (2, 10**6, N)))
    shared = learned().fit(train[:3]).set_params(tune="shared").partial_fit(train[3:6])
    assert not hasattr(shared, "modes_")
    assert shared.alpha_ == pytest.approx(skp.RLSPeriodogram().fit(train[:6]).alpha_)
    with pytest.raises(ValueError, match="Fit it with tune='learned'"):
        skp.plotting.plot_population(shared)
    with pytest.raises(ValueError, match="Call fit to start afresh"):
        shared.set_params(tune="learned").partial_fit(train[:3])


def test_the_plot_shows_the_attributes(model):
    mean, mode, *_ = skp.plotting.plot_population(model).artists_["curves"]
    assert_allclose([mean.get_ydata(), mode.get_ydata()], [model.mean_spectrum_, model.modes_[0]])
    with pytest.raises(ValueError, match="channel must be below 1"):
        skp.plotting.plot_population(model, 1)


@pytest.mark.parametrize(("amplitude", "share"), [(0.5, 1), (3, 1), (0.5, 0.5)])
def test_a_tone_of_the_training_set_is_not_invented(amplitude, share, rng):
    X = rng.standard_normal((400, N))
    X[: int(100 * share)] += tone(60 / N, N, rng, amplitude, int(100 * share))
    result = learned().fit(X[:100]).spectrum(X[100:])
    assert_allclose(np.median(result.psd[:, 55:66], axis=0), 2, rtol=0.45)


def test_the_interval_reaches_a_rhythm_that_is_gone(model, rng):
    low, _ = model.spectrum(draw(RED, N, 100, rng)).interval()
    assert np.mean(low[:, 26] < 2 * RED(F[26:27])) > 0.85


def test_a_channel_that_was_dead_scores_low_once_it_lives(train):
    X = np.stack([train, 0 * train], axis=1)
    with pytest.warns(UserWarning, match="constant"):
        model = learned().fit(X)
    healthy, revived = model.score_samples(np.stack([train, train], axis=1)).T
    assert revived.max() < healthy.min()


def test_a_rhythm_that_moved_is_not_reported_where_it_was(rng):
    def rhythm(centre):
        return lambda f: 1 + 15 * bump(f, centre, 0.003)

    bands = {"alpha": (0.07, 0.13)}
    model = learned(bands=bands, band_peaks=True).fit(draw(rhythm(0.1), 1024, 150, rng))
    slower = draw(rhythm(0.09), 1024, 60, rng)
    assert np.median(model.transform(slower)[:, 1]) == pytest.approx(0.09, abs=0.001)
    assert np.median(model.predict(slower, [0.1])) < 2 * 2.5
    slightly = draw(rhythm(0.0975), 1024, 200, rng)
    assert np.median(model.transform(slightly)[:, 1]) == pytest.approx(0.0975, abs=0.0006)


@pytest.mark.parametrize(("height", "width", "seen"), [(9, 0.003, 0), (30, 0.008, 5)])
def test_a_new_or_rare_resonance_keeps_its_height(height, width, seen, rng):
    X = draw(lambda f: 1 + height * bump(f, 0.24, width), 500, 200 + seen, rng)
    model = learned().fit(np.vstack([rng.standard_normal((150, 500)), X[200:]]))
    result = model.spectrum(X[:200])
    low, high = (each[:, 120] / 2 / (1 + height) for each in result.interval())
    assert np.median(result.psd[:, 120]) / 2 / (1 + height) > 0.5
    assert np.mean((low < 1) & (high > 1)) > 0.5


def test_a_new_peak_that_is_just_visible_keeps_half_of_its_height(rng):
    model = learned().fit(rng.standard_normal((200, 1024)))
    X = draw(lambda f: 1 + 4 * bump(f, 0.25, 2 / 1024), 1024, 600, rng)
    assert np.median(model.predict(X)[:, 256]) / 2 / 5 > 0.45


def test_a_dip_that_no_training_row_had_is_kept(rng):
    model = learned().fit(rng.standard_normal((200, N)))
    result = model.spectrum(draw(lambda f: 0.1 ** bump(f, 0.25, 4.2 / N), N, 200, rng))
    low, high = (each[:, 64] / 2 for each in result.interval())
    assert np.median(result.psd[:, 64]) / 2 < 0.25
    assert np.mean((low < 0.1) & (high > 0.1)) > 0.65
    # This one is seldom plain enough to be followed.
    low, _ = model.spectrum(draw(lambda f: 0.25 ** bump(f, 0.25, 3 / N), N, 400, rng)).interval()
    assert np.mean(low[:, 64] / 2 < 0.25) > 0.3


@pytest.mark.parametrize("idle", [0, 6])
def test_no_part_of_a_strong_tone_is_left_when_it_stops(idle, rng):
    for freq in rng.uniform(0.04, 0.1, 15):
        X = rng.standard_normal((240, N))
        for harmonic, decibels in enumerate(rng.uniform(25, 50, 3), 1):
            amplitude = 2 * 10 ** (decibels / 20) / N**0.5
            X[40 + idle :] += tone(harmonic * freq, N, rng, amplitude, 200 - idle)
        # Tones shift an epoch's mean, whose removal raises the lowest bins in any periodogram.
        psd = learned().fit(X[40:]).predict(X[:40])[:, 3:]
        assert np.median(psd, axis=0).max() / 2 < 2.5


@pytest.mark.parametrize("n_times", [200, 250, 251])
def test_a_tone_is_as_sharp_at_any_length_as_at_a_power_of_two(n_times, rng):
    def peak(n, at):
        X = rng.standard_normal((200, n)) + tone(at / n, n, rng, (200 / n) ** 0.5, 200)
        return learned().fit_transform(X)[:, at].mean()

    assert peak(n_times, 21 * n_times // 250) > 0.85 * peak(256, 21)


def moving_tone(n_times, is_complex, rng):
    freqs = rng.uniform(30, 40, 100) / n_times * (-1 if is_complex else 1)
    X = 3 * np.exp(2j * np.pi * (freqs[:, None] * np.arange(n_times) + rng.random((100, 1))))
    X += complex_noise(rng, 100, n_times) / 2
    return X if is_complex else X.real, freqs


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_band_peak_is_not_drawn_to_the_nearest_bin(is_complex, rng):
    X, freqs = moving_tone(250, is_complex, rng)
    bands = {"tone": (freqs.min() - 0.01, freqs.max() + 0.01)}
    found = learned(bands=bands, band_peaks=True).fit_transform(X)[:, 1]
    assert np.std(found - freqs) * 250 < 0.04


def test_a_tone_of_14_db_that_training_lacked_stands_nearly_as_high_as_under_hanns(rng):
    X = rng.standard_normal((200, N)) + tone(40 / N, N, rng, (100 / N) ** 0.5, 200)
    ours = learned().fit(rng.standard_normal((200, N))).predict(X)
    assert np.median(ours[:, 40]) > 0.7 * np.median(signal.periodogram(X, window="hann")[1][:, 40])


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_epochs_of_two_samples_are_learnt_in_batches(rng):
    X = rng.standard_normal((30, 2))
    in_batches = learned().partial_fit(X[:15]).partial_fit(X[15:])
    assert_allclose(in_batches.mean_spectrum_, learned().fit(X).mean_spectrum_, rtol=1e-4)


def hummed(amplitude, rng):
    phases = 2 * np.pi * (0.2012 * np.arange(250) + rng.random((100, 1)))
    return rng.standard_normal((100, 250)) + amplitude * np.cos(phases)


def test_one_missing_sample_does_not_spread_a_tone(rng):
    model, X = learned().fit(hummed(300, rng)), hummed(300, rng)[:10]
    holed = np.where(np.arange(250) == 125, np.nan, X)
    assert np.median(model.predict(holed) / model.predict(X), axis=0).max() < 1.5


@pytest.mark.parametrize("fault", ["a line doubles", "a spike"])
def test_the_score_flags_what_an_engineer_would(fault, rng):
    model = learned().fit(hummed(5, rng))
    X = hummed(10 if fault == "a line doubles" else 5, rng)
    X[:, 90] += 40 * (fault == "a spike")
    usual = np.quantile(model.score_samples(hummed(5, rng)), 0.05)
    assert np.mean(model.score_samples(X) < usual) > 0.9


def test_the_score_sees_a_raised_floor_as_well_as_welchs_method_does(rng):
    def levels(X):
        return np.log(signal.welch(X, nperseg=64)[1])

    def drawn(rise):
        return draw(lambda f: np.interp(f, (0.15, 0.3), (1, rise)), N, 400, rng)

    train, usual, raised = drawn(1), drawn(1), drawn(2)
    model, mean, spread = learned().fit(train), levels(train).mean(0), levels(train).std(0)
    scores = model.score_samples, lambda X: -(((levels(X) - mean) / spread) ** 2).sum(axis=1)
    ours, theirs = (np.mean(each(raised) < np.quantile(each(usual), 0.05)) for each in scores)
    assert ours > theirs - 0.1


@pytest.mark.parametrize("amplitude", [4, 100])
def test_a_strong_tone_leaves_no_dip_beside_it(amplitude, rng):
    X = rng.standard_normal((300, N)) + tone(50 / N, N, rng, amplitude, 300)
    beside = learned().fit(X).predict(X).mean(axis=0)[np.r_[40:46, 55:61]]
    assert np.abs(10 * np.log10(beside / 2)).max() < 1.7


@pytest.mark.parametrize("amplitudes", [(0.3, 3), (1, 1.3), (10, 13)])
def test_more_hum_in_the_stop_band_leaves_the_pass_band_alone(amplitudes, rng):
    band_pass = signal.butter(4, (0.02, 0.14), "band", fs=1, output="sos")
    x = signal.sosfiltfilt(band_pass, rng.standard_normal(104 * N))[2 * N : -2 * N]
    hum = x.std() * np.sin(2 * np.pi * 0.24 * np.arange(len(x)))
    X = np.reshape([x + each * hum for each in amplitudes], (-1, N))
    psd = learned().fit_transform(X)[:, (F > 0.04) & (F < 0.12)]
    assert abs(10 * np.log10(psd[100:].mean() / psd[:100].mean())) < 0.4


def test_one_epoch_that_fades_by_chance_is_no_reason_to_warn(model, rng):
    fading = rng.standard_normal((3, N)) * np.exp(-np.arange(N) / 50)
    with warnings.catch_warnings(action="error"):
        model.transform(fading[:1])
    with pytest.warns(skp.exceptions.ModelMismatchWarning, match="decay"):
        model.transform(fading)
