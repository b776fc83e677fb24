"""The distribution of a large chain, followed on the states that it can reach in the given time.

A step is pi_j <- sum_i pi_i P_ij over a window of states, and takes one of three forms. It may keep
every state. Where rows are wide and smooth it may keep only a lattice of them (`_lattice`). Where
they are wide but not smooth it is a sum of convolutions (`_convolved`). The first two add only
non-negative terms, so they keep the digits of the tails.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics._driver import Declined
from markovpu.numerics._lattice import lattice
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.evolution._banded import Banded, Shape
from markovpu.numerics.evolution._conditioned import ConditionedKernel
from markovpu.numerics.evolution._convolved import Convolved, Parts, convolved_plan
from markovpu.numerics.evolution._deviations import Absorbed, Stationary
from markovpu.numerics.evolution._powers import Powers, Reader, Squarings, squarings
from markovpu.numerics.evolution._quantiles import crossing_times
from markovpu.numerics.evolution._trajectories import Function, Starts
from markovpu.numerics.evolution._window_rows import (
    WindowRows,
    plain_kernel,
    reachable,
    row_seconds,
)
from markovpu.numerics.rows._kernel import BLOCK, FULL_DEPTH, ROUNDING_DEPTH, Kernel, SmoothKernel

#: An FFT has an absolute error, so it serves only answers of at least this size.
_LEAST_CONVOLVED = 1e-3

#: Gives the reader for masses at some nodes, each of which stands for its weight in states.
NodeReader = Callable[[Ints, Floats], Reader]


class Form(Enum):
    """How a window takes a step. The value names the method."""

    LATTICE = "direct, on a lattice of states"
    CONVOLVED = "direct, by convolution"
    EVERY_STATE = "direct, on the states within reach"


@dataclass(frozen=True)
class Setting:
    """What a question asks of a window. Errors count against `scale`, the size of its answers.

    If `stopped`, trajectories end at 0 and N. The window must hold the states in `kept`.
    """

    kernel: Kernel
    budget: Budget
    form: Form
    stopped: bool
    scale: float = 1.0
    kept: tuple[int, ...] = ()

    @property
    def depth(self) -> float:
        """Probabilities below exp(-depth) do not matter."""
        return ROUNDING_DEPTH - math.log(self.scale)


class Projection:
    """The window for some increasing times and starts. A `margin` above 1 widens it.

    Answers have the times along their first axis, and the starts along the second.
    """

    def __init__(self, setting: Setting, times: Steps, starts: Starts, margin: int = 1) -> None:
        self._setting, self._times, self._starts = setting, times, starts
        kernel, t = self._kernel, self._t = setting.kernel, max(int(times[-1]), 1)
        self._depth = min(setting.depth + math.log(t), FULL_DEPTH)
        bounds = list(setting.kept)
        for start in {int(starts.counts[0]), int(starts.counts[-1])}:
            bounds += reachable(kernel, start, margin * t, margin**0.5 * self._depth)
        self._low, self._high = min(bounds), max(bounds)
        self._parts: Parts = ()
        self._row_error = 0.0
        #: The largest mass that has reached an edge, against the scale.
        self.lost = 0.0
        self._lattice = self._placed() if setting.form is Form.LATTICE else None
        self.has_lattice = self._lattice is not None
        #: The number of states that are kept.
        self.size = len(self._lattice[0]) if self._lattice else self._high + 1 - self._low
        self.plan = (
            self._convolved_plan() if setting.form is Form.CONVOLVED else self._banded_plan()
        )

    def _placed(self) -> tuple[Ints, Floats] | None:
        kernel = self._kernel
        most = kernel.summand_variances() if isinstance(kernel, ConditionedKernel) else None
        if (found := lattice(plain_kernel(kernel), self._low, self._high, most=most)) is None:
            return None
        # The starts need rows but take no share of a sum; each edge gathers all beyond it.
        nodes = np.union1d(found[0], np.r_[self._starts.counts, self._low, self._high])
        weights = np.zeros(len(nodes))
        weights[np.searchsorted(nodes, found[0])], weights[[0, -1]] = found[1], 1
        return nodes, weights

    def _convolved_plan(self) -> Squarings:
        kernel, self._depth = self._kernel, ROUNDING_DEPTH
        if not isinstance(kernel, SmoothKernel) or kernel.from_function:
            raise Declined("it needs rows that are known to change slowly with the count")
        if self._setting.scale < _LEAST_CONVOLVED:
            raise Declined("the answer is too small for the rounding of an FFT")
        work, self._parts = convolved_plan(
            kernel, self._low, self._high, self._t, self._starts.size
        )
        return work

    def _banded_plan(self) -> Squarings:
        kernel, vectors, size, depth = self._kernel, self._starts.size, self.size, self._depth
        nodes = self._lattice[0] if self._lattice else None
        states = probes(self._low, self._high + 1) if nodes is None else nodes[probes(0, size)]
        firsts, lasts = kernel.window(states, depth)
        if nodes is None:
            # A Moran row has three entries, but its powers spread as a Gaussian of this width does.
            spread = np.sqrt(8 * depth * kernel.moments(states)[1])
            band = np.minimum(np.maximum(lasts - firsts + 1, spread), size)
            each = kernel.row_seconds(states, depth)
        else:
            band = np.searchsorted(nodes, lasts, "right") - np.searchsorted(nodes, firsts)
            each = row_seconds(kernel, states, depth, band + BLOCK)
        scratch = 48 * (BLOCK * int(band.max() + BLOCK) + size * vectors)
        shape, memory = Shape(size, float(band.mean())), self._setting.budget.max_memory
        work = squarings(shape, self._t, len(self._times), vectors, max(memory - scratch, 0))
        building = size * float((each + _costs.PLACED_ENTRY * band).mean())
        return Squarings(work.number, work.size + scratch, work.seconds + building)

    @property
    def error(self) -> float:
        """An estimate of the error of what was read, against the scale."""
        # Rounding in a birth's odds acts as selection, for as long as the window holds a
        # trajectory. Within one step it tilts a row, which shows some standard deviations from the
        # mean.
        kernel, width = self._kernel, self._high - self._low
        deviation = math.sqrt(kernel.moments(probes(self._low, self._high + 1))[1].max())
        rounding = EPSILON * (100 + min(self._t, width / 8) + 3 * deviation)
        if isinstance(kernel, ConditionedKernel):
            rounding -= 4 * EPSILON * kernel.log_chances(self._starts.counts).min()
        return self.lost + rounding + self._row_error

    @cached_property
    def _rows(self) -> WindowRows:
        nodes, weights = self._lattice or (np.arange(self._low, self._high + 1), None)
        ends = (0, self._kernel.N) if self._setting.stopped else ()
        return WindowRows(self._kernel, nodes, weights, ends, self._depth)

    @cached_property
    def _powers(self) -> Powers[Banded]:
        return Powers(Banded.stochastic(self._rows.blocks(), self._depth), self._setting.budget)

    def _follow(self, times: Steps, reader: NodeReader) -> Floats:
        rows, masses = self._rows, self._starts.on(self._rows.nodes)
        read = reader(rows.nodes, np.ones(self.size) if rows.weights is None else rows.weights)
        edges, total = np.searchsorted(rows.nodes, rows.edges), masses[0].sum()

        def watching(masses: Floats) -> Floats:
            masses = masses * (total / masses.sum(axis=-1, keepdims=True))
            self.lost = max(self.lost, masses[..., edges].sum(axis=-1).max() / self._setting.scale)
            return read(masses)

        if times[-1] == 0:
            return watching(np.repeat(masses[None], len(times), axis=0))
        if self._parts:
            stepper = Convolved(rows, self._parts, self._t, self._setting.budget)
            self._row_error = self._t * stepper.error
            return stepper.apply(masses, times, watching)
        return self._powers.apply(masses, times, watching, "use a smaller t or N")

    def distances(self, limit: Absorbed | Stationary) -> Floats:
        """Return the distance of each distribution from a limit."""
        distances = self._follow(self._times, limit.distance)
        distances[self._times == 0] = limit.initial(self._starts.counts)
        return distances

    def means(self, function: Function) -> Floats:
        """Return the mean of a function of the count."""
        values = function(self._rows.nodes)
        return self._follow(self._times, lambda nodes, weights: lambda masses: masses @ values)

    def distributions(self, states: Ints | None) -> Floats:
        """Return the probabilities of increasing `states`, or of all, at times above 0."""
        times = self._times
        if self._lattice is None:
            return self._follow(
                self._times, lambda nodes, weights: lambda masses: self._spread(masses, states)
            )
        # The last step takes the entries at the states themselves, and so lands between the nodes.
        masses = self._follow(times - np.uint64(1), lambda nodes, weights: np.asarray)
        found = self._rows.landed(np.concatenate(masses), states)
        return found.reshape(len(times), self._starts.size, -1)

    def _spread(self, masses: Floats, states: Ints | None) -> Floats:
        low, high = self._low, self._high
        if states is None:
            return np.pad(masses, ((0, 0), (0, 0), (low, self._kernel.N - high)))
        return masses[..., np.clip(states, low, high) - low] * ((states >= low) & (states <= high))

    def crossing_times(self, arrived: Function, levels: Floats) -> Floats:
        """Return when the mean of `arrived` reaches each level, at the latest by the last time.

        The levels are along the first axis.
        """
        ends, masses = arrived(self._rows.nodes), self._starts.on(self._rows.nodes)
        times = crossing_times(self._powers, masses, levels, ends, 1 - ends, 2.0 * self._t)
        if self._rows.edges:  # to see how much has been lost by then
            last = np.array([min(np.nan_to_num(times, nan=np.inf).max() + 1, self._t)], np.uint64)
            self._follow(last, lambda nodes, weights: np.asarray)
        return times.T
