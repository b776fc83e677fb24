"""Rough sizes of the mean stay at every count, from the potential of the diffusion.

Let V(j) be the integral of 2 mean/variance of the jump, and r the integral of exp(-V), with L(j)
its part below j and R(j) its part above. A run from i spends about

    G(i, j) = 2 exp(V(j))/variance(j) * L(min(i, j)) R(max(i, j))/(L + R)

steps at j before it reaches 0 or N (Ewens, Mathematical Population Genetics, 2nd edition, section
4.4). These figures never become answers. They say which counts matter to a question, and whether
an answer is far beyond the float range.

Under strong selection the chain's own potential differs from V by a factor. So every figure is
given in several versions, with the rises and the falls of V scaled up and down by that factor, and
a conclusion is drawn only if it holds in all of them. All figures are natural logs.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Declined
from markovpu.numerics.rows._kernel import SmoothKernel

#: A figure above this is beyond the float range, with room for the factors that V leaves out.
OVERFLOW = 725.0
#: The ratio of neighbouring distances from a count round which the table is refined.
_RATIO = 1.08
#: The least doubt of a slope of V, which covers the trapezoid rule, and the most from steepness.
_LEAST_DOUBT, _MOST_STEEPNESS = 1.01, 3.0
#: A mixture has this many times the doubt.
_MIXTURE_DOUBT = 1.25
#: With more zeros of the mean change than this, the table is not refined round them.
_MOST_BALANCES = 12


class Sides(NamedTuple):
    """The logs of L and R at each count of the table. A side with no exit has inf."""

    below: Floats
    above: Floats


class Potential:
    """V on a table of inner counts, which is dense near the ends, the balance points and `foci`.

    Runs stop at 0, and at `top` or else N. Arrays have a row for each version, the unscaled one
    first, and a column for each count. The versions also span the slopes of some `others`, each
    times its factor, which take turns with the kernel in a population that changes.
    """

    def __init__(
        self,
        kernel: SmoothKernel,
        foci: Iterable[int] = (),
        top: int = 0,
        others: Iterable[tuple[SmoothKernel, float]] = (),
    ) -> None:
        self.kernel, N = kernel, top or kernel.N
        table = log_spaced(N)
        away = np.geomspace(1, N, int(np.log(N) / np.log(_RATIO)) + 2).astype(np.int64)
        around = [np.r_[at - away, at, at + away] for at in (*foci, *_balances(kernel, table))]
        self.states: Ints = np.unique(np.concatenate([table, *around]).clip(1, N - 1))
        self.mean, variance = kernel.moments(self.states)
        self.variance: Floats = np.maximum(variance, 1e-300)
        gaps = np.diff(self.states)
        #: How much the mean change grows with each copy.
        self.restoring = np.r_[0, np.diff(self.mean) / gaps]
        own, low, high = _slopes(kernel, self.states, self.mean, variance)
        for other, factor in others:
            scaled = np.rint(self.states * (other.N / N)).clip(1, other.N - 1).astype(np.int64)
            counts, which = np.unique(scaled, return_inverse=True)
            theirs = _slopes(other, counts, *other.moments(counts))[:, which] * (
                factor * other.N / N
            )
            low, high = np.minimum(low, theirs[1]), np.maximum(high, theirs[2])
        slopes = np.array([own, np.clip(0, low, high), low, high, np.where(high > -low, high, low)])
        rises = (slopes[:, 1:] + slopes[:, :-1]) / 2 * gaps
        self.levels: Floats = np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))
        #: The stationary distribution, up to a factor.
        self.masses: Floats = self.levels - np.log(self.variance / 2)
        size = np.maximum(np.abs(rises), 1e-300)
        inner = np.log(gaps * -np.expm1(-size) / size) - self.levels[:, 1:] + np.maximum(rises, 0)
        #: Entry k is r between the counts k - 1 and k of the table, with the ends added.
        self.resistances: Floats = np.c_[-self.levels[:, 0], inner, -self.levels[:, -1]]

    def index(self, states: Ints | int) -> Ints:
        """Return the place in the table at or just above each count."""
        return np.asarray(np.searchsorted(self.states[:-1], states), dtype=np.int64)

    def blur(self, place: int, side: int) -> Floats:
        """Return the sum of variance/mean**2 over the steps from one place to each on one side.

        It is the variance of the number of steps, and no log. Once it is well over 1, genetic
        drift has blurred the peaks that single steps would leave.
        """
        rates = (self.variance / np.abs(self.mean) ** 3)[place::side]
        return np.cumsum(np.r_[0, rates[1:] * np.abs(np.diff(self.states[place::side]))])

    def with_ends(self, bottom: bool, top: bool) -> Floats:
        """Return `masses`, with the wait for a mutation added beside the ends that are named."""
        masses = self.masses.copy()
        pushes = np.abs(self.kernel.moments(np.array([0, self.kernel.N]))[0])
        for place, push, named in zip((0, -1), pushes.tolist(), (bottom, top), strict=True):
            if named:
                wait = self.levels[:, place] - np.log(max(push, 1e-300))
                masses[:, place] = np.maximum(masses[:, place], wait)
        return masses

    def sides(self, bottom: bool = True, top: bool = True) -> Sides:
        """Return L and R for runs that stop at the ends that are named."""
        below = np.logaddexp.accumulate(self.resistances, axis=1)[:, :-1]
        above = np.logaddexp.accumulate(self.resistances[:, ::-1], axis=1)[:, -2::-1]
        return Sides(below + (0 if bottom else np.inf), above + (0 if top else np.inf))

    def sides_to(self, target: int) -> Sides:
        """Return L and R for runs that stop only at one place in the table."""
        below, above = np.full((2, *self.levels.shape), np.inf)
        rising, falling = self.resistances[:, target + 1 : -1], self.resistances[:, target:0:-1]
        below[:, target + 1 :] = np.logaddexp.accumulate(rising, axis=1)
        above[:, :target] = np.logaddexp.accumulate(falling, axis=1)[:, ::-1]
        below[:, target] = above[:, target] = -np.inf
        return Sides(below, above)


def _slopes(kernel: SmoothKernel, states: Ints, mean: Floats, variance: Floats) -> Floats:
    """Return the slope of V at some counts, and the least and greatest that the chain's may be."""
    slopes, restoring = -kernel.reversing_tilt(states), np.r_[0, np.diff(mean) / np.diff(states)]
    if len(states) < 3 or restoring.min() < -1.001:
        raise Declined("more mutants can mean fewer in the next step, so there is no potential")
    # V is exact for small jumps, and they are large only if much of the population is replaced.
    replaced = np.minimum(variance * kernel.N / states / (kernel.N - states), 1)
    doubt = _LEAST_DOUBT + np.minimum(np.abs(slopes) * replaced, _MOST_STEEPNESS)
    doubt += np.minimum(np.abs(restoring), 1)
    if not kernel.single_component:  # the rare large M of a mixture may cross a barrier first
        doubt *= _MIXTURE_DOUBT
    return np.array([slopes, *np.sort([slopes / doubt, slopes * doubt], axis=0)])


def stays(masses: Floats, sides: Sides) -> Floats:
    """Return G(j, j), the mean number of steps at each count for a run that starts there."""
    return np.asarray(masses - np.logaddexp(-sides.below, -sides.above))


def reached(sides: Sides, start: int) -> Floats:
    """Return the probability that a run from one place in the table reaches each count."""
    later = np.arange(sides.below.shape[1]) > start
    logs = np.where(later, *(side[:, [start]] - side for side in sides))
    return _settled(logs)


def returned(sides: Sides, target: int) -> Floats:
    """Return the probability that a run from each count reaches one place in the table."""
    earlier = np.arange(sides.below.shape[1]) < target
    logs = np.where(earlier, *(side - side[:, [target]] for side in sides))
    return _settled(logs)


def _settled(logs: Floats) -> Floats:
    """Return log probabilities: certain with no exit behind, and impossible past an exit."""
    return np.asarray(np.nan_to_num(logs, nan=0, posinf=-np.inf, neginf=-np.inf))


def _balances(kernel: SmoothKernel, table: Ints) -> list[int]:
    """Return the inner counts at which the mean change passes through zero."""
    signs = np.sign(kernel.moments(table[1:-1])[0])
    at = np.flatnonzero(signs[1:] != signs[:-1])
    if len(at) > _MOST_BALANCES:
        return []
    low, high = table[at + 1], table[at + 2]
    while (high - low > 1).any():
        middle = (low + high) // 2
        before = np.sign(kernel.moments(middle)[0]) == signs[at]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return [int(state) for state in low]
