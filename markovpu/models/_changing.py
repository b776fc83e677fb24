"""What the populations that change have in common.

A step that changes the size from N to that of a model with N' and M' keeps S = min(N' - M', N)
survivors, drawn without replacement, and adds N' - S newborns. Each newborn is a mutant with the
chance that the new model's selection and mutation give at the frequency i/N.
"""

from __future__ import annotations

import dataclasses
import hashlib
from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NoReturn

from markovpu._core import checks
from markovpu._core.types import Steps
from markovpu._inputs.questions import When
from markovpu.models._base import Model
from markovpu.models._fluctuating_lifetimes import FluctuatingLifetimes
from markovpu.models._partial_update import PartialUpdate
from markovpu.numerics.evolution._timeline import Timeline

#: A longer list is shown by its two ends.
_MOST_SHOWN = 8


class ChangingModel(Model):
    """A population whose model changes over time. `N` is its size at time 0."""

    @property
    @abstractmethod
    def _distinct_models(self) -> tuple[Model, ...]:
        """Each model that occurs, once."""

    @abstractmethod
    def _size_at(self, start: int) -> int:
        """Return the size at a time, or in `Switching` after a step in this environment."""

    @abstractmethod
    def _timeline(self) -> Timeline:
        """Return its steps over time, for Chain."""

    @cached_property
    def _common_generation_time(self) -> float | None:
        """The steps in a generation if all the models agree on it, and otherwise None."""
        times = {model.generation_time for model in self._distinct_models}
        return times.pop() if len(times) == 1 else None

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _steps_per(self, unit: object) -> float:
        if checks.choice("unit", unit, checks.UNITS) == "steps":
            return 1.0
        if self._common_generation_time is None:
            raise ValueError(
                f"the models of this {type(self).__name__} differ in generation time, so no one "
                "number of steps makes a generation; count the time in steps"
            )
        return self._common_generation_time

    def _steps_after(self, when: When, start: int = 0) -> Steps:
        return when.steps(self._steps_per("steps" if when.generations is None else "generations"))

    def _no_single_step(self) -> NoReturn:
        raise ValueError(
            f"a {type(self).__name__} changes from step to step, and this needs a model that does "
            "not; give the model of one epoch or environment"
        )

    _kernel = _stepper = _diffusion_terms = _neutral_replacement = _no_single_step

    def _exact_row(self, i: int) -> NoReturn:
        self._no_single_step()

    def _exact_generation_time(self) -> Fraction:
        self._steps_per("generations")
        return self._distinct_models[0]._exact_generation_time()


def constant_model(name: str, model: object) -> Model:
    """Return the model of one epoch or environment, which must be a Markov chain."""
    if isinstance(model, ChangingModel):
        raise TypeError(f"{name} is a {type(model).__name__}; give a model that does not change")
    if not isinstance(model, Model):
        raise TypeError(
            f"{name} is {model!r:.60}, which is not a model; give one such as WrightFisher(1000)"
        )
    if isinstance(model, FluctuatingLifetimes):
        try:
            model._markov_twin()
        except ValueError as error:
            raise ValueError(f"{name} is no Markov chain: {error}") from None
    return model


def check_sizes(models: Sequence[Model]) -> None:
    """Refuse a change of size between models for which none is defined."""
    sizes = {model.N for model in models}
    for model in models if len(sizes) > 1 else ():
        if model._forces is None:
            raise ValueError(
                f"the sizes range from N={min(sizes)} to N={max(sizes)}, but {model!r:.80} cannot "
                "change its size; give all the models one size, or use only PartialUpdate, "
                "WrightFisher and Moran, without fitness"
            )


def shown(items: Sequence[object]) -> str:
    """Return a list as it is typed, or the two ends of a long one."""
    if len(items) <= _MOST_SHOWN:
        return repr(list(items))
    return f"[{items[0]!r}, {items[1]!r}, ... {len(items) - 3:,} more ..., {items[-1]!r}]"


def described(items: Sequence[object], models: Sequence[Model]) -> str:
    """Return a short text that differs whenever the items, which hold these models, do."""
    if len(items) <= _MOST_SHOWN and all(isinstance(model, PartialUpdate) for model in models):
        return shown(items)
    # The repr of a matrix or of a distribution leaves its entries out.
    details = [model._parameters() for model in models if not isinstance(model, PartialUpdate)]
    return f"{shown(items)} #{hashlib.sha256(repr((items, details)).encode()).hexdigest()[:16]}"
