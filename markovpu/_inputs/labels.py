"""The labels of a transition matrix, which say which row and column belong to which state."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

#: A number between two stretches of text that hold no digit, as in "s10" or "x = 0.5".
_NUMBERED = re.compile(r"(\D*?)((?:(?<!\w)-)?\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)(\D*)")
_DIRECTION = re.compile(r"^(from|to)[\s_:.-]+")


class Labelled(NamedTuple):
    """A matrix with the labels of its rows and of its columns, where it has them."""

    values: Any
    index: Sequence[Any] | None  # type: ignore[assignment]
    columns: Sequence[Any] | None


def labelled(P: Any) -> tuple[Any, list[Any] | None]:
    """Return a matrix whose columns are in the order of its rows, and the labels if it has any."""
    if hasattr(P, "columns") and hasattr(P, "to_numpy") and hasattr(P, "index"):  # a DataFrame
        is_unnamed = type(P.index).__name__ == "RangeIndex" and P.index.start == 0
        has_same = set(P.index) == set(P.columns)
        P = Labelled(P.to_numpy(), P.index if has_same or not is_unnamed else None, P.columns)
    if not isinstance(P, Labelled):
        return P, None
    rows, columns = (None if labels is None else list(labels) for labels in P[1:])
    if rows is None or columns is None or len(rows) != len(columns):
        return P.values, columns if rows is None else rows
    order = _column_order(rows, columns)
    return (P.values if order is None else P.values[:, order]), rows


def in_count_order(P: Any) -> Any:
    """Return a matrix for the counts 0..N, sorted by the numbers in its labels if they have any.

    Labels that were sorted as text run s0, s1, s10, s2.
    """
    values, labels = labelled(P)
    numbers = None if labels is None else _numbers_in(labels)
    if numbers is None or values.shape != (len(numbers),) * 2:
        return values
    order = np.argsort(numbers)
    return values if (np.diff(order) == 1).all() else values[order][:, order]


def _column_order(rows: list[Any], columns: list[Any]) -> list[int] | None:
    """Return the column of each row's state, or None if the labels say nothing against theirs."""
    for kind, labels in (("rows", rows), ("columns", columns)):
        if len(set(labels)) < len(labels):
            twice = next(label for k, label in enumerate(labels) if label in labels[:k])
            raise ValueError(f"two {kind} are labelled {twice!r}; give each state its own label")
    # The same state may be written in two ways: "Lost" and "to lost", or R's "1" and "X1".
    for read in (list, _folded, _numbers_in):
        own, other = read(rows), read(columns)
        if own and other and len(set(own)) == len(own) and set(own) == set(other):
            places = {label: k for k, label in enumerate(other)}
            return None if own == other else [places[label] for label in own]
    shared = set(_folded(rows)) & set(_folded(columns))
    if shared and not (_counts_up(rows) or _counts_up(columns)):
        lacking = next(x for x, text in zip(rows, _folded(rows), strict=True) if text not in shared)
        raise ValueError(
            f"the row {lacking!r} has no column of that label; label rows and columns alike"
        )
    return None


def _folded(labels: Sequence[Any]) -> list[str]:
    return [re.sub(r"[\s_.-]", "", _DIRECTION.sub("", str(x).casefold())) for x in labels]


def _numbers_in(labels: Sequence[Any]) -> list[float] | None:
    """Return the number in each label, if they are all alike but for different numbers."""
    parts = [match for label in labels if (match := _NUMBERED.fullmatch(str(label)))]
    numbers = [float(part[2].replace(",", ".")) for part in parts]
    alike = len({(part[1], part[3]) for part in parts}) == 1
    return numbers if alike and len(set(numbers)) == len(labels) else None


def _counts_up(labels: Sequence[Any]) -> bool:
    """Return whether labels only give the place, as those that pandas and R make up do."""
    places = list(range(len(labels) + 1))
    return _numbers_in(labels) in (places[:-1], places[1:])
