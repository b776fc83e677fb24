"""The equilibrium at time 0, after the ancestral model or the cycle has run for ever."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError, RangeError
from markovpu._core.types import Floats, Ints
from markovpu.chain._constant import ConstantChain
from markovpu.chain.changing._growing import carried, new_sites
from markovpu.chain.changing._steps import Steps
from markovpu.models._schedules import Cycle, Run, Schedule
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing._equilibrium import stationary_weights, stays
from markovpu.numerics.changing._spaces import counts_per_node
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._nodes import balance_points
from markovpu.numerics.graded._plan import LEVELS


class Past:
    """Gives rows of weights: the sites with each count if new ones are `arising`, else chances."""

    def __init__(self, schedule: Schedule, driver: Driver) -> None:
        self._schedule, self._driver = schedule, driver
        self._step = Run(schedule.N, schedule._model_at(-1), 1)

    @cached_property
    def chain(self) -> ConstantChain:
        """The chain of the last step before time 0."""
        return ConstantChain(self._step.model, "auto", self._driver)

    @property
    def has_balance(self) -> bool:
        """Whether the ancestral model has a balance point, which may come with a high barrier."""
        kernel = self.chain.equations.kernel
        is_constant = not isinstance(self._schedule, Cycle)
        return is_constant and bool(balance_points(kernel, LEVELS[0][0], kernel.N))

    def solved(self, steps: Steps, arising: bool) -> Floats:
        """Return the weights that the steps before time 0 leave as they are."""
        schedule, space = self._schedule, steps.space(self._schedule.N)
        if isinstance(schedule, Cycle):
            matrix, runs = steps.period(schedule), list(schedule._runs(0, schedule.duration))
        elif isinstance(space, Grid):
            matrix, runs = steps.matrix(self._step.size, self._step.model), [self._step]
        else:
            return self.from_entries(steps, arising)
        if not arising:
            return stationary_weights(matrix, space.nodes, self.chain.equations.kernel)[None]
        source = carried(steps, np.zeros((1, space.size)), [[run] for run in runs], arising)
        return stays(matrix, source[0])[None]

    def from_entries(self, steps: Steps, arising: bool) -> Floats:
        """Return the same from the ancestral model's own methods, which cross high barriers."""
        space = steps.space(self._schedule.N)
        states, counts = None, np.ones(1)
        if isinstance(space, Grid):
            states, counts = space.nodes, counts_per_node(space)
        if not arising:
            return np.asarray(self.chain.equilibrium.stationary(states) * counts)[None]
        return np.asarray(self._sojourns(states) * counts * new_sites(steps, self._step)[1])

    def _sojourns(self, states: Ints | None) -> Floats:
        try:
            return self.chain.sojourns.times(np.ones(1, dtype=np.int64), states, Outcome.EITHER)
        except RangeError:
            # Later epochs might bring the number back into the range.
            kind = RangeError if len(self._schedule._distinct_models) == 1 else AccuracyError
            raise kind(
                "balancing selection keeps over 1e308 sites variable at equilibrium, beyond the "
                "float range; use a smaller N or weaker selection"
            ) from None
