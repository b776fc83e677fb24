"""First passage in a population that changes, on one resolution and in plain floats.

Each kind has a part that repeats for ever: the last model of a history, the period of a cycle, or
a step with its switch of environment. That part is a system of linear equations. One pass backward
from its solution then gives every earlier start.

Several environments make one chain, whose states are pairs of an environment and a count. Its
matrix has a block for each switch. In the order of the environments those blocks would make it
dense, so the states are sorted by their frequency, which a step changes little: the matrix is then
banded, and the solvers for one environment serve. A cycle is the case of one environment, whose
step is the whole period.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._logs import Logs
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing._timed_steps import TimedSteps, at_the_ends, delayed, repeated
from markovpu.numerics.evolution._banded import Banded
from markovpu.numerics.evolution._growth import reading
from markovpu.numerics.evolution._powers import Powers
from markovpu.numerics.evolution._propagator import Propagator
from markovpu.numerics.evolution._spaces import AllStates, Space
from markovpu.numerics.evolution._timeline import Epoch, StepRule, Timeline
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._operator import Entries, Operator
from markovpu.numerics.rows._kernel import Block, batches


class Link(NamedTuple):
    """The steps from one environment to another, with the chance of taking them from each state."""

    source: int
    target: int
    chance: Floats
    timed: TimedSteps


class Coupled:
    """The chain that the links make on the spaces of all the environments."""

    def __init__(self, spaces: Sequence[Space], links: Sequence[Link]) -> None:
        self.spaces, self._links = spaces, links
        frequencies = np.concatenate([space.nodes / space.top for space in spaces])
        self.size = len(frequencies)
        self._order = np.argsort(frequencies, kind="stable")
        bounds = np.cumsum([space.size for space in spaces])[:-1]
        #: The state of the whole chain that each node of each environment is.
        self.places: list[Ints] = np.split(np.argsort(self._order), bounds)

    def joined(self, functions: Sequence[Floats]) -> Floats:
        """Return the functions on the environments as one, along their last axis."""
        return np.concatenate(functions, axis=-1)[..., self._order]

    def _rows(self, states: Ints) -> Block:
        """Return the rows of consecutive states."""
        pieces = []
        for source, target, chance, timed in self._links:
            nodes = np.arange(*np.searchsorted(self.places[source], [states[0], states[-1] + 1]))
            if len(nodes):
                first, values = timed.matrix.rows(nodes)
                columns = self.places[target][first : first + values.shape[1]]
                rows = self.places[source][nodes, None] - states[0]
                pieces.append(Entries(rows, columns, values * chance[nodes, None]))
        first = min(int(piece.columns[0]) for piece in pieces)
        out = np.zeros((len(states), max(int(piece.columns[-1]) for piece in pieces) + 1 - first))
        for rows, columns, values in pieces:
            out[rows, columns - first] = values
        return Block(first, out)

    @cached_property
    def matrix(self) -> Banded:
        """The step of the whole chain."""
        if len(self.spaces) == 1:
            return self._links[0].timed.matrix
        depth = self._links[0].timed.matrix.depth
        return Banded.stochastic(map(self._rows, batches(0, self.size)), depth, self.size)

    def _inner_entries(self) -> Iterator[Entries]:
        """Yield the rows of the inner states, with all the environments sharing their two ends."""
        ends = len(self.spaces)
        for states in batches(ends, self.size - ends):
            block = self._rows(states)
            columns = np.clip(block.columns - (ends - 1), 0, self.size - 2 * ends + 1)
            yield Entries(states[:, None] - (ends - 1), columns, block.values)

    @cached_property
    def _solver(self) -> Callable[[Floats], Floats]:
        ends = len(self.spaces)
        if all(isinstance(space, AllStates) for space in self.spaces):
            return Elimination(self._rows, ends, self.size - ends).solve
        operator = Operator(self.size - 2 * ends + 2, list(self._inner_entries()))
        return lambda source: operator.solve(np.pad(source, 1))[1:-1]

    def solve(self, sources: Sequence[Floats]) -> list[Floats]:
        """Return the mean sum of a source over a trajectory from each node of each environment."""
        inner, sums = slice(len(self.spaces), -len(self.spaces)), np.zeros(self.size)
        source = self.joined(sources)[inner]
        if source.any():
            sums[inner] = self._solver(source)
        return [sums[places] for places in self.places]

    @cached_property
    def moments(self) -> list[Floats]:
        """The moments of first passage from each environment, laid out as in `at_the_ends`."""
        moments = [at_the_ends(space.size) for space in self.spaces]
        for order in range(3):
            # While this order is still zero between the ends, a step gives its source.
            sources = [np.zeros((2, space.size)) for space in self.spaces]
            for source, target, chance, timed in self._links:
                sources[source] += chance * timed.before(moments[target])[order]
            for end in range(2):
                for known, sums in zip(moments, self.solve([s[end] for s in sources]), strict=True):
                    known[order, end] += sums
        return moments


class Solution(NamedTuple):
    """First passage from every node at one start."""

    space: Space
    #: By order, end and node, as in `TimedSteps`.
    moments: Floats
    #: If the moments are those given one outcome, the logs of its chance.
    logs: Logs | None = None

    def given(self, outcome: Outcome) -> Floats:
        """Return the moments of the trajectories with an outcome, by order and node."""
        if outcome is Outcome.EITHER:
            return np.asarray(self.moments.sum(axis=1))
        return self.moments[:, int(outcome is Outcome.TOP)]

    def log_chances(self, counts: Ints) -> Floats:
        """Return the `logs` at some counts."""
        assert self.logs is not None
        return self.logs.interpolated(*self.space.reading(counts)).floats()


class PlainPassage:
    """Solves for both outcomes at once, with times in steps or `in_generations`.

    Starts are reduced as by the timeline, which is that of the propagator unless one is given.
    """

    def __init__(
        self, propagator: Propagator, in_generations: bool, timeline: Timeline | None = None
    ) -> None:
        self.propagator, self.in_generations = propagator, in_generations
        self.timeline = timeline = timeline or propagator.timeline
        self.spaces = list(map(propagator.space_of, timeline.sizes_at(timeline.horizon)))
        self._known: dict[int, Solution] = {}
        self._token = object()

    def _timed(self, epochs: Sequence[Epoch], vectors: int | None) -> Iterator[TimedSteps]:
        """Yield powers that make up the epochs, the latest first."""
        with progress(len(epochs), "following the epochs", "epochs") as advance:
            for size, model, steps in reversed(epochs):
                powers = self.propagator.powers(size, model)
                yield from repeated(
                    powers, step_duration(self.in_generations, model), steps, vectors
                )
                advance(1)

    @cached_property
    def coupled(self) -> Coupled:
        """The part that repeats."""
        links, products = [], dict[tuple[Epoch, ...], TimedSteps]()
        for source, target, chance, epochs in self.timeline.transitions:
            if epochs not in products:
                pieces = self._timed(epochs, None)
                products[epochs] = reduce(lambda later, earlier: earlier.then(later), pieces)
            chances = np.full(self.spaces[source].size, chance)
            links.append(Link(source, target, chances, products[epochs]))
        return Coupled(self.spaces, links)

    @property
    def repeating(self) -> Powers[Banded]:
        """The powers of that part."""
        return Powers(
            self.coupled.matrix, self.propagator.budget, self.propagator.cache, self._token
        )

    def recurring(self, environment: int) -> Solution:
        """Return the solution at the horizon, or in an environment."""
        return Solution(self.spaces[environment], self.coupled.moments[environment])

    def _before_growth(self, grid: Grid, group: list[Epoch], moments: Floats) -> Floats:
        propagator, size = self.propagator, group[0].size
        moments = TimedSteps.step(propagator.matrix(grid.top, group[-1].model), 1.0).before(moments)
        moments = propagator.growth(grid, group, True).before(delayed(moments, -1))
        members, shares = reading(grid, propagator.space_of(size).nodes, size)
        return delayed((moments[..., members] * shares).sum(axis=-2), 1)

    def _earlier(self, solution: Solution, start: int, stop: int) -> Solution:
        """Return the solution at time `start`, from that at time `stop`."""
        moments, groups = solution.moments, self.propagator.groups(start, stop)
        with progress(len(groups), "following the epochs", "epochs") as advance:
            for group in reversed(groups):
                if grid := self.propagator.growth_grid(group):
                    moments = self._before_growth(grid, group, moments)
                else:
                    for timed in self._timed(group, 6):
                        moments = timed.before(moments)
                advance(1)
        return Solution(self.propagator.space(start), moments)

    def at(self, starts: Iterable[int]) -> dict[int, Solution]:
        """Return the solutions at some starts. They are kept until others are asked for."""
        wanted = sorted(set(starts), reverse=True)
        if not self._known.keys() >= set(wanted):
            self._known = dict(self._pass(wanted))
        return self._known

    def _pass(self, starts: Sequence[int]) -> Iterator[tuple[int, Solution]]:
        time, solution = self.timeline.horizon, self.recurring(0)
        for start in starts:
            environment = self.timeline.environment(start)
            if environment is not None:
                yield start, self.recurring(environment)
            else:
                time, solution = start, self._earlier(solution, start, time)
                yield start, solution


def step_duration(in_generations: bool, model: StepRule) -> float:
    """Return the time that one step of a model takes."""
    return 1 / model.generation_time if in_generations else 1.0
