"""The numbers of a curve: over starting counts, times of origin, or a list of models."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints, Unit
from markovpu._files.records import Record
from markovpu._inputs.questions import ONE, Origin
from markovpu._parameters.models import size_at
from markovpu.models._base import Model, checked_model
from markovpu.models._schedules import Schedule
from markovpu.plots._labels import PARAMETER_WORDS, SETTINGS
from markovpu.plots._questions import answers, is_neutral

Models: TypeAlias = Model | Iterable[Model]

#: All counts come from one solve, so there can be enough for a smooth line.
_COUNTS = 201


@dataclass(frozen=True)
class Curve:
    """Rows from `answers`, in the order of their entry `against`."""

    rows: list[Record]
    against: str

    def column(self, name: str) -> Floats:
        """Return one entry of each row, with NaN for a missing value."""
        return np.array([row[name] for row in self.rows], dtype=float)

    def split(self) -> list[Curve]:
        """Return a curve for each value of the other parameters, if points share an x value.

        Parameters that only follow the x axis, as M follows N at a fixed rho, do not split it.
        """
        others = [
            name
            for name in SETTINGS
            if name != self.against and len({row.get(name) for row in self.rows}) > 1
        ]
        choices = (names for size in range(4) for names in itertools.combinations(others, size))
        groupings = [curves for names in choices if _has_no_repeat(curves := self._by(names))]
        return min(groupings, key=len) if groupings else self._by(others)

    def _by(self, names: Sequence[str]) -> list[Curve]:
        groups: dict[tuple[object, ...], list[Record]] = {}
        for row in self.rows:
            groups.setdefault(tuple(row.get(name) for name in names), []).append(row)
        return [Curve(rows, self.against) for rows in groups.values()]


def _has_no_repeat(curves: list[Curve]) -> bool:
    return all(len({row[c.against] for row in c.rows}) == len(c.rows) for c in curves)


def from_starts(
    quantity: str,
    models: Models,
    i: ArrayLike | None,
    against: str | None,
    *arguments: object,
    x: ArrayLike | None = None,
    start: ArrayLike | None = None,
    **options: Any,
) -> Curve:
    """Return a curve over one model's starting counts or times, or over a list of models.

    The `arguments` of the question come before the starting count.
    """
    origin = Origin(ONE if i is None else i, x)

    def rows_of(model: Model, origin: Origin, time: int = 0) -> list[Record]:
        N = size_at(model, time)
        counts = np.unique(some("i" if x is None else "x", origin.counts(N)))
        when = {"start": time} if time else {}
        points = [{"i": count, "x": count / N} | when for count in counts.tolist()]
        return answers(model, quantity, points, *arguments, counts, **when, **options)

    if isinstance(models, Model) and (against == "start" or np.ndim(start)):  # type: ignore[arg-type]
        return _over_origins(quantity, models, single(origin), start, arguments, options)
    time = 0 if start is None else checks.whole("start", start, 0)
    if not isinstance(models, Model):
        return over_models(models, against, lambda model: rows_of(model, single(origin), time))
    if against is not None:
        raise ValueError(f"against={against!r} needs a list of models that differ in it; give one")
    if i is None and x is None:
        N = size_at(models, time)
        origin = Origin(_spaced_counts(N).clip(1, N - 1))
    return Curve(rows_of(models, origin, time), "x")


def _over_origins(
    quantity: str,
    model: Model,
    origin: Origin,
    start: ArrayLike | None,
    arguments: tuple[object, ...],
    options: dict[str, Any],
) -> Curve:
    """Return a curve against the time at which the mutants appear, from one pass."""
    if start is None:
        if not isinstance(model, Schedule):
            raise ValueError(
                f"against='start' needs a History or a Cycle, and {model!r:.60} has no schedule; "
                "give one, or give the times as start="
            )
        start = _spaced_counts(model.duration)
    times = np.unique(some("start", Origin(start=start).times()))
    where = {"i": checks.whole("i", origin.i, 0)} if origin.x is None else {"x": origin.x}
    origin.counts(min(size_at(model, time) for time in times.tolist()))
    points = [where | {"start": time} for time in times.tolist()]
    rows = answers(model, quantity, points, *arguments, start=times, **where, **options)
    return Curve(rows, "start")


def single(origin: Origin) -> Origin:
    """Return an origin that must be one count or one frequency."""
    checks.real(*(("i", origin.i) if origin.x is None else ("x", origin.x)))
    return origin


def stationary_curve(model: Model) -> Curve:
    """Return the stationary distribution at evenly spaced counts."""
    counts = np.unique(_spaced_counts(checked_model(model).N))
    points = [{"fraction": count / model.N} for count in counts.tolist()]
    return Curve(answers(model, "stationary_distribution", points, counts), "fraction")


def _spaced_counts(N: int) -> Ints:
    return np.linspace(0, N, _COUNTS).round().astype(np.int64)


def effective_sizes(
    models: Iterable[Model], against: str | None = None, kind: str | None = None
) -> Curve:
    """Return an effective size over a list of models; by default one that the diffusion has."""
    listed = _listed(models)
    if kind is None:
        kind = "eigenvalue" if all(map(is_neutral, listed)) else "variance"
    by_variance = checks.choice("kind", kind, ("eigenvalue", "variance")) == "variance"
    quantity = "variance_effective_size" if by_variance else "effective_size"
    return over_models(listed, against, lambda model: answers(model, quantity, [{}]))


def coalescence_times(
    models: Iterable[Model], n: int | None, against: str | None, unit: Unit
) -> Curve:
    """Return the mean time to the common ancestor of n individuals, or of all N."""

    def rows_of(model: Model) -> list[Record]:
        size = model.N if n is None else checks.whole("n", n, 1, model.N)
        return answers(model, "tmrca", [{"n": size}], size, unit=unit)

    return over_models(models, against, rows_of)


def _listed(models: Iterable[Model]) -> list[Model]:
    if isinstance(models, str) or not isinstance(models, Iterable):
        raise TypeError(
            f"models={models!r:.60} is not a list of models; give one such as "
            "[WrightFisher(N) for N in (10, 100, 1000)]"
        )
    return [checked_model(model) for model in some("models", list(models))]


def over_models(
    models: Iterable[Model], against: str | None, rows_of: Callable[[Model], list[Record]]
) -> Curve:
    """Return the rows of each model, against the parameter in which the models differ."""
    listed = _listed(models)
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
