"""The one interface through which every method takes the rows of a chain.

A row of a large chain is too long to build whole, so it is cut where the mass beyond is below
exp(-depth). A rare outcome comes about through jumps far out in a tail. They are reached by an
exponential tilt: the row times exp(tilt * jump) has its mass there.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints

#: Rows are cut where the mass beyond is below exp(-depth). At this depth the cut is below rounding.
ROUNDING_DEPTH = 45.0
#: What a row with no mean change needs: the bound on its cut tails is generous by a further exp(3).
_NEUTRAL_DEPTH = 42.0
#: At this depth nothing that a float can hold is cut.
FULL_DEPTH = 745.0
#: Rows handled together: enough to feed BLAS, few enough to stay in the cache.
BLOCK = 64
#: Components handled together, for the same reason.
MOST_COMPONENTS = 2000
#: A user's function is looked at in up to this many evenly spaced states, in case it has a spike.
MOST_SCANNED = 2 * 10**6


class Block(NamedTuple):
    """Some rows of a matrix: ``values[r, c]`` lies in column ``first + c``."""

    first: int
    values: Floats

    @property
    def stop(self) -> int:
        """One past the last column."""
        return self.first + int(self.values.shape[1])

    @property
    def columns(self) -> Ints:
        """The column of each entry of a row."""
        return np.arange(self.first, self.stop, dtype=np.int64)

    def within(self, start: int, stop: int) -> Block:
        """Return a view of the columns from start to before stop."""
        start = max(start, self.first)
        return Block(start, self.values[:, start - self.first : max(start, stop) - self.first])

    @classmethod
    def aligned(cls, firsts: Ints, values: Floats, fill: float = 0.0) -> Block:
        """Return the block of rows that each start at a column of their own."""
        count, width = values.shape
        first = int(firsts.min())
        shifts = int(firsts.max()) - first + 1
        if shifts == 1:
            return cls(first, values)
        shape = (count, width + shifts - 1)
        out = np.full(shape, fill) if fill else np.zeros(shape)
        windows: Floats = np.ndarray(
            (count, shifts, width), out.dtype, out, 0, (8 * shape[1], 8, 8)
        )
        windows[np.arange(count), firsts - first] = values
        return cls(first, out)

    def merged(self, other: Block, join: np.ufunc, fill: float) -> Block:
        """Return two blocks of the same rows joined entry by entry."""
        first, stop = min(self.first, other.first), max(self.stop, other.stop)
        out = Block(first, np.full((len(self.values), stop - first), fill))
        out.within(self.first, self.stop).values[:] = self.values
        shared = out.within(other.first, other.stop).values
        join(shared, other.values, out=shared)
        return out


#: Gives the rows of consecutive states.
RowSource = Callable[[Ints], Block]


def batches(start: int, stop: int, size: int = BLOCK) -> Iterator[Ints]:
    """Yield the states from start to before stop, a block at a time."""
    for first in range(start, stop, size):
        yield np.arange(first, min(first + size, stop), dtype=np.int64)


class Kernel(ABC):
    """A Markov chain on the states 0..N."""

    N: int

    @abstractmethod
    def moments(self, states: Ints) -> tuple[Floats, Floats]:
        """Return the mean and variance of the jump out of each state."""

    @abstractmethod
    def window(self, states: Ints, depth: Floats | float) -> tuple[Ints, Ints]:
        """Return the first and last column of each row, without building it."""

    @abstractmethod
    def rows(self, states: Ints, depth: Floats | float) -> Block:
        """Return the rows of nearby states, each cut where the rest is below exp(-depth)."""

    def row_source(self, stop: int, depth: float) -> RowSource:
        """Return what gives `rows` for one block of states after another, up to before `stop`."""
        return lambda states: self.rows(states, depth)

    @abstractmethod
    def row_seconds(self, states: Ints, depth: Floats | float) -> Floats:
        """Return a rough time to build each row, for refusing long work before it starts."""

    @abstractmethod
    def rare_depth(self, states: Ints) -> Floats:
        """Return the depth at which each row still holds the paths against the mean change.

        Rare outcomes come about through those paths. The depth may exceed FULL_DEPTH.
        """

    @abstractmethod
    def reaches(self, states: Ints, top: int, upward: bool) -> Bools:
        """Return whether `top` or more can come before 0; if not `upward`, the reverse."""


class Landing(NamedTuple):
    """Roughly where a tilted row has its mass."""

    jump: Floats
    variance: Floats
    #: Minus the log of the untilted probability of landing there.
    rarity: Floats


class Components(NamedTuple):
    """Rows, or weighted parts of rows, known by their moments after a tilt by exp(tilt * jump).

    Each component has one peak, and component c belongs to row ``owner[c]``. ``moments[n, c]`` is
    E[z**n]/n! under the tilt, where z = (jump - mean)/unit, and `cumulant` is the log of the
    untilted E[exp(tilt * jump)].
    """

    owner: Ints
    weight: Floats
    tilt: Floats
    cumulant: Floats
    mean: Floats
    unit: Floats
    moments: Floats

    @classmethod
    def joined(cls, pieces: Sequence[Components]) -> Components:
        """Return the components of all the pieces."""
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*pieces, strict=True)))

    def chunks(self) -> Iterator[Components]:
        """Yield the components, as many at a time as keep the work in the processor's cache."""
        for first in range(0, len(self.owner), MOST_COMPONENTS):
            some: list[Any] = [field[..., first : first + MOST_COMPONENTS] for field in self]
            yield Components(*some)


def depth_for_tilt(tilt: Floats | float, mean: Floats, variance: Floats) -> Floats:
    """Return the depth at which rows with these moments keep their mass under a reversing tilt."""
    # The reversed row lies as far from the state as the plain one; half more is the margin.
    distance = np.abs(mean) + 10 * np.sqrt(variance) + 25
    return np.asarray(_NEUTRAL_DEPTH + 1.5 * tilt * distance)


class SmoothKernel(Kernel):
    """A chain whose rows come from a formula: they can be tilted, and have known moments."""

    #: Whether the mean change comes from a user's function, whose smoothness has to be checked.
    from_function: bool = False
    #: Whether each row has a single peak, and is no mixture of such rows.
    single_component: bool = False

    @property
    @abstractmethod
    def parts(self) -> Sequence[tuple[float, SimpleKernel]]:
        """The kernels that this one is a mixture of, with their weights."""

    def parts_within(self, depth: float) -> Sequence[tuple[float, SimpleKernel]]:
        """Return the parts that add more than exp(-depth) to the chance of a move."""
        return self.parts

    @abstractmethod
    def reversing_tilt(self, states: Ints) -> Floats:
        """Return roughly the root of E[exp(tilt jump)] = 1, which reverses the mean change."""

    def rare_depth(self, states: Ints) -> Floats:
        return depth_for_tilt(np.abs(self.reversing_tilt(states)), *self.moments(states))


class SimpleKernel(SmoothKernel):
    """A chain whose rows are log-concave, so that a tilt moves one peak."""

    @property
    def parts(self) -> Sequence[tuple[float, SimpleKernel]]:
        return [(1.0, self)]

    @abstractmethod
    def landing(self, states: Ints) -> Callable[[Ints, Floats], Landing]:
        """Return a function of indices into `states` and a tilt for each."""

    @abstractmethod
    def log_rows(self, states: Ints, tilt: Floats, depth: Floats | float) -> Block:
        """Return log P_ij, untilted, on the columns where the tilted rows have their mass."""

    @abstractmethod
    def components(
        self, states: Ints, tilt_of: Callable[[SimpleKernel, Ints], Floats] | None, detail: float
    ) -> Components:
        """Return the rows as components, each tilted by what `tilt_of` gives for its own kernel.

        A kernel that integrates over components takes `detail` times its usual number.
        """
