"""The chance and the time of the runs of a conditioned chain, from any count.

The mean time is the sum, over the moves of a run, of the waits for them. Its variance follows from
the law of total variance. A count that is not a node of the lattice has an equation of its own,
whose right side needs only the values at the nodes.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._logs import log_sums
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.direct._conditioned import ConditionedChain
from markovpu.numerics.direct._cut_chain import step_variance
from markovpu.numerics.direct._log_rows import LogRows

#: A variance below this comes from jumps that underflow, and may read as 0.
_LEAST_VARIANCE = 1e-280
#: Counts off the lattice that are worked on together.
_MOST_STARTS = 512
#: A change of u below this, or below its rounding, leaves the conditioned chain as it is.
_CONVERGED = 1e-12


class PassageMoments(NamedTuple):
    """The log of the chance of some runs and the moments of their time, each with its error.

    The error of the log is absolute, and the others are relative.
    """

    log: Floats
    log_error: Floats
    mean: Floats
    mean_error: Floats
    variance: Floats
    variance_error: Floats


class ConditionedRuns:
    """The runs that reach `goal` first. The arguments are those of `ConditionedChain`."""

    def __init__(self, chain: LogRows, goal: int, visited: tuple[int, int], depth: float) -> None:
        self._chain, self.visited = chain, visited
        self._solved = ConditionedChain(chain, goal, visited, depth)

    def _padded(self, values: Floats) -> Floats:
        """Return values by node as a run meets them: a run that has stopped has no more."""
        padded = np.zeros((*values.shape[:-1], len(self._solved.stops)))
        padded[..., self._solved.inner] = values
        return np.where(self._solved.stops, 0, padded)

    @cached_property
    def _times(self) -> Floats:
        """The mean and variance of the time from each node, each followed by its error."""
        self._solved.converge(_CONVERGED)
        solve = self._solved.factors.solve
        stay, leave = np.concatenate(
            [(block.stay, block.leave) for block in self._solved.blocks], axis=1
        )
        means = solve(1 / np.maximum(leave, 1e-300))
        padded = self._padded(means)
        moves, rounding = np.concatenate(
            [step_variance(rows.values, padded[rows.columns]) for rows, _, _ in self._solved.steps],
            axis=1,
        )
        # The wait for a move is geometric.
        variances = solve(moves + stay / np.maximum(leave, 1e-150) ** 2)
        # An error in the weight of a path matters as far as its time differs from the others'.
        cut, longest = 16 * math.exp(-self._solved.depth), means.max()
        mean_doubt = self._solved.noise * np.sqrt(variances) + cut * longest
        variance_doubt = 2 * self._solved.noise * variances + cut * longest**2 + rounding
        errors = solve(np.column_stack([mean_doubt, variance_doubt])).T
        return np.array([means, errors[0], variances, errors[1]])

    def starting_at(self, states: Ints, timed: bool) -> PassageMoments:
        """Return the runs from counts in the range that is solved; their times only if `timed`."""
        solved = self._solved
        # Convergence is quadratic, and a large log has few digits to spare for its last change.
        largest = np.abs(np.nan_to_num(solved.logs_at_starts, neginf=0)).max()
        solved.converge(math.sqrt(max(_CONVERGED, 8 * EPSILON * largest)))
        times = self._times if timed else np.zeros((4, len(solved.noise)))
        log_errors = solved.log_errors + max(solved.change, 0) ** 2
        at_nodes = np.vstack([solved.logs_at_starts, log_errors, times])
        index = np.searchsorted(self._chain.nodes, states, side="right") - 1
        found = at_nodes[:, index - self.visited[0]]
        between = np.flatnonzero(self._chain.nodes[index] != states)
        if len(between):
            later, between = self._padded(at_nodes[1:]), between[np.argsort(states[between])]
            groups = self._solved.block_of(index[between]) + np.arange(len(between)) // _MOST_STARTS
            for some in np.split(between, np.flatnonzero(np.diff(groups)) + 1):
                counts, repeats = np.unique(states[some], return_inverse=True)
                found[:, some] = self._one_step_before(counts, index[some[0]], later)[:, repeats]
        found[5, found[4] + found[5] < _LEAST_VARIANCE] = 0
        # A variance that is 0 only because rows were cut must keep its error, also as a log.
        found[4, (found[4] == 0) & (found[5] > 0)] = _LEAST_VARIANCE
        found[3::2] /= np.maximum(found[2::2], 1e-300)
        return PassageMoments(*found)

    def _one_step_before(self, states: Ints, near: Ints, later: Floats) -> Floats:
        """Return the six `PassageMoments` of counts off the lattice, from their own equations."""
        block, following = self._solved.block_of(near + np.array([0, self._chain.block]))
        terms, whole = self._solved.blocks[block].from_counts(
            states, self._solved.blocks[following]
        )
        level = np.round(log_sums(terms.values + self._solved.logs(terms.columns)))
        rows, log_sum, noise = self._solved.step(terms, level, whole)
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
