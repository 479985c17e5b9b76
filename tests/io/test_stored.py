import copy
import gzip
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from simulate import RED, decays, draw, tone
from sklearn.base import clone

import skperiodogram as skp
from skperiodogram._io import stored

OLD = Path(__file__).parent / "version_1"


def load(name, version=3):
    path = OLD.with_name(f"version_{version}") / f"{name}.pickle.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.fixture(params=[1, 2, 3, 4])
def old(request):
    return lambda name: load(name, request.param)


@pytest.mark.parametrize("name", ["bands", "ragged", "per_signal", "sparse", "selection", "folds"])
def test_old_estimators(name, old):
    saved = old(name)
    first, second = saved["X"][:3], saved["X"][3:]
    for estimator in (saved["estimator"], pickle.loads(pickle.dumps(saved["estimator"]))):
        assert set(saved["names"]) <= set(vars(estimator))
        assert estimator.get_params().keys() >= type(estimator)().get_params().keys()
        assert estimator._setup.model.options.lines == estimator.lines
        for key, value in saved["plain"].items():
            # The default rate was 1, and is now None.
            assert_array_equal(
                getattr(estimator, key), None if key == "fs" and value == 1 else value
            )
        now, then = estimator.transform(first), saved["transform"]
        is_stationary = estimator.model == "stationary"
        if is_stationary:
            # It computes the new way, which differs by less than either's error on 64 samples.
            assert rms(now - then if estimator.db else 10 * np.log10(now / then)) < 1.7
            assert np.isfinite(estimator.score(first))
        else:
            # A fitted window now keeps a decay's size, which is one factor for each signal.
            gains = now[:, :1] / then[:, :1] if estimator.model == "transient" else 1
            assert_allclose(now, gains * then, rtol=1e-3)
            # It now counts the first sample too, and what a signal's own choice costs.
            assert estimator.score(first) == pytest.approx(saved["score"], rel=0.05)
        if best := getattr(estimator, "best_estimator_", None):
            assert_array_equal(best.transform(first), estimator.transform(first))
        if "later_weights" in saved:
            later = copy.deepcopy(estimator).partial_fit(second)
            if not is_stationary:
                assert_allclose(
                    later.weights_, saved["later_weights"] / saved["later_weights"].max(), atol=2e-4
                )
            assert later._evidence.n_rows == 2 * estimator._evidence.n_rows


@pytest.mark.parametrize("model", ["stationary", "transient", "sparse"])
def test_old_spectra(model, old):
    saved = old(f"{model}_result")
    for spectrum in (saved["spectrum"], pickle.loads(pickle.dumps(saved["spectrum"]))):
        assert repr(spectrum) == saved["text"]
        for key in ("psd", "background", "resolution"):
            assert_allclose(getattr(spectrum, key), saved[key])
        assert_array_equal(spectrum.lines.frequency, saved["lines"].frequency)
        assert set(spectrum.peaks.frequency) >= set(saved["lines"].frequency)
        assert spectrum.rebin(3).to_xarray().sizes["frequency"] == 3
        assert_allclose(spectrum.interval(0.9), saved["interval"], rtol=1e-5)
        assert_allclose(spectrum.band_power_interval(0.1, 0.3), saved["band"], rtol=1e-5)


def test_other_old_objects(old):
    saved = old("spectrogram")
    assert_allclose(saved["spectrogram"].interval(0.9), saved["interval"])
    saved = old("others")
    assert saved["functions"] == [skp.marginal_likelihood_scorer, skp.periodogram, skp.spectrogram]
    assert saved["unfitted"].fit(saved["X"]).cv_results_["split1_test_score"].size
    # Parameters set after the fit are kept, and still wait for the next one.
    assert (saved["changed"].fs, saved["changed"].spectrum(saved["X"]).fs) == (7, 100)
    assert saved["changed"].transform(saved["X"]).shape == saved["shape"]


@pytest.mark.parametrize("name", ["learned", "learned_bands", "learned_selection"])
@pytest.mark.parametrize("version", [3, 4])
def test_old_learned_estimators(name, version):
    saved = load(name, version)
    for estimator in (saved["estimator"], pickle.loads(pickle.dumps(saved["estimator"]))):
        for key in ("mean_spectrum_", "modes_"):
            assert_allclose(getattr(estimator, key), saved[key], rtol=1e-3)
        powers = np.char.find(estimator.get_feature_names_out().astype(str), "slope") < 0
        now, then = estimator.transform(saved["X"]), saved["transform"]
        # Band values of a bin or two in 64 samples move most.
        limit = 1.5 if (name, version) == ("learned", 4) else 2.5
        assert rms(10 * np.log10(now[:, powers] / then[:, powers])) < limit
        # A slope is the epoch's own, whatever was learnt.
        fresh = clone(estimator).fit_transform(saved["X"])
        assert_allclose(now[:, ~powers], fresh[:, ~powers], atol=0.1)
        assert np.isfinite(estimator.score(saved["X"]))


def test_an_old_learned_estimator_learns_on():
    saved = load("learned")
    later = copy.deepcopy(saved["estimator"]).partial_fit(saved["X"])
    assert later._evidence.n_rows == saved["estimator"]._evidence.n_rows + 6
    assert np.std(np.log(later.mean_spectrum_ / saved["mean_spectrum_"])) < 0.15
    assert_allclose(
        pickle.loads(pickle.dumps(later)).transform(saved["X"]), later.transform(saved["X"])
    )


def test_an_old_learned_estimator_learns_on_where_its_bins_were_not_the_epochs():
    """It saw 200 epochs of 100 samples, with a rhythm at 0.3 whose strength varies."""
    saved = load("learned_100")
    estimator, X = saved["estimator"], saved["X"]
    assert np.std(np.log(estimator.transform(X) / saved["transform"])) < 0.3
    later = copy.deepcopy(estimator).partial_fit(X)
    assert np.std(np.log(later.mean_spectrum_ / estimator.mean_spectrum_)) < 0.15
    mode, before = (each.modes_[0] for each in (later, estimator))
    assert np.linalg.norm(mode - before) < 0.35 * np.linalg.norm(before)


def test_old_estimators_give_todays_band_powers(old):
    saved = old("bands")
    estimator, X = saved["estimator"], saved["X"]
    assert_allclose(estimator.transform(X), clone(estimator).fit_transform(X))


@pytest.mark.parametrize("name", ["odd_length", "band_peaks"])
def test_an_estimator_of_format_4_learns_on_where_its_lags_were_rounded(name):
    saved = load(name, 4)
    estimator, X = saved["estimator"], saved["X"]
    assert rms(10 * np.log10(estimator.transform(X[:3]) / saved["transform"])) < 3
    assert len(estimator.partial_fit(X[3:]).weights_) == len(clone(estimator).fit(X).weights_)


def test_a_spectrum_of_format_4_keeps_its_band_values_and_peaks():
    saved = load("band_values", 4)
    for spectrum in (saved["spectrum"], pickle.loads(pickle.dumps(saved["spectrum"]))):
        assert_allclose(spectrum.band_power(8.2, 21.1), saved["power"])
        assert_allclose(spectrum.rebin(5).psd, saved["rebinned"])
        assert_array_equal(spectrum.peaks.frequency, saved["peaks"]["frequency"])


@pytest.mark.parametrize("old", [1, 2, 3], indirect=True)
def test_older_results_keep_the_band_powers_of_their_curves(old):
    spectrum = old("stationary_result")["spectrum"]
    assert_array_equal(spectrum.band_power(0.1, 0.2), spectrum.band_power(0.1, 0.2, smooth=True))
    image = old("spectrogram")["spectrogram"]
    assert_allclose(image.band_power(0, 1), np.trapezoid(image.psd, image.freqs, axis=0))
    assert_array_equal(image.input_times, image.times)


@pytest.mark.parametrize("name", ["uneven_result", "rebinned_result"])
@pytest.mark.parametrize("version", [3, 4])
def test_old_spectra_on_other_grids(name, version):
    saved = load(name, version)
    assert repr(saved["spectrum"]) == saved["text"]
    assert_allclose(saved["spectrum"].interval(0.9), saved["interval"], rtol=1e-5)
    assert_allclose(saved["spectrum"].band_power_interval(0.1, 0.3), saved["band"], rtol=1e-5)


@pytest.mark.parametrize("version", [3, 4])
def test_old_cross_spectra_and_transfer_functions(version):
    saved = load("cross", version)
    assert_allclose(saved["cross"].csd, saved["csd"])
    assert_allclose(saved["cross"].coherence_interval(), saved["interval"], atol=1e-6)
    assert_allclose(saved["cross"].band(5, 20), saved["band"])
    saved = load("cross_spectra", version)
    assert_array_equal(saved["estimator"].get_feature_names_out(), saved["names"])
    fresh = clone(saved["estimator"]).fit_transform(saved["X"])
    assert_allclose(saved["estimator"].transform(saved["X"]), fresh)
    saved = load("transfer", version)
    for key, value in saved["answers"].items():
        assert_array_equal(getattr(saved["system"], key), value)


@pytest.mark.parametrize("version", [3, 4])
def test_old_periods(version):
    saved = load("period", version)
    assert repr(saved["period"]) == saved["text"]
    assert_allclose(saved["period"].predict(saved["t"]), saved["predicted"])
    assert_allclose(saved["regressor"].predict(saved["t"][:, None]), saved["predicted"])


def test_version_1_loads_before_the_package_is_imported():
    program = "import gzip, pickle, sys; print(pickle.load(gzip.open(sys.argv[1]))['estimator'])"
    command = [sys.executable, "-c", program, OLD / "sparse.pickle.gz"]
    assert b"RLSPeriodogram(model='sparse'" in subprocess.check_output(command)


@pytest.fixture(params=["estimator", "learned", "selection", "spectrum", "spectra", "spectrogram"])
def case(request, rng):
    """Return an object, and how to read something that needs all of it."""
    X, fids = draw(RED, 128, 3, rng) + tone(0.3, 128, rng, 5), decays(rng)[0]
    return {
        "estimator": lambda: (
            skp.RLSPeriodogram(bands={"all": (0, 1)}).fit(X),
            lambda model: copy.deepcopy(model).partial_fit(X[:1]).transform(X),
        ),
        "learned": lambda: (
            skp.RLSPeriodogram(tune="learned").fit(draw(RED, 128, 20, rng)),
            lambda model: (model.predict(X), copy.deepcopy(model).partial_fit(X).predict(X)),
        ),
        "selection": lambda: (
            skp.WindowSelectionCV(model="transient").fit(fids),
            lambda model: model.best_estimator_.denoise(fids),
        ),
        "spectrum": lambda: (
            skp.periodogram(X[0]),
            lambda s: (s.psd * s.lines.power * s.peaks.phase[0], s.background),
        ),
        "spectra": lambda: (skp.periodogram(X.T, axis=0), lambda s: (s.psd, *s.interval())),
        "spectrogram": lambda: (
            skp.spectrogram(X, time=np.arange(128) - 9.0),
            lambda s: s.interval()[0] * s.band_power(0.1, 0.2)[:, None].round(6) * s.input_times,
        ),
    }[request.param]()


def test_round_trips(case, tmp_path):
    thing, read = case
    joblib.dump(thing, tmp_path / "thing")
    archive = skops.io.dumps(thing)
    trusted = skops.io.get_untrusted_types(data=archive)
    assert not [name for name in trusted if name.startswith("skperiodogram._")]
    for restored in (
        pickle.loads(pickle.dumps(thing)),
        joblib.load(tmp_path / "thing"),
        joblib.load(tmp_path / "thing", mmap_mode="r"),
        skops.io.loads(archive, trusted=trusted),
    ):
        assert vars(restored).keys() == vars(thing).keys()
        assert_array_equal(read(restored), read(thing))


def test_only_public_names_are_stored(case):
    things = case[0], skp.marginal_likelihood_scorer, skp.periodogram
    words = {str(word) for _, word, _ in pickletools.genops(pickle.dumps(things))}
    modules = {word for word in words if word.startswith("skperiodogram")}
    assert "skperiodogram" in modules
    assert modules <= {"skperiodogram", "skperiodogram.windows"}


def test_a_newer_format_is_refused(case, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(stored, "FORMAT_VERSION", 99)
        data = pickle.dumps(case[0])
    with pytest.raises(ValueError, match=r"format 99 by a newer skperiodogram.*Upgrade"):
        pickle.loads(data)
