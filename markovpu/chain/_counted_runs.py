"""Which runs a question on time counts, and the mean of a function over them."""

from __future__ import annotations

from functools import lru_cache, partial

import numpy as np

from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu.chain._equations import Equations
from markovpu.chain._large_curves import LargeCurves
from markovpu.chain._passage import FirstPassage
from markovpu.chain._small_curves import SmallCurves
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._runs import Function, Runs, polymorphic

#: Smaller probabilities are near the edge of the float range, and are asked for by their logs.
_LEAST_PLAIN = 1e-290
#: In a large chain, no run goes where its outcome is exp(this) times less likely than at first.
_NEVER = 250.0
#: Sets of counts whose probabilities are remembered, as each method and grid asks for them again.
_REMEMBERED = 8


class CountedRuns:
    """Chooses the runs for a question. Times and starts are increasing."""

    def __init__(
        self,
        equations: Equations,
        driver: Driver,
        passage: FirstPassage,
        curves: SmallCurves | LargeCurves,
    ) -> None:
        self._equations, self._driver, self._passage = equations, driver, passage
        self._N, self.curves = equations.N, curves

    def _log_chances(self, outcome: Outcome, least: float, states: Ints) -> Floats:
        """Return the log of the probability of an outcome, or `least` if that is larger."""
        chances = self._passage.answer(outcome, "probability", states)
        logs, tiny = np.log(chances), chances < _LEAST_PLAIN
        if least < np.log(_LEAST_PLAIN):
            logs[tiny] = self._passage.answer(outcome, "log", states[tiny])
        return np.where(polymorphic(self._N, states) > 0, np.maximum(logs, least), logs)

    def given(self, outcome: Outcome, starts: Ints, otherwise: Runs) -> tuple[Runs, Floats]:
        """Return the runs with an outcome, and the log of their probability from each start.

        For either outcome they are the runs `otherwise`.
        """
        if outcome is Outcome.EITHER:
            return otherwise, np.zeros(len(starts))
        logs, least = self._log_chances(outcome, -np.inf, starts), -np.inf
        if isinstance(self.curves, LargeCurves):
            least = logs.min(initial=0, where=logs > -np.inf) - _NEVER

        @lru_cache(_REMEMBERED)
        def remembered(states: bytes) -> Floats:
            return self._log_chances(outcome, least, np.frombuffer(states, dtype=np.int64))

        def log_chances(states: Ints) -> Floats:
            return remembered(states.astype(np.int64).tobytes()).copy()

        chances = partial(self._passage.answer, outcome, "probability")
        return Runs(True, outcome, log_chances, least, chances), logs

    def moving(self, runs: Runs, starts: Ints) -> Bools:
        """Return whether the runs ever leave each start."""
        ends = self._equations.ends
        bottom, top = runs.stopped or ends.bottom_absorbs, runs.stopped or ends.top_absorbs
        return np.asarray(~((starts == 0) & bottom | (starts == self._N) & top))

    def means(
        self,
        name: str,
        function: Function,
        runs: Runs,
        times: Steps,
        starts: Ints,
        scale: Function | None = None,
    ) -> Floats:
        """Return the mean of a function with values from 0 to 1, by time and start.

        The runs must be possible from each start. In a large chain errors count against its
        `scale`, or else against the largest value of its curve.
        """
        values, moving = np.tile(function(starts), (len(times), 1)), self.moving(runs, starts)
        if moving.any():
            methods = self.curves.means(function, runs, times, starts[moving], scale)
            values[:, moving] = self._driver.answer(name, methods, starts[moving]).values.T
        return np.clip(values, 0, 1)
