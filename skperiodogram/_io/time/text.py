"""Dates that are text, as in a table that was read from a file. Its own library parses them."""

import datetime
import re
import sys
import warnings
from typing import Any

import numpy as np

_DATE_LIKE = re.compile(
    r"\d+[-/.:]\d+[-/.:]\d|^\d{4}-[01]\d$|^\d\d?/\d{4}$|\d:\d\d|"
    r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+\d",
    re.IGNORECASE,
)
_DAY_AND_MONTH = re.compile(r"\s*(\d\d?)[-/.](\d\d?)[-/.]")
_ISO = re.compile(r"\d{4}-\d\d")
_MINUTES_OR_HOURS = re.compile(r"\s*\d+:\d\d\.\d")
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d[\d:.]*(\s*[ap]m)?\s*$", re.IGNORECASE)
# Empty rows may come first.
HEAD = 16


def first_text(labels: Any) -> str | None:
    """Return the first of the labels that is not missing, if that is text."""
    head = np.asanyarray(getattr(labels, "iloc", labels)[:HEAD])
    if head.dtype.kind not in "OUT" or head.ndim != 1:
        return None
    return next((each for each in head.tolist() if isinstance(each, str) and each), None)


def looks_like_dates(labels: Any) -> bool:
    return bool(_DATE_LIKE.search(first_text(labels) or ""))


def _is_day_first(text: Any) -> bool:
    """Tell the order of day and month by a number above 12."""
    if not _DAY_AND_MONTH.match(first_text(text) or ""):
        return False
    found = map(_DAY_AND_MONTH.match, set(np.asarray(text).astype("U7").tolist()))
    pairs = np.array(sorted({each.groups() for each in found if each}), int)
    if len(pairs) > 1 and pairs.max() <= 12:
        raise ValueError("the order of day and month is ambiguous")
    return bool(pairs[:, 0].max() > 12)


def is_time_of_day(text: Any) -> bool:
    return bool(_TIME_OF_DAY.match(first_text(text) or ""))


def has_full_year(text: Any) -> bool:
    return bool(re.search(r"(?<![\d.:])\d{4}|\d\.\d\d?\.\d{4}", first_text(text) or ""))


def unreadable(text: Any, reason: str) -> ValueError:
    return ValueError(
        f"The times, from {first_text(text)!r} on, cannot be read: {reason}. Parse them first, as "
        "with pandas.to_datetime(..., format=...)."
    )


def parsed(text: Any) -> Any:
    """Return the dates. Text that has no library with a parser must be in ISO's form."""
    library = type(text).__module__.partition(".")[0]
    first = first_text(text) or ""
    try:
        if _MINUTES_OR_HOURS.match(first):
            raise ValueError("they may be minutes or hours")
        dayfirst = _is_day_first(text)
        if library == "pandas":
            form = "ISO8601" if _ISO.match(first) else None
            # Its advice to give a format is not for our users.
            with warnings.catch_warnings(action="ignore"):
                return sys.modules[library].to_datetime(
                    text, format=form, dayfirst=dayfirst, utc=True
                )
        if library == "polars":
            return text.str.to_datetime()
        day = "-01" * (len(first) == len("2000-01"))
        cells = np.asanyarray(text).tolist()
        return np.array(
            [datetime.datetime.fromisoformat(each + day) if each else None for each in cells]
        )
    # polars has exceptions of its own.
    except Exception as error:
        reason = str(error).partition("\n")[0].partition(". ")[0]
        raise unreadable(text, reason) from None
