"""Random deaths and births, for many independent populations at once."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from markovpu._types import Ints

if TYPE_CHECKING:
    from markovpu.models._births import Births
    from markovpu.models._laws import ReplacementLaw


class Stepper:
    """Advances populations by one step."""

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        raise NotImplementedError


class ReplacementStepper(Stepper):
    """M individuals, chosen without replacement, give way to M newborns."""

    def __init__(self, law: ReplacementLaw, births: Births) -> None:
        self.law, self.births = law, births


class LifetimeStepper(Stepper):
    """Each individual dies on its own, with a chance that depends on its type."""

    def __init__(self, p_m: float, p_w: float, births: Births) -> None:
        self.p_m, self.p_w, self.births = p_m, p_w, births


class MatrixStepper(Stepper):
    """The next count is drawn from a user's matrix, a SciPy CSR array whose rows sum to 1."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix
