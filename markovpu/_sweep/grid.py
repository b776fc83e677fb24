"""The axes of a grid, from parameters that are given in Python or as flags."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sized
from typing import Any

from markovpu._core.errors import LimitError
from markovpu._files.values import MOST_VALUES, count_values, read_values
from markovpu._parameters.models import DISTRIBUTIONS, read_several_fitnesses
from markovpu._sweep.columns import NUMERIC, PARAMETERS, WHOLE


def axes_of(grid: Mapping[str, Any], rows: int) -> dict[str, list[Any]]:
    """Return the values of each parameter. They are counted before any range is expanded."""
    items = {name: _items(name, given) for name, given in grid.items() if given is not None}
    _check_count(rows * math.prod(_count(name, listed) for name, listed in items.items()))
    axes = {
        name: [value for item in listed for value in _expand(name, item)]
        for name, listed in items.items()
    }
    _check_count(rows * math.prod(map(len, axes.values())))
    return axes


def _check_count(cases: int) -> None:
    if cases > MOST_VALUES:
        raise LimitError(f"the sweep has {cases} cases, and the limit is {MOST_VALUES}; split it")


def _items(name: str, given: Any) -> list[Any]:
    if name not in PARAMETERS:
        raise TypeError(f"{name} is not a parameter of a sweep; use {', '.join(PARAMETERS)}")
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    if not is_list or getattr(given, "ndim", None) == 0:
        return [given]
    if name in DISTRIBUTIONS and isinstance(given, Sized) and len(given) > MOST_VALUES:
        return [given]  # the probabilities of one distribution
    items = list(itertools.islice(given, MOST_VALUES + 1))
    if not items:
        raise ValueError(f"{name} has no values; give at least one")
    if len(items) > MOST_VALUES:
        raise LimitError(f"{name} has over {MOST_VALUES} values, the limit of a sweep; split it")
    is_one_value = name in (*DISTRIBUTIONS, "w") and all(
        isinstance(item, numbers.Real) for item in items
    )
    return [items] if is_one_value else items


def _count(name: str, items: list[Any]) -> int:
    texts = [item for item in items if isinstance(item, str) and name in NUMERIC]
    ranges = sum(count_values(name, text, whole=name in WHOLE) for text in texts)
    return len(items) - len(texts) + ranges


def _expand(name: str, item: Any) -> list[Any]:
    if not isinstance(item, str):
        return [item]
    if name in NUMERIC:
        return read_values(name, item, whole=name in WHOLE)
    if name == "w":
        return read_several_fitnesses(item)
    return item.strip(",").split(",") if name in ("model", "deme") else [item]
