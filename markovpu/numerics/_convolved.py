"""Steps by FFT, for wide rows that are no smooth bells: they have a cusp, or a spike at no change.

Whatever its shape, the law of the jump changes slowly with the state. So over a stretch of states
it is interpolated from a few of them, and a step is a sum of that many convolutions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpu._progress import progress
from markovpu._types import Floats, Ints, Steps
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics._kernel import BLOCK, ROUNDING_DEPTH, Block, RowSource, SmoothKernel
from markovpu.numerics._lattice import fast_length, quick_seconds
from markovpu.numerics._powers import Plan, Reader

#: The rows built for each stretch, at Chebyshev's points, and those between on which it is tried.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 18))) / 2
_TRIALS = np.array([0.03, 0.5, 0.97])
#: A stretch spans at most this many rows' widths, and its mean jump this many deviations.
_WIDTHS, _DRIFT = 3.0, 2.0
#: Seconds for one entry of an FFT with the work round it, and to visit a stretch.
_ENTRY, _VISIT = 1e-8, 5e-5
#: Smaller masses are dropped, so that stretches which a run has left cost nothing.
_NEGLIGIBLE = 1e-30
#: What the rows' errors may add up to over all steps, and the bounds on what one row may have.
_ALLOWANCE, _ROW_ERRORS = 3e-10, (5e-14, 1e-12)


class _Listed(NamedTuple):
    """A few states, with all their rows."""

    states: slice
    rows: Block

    def step(self, masses: Floats) -> Block:
        return Block(self.rows.first, masses @ self.rows.values)


class _Interpolated(NamedTuple):
    """Many states, with the weight at each of a few jump laws, and the spectra of those."""

    states: slice
    basis: Floats
    spectra: NDArray[np.complex128]
    landing: range

    def step(self, masses: Floats) -> Block:
        size = fast_length(len(self.landing))
        spectra = np.fft.rfft(masses[:, None] * self.basis, size)
        spectra *= self.spectra
        landed = np.fft.irfft(spectra.sum(axis=1), size)
        return Block(self.landing.start, landed[:, : len(self.landing)])


def _lengths(kernel: SmoothKernel, states: Ints) -> tuple[Floats, Floats]:
    """Return a guess at the length of a stretch from each state, and the width of its row."""
    N, states = kernel.N, np.clip(states, 1, kernel.N - 2)
    low, high = kernel.window(states, ROUNDING_DEPTH)
    lengths = np.minimum(np.minimum(states, N - states) / 3, _WIDTHS * (high - low))
    for _, part in kernel.parts:
        mean, variance = part.moments(states)
        slope = np.abs(part.moments(states + 1)[0] - mean)
        # Beyond this, a variance comes from bells that lie apart, each of which is narrower.
        deviation = np.sqrt(np.minimum(variance, states * (1 - states / N)))
        lengths = np.minimum(lengths, (_DRIFT * deviation + 1e-100) / (slope + 1e-200))
    return np.maximum(lengths, BLOCK), high - low + 1.0


def convolved_plan(kernel: SmoothKernel, low: int, high: int, t: int, vectors: int) -> Plan:
    """Foresee the work of t steps on the states from low to high."""
    states, size = probes(low, high + 1), high - low + 1
    lengths, widths = _lengths(kernel, states)
    entries = len(_POINTS) * size * float(np.mean(1 + widths / lengths))
    building = size * float(np.mean(4 * len(_POINTS) * quick_seconds(kernel, states) / lengths))
    step = vectors * _ENTRY * entries + _VISIT * size * float(np.mean(1 / lengths))
    scratch = 64 * len(_POINTS) * vectors * float((lengths + widths).max())
    return Plan(0, 8 * (2 * entries + 4 * vectors * size) + scratch, building + t * step)


class Convolved:
    """The states from low to high, for at most t steps."""

    def __init__(
        self, kernel: SmoothKernel, rows: RowSource, low: int, high: int, t: int, budget: Budget
    ) -> None:
        self._rows, self._low, self._stretches = rows, low, list[_Listed | _Interpolated]()
        self._tolerance = float(np.clip(_ALLOWANCE / t, *_ROW_ERRORS))
        #: The largest error of a row that was tried, in total variation.
        self.error = 0.0
        first, self._nbytes = low, 0
        with progress(high + 1 - low, "building rows", "states") as advance:
            while first <= high:
                guess = int(_lengths(kernel, np.array([first]))[0][0])
                # The first and last state may absorb, so they are never interpolated.
                length = min(guess, high - first) if low < first < high else 1
                while (stretch := self._stretch(first, length)) is None:
                    length //= 2
                budget.require(f"reaching t={t}", "use a smaller t or N", self._nbytes)
                self._stretches.append(stretch)
                first += length
                advance(length)

    def _stretch(self, first: int, length: int) -> _Listed | _Interpolated | None:
        states = slice(first - self._low, first - self._low + length)
        if length <= BLOCK:
            block = self._rows(np.arange(first, first + length))
            self._nbytes += block.values.nbytes
            return _Listed(states, block)
        nodes, trials = (np.unique((at * (length - 1)).round()) for at in (_POINTS, _TRIALS))
        offsets = np.r_[nodes, trials].astype(np.int64)
        block = self._rows(first + offsets)
        jumps = Block.aligned(block.first - offsets, block.values)
        filled = np.flatnonzero(jumps.values.any(axis=0))
        laws, tried = np.split(jumps.values[:, filled[0] : filled[-1] + 1], [len(nodes)])
        error = float(np.abs(_lagrange(nodes, trials).T @ laws - tried).sum(axis=1).max())
        if error > self._tolerance:
            return None
        self.error, width = max(self.error, error), length + laws.shape[1] - 1
        basis = _lagrange(nodes, np.arange(length, dtype=np.float64))
        spectra, lowest = np.fft.rfft(laws, fast_length(width)), jumps.first + int(filled[0])
        self._nbytes += basis.nbytes + spectra.nbytes
        return _Interpolated(states, basis, spectra, range(lowest, lowest + width))

    def _step(self, masses: Floats) -> Floats:
        after = Block(self._low, np.zeros_like(masses))
        for stretch in self._stretches:
            own = masses[:, stretch.states]
            if own.any():
                landed = stretch.step(own)
                inside = landed.within(after.first, after.stop)
                after.within(inside.first, inside.stop).values[:] += inside.values
                # What leaves the window stays at its edge, where it shows as lost.
                after.values[:, 0] += landed.within(landed.first, after.first).values.sum(axis=1)
                after.values[:, -1] += landed.within(after.stop, landed.stop).values.sum(axis=1)
        after.values[after.values < _NEGLIGIBLE] = 0
        return np.asarray(after.values / after.values.sum(axis=1, keepdims=True))

    def apply(self, masses: Floats, times: Steps, read: Reader) -> Floats:
        """Return what `read` makes of each law, a row, after each of the increasing times."""
        found, taken = [], 0
        with progress(int(times[-1]), "stepping", "steps") as advance:
            for t in times.tolist():
                for _ in range(t - taken):
                    masses = self._step(masses)
                    advance(1)
                found.append(read(masses[None])[0])
                taken = t
        return np.array(found)


def _lagrange(nodes: Floats, points: Floats) -> Floats:
    """Return the weight of each node, a row, at each point."""
    own = np.eye(len(nodes))
    divisors = np.prod(nodes[:, None] - nodes + own, axis=1)
    distances = points - nodes[:, None]
    on_node = distances == 0
    terms = 1 / (divisors[:, None] * np.where(on_node, 1, distances))
    return np.asarray(np.where(on_node.any(axis=0), on_node, terms / terms.sum(axis=0)))
