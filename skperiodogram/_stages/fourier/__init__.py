"""Step 1: from records to a periodogram that does not leak, and its measured noise.

Records have the shape (n_signals, n_repeats, n_times). `observed` is None, or a mask of that shape
outside which they are zero. Spectra are two-sided densities at a rate of 1.

- Records: `records_of` groups and scales the rows of a block. `detrended` and `remove_drift` take
  out trends. `with_short_gaps_imputed`, `complete` and `impute` fill gaps, and
  `strong_tones` fits those that tower over some of the samples.
- Transform: `periodograms_of` gives `Periodograms`, which measure their `Bursts`, and `pooled`
  averages those over repeats. `Sums` are the complex values behind them, and `filter_gain` is
  that of the transform's one pole.
  `fourier_coefficients` gives the complex values of several channels.
- Prewhitening of any order, for models that work in time: `fit_filter`, `filtered` and `started`.
- Uneven times: `Sampling` maps an even series to them, and `InverseCovariance` weights them.
"""

from .coefficients import fourier_coefficients
from .gaps import complete, strong_tones, valley_inflation, variance_inflation
from .imputation import Gapped, impute
from .noise import Bursts
from .periodogram import Periodograms, periodograms_of
from .prewhitening import filtered, fit_filter, started
from .records import Records, records_of, with_short_gaps_imputed
from .repeats import pooled
from .sampling import InverseCovariance, Sampling
from .tapering import Sums, filter_gain
from .trend import detrended, remove_drift

__all__ = [
    "Bursts",
    "Gapped",
    "InverseCovariance",
    "Periodograms",
    "Records",
    "Sampling",
    "Sums",
    "complete",
    "detrended",
    "filter_gain",
    "filtered",
    "fit_filter",
    "fourier_coefficients",
    "impute",
    "periodograms_of",
    "pooled",
    "records_of",
    "remove_drift",
    "started",
    "strong_tones",
    "valley_inflation",
    "variance_inflation",
    "with_short_gaps_imputed",
]
