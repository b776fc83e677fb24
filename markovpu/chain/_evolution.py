"""The chain after t steps."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from markovpu import _checks
from markovpu._errors import AccuracyError, LimitError
from markovpu._types import Answer, Floats, Ints, Steps
from markovpu.chain._core import ChainCore
from markovpu.numerics._deviations import Deviations
from markovpu.numerics._kernel import FULL_DEPTH
from markovpu.numerics._limits import Absorbed, Stationary
from markovpu.numerics._passage import Estimate, Outcome
from markovpu.numerics._whole_chain import WholeChain

#: Up to this N every value has its relative accuracy, however small it is.
_WHOLE_UP_TO = 2000
_CONVERGENCE_TOLERANCE = 1e-10


class Evolution(ChainCore):
    """Chain's questions on a given time."""

    def distribution(self, t: ArrayLike, i: ArrayLike = 1) -> Floats:
        """Return the law of the number of mutants after `t` steps.

        Parameters
        ----------
        t : int or array of int
            Steps, from 0 to 1e19, in any order. Many times cost little more than the last.
        i : int or array of int
            Starting number of mutants, from 0 to N.

        Returns
        -------
        ndarray
            Its axes are those of `t`, then those of `i`, then the states 0..N. Up to N = 2000
            each entry has its relative accuracy; beyond, their errors add up to under 1e-9.

        Examples
        --------
        >>> Chain(Moran(2)).distribution([0, 1, 2])
        array([[0.   , 1.   , 0.   ],
               [0.25 , 0.5  , 0.25 ],
               [0.375, 0.25 , 0.375]])
        """
        return self._over_time("distribution", self._laws, t, i, (self._N + 1,))

    def convergence(self, t: ArrayLike, i: ArrayLike = 1) -> Answer:
        """Return the 2-norm of pi_t - pi_inf after `t` steps from `i` mutants.

        With mutation both ways, pi_inf is the stationary law. The axes are those of `t`, then those
        of `i`. Beyond N = 2000 the error is under 1e-9 of the curve's largest value.

        Examples
        --------
        >>> print(f"{Chain(PartialUpdate(50, 20)).convergence(20000):.5e}")
        1.43309e-114
        """
        return _checks.answer(self._over_time("convergence", self._distances, t, i))

    def heterozygosity(self, t: ArrayLike, i: ArrayLike = 1) -> Answer:
        """Return the chance that two different individuals differ in type after `t` steps.

        It is E[X (N - X)] / C(N, 2). The axes are those of `t`, then those of `i`. Beyond N = 2000
        the error is under 1e-9 of the curve's largest value.

        Examples
        --------
        >>> Chain(WrightFisher(10)).heterozygosity([0, 1, 2]).round(9)
        array([0.2  , 0.18 , 0.162])
        """
        return _checks.answer(self._over_time("heterozygosity", self._diversity, t, i))

    def fixation_cdf(self, t: ArrayLike, i: ArrayLike = 1) -> Answer:
        """Return the chance that `i` mutants have reached N, before 0, within `t` steps.

        It tends to `fixation_probability`. The axes are those of `t`, then those of `i`. Beyond
        N = 2000 the error is under 1e-9 of that limit.

        Examples
        --------
        >>> Chain(Moran(2)).fixation_cdf([0, 1, 2, 10**19])
        array([0.   , 0.25 , 0.375, 0.5  ])
        """
        reached = partial(self._reached, Outcome.TOP)
        return _checks.answer(self._over_time("fixation_cdf", reached, t, i))

    def extinction_cdf(self, t: ArrayLike, i: ArrayLike = 1) -> Answer:
        """Return the chance that `i` mutants have reached 0, before N, within `t` steps.

        It tends to `extinction_probability`, and is otherwise like `fixation_cdf`.
        """
        reached = partial(self._reached, Outcome.BOTTOM)
        return _checks.answer(self._over_time("extinction_cdf", reached, t, i))

    def _over_time(
        self,
        name: str,
        find: Callable[[Steps, Ints], Estimate],
        t: ArrayLike,
        i: ArrayLike,
        each: tuple[int, ...] = (),
    ) -> Floats:
        """Answer by a function that takes increasing times and starts, and gives a table."""
        times, starts = _checks.times(t), self._starts(i)
        shape = (*times.shape, *starts.shape, *each)
        if not times.size or not starts.size:
            return np.zeros(shape)
        self._budget.require(
            f"{name} of shape {shape}",
            "ask for fewer times or starts at once"
            if times.size * starts.size > 1
            else "use heterozygosity, fixation_cdf or extinction_cdf",
            16.0 * np.prod(shape, dtype=np.float64),
        )
        times, when = np.unique(times.ravel(), return_inverse=True)
        starts, where = np.unique(starts.ravel(), return_inverse=True)
        values, errors = find(times, starts)
        self._note_error(errors)
        return values[when[:, None], where].reshape(shape)

    @cached_property
    def _absorbing_ends(self) -> list[int]:
        ends = np.array([0, self._N])
        mean, variance = self._kernel.moments(ends)
        return [int(end) for end in ends[(mean == 0) & (variance == 0)]]

    def _leads_across(self, end: int) -> bool:
        """Return whether a run from this end can reach the other."""
        row = self._kernel.rows(np.array([end]), FULL_DEPTH)
        landings = row.columns[row.values[0] > 0]
        inner = landings[(landings > 0) & (landings < self._N)]
        onward = len(inner) > 0 and self._kernel.reaches(inner, self._N, upward=end == 0).any()
        return bool(onward or self._N - end in landings)

    @cached_property
    def _limit(self) -> Absorbed | Stationary:
        ends = self._absorbing_ends
        if len(ends) == 2:
            chance = partial(self._first_passage, quantity="probability")
            outcomes = (Outcome.BOTTOM, Outcome.TOP)
            return Absorbed(ends, lambda at: np.array([chance(o, starts=at) for o in outcomes]))
        if ends and self._leads_across(self._N - ends[0]):
            return Absorbed(ends, lambda at: np.ones((1, len(at))))
        return Stationary(self.stationary_distribution())  # type: ignore[attr-defined]

    @cached_property
    def _whole(self) -> WholeChain:
        if self._N > _WHOLE_UP_TO:
            raise LimitError(f"N={self._N} is above the limit of {_WHOLE_UP_TO}; use a smaller N")
        return WholeChain(self._kernel, self._budget, stopped=False)

    @cached_property
    def _whole_stopped(self) -> WholeChain:
        if len(self._absorbing_ends) == 2 or self._N > _WHOLE_UP_TO:
            return self._whole
        return WholeChain(self._kernel, self._budget, stopped=True)

    @cached_property
    def _deviations(self) -> Deviations:
        assert isinstance(self._limit, Stationary)
        return Deviations(self._kernel, self._whole.matrix, self._limit, self._budget)

    def _laws(self, times: Steps, starts: Ints) -> Estimate:
        return self._whole.forward(times, starts, lambda masses: np.minimum(masses, 1))

    def _distances(self, times: Steps, starts: Ints) -> Estimate:
        whole = self._whole
        if isinstance(self._limit, Absorbed):
            states = np.arange(self._N + 1)
            return whole.forward(times, starts, self._limit.distance(states, np.ones(len(states))))
        found = self._deviations.distances(times, starts)
        for when, where in np.argwhere(~(found.errors <= _CONVERGENCE_TOLERANCE))[:1]:
            raise AccuracyError(
                f"from i={starts[where]}, convergence at t={times[when]} is lost in rounding, as "
                "happens when the start has no share in the slowest mode; use an earlier t, "
                "another i, or PreciseChain"
            )
        return found

    def _diversity(self, times: Steps, starts: Ints) -> Estimate:
        N, whole = self._N, self._whole
        states = np.arange(N + 1)
        return whole.means(2.0 * states * (N - states) / (N * (N - 1)), times, starts)

    def _reached(self, outcome: Outcome, times: Steps, starts: Ints) -> Estimate:
        whole, end = self._whole_stopped, self._N if outcome is Outcome.TOP else 0
        values, errors = whole.means((np.arange(self._N + 1) == end) * 1.0, times, starts)
        return Estimate(np.minimum(np.maximum.accumulate(values), 1), errors)
