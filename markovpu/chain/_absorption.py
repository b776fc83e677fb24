"""Where a run ends, and after how long."""

from __future__ import annotations

from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Answer, Unit
from markovpu.chain._core import ChainCore
from markovpu.numerics._passage import Outcome, Quantity


class Absorption(ChainCore):
    """Chain's questions on fixation and extinction."""

    def _ask(
        self, outcome: Outcome, quantity: Quantity, i: ArrayLike, unit: Unit = "steps"
    ) -> Answer:
        steps = self._model._steps_per(unit)
        return checks.answer(self._first_passage(outcome, quantity, self._starts(i)) / steps)

    def fixation_probability(self, i: ArrayLike = 1) -> Answer:
        """Return the probability that the mutants reach N before 0.

        Parameters
        ----------
        i : int or array of int
            Starting number of mutants, from 0 to N.

        Returns
        -------
        float or ndarray
            0.0 below the float range; `log_fixation_probability` still has the digits.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(10, s=1)).fixation_probability() * 1023, 9)
        512.0
        """
        return self._ask(Outcome.TOP, "probability", i)

    def extinction_probability(self, i: ArrayLike = 1) -> Answer:
        """Return the probability that `i` mutants reach 0 before N.

        It is solved for on its own, so it keeps its digits where fixation is nearly certain.
        """
        return self._ask(Outcome.BOTTOM, "probability", i)

    def log_fixation_probability(self, i: ArrayLike = 1) -> Answer:
        """Return the natural log of `fixation_probability`, also far below the float range.

        Examples
        --------
        >>> import numpy as np
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(2000, s=-0.5)).log_fixation_probability() / -np.log(2))
        2000
        """
        return self._ask(Outcome.TOP, "log", i)

    def log_extinction_probability(self, i: ArrayLike = 1) -> Answer:
        """Return the natural log of `extinction_probability`, also far below the float range."""
        return self._ask(Outcome.BOTTOM, "log", i)

    def absorption_time(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time until the mutants reach 0 or N.

        Parameters
        ----------
        i : int or array of int
            Starting number of mutants, from 0 to N.
        unit : {"steps", "generations"}
            A generation is ``model.generation_time`` steps.

        Returns
        -------
        float or ndarray

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(2)).absorption_time(), 9)
        2.0
        """
        return self._ask(Outcome.EITHER, "mean", i, unit)

    def fixation_time(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time to reach N, in `unit`, among the runs from `i` that do.

        It is nan where fixation is impossible, as from ``i=0``.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(100)).fixation_time(unit="generations"), 9)
        99.0
        """
        return self._ask(Outcome.TOP, "mean", i, unit)

    def extinction_time(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time to reach 0, in `unit`, among the runs from `i` that do.

        It is nan where extinction is impossible, as from ``i=N``.
        """
        return self._ask(Outcome.BOTTOM, "mean", i, unit)

    def absorption_time_std(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the standard deviation, in `unit`, of the time from `i` to 0 or N."""
        return self._ask(Outcome.EITHER, "std", i, unit)

    def fixation_time_std(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the standard deviation, in `unit`, of the time from `i` to N, given fixation."""
        return self._ask(Outcome.TOP, "std", i, unit)

    def extinction_time_std(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the standard deviation, in `unit`, of the time from `i` to 0, given extinction."""
        return self._ask(Outcome.BOTTOM, "std", i, unit)
