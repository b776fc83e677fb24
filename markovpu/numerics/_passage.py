"""First passage to 0 or to a top state: each answer comes from the first method that proves it."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from typing import Literal, Protocol

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError, RangeError
from markovpu._core.types import Floats, Given, Ints
from markovpu.numerics._driver import Estimate
from markovpu.numerics.rows._kernel import Kernel

EPSILON = float(np.finfo(np.float64).eps)

Quantity = Literal["probability", "log", "mean", "std"]


class Outcome(Enum):
    """Where a run ends."""

    BOTTOM = "bottom"
    TOP = "top"
    EITHER = "either"

    @classmethod
    def given(cls, condition: Given) -> Outcome:
        """Return the outcome that a user's ``given=`` names."""
        return {"fixation": cls.TOP, "extinction": cls.BOTTOM, None: cls.EITHER}[condition]

    @property
    def toward(self) -> int:
        """The sign of a jump toward this end."""
        return 1 if self is Outcome.TOP else -1

    @property
    def other(self) -> Outcome:
        """The opposite end."""
        return Outcome.BOTTOM if self is Outcome.TOP else Outcome.TOP


class Method(Protocol):
    """One way to answer. It may raise AccuracyError or LimitError to pass the question on."""

    name: str
    #: The largest error at which its answers are taken.
    tolerance: float

    def estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        """Answer for inner states from which the outcome is possible."""


class Passage:
    """The runs of a chain until they reach 0, or `top` or more."""

    def __init__(self, kernel: Kernel, top: int, methods: Sequence[Method]) -> None:
        self.kernel, self.top, self.methods = kernel, top, methods
        #: The names of the methods that have answered.
        self.used: set[str] = set()

    def answer(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        """Return the chance of an outcome, its log, or the mean or spread of the steps to it."""
        if quantity == "log":
            return self._log(outcome, states)
        return self._answer(outcome, quantity, states)

    def _log(self, outcome: Outcome, states: Ints) -> Estimate:
        logs, errors = self._answer(outcome, "log", states)
        # The log of a probability near 1 has its digits in the other outcome.
        likely = logs > -0.1
        other = self._answer(outcome.other, "probability", states[likely])
        logs[likely], errors[likely] = np.log1p(-other.values) + 0.0, other.errors
        return Estimate(logs, errors)

    def _answer(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        inner = (states > 0) & (states < self.top)
        possible = np.ones(len(states), dtype=bool)
        if outcome is not Outcome.EITHER:
            upward = outcome is Outcome.TOP
            possible = (states > 0) == upward
            if inner.any():
                possible[inner] = self.kernel.reaches(states[inner], self.top, upward)
        certain, never = {"probability": (1, 0), "log": (0, -np.inf)}.get(quantity, (0, np.nan))
        result = Estimate(np.where(possible, certain, never) * 1.0, np.zeros(len(states)))
        self._fill(result, outcome, quantity, states, np.flatnonzero(inner & possible))
        if quantity == "probability":
            np.clip(result.values, 0, 1, out=result.values)
        elif quantity != "log":
            refuse_overflow(result.values, states)
        return result

    def _fill(
        self, result: Estimate, outcome: Outcome, quantity: Quantity, states: Ints, left: Ints
    ) -> None:
        refusals: list[Exception] = []
        tried: set[str] = set()
        for method in self.methods:
            if not len(left):
                break
            try:
                values, errors = method.estimate(outcome, quantity, states[left])
            except (AccuracyError, LimitError) as refusal:
                refusals.append(refusal)
                continue
            tried.add(method.name)
            good = errors <= method.tolerance
            result.values[left[good]], result.errors[left[good]] = values[good], errors[good]
            left = left[~good]
            if good.any():
                self.used.add(method.name)
        if len(left):
            raise _refusal(int(states[left[0]]), tried, refusals)


def refuse_overflow(times: Floats, states: Ints) -> None:
    """Raise if a time is too long for a float."""
    if np.isinf(times).any():
        raise RangeError(
            f"from i={states[np.isinf(times)][0]} this time is over 1e308 steps, beyond the float "
            "range; use a smaller N or weaker selection, or PreciseChain"
        )


def _refusal(state: int, tried: set[str], refusals: list[Exception]) -> Exception:
    """Return one error that says why no method answered."""
    reasons = [str(refusal) for refusal in refusals if isinstance(refusal, AccuracyError)][:1]
    limits = [refusal for refusal in refusals if isinstance(refusal, LimitError)]
    if limits and not reasons and "graded" not in tried:
        return limits[0]
    if "graded" in tried and not reasons:
        reasons.append(
            f"from i={state} graded grids do not agree on this answer, as happens when selection "
            "is very strong or holds both types in the population"
        )
    if limits:
        reasons.append(str(limits[0]))
    return AccuracyError(
        "; and ".join(reasons)
        or f"from i={state} this answer depends on events too rare for floats; use PreciseChain"
    )
