"""The leading eigenvalue and the gap, each to its own relative accuracy.

The gap is the least eigenvalue of I - Q, for the block Q of the states that are not absorbing. A
general eigensolver would find it only to an absolute accuracy, so it comes from Noda's iteration on
an elimination that never subtracts. With mutation in both directions, Siegmund's dual of the chain
takes the place of Q; where there is none, the eigenvalue is read from the norms of powers.
"""

from __future__ import annotations

import itertools
import math
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from markovpu._core.progress import progress
from markovpu._core.types import Ints
from markovpu.precise._bands import Matrix, Row, block, dense
from markovpu.precise._elimination import Elimination
from markovpu.precise._numbers import Numbers, zeros
from markovpu.precise._powers import squared
from markovpu.precise._working import WorkingChain

#: An iteration stops this many rounding errors short of the working precision.
_NOISE = 10_000
#: Few chains need fewer factorisations than this.
_USUAL_ROUNDS = 4
#: A Mersenne prime. A determinant that is not 0 has no reason to be a multiple of it.
_PRIME = 2**521 - 1


class Mode(NamedTuple):
    """The largest modulus of an eigenvalue that the limiting distribution does not account for."""

    eigenvalue: Decimal
    gap: Decimal


def slowest_mode(chain: WorkingChain) -> Mode:
    """Return the slowest mode of a chain in Decimals."""
    if "mode" not in chain.kept:
        chain.kept["mode"] = _slowest_mode(chain)
    mode: Mode = chain.kept["mode"]
    return mode


def _slowest_mode(chain: WorkingChain) -> Mode:
    chain.foresee_elimination(_USUAL_ROUNDS)
    if chain.is_always_absorbed:
        return _perron_mode(chain, *block(chain.rows, np.arange(chain.N + 1)[chain.live]))
    if chain.forgets_at_once:
        return Mode(Decimal(0), Decimal(1))
    if _is_periodic(chain.rows):
        return Mode(Decimal(1), Decimal(0))
    dual = _siegmund_dual(chain) if any(chain.crossings) else None
    eigenvalue, gap = _mode_from_norms(chain) if dual is None else _perron_mode(chain, *dual)
    # Either matrix is made of differences.
    return Mode(_with_rounding(eigenvalue, chain), gap)


def _perron_mode(chain: WorkingChain, moves: Matrix, exits: Numbers) -> Mode:
    """Return the slowest mode of a non-negative matrix whose rows sum to 1 - `exits`."""
    modes = []
    for states in _classes(moves):
        inner, lost = block(moves, states)
        leaving = exits[states] + lost
        if len(states) == 1:
            modes.append(Mode(inner[0].values.sum(), leaving[0]))
        else:
            gap = _noda_gap(chain, inner, leaving)
            modes.append(Mode(_with_rounding(1 - gap, chain), gap))
    return Mode(max(mode.eigenvalue for mode in modes), min(mode.gap for mode in modes))


def _with_rounding(difference: Decimal, chain: WorkingChain) -> Decimal:
    """Return a difference of numbers up to 1, plus the rounding error that it may have.

    Otherwise two precisions that had both lost the 1e-80 of 1e-40 + 1e-80 would agree.
    """
    return max(difference, Decimal(0)) + chain.resolution


def _noda_gap(chain: WorkingChain, moves: Matrix, exits: Numbers) -> Decimal:
    """Return the least eigenvalue of A = I - moves, for irreducible moves, by Noda's iteration.

    For any x > 0 it lies between the least and the greatest of (A x)/x. Inverse iteration,
    shifted to the lower bound, closes the two quadratically, even beside a second slow mode.
    """
    shift, x = Decimal(0), np.full(len(moves), chain.one)
    tolerance = _NOISE * chain.resolution
    with progress(-tolerance.adjusted(), "eigenvalue", "digit") as advance:
        known = 0
        while True:
            factors = Elimination(moves, exits, x, chain.budget, chain.operation())
            for _ in range(math.ceil(factors.seconds / factors.solve_seconds / 2)):
                chain.budget.spend(factors.solve_seconds)
                previous, x = x, factors.solve(x)
                ratios = previous / x
                least: Decimal = ratios.min()
                width = (ratios.max() - least) / (shift + least)
                if width <= tolerance:
                    return shift + least
            shift, exits = shift + least, x * (ratios - least)
            advance(max(0, -width.adjusted() - known))
            known = max(known, -width.adjusted())


def _siegmund_dual(chain: WorkingChain) -> tuple[list[Row], Numbers] | None:
    """Return K[j, i] = P(X' > j | i + 1) - P(X' > j | i) and 1 minus its row sums, if K >= 0.

    K has the eigenvalues of P, less one 1. It is non-negative if more mutants now never mean
    fewer later, which turns the second eigenvalue of P into the Perron root of K.
    """
    N = chain.N
    chain.budget.spend(N**2 * chain.operation())
    P = dense(chain.rows)
    at_most, above = np.cumsum(P, axis=1)[:, :-1], np.cumsum(P[:, ::-1], axis=1)[:, -2::-1]
    # Of the two tails, take the difference of the smaller: the other rounds to 1.
    K = np.where(above[1:] < at_most[:-1], above[1:] - above[:-1], at_most[:-1] - at_most[1:])
    exits = at_most[N] + above[0]
    if (K < 0).any():
        return None
    return [Row.of(column) for column in K.T], exits


def _mode_from_norms(chain: WorkingChain) -> Mode:
    """Return the spectral radius of D = P - its limit, as the growth of |D^m| with m = 2^k.

    It takes a dozen squarings if the slowest mode is real, and three a digit if it is complex.
    """
    power: Matrix = chain.deviations
    log_norm, before = Decimal(0), zeros((chain.N + 1, chain.N + 1))
    for k in itertools.count():
        norm = Decimal(sum((row.values**2).sum() for row in power)).sqrt()
        if not norm:
            return Mode(Decimal(0), Decimal(1))
        # `power` is D^m over the square of the last norm, whose logarithm is `log_norm`.
        growth = log_norm + norm.ln()
        log_norm += growth
        power = [Row(row.start, row.values / norm) for row in power]
        # A steady growth is not enough: beside a second mode 1e-30 slower, it is their mean.
        after = dense(power)
        if np.abs(after - before).max() <= 2**k * _NOISE * chain.resolution:
            break
        before, power = after, squared(_without_negligible(power, chain), chain)
    eigenvalue = (growth * 2 / 2**k).exp()
    return Mode(eigenvalue, _with_rounding(1 - eigenvalue, chain))


def _without_negligible(matrix: Matrix, chain: WorkingChain) -> list[Row]:
    """Return a matrix of norm 1 less the entries that count for nothing, and would underflow."""
    least = chain.resolution ** (2 * chain.N)
    return [Row.of(np.where(abs(row.values) < least, 0, row.values), row.start) for row in matrix]


def _graph(matrix: Matrix) -> sparse.csr_matrix:
    targets = [row.start + np.flatnonzero(row.values) for row in matrix]
    starts = np.cumsum([0, *map(len, targets)])
    shape = (len(matrix), len(matrix))
    return sparse.csr_matrix((np.ones(starts[-1]), np.concatenate(targets), starts), shape)


def _classes(matrix: Matrix) -> list[Ints]:
    """Return the sets of states that can all reach one another."""
    count, labels = csgraph.connected_components(_graph(matrix), connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def _is_periodic(matrix: Matrix) -> bool:
    """Return whether some class that is never left is gone round in a fixed number of steps."""
    graph = _graph(matrix)
    for states in _classes(matrix):
        inner = graph[states][:, states]
        if inner.nnz == graph[states].nnz:
            depth = csgraph.shortest_path(inner, unweighted=True, indices=0).astype(int)
            sources, targets = inner.nonzero()
            if np.gcd.reduce(depth[sources] + 1 - depth[targets]) > 1:
                return True
    return False


def is_eigenvalue(exact: WorkingChain, candidate: Fraction) -> bool:
    """Return whether det(P - candidate I) is 0, in whole numbers modulo a large prime."""
    size = exact.N + 1
    rows = zeros((size, size))
    for i, row in enumerate(exact.rows):
        entries = row.dense(size)
        entries[i] -= candidate
        common = math.lcm(*(entry.denominator for entry in entries))
        rows[i] = [entry.numerator * (common // entry.denominator) % _PRIME for entry in entries]
    for k in range(size):
        used = k + np.flatnonzero(rows[k:, k])
        if not len(used):
            return True
        rows[[k, used[0]]] = rows[[used[0], k]]
        pivot = Row.of(rows[k])
        inverse = pow(pivot.values[0], -1, _PRIME)
        for i in used[1:]:
            factor = rows[i, k] * inverse % _PRIME
            rows[i, pivot.span] = (rows[i, pivot.span] - pivot.values * factor) % _PRIME
    return False
