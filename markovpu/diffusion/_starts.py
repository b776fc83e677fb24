"""The starting counts or frequencies of a question, as positions of the diffusion."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Answer, Floats
from markovpu._inputs.questions import Origin
from markovpu.diffusion._positions import Positions, of_frequencies, rescaled
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel


def positions(origin: Origin, N: int, size: int | None = None) -> Positions:
    """Return the starting positions among N; `i` counts mutants among `size`, or else among N."""
    x = origin.frequencies()
    if x is not None:
        return of_frequencies(N, x)
    return rescaled(origin.counts(size or N), size or N, N)


def from_each_start(model: Model, origin: Origin, answer: Callable[[Positions], Floats]) -> Answer:
    """Return an answer for the starting positions at each `start`, whose axes come first."""
    if not isinstance(model, ChangingModel):
        return origin.repeated(checks.answer(answer(positions(origin, model.N))))
    times = origin.times()
    sizes = [model._size_at(time) for time in times.ravel().tolist()]
    by_size = {size: answer(positions(origin, model.N, size)) for size in set(sizes) or [model.N]}
    shape = times.shape + np.shape(next(iter(by_size.values())))
    return checks.answer(np.reshape([by_size[size] for size in sizes], shape))
