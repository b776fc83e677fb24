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

import math
from functools import cached_property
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
from markovpu.numerics.direct._spread import step_variance
from markovpu.numerics.rows._kernel import BLOCK, Block, batches

_MOST_ROUNDS = 60
#: A residual above this after the first pass would cost more than one further round.
_ROUGH = 3e-3
#: A row whose terms are lifted by more than exp(this) is not summed in plain floats.
_STEEPEST = 300.0
#: A variance below this comes from jumps that underflow, and may read as 0.
_LEAST_VARIANCE = 1e-280
#: Counts off the lattice that are worked on together.
_MOST_STARTS = 512
#: A change of u below this, or below its rounding, leaves the conditioned chain as it is.
_CONVERGED = 1e-12
#: The rounding in the log of a row that is not whole, in units of the machine epsilon.
_BUILT_ROUNDING, _INTERPOLATED_ROUNDING = 20.0, 200.0


class Runs(NamedTuple):
    """The log of the chance of some runs and the moments of their time, each with its error.

    The error of the log is absolute, and the others are relative.
    """

    log: Floats
    log_error: Floats
    mean: Floats
    mean_error: Floats
    variance: Floats
    variance_error: Floats


class _Step(NamedTuple):
    """Conditioned rows, which sum to 1, with the log of each sum and its uncertainty."""

    rows: Terms
    log_sum: Floats
    noise: Floats


class ConditionedRuns:
    """The runs that reach the node `goal` before 0, the top, or a metastable node of the chain.

    A metastable node stops a run on arrival only, so runs can start from it. Only the nodes in
    `visited`, a first and a last, are solved. Terms below exp(-depth) of their sum are left out.
    """

    def __init__(self, chain: LogRows, goal: int, visited: tuple[int, int], depth: float) -> None:
        self._chain, self._goal, self.visited, self._depth = chain, goal, visited, depth
        self._inner, columns = slice(visited[0], visited[1] + 1), np.arange(len(chain.nodes))
        self._stops = (columns < visited[0]) | (columns > visited[1])
        self._stops[chain.metastable] = True
        self._on_arrival = np.where(np.minimum(columns, chain.size) == goal, 0.0, -np.inf)
        #: u is whole + part, since near -1e9 one float would blur its differences.
        self._whole, self._part = np.full(len(columns), -np.inf), np.zeros(len(columns))
        self._blocks, self._change = self._first_pass(), np.inf
        self._mend_rough_stretches()

    def _logs(self, columns: Ints) -> Floats:
        own = self._whole[columns] + self._part[columns]
        return np.where(self._stops[columns], self._on_arrival[columns], own)

    def _block_of(self, nodes: Ints) -> Ints:
        return np.asarray((np.clip(nodes, *self.visited) - self.visited[0]) // self._chain.block)

    def _first_pass(self) -> list[BlockTerms]:
        chain, goal = self._chain, self._goal
        rows = list(batches(self._inner.start, self._inner.stop, chain.block))
        centre = int(self._block_of(np.array(goal)))
        known, done, held = self._stops.copy(), dict[int, BlockTerms](), 0
        with progress(len(rows), "finding the likeliest paths", "blocks") as advance:
            for k in sorted(range(len(rows)), key=lambda k: abs(k - centre)):
                before = done.get(k + (1 if k < centre else -1)) if k != centre else None
                anchor = goal if before is None else int(before.rows[0 if k < centre else -1])
                around = np.array([goal]) if before is None else before.ends
                done[k] = BlockTerms(chain, rows[k], around, goal, self._depth)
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
            return np.where(known[columns], self._logs(columns), values[index] + offsets)

        while block.widen(logs):
            columns, terms = block.terms.columns, block.terms.values
            solved = known[columns]
            outside = log_sums(terms[:, solved] + self._logs(columns[solved]))
            index, offsets = ties(columns[~solved])
            values = solved_alone(terms[:, ~solved] + offsets, index, outside, values)
        self._set(rows, values)
        known[rows] = True

    def _set(self, rows: Ints, logs: Floats) -> None:
        self._whole[rows] = np.round(logs)
        self._part[rows] = np.where(np.isfinite(logs), logs - self._whole[rows], 0)

    def _step(self, terms: Terms, start: Floats, whole: Bools) -> _Step:
        """Return the conditioned rows, given the whole part of u at their starts."""
        chain, span = self._chain, terms.columns
        stops, nodes = self._stops[span], chain.nodes[span] - chain.nodes[span[len(span) // 2]]
        after = np.where(stops, self._on_arrival[span], self._whole[span])
        start = np.where(np.isfinite(start), start, 0)
        shares = terms.values + (after - start[:, None])
        shares += np.where(stops, 0, self._part[span])
        largest = shares.max(axis=1, initial=-1e300)
        # Terms that would be denormal are slow to multiply.
        shares -= largest[:, None]
        shares = np.exp(shares, out=np.zeros(shares.shape), where=shares > -self._depth - 5)
        total = shares.sum(axis=1)
        shares /= np.maximum(total, 1)[:, None]
        rarity = np.abs(shares @ np.where(np.isfinite(after), after, 0) - start) * (total > 0)
        rounding = _INTERPOLATED_ROUNDING if chain.is_lattice else _BUILT_ROUNDING
        noise = EPSILON * (np.where(whole, 1, rounding) + 4 * np.maximum(rarity - 1, 0))
        if chain.is_lattice:
            noise += _aliasing(shares, nodes, chain.weights[span] * ~stops)
        return _Step(Terms(span, shares), largest + np.log(total), noise)

    def _mend_rough_stretches(self) -> None:
        """Solve on its own each stretch that the first pass left rough, which spares whole rounds.

        Those are the stretches of weak selection, where runs often step away from the goal.
        """
        residuals = (self._linearised(block)[1] for block in self._blocks)
        rough = [np.nanmax(np.abs(residual), initial=0) > _ROUGH for residual in residuals]
        rough_or_beside = np.convolve(rough, [1, 1, 1])[1:-1] > 0
        edges = np.flatnonzero(np.diff(rough_or_beside, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            for _ in range(_MOST_ROUNDS if stop - first < len(rough) else 0):
                if self._round(self._blocks[first:stop], widening=True) < _ROUGH:
                    break

    def _converge(self, enough: float) -> None:
        """Make rounds of Newton's method until one has changed u by no more than `enough`."""
        for _ in range(_MOST_ROUNDS):
            if self._change <= enough:
                return
            self._change = self._round(self._blocks, widening=self._change > 1)
        raise AccuracyError("Newton's method does not converge for this rare outcome")

    def _linearised(self, block: BlockTerms) -> tuple[_Step, Floats]:
        rows, span = block.rows, block.terms.columns
        step = self._step(block.terms, self._whole[rows], block.whole)
        residual = (step.log_sum - self._part[rows]) - np.log(block.leave)
        # Where runs linger, the rounding of that sum would add up over countless steps.
        slow = block.whole & (np.abs(residual) < _ROUGH)
        if slow.any() and not self._stops[span].any():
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
            while widening and block.widen(self._logs):
                pass
        self._steps, residuals = zip(*map(self._linearised, blocks), strict=True)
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
        self._factors = self._factorised(blocks, alive)
        self._noise = np.concatenate([step.noise for step in self._steps])
        sources = np.column_stack([np.where(alive, residual, 0), self._noise])
        change, self._log_errors = self._factors.solve(sources).T
        if not np.isfinite(change).all():
            raise AccuracyError("runs stay too long in a metastable region for Newton's method")
        # The nodes beyond these blocks, seen from the goal, move with the last of them.
        outer = change[0] * (self._goal >= start), change[-1] * (self._goal < stop)
        gaps = start, len(self._part) - stop
        self._part += np.pad(change, gaps, constant_values=outer)
        carried = np.round(self._part)
        self._whole, self._part = self._whole + carried, self._part - carried
        return float((np.abs(change) - np.minimum(self._log_errors, 1e-6)).max())

    def _factorised(self, blocks: list[BlockTerms], alive: Bools) -> Elimination:
        """Return the factors of the chain of moves: a run that stays put has not moved."""
        goal, start, stop = self._goal, blocks[0].rows[0], blocks[-1].rows[-1] + 1
        arriving, rows = 1.0 - alive, {}
        for block, ((columns, shares), _, _) in zip(blocks, self._steps, strict=True):
            # A move out of these blocks ends a run on the side of the goal, and is left out beyond.
            ends = self._stops[columns] | ((columns < start) & (goal < start))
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

    def _padded(self, values: Floats) -> Floats:
        """Return values by node as a run meets them: a run that has stopped has no more."""
        padded = np.zeros((*values.shape[:-1], len(self._stops)))
        padded[..., self._inner] = values
        return np.where(self._stops, 0, padded)

    @cached_property
    def _times(self) -> Floats:
        """The mean and variance of the time from each node, each followed by its error."""
        self._converge(_CONVERGED)
        solve = self._factors.solve
        stay, leave = np.concatenate([(block.stay, block.leave) for block in self._blocks], axis=1)
        means = solve(1 / np.maximum(leave, 1e-300))
        padded = self._padded(means)
        moves, rounding = np.concatenate(
            [step_variance(rows.values, padded[rows.columns]) for rows, _, _ in self._steps], axis=1
        )
        # The wait for a move is geometric.
        variances = solve(moves + stay / np.maximum(leave, 1e-150) ** 2)
        # An error in the weight of a path matters as far as its time differs from the others'.
        cut, longest = 16 * math.exp(-self._depth), means.max()
        mean_doubt = self._noise * np.sqrt(variances) + cut * longest
        variance_doubt = 4 * self._noise * variances + cut * longest**2 + rounding
        errors = solve(np.column_stack([mean_doubt, variance_doubt])).T
        return np.array([means, errors[0], variances, errors[1]])

    def starting_at(self, states: Ints, timed: bool) -> Runs:
        """Return the runs from counts in the range that is solved; their times only if `timed`."""
        self._converge(math.sqrt(_CONVERGED))  # convergence is quadratic
        times = self._times if timed else np.zeros((4, len(self._noise)))
        logs = self._whole[self._inner] + self._part[self._inner]
        at_nodes = np.vstack([logs, self._log_errors, times])
        index = np.searchsorted(self._chain.nodes, states, side="right") - 1
        found = at_nodes[:, index - self.visited[0]]
        between = np.flatnonzero(self._chain.nodes[index] != states)
        if len(between):
            later, between = self._padded(at_nodes[1:]), between[np.argsort(states[between])]
            groups = self._block_of(index[between]) + np.arange(len(between)) // _MOST_STARTS
            for some in np.split(between, np.flatnonzero(np.diff(groups)) + 1):
                counts, repeats = np.unique(states[some], return_inverse=True)
                found[:, some] = self._one_step_before(counts, index[some[0]], later)[:, repeats]
        found[5, found[4] + found[5] < _LEAST_VARIANCE] = 0
        found[3::2] /= np.maximum(found[2::2], 1e-300)
        return Runs(*found)

    def _one_step_before(self, states: Ints, near: Ints, later: Floats) -> Floats:
        """Return the six values of `Runs` for counts off the lattice, from their own equations."""
        block, following = self._block_of(near + np.array([0, self._chain.block]))
        terms, whole = self._blocks[block].from_counts(states, self._blocks[following])
        level = np.round(log_sums(terms.values + self._logs(terms.columns)))
        rows, log_sum, noise = self._step(terms, level, whole)
        log_error, mean, mean_error, variance, variance_error = (
            later[:, rows.columns] @ rows.values.T
        )
        moves, rounding = step_variance(rows.values, later[1, rows.columns])
        log_error += noise
        mean_error += log_error * np.sqrt(moves)
        variance_error += log_error * moves + rounding
        return np.array(
            [level + log_sum, log_error, mean + 1, mean_error, variance + moves, variance_error]
        )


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
