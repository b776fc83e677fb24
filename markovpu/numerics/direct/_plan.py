"""The variants of the direct method, from the cheapest to the most careful.

The product formula serves a chain that moves by one at a time. Elimination on rows that are cut
short serves every answer well within the float range, and Newton's method for the log the rest.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, partial

from markovpu._core.types import Ints
from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget, elimination_cost, probes
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._passage import Outcome, Quantity, usual_tolerance
from markovpu.numerics.direct._birth_death import BirthDeath, birth_death_cost, moves_by_one
from markovpu.numerics.direct._cut_chain import CutChain, cut_tolerance
from markovpu.numerics.direct._log_rows import LogRows
from markovpu.numerics.direct._renewal import ROW_DEPTH, WHOLE_ROW_DEPTH, Renewal
from markovpu.numerics.rows._kernel import (
    FULL_DEPTH,
    MOST_SCANNED,
    Kernel,
    SmoothKernel,
    batches,
)

#: Enough for every outcome with a chance above about 1e-13.
_SHALLOW = 70.0
#: Up to this depth, rows that serve rare outcomes too cost little more than shallow ones.
_AFFORDABLE = 150.0
#: Rows this deep are within the float range.
_DEEP = 700.0
#: If rare outcomes need no more than this depth, no state is rarely visited either.
_WEAK = 52.0
#: Newton's method uses rows of this depth.
_NEWTON_DEPTH = 110.0

_Solver = BirthDeath | CutChain | Renewal


def _permit(
    cost: Callable[[float], tuple[float, float]],
    require: Callable[[float, float], None],
    first: float,
    depth: float,
    rounds: int = 1,
) -> None:
    """Refuse factorisations at `depth` that do not fit beside the one at the `first` depth."""
    size, seconds = cost(depth)
    require(size + (cost(first)[0] if depth != first else 0), rounds * seconds)


class DirectPlan:
    """The direct method for first passage to 0 or `top`. Nothing is built until it is asked."""

    def __init__(self, kernel: Kernel, top: int, budget: Budget, remedy: str) -> None:
        self._kernel, self._top, self._budget, self._remedy = kernel, top, budget, remedy
        self._cost = cache(partial(elimination_cost, kernel, 1, top))
        #: Whether an answer has come from one of the `methods`.
        self.has_answered = False

    @cached_property
    def _needed(self) -> float:
        """The depth at which the rows keep the jumps behind every outcome, however rare."""
        kernel, top = self._kernel, self._top
        scanned = isinstance(kernel, SmoothKernel) and kernel.from_function and top <= MOST_SCANNED
        samples = batches(1, top, 2**16) if scanned else [probes(1, max(top, 2))]
        return max((float(kernel.rare_depth(at).max()) for at in samples), default=0.0)

    @property
    def likely_paths_depth(self) -> float:
        """The depth of the rows in `likely_paths`."""
        return self._needed if self._needed <= _AFFORDABLE else _SHALLOW

    @cached_property
    def _permit(self) -> Callable[..., None]:
        # Not a method: a cycle would keep the factors in memory after their chain is dropped.
        what = f"the direct method on {self._top - 1:,} states"
        require = partial(self._budget.require, what, self._remedy)
        return partial(_permit, self._cost, require, self.likely_paths_depth)

    def _cut(self, depth: float) -> CutChain:
        complete = self._needed <= min(depth, _DEEP)
        return CutChain(self._kernel, self._top, depth, complete, self._permit)

    @cached_property
    def _first(self) -> CutChain:
        return self._cut(self.likely_paths_depth)

    @cached_property
    def _deeper(self) -> CutChain:
        if not _AFFORDABLE < self._needed <= _DEEP:
            raise Declined("no depth within the float range keeps more of the jumps that matter")
        return self._cut(self._needed)

    @cached_property
    def _deepest(self) -> CutChain:
        return self._cut(FULL_DEPTH)

    @cached_property
    def _moves_by_one(self) -> bool:
        return moves_by_one(self._kernel)

    @cached_property
    def _by_sums(self) -> BirthDeath:
        return BirthDeath(self._kernel, self._top)

    @cached_property
    def _log_rows(self) -> LogRows:
        self._permit(_NEWTON_DEPTH, _costs.NEWTON_FACTORISATIONS)
        return LogRows(self._kernel, self._top, self._budget)

    @cached_property
    def _newton(self) -> Renewal:
        return Renewal(self._log_rows, ROW_DEPTH)

    @cached_property
    def _deep_newton(self) -> Renewal:
        self._permit(FULL_DEPTH, _costs.NEWTON_FACTORISATIONS)
        return Renewal(self._log_rows, WHOLE_ROW_DEPTH)

    def cost(self, depth: float | None = None) -> tuple[float, float]:
        """Return the bytes and seconds of one factorisation, by default the first."""
        return self._cost(depth or self.likely_paths_depth)

    def methods(
        self, outcome: Outcome, quantity: Quantity, wait: float = 0.0, last_resort: bool = False
    ) -> list[Method]:
        """Return the methods for one question; none comes before work of `wait` seconds."""

        def method(
            name: str, solver: Callable[[], _Solver], work: float | None, most: float
        ) -> Method:
            """Return a method that takes as long as `work` factorisations, if it makes any."""

            def attempt(states: Ints) -> Estimate:
                found = solver().estimate(outcome, quantity, states)
                self.has_answered |= bool((found.errors <= most).any())
                return found

            def forecast() -> Cost:
                if work is None:
                    return by_sums
                size, seconds = self.cost()
                return Cost(self._top - 1, size, work * seconds)

            floor = max(wait, by_sums.seconds)
            return Method(name, attempt, forecast, most, floor, last_resort, remedy=self._remedy)

        by_sums = birth_death_cost(self._top)
        cut, usual = cut_tolerance(self._top), usual_tolerance(self._kernel.N)
        methods = [
            method("direct", lambda: self._first, 1, cut),
            method("direct, longer rows", lambda: self._deeper, 3, cut),
            method(
                "direct, Newton's method", lambda: self._newton, _costs.NEWTON_FACTORISATIONS, usual
            ),
        ]
        if self._moves_by_one:
            methods.insert(0, method("direct, product formula", lambda: self._by_sums, None, usual))
        if quantity == "std":
            name = "direct, Newton's method on whole rows"
            methods.append(
                method(name, lambda: self._deep_newton, 3 * _costs.NEWTON_FACTORISATIONS, usual)
            )
        return methods

    @property
    def likely_paths(self) -> Elimination:
        """The cheapest factors, on rows that may lack jumps rarer than 1e-30."""
        return self._first.elimination

    @property
    def is_complete(self) -> bool:
        """Whether the jumps behind every outcome, however rare, are within the float range."""
        return self._needed <= _DEEP

    @property
    def all_paths(self) -> Elimination:
        """Factors that keep the digits of the mean stay in every state, however small."""
        chain = self._first if self._needed <= _WEAK else self._deepest
        chain.require_float_range()
        return chain.elimination

    @property
    def all_paths_depth(self) -> float:
        """The depth of the rows in `all_paths`."""
        return self._first.depth if self._needed <= _WEAK else FULL_DEPTH
