"""The function."""

from dataclasses import replace
from typing import Any

from .._inference.candidates import Choice, Tuning
from .._io.blocks import Runner
from .._io.grid import Grid
from .._io.reading import Uneven, read_labelled
from .._models import make_model, tuned_model
from .._models.memory import remembering
from .._models.options import Options
from .._numerics.checks import check_switch
from .._numerics.typing import Alpha, Detrend, Errors, Origin, Tune
from .._results.spectrum import Spectrum
from ..windows import WindowPrior
from .docstrings import shared_docs
from .engine import average_all, estimate_all, make_candidates, shared_choice, warn_unused
from .uneven import prepare


@shared_docs
def periodogram(
    x: Any,
    fs: float | None = None,
    *,
    window: str | WindowPrior = "auto",
    alpha: Alpha = "ml",
    model: str = "stationary",
    axis: int | None = None,
    average: bool = False,
    n_fft: int | None = None,
    detrend: Detrend = "auto",
    origin: Origin = 0,
    prewhiten: bool = True,
    lines: bool = True,
    adaptive: bool = True,
    false_alarm_rate: float = 0.02,
    robust: bool = False,
    n_jobs: int | None = None,
    progress: bool = False,
    tune: Tune = "shared",
    fmin: float | None = None,
    fmax: float | None = None,
    time: Any = None,
    unit: str | None = None,
    errors: Errors = "raise",
    sigma: Any = None,
) -> Spectrum:
    """Estimate power spectral densities, smoothed as their marginal likelihood chooses.

    It equals ``RLSPeriodogram(...).fit(x).spectrum(x)``, and also takes one signal, repeats to
    average, and uneven times.

    Parameters
    ----------
    x : array-like or labelled container
        Real or complex signals, or a list of them of unequal length. Objects of pandas, polars,
        xarray, MNE, ObsPy and astropy bring their times, rate and names. NaN, pandas' ``NA``,
        masked values and absent time stamps are missing samples.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1. Uneven times give a
        spectrum up to half of it, by default their usual rate, or up to `fmax` if that is higher.
    window : str or WindowPrior, default="auto"
        The prior, from :mod:`skperiodogram.windows`; ``"auto"`` is the penalty on the second
        derivative in the stationary model, and tries several in the transient one.
    alpha : float or "ml", default="ml"
        The regularisation: 0 is the periodogram, and larger is smoother. A number is obeyed at
        every frequency. ``"ml"`` fits it by marginal likelihood: in the stationary model band by
        band, and in the transient one with the result scaled to keep the decay's size.
    %(model)s
    axis : int, optional
        The time axis: by default the one that the input names, or else the last.
    average : bool, default=False
        Take the first of the other axes as repeats, such as epochs, and return their common
        spectrum. The transient model averages the signals, which must be in phase.
    %(options)s
    tune : {"shared", "per_signal", "learned"}, default="shared"
        ``"shared"`` gives all signals along the first of the other axes one smoother, so that their
        curves may be averaged and compared. ``"per_signal"`` gives each its own best estimate, as a
        single signal and uneven times always get. ``"learned"`` learns how epochs vary, and asks
        each only how it differs; see :class:`RLSPeriodogram`.
    %(range)s
    %(times)s
    %(errors)s
    sigma : float or array-like, optional
        The standard deviation of each sample's error. The samples are weighted by it, and the
        spectrum is that of the signal without those errors.

    Returns
    -------
    Spectrum
        Unpacks as ``freqs, psd``.

    See Also
    --------
    RLSPeriodogram : The same as a scikit-learn transformer.

    References
    ----------
    Giovannelli and Idier, *Bayesian interpretation of periodograms*.

    Whittle, *Estimation and information in stationary time series*.

    Examples
    --------
    >>> import numpy as np
    >>> import skperiodogram as skp
    >>> time = np.arange(2000) / 250
    >>> x = np.sin(2 * np.pi * 50 * time) + np.random.default_rng(0).standard_normal(2000)
    >>> spectrum = skp.periodogram(x, fs=250)
    >>> spectrum.lines.frequency.round(1).tolist()
    [50.0]
    """
    options = Options.of(locals())
    is_plain = model == "stationary" and tune != "learned"
    if sigma is not None and not is_plain:
        raise ValueError("sigma needs model='stationary', and no tune='learned'. Drop either.")
    uneven: Uneven = "never" if not is_plain else "if needed" if sigma is None else "always"
    data = read_labelled(x, fs, axis, time=time, unit=unit, errors=errors, uneven=uneven)
    prepared = None if data.times is None else prepare(data, options, sigma, fmax)
    if prepared is None:
        chosen = make_model(options, data.signals.n_times, data.signals.is_complex)
        entry = *data.signals.leading[1:], data.signals.n_times
        chosen = tuned_model(chosen.options, data.signals.is_complex, tune, entry)
    else:
        data, chosen, _ = prepared
    signals = chosen.admit(data.signals).loaded()
    if check_switch("average", average) and tune == "learned":
        raise ValueError(
            f"average=True gives one spectrum of all the repeats, so tune={tune!r} has nothing to "
            "learn for. Drop either."
        )
    runner = Runner(chosen.block_samples, n_jobs, progress)
    candidates = make_candidates(chosen, window, alpha)
    warn_unused(model, locals())
    asked = Grid(options.n_fft or chosen.options.n_fft, data.fs, signals.is_complex)
    asked = prepared.grid if prepared else asked
    # Uneven times may be analysed up to a higher frequency, in the same steps.
    grid = replace(asked, n_fft=round(asked.n_fft * data.fs / asked.fs), fs=data.fs)
    shown = asked.at(None, signals).between(fmin, fmax, data.labels.unit)
    if shown.columns or shown.size < grid.size:
        grid = replace(grid, columns=shown.columns or (0, shown.size))
    tuning: Tuning = candidates
    if candidates.alphas is not None and len(candidates.windows) == 1:
        (prior,) = candidates.windows
        if not prior.shape_bounds(signals.n_times):
            tuning = Choice(prior, candidates.alphas.item())

    shape = signals.leading
    labels = data.labels
    if average and shape:
        estimate = average_all(chosen, signals, tuning, grid, runner)
        shape, labels = shape[1:], labels.averaged(len(shape))
    elif tune == "per_signal" or prepared or (signals.n_rows == 1 and tune == "shared"):
        estimate = estimate_all(chosen, signals, tuning, grid, runner)
    else:
        with remembering():
            chosen, tuning = shared_choice(chosen.confined(grid), signals, candidates, runner)
            estimate = estimate_all(chosen, signals, tuning, grid, runner)
    return Spectrum(
        prepared.on_grid(estimate) if prepared else estimate, chosen, shown, shape, labels
    )
