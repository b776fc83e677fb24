"""First passage on one graded grid: by linear equations, or by Newton's method for a rare outcome.

With A the grid's P - I, the chance h of an outcome solves A h = 0, and its product with the mean
time solves A (h m) = -h. Interpolation errs in proportion to the largest chance, so a chance below
1e-13 loses its digits. Its log is then found by Newton's method, whose Jacobian is the chain
conditioned on the outcome and gives the times. Where a solution cannot be trusted, it is nan.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._logs import Logs
from markovpu.numerics._passage import Outcome, Quantity
from markovpu.numerics.graded._grid import WIDTH, Grid
from markovpu.numerics.graded._newton import MixedRound, Round
from markovpu.numerics.graded._operator import Operator
from markovpu.numerics.graded._rows import step_operator
from markovpu.numerics.rows._kernel import SmoothKernel

#: A smaller chance may come through jumps that were cut, alike on every grid.
_LEAST_CHANCE = 1e-13
#: Rows are deeper beside an end that mutation leads away from, for chances down to exp(-this).
_MOST_PUSH = 600.0
#: An end with this chance from beside it is not worth that allowance.
_LIKELY = 0.1
_MOST_ROUNDS = 24
#: A node is solved by one change below the first size, or two in a row below the second: what is
#: left then is rounding. Grids converge in step, so comparing them would not show an early stop.
_CONVERGED, _NEARLY = 3e-13, 1e-9
#: Grids whose nodes are closer than this share most of them.
_SHARED_SPACING = 2.0
#: The mean steps that a run may spend in unsolved nodes, and the length of one such detour.
_MOST_ASTRAY, _DETOUR = 1e-13, 100.0
#: A chance below exp(this) is 0.0 as a float.
_UNDERFLOW = -800.0


def _weighted_variances(
    operator: Operator, chances: Floats, weighted_means: Floats, least: float = _LEAST_CHANCE
) -> Floats:
    """Return the chance of an outcome, known down to `least`, times the variance of its time."""
    means = np.where(chances > least * _LEAST_CHANCE, weighted_means / chances, 0)
    # The second moment cancels if the time is nearly certain; the total variance, if it is huge.
    by_moment = operator.solve(2 * weighted_means - chances) - weighted_means * means
    by_steps = operator.solve(operator.step_spread(means, chances))
    return np.where(by_moment > 0.25 * weighted_means * means, by_moment, by_steps)


class LinearChain:
    """The chain on one grid. A smaller `detail` shortens every truncated sum."""

    def __init__(self, kernel: SmoothKernel, grid: Grid, detail: float) -> None:
        self.kernel, self.grid, self.detail = kernel, grid, detail
        self._moments: dict[Outcome, list[Floats]] = {}

    @cached_property
    def _passage(self) -> Operator:
        """P - I with only the jumps that matter to the chance and the time of an outcome."""
        if not self.kernel.single_component:
            return self.operator
        return step_operator(self.kernel, self.grid, self.detail, for_passage=True)

    @cached_property
    def operator(self) -> Operator:
        """P - I on the nodes."""
        return step_operator(self.kernel, self.grid, self.detail)

    @cached_property
    def _mean_change(self) -> Floats:
        return self.kernel.moments(self.grid.nodes[1:-1])[0]

    def is_against(self, outcome: Outcome) -> bool:
        """Whether the mean change leads away from an outcome at every count."""
        return bool((self._mean_change * outcome.toward < 0).all())

    @cached_property
    def has_stable_point(self) -> bool:
        """Whether the mean change leads toward some inner count from both sides."""
        rising = np.flatnonzero(self._mean_change > 0)
        return bool(len(rising) and (self._mean_change[rising[0] :] < 0).any())

    @cached_property
    def stays(self) -> Floats:
        """The mean time to absorption from each node, or nan if the grid makes nonsense of it."""
        times = self._weighted(Outcome.EITHER, 1)
        return times if times.min() >= 0 else times * np.nan

    @cached_property
    def _chances(self) -> dict[Outcome, Floats]:
        low, high = self._passage.exit_chances()
        total = low + high
        return {
            Outcome.BOTTOM: low / total,
            Outcome.TOP: high / total,
            Outcome.EITHER: np.ones(len(low)),
        }

    @cached_property
    def _pushes(self) -> dict[Outcome, float]:
        """The mean jump out of each end, on a grid that reaches N."""
        if self.grid.top < self.kernel.N:
            return {}
        low, high = np.abs(self.kernel.moments(self.grid.nodes[[0, -1]])[0]).tolist()
        return {Outcome.BOTTOM: low, Outcome.TOP: high}

    def _least(self, outcome: Outcome) -> float:
        """Return the least chance that has its digits.

        Mutation can make an end unlikely even from beside it. The errors are then that much less.
        """
        largest = float(self._chances[outcome][1:-1].max())
        if largest > _LIKELY:
            return _LEAST_CHANCE
        push = self._pushes.get(outcome, 0.0)
        return _LEAST_CHANCE * max(largest, math.exp(-min(2 * push, _MOST_PUSH)))

    def _weighted(self, outcome: Outcome, order: int) -> Floats:
        """Return the chance of the outcome times 1, the mean time, or its variance."""
        known = self._moments.setdefault(outcome, [self._chances[outcome]])
        chance = known[0]
        if order >= 1 and len(known) == 1:
            known.append(self._passage.solve(chance))
        if order == 2 and len(known) == 2:
            known.append(_weighted_variances(self._passage, chance, known[1], self._least(outcome)))
        return known[order]

    def values(self, outcome: Outcome, quantity: Quantity, states: Ints) -> Floats:
        """Answer for inner states."""
        chance = self.grid.read(self._chances[outcome], states)
        chance[chance < self._least(outcome)] = np.nan
        if quantity in ("probability", "log"):
            return np.log(chance) if quantity == "log" else chance
        moment = self.grid.read(self._weighted(outcome, 1 if quantity == "mean" else 2), states)
        return moment / chance if quantity == "mean" else np.sqrt(moment / chance)


def _guess(tilts: Floats, nodes: Ints, toward: int, killing: Floats | None) -> Logs:
    """Return a start for Newton's method: the scale function of a diffusion with these tilts."""
    if killing is None:
        return Logs.from_tilts(tilts, nodes, toward > 0)
    # Runs from behind a metastable region pass through it, and their chance is that from inside.
    middle, least = killing.argmax(), np.abs(tilts[killing > killing.max() / 8]).max()
    against = (toward * (np.arange(len(nodes)) - middle) < 0) | (toward * tilts > -least)
    # A kink in the start would break the series of the first round.
    smooth = np.where(against, toward * np.hypot(tilts, least), tilts)
    logs = Logs.from_tilts(smooth, nodes, toward > 0)
    return logs.moved(np.logaddexp(0, -logs.between(slice(1, -1), middle)))


class RareChain:
    """The chain on one grid, given its outcome. That on a `coarser` grid gives it a start.

    With `killing`, a run survives a step from each node with chance exp(-killing), and only the
    runs that survive count.
    """

    def __init__(
        self,
        linear: LinearChain,
        outcome: Outcome,
        coarser: RareChain | None,
        killing: Floats | None = None,
    ) -> None:
        kernel, grid = linear.kernel, linear.grid
        self._grid: Grid = grid
        self._toward = toward = outcome.toward
        # Too gentle a start lets a mixture settle on its smallest steps, so it starts too steep.
        steepness = 1.0 if len(kernel.parts) == 1 else 1.25
        tilts = kernel.reversing_tilt(np.clip(grid.nodes, 1, grid.top - 1))
        self.logs: Logs = _guess(steepness * tilts, grid.nodes, toward, killing)
        slopes = np.gradient(self.logs.floats()[1:-1], grid.nodes[1:-1])
        upwind = grid.upwind_directions(np.pad(2 * slopes - tilts[1:-1], 1))
        if coarser is not None and coarser.complete:
            self.logs = coarser.logs.interpolated(*coarser._grid.reading(grid.nodes))
        before, history = np.full(grid.size, np.inf), [0]
        setting = kernel, grid, self.logs, upwind, linear.detail
        usual = grid.top == kernel.N and killing is None
        linearised = Round(*setting) if usual else MixedRound(*setting, linear.operator)
        for _ in range(_MOST_ROUNDS):
            linearised = linearised.following(self.logs)
            self.operator, residual, broken = linearised.equations(toward)
            if killing is not None:
                residual -= killing
            try:
                size = self._advance(self.operator.solve(residual))
            except AccuracyError:  # a poor round can make a metastable region of its own
                history.append(0)
                break
            settled = (size < _CONVERGED) | (np.maximum(before, size) < _NEARLY)
            history.append(self._leading(settled & ~broken))
            before = size
            stalled = len(history) > 10 and history[-1] <= history[-4]
            if history[-1] == self._leading(~broken) or stalled:
                break
        #: How many nodes, counted from the outcome, are solved.
        self._solved = grid.size if history[-1] == grid.size else max(history[-1] - WIDTH, 0)
        self._front = history[-1]
        self.complete: bool = self._solved == grid.size
        if not (self.complete or linear.is_against(outcome)):
            self._solved = 0  # runs may wander into the part that is not solved

    def _leading(self, good: Bools) -> int:
        """Return the number of good nodes in a row, starting at the outcome."""
        return int(np.logical_and.accumulate(good[:: -self._toward]).sum())

    def _advance(self, change: Floats) -> Floats:
        """Apply a change to the logs; return how far it moves the rise beside each node."""
        change, sizes = self.logs.damped(change, self._toward > 0)
        self.logs = self.logs.moved(change[1:-1])
        return np.asarray(np.maximum(np.r_[0, sizes], np.r_[sizes, 0]))

    @cached_property
    def _astray(self) -> Floats:
        """The mean steps in nodes that are not solved, where comparing grids would not show them.

        That is so near an end, where all grids have much the same nodes and stop at the same one.
        """
        places = np.arange(self._grid.size)[:: -self._toward]
        if self.complete or self._grid.spacing[places[self._front]] >= _SHARED_SPACING:
            return np.zeros(self._grid.size)
        return np.abs(self.operator.solve((places >= self._front).astype(np.float64)))

    @cached_property
    def _means(self) -> Floats:
        return self.operator.solve(np.ones(self._grid.size))

    @cached_property
    def _variances(self) -> Floats:
        return _weighted_variances(self.operator, np.ones(self._grid.size), self._means)

    def log_differences(self, states: Ints, origin: int) -> Floats:
        """Return the logs at some counts less that at `origin`, with all their digits."""
        logs = self.logs.interpolated(*self._grid.reading(np.append(states, origin)))
        return logs.between(slice(-1), -1)

    def values(self, quantity: Quantity, states: Ints) -> Floats:
        """Answer for inner states; a probability is given by its log."""
        if not self._solved:  # the times of an unconverged round could raise for a false cause
            return np.full(len(states), np.nan)
        grid, logs = self._grid, self.logs.floats()
        if quantity in ("probability", "log"):
            values = grid.read(logs, states)
        elif quantity == "mean":
            values = grid.read(self._means, states)
        else:
            values = np.sqrt(grid.read(self._variances, states))
        places = np.arange(grid.size)[:: -self._toward]
        beyond = places[grid.nearest(states)] >= self._solved
        values[beyond] = np.nan
        if not beyond.all():
            scale = np.minimum(values**2, 1) / _DETOUR if quantity == "std" else 1.0
            values[self._astray[grid.nearest(states)] > _MOST_ASTRAY * scale] = np.nan
        if quantity != "probability":
            return values
        # The chance only falls with the distance, so once it has underflowed it stays 0.
        if (logs[places[: self._solved]] < _UNDERFLOW).any():
            values[beyond] = _UNDERFLOW
        return np.maximum(values, _UNDERFLOW)
