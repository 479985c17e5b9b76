"""The function for a system's response."""

from typing import Any

import numpy as np

from .._io.arrays import Signals
from .._io.grid import Grid
from .._io.labels import read_pair
from .._models.transfer import MAX_INPUTS, Records, fit_responses
from .._models.transfer.repeats import are_repeats
from .._models.transfer.taps import impulse_responses
from .._numerics.checks import check_switch, warn
from .._numerics.fourier import energy
from .._numerics.typing import Array
from .._results.transfer import TransferFunction
from .._stages.fourier import detrended

_FEWEST_SAMPLES = 4


def _shapes(x: Signals, y: Signals, average: bool) -> tuple[int, tuple[int, ...], tuple[int, ...]]:
    """Return the number of repeats, and the shapes of the inputs and the outputs in each."""
    repeats = {each.leading[0] for each in (x, y) if average and each.leading}
    if len(repeats) > 1:
        raise ValueError(
            "With average=True, x and y must have as many repeats on their first axis; got "
            f"{x.leading[0]} and {y.leading[0]}."
        )
    inputs, outputs = (each.leading[average:] for each in (x, y))
    advice = "Is time last?" if average else "If its first axis holds repeats, set average=True."
    for name, shape in (("x", inputs), ("y", outputs)):
        if len(shape) > 1:
            raise ValueError(
                f"{name} must be one signal, or a 2-D array of them; got {shape}. {advice}"
            )
    if sum(inputs) > MAX_INPUTS:
        raise ValueError(f"x has {sum(inputs)} inputs; the limit is {MAX_INPUTS}. {advice}")
    return max(repeats, default=1), inputs, outputs


def _standardised(
    signals: Signals, name: str, shape: tuple[int, ...], n_repeats: int, dtype: type
) -> tuple[Records, Array]:
    """Return channels of unit power, and what they were divided by."""
    block = signals.block(slice(None))
    observed = np.ones(block.values.shape, bool) if block.observed is None else block.observed
    size = n_repeats, max(sum(shape), 1), signals.n_times
    values, observed = (
        np.broadcast_to(each.reshape(-1, *size[1:]), size).swapaxes(0, 1)
        for each in (detrended(block.values, block.observed, linear=False), observed)
    )
    sizes = np.sqrt(energy(values).sum(axis=1) / observed.sum(axis=(1, 2)))
    if not sizes.all():
        raise ValueError(
            f"Signal {sizes.argmin()} of {name} is constant, so it shows no response. Drop it."
        )
    return Records(np.divide(values, sizes[:, None, None], dtype=dtype, order="C"), observed), sizes


def transfer_function(
    x: Any, y: Any, fs: float | None = None, *, average: bool = False, unit: str | None = None
) -> TransferFunction:
    """Estimate how outputs respond to inputs, with nothing to tune.

    The input may be noise of any colour, a hit, a step, a burst, a sweep or a multisine. The
    impulse response has a window as its prior, chosen by marginal likelihood in each part of the
    frequency axis, and the output's noise may have any colour. The inputs are taken as exact, as by
    the H1 estimator: noise on one shrinks the gain by its share of that input's power, and `std`
    does not allow for that.

    Parameters
    ----------
    x : array-like of shape (n_times,) or (n_inputs, n_times), or labelled container
        The inputs, which may be correlated. NaN marks missing samples.
    y : array-like of shape (n_times,) or (n_outputs, n_times), or labelled container
        The outputs, at the same times.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    average : bool, default=False
        Take the first axis of `x` and `y` as repeats of one test, such as hammer hits, and pool
        them. A single `x` serves for all repeats.
    unit : str, optional
        As for :func:`periodogram`.

    Returns
    -------
    TransferFunction
        With ``response``, ``std``, ``coherence``, ``impulse_response`` and ``delay``.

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
    n_repeats, in_shape, out_shape = _shapes(
        first.signals, second.signals, check_switch("average", average)
    )
    grid = Grid(
        first.signals.n_times, first.fs, first.signals.is_complex or second.signals.is_complex
    )
    dtype = complex if grid.is_complex else float
    inputs, in_sizes = _standardised(first.signals, "x", in_shape, n_repeats, dtype)
    outputs, out_sizes = _standardised(second.signals, "y", out_shape, n_repeats, dtype)
    if (inputs.observed.all(axis=0) & outputs.observed).sum(axis=(1, 2)).min() < _FEWEST_SAMPLES:
        raise ValueError(
            "Too few samples of the output have all the inputs beside them. Use a longer record, "
            "or one with fewer gaps."
        )
    if not average and are_repeats(inputs.values[:, 0], outputs.values[:, 0]):
        warn(
            f"The {len(in_sizes)} rows of x and y look like repeats of one test, but were taken as "
            "separate inputs and outputs. To pool them, set average=True."
        )
    fit, delays = fit_responses(inputs, outputs, grid.cycles)
    lags, taps, strongest = impulse_responses(fit, delays, grid.n_fft, grid.is_complex)
    gains = (out_sizes[:, None] / in_sizes)[..., None]
    response, std, taps = (
        (gains * each).reshape(*out_shape, *in_shape, -1)
        for each in (fit.response, np.sqrt(fit.variance), taps)
    )
    delay = strongest.reshape(out_shape + in_shape) / grid.fs
    return TransferFunction(
        grid.freqs,
        response,
        std,
        lags / grid.fs,
        taps,
        delay if delay.ndim else float(delay),
        first.labels.unit,
        fit.coherence.reshape(*out_shape, -1),
    )
