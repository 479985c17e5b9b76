"""astropy's masks and units. Its tables are read as any others, and its times by `time.stamps`."""

from typing import Any

import numpy as np

from ..._numerics.checks import warn
from .contents import is_from


def unmasked(values: Any) -> Any:
    """Turn astropy's masks into NumPy's."""
    if is_from(values, "astropy", "Masked"):
        return np.ma.array(np.asarray(values.unmasked), mask=np.asarray(values.mask))
    return values


def unit_of(values: Any) -> Any:
    """Return the unit of a quantity or a column; None if there is none."""
    return values.unit if is_from(values, "astropy", "Quantity", "BaseColumn") else None


def factor(name: str, unit: Any, target: Any) -> float:
    """Return what converts the argument of this `name` to the values' unit, if both have one."""
    if unit is None or target is None:
        return 1.0
    if not unit.is_equivalent(target):
        warn(
            f"{name} is in {unit}, which does not convert to {target}. Its numbers were "
            "used as they are."
        )
        return 1.0
    return float(unit.to(target))
