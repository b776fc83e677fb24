"""Steps by FFT, for wide rows that are not smooth: they have a cusp, or a spike at no change.

A lattice cannot sample such a row. But whatever its shape, the distribution J_i of the jump changes
slowly with the state i. Over a stretch of states it is interpolated from 18 of them, with Lagrange
weights l_k, and a step becomes a sum of convolutions:

    pi'(j) = sum_k sum_i pi(i) l_k(i) J_k(j - i).

Each entry has an absolute error of about 1e-16, so the far tails have no digits.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget, probes
from markovpu.numerics.evolution._powers import Reader, Squarings
from markovpu.numerics.evolution._window_rows import WindowRows, row_seconds
from markovpu.numerics.rows._kernel import BLOCK, ROUNDING_DEPTH, Block, RowSource, SmoothKernel

#: The rows built for each stretch, at Chebyshev's points, and those between on which it is tried.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 18))) / 2
_TRIALS = np.array([0.03, 0.5, 0.97])
#: A stretch spans at most this many rows' widths and these states more. Along it, the mean jump
#: moves by at most this many deviations.
_WIDTHS, _SPARE, _SHIFT = 3.0, 2000, 2.0
#: A mixture of more parts is always taken as a whole.
_FEW = 16
#: Smaller masses are dropped, so that stretches which a trajectory has left cost nothing.
_NEGLIGIBLE = 1e-30
#: What the rows' errors may add up to over all steps, and the bounds on what one row may have.
_ALLOWANCE, _ROW_ERRORS = 3e-10, (5e-14, 1e-12)

#: Kernels with their weights in a mixture.
Parts = Sequence[tuple[float, SmoothKernel]]


class _Listed(NamedTuple):
    """A few states, with all their rows."""

    states: slice
    rows: Block

    def step(self, masses: Floats) -> Block:
        return Block(self.rows.first, masses @ self.rows.values)


class _Interpolated(NamedTuple):
    """Many states, with their weights for a few jump distributions, and the spectra of those."""

    states: slice
    basis: Floats
    spectra: NDArray[np.complex128]
    landing: range

    def step(self, masses: Floats) -> Block:
        size = _fast_length(len(self.landing))
        spectra = np.fft.rfft(masses[:, None] * self.basis, size)
        spectra *= self.spectra
        landed = np.fft.irfft(spectra.sum(axis=1), size)
        return Block(self.landing.start, landed[:, : len(self.landing)])


def _lengths(kernel: SmoothKernel, states: Ints) -> tuple[Floats, Floats]:
    """Return a guess at the length of a stretch from each state, and the width of its row."""
    N, states = kernel.N, np.clip(states, 1, kernel.N - 2)
    low, high = kernel.window(states, ROUNDING_DEPTH)
    lengths = np.minimum(np.minimum(states, N - states) / 3, _WIDTHS * (high - low) + _SPARE)
    for _, part in kernel.parts:
        mean, variance = part.moments(states)
        slope = np.abs(part.moments(states + 1)[0] - mean)
        # Beyond this, a variance comes from peaks that lie apart, each of which is narrower.
        deviation = np.sqrt(np.minimum(variance, states * (1 - states / N)))
        lengths = np.minimum(lengths, (_SHIFT * deviation + 1e-100) / (slope + 1e-200))
    return np.maximum(lengths, BLOCK), high - low + 1.0


def convolved_plan(
    kernel: SmoothKernel, low: int, high: int, t: int, vectors: int
) -> tuple[Squarings, Parts]:
    """Foresee t steps on the states from low to high, for a mixture as a whole or part by part."""
    states, size, plans = probes(low, high + 1), high - low + 1, []
    for parts in [[(1.0, kernel)], kernel.parts][: 2 if 1 < len(kernel.parts) <= _FEW else 1]:
        lengths, widths = np.swapaxes([_lengths(part, states) for _, part in parts], 0, 1)
        each = np.array(
            [
                row_seconds(part, states, ROUNDING_DEPTH, width)
                for (_, part), width in zip(parts, widths, strict=True)
            ]
        )
        share = size / len(states) / lengths  # the stretches that each probe stands for
        entries = len(_POINTS) * float((share * (lengths + widths)).sum())
        building = float((share * (4 * len(_POINTS) * each + _costs.FFT_PLACING)).sum())
        step = vectors * _costs.FFT_ENTRY * entries + _costs.FFT_VISIT * float(share.sum())
        scratch = 64 * len(_POINTS) * vectors * float((lengths + widths).max())
        memory = 8 * (2 * entries + 4 * vectors * size) + scratch
        plans.append((Squarings(0, memory, building + t * step), parts))
    return min(plans, key=lambda plan: plan[0].seconds)


class Convolved:
    """The states of a window without a lattice, for at most t steps."""

    def __init__(self, window: WindowRows, parts: Parts, t: int, budget: Budget) -> None:
        self._low, high = int(window.nodes[0]), int(window.nodes[-1])
        self._tolerance = float(np.clip(_ALLOWANCE / t, *_ROW_ERRORS))
        self._stretches: list[tuple[float, _Listed | _Interpolated]] = []
        #: The largest error of a row that was tried, in total variation.
        self.error, self._nbytes = 0.0, 0
        with progress(len(parts) * len(window.nodes), "building rows", "states") as advance:
            for weight, part in parts:
                first, rows = self._low, replace(window, kernel=part).complete
                while first <= high:
                    guess = int(_lengths(part, np.array([first]))[0][0])
                    # The first and last state may absorb, so they are never interpolated.
                    length = min(guess, high - first) if self._low < first < high else 1
                    while (stretch := self._stretch(rows, first, length)) is None:
                        length //= 2
                    budget.require(f"reaching t={t}", "use a smaller t or N", self._nbytes)
                    self._stretches.append((weight, stretch))
                    first += length
                    advance(length)

    def _stretch(self, rows: RowSource, first: int, length: int) -> _Listed | _Interpolated | None:
        states = slice(first - self._low, first - self._low + length)
        if length <= BLOCK:
            block = rows(np.arange(first, first + length))
            self._nbytes += block.values.nbytes
            return _Listed(states, block)
        nodes, trials = (np.unique((at * (length - 1)).round()) for at in (_POINTS, _TRIALS))
        offsets = np.r_[nodes, trials].astype(np.int64)
        block = rows(first + offsets)
        jumps = Block.aligned(block.first - offsets, block.values)
        filled = np.flatnonzero(jumps.values.any(axis=0))
        kept, tried = np.split(jumps.values[:, filled[0] : filled[-1] + 1], [len(nodes)])
        error = float(np.abs(_lagrange(nodes, trials).T @ kept - tried).sum(axis=1).max())
        if error > self._tolerance:
            return None
        self.error, width = max(self.error, error), length + kept.shape[1] - 1
        basis = _lagrange(nodes, np.arange(length, dtype=np.float64))
        spectra, lowest = np.fft.rfft(kept, _fast_length(width)), jumps.first + int(filled[0])
        self._nbytes += basis.nbytes + spectra.nbytes
        return _Interpolated(states, basis, spectra, range(lowest, lowest + width))

    def _step(self, masses: Floats) -> Floats:
        after = Block(self._low, np.zeros_like(masses))
        for weight, stretch in self._stretches:
            own = masses[:, stretch.states]
            if own.any():
                landed = stretch.step(weight * own)
                inside = landed.within(after.first, after.stop)
                after.within(inside.first, inside.stop).values[:] += inside.values
                # What leaves the window stays at its edge, where it shows as lost.
                after.values[:, 0] += landed.within(landed.first, after.first).values.sum(axis=1)
                after.values[:, -1] += landed.within(after.stop, landed.stop).values.sum(axis=1)
        after.values[after.values < _NEGLIGIBLE] = 0
        return np.asarray(after.values / after.values.sum(axis=1, keepdims=True))

    def apply(self, masses: Floats, times: Steps, read: Reader) -> Floats:
        """Return what `read` makes of each row of masses after each of the increasing times."""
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


def _fast_length(least: int) -> int:
    """Return a length that suits an FFT; scipy.fft takes longer to import than this saves."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15))
