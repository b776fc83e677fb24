"""The first step at which a cdf reaches a level, by bisection on the squares of the matrix.

A series of strides with A, then A**2, A**4 and so on goes on until the next stride would pass the
level. The smaller squares then find the step within that stride, one bit at a time. So a time of
1e18 steps takes 60 squares, and no search asks for the cdf twice.

Above the median the search follows the share of the trajectories that are still going, since 1 -
cdf would lose the digits of a level such as 1 - 1e-12.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from markovpu._core.errors import RangeError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.numerics.evolution._banded import LIFT, Banded
from markovpu.numerics.evolution._powers import Matrix, Powers, strides_per_square

#: A cdf within this share of its level has reached it. Else rounding would decide an exact tie.
_TIE = 1e-14
#: So many squares are held. Within a stride of the smallest, the cdf is linear up to rounding.
_HELD = 20


def quantile_overflow(start: int, level: float) -> RangeError:
    """Return the error for a quantile that no float holds."""
    return RangeError(
        f"from i={start} the quantile q={level:g} is over 1e308 steps, beyond the range of a "
        "float; it is shorter for a lower q, a smaller N or weaker selection"
    )


def shortfall(shares: Floats, levels: Floats) -> Floats:
    """Return how far a cdf is below its levels. The last axis of `shares` has it and 1 less it."""
    below, above = levels * (1 - _TIE) - shares[..., 0], shares[..., 1] - (1 - levels) * (1 + _TIE)
    return np.asarray(np.where(levels <= 0.5, below, above))


class _Bisection:
    """One distribution for each case, at a time at which its cdf is still below its level."""

    def __init__(self, masses: Floats, levels: Floats, arrived: Floats, going: Floats) -> None:
        self._masses, self._levels = masses * LIFT, levels
        self._parts = np.stack([arrived, going], axis=1) / LIFT
        self._totals = masses @ (arrived + going)
        self.times = np.zeros(len(levels))

    def _shortfall(self, masses: Floats, cases: Ints) -> Floats:
        return shortfall((masses @ self._parts) / self._totals[cases, None], self._levels[cases])

    def stride(self, matrix: Matrix, steps: float, cases: Ints) -> Ints:
        """Advance those cases that stay below their levels, and return them."""
        after = matrix.forward(self._masses[cases])
        short = self._shortfall(after, cases) > 0
        self._masses[cases[short]] = after[short]
        self.times[cases[short]] += steps
        return np.asarray(cases[short])

    def finish(self, matrix: Matrix, steps: float, cases: Ints) -> None:
        """Add the share of one more stride at which the cdf, taken as linear, meets its level."""
        masses = self._masses[cases]
        before, after = (self._shortfall(m, cases) for m in (masses, matrix.forward(masses)))
        share = np.clip(np.nan_to_num(before / (before - after)), 0, 1)
        times = self.times[cases]
        self.times[cases] = np.maximum(times + steps * share, np.nextafter(times, np.inf))


def crossing_times(
    powers: Powers[Banded],
    masses: Floats,
    levels: Floats,
    arrived: Floats,
    going: Floats,
    longest: float,
) -> Floats:
    """Return when the cdf reaches each positive level (columns) from each row of `masses`.

    The cdf and 1 - cdf are in the ratio of the means of `arrived` and `going`. It is taken as
    linear between steps, so the quantile is the time rounded up. After about `longest` it is nan.
    """
    count, budget = len(masses) * len(levels), powers.budget
    what, fewer = "finding these quantiles", "ask for fewer quantiles or starts at once"
    budget.require(what, fewer, 40.0 * count * masses.shape[1])
    search = _Bisection(
        masses.repeat(len(levels), axis=0), np.tile(levels, len(masses)), arrived, going
    )
    open_, held = np.arange(count), deque[tuple[Matrix, float]](maxlen=_HELD)
    with progress(np.ceil(np.log2(longest)), "squaring", "squares") as advance:
        for level, matrix in enumerate(powers.squares()):
            before, steps = open_, 2.0**level
            held.append((matrix, steps))
            budget.require(what, "use a smaller N", sum(square.nbytes for square, _ in held) * 1.5)
            for _ in range(strides_per_square(matrix.shape, len(open_))):
                if not len(open_ := search.stride(matrix, steps, open_)):
                    break
            if len(passing := np.setdiff1d(before, open_)):
                for square in list(held)[-2::-1]:
                    search.stride(*square, passing)
                search.finish(*held[0], passing)
            if not len(open_) or search.times[open_[0]] > longest or steps > longest / 2:
                break
            advance(1)
    search.times[open_] = np.nan
    return search.times.reshape(len(masses), len(levels))
