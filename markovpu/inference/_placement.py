"""Where the samples of a time series lie in a population's history.

Generation 0 of a series is time 0 of the model. But ages count back from the present, and the
present of a `History` is its end. So for such a series the history is given a new time 0, at the
age of the oldest sample. That may lie before the history's own time 0, where its ancestral model
holds.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from markovpu.inference._series import TimeSeries
from markovpu.models._base import Model
from markovpu.models._schedules import History, Schedule


class Placement(NamedTuple):
    """A model whose time 0 is generation 0 of a series, and that time in the given model."""

    model: Model
    start: int
    notes: list[str]


def placed(model: Model, series: TimeSeries) -> Placement:
    """Return the model as a fit of this series uses it."""
    if not isinstance(model, Schedule):
        return Placement(model, 0, [])
    oldest, latest = float(series.t[0]), float(series.t[-1])
    if not isinstance(model, History):
        return Placement(
            model, 0, [f"generation 0 is the start of the cycle; {_at(model, series)}"]
        )
    if series._present is None:
        note = (
            f"generation 0 is time 0 of the history, whose present is step {model.duration}; "
            f"{_at(model, series)}. Times in years_ago or generations_ago, without an origin, are "
            "counted back from that present"
        )
        return Placement(model, 0, [note])
    since_end, years = model._calendar
    start = model._time_of_age(series._present - since_end)
    moved = model._from(start)
    notes = [
        f"the samples are {series._present - oldest:g} to {series._present - latest:g} generations "
        f"old, and the history's present is step {model.duration + since_end}; "
        f"{_at(moved, series, start)}"
    ]
    if series._present - latest < since_end:
        notes.append(
            f"the deme ends {since_end} generations before the present, and keeps its last size "
            "for the samples that are younger"
        )
    stated = series._years_per_generation
    if years and stated and not math.isclose(years, stated):
        notes.append(
            f"a generation is {years:g} years in the Demes file and {stated:g} for the samples, so "
            "their years do not line up; to make them, give the file's as years_per_generation"
        )
    return Placement(moved, start, notes)


def _at(model: Schedule, series: TimeSeries, start: int = 0) -> str:
    first, last = (model._steps(0, float(t)) for t in series.t[[0, -1]])
    return (
        f"the samples lie from step {start + first} (N={model._size_at(first)}) to step "
        f"{start + last} (N={model._size_at(last)})"
    )
