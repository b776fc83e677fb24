"""Quantiles of the time to leave a metastable region, which may be far too long to step through.

Under balancing selection or strong mutation, a share c of the runs settles round an inner
equilibrium by some time t0, and leaves it at a constant, tiny rate. Those runs hold all but t0 of
the mean time m. So a share c exp(-c t / m) of the runs is still going at time t, and

    t_q = (m / c) log(c / (1 - q))      for q > 1 - c,

with a relative error of about t0 / t_q. It needs one such region, since two have two rates.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._budget import log_spaced
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics.evolution._quantiles import beyond_range
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel

#: Runs have settled after this many times the time that they take to cross all frequencies.
_SETTLED = 40.0
#: The absolute error of the share that has settled, beyond what two times show.
_SHARE_ERROR = 2e-12


class Escape:
    """The quantiles that lie in the wait within a metastable region."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel

    @cached_property
    def settling_time(self) -> float:
        """The time t0, or nan unless the mean change has exactly one stable equilibrium."""
        N, states = self._kernel.N, log_spaced(self._kernel.N)[1:-1]
        if not isinstance(self._kernel, SmoothKernel):
            return np.nan
        mean, variance = self._kernel.moments(states)
        signs = np.sign(mean[mean != 0])
        if np.count_nonzero(np.diff(signs) < 0) != 1:
            return np.nan
        # The mean change or genetic drift carries a run from one state to the next.
        speeds = np.abs(mean) + variance / np.minimum(states, N - states)
        return float(_SETTLED * (1 + np.diff(states) @ (1 / speeds[1:])))

    def method(
        self,
        levels: Floats,
        starts: Ints,
        mean_time: Callable[[Ints], Estimate],
        going: Callable[[Steps, Ints], Floats],
    ) -> Method:
        """Return the method whose cases are places in `levels` and `starts`, of one length.

        `going` gives the share of the runs that are still going, with a column for each start.
        """
        tolerance = 1e-11 if self._kernel.N <= 1000 else 1e-9

        def attempt(cases: Ints) -> Estimate:
            counts, which = np.unique(starts[cases], return_inverse=True)
            mean, t0 = mean_time(counts), self.settling_time
            if not (t0 < 5e18 and (mean.values * tolerance > t0).any()):
                raise Declined("the runs do not wait so long that their time is exponential")
            shares = going(np.array([t0, 2 * t0], dtype=np.uint64), counts)
            early, share = shares[:, which]
            logs = np.log(share / (1 - levels[cases]))
            doubt = (np.abs(early - share) + _SHARE_ERROR) / share * (1 + 1 / np.abs(logs))
            times = np.where(logs > 0, mean.values[which] / share * logs, np.nan)
            for case in cases[np.isinf(times) & (doubt < 1)][:1]:
                raise beyond_range(starts[case], levels[case])
            return Estimate(times, doubt + t0 / times + mean.errors[which])

        return Method("exponential wait", attempt, lambda: Cost(1, 0.0, 0.0), tolerance)
