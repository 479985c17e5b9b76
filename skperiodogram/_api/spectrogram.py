"""The function for spectra that change with time."""

from dataclasses import asdict
from typing import Any, Literal

import numpy as np

from .._io.blocks import Runner
from .._io.reading import read_labelled
from .._models.time_frequency import MIN_FRAME, estimate_images
from .._numerics.checks import check_count, check_option, check_switch, warn
from .._numerics.typing import Errors
from .._results.spectrogram import Spectrogram
from .docstrings import shared_docs
from .screening import without_artefacts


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
    average: bool = False,
    tune: Literal["shared", "per_signal"] = "shared",
    fmin: float | None = None,
    fmax: float | None = None,
    robust: bool = False,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Spectrogram:
    """Estimate a spectrum that changes with time, with nothing to tune.

    It is a weighted average of the frames' own periodograms. The frame length follows what changes,
    and the averaging stops wherever the data show an event.

    Parameters
    ----------
    x : array-like or labelled container
        As for :func:`periodogram`; at least 32 samples.
    fs : float, optional
        The sampling rate. By default it comes from the input, or else is 1.
    axis : int, optional
        The time axis: by default the one that the input names, or else the last.
    frame_length : int, optional
        A multiple of 4, from 16 up. By default a power of two up to 8192, the same for all signals:
        the one at which their changes stand out most.
    detrend : {"constant", "linear"}, default="constant"
        What to remove from the whole record first.
    %(times)s
    %(errors)s
    average : bool, default=False
        Take the first of the other axes as trials, and return the image of their mean power.
    tune : {"shared", "per_signal"}, default="shared"
        Give all signals along the first of the other axes one smoother, so that their images may be
        averaged and compared; or give each its own, as a single signal always has.
    %(range)s
    robust : bool, default=False
        Treat spikes, bursts, blinks and dropouts as missing samples, and leave out bad trials. An
        event that is far louder than the rest of its record goes too.
    %(jobs)s

    Returns
    -------
    Spectrogram
        Unpacks as ``freqs, times, psd``.

    References
    ----------
    Whittle, *Estimation and information in stationary time series*.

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
    check_option("tune", tune, ("shared", "per_signal"))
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

    average = check_switch("average", average) and bool(signals.leading)
    shape = signals.leading[average:]
    labels = data.labels.averaged(len(signals.leading)) if average else data.labels
    runner = Runner(1, n_jobs, progress)
    if check_switch("robust", robust):
        signals = without_artefacts(signals, repeats=average)
    if data.starts_differ and not average:
        warn("The signals start at different times. Each one's frames count from its own start.")
    images = estimate_images(
        signals, data.fs, frame_length, detrend, runner, average=average, shared=tune == "shared"
    )
    grid = images.grid.between(fmin, fmax, labels.unit)
    frame_length = grid.n_fft
    hop = frame_length // 2
    widths = np.array([hop / data.fs, data.fs / frame_length]) / np.minimum(images.shares, 1)
    time_resolution, frequency_resolution = widths.T.reshape(2, *shape)
    centres = np.arange(0, signals.n_times, hop) + (hop - 1) / 2
    psd, variance, periodograms = (
        each.mT.reshape(*shape, -1, len(centres))
        for each in (
            images.psd[..., grid.kept],
            images.variance[..., grid.kept],
            images.periodograms[..., grid.kept],
        )
    )
    return Spectrogram(
        grid.freqs,
        centres / data.fs,
        psd,
        frame_length,
        time_resolution,
        frequency_resolution,
        labels.unit,
        variance,
        labels.names,
        periodograms,
        images.slow.reshape(*shape, -1),
        None if data.timeline is None else data.timeline.at(centres, data.fs, labels.unit),
        asdict(grid),
    )
