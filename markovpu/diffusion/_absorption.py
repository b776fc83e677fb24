"""Fixation and extinction: their probabilities, mean times and sojourn densities."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.errors import AccuracyError
from markovpu._core.types import Answer, Floats, Ints, Unit
from markovpu.diffusion._base import (
    DiffusionBase,
    broadcast,
    each,
    frequencies,
    in_batches,
    refuse_overflow,
)
from markovpu.diffusion._positions import Positions, of_frequencies
from markovpu.diffusion._scale import Scale, log_share
from markovpu.diffusion._sojourn import log_sojourn
from markovpu.diffusion._times import FixationTimes

_OUTCOMES = ("fixation", "extinction")
#: The relative accuracy of every answer.
_PROMISED = 1e-10
#: Time that the tables leave out is ignored when it is below this log share of the answer.
_LOG_NEGLIGIBLE = math.log(1e-13)
_LOG_SMALLEST_FLOAT = -745.0


class Absorption(DiffusionBase):
    """The questions about reaching 0 or N."""

    def fixation_probability(self, i: ArrayLike = 1) -> Answer:
        """Return the probability that `i` mutants take over.

        With constant selection it is (1 - exp(-2 N_e s i/N)) / (1 - exp(-2 N_e s)).

        Examples
        --------
        >>> from markovpu import Diffusion, PartialUpdate
        >>> round(Diffusion(PartialUpdate(1000, rho=0.25, s=0.01)).fixation_probability(), 7)
        0.0113636
        """
        return checks.answer(np.exp(self._log_probability(i, "fixation", as_log=False)))

    def extinction_probability(self, i: ArrayLike = 1) -> Answer:
        """Return the probability that `i` mutants die out, with its digits however small."""
        return checks.answer(np.exp(self._log_probability(i, "extinction", as_log=False)))

    def log_fixation_probability(self, i: ArrayLike = 1) -> Answer:
        """Return the natural log of `fixation_probability`, also below the range of a float."""
        return checks.answer(self._log_probability(i, "fixation", as_log=True))

    def log_extinction_probability(self, i: ArrayLike = 1) -> Answer:
        """Return the natural log of `extinction_probability`, also below the range of a float."""
        return checks.answer(self._log_probability(i, "extinction", as_log=True))

    def absorption_time(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time until `i` mutants fix or die out, in steps or generations."""
        return self._mean_time(i, None, unit)

    def fixation_time(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time to fixation, given that it happens, in steps or generations.

        It is nan from ``i=0``.

        Examples
        --------
        >>> from markovpu import Diffusion, WrightFisher
        >>> round(Diffusion(WrightFisher(1000)).fixation_time(), 3)
        1999.0
        """
        return self._mean_time(i, "fixation", unit)

    def extinction_time(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time to extinction, given that it happens, in steps or generations.

        It is nan from ``i=N``.
        """
        return self._mean_time(i, "extinction", unit)

    def sojourn_density(
        self,
        y: ArrayLike,
        i: ArrayLike = 1,
        given: Literal["fixation", "extinction"] | None = None,
        *,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time spent near the frequency `y`, per unit of frequency.

        Its integral over y is `absorption_time`, or the time conditioned on what is `given`.

        Parameters
        ----------
        y : float or array
            Mutant frequency, from 0 to 1. It is broadcast against `i`.
        i : int or array
            Starting number of mutants.
        given : {None, "fixation", "extinction"}
            The outcome on which paths are conditioned.
        unit : {"steps", "generations"}

        Examples
        --------
        >>> from markovpu import Diffusion, WrightFisher
        >>> Diffusion(WrightFisher(1000)).sojourn_density([0.1, 0.5]).round(9)
        array([20.,  4.])
        """
        if given is not None:
            checks.choice("given", given, _OUTCOMES)
        scale, log_unit = self._scale, self._log_unit(unit) + math.log(self._N)
        at, starts = broadcast(y=frequencies("y", y), i=self._starts(i))

        def densities(at: Floats, starts: Ints) -> Floats:
            return self._sojourn(scale, of_frequencies(self._N, at), starts, given, log_unit)

        return checks.answer(each(densities, at, starts))

    def sojourn_times(self, i: ArrayLike = 1, *, unit: Unit = "steps") -> Floats:
        """Return the mean time spent at each count 0..N before absorption, along the last axis.

        Entry j is ``sojourn_density(j/N, i) / N``, in steps or generations, and the entries of 0
        and N are 0. Their sum is a Riemann sum for `absorption_time`, not equal to it.
        """
        starts, N = self._starts(i), self._N
        self._require_room(starts.size, "sojourn_density(y, i)")
        scale, log_unit, flat = self._scale, self._log_unit(unit), starts.ravel()

        def stays(index: Ints) -> Floats:
            row, count = np.divmod(index, N + 1)
            return self._sojourn(scale, count, flat[row], None, log_unit)

        times = in_batches(starts.size * (N + 1), stays).reshape(*starts.shape, N + 1)
        times[..., [0, N]] = 0
        return times

    @cached_property
    def _scale(self) -> Scale:
        self._require_no_mutation("fixation probabilities and times")
        return self._selection.scale(self._N)

    @cached_property
    def _fixation_times(self) -> FixationTimes:
        return FixationTimes(self._scale, mirrored=False)

    @cached_property
    def _extinction_times(self) -> FixationTimes:
        return FixationTimes(self._scale, mirrored=True)

    def _log_unit(self, unit: object) -> float:
        """Return the log of the tables' unit of time, in the caller's unit."""
        return math.log(2) - math.log(self._terms.spread * self._model._steps_per(unit))

    def _log_probability(self, i: object, outcome: str, *, as_log: bool) -> Floats:
        scale, sign = self._scale, 1 if outcome == "fixation" else -1

        def logs(starts: Ints) -> Floats:
            odds = sign * scale.log_odds(starts)
            values = log_share(odds)
            error = scale.log_odds_error(starts) * np.exp(log_share(-odds))
            if as_log:
                unsure = error > _PROMISED * np.maximum(1, -values)
            else:
                unsure = (error > _PROMISED) & (values > _LOG_SMALLEST_FLOAT)
            if unsure.any():
                raise AccuracyError(
                    f"from i={starts[unsure][0]} selection up and down so nearly cancels that "
                    f"rounding moves the {outcome} probability by {error[unsure][0]:.0e} of "
                    "itself; use a smaller N or weaker selection"
                )
            return values

        return each(logs, self._starts(i))

    def _mean_time(self, i: object, given: str | None, unit: object) -> Answer:
        starts, scale = self._starts(i), self._scale
        per_unit = 2 / (self._terms.spread * self._model._steps_per(unit))

        def times(starts: Ints) -> Floats:
            values, inside = self._at_ends(starts, given), (starts > 0) & (starts < self._N)
            starts = starts[inside]
            odds = scale.log_odds(starts)
            total, left_out = np.zeros(len(starts)), np.full(len(starts), -np.inf)
            for outcome in _OUTCOMES if given is None else (given,):
                fixes = outcome == "fixation"
                table = self._fixation_times if fixes else self._extinction_times
                log_weight = 0.0 if given else log_share(odds if fixes else -odds)
                total = total + np.exp(log_weight) * table(starts)
                left_out = np.logaddexp(left_out, log_weight + table.log_left_out(odds))
            with np.errstate(over="ignore", divide="ignore"):
                values[inside] = total * per_unit
                complete = left_out < np.log(np.maximum(total, 0)) + _LOG_NEGLIGIBLE
            refuse_overflow(~complete | np.isinf(values[inside]), starts)
            return values

        return checks.answer(each(times, starts))

    def _sojourn(
        self, scale: Scale, points: Positions, starts: Ints, given: str | None, log_unit: float
    ) -> Floats:
        values, inside = self._at_ends(starts, given), (starts > 0) & (starts < self._N)
        logs = log_sojourn(scale, points[inside], starts[inside], given)
        with np.errstate(over="ignore"):
            values[inside] = np.exp(logs + log_unit)
        refuse_overflow(np.isinf(values), starts)
        return values

    def _at_ends(self, starts: Ints, given: str | None) -> Floats:
        """Return the time from an absorbed start: 0, or nan given the other outcome."""
        impossible = {None: -1, "fixation": 0, "extinction": self._N}[given]
        return np.where(starts == impossible, np.nan, 0.0)
