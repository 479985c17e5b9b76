"""ObsPy's traces and streams."""

from typing import Any

import numpy as np

from .contents import Contents


def _calibrated(trace: Any) -> Any:
    return trace.data if trace.stats.calib == 1 else trace.data * float(trace.stats.calib)


def read_trace(*pieces: Any) -> Contents:
    """Read a trace, or the pieces of one in the order of their starts."""
    first = pieces[0].stats
    start = np.datetime64(first.starttime.datetime)
    values = _calibrated(pieces[0])
    slots = None
    if len(pieces) > 1:
        offsets = [
            round((each.stats.starttime - first.starttime) * first.sampling_rate) for each in pieces
        ]
        places = np.concatenate(
            [at + np.arange(len(each)) for at, each in zip(offsets, pieces, strict=True)]
        )
        samples = np.concatenate([np.ma.filled(_calibrated(each) * 1.0, np.nan) for each in pieces])
        slots, kept, slot_of = np.unique(places, return_index=True, return_inverse=True)
        values = samples[kept]
        # Where pieces overlap and disagree, neither is believed.
        values[slot_of[values[slot_of] != samples]] = np.nan
    return Contents(values, 0, None, first.sampling_rate, [pieces[0].id], start=start, slots=slots)


def read_stream(stream: Any) -> list[Contents]:
    """Join the pieces that have one id and one rate."""
    channels: dict[tuple[str, float], list[Any]] = {}
    for trace in stream:
        channels.setdefault((trace.id, trace.stats.sampling_rate), []).append(trace)
    # ObsPy's own merge sorts them.
    keys = sorted(channels) if len(channels) < len(stream) else channels
    return [
        read_trace(*sorted(channels[key], key=lambda each: each.stats.starttime)) for key in keys
    ]
