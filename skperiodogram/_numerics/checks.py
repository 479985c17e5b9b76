"""Checks of single parameters, with errors that quote the value and name the fix."""

import math
import warnings
from collections.abc import Collection
from importlib import import_module
from numbers import Integral, Real
from pathlib import Path
from sys import _getframe
from types import ModuleType
from typing import Any

import numpy as np

_PACKAGE = str(Path(__file__).parents[1])


def is_number(value: Any) -> bool:
    """Tell whether `value` is a finite real number; booleans do not count."""
    # Scalars come out of .npz files as arrays without axes.
    value = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_positive(name: str, value: Any, *, or_zero: bool = False, hint: str = "") -> float:
    if not is_number(value) or value < 0 or (value == 0 and not or_zero):
        bound = ">= 0" if or_zero else "> 0"
        raise ValueError(f"{name} must be a finite number {bound}{hint}; got {value!r}.")
    return float(value)


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < minimum:
        raise ValueError(f"{name} must be an integer >= {minimum}; got {value!r}.")
    return int(value)


def check_probability(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < 1:
        raise ValueError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")
    return float(value)


def check_option(name: str, value: Any, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def import_optional(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}: run `pip install {package}`.") from error


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, and point at the user's own line."""
    level = 1
    frame = _getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
