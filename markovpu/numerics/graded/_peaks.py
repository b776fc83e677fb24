"""The terms that matter in sum_j P_ij exp(u_j), when u has kinks and rows are too wide to build.

The sum may have several peaks, each far out in a tail of the row. A tilt by exp(tilt * jump) moves
the row's mass to any landing, and gives the height there to within a few units. Stretches of tilts
are divided until each is known to hold a peak or to be negligible (branch and bound).

States count here by their distance from the outcome, and a tilt is positive toward it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics.graded._panels import barycentric_weights, chebyshev_points, interpolation
from markovpu.numerics.rows._counts import reach
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH, Block

#: The range of tilts is cut into this many stretches, and each that may hold a peak into more.
_FIRST_CUTS, _CUTS, _MOST_LEVELS = 48, 6, 16
#: From this standard deviation on, log P_ij is interpolated and every (sd/4)-th term is summed.
_SMOOTH_SD = 32.0
#: One tilt holds the terms down to this depth in floats.
_DEEPEST = 650.0
#: Below this variance, the margin of a stretch holds its flanks.
_LEAST_VARIANCE = 1e-4
_BATCH, _APART = 64, 10**4


class Peaks(NamedTuple):
    """Stretches of landings: the row of each, its tilts, its ends and its least deviation."""

    row: Ints
    gentlest: Floats
    steepest: Floats
    nearest: Ints
    furthest: Ints
    sd: Floats


class PeakTerms(NamedTuple):
    """Terms of some rows: where each lands, and the log of the probability that it stands for."""

    row: Ints
    landing: Ints
    #: The log is level + shape. A peak has one level, so its rounding leaves the shape alone.
    level: Floats
    shape: Floats


class PeakFinder:
    """The rows of a chain, seen from the end that lies `toward` (1 or -1)."""

    def __init__(self, kernel: JumpKernel, toward: int, depth: float) -> None:
        self._kernel, self._toward, self._depth = kernel, toward, depth

    def mirrored(self, values: Ints) -> Ints:
        """Turn distances into states, or states into distances."""
        return values if self._toward < 0 else self._kernel.N - values

    def peaks(self, distances: Ints, logs: Callable[[Ints], Floats], steepest: float) -> Peaks:
        """Return where the terms are within exp(-depth) of the largest, by branch and bound."""
        landing, toward = self._kernel.landing(self.mirrored(distances)), self._toward
        row, best = np.arange(len(distances)), np.full(len(distances), -np.inf)
        low, high, found = np.zeros(len(row)), np.full(len(row), steepest), []
        # Every peak lies between those tilts, but the flanks of a narrow row reach well past them.
        for end, side in ((low, -1), (high, 1)):
            spread = np.maximum(landing(row, toward * end).variance, _LEAST_VARIANCE)
            end += side * np.log1p(reach(spread, self._depth) / spread)
        for level in range(_MOST_LEVELS):
            tilt = np.linspace(low, high, 1 + (_CUTS if level else _FIRST_CUTS), axis=1)
            rows = np.repeat(row, tilt.shape[1]).reshape(tilt.shape)
            jump, variance, rarity = (
                field.reshape(tilt.shape) for field in landing(rows.ravel(), toward * tilt.ravel())
            )
            whole = np.round(jump)
            landed = np.clip(distances[rows] - toward * whole.astype(np.int64), 0, self._kernel.N)
            height = logs(landed.ravel()).reshape(tilt.shape) - rarity
            height -= toward * tilt * (whole - jump)
            np.maximum.at(best, row, height.max(axis=1))
            length, sd = -np.diff(landed), np.sqrt(np.minimum(variance[:, 1:], variance[:, :-1]))
            # Between two looks the height can bulge by no more than about this.
            bound = np.maximum(height[:, 1:], height[:, :-1]) + 2 * np.diff(tilt) * length
            cells = (rows[:, 1:], tilt[:, :-1], tilt[:, 1:], landed[:, 1:], landed[:, :-1], sd)
            alive, short = bound >= best[row, None] - self._depth, length <= 2 * sd + 2
            found.append([cell[alive & short] for cell in (*cells, bound)])
            row, low, high = (cell[alive & ~short] for cell in cells[:3])
            if not len(row):
                break
        *fields, bound = (np.concatenate(column) for column in zip(*found, strict=True))
        alive = bound >= best[fields[0]] - self._depth
        return self._merged(Peaks(*(field[alive] for field in fields)))

    def _merged(self, cells: Peaks) -> Peaks:
        pad = (cells.sd + 4).astype(np.int64)
        nearest = np.maximum(cells.nearest - pad, 0)
        order = np.lexsort((nearest, cells.row))
        row, nearest = cells.row[order], nearest[order]
        furthest = np.minimum(cells.furthest + pad, self._kernel.N - 1)[order]
        offset = row * 2 * self._kernel.N
        covered = np.maximum.accumulate(furthest + offset)
        first = np.flatnonzero(np.r_[True, (nearest + offset)[1:] > covered[:-1]])
        return Peaks(
            row[first],
            np.minimum.reduceat(cells.gentlest[order], first),
            np.maximum.reduceat(cells.steepest[order], first),
            nearest[first],
            np.maximum.reduceat(furthest, first),
            np.minimum.reduceat(cells.sd[order], first),
        )

    def terms(self, distances: Ints, peaks: Peaks) -> PeakTerms:
        """Return enough terms to sum any smooth function over each peak."""
        order = np.argsort(peaks.nearest)
        pieces = []
        # log P_ij is a polynomial only over a stretch that is short beside the variance.
        fits = (peaks.sd >= _SMOOTH_SD) & (peaks.furthest - peaks.nearest < 0.75 * peaks.sd**2)
        for smooth, sample in ((True, self._strided), (False, self._every)):
            chosen = order[fits[order] == smooth]
            apart = (np.diff(peaks.nearest[chosen]) > _APART) & (not smooth)
            for group in np.split(chosen, np.flatnonzero(apart) + 1):
                for first in range(0, len(group), _BATCH):
                    some = Peaks(*(field[group[first : first + _BATCH]] for field in peaks))
                    pieces.append(sample(self.mirrored(distances[some.row]), some))
        return PeakTerms(*(np.concatenate(column) for column in zip(*pieces, strict=True)))

    def _every(self, states: Ints, peaks: Peaks) -> PeakTerms:
        tilt = (peaks.gentlest + peaks.steepest) / 2
        depth = ROUNDING_DEPTH + (tilt - peaks.gentlest) * (peaks.furthest - peaks.nearest)
        level, block = self._kernel.log_shapes(states, self._toward * tilt, depth)
        ends = np.sort(self.mirrored(np.array([peaks.nearest, peaks.furthest])), axis=0)
        lowest, highest = self._kernel.jumps(states).extremes()
        low, high = np.maximum(ends[0], states + lowest), np.minimum(ends[1], states + highest)
        shares = np.array([0.0, 1.0])
        while True:
            inside = (block.columns >= low[:, None]) & (block.columns <= high[:, None])
            found = inside & (block.values > -np.inf)
            # A stretch with several peaks can span more than the float range under any one tilt.
            if not ((found.sum(axis=1) <= high - low) & (depth > _DEEPEST * len(shares) / 2)).any():
                break
            for share in shares:
                tilt = peaks.gentlest + share * (peaks.steepest - peaks.gentlest)
                own, (first, shapes) = self._kernel.log_shapes(states, self._toward * tilt, depth)
                other = Block(first, shapes + (own - level)[:, None])
                block = block.merged(other, np.maximum, -np.inf)
            shares = (np.arange(2 * len(shares)) + 0.5) / (2 * len(shares))
        which, column = np.nonzero(found)
        landed = self.mirrored(block.columns[column])
        return PeakTerms(peaks.row[which], landed, level[which], block.values[which, column])

    def _strided(self, states: Ints, peaks: Peaks) -> PeakTerms:
        points = chebyshev_points(peaks.nearest, peaks.furthest)
        tilt = self._toward * (peaks.gentlest + peaks.steepest) / 2
        jumps = self.mirrored(points) - states[:, None]
        level, shapes = self._kernel.jumps(states).log_shapes(jumps, tilt)
        stride = (peaks.sd // 4).astype(np.int64)
        counts = (peaks.furthest - peaks.nearest) // stride + 1
        which, step = np.nonzero(np.arange(counts.max()) < counts[:, None])
        landed = peaks.nearest[which] + step * stride[which]
        shares = interpolation(points[which], barycentric_weights(points)[which], landed)
        shape = np.einsum("ap,ap->a", shares, shapes[which]) + np.log(stride)[which]
        return PeakTerms(peaks.row[which], landed, level[which], shape)
