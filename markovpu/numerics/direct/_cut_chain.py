"""The direct method: one equation for every state, on rows cut at a fixed depth."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._driver import Estimate
from markovpu.numerics._elimination import Elimination, endless_stay
from markovpu.numerics._passage import EPSILON, Outcome, Quantity
from markovpu.numerics._scaled import Scaled, shifted
from markovpu.numerics.direct._spread import TINY_VARIANCE, total_variance
from markovpu.numerics.rows._kernel import FULL_DEPTH, Block, Kernel

#: The second moment gives the variance if that is at least this share of the squared mean.
_LEAST_SPREAD = 0.02
#: What cutting the rows, or cancellation, may add to the error of an answer that is taken.
_ALLOWANCE = 2e-12
#: Underflow cuts even complete rows at this depth, which matters once log stay passes the second.
_UNDERFLOW_DEPTH, _LONG_STAY = 705.0, 300.0


def rounding_error(states: int) -> float:
    """Return the relative error of elimination: each state adds the rounding of its odds."""
    return EPSILON * (40 + states)


def cut_tolerance(states: int) -> float:
    """Return the largest error at which an answer of a `CutChain` is taken."""
    return rounding_error(states) + _ALLOWANCE


class _Solved(NamedTuple):
    values: Scaled
    #: False where underflow may have taken digits.
    intact: Bools


class CutChain:
    """First passage to 0 or `top`, with each row cut where the rest is below exp(-depth).

    If `complete`, that depth keeps every path that matters to any outcome. Otherwise each answer
    carries a bound on what the cut may have changed. `permit` refuses work that is too large.
    """

    def __init__(
        self,
        kernel: Kernel,
        top: int,
        depth: float,
        complete: bool,
        permit: Callable[[float], None],
    ) -> None:
        self._kernel, self._top, self._permit = kernel, top, permit
        self.depth, self._complete = depth, complete
        self._means: dict[Outcome, _Solved] = {}
        self._spreads: dict[Outcome, Estimate] = {}

    @cached_property
    def elimination(self) -> Elimination:
        """The factors of I - Q on the inner states."""
        self._permit(self.depth)
        return Elimination(self._kernel.row_source(self._top, self.depth), 1, self._top)

    @cached_property
    def _exits(self) -> dict[Outcome, Floats]:
        factors = self.elimination
        return {Outcome.BOTTOM: factors.exit_low, Outcome.TOP: factors.exit_high}

    @cached_property
    def _chances(self) -> dict[Outcome, _Solved]:
        low, high = (self._solve(Scaled.of(exits)) for exits in self._exits.values())
        # Each is solved on its own; their sum then takes the rounding off the one near 1.
        total = low.values + high.values
        size = self._top - 1
        return {
            Outcome.BOTTOM: low._replace(values=low.values / total),
            Outcome.TOP: high._replace(values=high.values / total),
            Outcome.EITHER: _Solved(Scaled.of(np.ones(size)), np.ones(size, dtype=bool)),
        }

    def _solve(self, source: Scaled) -> _Solved:
        return _Solved(*self.elimination.solve_scaled(source))

    def _summed(self, outcome: Outcome, source: Scaled) -> _Solved:
        """Return the mean sum of a source over the states visited, given the outcome."""
        chance = self._chances[outcome]
        total = self._solve(source * chance.values)
        ratio = total.values / chance.values
        known = Scaled.of(np.where(chance.values.mantissa > 0, ratio.mantissa, 0), ratio.exponent)
        return _Solved(known, total.intact & chance.intact)

    def _mean(self, outcome: Outcome) -> _Solved:
        if outcome not in self._means:
            self._means[outcome] = self._summed(outcome, Scaled.of(np.ones(self._top - 1)))
        return self._means[outcome]

    @cached_property
    def longest_stay(self) -> float:
        """The log of the largest mean time to absorption."""
        return float(self._mean(Outcome.EITHER).values.log().max())

    def require_float_range(self) -> None:
        """Refuse a chain whose ways out of a trap have underflowed."""
        if self.longest_stay > _UNDERFLOW_DEPTH - 30:
            raise endless_stay()

    def estimate(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Estimate:
        """Answer for inner states from which the outcome is possible."""
        at = states - 1
        chance, intact = self._chances[outcome]
        if self._complete or self.depth >= FULL_DEPTH:
            self.require_float_range()
        errors = np.full(len(at), rounding_error(self._top))
        if quantity in ("probability", "log"):
            values = chance[at].log() if quantity == "log" else chance[at].floats()
        elif quantity == "mean":
            mean, intact = self._mean(outcome)
            values = mean[at].floats()
        else:
            if outcome not in self._spreads:
                self._spreads[outcome] = self._spread(outcome)
            values, errors = (
                self._spreads[outcome].values[at],
                errors + self._spreads[outcome][1][at],
            )
        if not self._complete or self.longest_stay > _LONG_STAY:
            errors += self._cut_bound(chance[at], values, {"mean": 1, "std": 2}.get(quantity, 0))
        return Estimate(values, np.where(intact[at], errors, np.inf))

    def _cut_bound(self, chance: Scaled, values: Floats, order: int) -> Floats:
        """Bound the relative change from the runs that would have taken a jump that was cut."""
        longest, depth = self.longest_stay, _UNDERFLOW_DEPTH if self._complete else self.depth
        with np.errstate(all="ignore"):
            bound = math.log(16) - min(depth, _UNDERFLOW_DEPTH) + longest - chance.log()
            return np.asarray(np.exp(bound + (order * (longest - np.log(values)) if order else 0)))

    def _spread(self, outcome: Outcome) -> Estimate:
        mean = self._mean(outcome).values
        # The sum of the means along a run is E[T(T + 1)]/2.
        half, intact = self._summed(outcome, mean)
        means = mean.floats()
        with np.errstate(all="ignore"):
            share = 2 * (half / (mean * mean)).floats() - 1 - 1 / means
            spread = Estimate(means * np.sqrt(share), np.zeros(len(means)))
            narrow = (share < _LEAST_SPREAD) & (means > 0)
            if (~intact & (means > 0)).any():
                # One mean that underflow has spoilt, once squared, can swamp the total variance.
                spread.errors[narrow] = rounding_error(self._top) / np.abs(share[narrow])
            elif narrow.any():
                careful = self._total_variance(outcome, means, self.depth)
                if self._complete and (careful.values[narrow] ** 2 < TINY_VARIANCE).any():
                    careful = self._total_variance(outcome, means, FULL_DEPTH)
                spread = Estimate(*np.where(narrow, careful, spread))
        return Estimate(spread.values, np.where(intact, spread.errors, np.inf))

    def _total_variance(self, outcome: Outcome, means: Floats, depth: float) -> Estimate:
        inner = self._chances[outcome].values
        low, high = outcome is not Outcome.TOP, outcome is not Outcome.BOTTOM
        chance = Scaled.of(np.r_[low, inner.mantissa, high], np.r_[0, inner.exponent, 0])

        def conditioned(states: Ints) -> Block:
            block = self._kernel.rows(states, depth)
            after, before = chance[np.minimum(block.columns, self._top)], chance[states, None]
            weights = block.values * after.mantissa / np.maximum(before.mantissa, 0.5)
            weights = shifted(weights, after.exponent - before.exponent)
            return Block(block.first, np.where(before.mantissa > 0, weights, 0))

        return total_variance(
            conditioned,
            np.minimum(means, 1e140),
            lambda source: self._summed(outcome, Scaled.of(source)).values.floats(),
        )
