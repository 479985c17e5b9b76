"""How a spectrum shows in a notebook."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from importlib.util import find_spec
from io import BytesIO
from typing import Any

import numpy as np

from .._numerics.checks import import_optional
from .._numerics.typing import Array

_MOST_SIGNALS = 4
_MOST_PEAKS = 8
_MOST_ROWS = 60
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


def _number(peak: Any, name: str) -> str:
    return f"{peak[name]:.{7 if name == 'frequency' else 4}g}"


def _table(peaks: Any, labels: list[Any], unit: str, columns: Sequence[str], count: str) -> str:
    rows = [
        _row([str(labels[peak["signal"]]), *(_number(peak, name) for name in columns)], "td")
        for peak in peaks
    ]
    caption = f"<caption>{len(rows)} of {count}; frequencies in {escape(unit)}</caption>"
    return f"<table>{caption}{_row(['signal', *columns], 'th')}{''.join(rows)}</table>"


class PeakTable(np.recarray):
    """A record array that a notebook shows with the signals' names."""

    _labels: list[Any]
    _unit: str

    @classmethod
    def of(cls, peaks: Array, labels: list[Any], unit: str) -> "PeakTable":
        table = peaks.view(cls)
        vars(table).update(_labels=labels, _unit=unit)
        return table

    def __array_finalize__(self, source: Any) -> None:
        super().__array_finalize__(source)
        vars(self).update(getattr(source, "__dict__", {}))

    def __reduce__(self) -> Any:
        return self.view(np.recarray).__reduce__()

    def _repr_html_(self) -> str | None:
        fields = self.dtype.names or ()
        if fields[:1] != ("signal",) or not hasattr(self, "_labels"):
            return None
        shown = self.ravel()[:_MOST_ROWS]
        return _table(shown, self._labels, self._unit, fields[1:], f"{self.size} peak(s)")


def spectrum_html(spectrum: Any) -> str:
    labels = spectrum._labels()
    shown = min(len(labels), _MOST_SIGNALS)
    peaks = spectrum._peaks_of(shown)
    rank = np.arange(len(peaks)) - np.searchsorted(peaks.signal, peaks.signal)
    scope = f" in the first {shown} signals" * (shown < len(labels))
    first = peaks[rank < _MOST_PEAKS // shown]
    table = _table(first, labels, spectrum.unit, _COLUMNS, f"{len(peaks)} peak(s){scope}")
    peaks_html = table if len(peaks) else f"<p>No peaks{scope}.</p>"
    return f"<div><pre>{escape(repr(spectrum))}</pre>{_image(spectrum)}{peaks_html}</div>"
