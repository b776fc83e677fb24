"""Quantiles of the time to an outcome in a population that changes, by repeated section.

Each round asks for the cdf at many times in one pass, which costs little more than one time does.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovpu._core.checks import LONGEST_TIME
from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats
from markovpu.chain.changing._curves import ChangingCurves, Curve
from markovpu.chain.changing._outcomes import OUTCOMES
from markovpu.numerics._passage import Outcome
from markovpu.numerics.evolution._runs import polymorphic

#: The times that one round of the search for quantiles looks at, and the most for one quantile.
_LOOKS, _MOST_SECTIONS = 256, 32
#: A cdf within this share of a level has reached it, and a quantile needs no more than this share.
_TIE, _NEAR_ENOUGH = 1e-13, 1e-11


def quantiles(
    curves: ChangingCurves, mean: Floats, outcome: Outcome, levels: Floats, cases: Any
) -> Floats:
    """Return the first step at which the cdf given the outcome reaches each level, by case.

    The `mean` time of each case tells where to look first.
    """
    steps = np.outer(mean * 0, np.ones(len(levels)))
    searches = [
        _Search(k, j, float(levels[j]), 0, None, math.ceil(min(4 * mean[k], LONGEST_TIME)))
        for k, j in np.argwhere(np.outer(mean > 0, levels > 0)).tolist()
    ]
    if not searches:
        return steps
    floor = min(min(search.level, 1 - search.level) for search in searches)
    name = f"the quantile of the time to {OUTCOMES[outcome]}"
    curve = Curve(name, [lambda N, i: 1 - polymorphic(N, i), polymorphic], outcome, floor=floor)
    while searches:
        looks: dict[int, set[int]] = {}
        sections = min(max(_LOOKS // len(searches), 4), _MOST_SECTIONS)
        for search in searches:
            looks.setdefault(int(cases["start"][search.case]), set()).update(search.looks(sections))
        times = {start: sorted(own) for start, own in looks.items()}
        open_ = sorted({search.case for search in searches})
        tables = dict(zip(open_, curves.means(curve, cases[open_], times), strict=True))
        for search in searches:
            search.narrow(times[int(cases["start"][search.case])], tables[search.case])
            steps[search.case, search.column] = search.high or 0
        searches = [search for search in searches if not search.is_done]
    return steps


@dataclass
class _Search:
    """Bounds on a quantile: the cdf is below its level at `low`, and has reached it at `high`."""

    case: int
    column: int
    level: float
    low: int
    high: int | None
    #: How far to look while `high` is unknown.
    reach: int

    @property
    def is_done(self) -> bool:
        return self.high is not None and self.high - self.low <= max(1, _NEAR_ENOUGH * self.high)

    def looks(self, sections: int) -> Iterator[int]:
        span = (self.high or self.reach) - self.low
        return (self.low - (-span * k // sections) for k in range(1, sections + 1))

    def narrow(self, times: list[int], table: Floats) -> None:
        ended, going = table[: len(times)].T
        # A level near 1 has its digits in the share of the runs that are still going.
        if self.level <= 0.5:
            reached = ended >= self.level * (1 - _TIE)
        else:
            reached = going <= (1 - self.level) * (1 + _TIE)
        for time, has_reached in zip(times, reached, strict=True):
            if self.low < time < (self.high or math.inf):
                self.low, self.high = (self.low, time) if has_reached else (time, self.high)
        if self.high is None:
            if self.low >= LONGEST_TIME:
                raise AccuracyError(
                    f"the quantile for q={self.level:g} is over {LONGEST_TIME:.0e} steps, the "
                    "longest time that a changing population is followed for; use the mean time"
                )
            self.reach = min(8 * self.low, LONGEST_TIME)
