"""Units of frequency."""

import re
from typing import Any

from .._numerics.checks import check_option, check_positive

DAY = 86400.0
# The seconds in one cycle.
PERIODS = {
    "Hz": 1.0,
    "1/minute": 60.0,
    "1/hour": 3600.0,
    "1/day": DAY,
    "1/week": 7 * DAY,
    "1/month": 365.25 * DAY / 12,
    "1/year": 365.25 * DAY,
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "millisecond"), 1e-3),
    **dict.fromkeys(("us", "microsecond"), 1e-6),
    **{unit[2:]: seconds for unit, seconds in PERIODS.items() if unit != "Hz"},
    **{"min": 60.0, "h": 3600.0, "d": DAY, "yr": PERIODS["1/year"]},
}


def check_rate(fs: Any, unit: str | None) -> float | None:
    """Check `fs` and `unit`; an astropy quantity is converted to that unit."""
    if unit is not None:
        check_option("unit", unit, PERIODS)
    if hasattr(fs, "to_value"):
        fs = fs.to_value("Hz") * PERIODS[unit or "Hz"]
    return None if fs is None else check_positive("fs", fs)


def seconds_in(unit: Any) -> float | None:
    """Read a unit of time such as ``"ms"`` or ``"days since 2000-01-01"``; None if it is none."""
    word = re.split(r"\s", str(unit).strip().lower())[0]
    return _SECONDS.get(word) or _SECONDS.get(word.removesuffix("s"))


def unit_in_name(name: Any) -> str | None:
    """Return the unit of a heading such as ``"Time (ms)"`` or ``"t_s"``."""
    match = re.fullmatch(r"(?:times?|t|timestamp)[\s_/(\[]+(\w+)[)\]]?", str(name).lower())
    return match[1] if match and seconds_in(match[1]) else None


def time_name(unit: str) -> str:
    return "s" if unit == "Hz" else unit[2:]
