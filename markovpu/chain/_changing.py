"""The answers for a population that changes: a `History`, a `Cycle` or `Switching`."""

from __future__ import annotations

from markovpu._core.types import Floats, Unit
from markovpu._inputs.questions import Origin, When
from markovpu.models._changing import ChangingModel
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome, Quantity


class ChangingChain:
    """It checks starts and times itself, as their range depends on the size at the time.

    Every answer has its final shape, with the axes of `start` first.
    """

    def __init__(self, model: ChangingModel, method: str, driver: Driver) -> None:
        self._model, self._asked, self._driver = model, method, driver

    @property
    def method(self) -> str:
        """The method in use for probabilities and times: "direct" or "graded"."""
        raise NotImplementedError

    def first_passage(
        self, outcome: Outcome, quantity: Quantity, origin: Origin, unit: Unit
    ) -> Floats:
        """Return the chance of an outcome, its log, or the mean or spread of the time to it."""
        raise NotImplementedError

    def curve(self, name: str, when: When, origin: Origin, outcome: Outcome) -> Floats:
        """Return the "cdf" of an outcome, or the "heterozygosity" or "mean_frequency" given it."""
        raise NotImplementedError

    def quantiles(self, levels: Floats, origin: Origin, outcome: Outcome, unit: Unit) -> Floats:
        """Return the first time at which the cdf, given the outcome, reaches each level."""
        raise NotImplementedError

    def distribution(
        self, when: When, origin: Origin, initial: object, states: object, given: Outcome
    ) -> Floats:
        """Return the chance of each count, or of the `states`."""
        raise NotImplementedError
