"""From records to a transform that does not leak, and its measured noise.

Records have the shape (n_signals, n_repeats, n_times). `observed` is None, or a mask of that shape
outside which they are zero. Spectra are two-sided densities on an `Axis`, at a rate of 1.

- Records: `records_of` groups and scales the rows of a block. `detrended` and `remove_drift` take
  out trends. `with_short_gaps_imputed`, `complete` and `impute` fill gaps, and
  `strong_tones` fits those that tower over some of the samples.
- Transform: `whiten` gives a `Whitened`, from which `periodogram_of` gives the power and
  `measure_noise` its `Noise`; `dependence` tells how far the repeats are from independent.
  `fourier_coefficients` gives the complex values of several channels. `quick_periodogram` is for
  many short records.
- Parts of that, for models that work in time: `fit_filter`, `filtered`, `started` and
  `local_level`.
- Uneven times: `Sampling` maps an even series to them, and `InverseCovariance` weights them.
"""

from .coefficients import fourier_coefficients
from .gaps import complete, strong_tones, valley_inflation, variance_inflation
from .imputation import Gapped, impute
from .leakage import OVERSAMPLING
from .noise import Noise, local_level, measure_noise
from .periodogram import kept_by_demeaning, periodogram_of
from .prewhitening import filtered, fit_filter, started
from .quick import filtered_periodogram, quick_periodogram
from .records import Records, records_of, with_short_gaps_imputed
from .repeats import dependence
from .sampling import InverseCovariance, Sampling
from .transform import Whitened, whiten
from .trend import detrended, drift_power, no_drift, remove_drift

__all__ = [
    "OVERSAMPLING",
    "Gapped",
    "InverseCovariance",
    "Noise",
    "Records",
    "Sampling",
    "Whitened",
    "complete",
    "dependence",
    "detrended",
    "drift_power",
    "filtered",
    "filtered_periodogram",
    "fit_filter",
    "fourier_coefficients",
    "impute",
    "kept_by_demeaning",
    "local_level",
    "measure_noise",
    "no_drift",
    "periodogram_of",
    "quick_periodogram",
    "records_of",
    "remove_drift",
    "started",
    "strong_tones",
    "valley_inflation",
    "variance_inflation",
    "whiten",
    "with_short_gaps_imputed",
]
