"""The chain after t steps."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Answer, Floats, Ints, Steps
from markovpu.chain._large_curves import LargeCurves
from markovpu.chain._small_curves import SmallCurves
from markovpu.numerics._passage import Estimate, Outcome
from markovpu.numerics.evolution._powers import FEWER


class Evolution(SmallCurves, LargeCurves):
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
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(2)).distribution([0, 1, 2])
        array([[0.   , 1.   , 0.   ],
               [0.25 , 0.5  , 0.25 ],
               [0.375, 0.25 , 0.375]])
        """
        find = self._small_laws if self._is_small else self._large_laws
        laws = self._over_time("distribution", find, t, i, (self._N + 1,))
        return np.minimum(laws, 1, out=laws)

    def convergence(self, t: ArrayLike, i: ArrayLike = 1) -> Answer:
        """Return the 2-norm of pi_t - pi_inf after `t` steps from `i` mutants.

        With mutation both ways, pi_inf is the stationary law. The axes are those of `t`, then those
        of `i`. Beyond N = 2000 the error is under 1e-9 of the curve's largest value.

        Examples
        --------
        >>> from markovpu import Chain, PartialUpdate
        >>> print(f"{Chain(PartialUpdate(50, 20)).convergence(20000):.5e}")
        1.43309e-114
        """
        self._require_one_limit()
        find = self._small_distances if self._is_small else self._large_distances
        return checks.answer(self._over_time("convergence", find, t, i))

    def heterozygosity(self, t: ArrayLike, i: ArrayLike = 1) -> Answer:
        """Return the chance that two different individuals differ in type after `t` steps.

        It is E[X (N - X)] / C(N, 2). The axes are those of `t`, then those of `i`. Beyond N = 2000
        the error is under 1e-9 of the curve's largest value.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> Chain(WrightFisher(10)).heterozygosity([0, 1, 2]).round(9)
        array([0.2  , 0.18 , 0.162])
        """
        find = self._small_diversity if self._is_small else self._large_diversity
        return checks.answer(np.clip(self._over_time("heterozygosity", find, t, i), 0, 1))

    def fixation_cdf(self, t: ArrayLike, i: ArrayLike = 1) -> Answer:
        """Return the chance that `i` mutants have reached N, before 0, within `t` steps.

        It tends to `fixation_probability`. The axes are those of `t`, then those of `i`. Beyond
        N = 2000 the error is under 1e-9 of that limit.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(2)).fixation_cdf([0, 1, 2, 10**19])
        array([0.   , 0.25 , 0.375, 0.5  ])
        """
        return checks.answer(self._over_time("fixation_cdf", partial(self._cdf, Outcome.TOP), t, i))

    def extinction_cdf(self, t: ArrayLike, i: ArrayLike = 1) -> Answer:
        """Return the chance that `i` mutants have reached 0, before N, within `t` steps.

        It tends to `extinction_probability`, and is otherwise like `fixation_cdf`.
        """
        find = partial(self._cdf, Outcome.BOTTOM)
        return checks.answer(self._over_time("extinction_cdf", find, t, i))

    def _cdf(self, outcome: Outcome, times: Steps, starts: Ints) -> Estimate:
        find = self._small_cdf if self._is_small else self._large_cdf
        values, errors = find(outcome, times, starts)
        # Rounding must not make the chance of a span of time negative.
        return Estimate(np.clip(np.maximum.accumulate(values), 0, 1), errors)

    def _over_time(
        self,
        name: str,
        find: Callable[[Steps, Ints], Estimate],
        t: ArrayLike,
        i: ArrayLike,
        each: tuple[int, ...] = (),
    ) -> Floats:
        """Answer by a function that takes increasing times and starts, and gives a table."""
        times, starts = checks.times(t), self._starts(i)
        shape = (*times.shape, *starts.shape, *each)
        if not times.size or not starts.size:
            return np.zeros(shape)
        self._budget.require(
            f"{name} of shape {shape}",
            FEWER
            if times.size * starts.size > 1
            else "use heterozygosity, fixation_cdf or extinction_cdf",
            16.0 * np.prod(shape, dtype=np.float64),
        )
        times, when = np.unique(times.ravel(), return_inverse=True)
        starts, where = np.unique(starts.ravel(), return_inverse=True)
        values, errors = find(times, starts)
        self._note_error(errors)
        return values[when[:, None], where].reshape(shape)
