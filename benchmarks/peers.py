"""Other estimators. Each maps signals to one-sided PSDs on the FFT's grid, at fs = 1."""

from unittest.mock import patch

import numpy as np
from mne.time_frequency import psd_array_multitaper
from multitaper import MTSine, utils
from scipy import fft, signal
from statsmodels.tsa.stattools import levinson_durbin_pacf, pacf_burg


def welch(X, length=256):
    return signal.welch(X, nperseg=min(length, X.shape[1]), nfft=X.shape[1])[1]


def mne_multitaper(X, **options):
    return psd_array_multitaper(X, 1.0, normalization="full", verbose=False, **options)[0]


def burg_aic(X):
    n, spectra = X.shape[1], []
    for x in X:
        partial, variances = pacf_burg(x, min(n // 4, 64))
        aic = n * np.log(variances.clip(1e-300)) + 2 * np.arange(len(variances))
        order = np.where(variances > 0, aic, np.inf).argmin()
        taps = np.r_[1, -levinson_durbin_pacf(partial[: order + 1])[0]] if order else [1]
        spectra.append(2 * variances[order] / np.abs(fft.rfft(taps, n)) ** 2)
    return np.array(spectra)


def sine_multitaper(X):
    # The package passes a column where NumPy 2.4 wants a flat array.
    quick = utils.squick
    with patch.object(utils, "squick", lambda n, fx, *a, **k: quick(n, fx.ravel(), *a, **k)):
        freqs, fits = fft.rfftfreq(X.shape[1]), [MTSine(x) for x in X]
    halves = [(np.abs(fit.freq[: fit.nfft // 2 + 1, 0]), fit.spec.ravel()) for fit in fits]
    return np.array([np.interp(freqs, at, psd[: len(at)]) for at, psd in halves])


def oracle_settings(X):
    """Yield Welch's estimate for every segment length, and Thomson's for every bandwidth."""
    n = X.shape[1]
    for length in np.unique(np.geomspace(8, n, 2 * int(np.log2(n)) - 5).round().astype(int)):
        yield signal.welch(X, nperseg=length, nfft=n, detrend=False)[1]
    for half_bandwidth in (1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48):
        tapers = signal.windows.dpss(n, half_bandwidth, int(2 * half_bandwidth) - 1)
        yield 2 * sum(np.abs(fft.rfft(X * taper)) ** 2 for taper in tapers) / len(tapers)


UNTUNED = {
    "Welch": welch,
    "MNE multitaper": mne_multitaper,
    "Burg + AIC": burg_aic,
    "Sine multitaper": sine_multitaper,
}
