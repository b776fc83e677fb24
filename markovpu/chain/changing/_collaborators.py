"""The collaborators that answer for a population that changes: a `History`, `Cycle` or `Switching`.

They share its `Solvers`, so that the matrices of one question serve the next. Each model that goes
on for ever, or for a long epoch, has a `ConstantChain` on the same record.
"""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from markovpu._core.types import Answer, Unit
from markovpu.chain._constant import ConstantChain
from markovpu.chain._equations import NO_GRIDS
from markovpu.chain._evolution import Evolution
from markovpu.chain._start_times import StartTimes
from markovpu.chain.changing._curves import ChangingCurves
from markovpu.chain.changing._methods import Solvers
from markovpu.chain.changing._outcomes import ChangingPassage, cases_at
from markovpu.models._changing import ChangingModel
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome, Quantity


class ChangingChain:
    """Gives each collaborator what it needs. None does any work until it is asked."""

    def __init__(self, model: ChangingModel, method: str, driver: Driver) -> None:
        self._model, self._asked, self._driver = model, method, driver
        self.timeline = model._timeline()
        self._solvers = Solvers(self.timeline, method, driver)
        if method == "graded" and not self._solvers.propagators.are_smooth:
            raise ValueError(NO_GRIDS)
        self._constant = cache(partial(ConstantChain, method=method, driver=driver))
        self._passage = ChangingPassage(self._solvers, driver, self._constant)

    @property
    def method(self) -> str:
        """The method of the latest answer, "direct" or "graded", or else the one expected."""
        owner = self._solvers.propagators
        expected = "graded" if owner.has_grids and owner.largest > 500 else "direct"
        return self._driver.family or expected if self._asked == "auto" else self._asked

    def evolution(self, start: int) -> Evolution:
        """Return the questions on time from a reduced start."""
        if model := self.timeline.constant_from(start):
            return self._constant(model).evolution
        return ChangingCurves(start, self._solvers, self._driver, self._passage, self._constant)

    def first_passage(
        self, outcome: Outcome, quantity: Quantity, starts: StartTimes, unit: Unit
    ) -> Answer:
        """Return the chance of an outcome, its log, or the mean or spread of the time to it."""
        counts = list(map(starts.counts, starts.reduced))
        cases = np.concatenate(
            [cases_at(t, i.ravel()) for t, i in zip(starts.reduced, counts, strict=True)]
        )
        # One pass in steps serves both units if all generations are equally long.
        length = 1.0 if unit == "steps" else self._model._common_generation_time
        self._driver.note_error(0.0)
        values = self._passage.answer(outcome, quantity, cases, length is None) / (length or 1)
        return starts.gathered(map(np.asarray, values.reshape(len(counts), *counts[0].shape)))
