"""Rough sizes of rare probabilities and long times, from the mean and variance of a step alone.

With theta(i) the exponential tilt that reverses the mean change (-2 mean / variance under weak
selection), let V be the integral of theta. The chance of moving from one count to another against
selection and mutation is about exp(-rise of V), as in the scale function of a diffusion (Karlin
and Taylor, A Second Course in Stochastic Processes, section 15.3). A local minimum of V is a
metastable region, and a run stays in it for about exp(the lower of its two barriers) steps.

That is far too rough for an answer, except where the answer is 0.0, 1.0 or beyond the float range.
Such a conclusion must hold in every version of the `Potential`, which allow for the error in V.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics._potential import OVERFLOW, Potential, Sides, returned, stays
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel

#: A chance below exp(-this) is 0.0, with room for the factors that V leaves out.
_UNDERFLOW = 770.0
#: The true barrier lies within this factor of the estimate, where selection is weak.
_SAFETY = 1.1
#: Runs leave a minimum with a lower barrier too soon for rounding to add up.
_LEAST_BARRIER = 2.0
#: Each reference state costs a solution of its own, so only so many of the deepest get one.
MOST_METASTABLE = 8
#: Evenly spread counts, beside those that crowd toward the ends.
_EVEN = 2001


def reversing_tilts(kernel: Kernel, states: Ints) -> Floats:
    """Return theta at some counts between the ends."""
    if isinstance(kernel, SmoothKernel):
        return kernel.reversing_tilt(states)
    # This is exact for a chain that moves by one at a time.
    mean, variance = kernel.moments(states)
    moves = np.maximum(variance + mean**2, np.abs(mean))
    return np.asarray(np.log(moves - mean + 1e-300) - np.log(moves + mean + 1e-300))


def strongest_tilt(kernels: Sequence[Kernel]) -> float:
    """Return the largest ratio of twice the mean change to its variance, away from the ends."""
    return max(
        float(np.abs(kernel.reversing_tilt(np.clip(counts, 1, kernel.N - 1))).max())
        for kernel in kernels
        if isinstance(kernel, SmoothKernel)
        for counts in [kernel.N * np.array([1, 50, 99]) // 100]
    )


def least_tilts(kernel: Kernel, tilts: Floats) -> Floats:
    """Return a low estimate of what it costs to pass each count against the mean change.

    Under strong selection a few long jumps cost less than theta says, but never less than half.
    """
    size = np.abs(tilts)
    low = np.maximum(size / (1 + size), size / 2) / _SAFETY
    # The rare large M in a mixture may be the cheapest.
    single = isinstance(kernel, SmoothKernel) and kernel.single_component
    return np.asarray(low if single else low / 2)


def running_integral(values: Floats, states: Ints) -> Floats:
    """Return the integral from the first of some counts to each, by the trapezoidal rule."""
    pieces = (values[1:] + values[:-1]) / 2 * np.diff(states)
    return np.asarray(np.append(0.0, np.cumsum(pieces)))


def _barriers(heights: Floats) -> Floats:
    """Return the lower of the two rises of V from each count to the ends."""
    walls = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
    return np.asarray(np.minimum(*walls) - heights)


def metastable_indices(tilts: Floats, states: Ints) -> Ints:
    """Return the indices of the deepest local minima of V."""
    heights = running_integral(tilts, states)
    barriers = _barriers(heights)
    lowest = 1 + np.flatnonzero((heights[1:-1] < heights[:-2]) & (heights[1:-1] <= heights[2:]))
    lowest = lowest[barriers[lowest] > _LEAST_BARRIER]
    return np.sort(lowest[np.argsort(-barriers[lowest])[:MOST_METASTABLE]])


def _from_formula(kernel: Kernel) -> SmoothKernel:
    if not isinstance(kernel, SmoothKernel) or kernel.from_function:
        raise Declined("it needs a model whose fitness comes from a formula")
    return kernel


class Barriers:
    """The barriers between the counts from 0 to `top`. The `others` are as for `Potential`."""

    def __init__(
        self, kernel: Kernel, top: int, others: Sequence[tuple[Kernel, float]] = ()
    ) -> None:
        self._kernel, self._top, self._others = kernel, top, others

    @cached_property
    def _states(self) -> Ints:
        even = np.linspace(0, self._top, min(_EVEN, self._top + 1)).astype(np.int64)
        return np.union1d(log_spaced(self._top), even)[1:-1]

    @cached_property
    def _tilts(self) -> Floats:
        return reversing_tilts(self._kernel, self._states)

    @cached_property
    def metastable(self) -> Ints:
        """Counts at about the middle of each metastable region."""
        return self._states[metastable_indices(self._tilts, self._states)]

    @cached_property
    def deepest(self) -> float:
        """Roughly the log of the longest stay in a metastable region."""
        return float(_barriers(running_integral(self._tilts, self._states)).max())

    @cached_property
    def _potential(self) -> Potential:
        others = [(_from_formula(kernel), factor) for kernel, factor in self._others]
        return Potential(_from_formula(self._kernel), top=self._top, others=others)

    @cached_property
    def _sides(self) -> Sides:
        return self._potential.sides()

    def _on_the_table(self, outcome: Outcome) -> Floats:
        """Return each version of the log of the chance of an outcome, on the potential's table."""
        below, above = self._sides
        odds = above - below if outcome is Outcome.TOP else below - above
        return 0 * odds if outcome is Outcome.EITHER else -np.logaddexp(0, odds)

    def _around(self, starts: Ints) -> Ints:
        """Return the places in that table on both sides of each count."""
        above = self._potential.index(starts)
        return np.array([above - (self._potential.states[above] > starts), above])

    def log_chances(self, end: Outcome, starts: Ints) -> Floats:
        """Return rows of versions of the log chance to reach an end first, which span the truth."""
        return self._on_the_table(end)[:, self._around(starts)].reshape(-1, len(starts))

    def log_time_at_least(self, outcome: Outcome, starts: Ints) -> Floats:
        """Return the longest of the mean stays in the metastable regions."""
        logs, places = self._on_the_table(outcome), self._around(starts)
        own, longest = stays(self._potential.masses, self._sides), np.zeros(logs.shape)
        for centre in self._potential.index(self.metastable).tolist():
            weight = returned(self._sides, centre) + logs[:, [centre]] - logs
            longest = np.maximum(longest, weight + own[:, [centre]])
        return np.asarray(longest[:, places].min(axis=(0, 1)))

    def point_of_no_return(self, start: int, power: int) -> int | None:
        """Return the least count from which so few runs come back to 0 that they can be left out.

        They must add nothing to the runs from `start` to 0, even times a power of their time.
        """
        potential, logs = self._potential, self._on_the_table(Outcome.BOTTOM)
        # The potential leaves out the last step to 0, which strong mutation makes unlikely.
        last_step = max(potential.mean[0], 0) * abs(self._tilts[0])
        longest = stays(potential.masses, self._sides).max(axis=1, keepdims=True)
        shares = logs - logs[:, [potential.index(start)]] + power * longest + last_step
        beyond = potential.states[shares.max(axis=0) < -_UNDERFLOW]
        return int(beyond[0]) if len(beyond) else None

    def methods(self, outcome: Outcome, quantity: Quantity, wait: float) -> list[Method]:
        """Return the method for one question, if any; it comes after work of `wait` seconds."""
        attempt = partial(self._estimate, outcome, quantity)
        shortfall = "the answer may well lie within the float range"
        bound = Method("barriers", attempt, lambda: Cost(_EVEN, 0, 0), 0, wait, shortfall=shortfall)
        return [] if quantity == "log" else [bound]

    def _estimate(self, outcome: Outcome, quantity: Quantity, starts: Ints) -> Estimate:
        """Answer where the barriers settle the nearest float, with nan as the error elsewhere."""
        if quantity == "probability":
            never = self.log_chances(outcome, starts).max(axis=0) < -_UNDERFLOW
            always = self.log_chances(outcome.other, starts).max(axis=0) < -_UNDERFLOW
            settled, found = never | always, np.where(always, 1.0, 0.0)
        else:
            settled = self.log_time_at_least(outcome, starts) > OVERFLOW
            found = np.full(len(starts), np.inf)
        if not settled.any():
            raise Declined("the answer may well lie within the float range")
        return Estimate(found, np.where(settled, 0.0, np.nan))
