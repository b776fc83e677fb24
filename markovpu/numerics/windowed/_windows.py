"""The range of counts that matters to each question, and what happens to a run that leaves it.

Under strong selection or mutation a question depends on a small part of the counts, and the rest
would only add cost, or figures beyond the float range. Each function here takes a `margin`, and
leaves out what the potential says is less than exp(-margin) of the answer. The potential is only
rough, so an answer is taken where two windows with different margins agree on it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.errors import RangeError
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._passage import Outcome
from markovpu.numerics._potential import (
    OVERFLOW,
    Potential,
    Sides,
    reached,
    returned,
    stays,
)
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH
from markovpu.numerics.spectrum._ends import Ends

#: An entry below exp(this) is 0.0 as a float.
_UNDERFLOW = -760.0
#: A metastable region may hold the slowest mode if its stay is within this, plus log N, of the
#: longest.
_RIVAL = 10.0
#: Genetic drift blurs the separate steps of a run by exp(-2 pi**2 Potential.blur).
#: This is 2 pi**2, doubled since the margin is about twice the digits.
_BLURRING = 40.0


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
    #: Whether the solution is sure to span more than the float range.
    needs_logs: bool = False


def _hull(marked: Bools) -> tuple[int, int]:
    """Return the first and last place in the table that any version marks."""
    places = np.flatnonzero(marked.any(axis=0))
    return int(places[0]), int(places[-1])


def _window(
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
    return Window(low, high, walls, int(states[centre]), potential, variation)


def _extent(logs: Floats, wanted: Ints, places: tuple[int, ...], margin: float) -> tuple[int, int]:
    """Return the places that span the large entries of a distribution, and some others.

    `logs` counts from the largest entry. A `wanted` place is spanned if a float can hold its entry,
    and so is the tail beyond it, which feeds it.
    """
    held = wanted[(logs[:, wanted] > _UNDERFLOW).any(axis=0)].tolist()
    edges = [*_hull(logs > -margin), *places]
    for edge, side in ((min(held), -1), (max(held), 1)) if held else ():
        beyond = logs[:, edge::side]
        fallen = (beyond < beyond[:, :1] - margin).all(axis=0)
        edges.append(edge + side * int((fallen | np.r_[np.diff(beyond[0]) > 0, True]).argmax()))
    return min(edges), max(edges)


def whole_range(potential: Potential) -> Window:
    """Return all the inner counts, for a chain without steep tails that matter."""
    places, none = (0, len(potential.states) - 1), (False, False)
    return _window(potential, places, none, none, 0, np.zeros(potential.levels.shape))


def stationary_window(
    potential: Potential, wanted: Ints, margin: float, places: tuple[int, ...] = ()
) -> Window:
    """Return the counts that hold the stationary distribution, the `wanted` ones and `places`."""
    masses = potential.with_ends(True, True)
    logs = masses - masses.max(axis=1, keepdims=True)
    edges, both = _extent(logs, potential.index(wanted), places, margin), (True, True)
    return _window(potential, edges, both, both, int(logs[0].argmax()), logs)


def sojourn_window(
    potential: Potential, start: int, wanted: Ints | None, outcome: Outcome, margin: float
) -> Window:
    """Return the counts that bear on the time spent at the `wanted` ones, or else at any."""
    sides, origin = potential.sides(), int(potential.index(start))
    plain = reached(sides, origin) + stays(potential.masses, sides)
    chance = {Outcome.TOP: sides.below, Outcome.BOTTOM: sides.above}.get(outcome, 0 * plain)
    logs = plain + chance - chance[:, [origin]]
    places = slice(None) if wanted is None else potential.index(wanted)
    if (logs[:, places] > OVERFLOW).all(axis=0).any():
        raise beyond_range(f"from i={start} a sojourn time")
    marked = np.zeros(logs.shape, dtype=bool)
    least = logs[:, [origin]] - margin if wanted is None else _UNDERFLOW
    marked[:, places] = logs[:, places] > least
    marked[:, origin] = True
    first, last = _hull(marked)
    size = len(potential.states)
    down, low_reflects = _wall(potential, sides, first, -1, outcome is Outcome.BOTTOM, margin)
    up, high_reflects = _wall(potential, sides, last, 1, outcome is Outcome.TOP, margin)
    walls, none = (max(first - down, 0), min(last + up, size - 1)), (False, False)
    window = _window(potential, walls, none, (low_reflects, high_reflects), origin, plain, chance)
    inside = slice(walls[0], walls[1] + 1)
    ranges = np.maximum(plain[:, inside], chance[:, inside] - chance[:, [origin]]).max(axis=1)
    return window._replace(needs_logs=bool(ranges.min() > OVERFLOW))


def _wall(
    potential: Potential, sides: Sides, edge: int, side: int, is_outcome: bool, margin: float
) -> tuple[int, bool]:
    """Return how many places beyond an edge a wall can stand, and whether it reflects.

    It may absorb if few runs both reach it and come back. It may reflect if few reach it and do
    not come back, and if the climb back is so long that they forget where it began.
    """
    beyond = np.s_[:, edge::side]
    there, back = reached(sides, edge)[beyond], returned(sides, edge)[beyond]
    absorbs = np.asarray((back + (0 if is_outcome else there) < -margin).all(axis=0))
    passed = potential.resistances[:, edge + (side > 0) :: side][:, :-1]
    passed = np.logaddexp.accumulate(np.c_[np.full(len(passed), -np.inf), passed], axis=1)
    lost = there + passed - sides[side > 0][:, [edge]]
    levels = potential.levels[beyond]
    climb = levels - np.minimum.accumulate(levels, axis=1)
    forgets = (climb > margin).all(axis=0) & (_BLURRING * potential.blur(edge, side) > margin)
    reflects = (lost < -margin).all(axis=0) & (forgets | (there < -margin).all(axis=0))
    possible = np.r_[absorbs | (reflects & (not is_outcome)), True]
    place = int(possible.argmax())
    return place, place < len(absorbs) and not absorbs[place]


def _excursions(own: Floats, sides: Sides, first: int, last: int) -> Floats:
    """Return the steps spent at each count by runs that go from one place to another.

    Between the two they are the stays themselves, and beyond they need a way there and back.
    """
    out = own.copy()
    out[:, :first] += (reached(sides, first) + returned(sides, first))[:, :first]
    out[:, last:] += (reached(sides, last) + returned(sides, last))[:, last:]
    return out


def age_window(potential: Potential, start: int, seen: Ints, order: int, margin: float) -> Window:
    """Return the counts that bear on the moments of the age, up to some order."""
    sides, places = potential.sides(), potential.index(np.r_[start, seen])
    own, first, last = stays(potential.masses, sides), int(places.min()), int(places.max())
    steps = _excursions(own, sides, first, last)
    # A long stay that few runs make adds its length squared, times their share, to the variance.
    moment = steps + (order - 1) * np.maximum(own, 0)
    if (moment.max(axis=1) > order * OVERFLOW).all():
        raise beyond_range(f"from i={start} this age")
    marked = moment > -margin - order * np.log(potential.kernel.N)
    marked[:, [first, last]] = True
    visits, none = reached(sides, int(places[0])) + own, (False, False)
    return _window(potential, _hull(marked), none, none, int(places[0]), visits)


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
        #: The same for a time that is longer.
        self.most_stay = float(longest.max() + np.log(potential.kernel.N))
        self._first, self._last = _hull(self._stays > longest - _RIVAL - np.log(potential.kernel.N))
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
        return _window(potential, _hull(marked), self._open, (False, False), self._centre, logs)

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
        return _window(potential, (first, last), (False, False), inward, centre, logs)


def beyond_range(what: str) -> RangeError:
    """Return the error for a time that a float cannot hold."""
    return RangeError(
        f"{what} is over 1e308 steps, beyond the float range; it is shorter with a smaller N, or "
        "with weaker selection or mutation"
    )
