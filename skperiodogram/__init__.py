"""Spectral estimators that choose their window and smoothing by marginal likelihood."""

from . import exceptions, metrics, windows
from ._periodogram import periodogram
from ._rls import RLSPeriodogram
from ._selection import WindowSelectionCV, marginal_likelihood_scorer
from ._spectrum import Spectrum

__version__ = "0.1.0"

__all__ = [
    "RLSPeriodogram",
    "Spectrum",
    "WindowSelectionCV",
    "exceptions",
    "marginal_likelihood_scorer",
    "metrics",
    "periodogram",
    "windows",
]
