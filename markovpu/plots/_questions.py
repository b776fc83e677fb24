"""What can be plotted, and its exact and approximate values as rows of a table."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovpu._compare.answers import Asked
from markovpu._core.types import Answer, Ints, Unit
from markovpu._files import notation
from markovpu._files.records import Record
from markovpu._parameters.models import describe
from markovpu.chain import Chain
from markovpu.coalescent import Coalescent
from markovpu.diffusion import Diffusion
from markovpu.models import Model
from markovpu.plots._labels import AXIS_WORDS


class _Kingman(NamedTuple):
    model: Model

    def tmrca(self, n: int, *, unit: Unit) -> Answer:
        return Coalescent(self.model).kingman_tmrca(n, unit=unit)


class _Asymptote(NamedTuple):
    model: Model

    def convergence(self, t: Any, i: int) -> Answer:
        # In the long run a share 6x(1 - x) lambda_*^t of the runs still holds both types, and each
        # end lacks half of that share. This fixes the constant that the paper leaves open.
        diversity = Diffusion(self.model).heterozygosity(t, i) * (1 - 1 / self.model.N)
        return 3 / math.sqrt(2) * diversity


class _AtCounts(NamedTuple):
    solver: Chain | Diffusion

    def stationary_distribution(self, counts: Ints) -> Answer:
        return self.solver.stationary_distribution(states=counts)


class _NeutralSize(NamedTuple):
    model: Model

    def effective_size(self) -> Answer:
        if not is_neutral(self.model):
            raise ValueError("its size measures genetic drift alone, unlike the eigenvalue size")
        return Diffusion(self.model).effective_size()

    def variance_effective_size(self) -> Answer:
        return Diffusion(self.model).effective_size()


class _VarianceSize(NamedTuple):
    model: Model

    def variance_effective_size(self) -> Answer:
        return Chain(self.model).effective_size("variance")


def is_neutral(model: Model) -> bool:
    """Return whether a model's parameters show neither selection nor mutation."""
    forces = (getattr(model, name, None) for name in ("s", "s_death", "u", "v", "fitness"))
    return not any(forces) and len(set(getattr(model, "w", None) or [1])) == 1


class Question(NamedTuple):
    """A solver's question: the words for its axis, and who answers it."""

    words: str
    approximation: str | None = "diffusion"
    approximate: Callable[[Model], Any] = Diffusion
    exact: Callable[[Model], Any] = Chain
    linestyle: str = "-"


#: The three mean times share their words, so that they can share an axis.
MEAN_TIME = Question("Mean time")
QUANTILE = Question("Time", None)
_SIZE = "Effective size $N_e$ (gene copies)"
QUESTIONS = {
    "fixation_probability": Question("Fixation probability"),
    "log_fixation_probability": Question("Log fixation probability"),
    "absorption_time": MEAN_TIME,
    "fixation_time": MEAN_TIME,
    "extinction_time": MEAN_TIME,
    "absorption_time_quantile": QUANTILE,
    "fixation_time_quantile": QUANTILE,
    "extinction_time_quantile": QUANTILE,
    "effective_size": Question(_SIZE, approximate=_NeutralSize),
    "variance_effective_size": Question(_SIZE, approximate=_NeutralSize, exact=_VarianceSize),
    "tmrca": Question(r"Mean $T_\mathrm{MRCA}$", "Kingman", _Kingman, Coalescent),
    "convergence": Question(
        r"Distance $\Vert\pi_t - \pi_\infty\Vert_2$", "asymptote", _Asymptote, linestyle="--"
    ),
    "heterozygosity": Question("Heterozygosity"),
    "mean_frequency": Question(AXIS_WORDS["fraction"], None),
    "frequency_spectrum": Question("Expected number of sites", None),
    "fixation_cdf": Question("Probability of fixation so far", None),
    "stationary_distribution": Question(
        "Long-run probability of each count",
        approximate=lambda model: _AtCounts(Diffusion(model)),
        exact=lambda model: _AtCounts(Chain(model)),
    ),
}


def answers(
    model: Model, quantity: str, points: Sequence[Record], *args: object, **options: object
) -> list[Record]:
    """Return a row for each point, from one question with these arguments, checked beforehand.

    A value that its solver refuses is None, and "message" then says why.
    """
    question = QUESTIONS[quantity]
    exact = Asked("exact", lambda: question.exact(model))
    rough = Asked(question.approximation or "", lambda: question.approximate(model))
    found = (
        exact.ask(quantity, *args, **options),
        rough.ask(quantity, *args, **options) if question.approximation else None,
    )
    values = [[None] * len(points) if x is None else np.ravel(x).tolist() for x in found]
    return [
        describe(model)
        | point
        | {"quantity": quantity, "unit": options.get("unit")}
        | {"exact": value, "approximation": approximation}
        | {"relative_error": notation.relative_error(approximation, value)}
        | {"message": "; ".join(exact.why_not() + rough.why_not()) or None}
        for point, value, approximation in zip(points, *values, strict=True)
    ]
