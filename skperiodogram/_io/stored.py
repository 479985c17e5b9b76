"""The stored form of estimators and results: a version number and plain data, under public names.

Plain data are numbers, text, containers, arrays and public objects. So files can move freely, and
only a change to what is stored needs a new version, with a step in `migrations`.
"""

from collections.abc import Mapping
from typing import Any

from .migrations import from_version_1, from_version_2, from_version_3, from_version_4

FORMAT_VERSION = 5
_STEPS = from_version_1, from_version_2, from_version_3, from_version_4
_KEY = "format_version"


def stamped(state: Mapping[str, Any]) -> dict[str, Any]:
    return {**state, _KEY: FORMAT_VERSION}


def current(state: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """Return the `state` of a stored "estimator", "spectrum" or "spectrogram" in today's form."""
    state = dict(state)
    version = state.pop(_KEY, 1)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {kind} was stored in format {version} by a newer skperiodogram; this one reads "
            f"formats up to {FORMAT_VERSION}. Upgrade skperiodogram."
        )
    for migrate in _STEPS[version - 1 :]:
        state = migrate(state, kind)
    return state
