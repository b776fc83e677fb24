"""The constant population that usually stands in for one that changes.

The mean and the variance of the change in frequency are averaged over the steps: those of all the
epochs of a `History` or a `Cycle`, and the long-run mixture of environments in `Switching`. The
variance is proportional to 1/N_e, so this gives the harmonic mean of N_e over the generations, and
the arithmetic mean of s, u and v.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.diffusion._selection import advantage_at_ends
from markovpu.models._base import DiffusionTerms, Model
from markovpu.models._changing import ChangingModel
from markovpu.models._schedules import Schedule
from markovpu.models._switching import Switching


def averaged_terms(model: ChangingModel) -> DiffusionTerms:
    """Return the terms of the stand-in, for counts among `model.N`."""
    shares = _shares_of_steps(model)
    parts = [part._diffusion_terms() for part, _ in shares]
    rates = [share * terms.rate for (_, share), terms in zip(shares, parts, strict=True)]
    spread = math.fsum(
        share * terms.spread * (model.N / part.N)
        for (part, share), terms in zip(shares, parts, strict=True)
    )
    rate = math.fsum(rates)

    def mean(values: Iterable[float]) -> float:
        return math.fsum(weight * value for weight, value in zip(rates, values, strict=True)) / rate

    ends = np.array([advantage_at_ends(terms) for terms in parts], dtype=np.float64)
    rare, common = mean(ends[:, 0]), mean(ends[:, 1])
    u, v = mean(terms.u for terms in parts), mean(terms.v for terms in parts)

    def advantage(counts: Ints) -> Floats:
        total = (rare * (model.N - counts) + common * counts) / model.N
        for weight, terms in zip(rates, parts, strict=True):
            if terms.advantage is not None:
                total = total + weight / rate * terms.advantage(counts)
        return total

    if any(terms.advantage is not None for terms in parts):
        return DiffusionTerms(rate, spread, 0.0, advantage=advantage, u=u, v=v)
    if rare == common:
        return DiffusionTerms(rate, spread, rare, u=u, v=v)
    return DiffusionTerms(rate, spread, rare + common, hs=rare, u=u, v=v)


def label(model: ChangingModel, terms: DiffusionTerms, effective_size: float) -> str:
    """Return the sentence that tells a reader what the diffusion's numbers are of."""
    selection = "selection" if terms.advantage is not None else f"s = {terms.s:.6g}"
    span = "its environments in the long run" if isinstance(model, Switching) else "its epochs"
    return (
        f"the diffusion is a stand-in for this {type(model).__name__}: a constant population with "
        f"the harmonic mean effective size N_e = {effective_size:.6g} and the mean {selection}, "
        f"averaged over {span}"
    )


def _shares_of_steps(model: ChangingModel) -> list[tuple[Model, float]]:
    if isinstance(model, Switching):
        return list(zip(model.models, model._long_run_shares[0].tolist(), strict=True))
    assert isinstance(model, Schedule)
    shares = [(part, steps / model.duration) for part, steps in model.epochs]
    return shares or [(model._model_at(0), 1.0)]
