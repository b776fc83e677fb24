"""The quasi-stationary distribution on every count, with the digits of every entry.

It is the left eigenvector a of a Q = lambda a. An eigensolver would hold only the entries near the
largest. But with a = 1 at one reference state, the other entries solve a linear system in
lambda I - Q for the runs that stop there. That is one left solve, whose only subtraction is the gap
from each pivot.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.rows._kernel import BLOCK, RowSource
from markovpu.numerics.spectrum._slow_mode import Mode, Rows
from markovpu.numerics.spectrum._stationary import NEGLIGIBLE, first_step, normalised, stopped_at

#: A gap is confirmed if no mode is slower by this share, which is more than its error.
_OFFSET = 1e-10
#: A shift grows along the paths through a block, and then cancels. A matrix may make them long.
_SHORT_BLOCK = 4
_SETTLED = 1e-13
#: Enough halvings to cross the float range.
_MOST_POWERS = 2000
CLOSE_RATES = "two modes decay at so nearly the same rate that rounding decides between them"
HIDDEN = "the slowest mode is hidden among many others"


def _block(smooth: bool) -> int:
    return BLOCK if smooth else _SHORT_BLOCK


def confirmed_centre(rows: RowSource, start: int, stop: int, gap: float, smooth: bool) -> int:
    """Return the state where the mode with this gap has most weight; raise if one is slower."""
    factors = Elimination(rows, start, stop, _block(smooth), shift=gap * (1 - _OFFSET))
    ones = Scaled.of(np.ones(stop - start))
    right, left = (factors.solve_bounds(ones, side)[0] for side in (False, True))
    # The inverse is non-negative exactly when the shift is below every rate of decay.
    if not (right.mantissa > 0).all():
        raise AccuracyError(HIDDEN)
    return start + int(np.nanargmax((right * left).log()))


def distribution_from_returns(
    rows: RowSource, top: int, mode: Mode, centre: int | None, smooth: bool
) -> tuple[Floats, float]:
    """Return the distribution on the states 1..top-1, and its relative error.

    It is the mean stay in each state between two visits to the `centre` of the mode, where step t
    counts lambda^-t times.
    """
    centre = centre or confirmed_centre(rows, 1, top, mode.gap, smooth)
    factors = stopped_at(rows, 1, top, centre, _block(smooth), mode.gap)
    source = Scaled.of(first_step(rows, top + 1, centre)[1:-1])
    least, most = factors.solve_bounds(source, left=True)
    least[[centre - 1]] = most[[centre - 1]] = Scaled.of(np.ones(1))
    if (least.mantissa < 0).any():
        raise AccuracyError(CLOSE_RATES)
    shares = normalised(least, most)
    # One more solve gives the derivative in the gap. It is large if another mode is as slow.
    slopes = (factors.solve_bounds(least, left=True)[0] / least).floats()
    slopes[centre - 1] = 0
    return shares, float(mode.gap_error * mode.gap * slopes[shares > NEGLIGIBLE].max())


def distribution_from_powers(
    rows: RowSource, start: int, stop: int, mode: Mode, smooth: bool
) -> tuple[Floats, float]:
    """Return the same by powers of Q, for a lambda so small that 1 less the gap has no digits."""
    if not mode.eigenvalue:
        raise ValueError(
            "every run reaches 0 or N within N steps, so none holds both types in the long run; "
            "use distribution(t, i)"
        )
    matrix, shares = Rows(rows, start, stop), np.ones(stop - start)
    for _ in range(_MOST_POWERS):
        # Staying put half the time damps a mode of a matrix that goes round in a cycle.
        before, shares = shares, matrix.left(shares) + (not smooth) * mode.eigenvalue * shares
        shares /= shares.sum()
        if (np.abs(shares - before) <= _SETTLED * (shares + NEGLIGIBLE)).all():
            return shares, 10 * _SETTLED
    raise AccuracyError(CLOSE_RATES)
