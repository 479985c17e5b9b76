"""How a spectrum shows in a notebook."""

from base64 import b64encode
from html import escape
from importlib.util import find_spec
from io import BytesIO
from typing import Any

import numpy as np

from .._numerics.checks import import_optional

_MOST_SIGNALS = 4
_MOST_PEAKS = 8
_COLUMNS = "frequency", "period", "power", "width", "p_value"


def _image(spectrum: Any) -> str:
    if find_spec("matplotlib") is None:
        return ""
    # A figure that pyplot does not know of is neither shown twice nor kept.
    figure = import_optional("matplotlib.figure", "Plotting").Figure((6, 2.6), layout="constrained")
    spectrum.plot(figure.subplots())
    figure.savefig(file := BytesIO(), format="png", dpi=90)
    data = b64encode(file.getvalue()).decode()
    return f'<img alt="The spectrum" src="data:image/png;base64,{data}">'


def _row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def spectrum_html(spectrum: Any) -> str:
    labels = spectrum._labels()
    shown = min(len(labels), _MOST_SIGNALS)
    peaks = spectrum._peaks_of(shown)
    rank = np.arange(len(peaks)) - np.searchsorted(peaks.signal, peaks.signal)
    rows = [
        _row([str(labels[peak.signal]), *(f"{peak[name]:.4g}" for name in _COLUMNS)], "td")
        for peak in peaks[rank < _MOST_PEAKS // shown]
    ]
    scope = f" in the first {shown} signals" * (shown < len(labels))
    caption = f"{len(rows)} of {len(peaks)} peak(s){scope}; frequencies in {escape(spectrum.unit)}"
    header = _row(["signal", *_COLUMNS], "th")
    table = f"<table><caption>{caption}</caption>{header}{''.join(rows)}</table>"
    peaks_html = table if rows else f"<p>No peaks{scope}.</p>"
    return f"<div><pre>{escape(repr(spectrum))}</pre>{_image(spectrum)}{peaks_html}</div>"
