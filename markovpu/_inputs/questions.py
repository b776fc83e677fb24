"""The arguments that questions share in every solver: where a run starts, and when it is seen."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Floats, Given, Ints, Steps


class _Default(int):
    """An int that can be told from the same number given by the caller."""


#: The default of `i`, which gives way to `x` or `initial`.
ONE: int = _Default(1)
#: How far from 1 a starting distribution may sum; it is then scaled to sum to 1.
_SUM_TOLERANCE = 1e-6


class Origin(NamedTuple):
    """Where runs start: at the counts `i` or the frequencies `x`, and at the times `start`."""

    i: Any = ONE
    x: Any = None
    start: Any = 0

    def frequencies(self) -> Floats | None:
        """Return `x`, checked, or None if the counts are given in its place."""
        if self.x is None:
            return None
        if self.i is not ONE and self.i is not None:
            raise ValueError(f"both i={self.i!r:.40} and x={self.x!r:.40} are given; give one")
        return checks.reals("x", self.x, 0, 1, "a frequency from 0 to 1, or a count as i")

    def counts(self, N: int, inner: bool = False) -> Ints:
        """Return the starting counts among N; if `inner`, both types must be present."""
        low, high = int(inner), N - inner
        x = self.frequencies()
        if x is None:
            _refuse_frequency(self.i)
            return checks.counts("i", self.i, low, high)
        counts = np.asarray(np.floor(x * N + 0.5), dtype=np.int64)
        for suspect in x[(counts < low) | (counts > high)][:1]:
            raise ValueError(
                f"x={suspect:g} leaves one type without a copy among N={N}; give a frequency "
                f"from {1 / N:g} to 1 - {1 / N:g}"
            )
        return counts

    def times(self) -> Ints:
        """Return `start`, checked."""
        return checks.counts("start", self.start, 0, 2**62)

    def repeated(self, values: Any) -> Any:
        """Return a constant model's answer with the axes of `start`, which has no effect."""
        if type(self.start) is int and 0 <= self.start <= 2**62:
            return values
        shape = self.times().shape
        return np.array(np.broadcast_to(values, shape + np.shape(values))) if shape else values


def _refuse_frequency(i: object) -> None:
    if type(i) is int or i is ONE:
        return
    given = np.asarray(i if isinstance(i, np.ndarray | float | np.floating | list | tuple) else 0)
    if given.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            between = given[(given > 0) & (given < 1) & ~checks.is_whole(given)]
        for suspect in between[:1]:
            raise ValueError(
                f"i={suspect:g} is not whole, and i counts mutants; for a starting frequency, "
                f"give x={suspect:g}"
            )


class When(NamedTuple):
    """When runs are seen: after `t` steps, or after so many `generations`."""

    t: Any = None
    generations: Any = None

    def in_generations(self) -> Floats | None:
        """Return `generations`, checked, or None if steps are given in their place."""
        if self.generations is None:
            if self.t is None:
                raise TypeError("no time is given; give t, in steps, or generations")
            return None
        if self.t is not None:
            raise ValueError(
                f"both t={self.t!r:.40} and generations={self.generations!r:.40} are given; give "
                "one of them, and name the starting count as i="
            )
        return checks.reals("generations", self.generations, 0, 1e300, "a number from 0 up")

    def steps(self, generation_time: float) -> Steps:
        """Return the times in steps, for generations of a constant length."""
        generations = self.in_generations()
        if generations is None:
            try:
                return checks.times(self.t)
            except ValueError as error:
                if "is not whole" not in str(error):
                    raise
                raise ValueError(f"{error}, or use generations=, which is rounded") from None
        longest = checks.LONGEST_TIME / generation_time
        for suspect in generations[generations > longest][:1]:
            raise ValueError(f"generations={suspect:g} is out of range; give at most {longest:g}")
        exact = generations * generation_time
        # Beyond 2**52 a float is whole already, and adding a half could round it up.
        return np.asarray(np.where(exact < 2**52, np.floor(exact + 0.5), exact), dtype=np.uint64)


class Initial(NamedTuple):
    """A starting distribution: increasing counts, and their positive probabilities."""

    counts: Ints
    masses: Floats


def initial_distribution(origin: Origin, initial: Any, N: int) -> Initial | None:
    """Return the distribution that is given as `initial`, or as a dict for `i`; or else None."""
    name = "initial"
    if initial is None:
        if not isinstance(origin.i, Mapping):
            return None
        name, initial, origin = "i", origin.i, origin._replace(i=ONE)
    if origin.i is not ONE or origin.x is not None:
        raise ValueError("a starting distribution takes the place of i and x; leave them out")
    allowed = "probabilities from 0 to 1"
    if isinstance(initial, Mapping):
        counts = checks.counts(f"a count in {name}", list(initial), 0, N)
        masses = checks.reals(name, list(initial.values()), 0, 1, allowed)
    else:
        if np.shape(initial) != (N + 1,):
            raise ValueError(
                f"initial={initial!r:.40} does not have N + 1 = {N + 1} entries; give the "
                "probability of each count from 0 to N, or a dict of counts and probabilities"
            )
        masses = checks.reals(name, initial, 0, 1, allowed)
        counts = np.flatnonzero(masses)
        masses = masses[counts]
    total = math.fsum(masses)
    if not abs(total - 1) <= _SUM_TOLERANCE:
        raise ValueError(f"{name} sums to {total:.10g}, not 1; divide it by its sum")
    counts, which = np.unique(counts[masses > 0], return_inverse=True)
    return Initial(counts, np.bincount(which, masses[masses > 0] / total).astype(np.float64))


def chosen_states(states: object, N: int) -> Ints | None:
    """Return the counts whose entries are asked for, or None for all from 0 to N."""
    return None if states is None else checks.counts("states", states, 0, N)


def condition(given: object) -> Given:
    """Return the outcome on which runs are conditioned, if any."""
    if given is None:
        return None
    fixes = checks.choice("given", given, ("fixation", "extinction")) == "fixation"
    return "fixation" if fixes else "extinction"


def quantile_levels(q: object) -> Floats:
    """Return the probabilities q of some quantiles."""
    allowed = "a probability from 0 to below 1, such as 0.95"
    return checks.reals("q", q, 0, np.nextafter(1, 0), allowed)
