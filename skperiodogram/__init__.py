"""Spectral estimators that choose their window and smoothing by marginal likelihood."""

from . import exceptions, metrics, plotting, windows
from ._periodogram import periodogram
from ._rls import RLSPeriodogram
from ._selection import WindowSelectionCV, marginal_likelihood_scorer
from ._spectrogram import Spectrogram, spectrogram
from ._spectrum import Spectrum

__version__ = "0.1.0"

__all__ = [
    "RLSPeriodogram",
    "Spectrogram",
    "Spectrum",
    "WindowSelectionCV",
    "exceptions",
    "marginal_likelihood_scorer",
    "metrics",
    "periodogram",
    "plotting",
    "spectrogram",
    "windows",
]
