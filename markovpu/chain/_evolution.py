"""The chain after t steps."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu._inputs.questions import Initial
from markovpu.chain._equations import Equations
from markovpu.chain._equilibrium import Equilibrium
from markovpu.chain._large_curves import LargeCurves
from markovpu.chain._long_run import LongRun
from markovpu.chain._passage import FirstPassage
from markovpu.chain._small_curves import SmallCurves
from markovpu.chain._spectrum import Spectrum
from markovpu.numerics._driver import Driver, Estimate
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._powers import FEWER


class Evolution:
    """The questions on given times. An answer has a row for each time and a column for each start.

    Times and starts are flat arrays in any order. `given` is the outcome of the runs that count.
    """

    def __init__(
        self,
        equations: Equations,
        driver: Driver,
        passage: FirstPassage,
        spectrum: Spectrum,
        equilibrium: Equilibrium,
    ) -> None:
        self._N, self._driver = equations.N, driver
        self._long_run = long_run = LongRun(equations, driver, passage, spectrum)
        self._curves = (
            SmallCurves(equations, driver, long_run, equilibrium)
            if long_run.is_small
            else LargeCurves(equations, driver, long_run, equilibrium, passage)
        )

    def distribution(
        self, times: Steps, starts: Ints | Initial, states: Ints | None, given: Outcome
    ) -> Floats:
        """Return the chances of the `states`, or of all, along a third axis.

        A starting distribution counts as one start.
        """
        if isinstance(starts, Initial) or given is not Outcome.EITHER:
            raise NotImplementedError
        find = self._curves.distribution
        masses = self._over_time("distribution", find, times, starts, (self._N + 1,))
        np.minimum(masses, 1, out=masses)
        return masses if states is None else masses[..., states]

    def convergence(self, times: Steps, starts: Ints) -> Floats:
        """Return the distance from the limiting distribution."""
        self._long_run.require_one_limit()
        return self._over_time("convergence", self._curves.convergence, times, starts)

    def heterozygosity(self, times: Steps, starts: Ints, given: Outcome) -> Floats:
        """Return the chance that two individuals differ."""
        if given is not Outcome.EITHER:
            raise NotImplementedError
        find = self._curves.heterozygosity
        return np.clip(self._over_time("heterozygosity", find, times, starts), 0, 1)

    def mean_frequency(self, times: Steps, starts: Ints, given: Outcome) -> Floats:
        """Return the mean frequency of the mutant allele."""
        raise NotImplementedError

    def cdf(self, times: Steps, starts: Ints, outcome: Outcome) -> Floats:
        """Return the chance that the outcome has come about."""
        name = "fixation_cdf" if outcome is Outcome.TOP else "extinction_cdf"
        return self._over_time(name, partial(self._cdf, outcome), times, starts)

    def quantiles(self, levels: Floats, starts: Ints, outcome: Outcome) -> Floats:
        """Return the first step at which the cdf, given the outcome, reaches each level."""
        raise NotImplementedError

    def _cdf(self, outcome: Outcome, times: Steps, starts: Ints) -> Estimate:
        values, errors = self._curves.cdf(outcome, times, starts)
        # Rounding must not make the chance of a span of time negative.
        return Estimate(np.clip(np.maximum.accumulate(values), 0, 1), errors)

    def _over_time(
        self,
        name: str,
        find: Callable[[Steps, Ints], Estimate],
        times: Steps,
        starts: Ints,
        each: tuple[int, ...] = (),
    ) -> Floats:
        """Answer by a function that takes increasing times and starts, and gives a table."""
        shape = (*times.shape, *starts.shape, *each)
        if not times.size or not starts.size:
            return np.zeros(shape)
        self._driver.budget.require(
            f"{name} of shape {shape}",
            FEWER
            if times.size * starts.size > 1
            else "use heterozygosity, fixation_cdf or extinction_cdf",
            16.0 * np.prod(shape, dtype=np.float64),
        )
        times, when = np.unique(times, return_inverse=True)
        starts, where = np.unique(starts, return_inverse=True)
        values, errors = find(times, starts)
        self._driver.note_error(errors)
        return values[when[:, None], where]
