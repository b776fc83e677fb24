"""What every solver may ask of a model."""

from __future__ import annotations

import copy
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

from markovpu._core import checks
from markovpu._core.types import Floats, Ints, Number, Steps
from markovpu._inputs.questions import When
from markovpu.models._births import Births
from markovpu.numerics.evolution._timeline import OneKernel, Timeline

if TYPE_CHECKING:
    from markovpu.models._distributions.replacement import ReplacementDistribution
    from markovpu.models._draws.steppers import Stepper
    from markovpu.models._paper_sums import ExactRow
    from markovpu.numerics.rows._kernel import Kernel


@dataclasses.dataclass(frozen=True)
class DiffusionTerms:
    """The change in x = i/N over one step, to leading order in 1/N.

    Its mean is ``rate * (sigma(x) * x * (1 - x) - u * x + v * (1 - x))`` and its variance is
    ``spread * x * (1 - x) / N``. Here sigma is `s`, or ``s * (h + (1 - 2h) * x)`` if `h` is given.
    Genotype fitnesses give ``hs + (s - 2 * hs) * x``, with `hs` in place of `h`, as s may be 0.
    In place of all, `advantage` may return sigma for an array of whole counts from 1 to N - 1.
    """

    rate: float
    spread: float
    s: float
    h: Number | None = None
    advantage: Callable[[Ints], Floats] | None = None
    u: float = 0.0
    v: float = 0.0
    hs: Number | None = None


class Model(ABC):
    """One step of a population of N individuals of two types. Solvers take any model."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    N: int

    @property
    @abstractmethod
    def generation_time(self) -> float:
        """The mean lifetime of a wild type, in steps."""

    @abstractmethod
    def _kernel(self) -> Kernel:
        """Return the rows of the chain in floats, for Chain."""

    @abstractmethod
    def _exact_row(self, i: int) -> ExactRow:
        """Return row i in exact arithmetic from the paper's sums, for PreciseChain."""

    @abstractmethod
    def _exact_generation_time(self) -> Fraction:
        """Return `generation_time` exactly."""

    @abstractmethod
    def _stepper(self) -> Stepper:
        """Return what draws the deaths and births of a step, for simulate."""

    @abstractmethod
    def _diffusion_terms(self) -> DiffusionTerms:
        """Return the mean and variance of a step in the diffusion limit, for Diffusion."""

    @abstractmethod
    def _neutral_replacement(self) -> ReplacementDistribution:
        """Return the distribution of the number replaced, for Coalescent; refuse selection."""

    def _parameters(self) -> dict[str, Any]:
        """Return the parameters that are set, as values that JSON can hold."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: _plain(value) for name, value in values.items() if value is not None}

    def _in_fractions(self, read: Callable[[float], Fraction]) -> Model:
        """Return the model with its floats read in one way, so that all solvers see the same."""
        twin = copy.copy(self)
        floats = {name: value for name, value in vars(self).items() if isinstance(value, float)}
        twin._freeze(**{name: read(value) for name, value in floats.items()})
        return twin

    @property
    def _forces(self) -> Hashable:
        """What is equal for models that differ only in N and M; None if it has only one size."""
        return None

    def _resizing(self, size: int) -> tuple[int, int, Births]:
        """Return the survivors, the newborns and their rule in a step from this size."""
        raise TypeError(f"a {type(self).__name__} cannot change its size")

    def _timeline(self) -> Timeline:
        """Return its steps over time, for Chain."""
        return Timeline.constant(OneKernel(self._kernel(), self.generation_time))

    def _steps_after(self, when: When, start: int = 0) -> Steps:
        """Return some times in steps after the time `start`."""
        return when.steps(self.generation_time)

    def _steps_per(self, unit: object) -> float:
        """Return the number of steps in one unit of time."""
        in_steps = checks.choice("unit", unit, checks.UNITS) == "steps"
        return 1.0 if in_steps else self.generation_time

    def _freeze(self, **checked: object) -> None:
        """Store checked parameters in the frozen dataclass."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def _plain(value: object) -> object:
    if isinstance(value, tuple):  # genotype fitnesses, as the command line takes them
        return ",".join(map(str, value))
    return value if isinstance(value, int | float) else str(value)


def checked_model(model: object) -> Model:
    """Return the argument of a solver, which must be a model."""
    if not isinstance(model, Model):
        raise TypeError(
            f"model={model!r:.60} is not a model; give one such as PartialUpdate(1000, rho=0.25)"
        )
    return model


def require_neutral(**coefficients: Number) -> None:
    """Refuse a genealogy under selection."""
    for name, value in coefficients.items():
        if value != 0:
            raise ValueError(
                f"{name}={value}: under selection a lineage's parent depends on its type, so the "
                f"number of lineages is no Markov chain; use {name}=0"
            )
