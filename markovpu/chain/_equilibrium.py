"""The stationary distribution under mutation."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.numerics._driver import Driver
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.spectrum._stationary import stationary_distribution


class Equilibrium:
    """The long run of a population that mutation keeps variable."""

    def __init__(
        self,
        equations: Equations,
        driver: Driver,
    ) -> None:
        self._equations = equations
        self._driver = driver

    @cached_property
    def whole(self) -> Floats:
        """The stationary distribution on all the counts. Callers must not change it."""
        if self._equations.ends.closed_sets > 1:
            raise ValueError(
                "neither 0 nor N leads to the other, so the long run depends on the start and no "
                "one law is stationary; give u > 0 or v > 0, or use quasi_stationary_distribution"
            )
        with np.errstate(all="ignore"):
            law = stationary_distribution(
                self._equations.kernel, self._equations.ends, self._driver.budget
            )
        self._driver.note_error(
            0.0 if self._equations.ends.always_absorbed else rounding_error(self._equations.N)
        )
        return law

    def stationary(self, states: Ints | None) -> Floats:
        """Return the stationary distribution at some counts, or at all from 0 to N."""
        return self.whole.copy() if states is None else self.whole[states]
