"""Type names shared by the package."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Steps: TypeAlias = NDArray[np.uint64]
Number: TypeAlias = float | Fraction
Unit: TypeAlias = Literal["steps", "generations"]
Given: TypeAlias = Literal["fixation", "extinction"] | None
#: A float for one starting count, an array for an array of them.
Answer: TypeAlias = Any
