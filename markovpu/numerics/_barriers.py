"""Rough sizes of rare probabilities and long times, from the mean and variance of a step alone.

With theta(i) the exponential tilt that reverses the mean change (-2 mean / variance under weak
selection), let V be the integral of theta. The chance of moving from one count to another against
selection and mutation is about exp(-rise of V), as in the scale function of a diffusion (Karlin
and Taylor, A Second Course in Stochastic Processes, section 15.3). A local minimum of V is a
metastable region, and a run stays in it for about exp(the lower of its two barriers) steps.

That is far too rough for an answer, except where the answer is 0.0, 1.0 or beyond the float range.
Every barrier has a low and a high estimate, and a conclusion must hold for both.
"""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel

#: A barrier this high is beyond the float range, with exp(80) to spare for factors such as N.
_BEYOND_FLOATS = 830.0
#: The true barrier lies within this factor of the estimate, where selection is weak.
_SAFETY = 1.1
#: Runs leave a minimum with a lower barrier too soon for rounding to add up.
_LEAST_BARRIER = 2.0
_MOST_METASTABLE = 8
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


def least_tilts(kernel: Kernel, tilts: Floats) -> Floats:
    """Return a low estimate of what it costs to pass each count against the mean change.

    Under strong selection a few long jumps cost less than theta says, but never less than half.
    """
    size = np.abs(tilts)
    low = np.maximum(size / (1 + size), size / 2) / _SAFETY
    # The rare large M in a mixture may be the cheapest.
    return low if isinstance(kernel, SmoothKernel) and kernel.single_component else low / 2


def running_integral(values: Floats, states: Ints) -> Floats:
    """Return the integral from the first of some counts to each, by the trapezoidal rule."""
    return np.concatenate([[0], np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(states))])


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
    return np.sort(lowest[np.argsort(-barriers[lowest])[:_MOST_METASTABLE]])


class Barriers:
    """The barriers between the counts from 0 to `top`."""

    def __init__(self, kernel: Kernel, top: int) -> None:
        self._kernel, self._top = kernel, top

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
    def _heights(self) -> dict[Outcome, tuple[Floats, Floats]]:
        """A low and a high V for the moves toward each end, with the counts in that order."""
        kernel, states, size = self._kernel, self._states, np.abs(self._tilts)
        if not isinstance(kernel, SmoothKernel) or kernel.from_function or len(states) < 2:
            raise Declined("it needs a model whose fitness comes from a formula")
        # Steps that overshoot, as with u + v > 1, can swing right across a barrier.
        if (np.diff(states + kernel.moments(states)[0]) < -1e-3).any():
            raise Declined("the mean count after a step does not rise with the count before it")
        low, high = least_tilts(kernel, self._tilts), size * _SAFETY
        found = {}
        for end in (Outcome.BOTTOM, Outcome.TOP):
            against, order = self._tilts * end.toward > 0, slice(None, None, end.toward)
            least, most = (
                running_integral(slopes[order], end.toward * states[order])
                for slopes in (np.where(against, low, -high), np.where(against, high, -low))
            )
            found[end] = least, most
        return found

    def _between(self, starts: Ints, stop: int, high: bool) -> Floats:
        """Return the highest rise of V above each start on the way to `stop`, low or high."""
        found = np.zeros(len(starts))
        for end in (Outcome.BOTTOM, Outcome.TOP):
            heights = self._heights[end][high]
            places = end.toward * self._states[:: end.toward]
            heights = heights[: np.searchsorted(places, end.toward * stop) + 1]
            ahead = np.maximum.accumulate(heights[::-1])[::-1]
            rises = np.interp(end.toward * starts, places[: len(heights)], ahead - heights)
            found = np.where(end.toward * (stop - starts) > 0, rises, found)
        return found

    def _to(self, end: Outcome, starts: Ints, high: bool) -> Floats:
        rises = self._between(starts, self._top if end is Outcome.TOP else 0, high)
        return rises + (self._push(end) if high else 0.0)

    def _push(self, end: Outcome) -> float:
        """Return a bound on what the last step to an end costs, where mutation leads away."""
        if end is Outcome.TOP and self._top < self._kernel.N:
            return 0.0
        at = -1 if end is Outcome.TOP else 0
        mean = end.toward * self._kernel.moments(self._states[[at]])[0][0]
        return float(max(-mean, 0) * abs(self._tilts[at]) + max(end.toward * self._tilts[at], 0))

    def _log_chance_at_most(self, end: Outcome, starts: Ints) -> Floats:
        return self._to(end.other, starts, high=True) - self._to(end, starts, high=False)

    def _log_time_at_least(self, outcome: Outcome, starts: Ints) -> Floats:
        """Return the largest share of the time that any one metastable region contributes."""
        longest = np.zeros(len(starts))
        for centre in self.metastable.tolist():
            at = np.array([centre])
            stay = min(self._to(end, at, high=False)[0] for end in (Outcome.BOTTOM, Outcome.TOP))
            rarity = self._between(starts, centre, high=True)
            if outcome is not Outcome.EITHER:
                rarity += max(-self._log_chance_at_least(outcome, at)[0], 0)
                rarity[outcome.toward * (centre - starts) >= 0] = 0  # the runs must pass through
            longest = np.maximum(longest, stay - rarity)
        return longest

    def _log_chance_at_least(self, end: Outcome, starts: Ints) -> Floats:
        return -self._log_chance_at_most(end.other, starts)

    def methods(self, outcome: Outcome, quantity: Quantity, wait: float) -> list[Method]:
        """Return the method for one question, if any; it comes after work of `wait` seconds."""
        attempt = partial(self._estimate, outcome, quantity)
        shortfall = "the answer may well lie within the float range"
        bound = Method("barriers", attempt, lambda: Cost(_EVEN, 0, 0), 0, wait, shortfall=shortfall)
        return [] if quantity == "log" else [bound]

    def _estimate(self, outcome: Outcome, quantity: Quantity, starts: Ints) -> Estimate:
        """Answer where the barriers settle the nearest float, with nan as the error elsewhere."""
        if quantity == "probability":
            never = self._log_chance_at_most(outcome, starts) < -_BEYOND_FLOATS
            values = self._log_chance_at_most(outcome.other, starts) < -_BEYOND_FLOATS
            settled, found = never | values, values * 1.0
        else:
            settled = self._log_time_at_least(outcome, starts) > _BEYOND_FLOATS
            found = np.full(len(starts), np.inf)
        if not settled.any():
            raise Declined("the answer may well lie within the float range")
        return Estimate(found, np.where(settled, 0.0, np.nan))
