"""The distribution of a large population that changes, on the counts where it has its mass.

Soon after a start far from the ends the distribution is a narrow peak, which no grid resolves. It
is then carried as it is. A long epoch goes to the methods for its own model. A single step sums the
rows of the counts that have mass, and where rows are wide, those of a lattice of counts.

Detail may also be so fine that all grids agree to miss it. A single
narrow peak makes two grids disagree. A row of evenly spaced ones does not: each grid gives their
smooth average. Such peaks come from the counts of a small population that suddenly grows, from the
number of steps spent in each environment, and from a starting distribution. Genetic drift merges
them once their standard deviation is 1.3 times their distance, as exp(-2 pi**2 1.3**2) is below
rounding. `may_hide_peaks` follows that deviation, taking selection to spread the peaks apart.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints
from markovpu._inputs.questions import Initial
from markovpu.numerics import _costs
from markovpu.numerics._barriers import strongest_tilt
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics._driver import Declined
from markovpu.numerics.evolution._propagator import Propagators
from markovpu.numerics.evolution._resizing import step_kernel
from markovpu.numerics.evolution._spaces import GivenGrid, spread_over
from markovpu.numerics.evolution._timeline import Epoch, Timeline
from markovpu.numerics.evolution._trajectories import Starts
from markovpu.numerics.evolution._window_rows import reachable
from markovpu.numerics.graded._grid import WIDTH
from markovpu.numerics.rows._kernel import SmoothKernel, batches

#: Masses below exp(-depth) are dropped: far below 1e-18 of the largest among 1e8 counts.
_DEPTH = 70.0
#: As a function of its count, an entry of a row is interpolated to 1e-13 from so many counts to a
#: standard deviation, even ten deviations out in the tail.
_PER_DEVIATION = 32
#: An epoch of more steps than this goes to the methods for its model.
_FEW_STEPS = 4
#: Unless it is patient, the method gives way to others if it would take longer than this.
QUICK_SECONDS = 3.0
_REMEDY = "ask for a later time, when the distribution is smooth, or use mean_frequency"
#: Peaks merge at this ratio of their variance to their squared distance.
_MERGED = 1.7
#: Growth by less than this factor in one step leaves no gaps between the peaks.
_SUDDEN = 2.5
#: Grids see peaks that are this wide, or this far apart, in the log odds; or that are so few.
_SEEN, _FEW_PEAKS = 0.15, 4
#: Within so many counts of an end, the weights on a fine grid are the entries.
_EXACT = 16


def may_hide_peaks(
    owner: Propagators, start: int, starts: Starts, t: int, states: Ints | None
) -> bool:
    """Return whether the entries t steps after a start may have detail that no grid sees."""
    timeline = owner.timeline
    switches, sizes = timeline.switch is not None, timeline.sizes_at(start + t)
    distances = np.arange(_EXACT + 2)
    if states is not None:
        distances = np.concatenate([np.minimum(states, N - states) for N in sizes])
    if not (distances > _EXACT).any():
        return False
    nearest, tilt = int(distances[distances > _EXACT].min()), strongest_tilt(owner.kernels)
    if switches:
        largest = max(timeline.models, key=lambda each: each.N * each.generation_time)
        growth = max(sizes) / min(sizes)
        spread = math.exp(min(tilt * growth, 700))
        hidden = growth > _SUDDEN and nearest < _MERGED * growth**2 * spread
        variance = _drift([Epoch(largest.N, largest, t)], tilt, math.inf)[0]
    else:
        # Earlier periods of a cycle only add to the variance.
        first = max(start, start + t - 3 * timeline.period) if timeline.period > 1 else start
        variance, hidden = _drift(list(timeline.epochs(first, start + t)), tilt, nearest / sizes[0])
    counts, size = starts.counts, timeline.size_at(start)
    inner = counts[(counts > 0) & (counts < size)]
    x_y = inner / size * (1 - inner / size)
    gaps = np.full(len(inner), tilt if switches else 0.0)
    if starts.masses is not None and len(inner) > _FEW_PEAKS:
        gaps = np.maximum(gaps, np.gradient(inner) / size / x_y)
    return bool(hidden or (variance / x_y < np.minimum(_MERGED * gaps**2, _SEEN**2)).any())


def _drift(epochs: Sequence[Epoch], tilt: float, nearest: float) -> tuple[float, bool]:
    """Return the variance that drift adds to a frequency x, over x (1 - x), as seen from the start.

    Also return whether sudden growth leaves peaks as far from an end as the frequency `nearest`.
    """
    variance, selection, hidden = 0.0, 0.0, False
    for size, model, steps in reversed(epochs):
        rho = min(max(1 / model.generation_time, 1 - size / model.N), 1)
        noise = rho * (2 - rho) if size == model.N else rho
        rate = tilt * noise / 2
        lasting = -math.expm1(-rate * steps) / rate if rate else steps
        variance = noise / model.N * lasting + math.exp(-rate * steps) * variance
        selection = min(selection + rate * steps, 700)
        # The peak that was at k copies has the variance k * size * variance, in old copies.
        merged_from = _MERGED / (size * variance)
        if _SUDDEN * size < model.N and merged_from > 1 / _SEEN:
            hidden |= nearest < merged_from / size * math.exp(selection)
    return variance, hidden


class NarrowPeaks:
    """Carries one distribution, and gives up as soon as the work is seen to exceed the budget.

    `evolve` gives the probabilities of some counts after an epoch, by the methods for its model.
    """

    def __init__(
        self,
        timeline: Timeline,
        evolve: Callable[[Epoch, Initial, Ints], Floats],
        budget: Budget,
        patient: bool,
    ) -> None:
        self._timeline, self._evolve, self._budget = timeline, evolve, budget
        self._patient, self._began = patient, time.monotonic()

    def _permit(self, counts: int, seconds: float) -> None:
        what = f"following the distribution on {counts:,} counts"
        seconds += time.monotonic() - self._began + _costs.WINDOW_COUNT * counts
        if seconds > QUICK_SECONDS and not self._patient:
            raise Declined("other methods may be quicker")
        self._budget.require(what, _REMEDY, _costs.WINDOW_COUNT_BYTES * counts, seconds)

    def follow(
        self, start: int, initial: Initial, times: list[int]
    ) -> Iterator[dict[int, Initial]]:
        """Yield the masses at each of the increasing times, for each reduced start that has any."""
        timeline, now, masses = self._timeline, 0, {start: initial}
        if (times[-1] - timeline.horizon) // timeline.period * _costs.WINDOW_COUNT > 1 and (
            timeline.constant_from(timeline.horizon) is None
        ):
            raise LimitError(f"{times[-1]:,} steps are too many to follow one by one; {_REMEDY}")
        with progress(times[-1], "following the epochs", "steps") as advance:
            for later in times:
                if timeline.switch is not None:
                    for step in range(now, later):
                        masses = self._switched(masses, times[-1] - step)
                        advance(1)
                else:
                    (own,), epochs = (
                        masses.values(),
                        list(timeline.epochs(start + now, start + later)),
                    )
                    for k, epoch in enumerate(epochs):
                        own = self._through(own, epoch, len(epochs) - k)
                        advance(epoch.steps)
                    masses = {timeline.reduced(start + later): own}
                now = later
                yield masses

    def _switched(self, masses: dict[int, Initial], left: int) -> dict[int, Initial]:
        arriving: dict[int, list[Initial]] = {}
        transitions = self._timeline.transitions
        for source, target, chance, (epoch,) in transitions:
            if source in masses:
                counts, moved = self._step(masses[source], epoch, left * len(transitions))
                arriving.setdefault(target, []).append(Initial(counts, chance * moved))
        merged = {target: added(parts) for target, parts in arriving.items()}
        return {target: own for target, own in merged.items() if len(own.counts)}

    def _through(self, initial: Initial, epoch: Epoch, left: int) -> Initial:
        if epoch.steps <= _FEW_STEPS:
            for _ in range(epoch.steps):
                initial = self._step(initial, epoch, left)
            return initial
        kernel, ends = epoch.model._kernel(), initial.counts[[0, -1]].tolist()
        bounds = [reachable(kernel, count, epoch.steps, _DEPTH) for count in ends]
        if not isinstance(kernel, SmoothKernel):
            bounds.append((0, epoch.size))
        low, high = int(np.min(bounds)), int(np.max(bounds))
        self._permit(high + 1 - low, 0.0)
        states = np.arange(low, high + 1)
        masses = self._evolve(epoch, initial, states)
        if abs(masses.sum() - 1) > 1e-9:
            raise LimitError(f"the distribution has spread beyond its window; {_REMEDY}")
        return _trimmed(states, masses)

    def _step(self, initial: Initial, epoch: Epoch, left: int) -> Initial:
        counts, masses = self._on_a_lattice(initial, epoch)
        kernel, states = step_kernel(epoch.size, epoch.model, counts)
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

    def _on_a_lattice(self, initial: Initial, epoch: Epoch) -> Initial:
        """Return weights on fewer counts that give the same step, if its rows are wide enough."""
        counts, masses = initial
        some = counts[probes(0, len(counts))]
        kernel, states = step_kernel(epoch.size, epoch.model, some)
        if len(some) < 2 or not isinstance(kernel, SmoothKernel) or kernel.from_function:
            return initial
        mean, variance = kernel.moments(states)
        slope = np.abs(np.diff(states + mean) / np.diff(some)).max()
        stride = int(min(np.sqrt(variance.min()) / slope / _PER_DEVIATION, epoch.size))
        first, last = int(counts[0]) - WIDTH * stride, int(counts[-1]) + WIDTH * stride
        if stride < 2 or first <= 0 or last >= epoch.size or last - first > stride * len(counts):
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
