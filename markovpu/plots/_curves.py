"""The numbers of a curve: over starting counts, over a list of models, or over time."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints, Steps, Unit
from markovpu._files.records import Record
from markovpu.chain import Chain
from markovpu.models._base import Model, checked_model
from markovpu.plots._labels import PARAMETER_WORDS
from markovpu.plots._questions import answers

Models: TypeAlias = Model | Iterable[Model]

#: All counts come from one solve, so there can be enough for a smooth line.
_COUNTS = 201
_TIMES = 101
#: Time runs to this many mean fixation times, by when nearly every run has ended.
_HORIZON = 2.5


@dataclass(frozen=True)
class Curve:
    """Rows from `answers`, in the order of their entry `against`."""

    rows: list[Record]
    against: str

    def column(self, name: str) -> Floats:
        """Return one entry of each row, with NaN for a missing value."""
        return np.array([row[name] for row in self.rows], dtype=float)


def from_starts(
    quantity: str, models: Models, i: ArrayLike | None, against: str | None, **options: Any
) -> Curve:
    """Return a curve over the starts of one model, or over a list of models from one start."""

    def rows_of(model: Model, starts: object) -> list[Record]:
        counts = np.unique(checks.counts("i", starts, 0, model.N))
        points = [{"i": count, "x": count / model.N} for count in counts.tolist()]
        return answers(model, quantity, points, counts, **options)

    if not isinstance(models, Model):
        start = 1 if i is None else checks.whole("i", i, 0)
        return over_models(models, against, lambda model: rows_of(model, start))
    if against is not None:
        raise ValueError(f"against={against!r} needs a list of models that differ in it; give one")
    if i is None:
        i = _spaced_counts(models.N).clip(1, models.N - 1)
    return Curve(rows_of(models, some("i", i)), "x")


def stationary_curve(model: Model) -> Curve:
    """Return the stationary distribution at evenly spaced counts."""
    counts = np.unique(_spaced_counts(checked_model(model).N))
    points = [{"fraction": count / model.N} for count in counts.tolist()]
    return Curve(answers(model, "stationary_distribution", points, counts), "fraction")


def _spaced_counts(N: int) -> Ints:
    return np.linspace(0, N, _COUNTS).round().astype(np.int64)


def effective_sizes(models: Iterable[Model], against: str | None = None) -> Curve:
    """Return the eigenvalue effective size over a list of models."""
    return over_models(models, against, lambda model: answers(model, "effective_size", [{}]))


def coalescence_times(
    models: Iterable[Model], n: int | None, against: str | None, unit: Unit
) -> Curve:
    """Return the mean time to the common ancestor of n individuals, or of all N."""

    def rows_of(model: Model) -> list[Record]:
        size = model.N if n is None else checks.whole("n", n, 1, model.N)
        return answers(model, "tmrca", [{"n": size}], size, unit=unit)

    return over_models(models, against, rows_of)


def over_time(quantity: str, model: Model, t: ArrayLike | None, i: int, unit: Unit) -> Curve:
    """Return a curve over the steps t, to be drawn in `unit`."""
    checked_model(model)._steps_per(unit)
    start = checks.whole("i", i, 0, model.N)
    times = default_times(model, np.linspace(0, 1, _TIMES)) if t is None else checked_times(t)
    points = [
        {"i": start, "steps": steps, "generations": steps / model.generation_time}
        for steps in times.tolist()
    ]
    return Curve(answers(model, quantity, points, times, start), unit)


def checked_times(t: ArrayLike) -> Steps:
    """Return the different steps in t, in order."""
    return np.unique(checks.times(some("t", t)))


def default_times(model: Model, shares: Floats) -> Steps:
    """Return the steps at these shares of the time in which nearly every run ends."""
    horizon = _HORIZON * Chain(model).fixation_time()
    if np.isnan(horizon):
        raise ValueError("one mutant never fixes, so the model sets no time scale; give t")
    return checked_times(np.ceil(shares * min(horizon, checks.LONGEST_TIME)))


def over_models(
    models: Iterable[Model], against: str | None, rows_of: Callable[[Model], list[Record]]
) -> Curve:
    """Return the rows of each model, against the parameter in which the models differ."""
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise TypeError(
            f"models={models!r:.60} is not a list of models; give one such as "
            "[WrightFisher(N) for N in (10, 100, 1000)]"
        )
    listed = [checked_model(model) for model in some("models", list(models))]
    name = _varying(listed) if against is None else against
    checks.choice("against", name, PARAMETER_WORDS)
    values = [_parameter(model, name) for model in listed]
    if None in values:
        lacking = listed[values.index(None)]
        raise ValueError(f"against={name!r} is not set in {lacking!r:.60}; name one that all have")
    rows = []
    with progress(len(listed), "solving", "models") as advance:
        for model, value in zip(listed, values, strict=True):
            rows += [row | {name: value} for row in rows_of(model)]
            advance(1)
    return Curve(sorted(rows, key=lambda row: row[name]), name)


def some(name: str, values: Any) -> Any:
    """Return the values, of which there must be at least one."""
    if not np.size(values):
        raise ValueError(f"{name} is empty, so there is nothing to draw; give at least one value")
    return values


def _parameter(model: Model, name: str) -> float | None:
    value = getattr(model, name, None)
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, int) else float(value)
    return None


def _varying(models: list[Model]) -> str:
    names = [x for x in PARAMETER_WORDS if len({_parameter(model, x) for model in models}) > 1]
    # M, rho and the generation time are tied to each other and to N: count them once.
    tied = {"M", "generation_time"} | (set() if "M" in names else {"rho"})
    free = [name for name in names if name not in tied] or names
    if len(free) != 1:
        found = f"differ in {' and '.join(free)}" if free else "differ in no numeric parameter"
        example = (free or ["s"])[0]
        raise ValueError(f"the models {found}; name the x axis, as in against={example!r}")
    return free[0]
