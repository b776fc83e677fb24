"""The range of counts that matters to each question, and what happens to a run that leaves it.

Under strong selection or mutation a question depends on a small part of the counts, and the rest
would only add cost, or figures beyond the float range. Each function here takes a `margin`, and
leaves out what the potential says is less than exp(-margin) of the answer. The potential is only
rough, so an answer is taken where two windows with different margins agree on it.

A place is an index into the potential's table of counts. A wall is an edge of a window that is not
0 or N.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.errors import RangeError
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._potential import OVERFLOW, Potential, Sides, reached, returned, stays
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH
from markovpu.numerics.spectrum._ends import Ends

#: An entry below exp(this) is 0.0 as a float.
UNDERFLOW = -760.0
#: A region may hold the slowest mode if its stay could be within exp(this) of the longest.
_RIVAL = 5.0


class Window(NamedTuple):
    """The counts from `low` to `high`."""

    low: int
    high: int
    #: Whether a jump past each edge is dropped, so that the run stays put. If not, it ends the run.
    reflects: tuple[bool, bool]
    #: A count that is visited often.
    centre: int
    potential: Potential
    #: The change, across each interval of the table, in the logs that a grid has to resolve.
    variation: Floats
    #: How far those logs range in the window. A jump as rare as that can still matter.
    depth: float
    #: Whether the solution is sure to span more than the float range.
    needs_logs: bool = False
    #: A count beside an absorbing wall, if some of the runs that pass it would have come back.
    turning: int | None = None


def hull(marked: Bools) -> tuple[int, int]:
    """Return the first and last place in the table that any version marks."""
    places = np.flatnonzero(marked.any(axis=0))
    return int(places[0]), int(places[-1])


def padded_window(
    potential: Potential,
    places: tuple[int, int],
    ends: tuple[bool, bool],
    reflects: tuple[bool, bool],
    centre: int,
    *logs: Floats,
) -> Window:
    """Return the window over some places, plus one jump. It may take in the `ends` named."""
    kernel, states = potential.kernel, potential.states
    edges = states[[max(places[0] - 1, 0), min(places[1] + 1, len(states) - 1)]]
    lows, highs = kernel.window(edges, ROUNDING_DEPTH)
    jumps = np.maximum(edges - lows, highs - edges)
    low = max(int(edges[0] - jumps[0]), 1 - ends[0])
    high = min(int(edges[1] + jumps[1]), kernel.N - 1 + ends[1])
    walls = (
        ends[0] if low == 1 - ends[0] else reflects[0],
        ends[1] if high == kernel.N - 1 + ends[1] else reflects[1],
    )
    variation = np.max(
        [np.abs(np.nan_to_num(np.diff(each[0]), posinf=0, neginf=0)) for each in logs], axis=0
    )
    inside = (states >= low) & (states <= high)
    depth = max(np.ptp(each[-1, inside & np.isfinite(each[-1])]) for each in logs)
    return Window(low, high, walls, int(states[centre]), potential, variation, float(depth))


def _extent(logs: Floats, wanted: Ints, places: tuple[int, ...], margin: float) -> tuple[int, int]:
    """Return the places that span the large entries of a distribution, and some others.

    `logs` counts from the largest entry. A `wanted` place is spanned if a float can hold its entry,
    and so is the tail beyond it, which feeds it.
    """
    held = wanted[(logs[:, wanted] > UNDERFLOW).any(axis=0)].tolist()
    edges = [*hull(logs > -margin), *places]
    for edge, side in ((min(held), -1), (max(held), 1)) if held else ():
        beyond = logs[:, edge::side]
        fallen = (beyond < beyond[:, :1] - margin).all(axis=0)
        edges.append(edge + side * int((fallen | np.r_[np.diff(beyond[0]) > 0, True]).argmax()))
    return min(edges), max(edges)


def whole_range(potential: Potential) -> Window:
    """Return all the inner counts, for a chain without steep tails that matter."""
    places, none = (0, len(potential.states) - 1), (False, False)
    return padded_window(potential, places, none, none, 0, np.zeros(potential.levels.shape))


def stationary_window(
    potential: Potential, wanted: Ints, margin: float, places: tuple[int, ...] = ()
) -> Window:
    """Return the counts that hold the stationary distribution, the `wanted` ones and `places`."""
    masses = potential.with_ends(True, True)
    logs = masses - masses.max(axis=1, keepdims=True)
    edges, both = _extent(logs, potential.index(wanted), places, margin), (True, True)
    return padded_window(potential, edges, both, both, int(logs[0].argmax()), logs)


def _excursions(own: Floats, sides: Sides, first: int, last: int) -> Floats:
    """Return the steps spent at each count by runs that go from one place to another.

    Between the two they are the stays themselves, and beyond a run must get there and back.
    """
    out = own.copy()
    out[:, :first] += (reached(sides, first) + returned(sides, first))[:, :first]
    out[:, last:] += (reached(sides, last) + returned(sides, last))[:, last:]
    return out


def _lost(potential: Potential, sides: Sides, near: int, far: int) -> Floats:
    """Return the probability that a run from the place `far` ends before it is back at `near`."""
    between = potential.resistances[:, min(near, far) + 1 : max(near, far) + 1]
    return np.asarray(np.logaddexp.reduce(between, axis=1) - sides[far > near][:, near])


def age_window(potential: Potential, start: int, seen: Ints, order: int, margin: float) -> Window:
    """Return the counts that bear on the moments of the age, up to some order."""
    sides, places = potential.sides(), potential.index(np.r_[start, seen])
    own, first, last = stays(potential.masses, sides), int(places.min()), int(places.max())
    steps = _excursions(own, sides, first, last)
    # A long stay that few runs make adds its length squared, times their share, to the variance.
    moment = steps + (order - 1) * np.maximum(own, 0)
    if (moment.max(axis=1) > order * OVERFLOW).all():
        raise beyond_range(f"from i={start} this age")
    least = -margin - order * np.log(potential.kernel.N)
    marked = moment > least
    marked[:, [first, last]] = True
    (low, high), origin = hull(marked), int(places[0])
    # Behind a metastable region, a wall that reflects need only leave out little of its stay.
    logs = np.concatenate([each - each.max(axis=1, keepdims=True) for each in (steps, moment)])
    (bottom, top), peaks = hull(logs > least), logs.argmax(axis=1)
    below = bool(peaks.max() < first and (_lost(potential, sides, first, bottom) < -margin).all())
    above = bool(peaks.min() > last and (_lost(potential, sides, last, top) < -margin).all())
    edges = (max(bottom, low) if below else low, min(top, high) if above else high)
    visits = reached(sides, origin) + own
    return padded_window(potential, edges, (False, False), (below, above), origin, visits)


class Metastability:
    """Where the slowest mode of a chain lives, if runs linger behind a barrier."""

    def __init__(self, potential: Potential, ends: Ends) -> None:
        self._potential, self._open = potential, (not ends.bottom_absorbs, not ends.top_absorbs)
        masses = self._masses = potential.with_ends(*self._open)
        self._peak = None if ends.always_absorbed else int(masses[0].argmax())
        if self._peak is None:
            self._sides = potential.sides(ends.bottom_absorbs, ends.top_absorbs)
        else:
            # Two regions mix as fast as the lighter one is left for the heavier.
            self._sides = potential.sides_to(self._peak)
            masses = np.minimum(masses, masses[:, [self._peak]])
        self._stays = stays(masses, self._sides)
        longest = self._stays.max(axis=1, keepdims=True)
        #: The log of a time that is shorter than 1/gap, but for factors of order 1.
        self.least_stay = float(longest.min())
        #: The log of a time that is longer than the stay at any one count.
        self.longest_stay = float(longest.max())
        # No region is wider than its distance from the nearer end.
        widths = np.minimum(potential.states, potential.kernel.N - potential.states)
        self._first, self._last = hull(self._stays + np.log(widths) > longest - _RIVAL)
        self._centre = int(self._stays[0].argmax())
        falling = potential.mean[self._first : self._last + 1] < 0
        #: Whether no second region rivals the one in which runs stay longest.
        self.is_one_region = bool((np.diff(falling * 1) >= 0).all())

    def gap_window(self, margin: float) -> Window:
        """Return the counts that bear on the gap. If both walls reflect, no run ever ends."""
        potential, first, last, peak = self._potential, self._first, self._last, self._peak
        if peak is not None:
            lighter = self._masses[:, [peak]] - self._masses[:, first : last + 1]
            if first <= peak <= last or lighter.min() < margin:
                return stationary_window(potential, potential.states[:0], margin, (first, last))
        steps = _excursions(self._stays, self._sides, first, last)
        marked = steps > -margin
        marked[:, [first, last]] = True
        visits = reached(self._sides, self._centre) + self._stays
        logs = np.maximum(visits, -2 * margin)
        return padded_window(
            potential, hull(marked), self._open, (False, False), self._centre, logs
        )

    def quasi_stationary_window(self, wanted: Ints, margin: float) -> Window:
        """Return the counts that hold the quasi-stationary distribution, and the `wanted` ones."""
        potential, centre = self._potential, self._centre
        visits = reached(self._sides, centre) + self._stays
        logs, places = visits - visits[:, [centre]], potential.index(wanted)
        # Other regions may hold the slowest mode, but the tails on the way to them do not matter.
        near, far = _extent(logs, places, (), margin)
        first, last = min(near, self._first), max(far, self._last)
        logs = np.maximum(logs, logs[0, near : far + 1].min())
        inward = (bool(potential.mean[first] > 0), bool(potential.mean[last] < 0))
        return padded_window(potential, (first, last), (False, False), inward, centre, logs)


def beyond_range(what: str) -> RangeError:
    """Return the error for a time that a float cannot hold."""
    return RangeError(
        f"{what} is over 1e308 steps, beyond the float range; it is shorter with a smaller N, or "
        "with weaker selection or mutation"
    )
