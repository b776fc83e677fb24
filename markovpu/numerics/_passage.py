"""First passage: which of two ends a run reaches first, and after how many steps.

A run stops at 0, or at a count `top` or more. With P the transition matrix, the probability h of
an outcome and the mean time m of the runs that have it solve, at each count i between the ends,

    h_i = sum_j P_ij h_j,        h_i m_i = h_i + sum_j P_ij h_j m_j

(Ewens, Mathematical Population Genetics, 2nd edition, section 2.12). No one method solves these
for every N and every strength of selection. This module settles the starting counts that need no
method, and hands the others to the driver with a list of methods.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum
from typing import Literal

import numpy as np

from markovpu._core.errors import RangeError
from markovpu._core.types import Bools, Floats, Given, Ints
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Driver, Estimate, Method
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel

EPSILON = float(np.finfo(np.float64).eps)

Quantity = Literal["probability", "log", "mean", "std"]
QUANTITY_NAMES = {
    "probability": "the probability of",
    "log": "the log probability of",
    "mean": "the mean time to",
    "std": "the standard deviation of the time to",
}
#: The answer at the end itself, and where the outcome cannot happen. Times have 0 and nan.
CERTAIN_AND_IMPOSSIBLE = {"probability": (1.0, 0.0), "log": (0.0, -np.inf)}
#: Above this, the log of a probability has its digits in the probability of the other outcome.
LIKELY_LOG = -0.1
#: The exponential of a number outside these is 0.0 or inf.
_LOG_UNDERFLOW, _LOG_OVERFLOW = -746.0, 709.8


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
    def noun(self) -> str:
        """Its name in a message."""
        return {"top": "fixation", "bottom": "extinction", "either": "absorption"}[self.value]

    @property
    def toward(self) -> int:
        """The sign of a jump toward this end."""
        return 1 if self is Outcome.TOP else -1

    @property
    def other(self) -> Outcome:
        """The opposite end."""
        return Outcome.BOTTOM if self is Outcome.TOP else Outcome.TOP


#: Gives the methods for one question. Their cases are counts between the ends from which the
#: outcome can happen.
Methods = Callable[[Outcome, Quantity], Sequence[Method]]


class Passage:
    """The runs of a chain until they reach 0, or `top` or more."""

    def __init__(self, kernel: Kernel, top: int, methods: Methods, driver: Driver) -> None:
        self._kernel, self.top, self._driver, self._methods = kernel, top, driver, methods
        #: Whether any count has a jump upward, and downward.
        self._moves: dict[bool, bool | np.bool_] = {}

    def answer(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        """Return the probability of an outcome, its log, or the mean or deviation of its time."""
        values, errors = self._solve(outcome, quantity, states, self._driver.answer)
        if quantity == "log" and (likely := values > LIKELY_LOG).any():
            other = self.answer(outcome.other, "probability", states[likely])
            values[likely], errors[likely] = np.log1p(-other.values) + 0.0, other.errors
        if quantity in ("mean", "std"):
            refuse_overflow(values, states)
        return Estimate(values, errors)

    def answer_if_quick(
        self, outcome: Outcome, quantity: Quantity, states: Ints, seconds: float, tolerance: float
    ) -> Estimate:
        """Answer by the methods that are forecast to take at most `seconds`, and else give nan.

        An error up to `tolerance` is accepted. A time beyond the float range is inf.
        """

        def ask(name: str, methods: Sequence[Method], cases: Ints) -> Estimate:
            rough = [replace(m, tolerance=max(tolerance, m.tolerance)) for m in methods]
            return self._driver.answer_if_possible(name, rough, cases, seconds=seconds)

        return self._solve(outcome, quantity, states, ask)

    def _solve(
        self,
        outcome: Outcome,
        quantity: Quantity,
        states: Ints,
        ask: Callable[[str, Sequence[Method], Ints], Estimate],
    ) -> Estimate:
        inner = (states > 0) & (states < self.top)
        possible = np.ones(len(states), dtype=bool)
        if outcome is not Outcome.EITHER:
            upward = outcome is Outcome.TOP
            possible = (states > 0) == upward
            if inner.any():
                possible[inner] = self._may_reach(states[inner], upward)
        values = np.where(possible, *CERTAIN_AND_IMPOSSIBLE.get(quantity, (0.0, np.nan)))
        errors, unknown = np.zeros(len(states)), inner & possible
        if quantity == "std":  # a lethal may end every run in one step
            jump, variance = self._kernel.moments(states)
            unknown &= (variance > 0) | (states + jump > 0.5) | (outcome is Outcome.TOP)
        if unknown.any():
            name, methods = self._name(outcome, quantity), self._methods(outcome, quantity)
            values[unknown], errors[unknown] = ask(name, methods, states[unknown])
        return Estimate(np.minimum(values, 1) if quantity == "probability" else values, errors)

    def _may_reach(self, states: Ints, upward: bool) -> Bools | bool:
        kernel, top = self._kernel, self.top
        if not isinstance(kernel, SmoothKernel):
            return kernel.reaches(states, top, upward)
        # With a fitness of 0 at some counts only, it takes a method to tell which counts lead on.
        if upward not in self._moves:
            moves = kernel.from_function or kernel.reaches(states[:1], top, upward)[0]
            self._moves[upward] = moves or kernel.reaches(log_spaced(top)[1:-1], top, upward).any()
        return bool(self._moves[upward])

    def _name(self, outcome: Outcome, quantity: Quantity) -> str:
        is_target = outcome is Outcome.TOP and self.top < self._kernel.N
        end = f"a count of {self.top} or more" if is_target else outcome.noun
        return f"{QUANTITY_NAMES[quantity]} {end}"


def usual_tolerance(N: int) -> float:
    """Return the largest error at which an answer is taken: half of what is promised."""
    return 5e-12 if N <= 1000 else 5e-10


def from_logs(quantity: Quantity, logs: Floats, errors: Floats) -> Estimate:
    """Return an answer from its log and the error of that. Past the float range it is exact."""
    if quantity == "log":
        return Estimate(logs, errors / np.maximum(np.abs(logs), 1))
    beyond = (logs + errors < _LOG_UNDERFLOW) | (logs - errors > _LOG_OVERFLOW)
    return Estimate(np.exp(logs), np.where(beyond, 0, errors))


def refuse_overflow(times: Floats, states: Ints) -> None:
    """Raise if a time is too long for a float."""
    if np.isinf(times).any():
        raise RangeError(
            f"from i={states[np.isinf(times)][0]} this time is over 1e308 steps, beyond the float "
            "range; it is shorter with a smaller N or weaker selection"
        )
