"""The runs that reach one chosen node before any other stopping node, however rare they are.

Let u be the log of the chance of that. It solves

    log sum_j P_ij exp(u_j - u_i) = 0,

with u = 0 at the chosen node and minus infinity at the other stopping nodes. Elimination on P
fails here, since the jumps that matter may have probabilities below the float range. Newton's
method for u has the Jacobian P_ij exp(u_j - u_i) - delta_ij. That is the chain conditioned on the
outcome (Doob's h-transform), so its entries are ordinary floats, and it also gives the times.

The equation is convex, and Newton's method converges from any start. But under strong selection u
has a kink wherever the best number of jumps changes, and a smooth start costs many rounds. So one
pass first solves the blocks of rows in the order of their distance from the chosen node. That is
exact where every step leads toward it, and elsewhere near enough for three or four rounds.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.progress import progress
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._logs import log_sums
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.direct._block_terms import BlockTerms, solved_alone
from markovpu.numerics.direct._log_rows import LogRows, Terms
from markovpu.numerics.rows._kernel import BLOCK, Block, batches

_MOST_ROUNDS = 60
#: A residual above this after the first pass would cost more than one further round.
_ROUGH = 3e-3
#: A row whose terms are lifted by more than exp(this) is not summed in plain floats.
_STEEPEST = 300.0
#: The rounding in the log of a row that is not whole, in units of the machine epsilon.
_BUILT_ROUNDING, _INTERPOLATED_ROUNDING = 20.0, 200.0


class Step(NamedTuple):
    """Conditioned rows, which sum to 1, with the log of each sum and its uncertainty."""

    rows: Terms
    log_sum: Floats
    noise: Floats


class ConditionedChain:
    """The runs that reach the node `goal` before 0, the top, or a metastable node of the chain.

    After `converge`, the `steps` are the conditioned rows and the `factors` their elimination.
    A metastable node stops a run on arrival only, so runs can start from it. Only the nodes in
    `visited`, a first and a last, are solved. Terms below exp(-depth) of their sum are left out.
    """

    def __init__(self, chain: LogRows, goal: int, visited: tuple[int, int], depth: float) -> None:
        self._chain, self._goal, self.visited, self.depth = chain, goal, visited, depth
        self.inner, columns = slice(visited[0], visited[1] + 1), np.arange(len(chain.nodes))
        self.stops = (columns < visited[0]) | (columns > visited[1])
        self.stops[chain.metastable] = True
        self._on_arrival = np.where(np.minimum(columns, chain.size) == goal, 0.0, -np.inf)
        #: u is whole + part, since near -1e9 one float would blur its differences.
        self._whole, self._part = np.full(len(columns), -np.inf), np.zeros(len(columns))
        self.blocks, self.change = self._first_pass(), np.inf
        self._mend_rough_stretches()

    def logs(self, columns: Ints) -> Floats:
        """Return u as a run meets it on arriving at some nodes."""
        own = self._whole[columns] + self._part[columns]
        return np.where(self.stops[columns], self._on_arrival[columns], own)

    @property
    def logs_at_starts(self) -> Floats:
        """The solution u for the runs that start at each of the nodes that are solved."""
        return np.asarray(self._whole[self.inner] + self._part[self.inner])

    def block_of(self, nodes: Ints) -> Ints:
        """Return the index of the block that holds each node, or of the nearest."""
        return np.asarray((np.clip(nodes, *self.visited) - self.visited[0]) // self._chain.block)

    def _first_pass(self) -> list[BlockTerms]:
        chain, goal = self._chain, self._goal
        rows = list(batches(self.inner.start, self.inner.stop, chain.block))
        centre = int(self.block_of(np.array(goal)))
        known, done, held = self.stops.copy(), dict[int, BlockTerms](), 0
        with progress(len(rows), "finding the likeliest paths", "blocks") as advance:
            for k in sorted(range(len(rows)), key=lambda k: abs(k - centre)):
                before = done.get(k + (1 if k < centre else -1)) if k != centre else None
                anchor = goal if before is None else int(before.rows[0 if k < centre else -1])
                around = np.array([goal]) if before is None else before.ends
                done[k] = BlockTerms(chain, rows[k], around, goal, self.depth)
                self._solve_block(done[k], known, anchor)
                held += done[k].memory
                chain.require(held)
                advance(1)
        return [done[k] for k in range(len(rows))]

    def _solve_block(self, block: BlockTerms, known: Bools, anchor: int) -> None:
        """Solve some rows alone, with each unsolved node tied to the nearest of them."""
        chain, rows = self._chain, block.rows
        level = 0.0 if anchor == self._goal else self._whole[anchor] + self._part[anchor]
        values = level - chain.rarity_of_passing(rows, anchor)

        def ties(columns: Ints) -> tuple[Ints, Floats]:
            nearest = np.minimum(np.maximum(columns, rows[0]), rows[-1])
            return nearest - rows[0], -chain.rarity_of_passing(columns, nearest)

        def logs(columns: Ints) -> Floats:
            index, offsets = ties(columns)
            return np.where(known[columns], self.logs(columns), values[index] + offsets)

        while block.widen(logs):
            columns, terms = block.terms.columns, block.terms.values
            solved = known[columns]
            outside = log_sums(terms[:, solved] + self.logs(columns[solved]))
            index, offsets = ties(columns[~solved])
            values = solved_alone(terms[:, ~solved] + offsets, index, outside, values)
        self._set(rows, values)
        known[rows] = True

    def _set(self, rows: Ints, logs: Floats) -> None:
        self._whole[rows] = np.round(logs)
        self._part[rows] = np.where(np.isfinite(logs), logs - self._whole[rows], 0)

    def step(self, terms: Terms, start: Floats, whole: Bools) -> Step:
        """Return the conditioned rows, given the whole part of u at their starts."""
        chain, span = self._chain, terms.columns
        stops, nodes = self.stops[span], chain.nodes[span] - chain.nodes[span[len(span) // 2]]
        after = np.where(stops, self._on_arrival[span], self._whole[span])
        start = np.where(np.isfinite(start), start, 0)
        shares = terms.values + (after - start[:, None])
        shares += np.where(stops, 0, self._part[span])
        largest = shares.max(axis=1, initial=-1e300)
        # Terms that would be denormal are slow to multiply.
        shares -= largest[:, None]
        shares = np.exp(shares, out=np.zeros(shares.shape), where=shares > -self.depth - 5)
        total = shares.sum(axis=1)
        shares /= np.maximum(total, 1)[:, None]
        rarity = np.abs(shares @ np.where(np.isfinite(after), after, 0) - start) * (total > 0)
        rounding = _INTERPOLATED_ROUNDING if chain.is_lattice else _BUILT_ROUNDING
        noise = EPSILON * (np.where(whole, 1, rounding) + 4 * np.maximum(rarity - 1, 0))
        if chain.is_lattice:
            noise += _aliasing(shares, nodes, chain.weights[span] * ~stops)
        return Step(Terms(span, shares), largest + np.log(total), noise)

    def _mend_rough_stretches(self) -> None:
        """Solve on its own each stretch that the first pass left rough, which spares whole rounds.

        Those are the stretches of weak selection, where runs often step away from the goal.
        """
        residuals = (self._linearised(block)[1] for block in self.blocks)
        rough = [np.nanmax(np.abs(residual), initial=0) > _ROUGH for residual in residuals]
        rough_or_beside = np.convolve(rough, [1, 1, 1])[1:-1] > 0
        edges = np.flatnonzero(np.diff(rough_or_beside, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            for _ in range(_MOST_ROUNDS if stop - first < len(rough) else 0):
                if self._round(self.blocks[first:stop], widening=True) < _ROUGH:
                    break

    def converge(self, enough: float) -> None:
        """Make rounds of Newton's method until one has changed u by no more than `enough`."""
        for _ in range(_MOST_ROUNDS):
            if self.change <= enough:
                return
            self.change = self._round(self.blocks, widening=self.change > 1)
        raise AccuracyError("Newton's method does not converge for this rare outcome")

    def _linearised(self, block: BlockTerms) -> tuple[Step, Floats]:
        rows, span = block.rows, block.terms.columns
        step = self.step(block.terms, self._whole[rows], block.whole)
        residual = (step.log_sum - self._part[rows]) - np.log(block.leave)
        # Where runs linger, the rounding of that sum would add up over countless steps.
        slow = block.whole & block.lingers & (np.abs(residual) < _ROUGH)
        if slow.any() and not self.stops[span].any():
            changes = self._whole[span] - self._whole[rows[slow], None]
            changes += self._part[span] - self._part[rows[slow], None]
            terms = np.exp(block.terms.values[slow]) * np.expm1(np.minimum(changes, _STEEPEST))
            size = np.abs(terms).sum(axis=1) / block.leave[slow]
            gentle = (size < 0.5) & (changes.max(axis=1) < _STEEPEST)
            slow[slow] = gentle
            residual[slow] = np.log1p(terms[gentle].sum(axis=1) / block.leave[slow])
            step.noise[slow] -= EPSILON * (1 - 2 * size[gentle])
        return step, residual

    def _round(self, blocks: list[BlockTerms], widening: bool) -> float:
        """Make a round of Newton's method on some consecutive blocks, and return its size."""
        for block in blocks:
            while widening and block.widen(self.logs):
                pass
        self.steps, residuals = zip(*map(self._linearised, blocks), strict=True)
        residual, start, stop = (
            np.concatenate(residuals),
            blocks[0].rows[0],
            blocks[-1].rows[-1] + 1,
        )
        alive = np.isfinite(residual)
        # The first pass misses a node whose only paths to the goal begin by leading away from it.
        changed = np.flatnonzero(alive != np.isfinite(self._whole[start:stop]))
        if len(changed):
            self._set(start + changed, np.where(alive, residual, -np.inf)[changed])
            return np.inf
        self.factors = self._factorised(blocks, alive)
        self.noise = np.concatenate([step.noise for step in self.steps])
        sources = np.column_stack([np.where(alive, residual, 0), self.noise])
        change, self.log_errors = self.factors.solve(sources).T
        if not np.isfinite(change).all():
            raise AccuracyError("runs stay too long in a metastable region for Newton's method")
        # The nodes beyond these blocks, seen from the goal, move with the last of them.
        outer = change[0] * (self._goal >= start), change[-1] * (self._goal < stop)
        gaps = start, len(self._part) - stop
        self._part += np.pad(change, gaps, constant_values=outer)
        carried = np.round(self._part)
        self._whole, self._part = self._whole + carried, self._part - carried
        return float((np.abs(change) - np.minimum(self.log_errors, 1e-6)).max())

    def _factorised(self, blocks: list[BlockTerms], alive: Bools) -> Elimination:
        """Return the factors of the chain of moves: a run that stays put has not moved."""
        goal, start, stop = self._goal, blocks[0].rows[0], blocks[-1].rows[-1] + 1
        arriving, rows = np.where(alive, 0.0, 1.0), {}
        for block, ((columns, shares), _, _) in zip(blocks, self.steps, strict=True):
            # A move out of these blocks ends a run on the side of the goal, and is left out beyond.
            ends = self.stops[columns] | ((columns < start) & (goal < start))
            ends |= (columns >= stop) & (goal >= stop)
            arriving[block.rows - start] += shares @ ends
            moves = (columns >= start) & (columns < stop) & ~ends
            for first in range(0, len(block.rows), BLOCK):
                some = shares[first : first + BLOCK]
                used = moves & some.any(axis=0)
                low, high = columns[used][[0, -1]] if used.any() else (start, start)
                dense = rows[block.rows[first]] = Block(low, np.zeros((len(some), high + 1 - low)))
                dense.values[:, columns[used] - low] = some[:, used]
        return Elimination(lambda at: rows[at[0]], start, stop, shift=-arriving)


def _aliasing(shares: Floats, nodes: Ints, strides: Floats) -> Floats:
    """Return the error of a sum over a lattice: the transform of its terms at its frequency.

    Columns with a stride of 0 are left out.
    """
    moments = np.array([nodes**0, nodes, nodes**2.0, strides]) * (strides > 0)
    total, first, second, stride = moments @ shares.T
    total = np.maximum(total, 1e-300)
    variance, stride = second / total - (first / total) ** 2, stride / total
    decay = np.maximum(variance, 0) * (1 - np.cos(2 * np.pi / np.maximum(stride, 2)))
    return np.asarray(2 * total * np.clip(stride - 1 - 1e-9, 0, 1) * np.exp(-decay))
