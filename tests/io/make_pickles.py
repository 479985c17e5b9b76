"""Write the pickles of an earlier format, with the version that had it on the path.

Format 1 is that of 0.1.0, commit 614c008; format 2 that of 0.2.0, commit 442c283; format 3 that of
0.3.0, commit 0f0d371; and format 4 that of 0.4.0, commit f31fc61. Each file holds an object, and
what that version made of it.
"""

import gzip
import pickle
import warnings
from pathlib import Path

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import FunctionTransformer

import skperiodogram as skp

FOLDERS = {f"0.{number}.0": f"version_{number}" for number in (1, 2, 3, 4)}


def save(name, **contents):
    path = Path(__file__).parent / FOLDERS[skp.__version__] / f"{name}.pickle.gz"
    path.write_bytes(gzip.compress(pickle.dumps(contents, protocol=4), mtime=0))


def save_estimator(name, estimator, X):
    first, second = X[:3], X[3:]
    answers = {"transform": estimator.fit(first).transform(first), "score": estimator.score(first)}
    if hasattr(estimator, "partial_fit"):
        answers["later_weights"] = (
            pickle.loads(pickle.dumps(estimator)).partial_fit(second).weights_
        )
    public = {key: value for key, value in vars(estimator).items() if not key.startswith("_")}
    plain = {key: value for key, value in public.items() if isinstance(value, float | np.ndarray)}
    save(name, estimator=estimator, X=X, names=sorted(public), plain=plain, **answers)


def save_spectrum(name, spectrum):
    save(
        name,
        spectrum=spectrum,
        text=repr(spectrum),
        interval=spectrum.interval(0.9),
        band=spectrum.band_power_interval(0.1, 0.3),
        **{key: getattr(spectrum, key) for key in ("psd", "lines", "background", "resolution")},
    )


def save_additions_of_format_3(rng):
    noise = rng.standard_normal((24, 2, 65))
    epochs = (noise[..., 1:] + 0.8 * noise[..., :-1]) * rng.lognormal(0, 0.3, (24, 2, 1))
    bands = {"low": (5, 20), "high": (20, 40)}
    for name, estimator in {
        "learned": skp.RLSPeriodogram(fs=100, tune="learned"),
        "learned_bands": skp.RLSPeriodogram(fs=100, tune="learned", bands=bands, slope=True),
        "learned_selection": skp.WindowSelectionCV(["cauchy"], fs=100, tune="learned", rebin=4),
    }.items():
        answers = {"transform": estimator.fit(epochs).transform(epochs[:3])}
        answers |= {key: getattr(estimator, key) for key in ("mean_spectrum_", "modes_")}
        save(name, estimator=estimator, X=epochs[:3], score=estimator.score(epochs[:3]), **answers)

    x = rng.standard_normal(128)
    y = np.convolve(x, [0, 1, 0.5])[:128] + 0.3 * rng.standard_normal(128)
    cross = skp.cross_spectrum([x, y], 100)
    answers = {"interval": cross.coherence_interval(), "band": cross.band(5, 20)}
    save("cross", cross=cross, csd=cross.csd, **answers)
    features = skp.CrossSpectra(100, bands).fit(epochs)
    save("cross_spectra", estimator=features, X=epochs[:2], names=features.get_feature_names_out())
    system = skp.transfer_function(x, y, 100)
    names = "freqs", "response", "std", "impulse_response", "delay"
    save("transfer", system=system, answers={key: getattr(system, key) for key in names})

    t = np.sort(rng.uniform(0, 50, 60))
    values = np.sin(2 * np.pi * t / 3) + 0.2 * rng.standard_normal(60)
    period = skp.find_period(t, values, period_range=(1, 10))
    regressor = skp.PeriodicRegressor(period_range=(1, 10)).fit(t[:, None], values)
    answers = {"text": repr(period), "predicted": period.predict(t)}
    save("period", period=period, regressor=regressor, t=t, **answers)
    save_spectrum("uneven_result", skp.periodogram(values, time=t))
    save_spectrum("rebinned_result", skp.periodogram(epochs[:, 0], average=True).rebin(4))


def save_additions_of_format_4(rng):
    X = rng.standard_normal((6, 100)) + 3 * np.cos(1.3 * np.arange(100))
    spectrum = skp.periodogram(X, 100, fmax=40)
    answers = {"power": spectrum.band_power(8.2, 21.1), "rebinned": spectrum.rebin(5).psd}
    save("band_values", spectrum=spectrum, peaks=np.asarray(spectrum.peaks), **answers)
    save_estimator("odd_length", skp.RLSPeriodogram("hann"), X + 1j * X[::-1, ::-1] ** 2)
    bands = {"low": (5, 15), "tone": (15, 30)}
    save_estimator("band_peaks", skp.RLSPeriodogram(fs=100, bands=bands, band_peaks=True), X)


if __name__ == "__main__":
    warnings.simplefilter("error")
    rng, time = np.random.default_rng(0), np.arange(64)
    noise = rng.standard_normal((6, 2, 65))
    steady = noise[..., 1:] + 0.8 * noise[..., :-1]
    tones = noise[:, 0, 1:] + 6 * np.cos(2 * time)
    decays = noise[:, 0, 1:] + 1j * noise[:, 1, 1:] + 9 * np.exp((0.5j - 0.1) * time)
    bands = {"low": (5, 20), "high": (20, 40)}
    RLS, Selection = skp.RLSPeriodogram, skp.WindowSelectionCV

    save_estimator("bands", RLS(fs=100, bands=bands, relative=True, db=True), steady)
    save_estimator(
        "ragged", RLS("auto", lines=False, fmax=0.3), [steady[k, 0, k:] for k in range(6)]
    )
    save_estimator("per_signal", RLS("hann", model="transient", tune="per_signal"), decays)
    save_estimator("sparse", RLS(model="sparse", n_fft=128), tones)
    save_estimator("selection", Selection(["cauchy", "exponential"], model="transient"), decays)
    save_estimator("folds", Selection(["cauchy"], [1e-3, 1], 3, detrend="linear"), steady)
    save_spectrum("stationary_result", skp.periodogram(tones.T, axis=0))
    save_spectrum("transient_result", skp.periodogram(decays[0], 2, model="transient"))
    save_spectrum("sparse_result", skp.periodogram(tones[0], model="sparse"))
    image = skp.spectrogram(tones[0])
    save("spectrogram", spectrogram=image, psd=image.psd, interval=image.interval(0.9))
    # scikit-learn's own objects are tied to its version, so only our part of them is kept.
    search = GridSearchCV(RLS(), {}, scoring=skp.marginal_likelihood_scorer)
    functions = [search.scoring, FunctionTransformer(skp.periodogram).func, skp.spectrogram]
    changed = RLS(fs=100, fmin=10, fmax=30).fit(steady)
    expected = changed.transform(steady)
    changed.set_params(fs=7, fmin=None, db=True, lines=False)
    save(
        "others",
        functions=functions,
        unfitted=Selection(cv=2),
        changed=changed,
        X=steady,
        shape=expected.shape,
    )
    if skp.__version__ >= "0.3":
        save_additions_of_format_3(rng)
    if skp.__version__ >= "0.4":
        save_additions_of_format_4(rng)
