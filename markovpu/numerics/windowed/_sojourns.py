"""Sojourn times on a `ReducedChain`: e G, with G = (I - Q)^-1 and e the unit mass at the start.

Given an outcome of probability h, the time at j is (e G)_j h_j/h_i.

Beyond the counts that are asked for there may be a metastable region, with a stay far outside the
float range. The length of that stay does not matter, only whether the run comes back. So the window
ends at a wall part of the way down to the region. The wall absorbs if next to no run comes back,
and reflects if nearly all do. Otherwise it absorbs, and the returns are added: a share f of the
runs that pass it leave by the near end at last, each after 1/h attempts to climb out, where h is
the probability that an attempt succeeds.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._driver import Declined
from markovpu.numerics._passage import Outcome
from markovpu.numerics._potential import OVERFLOW, Potential, Sides, reached, returned, stays
from markovpu.numerics.windowed._plan import WindowedQuestion
from markovpu.numerics.windowed._problems import CountFunction, compare_entries
from markovpu.numerics.windowed._reduced import LEAST_LOG, ReducedChain
from markovpu.numerics.windowed._windows import UNDERFLOW, Window, beyond_range, hull, padded_window

#: Genetic drift blurs the separate steps of a run by exp(-2 pi**2 Potential.blur).
#: This is 2 pi**2, doubled since the margin is about twice the digits.
_BLURRING = 40.0

#: Gives the probability of an outcome from a count in the whole chain, or nan if that is slow.
Probability = Callable[[Outcome, int], float]
_Wall = Literal["absorbs", "reflects", "turns"]


def sojourn_problem(
    potential: Callable[[], Potential],
    start: int,
    states: Ints | None,
    outcome: Outcome,
    probability: Probability,
) -> WindowedQuestion[CountFunction]:
    """Pose the mean steps at some counts, or at all."""

    def share_returning(turning: int) -> float:
        return probability(_near_end(start, turning), turning)

    def window(margin: float) -> Window:
        found = _window(potential(), start, states, outcome, margin, outcome is Outcome.EITHER)
        if found.turning is not None and np.isnan(share_returning(found.turning)):
            return _window(potential(), start, states, outcome, margin, may_turn=False)
        return found

    def solve(chain: ReducedChain) -> CountFunction:
        visits, turning = [chain.visits(chain.first_step(start))], chain.window.turning
        attempts = -np.inf
        if turning is not None:
            near = _near_end(start, turning)
            visits.append(chain.visits(chain.first_step(turning)))
            attempts = np.log(share_returning(turning)) - _log_chances(chain, near, turning)[0]
            attempts += _log_chances(chain, near.other, start)[0]

        def read(at: Ints) -> Floats:
            found = chain.logs_after_step(visits, at, start)
            logs = np.logaddexp(found[0], found[-1] + attempts)
            if outcome is not Outcome.EITHER:
                chances = _log_chances(chain, outcome, start, at)
                logs += chances[1:] - chances[0]
            return np.asarray(np.exp(logs))

        return CountFunction(chain, read, chain.window.centre)

    compare = partial(compare_entries, states, start=start)
    return WindowedQuestion(window, solve, compare, start, states, outcome)


def _near_end(start: int, turning: int) -> Outcome:
    return Outcome.BOTTOM if turning > start else Outcome.TOP


def _log_chances(chain: ReducedChain, outcome: Outcome, divisor: int, *others: Ints) -> Floats:
    """Return the log probabilities of an outcome from a count to divide by, and from others."""
    logs = chain.log_probabilities(outcome, np.concatenate([[divisor], *others]))
    if not (logs[0] > LEAST_LOG or chain.has_any_range):
        raise Declined("an outcome is too rare for floats")
    return logs


def _window(
    potential: Potential,
    start: int,
    wanted: Ints | None,
    outcome: Outcome,
    margin: float,
    may_turn: bool,
) -> Window:
    """Return the counts that bear on the time spent at the `wanted` ones, or else at any."""
    sides, origin, table = potential.sides(), int(potential.index(start)), potential.states
    own = stays(potential.masses, sides)
    plain = reached(sides, origin) + own
    chance = {Outcome.TOP: sides.below, Outcome.BOTTOM: sides.above}.get(outcome, 0 * plain)
    chance = chance - chance[:, [origin]]
    logs, places = plain + chance, slice(None) if wanted is None else potential.index(wanted)
    overflows = np.asarray((logs > OVERFLOW).all(axis=0))
    # A count between two of the table overflows for sure only if both of them do.
    before = places if wanted is None else potential.index(wanted + 1) - 1
    if (overflows[places] & overflows[before]).any():
        raise beyond_range(f"from i={start} a sojourn time")
    marked = np.zeros(logs.shape, dtype=bool)
    marked[:, places] = logs[:, places] > (
        logs[:, [origin]] - margin if wanted is None else UNDERFLOW
    )
    marked[:, origin] = True
    edges, may_turn = hull(marked), may_turn and own.max(axis=1).min() > OVERFLOW
    (low, below), (high, above) = (
        _wall(potential, sides, edge, side, outcome is end, may_turn, margin)
        for edge, side, end in zip(edges, (-1, 1), (Outcome.BOTTOM, Outcome.TOP), strict=True)
    )
    # The returns are counted as they leave by the other side, which must be a true end.
    if (below == "turns" and high < len(table) - 1) or (above == "turns" and low > 0):
        return _window(potential, start, wanted, outcome, margin, may_turn=False)
    reflects = (below == "reflects", above == "reflects")
    window = padded_window(potential, (low, high), (False, False), reflects, origin, plain, chance)
    turning = (
        int(table[low]) if below == "turns" else int(table[high]) if above == "turns" else None
    )
    widest = np.maximum(plain, chance)[:, low : high + 1].max(axis=1).min()
    return window._replace(needs_logs=bool(widest > OVERFLOW), turning=turning)


def _wall(
    potential: Potential,
    sides: Sides,
    edge: int,
    side: int,
    is_outcome: bool,
    may_turn: bool,
    margin: float,
) -> tuple[int, _Wall]:
    """Return the nearest place beyond an edge at which a wall can stand, and its kind.

    A wall that sends runs back needs a climb so long that they forget where it began.
    """
    beyond = np.s_[:, edge::side]
    there, back = reached(sides, edge)[beyond], returned(sides, edge)[beyond]
    passed = potential.resistances[:, edge + (side > 0) :: side][:, :-1]
    passed = np.logaddexp.accumulate(np.c_[np.full(len(passed), -np.inf), passed], axis=1)
    lost = there + passed - sides[side > 0][:, [edge]]
    climb = potential.levels[beyond] - np.minimum.accumulate(potential.levels[beyond], axis=1)
    forgets = (climb > margin).all(axis=0) & (_BLURRING * potential.blur(edge, side) > margin)
    possible: dict[_Wall, Any] = {
        "absorbs": (back + (0 if is_outcome else there) < -margin).all(axis=0),
        "reflects": (lost < -margin).all(axis=0) & forgets & (not is_outcome),
        "turns": forgets & may_turn,
    }
    kinds, places = np.nonzero(np.array(list(possible.values())).T)[::-1]
    if not len(places):
        return edge + side * (len(forgets) - 1), "absorbs"
    return edge + side * int(places[0]), list(possible)[kinds[0]]
