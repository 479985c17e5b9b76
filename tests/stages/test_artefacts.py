import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from simulate import RED, alone, complex_noise, db_error, decays, draw, rhythm, tone

import skperiodogram as skp
from skperiodogram._stages.artefacts import spiky
from skperiodogram.exceptions import ModelMismatchWarning

N = 4096
TIME = np.arange(N)


def spoiled(x, kind, rng):
    """Return the signal with an artefact, and some samples that must be set aside."""
    at = np.array([700, 1900, 3300])
    near, size = np.abs(TIME - at[:, None]), x.std()
    return {
        "spikes": (x + 40 * size * (near == 0).any(axis=0), at),
        "first sample": (x + 90 * size * (TIME == 0), [0]),
        "muscle": (x + 5 * size * (near < 60).any(axis=0) * rng.standard_normal(N), at),
        "blinks": (x + 20 * size * np.exp(-0.5 * (near / 12) ** 2).sum(axis=0), at),
        "dropout": (x * (near[1] > 400), [1600, 2200]),
        "glitch": (x + 30 * size * (near[0] < 5), [700]),
    }[kind]


def mask_of(spectrum, row, n=N):
    mask = np.zeros(n, bool)
    for _, start, stop in spectrum.set_aside[spectrum.set_aside.signal == row]:
        mask[start:stop] = True
    return mask


@pytest.mark.parametrize(
    "kind", ["spikes", "first sample", "muscle", "blinks", "dropout", "glitch"]
)
@pytest.mark.parametrize("density", [np.ones_like, rhythm])
def test_artefacts_are_set_aside_and_listed(kind, density, rng):
    clean = draw(density, N, 6, rng)
    X, bad = zip(*(spoiled(x, kind, rng) for x in clean), strict=True)
    result = skp.periodogram(np.array(X), robust=True)
    truth = 2 * density(result.freqs)
    assert db_error(result.psd, truth) < 1.3 * db_error(skp.periodogram(clean).psd, truth) + 0.1
    for row in range(6):
        assert mask_of(result, row)[bad[row]].all()
        assert mask_of(result, row).mean() < 0.25
    assert "samples set aside" in repr(result)


def test_clean_records_lose_nothing(rng):
    X = draw(rhythm, 1024, 200, rng) + tone(0.3, 1024, rng, 3, rows=200)
    robust, plain = alone(X, robust=True), alone(X)
    untouched = ~np.isin(np.arange(200), robust.set_aside.signal)
    assert untouched.mean() > 0.93
    assert_allclose(robust.psd[untouched], plain.psd[untouched], rtol=1e-3)
    assert len(plain.set_aside) == 0


def test_spikes_are_found_under_a_stronger_tone_and_beside_gaps(rng):
    x = 100 * np.exp(0.7j * TIME) + complex_noise(rng, N) + 40 * (TIME % 1000 == 500)
    x[:100] = x[2000:2200] = np.nan
    result = skp.periodogram(x, robust=True)
    assert mask_of(result, 0)[500::1000].all() and not mask_of(result, 0)[np.isnan(x)].any()
    assert db_error(result.background, 1) < 0.8
    assert result.lines.power.max() == pytest.approx(1e4, rel=0.05)


@pytest.mark.parametrize("batch", [2**20, 2**12])
def test_bad_epochs_leave_an_average(batch, rng, monkeypatch):
    monkeypatch.setattr("skperiodogram._api.engine._AVERAGE_SAMPLES", batch)
    X = draw(RED, 256, 96, rng).reshape(48, 2, 256)
    X[[3, 40], 1] *= 10
    result = skp.periodogram(X, average=True, robust=True)
    assert db_error(result.psd, 2 * RED(result.freqs)) < 0.3
    assert [row for row in range(96) if mask_of(result, row, 256).all()] == [7, 81]


@pytest.mark.parametrize("kind", [skp.RLSPeriodogram, skp.WindowSelectionCV])
def test_the_estimators_take_the_option(kind, rng):
    clean = draw(rhythm, N, 4, rng)
    X = np.array([spoiled(x, "spikes", rng)[0] for x in clean])
    copy, model = X.copy(), kind(robust=True).fit(X)
    assert db_error(model.predict(X), kind().fit_transform(clean)) < 0.7
    assert_array_equal(X, copy)
    with pytest.raises(ValueError, match="robust=True needs model='stationary'"):
        kind(robust=True, model="transient").fit(X)


@pytest.mark.parametrize("at", [0, 30, 3000])
def test_a_few_loud_samples_get_a_warning_that_names_the_option(at, rng):
    X = rng.standard_normal((2, N))
    model = skp.RLSPeriodogram().fit(X)
    X[1, at] = 200
    for call in (skp.periodogram, skp.RLSPeriodogram().fit, model.transform):
        with pytest.warns(ModelMismatchWarning, match=r"1 of 2 signals .*robust=True") as record:
            call(X)
        assert len(record) == 1


def test_a_quick_ring_down_is_still_a_decay(rng):
    with pytest.warns(ModelMismatchWarning, match="decay") as record:
        skp.periodogram(decays(rng, 1, N, 30, 100, real=True)[0])
    assert len(record) == 1


def test_a_kept_mean_is_that_of_the_clean_samples(rng):
    x = 2 + rng.standard_normal(N) + 1e4 * (TIME == 900)
    assert_allclose(skp.periodogram(x, robust=True, detrend=False).lines.power, [4], rtol=0.05)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.filterwarnings("ignore::skperiodogram.exceptions.ModelMismatchWarning")
def test_a_noiseless_decay_overflows_nothing():
    x = np.exp((0.4j - 0.2) * np.arange(1000))
    assert np.isfinite(skp.periodogram(x, robust=True).psd).all()


def test_spikes_are_a_hundredth_of_the_samples_with_half_of_the_power(rng):
    x = rng.standard_normal((500, 300))
    x[:, :3] = np.linspace(5, 15, 500)[:, None]
    expected = 2 * np.sort(x**2)[:, -3:].sum(axis=1) > (x**2).sum(axis=1)
    assert 0.3 < expected.mean() < 0.7
    assert spiky(x).tolist() == expected.tolist()


@pytest.mark.parametrize("n_jumps", [2, 3])
def test_a_staircase_of_jumps_is_left_out(n_jumps, rng):
    X = draw(RED, 2500, 20, rng)
    jumps = (np.arange(2500) >= rng.integers(200, 2300, (n_jumps, 20, 1))).sum(axis=0)
    clean, mended = (
        skp.periodogram(each, robust=True).band_power(0.05, 0.12) for each in (X, X + 300 * jumps)
    )
    assert np.abs(10 * np.log10(mended / clean)).max() < 1
