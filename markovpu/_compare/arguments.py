"""The arguments of `compare`: the options of Chain, and the points from which runs start."""

from __future__ import annotations

from collections.abc import Sized
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._files.records import Record
from markovpu._files.values import MOST_VALUES
from markovpu._inputs.questions import Origin
from markovpu._parameters.models import size_at
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel

METHODS = ("auto", "direct", "graded")


def chain_arguments(
    method: str = "auto", max_memory: int | None = None, max_seconds: float | None = None
) -> dict[str, Any]:
    """Return the checked keyword arguments of Chain."""
    options: dict[str, Any] = {"method": checks.choice("method", method, METHODS)}
    if max_memory is not None:
        options["max_memory"] = checks.whole("max_memory", max_memory, 1)
    if max_seconds is not None:
        if checks.real("max_seconds", max_seconds) <= 0:
            raise ValueError(f"max_seconds={max_seconds} leaves no time; give a positive number")
        options["max_seconds"] = max_seconds
    return options


def starting_points(model: Model, origin: Origin, questions: int) -> tuple[list[Record], Record]:
    """Return the cells that say where each run starts, and the same as a solver's arguments."""
    rows = questions
    for values in origin:
        rows *= (
            len(values) if isinstance(values, Sized) and getattr(values, "shape", None) != () else 1
        )
    if rows > MOST_VALUES:
        raise LimitError(
            f"the table would have {rows} rows, and the limit is {MOST_VALUES}; give fewer "
            "starting points, or ask Chain in Python, which answers with arrays"
        )
    is_timed, x = origin.start is not None, origin.frequencies()
    times = origin.times().ravel().tolist() if is_timed else [0]
    sizes = [size_at(model, time) for time in times]
    counts = {size: origin.counts(size).ravel() for size in sizes}
    places = [
        ({"start": time} if is_timed else {})
        | ({} if x is None else {"x": float(x.flat[k])})
        | {"i": count}
        for time, size in zip(times, sizes, strict=True)
        for k, count in enumerate(counts[size].tolist())
    ]
    # Both solvers get the rounded counts, unless those differ from one time to another.
    if x is not None and len(counts) > 1:
        arguments: Record = {"x": x.ravel()}
    else:
        arguments = {"i": next(iter(counts.values()), np.zeros(0, dtype=np.int64))}
    is_needed = is_timed and isinstance(model, ChangingModel)
    return places, arguments | ({"start": times} if is_needed else {})
