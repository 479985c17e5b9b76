"""The function for spectra that change with time."""

from typing import Any

import numpy as np

from .._io.labels import read_labelled
from .._models.time_frequency import estimate_images
from .._models.time_frequency.frames import MIN_FRAME
from .._numerics.checks import check_count, check_option
from .._numerics.typing import Errors
from .._results.spectrogram import Spectrogram
from .docstrings import shared_docs


@shared_docs
def spectrogram(
    x: Any,
    fs: float | None = None,
    *,
    axis: int | None = None,
    frame_length: int | None = None,
    detrend: str = "constant",
    time: Any = None,
    unit: str | None = None,
    errors: Errors = "raise",
) -> Spectrogram:
    """Estimate a spectrum that changes with time, with nothing to tune.

    The log spectrum is smoothed over time and frequency together. The frame length, and the
    smoothing in each direction and at each place, are chosen from the data.

    Parameters
    ----------
    x : array-like or labelled container
        As for :func:`periodogram`; at least 32 samples.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    axis : int, optional
        The time axis: by default the one that the input names, or else the last.
    frame_length : int, optional
        A multiple of 4, from 16 up. By default a power of two up to 8192, the same for all signals.
    detrend : {"constant", "linear"}, default="constant"
        What to remove from the whole record first.
    %(times)s
    %(errors)s

    Returns
    -------
    Spectrogram
        Unpacks as ``freqs, times, psd``.

    Examples
    --------
    >>> import numpy as np
    >>> import skperiodogram as skp
    >>> x = np.random.default_rng(0).standard_normal(4096)
    >>> freqs, times, psd = skp.spectrogram(x, fs=100)
    >>> psd.shape == (len(freqs), len(times))
    True
    """
    data = read_labelled(x, fs, axis, time=time, unit=unit, errors=errors)
    signals = data.signals.loaded()
    check_option("detrend", detrend, ("constant", "linear"))
    if signals.n_times < 2 * MIN_FRAME:
        raise ValueError(
            f"A spectrogram needs at least {2 * MIN_FRAME} samples; got {signals.n_times}. "
            "Use periodogram."
        )
    if frame_length is not None and (
        check_count("frame_length", frame_length, MIN_FRAME) % 4 or frame_length > signals.n_times
    ):
        raise ValueError(
            f"frame_length must be a multiple of 4, at most the length {signals.n_times}; got "
            f"{frame_length}."
        )

    grid, psd, variance, shares = estimate_images(signals, data.fs, frame_length, detrend)
    frame_length = grid.n_fft
    hop = grid.n_fft // 2
    widths = np.array([hop / data.fs, data.fs / frame_length]) / np.minimum(shares, 1)
    time_resolution, frequency_resolution = widths.T.reshape(2, *signals.leading)
    psd, variance = (each.mT.reshape(*signals.leading, grid.size, -1) for each in (psd, variance))
    times = (np.arange(0, signals.n_times, hop) + (hop - 1) / 2) / data.fs
    return Spectrogram(
        grid.freqs,
        times,
        psd,
        frame_length,
        time_resolution,
        frequency_resolution,
        data.labels.unit,
        variance,
        data.labels.names,
    )
