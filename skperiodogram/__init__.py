"""Spectral estimators that choose their window and smoothing by marginal likelihood."""

import sys as _sys

from . import exceptions, metrics, plotting, windows
from ._api.cross import coherence, cross_spectrum
from ._api.cross_spectra import CrossSpectra
from ._api.period import PeriodicRegressor, find_period
from ._api.periodogram import periodogram
from ._api.rls import RLSPeriodogram
from ._api.scorer import marginal_likelihood_scorer
from ._api.selection import WindowSelectionCV
from ._api.spectrogram import spectrogram
from ._api.transfer import transfer_function
from ._io.migrations import answer_to_old_names as _answer_to_old_names
from ._results.cross import CrossSpectrum
from ._results.period import Period
from ._results.spectrogram import Spectrogram
from ._results.spectrum import Spectrum
from ._results.transfer import TransferFunction

__version__ = "0.5.0"

__all__ = [
    "CrossSpectra",
    "CrossSpectrum",
    "Period",
    "PeriodicRegressor",
    "RLSPeriodogram",
    "Spectrogram",
    "Spectrum",
    "TransferFunction",
    "WindowSelectionCV",
    "coherence",
    "cross_spectrum",
    "exceptions",
    "find_period",
    "marginal_likelihood_scorer",
    "metrics",
    "periodogram",
    "plotting",
    "spectrogram",
    "transfer_function",
    "windows",
]

# Pickles record where an object says that it lives, which must not be a private module.
for _name in __all__:
    if callable(_public := globals()[_name]):
        _public.__module__ = __name__
plotting.Display.__module__ = plotting.__name__
_answer_to_old_names(_sys.modules[__name__])
