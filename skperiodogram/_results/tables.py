"""The tables of a spectrum's lines and peaks."""

import numpy as np
from sklearn.utils import gen_batches

from .._io.grid import Grid
from .._numerics.typing import Array
from .._stages.lines import Lines
from .curves import Curves
from .peaks import find_peaks

LINE_FIELDS = [("signal", int), ("frequency", float), ("power", float), ("p_value", float)]
STRETCH_FIELDS = [("signal", int), ("start", int), ("stop", int)]
_PEAK_FIELDS = [("signal", int)] + [
    (name, float)
    for name in ("frequency", "period", "power", "width", "p_value", "amplitude", "phase")
]
_BINS_AT_ONCE = 2**18


def peak_table(size: int) -> Array:
    table = np.zeros(size, _PEAK_FIELDS)
    table["amplitude"] = table["phase"] = np.nan
    return table


def bare_lines(lines: Array) -> Array:
    """Return as peaks the lines of a stored spectrum that has no widths and phases."""
    table = peak_table(len(lines))
    for name, _ in LINE_FIELDS:
        table[name] = lines[name]
    return table


def line_table(lines: Lines, grid: Grid) -> Array:
    """Return the lines as peaks, in the order of their signals and frequencies."""
    table = peak_table(len(lines.rows))
    freqs = grid.signed(lines.freqs)
    table["signal"] = lines.rows
    table["frequency"] = freqs
    table["power"] = lines.power
    table["width"] = lines.widths * grid.fs
    table["p_value"] = lines.p_values
    # A real tone that was found as its mirror image turns the other way.
    mirrored = (lines.freqs % 1 > 0.5) & (not grid.is_complex)
    table["phase"] = np.angle(np.exp(1j * np.where(mirrored, -lines.phases, lines.phases)))
    return table[np.lexsort((freqs, lines.rows))]


def all_peaks(curves: Curves, lines: Array, rate: float) -> np.recarray:
    """Join the `lines` of these rows with the peaks of their background."""
    # The lines have had half of the false alarms.
    found = [
        (rows.start + row, *shape, p_value)
        for rows in gen_batches(len(curves.psd), max(_BINS_AT_ONCE // curves.grid.size, 1))
        for row, shape, p_value in find_peaks(curves[rows], rate / 2)
    ]
    broad = peak_table(len(found))
    lines = lines[lines["frequency"] != 0 if not curves.grid.is_complex else slice(None)].copy()
    names = "signal", "frequency", "width", "power", "p_value"
    for name, column in zip(names, zip(*found, strict=True), strict=False):
        broad[name] = column
    has_mirror = (lines["frequency"] < curves.grid.fs / 2) & (not curves.grid.is_complex)
    lines["amplitude"] = np.sqrt((1 + has_mirror) * lines["power"])

    # What a line leaves around itself is no peak of its own.
    own = np.ones(len(broad), bool)
    starts = np.searchsorted(lines["signal"], np.arange(len(curves.psd) + 1))
    for index, peak in enumerate(broad):
        near = lines[starts[peak["signal"]] : starts[peak["signal"] + 1]]
        near = near[np.abs(near["frequency"] - peak["frequency"]) < peak["width"] + near["width"]]
        own[index] = near["power"].sum() < peak["power"]
    table = np.concatenate([lines, broad[own]])
    with np.errstate(divide="ignore"):
        table["period"] = 1 / np.abs(table["frequency"])
    return table[np.lexsort((-table["power"], table["signal"]))].view(np.recarray)
