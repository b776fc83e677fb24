"""The distribution of a large population that changes, on the counts where it has its mass.

Soon after a start far from the ends the distribution is a narrow peak, which no grid resolves. It
is then carried as it is. A long epoch goes to the methods for its own model. A single step sums the
rows of the counts that have mass, and where rows are wide, those of a lattice of counts.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu._inputs.questions import Initial
from markovpu.chain._constant import ConstantChain
from markovpu.chain.changing._steps import step_kernel
from markovpu.chain.changing._timetable import Timetable
from markovpu.models._base import Model
from markovpu.models._schedules import Run
from markovpu.models._switching import Switching
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics._driver import Declined
from markovpu.numerics._passage import Outcome
from markovpu.numerics.changing._spaces import GivenGrid, spread_over
from markovpu.numerics.evolution._reach import reach
from markovpu.numerics.graded._grid import WIDTH
from markovpu.numerics.rows._kernel import SmoothKernel, batches

#: Masses below exp(-depth) are dropped: far below 1e-18 of the largest among 1e8 counts.
_DEPTH = 70.0
#: As a function of its count, an entry of a row is interpolated to 1e-13 from so many counts to a
#: standard deviation, even ten deviations out in the tail.
_PER_DEVIATION = 32
#: A run of more steps than this goes to the methods for its model.
_FEW_STEPS = 4
#: Unless it is patient, the method gives way to others if it would take longer than this.
QUICK_SECONDS = 3.0
#: What a count in a window takes.
_BYTES, _SECONDS = 100.0, 1e-6
_REMEDY = "ask for a later time, when the distribution is smooth, or use mean_frequency"


class Windows:
    """Carries one distribution, and gives up as soon as the work is seen to exceed the budget."""

    def __init__(
        self,
        timetable: Timetable,
        constant: Callable[[Model], ConstantChain],
        budget: Budget,
        patient: bool,
    ) -> None:
        self._timetable, self._constant, self._budget = timetable, constant, budget
        self._patient, self._began = patient, time.monotonic()

    def _permit(self, counts: int, seconds: float) -> None:
        what = f"following the distribution on {counts:,} counts"
        seconds += time.monotonic() - self._began + _SECONDS * counts
        if seconds > QUICK_SECONDS and not self._patient:
            raise Declined("other methods may be quicker")
        self._budget.require(what, _REMEDY, _BYTES * counts, seconds)

    def follow(
        self, start: int, initial: Initial, times: list[int]
    ) -> Iterator[dict[int, Initial]]:
        """Yield the masses at each of the increasing times, for each reduced start that has any."""
        timetable, now, masses = self._timetable, 0, {start: initial}
        if (times[-1] - timetable.horizon) // timetable.period * _SECONDS > 1 and (
            timetable.constant_from(timetable.horizon) is None
        ):
            raise LimitError(f"{times[-1]:,} steps are too many to follow one by one; {_REMEDY}")
        with progress(times[-1], "following the epochs", "steps") as advance:
            for later in times:
                if isinstance(timetable.model, Switching):
                    for step in range(now, later):
                        masses = self._switched(masses, times[-1] - step)
                        advance(1)
                else:
                    (own,), runs = masses.values(), timetable.runs(start + now, start + later)
                    for k, run in enumerate(runs):
                        own = self._run(own, run, len(runs) - k)
                        advance(run.steps)
                    masses = {timetable.reduced(start + later): own}
                now = later
                yield masses

    def _switched(self, masses: dict[int, Initial], left: int) -> dict[int, Initial]:
        arriving: dict[int, list[Initial]] = {}
        transitions = self._timetable.transitions
        for source, target, chance, (run,) in transitions:
            if source in masses:
                counts, moved = self._step(masses[source], run, left * len(transitions))
                arriving.setdefault(target, []).append(Initial(counts, chance * moved))
        merged = {target: added(parts) for target, parts in arriving.items()}
        return {target: own for target, own in merged.items() if len(own.counts)}

    def _run(self, initial: Initial, run: Run, left: int) -> Initial:
        if run.steps <= _FEW_STEPS:
            for _ in range(run.steps):
                initial = self._step(initial, run, left)
            return initial
        chain, counts = self._constant(run.model), initial.counts
        bounds = [reach(chain.equations.kernel, int(i), run.steps, _DEPTH) for i in counts[[0, -1]]]
        if not isinstance(chain.equations.kernel, SmoothKernel):
            bounds.append((0, run.size))
        low, high = int(np.min(bounds)), int(np.max(bounds))
        self._permit(high + 1 - low, 0.0)
        states, steps = np.arange(low, high + 1), np.array([run.steps], dtype=np.uint64)
        masses = chain.evolution.distribution(steps, initial, states, Outcome.EITHER)[0, 0]
        if abs(masses.sum() - 1) > 1e-9:
            raise LimitError(f"the distribution has spread beyond its window; {_REMEDY}")
        return _trimmed(states, masses)

    def _step(self, initial: Initial, run: Run, left: int) -> Initial:
        counts, masses = self._on_a_lattice(initial, run)
        kernel, states = step_kernel(run.size, run.model, counts)
        some = states[probes(0, len(states))]
        firsts, lasts = kernel.window(some, _DEPTH)
        low, high = int(firsts.min()), int(lasts.max())
        seconds = len(states) * float(kernel.row_seconds(some, _DEPTH).mean())
        self._permit(high + 1 - low, left * seconds)
        parts = []
        # Rows that land far apart would make a wide block, so they are taken few at a time.
        width = int((lasts - firsts).max()) + 1
        together = int(np.clip(width * len(states) / (high + 1 - low), 1, 2**21 // width + 1))
        with progress(len(states), "summing rows", "rows") as advance:
            for at in batches(0, len(states), min(together, 512)):
                block = kernel.rows(states[at], _DEPTH)
                parts.append(Initial(block.columns, masses[at] @ block.values))
                if len(parts) > 64:
                    parts = [added(parts, trim=False)]
                advance(len(at))
        return added(parts)

    def _on_a_lattice(self, initial: Initial, run: Run) -> Initial:
        """Return weights on fewer counts that give the same step, if its rows are wide enough."""
        counts, masses = initial
        some = counts[probes(0, len(counts))]
        kernel, states = step_kernel(run.size, run.model, some)
        if len(some) < 2 or not isinstance(kernel, SmoothKernel) or kernel.from_function:
            return initial
        mean, variance = kernel.moments(states)
        slope = np.abs(np.diff(states + mean) / np.diff(some)).max()
        stride = int(min(np.sqrt(variance.min()) / slope / _PER_DEVIATION, run.size))
        first, last = int(counts[0]) - WIDTH * stride, int(counts[-1]) + WIDTH * stride
        if stride < 2 or first <= 0 or last >= run.size or last - first > stride * len(counts):
            return initial
        nodes = np.arange(first, last + 1, stride)
        return Initial(
            nodes, spread_over(GivenGrid(nodes, nodes.astype(np.float64)), counts, masses)
        )


def _trimmed(counts: Ints, masses: Floats) -> Initial:
    kept = masses > np.exp(-_DEPTH)
    return Initial(counts[kept], masses[kept])


def added(parts: list[Initial], trim: bool = True) -> Initial:
    """Return the sum of some masses, without those that are negligible if `trim`."""
    counts, masses = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    if not len(counts):
        return Initial(counts, masses)
    low = int(counts.min())
    sums = np.bincount(counts - low, masses).astype(np.float64, copy=False)
    counts = low + np.arange(len(sums))
    return _trimmed(counts, sums) if trim else Initial(counts, sums)
