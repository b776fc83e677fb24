"""Estimates of running time, which refuse long work before it starts.

They count operations and never read a clock, so a call is refused on every machine or on none.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from markovpu._core.errors import LimitError
from markovpu._core.progress import progress

#: Seconds for a NumPy call on a short array of objects.
CALL_SECONDS = 3e-6


def decimal_seconds(digits: float) -> float:
    """Return the time of one multiplication and addition of Decimals."""
    return 2e-7 + 3e-11 * min(digits**2, 5000 * digits)


def int_seconds(digits: float) -> float:
    """Return the time of one multiplication and addition that give an int this long."""
    return float(1e-7 + 1e-10 * digits**1.6)


def fraction_seconds(digits: float) -> float:
    """Return the time of one multiplication and addition of Fractions; the gcds take most."""
    return 4e-6 + 2e-8 * digits + 2e-11 * digits**2


class Budget:
    """The seconds that one question may take."""

    def __init__(self, max_seconds: float) -> None:
        self._max_seconds = max_seconds
        self.start("")

    def start(self, remedy: str, repeats: float = 1) -> None:
        """Begin a question; `remedy` names a cheaper one."""
        self._spent, self._remedy = 0.0, remedy
        #: How often the work in hand will be done in all.
        self.repeats = repeats

    def foresee(self, seconds: float) -> None:
        """Refuse now if this much more work would pass the limit."""
        total = self.repeats * (self._spent + seconds)
        if total > self._max_seconds:
            raise LimitError(
                f"this would take {total:.3g} s or more, above PreciseChain's limit of "
                f"max_seconds={self._max_seconds:g}; raise max_seconds, or use {self._remedy}"
            )

    def spend(self, seconds: float) -> None:
        """Count work that is about to be done."""
        self.foresee(seconds)
        self._spent += seconds

    @contextmanager
    def stage(
        self, description: str, seconds: float, parts: int
    ) -> Iterator[Callable[[float], object]]:
        """Count work that comes in parts, and yield what advances its progress bar."""
        self.spend(seconds)
        with progress(parts, description) as advance:
            yield advance
