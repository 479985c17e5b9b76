"""MNE's recordings, epochs and averages."""

from typing import Any

import numpy as np

from ..._numerics.checks import warn
from ..._numerics.typing import Array
from .contents import Contents, is_from


def is_mne(data: Any) -> bool:
    return is_from(data, "mne", "BaseRaw", "BaseEpochs", "Evoked")


def _warn_of_triggers(data: Any) -> None:
    kinds = data.get_channel_types()
    triggers = [name for name, kind in zip(data.ch_names, kinds, strict=True) if kind == "stim"]
    if 0 < len(triggers) < len(kinds):
        warn(
            f"Channels {triggers} hold triggers (type 'stim'), but are analysed as signals, and "
            "may give a classifier its labels. Drop them with pick('data') or drop_channels."
        )


def _epoch_values(epochs: Any) -> Array:
    # Reading epochs from their file drops the rejected ones, which must not touch the caller's.
    loaded = epochs if epochs.preload else epochs.copy()
    values = loaded.get_data(copy=False, verbose=False)
    if dropped := len(epochs.events) - len(values):
        warn(
            f"{dropped} of {len(epochs.events)} epochs were rejected as they were read, so labels "
            "may no longer match. Call drop_bad() first."
        )
    annotations = loaded.get_annotations_per_epoch() if loaded.annotations else []
    bad = [
        (row, onset, duration)
        for row, notes in enumerate(annotations)
        for onset, duration, text in notes
        if text.upper().startswith(("BAD", "EDGE"))
    ]
    values = values.copy() if bad else values
    for row, onset, duration in bad:
        start, stop = np.rint(
            (onset - loaded.tmin + np.array([0, duration])) * loaded.info["sfreq"]
        ).astype(int)
        values[row, :, max(start, 0) : max(stop, start + 1, 0)] = np.nan
    if bad and (lost := np.flatnonzero(np.isnan(values[:, 0]).mean(axis=1) > 0.5)).size:
        warn(f"Epochs {lost.tolist()} lie mostly in BAD spans. Drop them, or pass errors='nan'.")
    return values


def read_mne(data: Any) -> Contents:
    names = list(data.ch_names)
    dims = ["channel", "time"]
    if bad := data.info["bads"]:
        warn(f"Channels {bad} are marked as bad, but are analysed. Drop them with drop_channels.")
    _warn_of_triggers(data)
    origin = None
    if is_from(data, "mne", "BaseRaw"):
        origin = data.first_time
        if (date := data.info["meas_date"]) is not None:
            origin = np.datetime64(date.replace(tzinfo=None)) + np.timedelta64(
                round(origin * 1e6), "us"
            )
        values = data.get_data(reject_by_annotation="NaN", verbose=False)
        # Where recordings were joined, one missing sample keeps the jump out of the spectrum.
        for note in data.annotations:
            if not note["duration"] and note["description"].upper().startswith(("BAD", "EDGE")):
                at = round((note["onset"] - data.first_time) * data.info["sfreq"])
                values[:, at : at + 1] = np.nan
    elif is_from(data, "mne", "BaseEpochs"):
        values = _epoch_values(data)
        dims = ["epoch", *dims]
    else:
        values = data.data
    coords = {"channel": (["channel"], np.array(names))}
    return Contents(
        values, -1, None, data.info["sfreq"], names, dims, coords, data.times[0], origin=origin
    )
