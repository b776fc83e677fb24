"""Non-negative numbers beyond the float range, as mantissa * 2**exponent.

Logs would serve, but a log of -2000 has already lost three digits.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints

_ZERO_EXPONENT = -(2**50)


def shifted(mantissa: Floats, exponent: Any) -> Floats:
    """Return mantissa * 2**exponent, with 0 and inf beyond the float range."""
    bounded = np.minimum(np.maximum(exponent, -4096), 4096).astype(np.intc)
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.ldexp(mantissa, bounded))


@dataclass(frozen=True)
class Scaled:
    """An array of non-negative numbers of any size."""

    mantissa: Floats
    exponent: Ints

    @classmethod
    def of(cls, values: Floats, exponent: Any = 0) -> Scaled:
        """Return values * 2**exponent."""
        mantissa, own = np.frexp(values)
        total = np.add(own, exponent, dtype=np.int64)
        if np.count_nonzero(mantissa) < mantissa.size:
            total = np.where(mantissa == 0, _ZERO_EXPONENT, total)
        return cls(mantissa, total)

    def floats(self) -> Floats:
        """Return the nearest floats."""
        return shifted(self.mantissa, self.exponent)

    def log(self) -> Floats:
        """Return the natural logs."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.mantissa) + np.log(2) * self.exponent)

    def levelled(self) -> tuple[Floats, int]:
        """Return floats of at most 1, and the one exponent that they share."""
        top = int(self.exponent.max(initial=_ZERO_EXPONENT))
        return shifted(self.mantissa, self.exponent - top), top

    def __getitem__(self, which: Any) -> Scaled:
        return Scaled(self.mantissa[which], self.exponent[which])

    def __setitem__(self, which: Any, values: Scaled) -> None:
        self.mantissa[which], self.exponent[which] = values.mantissa, values.exponent

    def __add__(self, other: Scaled) -> Scaled:
        top = np.maximum(self.exponent, other.exponent)
        mine = shifted(self.mantissa, self.exponent - top)
        return Scaled.of(mine + shifted(other.mantissa, other.exponent - top), top)

    def __mul__(self, other: Scaled) -> Scaled:
        return Scaled.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: Scaled) -> Scaled:
        with np.errstate(divide="ignore", invalid="ignore"):
            return Scaled.of(self.mantissa / other.mantissa, self.exponent - other.exponent)
