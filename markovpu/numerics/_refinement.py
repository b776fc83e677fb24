"""The one loop that refines a grid until two successive grids agree.

The error of the graded method falls as about the 14th power of the spacing. So the difference
between a grid and the next coarser one is the error of the coarser, and bounds that of the finer,
which gives the answer. Each pair of grids is a `Method`, and the driver tries them in the order of
their cost, among whatever other methods apply.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._driver import Cost, Declined, Estimate, Method, Skipped

#: Grids that differ by more than this will not agree after the refinements that are left.
HOPEFUL = 1e-2
#: Rounding that two grids may share, which their difference does not show.
SHARED_ROUNDING = 1e-12
DISAGREE = "two successive grids of the graded method do not agree"

#: Takes a level and the cases; gives the values on that grid, with their distance from the values
#: on the next coarser one as the errors.
Comparison = Callable[[int, Ints], Estimate]


def refinements(
    name: str,
    compare: Comparison,
    cost: Callable[[int], Cost],
    tolerance: float,
    levels: Iterable[int],
    *,
    patience: int = 2,
    shortfall: str = DISAGREE,
    family: str = "graded",
    **options: Any,
) -> list[Method]:
    """Return a method for each of the levels, to be used for one question.

    After the first `patience` levels, a grid is built only if the last pair came near to agreeing.
    `cost` is asked for every level, so it must be quick, and must not fall with the level. The
    `options` are those of `Method`.
    """
    apart: list[float] = []
    declined = False

    def attempt(level: int, cases: Ints) -> Estimate:
        nonlocal declined
        if declined or (len(apart) >= patience and not apart[-1] < HOPEFUL):
            raise Skipped("the coarser grids are too far apart for a finer one to agree")
        apart.append(np.inf)  # stands if the comparison raises
        try:
            found = compare(level, cases)
        except Declined:
            declined = True
            raise
        unsettled = found.errors[~(found.errors <= tolerance)]
        apart[-1] = float(np.fmin.reduce(unsettled, initial=np.inf))
        return found

    return [
        Method(
            f"{name}, grid {level}",
            partial(attempt, level),
            partial(cost, level),
            tolerance,
            shortfall=shortfall,
            family=family,
            **options,
        )
        for level in levels
    ]


def differences(coarse: Floats, fine: Floats, scale: Floats | float) -> Floats:
    """Return the error of each value from two grids, against its `scale`, or else nan."""
    return np.where(fine == coarse, 0, np.abs(fine - coarse) / scale) + SHARED_ROUNDING


def distance(coarse: Floats, fine: Floats, scale: Floats | float) -> Floats:
    """Return the largest of the `differences` for each case, along the first axis."""
    return np.asarray(differences(coarse, fine, scale).reshape(len(fine), -1).max(axis=1))


def two_grids(
    on_grid: Callable[[int, Ints], Floats], scale: Callable[[Floats], Floats] = np.abs
) -> Comparison:
    """Return the plain comparison of the values that `on_grid` gives for a level and some cases.

    Errors count against what `scale` makes of the finer values. A level's values are kept to serve
    as the coarser of the next pair.
    """
    kept: dict[int, tuple[Ints, Floats]] = {}

    def compare(level: int, cases: Ints) -> Estimate:
        if level - 1 in kept:
            known, values = kept.pop(level - 1)
            order = np.argsort(known)
            coarse = values[order[np.searchsorted(known, cases, sorter=order)]]
        else:
            coarse = on_grid(level - 1, cases)
        fine = on_grid(level, cases)
        kept[level] = cases, fine
        return Estimate(fine, distance(coarse, fine, scale(fine)))

    return compare
