"""The questions on time for a large chain: errors count against the largest value of a curve."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.types import Floats, Ints, Steps
from markovpu.chain._equations import PATIENT_SECONDS, Equations
from markovpu.chain._equilibrium import Equilibrium
from markovpu.chain._long_run import LongRun
from markovpu.chain._passage import FirstPassage
from markovpu.numerics._budget import elimination_cost
from markovpu.numerics._driver import Driver, Estimate
from markovpu.numerics._passage import Outcome, Passage
from markovpu.numerics.evolution._course import Course, Forward
from markovpu.numerics.evolution._grid_curves import GridCurves, diversity
from markovpu.numerics.evolution._limits import Stationary
from markovpu.numerics.evolution._powers import Reader
from markovpu.numerics.evolution._window import Setting, Window
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH, SmoothKernel

#: A cdf first finds its limit by the direct method if that takes under this many seconds.
_QUICK_SECONDS = 1.0
#: A stationary law is kept in a window wherever it is above this share of the answer's size.
_LEAST_MASS = 1e-22
#: A law counts as stationary once it is this near in total variation.
_MIXED = 3e-10
#: Smaller answers are at the edge of the float range.
_LEAST_SCALE = 1e-300
#: Solving a window for its stationary law takes about as long as this many steps.
_ELIMINATION_STEPS = np.array([256], dtype=np.uint64)


class LargeCurves:
    """Each answer is a table, with a row for each time and a column for each start."""

    def __init__(
        self,
        equations: Equations,
        driver: Driver,
        long_run: LongRun,
        equilibrium: Equilibrium,
        passage: FirstPassage,
    ) -> None:
        self._equations = equations
        self._driver = driver
        self._long_run = long_run
        self._equilibrium = equilibrium
        self._passage = passage

    def _setting(
        self, scale: float = 1.0, ends: tuple[int, ...] = (), kept: tuple[int, ...] = ()
    ) -> Setting:
        return Setting(
            self._equations.kernel,
            self._driver.budget,
            self._equations.asked != "direct",
            ends,
            scale,
            kept,
        )

    def _forward(
        self,
        name: str,
        setting: Setting,
        ask: Callable[[Window], Floats],
        limit: Callable[[Ints], Floats],
    ) -> Forward:
        horizon = partial(
            self._long_run.horizon, scale=setting.scale, first_passage=bool(setting.ends)
        )
        return Forward(f"{name} at N={self._equations.N}", setting, ask, horizon, limit)

    def _limit_laws(self, starts: Ints) -> Floats:
        if self._long_run.absorbed is None:
            try:
                return np.tile(self._rough_stationary.law, (len(starts), 1))
            except (AccuracyError, LimitError):  # then no law is found to have reached it
                return np.full((len(starts), self._equations.N + 1), np.nan)
        laws = np.zeros((len(starts), self._equations.N + 1))
        laws[:, self._long_run.absorbed.ends] = self._long_run.absorbed.chances(starts).T
        return laws

    def distribution(self, times: Steps, starts: Ints) -> Estimate:
        forward = self._forward("distribution", self._setting(), Window.laws, self._limit_laws)
        if self._long_run.absorbed is None and self._equations.ends.closed_sets == 1:
            forward = forward._replace(horizon=self._long_run.mixing_time, slack=_MIXED)
        return forward.answer(times, starts)

    @cached_property
    def _rough_stationary(self) -> Stationary:
        """The stationary law, right in total variation."""
        size, seconds = elimination_cost(
            self._equations.kernel, 0, self._equations.N + 1, ROUNDING_DEPTH
        )
        if self._equations.asked != "direct" and (
            size > self._driver.budget.max_memory or seconds > 1
        ):
            ends = np.array([0, self._equations.N])
            whole = Window(self._setting(kept=(0, self._equations.N)), _ELIMINATION_STEPS, ends)
            if (law := whole.stationary()) is not None:
                return Stationary(law)
        return Stationary(self._equilibrium.whole)

    def convergence(self, times: Steps, starts: Ints) -> Estimate:
        forward = self._forward(
            "convergence", self._setting(), lambda window: window.read(limit.distance), _zeros
        )
        if self._long_run.absorbed is None:
            forward = forward._replace(horizon=self._long_run.mixing_time, slack=math.inf)
            forward.permitted(times, starts)  # before the stationary law, which takes a while
        limit = self._long_run.absorbed or self._rough_stationary
        initial = limit.initial(starts)
        if isinstance(limit, Stationary):
            scale = float(np.clip(initial.min(), _LEAST_SCALE, 1))
            held = np.flatnonzero(limit.law > _LEAST_MASS * scale)
            setting = self._setting(scale, kept=(int(held[0]), int(held[-1])))
            forward = forward._replace(
                setting=setting, slack=_MIXED * scale / self._equations.N**0.5
            )
        found = forward.answer(times, starts)
        found.values[times == 0] = initial
        return found

    @cached_property
    def _grid_curves(self) -> GridCurves:
        return GridCurves(self._equations.graded, self._driver.budget)

    def _either(
        self, graded: Callable[[], Estimate], forward: Forward, times: Steps, starts: Ints
    ) -> Estimate:
        """Answer on the graded grid or by following the chain, whichever is to be tried first."""
        kernel = self._equations.kernel
        if self._equations.asked == "direct" or not isinstance(kernel, SmoothKernel):
            return forward.answer(times, starts)
        in_doubt = kernel.from_function and self._equations.asked == "auto"
        if in_doubt and Course(forward.setting, times, starts).seconds < PATIENT_SECONDS:
            return forward.answer(times, starts)
        try:
            return graded()
        except (AccuracyError, LimitError) as refusal:
            try:
                return forward.answer(times, starts)
            except LimitError as limit:
                raise type(refusal)(f"{refusal}; and {limit}") from None

    def heterozygosity(self, times: Steps, starts: Ints) -> Estimate:
        N, values = self._equations.N, np.zeros((len(times), len(starts)))
        ends = self._equations.ends
        moving = ~((starts == 0) & ends.bottom_absorbs | (starts == N) & ends.top_absorbs)
        if not moving.any():
            return Estimate(values, np.zeros(1))
        starts = starts[moving]
        # From an end, the curve is at least what one step gives it.
        drift = np.abs(self._equations.kernel.moments(starts)[0])
        scale = np.where(
            (starts > 0) & (starts < N), diversity(N, starts), np.minimum(drift, 1) / N
        )
        setting = self._setting(max(float(scale.min()), _LEAST_SCALE))
        forward = self._forward("heterozygosity", setting, _mean_of(partial(diversity, N)), _zeros)
        graded = partial(self._graded_diversity, times, starts)
        values[:, moving], errors = self._either(graded, forward, times, starts)
        return Estimate(values, errors)

    def _graded_diversity(self, times: Steps, starts: Ints) -> Estimate:
        return self._grid_curves.heterozygosity(times, starts, self._long_run.both_absorb)

    def _known_chances(
        self, outcome: Outcome, starts: Ints, passage: Passage | None = None
    ) -> Floats:
        """Return the chance of an outcome, or nan if no method finds it."""
        try:
            return self._passage.answer(outcome, "probability", starts, passage)
        except (AccuracyError, LimitError):
            return np.full(len(starts), np.nan)

    def _cdf_beside_a_trap(self, outcome: Outcome, times: Steps, starts: Ints) -> Estimate | None:
        """Answer without the limit, if only slow work would give that and the curve has risen."""
        if (
            not self._equations.prefers_graded
            or not ((starts > 0) & (starts < self._equations.N)).all()
        ):
            return None
        on_grids = Passage(
            self._equations.kernel, self._equations.N, self._equations.graded.methods()
        )
        if np.isfinite(self._known_chances(outcome, starts, on_grids)).all():
            return None
        if self._equations.direct.cost()[1] > _QUICK_SECONDS:
            with suppress(AccuracyError, LimitError):
                return self._grid_curves.cdf(outcome, times, starts, _zeros(starts))
        return None

    def cdf(self, outcome: Outcome, times: Steps, starts: Ints) -> Estimate:
        if early := self._cdf_beside_a_trap(outcome, times, starts):
            return early
        end, limits = (
            self._equations.N if outcome is Outcome.TOP else 0,
            self._known_chances(outcome, starts),
        )
        values = np.tile((starts == end) * 1.0, (len(times), 1))
        moving = (starts > 0) & (starts < self._equations.N) & (limits != 0)
        if not moving.any():
            return Estimate(values, np.zeros(1))
        starts, limits = starts[moving], limits[moving]
        forward = self._forward(
            "fixation_cdf" if end else "extinction_cdf",
            self._setting(
                max(float(np.nan_to_num(limits).min()), _LEAST_SCALE), (0, self._equations.N)
            ),
            _mean_of(lambda states: (states == end) * 1.0),
            partial(self._passage.answer, outcome, "probability"),
        )
        found, errors = self._either(
            lambda: self._grid_curves.cdf(outcome, times, starts, np.nan_to_num(limits)),
            forward,
            times,
            starts,
        )
        values[:, moving] = np.fmin(found, limits)
        return Estimate(values, errors)


def _zeros(starts: Ints) -> Floats:
    return np.zeros(len(starts))


def _mean_of(function: Callable[[Ints], Floats]) -> Callable[[Window], Floats]:
    def reader(nodes: Ints, weights: Floats) -> Reader:
        values = function(nodes)
        return lambda masses: masses @ values

    return lambda window: window.read(reader)
