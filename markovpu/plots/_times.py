"""The times at which a plot looks, and the numbers of a curve over them."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Given, Ints, Steps, Unit
from markovpu._inputs.questions import Origin, When
from markovpu._parameters.models import size_at
from markovpu.chain import Chain
from markovpu.models._base import Model, checked_model
from markovpu.models._schedules import Schedule
from markovpu.plots._curves import Curve, single, some
from markovpu.plots._questions import answers

_TIMES = 101
#: Time runs to this many mean fixation times, by when nearly every run has ended.
_HORIZON = 2.5


class _DefaultUnit(str):
    """A unit that can be told from the same one given by the caller."""


#: The default unit of a time axis, which gives way to ``generations=``.
STEPS = cast(Unit, _DefaultUnit("steps"))


def starting_count(model: Model, origin: Origin) -> tuple[int, int]:
    """Return the one starting count of a plot over time, and the step at which it holds."""
    time = checks.whole("start", origin.start, 0)
    return int(single(origin).counts(size_at(checked_model(model), time))), time


def over_time(
    quantity: str, model: Model, when: When, origin: Origin, unit: Unit, given: Given = None
) -> Curve:
    """Return a curve over time, to be drawn in `unit`."""
    count, start = starting_count(model, origin)
    times = chosen_times(model, when, start, np.linspace(0, 1, _TIMES), given)
    options = {name: value for name, value in (("start", start), ("given", given)) if value}
    points = [
        {"i": count, "steps": steps, "generations": generations} | options
        for steps, generations in zip(
            times.tolist(), in_generations(model, start, times).tolist(), strict=True
        )
    ]
    return Curve(answers(model, quantity, points, times, count, **options), unit)


def axis_unit(unit: Unit, when: When) -> Unit:
    """Return the unit of a time axis: by default that in which the times are given."""
    by_default = unit is STEPS and when.generations is not None
    named = checks.choice("unit", unit, checks.UNITS) == "generations"
    return "generations" if by_default or named else "steps"


def frequency_spread(mean: Any, heterozygosity: Any, N: Any) -> Any:
    """Return the standard deviation of the frequency, as E[x(1 - x)] = H (N - 1)/(2N)."""
    return np.sqrt(np.maximum(mean * (1 - mean) - heterozygosity * (N - 1) / (2 * N), 0))


def in_generations(model: Model, start: int, steps: Steps | Ints) -> Floats:
    """Return the generations that pass in so many steps from `start`."""
    if isinstance(model, Schedule) and model._common_generation_time is None:
        return np.array([model._generations(start, count) for count in steps.tolist()])
    return np.asarray(steps / model.generation_time)


def chosen_times(
    model: Model, when: When, start: int, shares: Floats, given: Given = None
) -> Steps:
    """Return the different steps that are asked for, in order.

    By default they lie at these shares of the time in which nearly every run ends.
    """
    if when.t is None and when.generations is None:
        when = When(np.ceil(shares * _horizon(model, start, given)))
    elif isinstance(model, Schedule) and (generations := when.in_generations()) is not None:
        when = When(model._steps_after(When(None, generations), start).ravel().tolist())
    steps = 1.0 if when.generations is None else model._steps_per("generations")
    return np.unique(some("t", when.steps(steps)))


def _horizon(model: Model, start: int, given: Given) -> float:
    chain = Chain(model)
    mean_time = chain.extinction_time if given == "extinction" else chain.fixation_time
    try:
        horizon: float = _HORIZON * mean_time(start=start)
    except AccuracyError as refusal:
        raise type(refusal)(f"{refusal}; so this plot needs t or generations") from None
    if np.isnan(horizon):
        raise ValueError("one mutant never fixes, so the model sets no time scale; give t")
    return min(horizon, checks.LONGEST_TIME)
