"""Quantiles of the time to leave a metastable region, which may be far too long to step through.

Under balancing selection or strong mutation, a share c of the trajectories settles round an inner
equilibrium by some time t0, and leaves it at a constant, tiny rate. Those trajectories hold all but
t0 of the mean time m. So a share c exp(-c t / m) of the trajectories is still going at time t, and

    t_q = (m / c) log(c / (1 - q))      for q > 1 - c,

with a relative error of about t0 / t_q. It needs one such region, since two have two rates.
Trajectories that must cross the region to reach their outcome nearly all settle in it, so for them
c = 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from markovpu._core.checks import LONGEST_TIME
from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._quantiles import quantile_overflow
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel

#: Trajectories have settled after this many times the time that they take to cross all frequencies.
_SETTLED = 40.0
#: The absolute error of the share that has settled, beyond what two times show.
_SHARE_ERROR = 2e-12


def _crossing_time(kernel: Kernel) -> float:
    N, states = kernel.N, log_spaced(kernel.N)[1:-1]
    mean, variance = kernel.moments(states)
    # The mean change or genetic drift carries a trajectory from one state to the next.
    speeds = np.abs(mean) + variance / np.minimum(states, N - states)
    return float(1 + np.diff(states) @ (1 / speeds[1:]))


class Escape:
    """The quantiles that lie in the wait within a metastable region.

    A population that changes has a `delay` of scheduled steps, and then repeats the steps of some
    `kernels`. These differ only in N and M.
    """

    def __init__(self, kernels: Sequence[Kernel], delay: int = 0) -> None:
        self._kernel, self._kernels, self._delay = kernels[0], kernels, delay

    @cached_property
    def _equilibria(self) -> Ints:
        """A row for each stable equilibrium of the mean change, with a count on either side."""
        states = log_spaced(self._kernel.N)[1:-1]
        signs = np.sign(self._kernel.moments(states)[0])
        states, signs = states[signs != 0], signs[signs != 0]
        return np.asarray(np.stack([states[:-1], states[1:]], axis=1)[np.diff(signs) < 0])

    @cached_property
    def settling_time(self) -> float:
        """The time t0, or nan unless the mean change has exactly one stable equilibrium."""
        if not isinstance(self._kernel, SmoothKernel) or len(self._equilibria) != 1:
            return np.nan
        return self._delay + _SETTLED * max(map(_crossing_time, self._kernels))

    def method(
        self,
        outcome: Outcome,
        levels: Floats,
        starts: Ints,
        mean_time: Callable[[Ints], Estimate],
        cdf: Callable[[Steps, Ints], Floats],
    ) -> Method:
        """Return the method whose cases are places in `levels` and `starts`, of one length.

        `cdf` is that of the trajectories with the outcome, with a column for each start.
        """
        N, t0, (below, above) = self._kernel.N, self.settling_time, self._equilibria[0]
        tolerance = 1e-11 if N <= 1000 else 1e-9

        def attempt(cases: Ints) -> Estimate:
            counts, which = np.unique(starts[cases], return_inverse=True)
            mean = mean_time(counts)
            if not (waits := mean.values * tolerance > t0).any():
                raise Declined(
                    "the trajectories do not wait so long that their time is exponential"
                )
            # A trajectory that need not settle is no likelier to escape than one that has, and at
            # least 1/N of the trajectories settle. So the share that escapes early is at most about
            # N t0 / m.
            behind = {Outcome.TOP: counts <= below, Outcome.BOTTOM: counts >= above}.get(
                outcome, False
            )
            measured = waits & ~(behind & (mean.values * _SHARE_ERROR > N * t0) & (not self._delay))
            shares = np.tile(np.where(waits, 1.0, np.nan), (2, 1))
            if measured.any():
                times = np.minimum([t0, 2 * t0], [LONGEST_TIME / 2, LONGEST_TIME]).astype(np.uint64)
                shares[:, measured] -= cdf(times, counts[measured])
            early, share = shares[:, which]
            logs = np.log(share) - np.log1p(-levels[cases])
            doubt = np.abs(early - share) + _SHARE_ERROR * measured[which]
            doubt = doubt / share * (1 + 1 / np.abs(logs))
            found = np.where(logs > 0, mean.values[which] / share * logs, np.nan)
            for case in cases[np.isinf(found) & (doubt < 1)][:1]:
                raise quantile_overflow(starts[case], levels[case])
            return Estimate(
                found, doubt + np.where(measured[which], 1, N) * t0 / found + mean.errors[which]
            )

        return Method("exponential wait", attempt, lambda: Cost(1, 0.0, 0.0), tolerance)
