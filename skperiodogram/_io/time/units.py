"""Units of frequency and of time."""

import re
from typing import Any

from ..._numerics.checks import check_option, check_positive

DAY = 86400.0
# The seconds in one cycle.
PERIODS = {
    "Hz": 1.0,
    "kHz": 1e-3,
    "mHz": 1e3,
    # The micro sign, the Greek letter, and what keyboards have.
    **dict.fromkeys(("\u00b5Hz", "\u03bcHz", "uHz"), 1e6),
    "1/minute": 60.0,
    "1/hour": 3600.0,
    "1/day": DAY,
    "1/week": 7 * DAY,
    "1/month": 365.25 * DAY / 12,
    "1/year": 365.25 * DAY,
}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisec", "millisecond"), 1e-3),
    **dict.fromkeys(("us", "\u00b5s", "\u03bcs", "usec", "microsecond"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanosecond"), 1e-9),
    **{unit[2:]: seconds for unit, seconds in PERIODS.items() if unit.startswith("1/")},
    **{"min": 60.0, "h": 3600.0, "hr": 3600.0, "d": DAY, "yr": PERIODS["1/year"]},
}


# Rates that were stated, not measured, are the same if they agree this closely.
SAME_RATE = 2e-4


def in_unit(frequency: Any, unit: str | None) -> Any:
    """Convert an astropy quantity to `unit`, and leave a number as it is."""
    if hasattr(frequency, "to_value"):
        return frequency.to_value("Hz") * PERIODS[unit or "Hz"]
    return frequency


def check_rate(fs: Any, unit: str | None) -> float | None:
    """Check `fs` and `unit`; an astropy quantity is converted to that unit."""
    if unit is not None:
        check_option("unit", unit, PERIODS)
    return None if fs is None else check_positive("fs", in_unit(fs, unit))


def seconds_in(unit: Any) -> float | None:
    """Read a unit of time such as ``"ms"`` or ``"days since 2000-01-01"``; None if it is none."""
    if getattr(unit, "physical_type", None) == "time":
        return float(unit.to("s"))
    word = re.split(r"\s", str(unit).strip().lower())[0]
    return _SECONDS.get(word) or _SECONDS.get(word.removesuffix("s"))


def unit_in_name(name: Any) -> str | None:
    """Return the unit of a heading such as ``"Time (ms)"`` or ``"t_s"``."""
    heading = str(name).strip().lower()
    if match := re.fullmatch(r"(?:elapsed[\s_])?time(?:s|stamp)?\s*[(\[]([^)\]]+)[)\]]", heading):
        return match[1]
    # Without brackets, or after a lone t, only a known unit is one: t_air is a temperature.
    match = re.fullmatch(r"(?:times?|t|timestamp)[\s_/(\[]+(\w+)[)\]]?", heading)
    return match[1] if match and seconds_in(match[1]) else None


def time_name(unit: str) -> str:
    """Return the name of the inverse of a unit of frequency."""
    return {1e-3: "ms", 1.0: "s", 1e3: "ks", 1e6: "Ms"}.get(PERIODS.get(unit, 0), unit[2:])


def stated_unit(times: Any) -> Any:
    """Return the unit that an xarray coordinate's attributes or a column's heading give, if any."""
    return getattr(times, "attrs", {}).get("units") or unit_in_name(getattr(times, "name", None))
