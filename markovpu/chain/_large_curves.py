"""The methods for the questions on time in a large chain: graded grids, and windows of states."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.chain._equations import Equations
from markovpu.chain._equilibrium import Equilibrium
from markovpu.chain._long_run import LongRun
from markovpu.chain._passage import FirstPassage
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Declined, Method
from markovpu.numerics.evolution._conditioned import kernel_of
from markovpu.numerics.evolution._course import Forward, Limit, window_methods
from markovpu.numerics.evolution._grid_curves import GridCurves
from markovpu.numerics.evolution._grid_distributions import entry_scale
from markovpu.numerics.evolution._grid_runs import LEAST_CHANCE
from markovpu.numerics.evolution._limits import Stationary
from markovpu.numerics.evolution._runs import STOPPED_RUNS, Function, Runs, Starts, arrived
from markovpu.numerics.evolution._window import Form, Setting
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel

#: With a user's function, whose smoothness is in doubt, a window goes first if it takes less than
#: this many seconds.
_PATIENT_SECONDS = 1.0
#: The scale of a distribution. A window then loses under 1e-19, so the tails keep their digits.
_TAILS = 1e-7
#: A window holds a stationary distribution wherever that is above this share of the answer's size.
_LEAST_MASS = 1e-22
#: Smaller answers are at the edge of the float range.
_LEAST_SCALE = 1e-300
#: The longest time that a window is followed for.
_LONGEST = 1e19


class LargeCurves:
    """The cases of a method are the starting counts, or for a distribution the times."""

    def __init__(
        self,
        equations: Equations,
        budget: Budget,
        long_run: LongRun,
        equilibrium: Equilibrium,
        passage: FirstPassage,
    ) -> None:
        self._equations, self._budget, self._N = equations, budget, equations.N
        self._long_run, self._equilibrium, self._passage = long_run, equilibrium, passage

    @cached_property
    def _grids(self) -> GridCurves | None:
        kernel, asked = self._equations.kernel, self._equations.asked
        if asked == "direct" or not isinstance(kernel, SmoothKernel):
            return None
        wait = _PATIENT_SECONDS if kernel.from_function and asked == "auto" else 0.0
        return GridCurves(kernel, self._equations.graded, self._budget, wait)

    def _wait(self, t: int) -> float:
        """Return the seconds of work on grids that come before any window is planned."""
        return self._grids.seconds(1, t) if self._grids else 0.0

    def _settings(self, runs: Runs) -> Callable[..., Setting]:
        """Return what gives the setting for a form of window, its scale and the states it keeps."""
        kernels: list[Kernel] = []

        def setting(form: Form, scale: float, kept: tuple[int, ...] = ()) -> Setting:
            if form is not Form.EVERY_STATE and self._equations.asked == "direct":
                raise Declined("method='direct' keeps every state")
            kernels[:] = kernels or [kernel_of(self._equations.kernel, runs)]
            scale = min(max(scale, _LEAST_SCALE), 1)
            return Setting(kernels[0], self._budget, form, runs.stopped, scale, kept)

        return setting

    def _absorption(
        self, runs: Runs, starts: Ints, scale: float, at_ends: Callable[[Starts], Floats]
    ) -> Limit | None:
        """Return the limit of runs that all stop, given the answers from the ends themselves."""
        if (absorbed := self._long_run.absorbed(runs)) is None:
            return None

        def values(starts: Starts) -> Floats:
            chances = starts.combined(absorbed.chances(starts.counts).T)
            return chances @ at_ends(Starts(np.array(absorbed.ends)))

        log_share = math.log(scale) + float(runs.log_chances(starts).min())
        return Limit(partial(self._long_run.horizon, runs, log_share), values)

    def _means_on_windows(
        self, function: Function, runs: Runs, times: Steps, starts: Ints, scale: Function
    ) -> list[Method]:
        setting_for = self._settings(runs)

        def pose(form: Form, starts: Ints) -> Forward:
            setting = setting_for(form, float(scale(starts).min()))
            limit = self._absorption(runs, starts, setting.scale, lambda at: function(at.counts))
            question = times, Starts(starts), lambda window: window.means(function), limit
            return Forward(f"following the chain at N={self._N}", setting, *question)

        return window_methods(pose, starts, 1, self._wait(int(times[-1])))

    def means(
        self, function: Function, runs: Runs, times: Steps, starts: Ints, scale: Function | None
    ) -> list[Method]:
        """Return the methods for the mean of a function of the count.

        Errors count against the `scale` for each start, or else the largest value of its curve.
        """

        def first_values(starts: Ints) -> Floats:
            # From an end, a curve that starts at 0 gets at least what one step gives it.
            leaving = np.minimum(np.abs(self._equations.kernel.moments(starts)[0]), 1) / self._N
            return np.where(function(starts), function(starts), leaving)

        graded = self._grids.means(function, runs, times, scale) if self._grids else []
        return graded + self._means_on_windows(function, runs, times, starts, scale or first_values)

    def early_cdf(self, function: Function, times: Steps, starts: Ints) -> list[Method]:
        """Return the methods for a cdf whose limit is not known.

        Grids answer once the curve has risen. A window keeps every digit that a float can hold.
        """
        runs, ends = STOPPED_RUNS, np.array([0, self._N])
        # Mutation of k copies in each step makes every chance of reaching that end exp(k) smaller.
        push = float(np.abs(self._equations.kernel.moments(ends)[0]) @ function(ends))
        least = max(LEAST_CHANCE * math.exp(-push), _LEAST_SCALE)
        graded = self._grids.means(function, runs, times, None, least) if self._grids else []
        return graded + self._means_on_windows(function, runs, times, starts, np.zeros_like)

    def quantiles(self, levels: Floats, runs: Runs, starts: Ints) -> list[Method]:
        """Return the methods for the times at which the cdf reaches some increasing levels."""
        setting_for, ends = self._settings(runs), partial(arrived, self._N, runs.outcome)

        def pose(form: Form, starts: Ints) -> Forward:
            if form is Form.CONVOLVED:
                raise Declined("the search needs powers of a matrix")
            setting = setting_for(form, min(levels[0], 1 - levels[-1]))
            mean, deviation = (
                self._passage.answer_if_quick(runs.outcome, quantity, starts, seconds=10).values
                for quantity in ("mean", "std")
            )
            # Cantelli's inequality bounds every quantile.
            latest = (mean + deviation * math.sqrt(levels[-1] / (1 - levels[-1]))).max() + 2
            times = np.array([latest if latest < _LONGEST else _LONGEST], dtype=np.uint64)
            question = times, Starts(starts), lambda window: window.crossing_times(ends, levels)
            return Forward("the search", setting, *question, None, "use a smaller N")

        graded = self._grids.quantiles(levels, runs) if self._grids else []
        return graded + window_methods(pose, starts, 1, self._wait(self._N))

    def distributions(
        self, runs: Runs, times: Steps, starts: Starts, states: Ints | None
    ) -> list[Method]:
        """Return the methods for the probabilities of increasing states, or of all."""
        setting_for, N = self._settings(runs), self._N

        def pose(form: Form, times: Steps) -> Forward:
            setting = setting_for(form, 1.0 if form is Form.CONVOLVED else _TAILS)
            limit = self._absorption(runs, starts.counts, _TAILS, lambda ends: ends.at(N, states))
            if limit is None and states is None and self._equations.ends.closed_sets == 1:
                limit = Limit(self._long_run.mixing_time, self._stationary, entry_scale)
            question = times, starts, lambda window: window.distributions(states), limit
            return Forward(f"distribution at N={N}", setting, *question)

        graded = self._grids.distributions(runs, times, starts, states) if self._grids else []
        return graded + window_methods(pose, times, 0, 0.0)

    def _stationary(self, starts: Starts) -> Floats:
        return np.tile(self._equilibrium.whole, (starts.size, 1))

    def convergence(self, times: Steps, starts: Ints) -> list[Method]:
        """Return the methods for the distance from the limit."""
        runs = self._long_run.all_runs
        setting_for, absorbed = self._settings(runs), self._long_run.absorbed(runs)

        def pose(form: Form, starts: Ints) -> Forward:
            setting = setting_for(form, 1.0)
            target = absorbed or Stationary(self._equilibrium.whole)
            limit = self._absorption(runs, starts, 1.0, lambda ends: np.zeros(ends.size))
            if isinstance(target, Stationary):
                scale = float(target.initial(starts).min())
                held = np.flatnonzero(target.masses > _LEAST_MASS * scale)
                setting = setting_for(form, scale, (int(held[0]), int(held[-1])))
                # The 2-norm may grow again, but never beyond the total variation, which cannot.
                bound = setting.scale / self._N**0.5
                limit = Limit(
                    self._long_run.mixing_time, lambda at: np.zeros(at.size), lambda _: bound
                )
            question = times, Starts(starts), lambda window: window.distances(target), limit
            return Forward(f"convergence at N={self._N}", setting, *question)

        return window_methods(pose, starts, 1, 0.0)
