"""The function for a system's response."""

from typing import Any

import numpy as np
from scipy import fft

from .._io.arrays import Signals
from .._io.grid import Grid
from .._io.labels import read_pair
from .._models.transfer import MAX_INPUTS, MAX_TAPS, fit_response
from .._numerics.checks import warn
from .._numerics.fourier import energy, squared_modulus
from .._numerics.typing import Array
from .._results.transfer import TransferFunction
from .._stages.fourier import detrended


def _standardised(signals: Signals, name: str, is_complex: bool) -> tuple[Array, Array, Array]:
    """Return rows of unit power, their mask, and what they were divided by."""
    if len(signals.leading) > 1:
        raise ValueError(
            f"{name} must be one signal, or a 2-D array of them; got {signals.leading}."
        )
    block = signals.block(slice(None))
    present = np.ones(block.values.shape, bool) if block.observed is None else block.observed
    values = detrended(block.values, block.observed, linear=False).astype(
        complex if is_complex else float
    )
    sizes = np.sqrt(energy(values) / present.sum(axis=1))
    if not sizes.all():
        raise ValueError(
            f"Signal {sizes.argmin()} of {name} is constant, so it shows no response. Drop it."
        )
    return values / sizes[:, None], present, sizes


def transfer_function(
    x: Any, y: Any, fs: float | None = None, *, unit: str | None = None
) -> TransferFunction:
    """Estimate how outputs respond to inputs, with nothing to tune.

    The impulse response has a window as its prior, chosen by marginal likelihood, and the output's
    noise may have any colour. The inputs are taken as exact, as by the H1 estimator: noise on one
    shrinks the gain by its share of that input's power, and `std` does not allow for that.

    Parameters
    ----------
    x : array-like of shape (n_times,) or (n_inputs, n_times), or labelled container
        The inputs, which may be correlated. NaN marks missing samples.
    y : array-like of shape (n_times,) or (n_outputs, n_times), or labelled container
        The outputs, at the same times.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    unit : str, optional
        As for :func:`periodogram`.

    Returns
    -------
    TransferFunction
        With ``response``, ``std``, ``impulse_response`` and ``delay``.

    Examples
    --------
    >>> import numpy as np
    >>> import skperiodogram as skp
    >>> x, noise = np.random.default_rng(0).standard_normal((2, 2000))
    >>> system = skp.transfer_function(x, 3 * np.roll(x, 25) + noise, fs=100)
    >>> system.delay, float(np.abs(system.response).mean().round(1))
    (0.25, 3.0)
    """
    first, second = read_pair(x, y, fs, unit)
    if first.signals.n_rows > MAX_INPUTS:
        raise ValueError(
            f"x has {first.signals.n_rows} inputs; the limit is {MAX_INPUTS}. Is time last?"
        )
    is_complex = first.signals.is_complex or second.signals.is_complex
    inputs, present, in_sizes = _standardised(first.signals, "x", is_complex)
    outputs, seen, out_sizes = _standardised(second.signals, "y", is_complex)
    fits = [fit_response(inputs, present, *each) for each in zip(outputs, seen, strict=True)]
    if cut := sum(fit.is_cut for fit in fits):
        warn(
            f"The response of {cut} output(s) outlasts the lags that could be fitted: {MAX_TAPS} "
            "in all, or what the record and its gaps allow. Its sharpest peaks are too low. "
            "Decimate the signals, or record for longer."
        )
    grid = Grid(inputs.shape[1], first.fs, is_complex)
    spans = [span for fit in fits for span in fit.spans]
    lags = np.arange(min(span.start for span in spans), max(span.stop for span in spans))
    taps = np.zeros((len(outputs), len(inputs), len(lags)), inputs.dtype)
    for row, span, own in zip(
        taps.reshape(-1, len(lags)), spans, (each for fit in fits for each in fit.taps), strict=True
    ):
        row[span.start - lags[0] : span.stop - lags[0]] = own
    gains = (out_sizes[:, None] / in_sizes)[..., None]
    taps = taps * gains
    std = np.sqrt([fit.variance for fit in fits]) * gains
    around = np.zeros((*taps.shape[:2], grid.n_fft), taps.dtype)
    np.add.at(around.T, lags % grid.n_fft, taps.T)
    response = fft.fftshift(fft.fft(around), axes=-1) if is_complex else fft.rfft(around)
    shape = *second.signals.leading, *first.signals.leading
    response, std, taps = (
        each.reshape(*shape, -1)
        for each in (response, fft.fftshift(std, axes=-1) if is_complex else std, taps)
    )
    delay = lags[squared_modulus(taps).argmax(axis=-1)] / grid.fs
    return TransferFunction(
        grid.freqs,
        response,
        std,
        lags / grid.fs,
        taps,
        delay if shape else float(delay),
        first.labels.unit,
    )
