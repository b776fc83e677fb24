"""Hitting a target that runs pass in long steps, by matching a lattice to the graded grid.

Near such a target the mean time is a staircase in the starting count, with one stair for each step.
No graded grid follows that, and a lattice over the whole range is slow. But runs from far below
arrive with no memory of their place on a stair. There the chance h and the mean time m of hitting
differ from those of fixation, H and M, by two constants only:

    h = C H,        m = M + D.

So a lattice solves the last sixteen stairs. On those, h / H is C plus a ripple with a period of one
step, and its mean under a Gaussian window in M that is one step wide leaves exp(-21) of it.
D is found likewise. Two windows and two grids give the error.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._barriers import Barriers, running_integral
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._passage import Outcome, Quantity, from_logs
from markovpu.numerics._refinement import SHARED_ROUNDING, refinements
from markovpu.numerics.direct._lattice_plan import LatticePlan
from markovpu.numerics.graded._chains import RareChain
from markovpu.numerics.graded._plan import GradedPlan
from markovpu.numerics.rows._kernel import SmoothKernel

#: The least width of a window, in steps and in standard deviations of a step.
_WIDTH_IN_STEPS, _WIDTH_IN_DEVIATIONS = 1.05, 3.0
#: The middles of the two windows and the end of both, in widths from the target.
_MIDDLES, _REACH = (7.0, 7.5), 14.5
#: A start is far if the ripple in its mean time is below this many steps.
_FADED = 1e-12
#: Up to this log of a stay, differences of the times to fixation keep their digits.
_LONGEST_STAY = 6.0
_LEVELS = (1, 2, 3)


class MatchedPlan:
    """Hitting the target of `lattices`, with the grids of `whole`, which reach N."""

    def __init__(self, kernel: SmoothKernel, whole: GradedPlan, lattices: LatticePlan) -> None:
        self._kernel, self._whole, self._lattices, self._top = kernel, whole, lattices, lattices.top

    @cached_property
    def _states(self) -> Ints:
        return log_spaced(self._top)[:0:-1]

    @cached_property
    def _course(self) -> tuple[Floats, Floats]:
        """Roughly, for each of the states, its distance in widths and the ripple in its time."""
        mean, variance = self._kernel.moments(self._states)
        speed = np.maximum(np.abs(mean), 1e-100)
        width = np.maximum(_WIDTH_IN_STEPS * speed, _WIDTH_IN_DEVIATIONS * np.sqrt(variance + 1))
        # The ripple is the characteristic function of the time at a period of one step. A time
        # that begins with a few copies has a Gumbel distribution, whose function falls slowly.
        gaussian = np.exp(2 * np.pi**2 * running_integral(variance / speed**3, self._states))
        growth = np.maximum.accumulate(np.abs(np.gradient(mean, self._states)))
        ripple = np.maximum(gaussian, 10 * np.exp(-(np.pi**2) / growth))
        return -running_integral(1 / width, self._states), ripple

    @cached_property
    def _nearest(self) -> int:
        """The lowest count in the windows, with a margin."""
        beyond = self._states[self._course[0] > 1.05 * _REACH]
        if not len(beyond):
            raise Declined("the target is too few steps from 0")
        return int(beyond[0])

    def methods(self, quantity: Quantity, wait: float, tolerance: float) -> list[Method]:
        """Return the methods for one question; none comes before work of `wait` seconds."""

        def cost(level: int) -> Cost:
            local = self._lattices.cost(0, self._nearest)
            return local._replace(seconds=local.seconds + self._whole.cost(level).seconds + wait)

        def compare(level: int, states: Ints) -> Estimate:
            return self._compare(quantity, level, states)

        name = "graded, matched to a lattice"
        return refinements(name, compare, cost, tolerance, _LEVELS, least_seconds=wait)

    def _compare(self, quantity: Quantity, level: int, states: Ints) -> Estimate:
        ripple = np.interp(states, self._states[::-1], self._course[1][::-1])
        far = (ripple < _FADED) & (states < self._nearest)
        values, errors = np.empty((2, len(states)))
        if not far.all():
            solver = self._lattices.solver(0, int(states[~far].min()))
            values[~far], errors[~far] = solver.estimate(Outcome.TOP, quantity, states[~far])
        if far.any():
            values[far], errors[far] = self._matched(quantity, level, states[far])
        return Estimate(values, errors)

    @cached_property
    def _longest_stay(self) -> float:
        return Barriers(self._kernel, self._kernel.N).deepest

    def _fixing(self, level: int) -> RareChain:
        if self._longest_stay > _LONGEST_STAY:
            raise Declined("a metastable region swamps the time to fixation")
        if not self._whole.rare(level, Outcome.TOP).complete:
            raise Declined("the graded grid does not give the chance of fixation from every count")
        return self._whole.rare(level, Outcome.TOP)

    def _matched(self, quantity: Quantity, level: int, states: Ints) -> Estimate:
        chains = [self._fixing(k) for k in (level - 1, level)]
        solver = self._lattices.solver(0, self._nearest)
        nodes, strides = solver.chain.nodes, solver.chain.weights
        inside = (nodes >= self._nearest) & (nodes < self._top)
        logs, log_errors = solver.estimate(Outcome.TOP, "log", nodes[inside])
        means, mean_errors = solver.estimate(Outcome.TOP, "mean", nodes[inside])
        local = nodes[inside], strides[inside], logs, means
        found = np.vstack([self._on_grid(chain, quantity, states, *local) for chain in chains])
        values, spread = found[-1], np.ptp(found, axis=0)
        if quantity == "mean":
            inherited = np.mean(mean_errors) * means.max()
            return Estimate(values, (spread + inherited) / values + SHARED_ROUNDING)
        inherited = (log_errors * np.maximum(np.abs(logs), 1))[: len(logs) // 8].max()
        return from_logs(
            quantity, values, spread + inherited + SHARED_ROUNDING * (1 + abs(values) / 5)
        )

    def _on_grid(
        self,
        chain: RareChain,
        quantity: Quantity,
        states: Ints,
        nodes: Ints,
        strides: Floats,
        logs: Floats,
        means: Floats,
    ) -> Floats:
        """Return the log or the mean time by each window, given both at some lattice nodes."""
        times = chain.values("mean", nodes)
        deviation = float(np.sqrt(self._kernel.moments(nodes[-1:])[1][0] + 1))
        slope = np.diff(chain.values("mean", self._top - np.array([0, 1 + int(deviation)])))[0]
        width = max(
            _WIDTH_IN_STEPS, _WIDTH_IN_DEVIATIONS * slope * deviation / (1 + int(deviation))
        )
        distances = (times - times[-1]) / width
        # Only differences of the log of H are used, since near -1e7 its own digits are too few.
        fixing = chain.log_differences(np.concatenate([nodes, states]), self._top)
        ratios = logs - fixing[: len(nodes)]
        windows = strides * np.exp(-((distances - np.array(_MIDDLES)[:, None]) ** 2) / 2)
        shares = windows * np.exp(ratios - ratios.max())
        if quantity == "mean":
            constants = shares @ (means - times) / shares.sum(axis=1)
            return np.asarray(chain.values("mean", states) + constants[:, None])
        constants = ratios.max() + np.log(shares.sum(axis=1) / windows.sum(axis=1))
        return np.asarray(fixing[len(nodes) :] + constants[:, None])
