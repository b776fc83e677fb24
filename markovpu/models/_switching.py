"""A population whose environment changes at random."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Floats, Number
from markovpu.models._base import Model
from markovpu.models._changing import (
    ChangingModel,
    check_sizes,
    constant_model,
    described,
    shown,
)
from markovpu.numerics.evolution._timeline import Timeline

#: How far from 1 a row of `switch` may sum; it is then scaled to sum to 1.
_SUM_TOLERANCE = 1e-9
#: After 2**200 steps the environment has settled, however rarely it switches.
_SQUARINGS = 200


@dataclass(frozen=True, init=False, repr=False)
class Switching(ChangingModel):
    """A population in an environment that switches at random between some models.

    Before each step the environment moves from a to b with chance ``switch[a][b]``, and the step
    is then that of ``models[b]``. In a question, `start` is the index of the environment of the
    step just taken.

    Parameters
    ----------
    models : sequence of models
        One for each environment. Sizes may differ as in `History`.
    switch : square matrix
        The chances per step. Each row sums to 1.

    Examples
    --------
    >>> from markovpu import WrightFisher
    >>> from markovpu.models import Switching
    >>> models = [WrightFisher(1000, s=0.01), WrightFisher(100, s=-0.01)]
    >>> Switching(models, [[0.99, 0.01], [0.1, 0.9]]).N
    1000
    """

    models: tuple[Model, ...]
    switch: tuple[tuple[Number, ...], ...]

    def __init__(self, models: Iterable[Model], switch: Any) -> None:
        if isinstance(models, str | bytes) or not isinstance(models, Iterable):
            raise TypeError(f"models={models!r:.60} is not a list; give one for each environment")
        checked = tuple(constant_model(f"models[{k}]", model) for k, model in enumerate(models))
        if not checked:
            raise ValueError("models is empty; give a model for each environment")
        check_sizes(checked)
        self._freeze(models=checked, switch=_checked_switch(switch, len(checked)))

    def __repr__(self) -> str:
        return f"Switching({shown(self.models)}, {shown([list(row) for row in self.switch])})"

    @property
    def N(self) -> int:  # type: ignore[override]
        """The size in environment 0, where a run starts by default."""
        return self.models[0].N

    @property
    def generation_time(self) -> float:
        """The mean number of steps in a generation, in the long run from environment 0."""
        rates = [1 / model.generation_time for model in self.models]
        return self._common_generation_time or 1 / float(self._long_run_shares[0] @ rates)

    @cached_property
    def _distinct_models(self) -> tuple[Model, ...]:
        return tuple(dict.fromkeys(self.models))

    @cached_property
    def _exact_switch(self) -> list[list[Fraction]]:
        """The chances as the decimals that were typed, in rows that sum to exactly 1."""
        rows = [[checks.as_typed(chance) for chance in row] for row in self.switch]
        return [[chance / sum(row) for chance in row] for row in rows]

    @cached_property
    def _switch_matrix(self) -> Floats:
        """The same in floats."""
        return np.array(self._exact_switch, dtype=np.float64)

    @cached_property
    def _long_run_shares(self) -> Floats:
        """Row a has the long-run share of steps in each environment, from environment a."""
        # Staying put half of the time leaves the shares as they are, and damps any period.
        power = (np.eye(len(self.models)) + self._switch_matrix) / 2
        with np.errstate(under="ignore"):
            for _ in range(_SQUARINGS):
                power = power @ power
                power /= power.sum(axis=1, keepdims=True)
        return power

    def _timeline(self) -> Timeline:
        return Timeline(self.models, self._size_at, switch=self._switch_matrix)

    def _size_at(self, start: int) -> int:
        return self.models[checks.whole("start", start, 0, len(self.models) - 1)].N

    def _parameters(self) -> dict[str, Any]:
        return {
            "N": self.N,
            "models": described(self.models, self.models),
            "switch": described([list(row) for row in self.switch], []),
        }

    def _in_fractions(self, read: Callable[[float], Fraction]) -> Switching:
        twin = copy.copy(self)
        rows = [[read(p) if isinstance(p, float) else p for p in row] for row in self.switch]
        twin._freeze(
            models=tuple(model._in_fractions(read) for model in self.models),
            switch=tuple(map(tuple, rows)),
        )
        return twin


def _checked_switch(switch: Any, size: int) -> tuple[tuple[Number, ...], ...]:
    try:
        entries = np.array(switch, dtype=object)
    except ValueError:  # rows of unequal shapes
        entries = np.empty(0, dtype=object)
    if entries.shape != (size, size):
        raise ValueError(
            f"switch={' '.join(repr(switch).split()):.60} is not a {size} by {size} matrix; give "
            "one row and one column for each model"
        )
    rows = tuple(
        tuple(checks.probability(f"switch[{a}][{b}]", chance) for b, chance in enumerate(row))
        for a, row in enumerate(entries)
    )
    for a, total in enumerate(map(math.fsum, rows)):
        if abs(total - 1) > _SUM_TOLERANCE:
            raise ValueError(
                f"row {a} of switch sums to {total:.12g}, not 1; give the chance of every next "
                f"environment, with that of staying in switch[{a}][{a}]"
            )
    return rows
