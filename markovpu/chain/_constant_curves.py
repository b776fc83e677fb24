"""The methods for the questions on time that belong to a constant model.

A small chain takes powers of its whole transition matrix. An expansion in eigenvectors would
cancel, but here only non-negative numbers are multiplied and added, so each value keeps its
relative accuracy however small it is.

A large chain has two families of methods, and the driver takes the cheaper first. Graded grids
(`GridCurves`) cost the same at any N and any time, but need a smooth answer. Windows (`Projection`)
keep only the counts that can be reached in the given time, so they suit early times and narrow
peaks. A window must know the size of the answer, which sets how far out its tails are cut, and the
limit that it may give to all times after a horizon (`LongRun`).

With one transition matrix, the trajectories that have an outcome form a Markov chain of their own,
so both families can follow an outcome however rare it is.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu.chain._equations import Equations
from markovpu.chain._evolution import Evolution
from markovpu.chain._first_passage import FirstPassage
from markovpu.chain._long_run import LongRun
from markovpu.chain._spectrum import Equilibrium, Spectrum
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._banded import Banded
from markovpu.numerics.evolution._comparisons import LEAST_CHANCE, entry_scale
from markovpu.numerics.evolution._conditioned import ConditionedKernel, kernel_of
from markovpu.numerics.evolution._deviations import Deviations, Stationary
from markovpu.numerics.evolution._escape import Escape
from markovpu.numerics.evolution._grid_curves import GridCurves
from markovpu.numerics.evolution._grid_trajectories import log_of_likely
from markovpu.numerics.evolution._powers import Powers
from markovpu.numerics.evolution._propagator import Propagators, Resolution
from markovpu.numerics.evolution._quantiles import crossing_times, quantile_overflow
from markovpu.numerics.evolution._timeline import OneKernel, Timeline
from markovpu.numerics.evolution._trajectories import (
    ALL_STOPPED,
    Function,
    Starts,
    Statistic,
    Trajectories,
    arrived,
    point_masses,
    polymorphic,
)
from markovpu.numerics.evolution._window import Form, Setting
from markovpu.numerics.evolution._window_methods import Limit, WindowQuestion, window_methods
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel, SmoothKernel

#: Smaller probabilities are near the edge of the float range, and are asked for by their logs.
_LEAST_PLAIN = 1e-290
#: In a large chain, no trajectory goes where its outcome is exp(this) times less likely than at
#: first.
_NEVER = 250.0
#: Sets of counts whose probabilities are remembered, as each method and grid asks for them again.
_REMEMBERED = 8
#: The largest error in a small chain, and the time at which its search for a quantile ends.
_SMALL_TOLERANCE, _LARGEST_FLOAT = 1e-10, 1e307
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


class ConstantCurves(Evolution):
    """What small and large chains share."""

    def __init__(
        self,
        equations: Equations,
        driver: Driver,
        passage: FirstPassage,
        spectrum: Spectrum,
        equilibrium: Equilibrium,
    ) -> None:
        super().__init__(equations.N, driver, isinstance(self, SmallCurves))
        self._equations, self._budget, self._first_passage = equations, driver.budget, passage
        self._long_run, self._equilibrium = LongRun(equations, passage, spectrum), equilibrium

    @property
    def _absorbs(self) -> tuple[bool, bool]:
        return self._equations.ends.bottom_absorbs, self._equations.ends.top_absorbs

    @cached_property
    def _escape(self) -> Escape:
        return Escape([self._equations.kernel])

    def _passage(self, outcome: Outcome, quantity: Quantity, starts: Ints) -> Floats:
        return self._first_passage.answer(outcome, quantity, starts)

    def _passage_if_quick(
        self, outcome: Outcome, quantity: Quantity, starts: Ints, seconds: float
    ) -> Estimate:
        return self._first_passage.answer_if_quick(outcome, quantity, starts, seconds=seconds)

    def _log_chances(self, outcome: Outcome, least: float, states: Ints) -> Floats:
        """Return the log of the probability of an outcome, or `least` if that is larger."""
        chances = self._passage(outcome, "probability", states)
        logs, tiny = np.log(chances), chances < _LEAST_PLAIN
        if least < np.log(_LEAST_PLAIN):
            logs[tiny] = self._passage(outcome, "log", states[tiny])
        return np.where(polymorphic(self._N, states) > 0, np.maximum(logs, least), logs)

    def _with_outcome(self, outcome: Outcome, starts: Ints) -> tuple[Trajectories, Floats]:
        logs = self._log_chances(outcome, -np.inf, starts)
        least = -np.inf if self._is_small else logs.min(initial=0, where=logs > -np.inf) - _NEVER

        @lru_cache(_REMEMBERED)
        def remembered(states: bytes) -> Floats:
            return self._log_chances(outcome, least, np.frombuffer(states, dtype=np.int64))

        def log_chances(states: Ints) -> Floats:
            return remembered(states.astype(np.int64).tobytes()).copy()

        chances = partial(self._passage, outcome, "probability")
        return Trajectories(True, outcome, log_chances, least, chances), logs

    @abstractmethod
    def _convergence_methods(self, times: Steps, starts: Ints) -> list[Method]:
        """They give the distance from the limit."""

    def convergence(self, times: Steps, starts: Ints) -> Floats:
        """Return the distance from the limiting distribution."""

        def find(times: Steps, starts: Ints) -> Floats:
            methods = self._convergence_methods(times, starts)
            return self._driver.answer("convergence", methods, starts).values.T

        self._long_run.require_one_limit()
        return self._table(find, times, starts)


class SmallCurves(ConstantCurves):
    """Powers of the whole transition matrix, with every entry that a float can hold."""

    @cached_property
    def _propagators(self) -> dict[Outcome, Propagators]:
        return {}

    def _powers(self, counted: Trajectories) -> Powers[Banded]:
        what = f"following the chain in time at N={self._N}"
        self._budget.require(what, "use a smaller N", 24.0 * (self._N + 1) ** 2)
        if counted.outcome not in self._propagators:
            if isinstance(kernel := kernel_of(self._equations.kernel, counted), ConditionedKernel):
                kernel.log_chances(np.arange(self._N + 1))  # all at once, and not block by block
            timeline = Timeline.constant(OneKernel(kernel))
            self._propagators[counted.outcome] = Propagators(
                timeline, self._budget, self._driver.cache
            )
        return (
            self._propagators[counted.outcome]
            .at(Resolution(FULL_DEPTH, stopped=counted.stopped))
            .repeating
        )

    def _method(self, attempt: Callable[[Any], Estimate], name: str = "the matrix") -> list[Method]:
        cost = partial(Cost, self._N + 1, 0.0, 0.0)  # the powers check their own memory and time
        return [
            Method(f"direct, powers of {name}", attempt, cost, _SMALL_TOLERANCE, family="direct")
        ]

    def _from_powers(self, find: Callable[[Any], Floats]) -> list[Method]:
        def attempt(cases: Any) -> Estimate:
            values = find(cases)
            # A value of exp(-k) magnifies k times the rounding of a rate, to which each state adds.
            rarity = -math.log(max(values.min(initial=1, where=values > 0), 1e-300))
            return Estimate(
                values, np.full(len(cases), rounding_error(self._N + 1) * (1 + rarity / 20))
            )

        return self._method(attempt)

    def _mean_methods(
        self,
        statistic: Statistic,
        counted: Trajectories,
        times: Steps,
        starts: Ints,
        scale: Function | None,
    ) -> list[Method]:
        values = statistic(self._N, np.arange(self._N + 1))[None]
        return self._from_powers(
            lambda at: (
                self._powers(counted).apply(values, times, lambda f: f[:, 0, at], backward=True).T
            )
        )

    def _quantile_methods(
        self, levels: Floats, counted: Trajectories, starts: Ints
    ) -> list[Method]:
        def find(starts: Ints) -> Floats:
            ends, masses = (
                arrived(counted.outcome, self._N, np.arange(self._N + 1)),
                point_masses(self._N + 1, starts),
            )
            times = crossing_times(
                self._powers(counted), masses, levels, ends, 1 - ends, _LARGEST_FLOAT
            )
            for start, level in np.argwhere(np.isnan(times))[:1]:
                raise quantile_overflow(starts[start], levels[level])
            return times

        return self._from_powers(find)

    def _distribution_methods(
        self, counted: Trajectories, times: Steps, starts: Starts, states: Ints | None, top: int
    ) -> list[Method]:
        rows, wanted = starts.at(top, None), slice(None) if states is None else states
        return self._from_powers(
            lambda at: self._powers(counted).apply(rows, at, lambda w: w[..., wanted])
        )

    def _convergence_methods(self, times: Steps, starts: Ints) -> list[Method]:
        counted, size = self._long_run.unconditioned, self._N + 1
        if (limit := self._long_run.absorbed(counted)) is None:
            return self._method(partial(self._from_stationary, times), "P - 1 pi")

        def find(starts: Ints) -> Floats:
            distance = limit.distance(np.arange(size), np.ones(size))
            return self._powers(counted).apply(point_masses(size, starts), times, distance).T

        return self._from_powers(find)

    @cached_property
    def _deviations(self) -> Deviations:
        matrix, limit = self._powers(self._long_run.unconditioned).matrix, self._equilibrium.whole
        return Deviations(self._equations.kernel, matrix, Stationary(limit), self._budget)

    def _from_stationary(self, times: Steps, starts: Ints) -> Estimate:
        values, errors = self._deviations.distances(times, starts)
        for when in times[~(errors <= _SMALL_TOLERANCE).all(axis=1)][:1]:
            raise AccuracyError(
                f"at t={when} it is smaller than the effect of rounding, because the slowest mode "
                "of the chain is absent from this start; use an earlier t, another i, or "
                "PreciseChain"
            )
        return Estimate(values.T, errors.max(axis=0))


class LargeCurves(ConstantCurves):
    """Graded grids, and windows of counts."""

    @cached_property
    def _grids(self) -> GridCurves | None:
        kernel, asked = self._equations.kernel, self._equations.asked
        if asked == "direct" or not isinstance(kernel, SmoothKernel):
            return None
        wait = _PATIENT_SECONDS if kernel.from_function and asked == "auto" else 0.0
        return GridCurves(kernel, self._equations.graded, self._driver, wait)

    def _wait(self, t: int) -> float:
        """Return the seconds of work on grids that come before any window is planned."""
        return self._grids.seconds(1, t) if self._grids else 0.0

    def _settings(self, counted: Trajectories) -> Callable[..., Setting]:
        """Return what gives the setting for a form of window, its scale and the states it keeps."""
        kernels: list[Kernel] = []

        def setting(form: Form, scale: float, kept: tuple[int, ...] = ()) -> Setting:
            if form is not Form.EVERY_STATE and self._equations.asked == "direct":
                raise Declined("method='direct' keeps every state")
            kernels[:] = kernels or [kernel_of(self._equations.kernel, counted)]
            scale = min(max(scale, _LEAST_SCALE), 1)
            return Setting(kernels[0], self._budget, form, counted.stopped, scale, kept)

        return setting

    def _absorption(
        self, counted: Trajectories, starts: Ints, scale: float, at_ends: Callable[[Starts], Floats]
    ) -> Limit | None:
        """Return the limit of trajectories that all stop, given the answers from the ends."""
        if (absorbed := self._long_run.absorbed(counted)) is None:
            return None

        def values(starts: Starts) -> Floats:
            chances = starts.combined(absorbed.chances(starts.counts).T)
            return chances @ at_ends(Starts(np.array(absorbed.ends)))

        log_share = math.log(scale) + float(counted.log_chances(starts).min())
        return Limit(partial(self._long_run.horizon, counted, log_share), values)

    def _means_on_windows(
        self, function: Function, counted: Trajectories, times: Steps, starts: Ints, scale: Function
    ) -> list[Method]:
        setting_for = self._settings(counted)

        def pose(form: Form, starts: Ints) -> WindowQuestion:
            setting = setting_for(form, float(scale(starts).min()))
            limit = self._absorption(counted, starts, setting.scale, lambda at: function(at.counts))
            question = times, Starts(starts), lambda window: window.means(function), limit
            return WindowQuestion(f"following the chain at N={self._N}", setting, *question)

        return window_methods(pose, starts, 1, self._wait(int(times[-1])))

    def _mean_methods(
        self,
        statistic: Statistic,
        counted: Trajectories,
        times: Steps,
        starts: Ints,
        scale: Function | None,
    ) -> list[Method]:
        function = partial(statistic, self._N)

        def first_values(starts: Ints) -> Floats:
            # From an end, a curve that starts at 0 gets at least what one step gives it.
            leaving = np.minimum(np.abs(self._equations.kernel.moments(starts)[0]), 1) / self._N
            return np.where(function(starts), function(starts), leaving)

        graded = self._grids.means(statistic, counted, times, scale) if self._grids else []
        return graded + self._means_on_windows(
            function, counted, times, starts, scale or first_values
        )

    def _is_likely(self, outcome: Outcome, starts: Ints, limits: Floats) -> Bools:
        least = log_of_likely(self._N, outcome, starts)
        if not (np.log(limits) > least).all():
            # Strong mutation makes an end rare even from beside it, which needs no conditioning.
            beside = np.array([self._N - 1 if outcome is Outcome.TOP else 1])
            chance = self._first_passage.answer_if_quick(outcome, "probability", beside).values
            least += np.nan_to_num(np.log(chance))
        return np.asarray(np.log(limits) > least)

    def _early_cdf_methods(self, statistic: Statistic, times: Steps, starts: Ints) -> list[Method]:
        """Grids answer once the curve has risen. A window keeps every digit of a float."""
        counted, ends, function = ALL_STOPPED, np.array([0, self._N]), partial(statistic, self._N)
        # Mutation of k copies in each step makes every chance of reaching that end exp(k) smaller.
        push = float(np.abs(self._equations.kernel.moments(ends)[0]) @ function(ends))
        least = max(LEAST_CHANCE * math.exp(-push), _LEAST_SCALE)
        graded = self._grids.means(statistic, counted, times, None, least) if self._grids else []
        return graded + self._means_on_windows(function, counted, times, starts, np.zeros_like)

    def _quantile_methods(
        self, levels: Floats, counted: Trajectories, starts: Ints
    ) -> list[Method]:
        setting_for, ends = self._settings(counted), partial(arrived, counted.outcome, self._N)

        def pose(form: Form, starts: Ints) -> WindowQuestion:
            if form is Form.CONVOLVED:
                raise Declined("the search needs powers of a matrix")
            setting = setting_for(form, min(levels[0], 1 - levels[-1]))
            mean, deviation = (
                self._passage_if_quick(counted.outcome, quantity, starts, seconds=10).values
                for quantity in ("mean", "std")
            )
            # Cantelli's inequality bounds every quantile.
            latest = (mean + deviation * math.sqrt(levels[-1] / (1 - levels[-1]))).max() + 2
            times = np.array([latest if latest < _LONGEST else _LONGEST], dtype=np.uint64)
            question = times, Starts(starts), lambda window: window.crossing_times(ends, levels)
            return WindowQuestion("the search", setting, *question, None, "use a smaller N")

        graded = self._grids.quantiles(levels, counted) if self._grids else []
        return graded + window_methods(pose, starts, 1, self._wait(self._N))

    def _distribution_methods(
        self, counted: Trajectories, times: Steps, starts: Starts, states: Ints | None, top: int
    ) -> list[Method]:
        setting_for, N = self._settings(counted), self._N

        def pose(form: Form, times: Steps) -> WindowQuestion:
            setting = setting_for(form, 1.0 if form is Form.CONVOLVED else _TAILS)
            limit = self._absorption(
                counted, starts.counts, _TAILS, lambda ends: ends.at(N, states)
            )
            if limit is None and states is None and self._equations.ends.closed_sets == 1:
                limit = Limit(self._long_run.mixing_time, self._stationary, entry_scale)
            question = times, starts, lambda window: window.distributions(states), limit
            return WindowQuestion(f"distribution at N={N}", setting, *question)

        graded = self._grids.distributions(counted, times, starts, states) if self._grids else []
        return graded + window_methods(pose, times, 0, 0.0)

    def _stationary(self, starts: Starts) -> Floats:
        return np.tile(self._equilibrium.whole, (starts.size, 1))

    def _convergence_methods(self, times: Steps, starts: Ints) -> list[Method]:
        counted = self._long_run.unconditioned
        setting_for, absorbed = self._settings(counted), self._long_run.absorbed(counted)

        def pose(form: Form, starts: Ints) -> WindowQuestion:
            setting = setting_for(form, 1.0)
            target = absorbed or Stationary(self._equilibrium.whole)
            limit = self._absorption(counted, starts, 1.0, lambda ends: np.zeros(ends.size))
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
            return WindowQuestion(f"convergence at N={self._N}", setting, *question)

        return window_methods(pose, starts, 1, 0.0)
