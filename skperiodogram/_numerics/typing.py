"""Type aliases shared by the package."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Detrend: TypeAlias = Literal["auto", "constant", "linear", False] | None
Alpha: TypeAlias = float | Literal["ml"]
Origin: TypeAlias = float | Literal["auto"]
Tune: TypeAlias = Literal["shared", "per_signal", "learned"]
Errors: TypeAlias = Literal["raise", "nan"]
