"""The methods for the questions on time in a population that changes, from one start.

Each is a `Propagation` at one of the resolutions that `Solvers` lists. On grids it is compared as
for a constant model. On all the counts its error is rounding, and the chance of the jumps that were
cut. A distribution that is a narrow peak, which no grid resolves, is carried as it is instead.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu._inputs.questions import Initial
from markovpu.chain._constant import ConstantChain
from markovpu.chain._evolution import SMALL_UP_TO, Evolution
from markovpu.chain.changing._methods import FINE_LEVELS, GRIDS, SolverAt, Solvers
from markovpu.chain.changing._outcomes import ChangingPassage, cases_at
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics._refinement import Comparison
from markovpu.numerics.changing._narrow_peaks import (
    QUICK_SECONDS,
    NarrowPeaks,
    added,
    may_hide_peaks,
)
from markovpu.numerics.changing._plain_passage import PlainPassage
from markovpu.numerics.changing._propagation import Propagation
from markovpu.numerics.changing._rare_passage import RarePassage
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._comparisons import (
    CURVE_TOLERANCE,
    ENTRY_TOLERANCE,
    LEAST_CHANCE,
    DistributionsOnGrids,
    Source,
    are_near_ends,
    compare_means,
    compare_quantiles,
    entries_at,
    with_earlier,
)
from markovpu.numerics.evolution._escape import Escape
from markovpu.numerics.evolution._timeline import Epoch
from markovpu.numerics.evolution._trajectories import (
    ALL_STOPPED,
    Function,
    Starts,
    Statistic,
    Trajectories,
)
from markovpu.numerics.graded._entries import FEW_STATES
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: Narrow peaks serve outcomes that are at least so likely.
_LIKELY = 0.01
#: The error of a distribution that is carried as a narrow peak.
_PEAK_ERROR = 1e-10


class ChangingCurves(Evolution):
    """`constant` gives the chain of one of the models."""

    _keeps_size = False

    def __init__(
        self,
        start: int,
        solvers: Solvers,
        driver: Driver,
        passage: ChangingPassage,
        constant: Callable[[Any], ConstantChain],
    ) -> None:
        self._timeline, self._owner = solvers.timeline, solvers.propagators
        is_small = self._owner.largest <= SMALL_UP_TO and solvers.asked != "graded"
        super().__init__(self._timeline.size_at(start), driver, is_small)
        self._start, self._solvers, self._outcomes, self._constant = (
            start,
            solvers,
            passage,
            constant,
        )
        self._scheduled = max(self._timeline.horizon - start, 0)

    @property
    def _absorbs(self) -> tuple[bool, bool]:
        return (not self._owner.mutates,) * 2

    @property
    def _escape(self) -> Escape | None:
        timeline = self._timeline
        if (
            timeline.switch is not None
            or len({e.model._forces or e.model for e in timeline.recurring}) > 1
        ):
            return None
        kernels = [epoch.model._kernel() for epoch, _ in self._solvers.recurring.kinds]
        return Escape(kernels, self._scheduled + timeline.period)

    def _passage(self, outcome: Outcome, quantity: Quantity, starts: Ints) -> Floats:
        return self._outcomes.answer(outcome, quantity, cases_at(self._start, starts))

    def _passage_if_quick(
        self, outcome: Outcome, quantity: Quantity, starts: Ints, seconds: float
    ) -> Estimate:
        return self._outcomes.answer_if_quick(
            outcome, quantity, cases_at(self._start, starts), seconds
        )

    def _with_outcome(self, outcome: Outcome, starts: Ints) -> tuple[Trajectories, Floats]:
        """A `Propagation` weighs the starts itself, so here all possible ones weigh the same."""
        return Trajectories(True, outcome), np.log(
            self._outcomes.possible(outcome, cases_at(self._start, starts)) * 1.0
        )

    def _at_time_0(self, counted: Trajectories, starts: Starts) -> Starts:
        if starts.masses is None or not counted.conditioned:
            return starts
        chances = self._passage(counted.outcome, "probability", starts.counts)
        logs = (
            np.log(chances)
            if chances.min() > 1e-290
            else self._passage(counted.outcome, "log", starts.counts)
        )
        masses = starts.masses * np.exp(logs - logs.max())
        return Starts(starts.counts, masses / masses.sum())

    def largest_size(self, times: Steps) -> int:
        sizes = (max(self._timeline.sizes_at(self._start + t)) for t in set(times.tolist()))
        return max(sizes, default=self._N)

    def _with_earlier(self, times: Steps) -> Steps:
        return with_earlier(times, self._scheduled, self._timeline.period)

    def _methods(
        self,
        counted: Trajectories,
        last: int | None,
        direct: Callable[[Propagation, Any], tuple[Floats, Floats | float]],
        compare: Callable[[Source], Comparison] | None,
        **options: Any,
    ) -> list[Method]:
        """`direct` gives the values, and the least scale of an error in each case."""

        def on_all_counts(solver: PlainPassage, cases: Any) -> Estimate:
            values, scale = direct(Propagation(solver, self._start, counted.outcome), cases)
            in_logs, depth = isinstance(solver, RarePassage), solver.propagator.depth
            errors = np.full(
                len(cases), (4 if in_logs else 1) * rounding_error(self._owner.largest)
            )
            if depth < FULL_DEPTH:  # no chance of the outcome is below LEAST_CHANCE here
                steps = values.max(axis=1) if last is None else last
                errors += steps * math.exp(-depth) / LEAST_CHANCE / (scale + 1e-300)
            # In logs no chance is too small, so nan marks an outcome that is impossible.
            unknown = np.isnan(values.reshape(len(cases), -1).sum(axis=1)) & (not in_logs)
            return Estimate(values, np.where(unknown, np.nan, errors))

        def on_grids(solver_at: SolverAt) -> Comparison:
            assert compare is not None
            return compare(
                lambda level, _: Propagation(solver_at(level), self._start, counted.outcome)
            )

        span = self._start, None if last is None else self._start + last
        return self._solvers.methods(
            counted, on_all_counts, on_grids if compare else None, span, **options
        )

    def _mean_methods(
        self,
        statistic: Statistic,
        counted: Trajectories,
        times: Steps,
        starts: Ints,
        scale: Function | None,
        least: float = 0.0,
    ) -> list[Method]:
        def direct(propagation: Propagation, starts: Ints) -> tuple[Floats, Floats]:
            values = propagation.means(statistic, times, starts)
            if self._is_small:
                return values, values[:, times > 0].min(axis=1, initial=1)
            return values, scale(starts) if scale else np.maximum(
                values.max(axis=1), statistic(self._N, starts)
            )

        question = statistic, times, self._with_earlier(times), scale, least, self._is_small
        return self._methods(
            counted,
            int(times[-1]),
            direct,
            lambda source: compare_means(source, *question),
            rows=len(starts),
        )

    def _early_cdf_methods(self, statistic: Statistic, times: Steps, starts: Ints) -> list[Method]:
        return self._mean_methods(statistic, ALL_STOPPED, times, starts, None, LEAST_CHANCE)

    def _quantile_methods(
        self, levels: Floats, counted: Trajectories, starts: Ints
    ) -> list[Method]:
        def direct(propagation: Propagation, starts: Ints) -> tuple[Floats, float]:
            return propagation.crossing_times(levels, starts), min(levels[0], 1 - levels[-1])

        compare, tolerance = (
            partial(compare_quantiles, levels=levels),
            CURVE_TOLERANCE * (not self._is_small),
        )
        return self._methods(counted, None, direct, compare, rows=len(starts), tolerance=tolerance)

    def _distribution_methods(
        self, counted: Trajectories, times: Steps, starts: Starts, states: Ints | None, top: int
    ) -> list[Method]:
        is_small = self._owner.largest <= SMALL_UP_TO
        hidden = cache(partial(may_hide_peaks, self._owner, self._start, starts, states=states))

        def direct(propagation: Propagation, times: Steps) -> tuple[Floats, float]:
            if is_small and propagation.depth < FULL_DEPTH:
                raise Declined("at this size the smallest entries must have their digits too")
            return entries_at(propagation.weights(times, starts), times, top, states, 0.0), 1.0

        def may_be_a_comb(grids: DistributionsOnGrids, level: int, times: Steps) -> Bools:
            return np.array([hidden(t) for t in times.tolist()])

        def compare(source: Source) -> Comparison:
            parts = (
                starts,
                top,
                states,
                lambda level: GRIDS[level][0],
                may_be_a_comb,
                self._with_earlier,
            )
            grids = DistributionsOnGrids(source, *parts)

            def comparison(level: int, times: Any) -> Estimate:
                if may_be_a_comb(grids, level, times).all():
                    raise Declined(
                        "the distribution may have narrow peaks, which a grid would average"
                    )
                return grids(level, times)

            return comparison

        # A few entries need fewer nodes than all, and may be negligible even on the coarsest grids.
        is_few = states is not None and len(states) <= FEW_STATES
        levels = [2 if are_near_ends(top, states) else 1, 4] * is_few + [*FINE_LEVELS]
        options = {
            "rows": starts.size,
            "levels": levels,
            "tolerance": ENTRY_TOLERANCE,
            "patience": 2 + is_few,
        }
        methods = self._methods(
            counted, int(times[-1]), direct, None if is_small else compare, **options
        )
        wait = methods[0].forecast().seconds if is_few and methods[0].family == "graded" else 0.0
        for patient in () if is_small else (False, True):
            attempt = partial(self._as_narrow_peaks, counted.outcome, starts, states, top, patient)
            name, cost = (
                "direct, on the states within reach",
                partial(Cost, 1, 0.0, QUICK_SECONDS / 10),
            )
            methods.append(
                Method(
                    name, attempt, cost, ENTRY_TOLERANCE, wait, last_resort=patient, family="direct"
                )
            )
        return methods

    def _as_narrow_peaks(
        self,
        given: Outcome,
        starts: Starts,
        states: Ints | None,
        top: int,
        patient: bool,
        times: Steps,
    ) -> Estimate:
        def evolve(epoch: Epoch, initial: Initial, counts: Ints) -> Floats:
            steps, curves = (
                np.array([epoch.steps], dtype=np.uint64),
                self._constant(epoch.model).evolution,
            )
            return np.asarray(curves.distribution(steps, initial, counts, Outcome.EITHER)[0, 0])

        if given is not Outcome.EITHER and self._owner.mutates:
            raise Declined("its trajectories do not stop when one type is lost")
        peaks = NarrowPeaks(self._timeline, evolve, self._driver.budget, patient)
        masses = np.zeros((len(times), starts.size, top + 1 if states is None else len(states)))
        each = [Initial(count, np.ones(1)) for count in starts.counts[: starts.size, None]]
        for row, initial in enumerate(
            each if starts.masses is None else [Initial(starts.counts, starts.masses)]
        ):
            for k, found in enumerate(peaks.follow(self._start, initial, times.tolist())):
                masses[k, row] = Starts(*self._given_the_outcome(given, found)).at(top, states)[0]
        return Estimate(masses, np.full(len(times), _PEAK_ERROR))

    def _given_the_outcome(self, given: Outcome, found: dict[int, Initial]) -> Initial:
        if given is Outcome.EITHER:
            return added(list(found.values()))
        chances = partial(self._outcomes.answer_if_quick, given, "probability", seconds=math.inf)
        parts = [
            Initial(i, masses * chances(cases_at(t, i)).values) for t, (i, masses) in found.items()
        ]
        counts, masses = added(parts, trim=False)
        if not masses.sum() >= _LIKELY:
            raise Declined(
                "the outcome is so unlikely that its trajectories may lie outside the window"
            )
        return Initial(counts, masses / masses.sum())
