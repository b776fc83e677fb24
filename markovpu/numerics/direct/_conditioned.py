"""The direct method for outcomes so rare that the jumps which lead to them underflow.

Newton's method finds u, the log of the chance, from exp(u_i) = sum_j P_ij exp(u_j). Its Jacobian
is the chain conditioned on the outcome, P_ij exp(u_j - u_i), which then gives the times. The
equation is convex, so the rounds converge from any start that leads to the outcome.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.numerics._driver import Declined, Estimate
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._logs import Logs
from markovpu.numerics._passage import EPSILON, Outcome, Quantity
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.direct._spread import total_variance
from markovpu.numerics.direct._tilted_rows import TiltedRows
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, RowSource, SmoothKernel

#: Terms below exp(-depth) of the largest in their row are left out.
_DEPTH = 60.0
#: The chance per step of a jump that is left out, and the error from that which is let pass.
_CUT, _HARMLESS = 16 * math.exp(-_DEPTH), 1e-12
_MOST_ROUNDS = 40
#: Convergence is quadratic, so the round after a residual this small is limited by rounding.
_NEARLY = 1e-7


def _least_error(top: int) -> float:
    return 8 * rounding_error(top) + 2e-13  # each term comes from a log that may be in thousands


def conditioned_tolerance(top: int) -> float:
    """Return the largest error at which an answer of `ConditionedChains` is taken."""
    return _least_error(top) + (4e-12 if top <= 1000 else 2e-10)


class _Conditioned:
    """The chain given one outcome."""

    def __init__(self, kernel: SmoothKernel, leave: Floats, upward: bool) -> None:
        self._kernel, self._leave, self._top = kernel, leave, len(leave) + 1
        self.logs = Logs.guess(kernel, np.arange(self._top + 1), upward, 1.0)
        self._residual, before = np.zeros(len(leave)), np.inf
        for _ in range(_MOST_ROUNDS):
            self._factors = Elimination(self._rows(_DEPTH), 1, self._top)
            change = self._factors.solve(leave * self._residual)
            if not np.isfinite(change).all():
                break
            self.logs = self.logs.moved(change)
            if before < _NEARLY:
                return
            before = float(np.abs(self._residual).max())
            del self._factors
        raise AccuracyError(
            "Newton's method does not converge for this rare outcome; use weaker selection, a "
            "smaller N, or PreciseChain"
        )

    def _rows(self, depth: float) -> RowSource:
        """Return the conditioned rows; building them also notes the residual of each."""
        rough = self.logs.floats()
        parts = [(np.log(w), TiltedRows(part, rough, depth)) for w, part in self._kernel.parts]

        def rows(states: Ints) -> Block:
            block = Block(int(states[0]), np.full((len(states), len(states)), -np.inf))
            for log_weight, part in parts:
                first, values = part(states)
                block = block.merged(Block(first, values + log_weight), np.logaddexp, -np.inf)
            values, own = block.values, (np.arange(len(states)), states - block.first)
            stay = np.exp(values[own])
            # Without the loop from each state to itself, a poor start cannot get stuck in it.
            values[own] = -np.inf
            values += self.logs.between(np.minimum(block.columns, self._top), states[:, None])
            largest, leave = values.max(axis=1), self._leave[states - 1]
            np.exp(values - largest[:, None], out=values)
            ratio = values.sum(axis=1) / leave
            self._residual[states - 1] = largest + np.log(ratio)
            values /= ratio[:, None]
            values[own] = stay
            kept = np.flatnonzero((values > np.exp(-depth) * leave[:, None]).any(axis=0))
            if depth >= FULL_DEPTH or not len(kept):
                return block
            return block.within(block.first + kept[0], block.first + kept[-1] + 1)

        return rows

    @cached_property
    def rounding(self) -> Floats:
        """What rounding may add up to over the jumps of a run, which a trap makes countless."""
        return EPSILON * self._factors.solve(self._leave)

    @cached_property
    def means(self) -> Floats:
        return self._factors.solve(np.ones(self._top - 1))

    @cached_property
    def mean_errors(self) -> Floats:
        """A trap that few runs enter may hold most of a mean, and then lends it its rounding."""
        return self._factors.solve(self.rounding) / self.means + _CUT * float(self.means.max())

    @cached_property
    def spread(self) -> Estimate:
        """The standard deviation of the time, from rows cut as for the means."""
        doubt = 4 * self.rounding
        values, errors = total_variance(self._rows(_DEPTH), self.means, self._factors.solve, doubt)
        return Estimate(values, errors + _CUT * self.means * (self.means.max() / values) ** 2)

    @cached_property
    def deep_spread(self) -> Estimate:
        """The same from whole rows: a nearly certain time owes its spread to the rarest jumps."""
        rows = self._rows(FULL_DEPTH)
        solve = Elimination(rows, 1, self._top).solve
        return total_variance(rows, solve(np.ones(self._top - 1)), solve, 4 * self.rounding)


class ConditionedChains:
    """First passage by Newton's method.

    `leave` is the chance of leaving each inner state; `permit` refuses rows that are too deep.
    """

    def __init__(
        self,
        kernel: SmoothKernel,
        top: int,
        leave: Floats,
        permit: Callable[[float], None],
    ) -> None:
        self._kernel, self._leave, self._permit = kernel, leave, permit
        self._error = _least_error(top)
        self._chains: dict[Outcome, _Conditioned] = {}

    def estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        """Answer for inner states from which the outcome is possible."""
        errors = np.full(len(states), self._error)
        if outcome is Outcome.EITHER:
            raise Declined("it solves for one outcome, and absorption has two")
        with np.errstate(all="ignore"):
            if outcome not in self._chains:
                upward = outcome is Outcome.TOP
                self._chains[outcome] = _Conditioned(self._kernel, self._leave, upward)
            chain = self._chains[outcome]
            errors += chain.rounding[states - 1]
            if quantity == "mean":
                return Estimate(chain.means[states - 1], errors + chain.mean_errors[states - 1])
            if quantity == "std":
                spread = chain.spread
                if not (spread.errors[states - 1] < _HARMLESS + errors).all():
                    self._permit(FULL_DEPTH)
                    spread = chain.deep_spread
                return Estimate(spread.values[states - 1], errors + spread.errors[states - 1])
            logs = chain.logs.floats()[states]
            return Estimate(logs if quantity == "log" else np.exp(logs), errors)
