"""The function for a system's response."""

from typing import Any

import numpy as np

from .._io.arrays import Signals
from .._io.blocks import Runner
from .._io.grid import Grid
from .._io.pairs import read_pair
from .._models.transfer import MAX_INPUTS, Records, fit_responses
from .._models.transfer.artefacts import without_artefacts
from .._models.transfer.repeats import are_repeats
from .._models.transfer.taps import impulse_responses
from .._numerics.checks import check_switch, warn
from .._numerics.fourier import energy
from .._numerics.typing import Array, Errors
from .._results.transfer import TransferFunction
from .._stages.fourier import detrended
from .docstrings import shared_docs
from .screening import usable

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


def _read(signals: Signals, shape: tuple[int, ...], n_repeats: int) -> tuple[Records, Array]:
    """Return the channels without their means, and which failed: (n_repeats, n_channels)."""
    block = signals.block(slice(None))
    observed = np.ones(block.values.shape, bool) if block.observed is None else block.observed
    failed = block.has_failed | (block.constant() & signals.tolerant)
    size = n_repeats, max(sum(shape), 1), signals.n_times
    values, observed = (
        np.broadcast_to(each.reshape(-1, *size[1:]), size).swapaxes(0, 1)
        for each in (detrended(block.values, block.observed, linear=False), observed)
    )
    return Records(values, observed), np.broadcast_to(failed.reshape(-1, size[1]), size[:2])


def _standardised(records: Records, name: str, grid: Grid) -> tuple[Records, Array]:
    """Return channels of unit power, and what they were divided by."""
    values, observed = records
    sizes = np.sqrt(energy(values).sum(axis=1) / observed.sum(axis=(1, 2)))
    if not sizes.all():
        raise ValueError(
            f"Signal {sizes.argmin()} of {name} is constant, so it shows no response. Drop it, or "
            "pass errors='nan'."
        )
    dtype = complex if grid.is_complex else float
    return Records(np.divide(values, sizes[:, None, None], dtype=dtype, order="C"), observed), sizes


def _estimate(
    x: Records, y: Records, grid: Grid, runner: Runner, lag: float, *, robust: bool
) -> tuple[Array, list[Array]]:
    """Return the lags; and each output's response, its deviation, taps, delay and coherence."""
    x, in_sizes = _standardised(x, "x", grid)
    y, out_sizes = _standardised(y, "y", grid)
    if (x.observed.all(axis=0) & y.observed).sum(axis=(1, 2)).min() < _FEWEST_SAMPLES:
        raise ValueError(
            "Too few samples of the output have all the inputs beside them. Use a longer record, "
            "or one with fewer gaps."
        )
    if x.values.shape[1] == 1 and are_repeats(x.values[:, 0], y.values[:, 0]):
        warn(
            f"The {len(in_sizes)} rows of x and y look like repeats of one test, but were taken as "
            "separate inputs and outputs. To pool them, set average=True."
        )
    if robust:
        x, y = without_artefacts(x, y, grid, runner)
        x, in_left = _standardised(x, "x", grid)
        y, out_left = _standardised(y, "y", grid)
        in_sizes *= in_left
        out_sizes *= out_left
    fit, delays = fit_responses(x, y, grid.cycles, runner)
    if lag:
        # The outputs' samples were taken this fraction of a step after the inputs'.
        fit.response[:] *= np.exp(-2j * np.pi * lag * grid.cycles)
    lags, taps, strongest = impulse_responses(fit, delays, grid.n_fft, grid.is_complex)
    gains = (out_sizes[:, None] / in_sizes)[..., None]
    scaled = [gains * each for each in (fit.response, np.sqrt(fit.variance), taps)]
    return lags, [*scaled, strongest.reshape(gains.shape[:2]), fit.coherence]


def _estimate_usable(
    x: tuple[Records, Array],
    y: tuple[Records, Array],
    grid: Grid,
    runner: Runner,
    lag: float,
    *,
    robust: bool,
) -> tuple[Array, list[Array]]:
    """Do as `_estimate` does, without the repeats that failed, and with NaN for such outputs."""
    (inputs, failed_inputs), (outputs, failed) = x, y
    if not (failed.any() or failed_inputs.any()):
        return _estimate(inputs, outputs, grid, runner, lag, robust=robust)
    repeats, live = usable(failed | failed_inputs.any(axis=1, keepdims=True))
    pairs = len(live), len(inputs.values)
    if not repeats.any():
        shapes = (
            (*pairs, grid.size),
            (*pairs, grid.size),
            (*pairs, 1),
            pairs,
            (len(live), grid.size),
        )
        return np.zeros(1), [np.full(shape, np.nan) for shape in shapes]
    inputs = Records(*(each[:, repeats] for each in inputs))
    outputs = Records(*(each[live][:, repeats] for each in outputs))
    lags, parts = _estimate(inputs, outputs, grid, runner, lag, robust=robust)
    wholes = [np.full((len(live), *each.shape[1:]), np.nan, (each * 1.0).dtype) for each in parts]
    for whole, part in zip(wholes, parts, strict=True):
        whole[live] = part
    return lags, wholes


@shared_docs
def transfer_function(
    x: Any,
    y: Any,
    fs: float | None = None,
    *,
    average: bool = False,
    time: Any = None,
    unit: str | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    robust: bool = False,
    errors: Errors = "raise",
    n_jobs: int | None = None,
    progress: bool = False,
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
        The outputs. If both carry times, they are aligned on those and cut to their overlap.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    average : bool, default=False
        Take the first axis of `x` and `y` as repeats of one test, such as hammer hits, and pool
        them. A single `x` serves for all repeats.
    %(times)s
    %(range)s
    robust : bool, default=False
        Treat as missing the spikes, bursts and dropouts that only one side has. A hit, which the
        output answers, is kept. This takes up to three times as long.
    errors : {"raise", "nan"}, default="raise"
        What to do with a signal that is all NaN or constant: stop, or give NaN for the responses
        that need it. With `average`, its repeat is left out instead.
    %(jobs)s

    Returns
    -------
    TransferFunction
        With ``response``, ``std``, ``coherence``, ``impulse_response`` and ``delay``.

    References
    ----------
    Pintelon and Schoukens, *System Identification: A Frequency Domain Approach*.

    Examples
    --------
    >>> import numpy as np
    >>> import skperiodogram as skp
    >>> x, noise = np.random.default_rng(0).standard_normal((2, 2000))
    >>> system = skp.transfer_function(x, 3 * np.roll(x, 25) + noise, fs=100)
    >>> system.delay, float(np.abs(system.response).mean().round(1))
    (0.25, 3.0)
    """
    first, second, lag = read_pair(
        x, y, fs, time=time, unit=unit, errors=errors, pairwise=check_switch("average", average)
    )
    inputs = first.signals
    outputs = second.signals
    n_repeats, in_shape, out_shape = _shapes(inputs, outputs, average)
    grid = Grid(inputs.n_times, first.fs, inputs.is_complex or outputs.is_complex)
    kept = grid.between(fmin, fmax, first.labels.unit).kept
    lags, (response, std, taps, delay, coherence) = _estimate_usable(
        _read(inputs, in_shape, n_repeats),
        _read(outputs, out_shape, n_repeats),
        grid,
        Runner(1, n_jobs, progress),
        lag,
        robust=check_switch("robust", robust),
    )
    shape = out_shape + in_shape
    delay = delay.reshape(shape) / grid.fs
    return TransferFunction(
        grid.freqs[kept],
        response[..., kept].reshape(*shape, -1),
        std[..., kept].reshape(*shape, -1),
        lags / grid.fs,
        taps.reshape(*shape, -1),
        delay if delay.ndim else float(delay),
        first.labels.unit,
        coherence[..., kept].reshape(*out_shape, -1),
    )
