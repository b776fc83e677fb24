"""The labels of a transition matrix, which say which row and column belong to which state."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

#: A number inside a label, as in "s10", "x = 0.5" or "1/2".
_NUMBER = re.compile(r"((?:(?<!\w)-)?\d+(?:/[1-9]\d*|(?:[.,]\d+)?(?:e[+-]?\d{1,3})?))")
_DIRECTION = re.compile(r"^(from|to)[\s_:.-]+", re.IGNORECASE)
_LOSS = re.compile(r"lost|loss|extinct(ion)?")
_FIXATION = re.compile(r"fix(ed|ation)?")
_TOTAL = re.compile(r"(grand|row|column|col)?(totals?|sums?)|all")
#: Entries and their total may each have been rounded.
_TOTAL_TOLERANCE = 0.05


class Labelled(NamedTuple):
    """A matrix with the labels of its rows and of its columns, where it has them."""

    values: Any
    rows: Sequence[Any] | None
    columns: Sequence[Any] | None


class Matched(NamedTuple):
    """A matrix whose columns are in the order of its rows, with its labels if it has any."""

    values: Any
    labels: list[Any] | None
    #: What the user should know about how the columns were matched to the rows.
    notes: tuple[str, ...] = ()


def labelled(P: Any) -> Matched:
    """Match the columns of a matrix to its rows."""
    if hasattr(P, "columns") and hasattr(P, "to_numpy") and hasattr(P, "index"):  # a DataFrame
        is_unnamed = type(P.index).__name__ == "RangeIndex" and P.index.start == 0
        has_same = set(P.index) == set(P.columns)
        P = Labelled(P.to_numpy(), P.index if has_same or not is_unnamed else None, P.columns)
    if not isinstance(P, Labelled):
        return Matched(P, None)
    values, columns = _without_totals(P.values, P.columns)
    transposed, rows = _without_totals(values.T, P.rows)
    values = transposed.T
    if rows is None or columns is None or len(rows) != len(columns):
        return Matched(values, columns if rows is None else rows)
    if (order := _column_order(rows, columns)) is not None:
        return Matched(values if order == sorted(order) else values[:, order], rows)
    if _counts_up(rows) or _counts_up(columns):
        return Matched(values, rows if _counts_up(columns) else columns)
    if {*_lower_case(rows)} & {*_lower_case(columns)}:
        lacking = next(label for label in rows if label not in columns)
        raise ValueError(
            f"the row {lacking!r} has no column of that label; label rows and columns alike"
        )
    note = (
        "the rows and the columns share no label, so they are taken in the order in which they "
        f"stand: the column {columns[0]!r} is the state of the row {rows[0]!r}, and so on"
    )
    return Matched(values, rows, (note,))


def in_count_order(P: Any) -> Matched:
    """Return a matrix for the counts 0..N, in the order that its labels give, if they give one."""
    values, labels, notes = matched = labelled(P)
    if labels is None or values.shape != (len(labels),) * 2:
        return matched
    if (order := _count_order(labels)) == sorted(order):
        return matched
    return Matched(values[order][:, order], [labels[k] for k in order], notes)


def are_ordered(labels: Sequence[Any]) -> bool:
    """Return whether labels give an order of the states: by numbers, or by naming the two ends."""
    return _numbers_in(labels) is not None or all(_ends(labels))


def _ends(labels: Sequence[Any]) -> list[list[int]]:
    """Return the places of the labels that mean loss, and of those that mean fixation."""
    words = _lower_case(labels)
    return [[k for k, x in enumerate(words) if end.fullmatch(x)] for end in (_LOSS, _FIXATION)]


def _count_order(labels: Sequence[Any]) -> list[int]:
    """Put loss first and fixation last, and the rest by their numbers: not s0, s1, s10, s2."""
    lost, fixed = _ends(labels)
    inner = [k for k in range(len(labels)) if k not in lost and k not in fixed]
    if numbers := _numbers_in([labels[k] for k in inner]):
        inner = [k for _, k in sorted(zip(numbers, inner, strict=True))]
    elif (lost or fixed) and fixed in ([], [0]) and lost in ([], [len(labels) - 1]):
        inner.reverse()  # the states run from fixation to loss
    return [*lost, *inner, *fixed]


def _without_totals(values: Any, labels: Sequence[Any] | None) -> tuple[Any, list[Any] | None]:
    """Drop a last column that is named as the total of each row, and holds it."""
    if labels is None:
        return values, None
    labels = list(labels)
    if len(labels) == values.shape[1] > 1 and _TOTAL.fullmatch(_lower_case(labels[-1:])[0]):
        inner, last = (np.ravel(part.sum(axis=1)) for part in (values[:, :-1], values[:, -1:]))
        if (abs(inner - last) <= _TOTAL_TOLERANCE * last).all():
            return values[:, :-1], labels[:-1]
    return values, labels


def _column_order(rows: list[Any], columns: list[Any]) -> list[int] | None:
    """Return the column of each row's state, or None if the labels do not tell."""
    for kind, labels in (("rows", rows), ("columns", columns)):
        if len(set(labels)) < len(labels):
            twice = next(label for k, label in enumerate(labels) if label in labels[:k])
            raise ValueError(f"two {kind} are labelled {twice!r}; give each state its own label")
    # The same state may be written in two ways: "Lost" and "to lost", or R's "1" and "X1".
    for read in (list, _plain, _lower_case, _numbers_in):
        own, other = read(rows), read(columns)
        if own and other and len(set(own)) == len(own) and set(own) == set(other):
            places = {label: k for k, label in enumerate(other)}
            return [places[label] for label in own]
    if _counts_up(rows) or _counts_up(columns):
        return None
    for is_part in (str.startswith, str.__contains__):  # as in "L" and "P(lost)" for "lost"
        if order := _partly_alike(_lower_case(rows), _lower_case(columns), is_part):
            return order
    return None


def _partly_alike(
    rows: list[str], columns: list[str], is_part: Callable[[str, str], bool]
) -> list[int] | None:
    """Return the column of each row, if each has just one whose label holds its own or is held."""
    order = []
    for row in rows:
        alike = [k for k, name in enumerate(columns) if is_part(row, name) or is_part(name, row)]
        if len(alike) != 1:
            return None
        order += alike
    return order if len(set(order)) == len(order) else None


def _plain(labels: Sequence[Any]) -> list[str]:
    return [re.sub(r"[\s_.-]", "", _DIRECTION.sub("", str(label))) for label in labels]


def _lower_case(labels: Sequence[Any]) -> list[str]:
    return [text.casefold() for text in _plain(labels)]


def _numbers_in(labels: Sequence[Any]) -> list[Fraction] | None:
    """Return the number in each label, if all start alike and then differ in a number."""
    pieces = zip(*(_NUMBER.split(str(label)) for label in labels), strict=False)
    for place, piece in enumerate(pieces):
        if len(set(piece)) > 1:
            numbers = [Fraction(text.replace(",", ".")) for text in piece if place % 2]
            return numbers if len(set(numbers)) == len(labels) else None
    return None


def _counts_up(labels: Sequence[Any]) -> bool:
    """Return whether labels only give the place, as those that pandas and R make up do."""
    places = list(map(Fraction, range(len(labels) + 1)))
    return _numbers_in(labels) in (places[:-1], places[1:])
