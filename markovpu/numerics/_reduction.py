"""State reduction: (I - Q) x = b for a sparse chain on any states, without subtraction.

Removing a state k from a chain leaves a chain on the others, whose rates are

    Q'_ij = Q_ij + Q_ik Q_kj / d_k,     d_k = exit_k + sum over j != k of Q_kj.

The pivot d_k is the sum of what leaves k, never 1 - Q_kk, so only non-negative numbers are added
and every entry of x keeps its relative accuracy (Grassmann, Taksar and Heyman, Operations Research
33, 1985). SciPy's sparse LU subtracts, and loses as many digits as the mean time to exit has.

States with no move between them are removed together, in one round of array operations. Rates
carry their own exponents, since the chance of crossing many states soon leaves the float range.
Rounds go on while they add no moves, which disposes of paths and trees. What remains, such as a
lattice, is ordered into a narrow band and goes to the blocked `Elimination`. A few states with
moves to or from very many others, such as that to which a chain is reset, would widen the band to
the whole matrix, so they are left for last.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.progress import progress
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._budget import Budget
from markovpu.numerics._elimination import Elimination
from markovpu.numerics._scaled import Scaled, shifted
from markovpu.numerics.rows._kernel import BLOCK, Block

#: Up to this many states, rounds are as quick as the band.
_FEW_STATES = 40
#: Rounds end once they would remove less than this share of the states.
_LEAST_SHARE = 0.05
#: Without the band, rounds give up once they have filled in this many moves, after some seconds.
_MOST_MOVES = 3 * 10**6
#: Each state that is kept out of the band costs a solve.
_MOST_HUBS = 16
#: A run that makes more jumps than this inside the band may leave it by a rate that underflows.
_MOST_JUMPS = 1e280
#: The share of a rate that underflow may take unnoticed.
_ROUNDING = 1e-14
_TOO_RARE = "some states are left only by moves too rare for floats"
_REMEDY = "use a chain with fewer states, or fewer moves between distant ones"


class Moves(NamedTuple):
    """Rates between different states, in the order of `origin`."""

    origin: Ints
    target: Ints
    rate: Scaled

    def where(self, which: Bools | Ints) -> Moves:
        return Moves(self.origin[which], self.target[which], self.rate[which])

    def carried(self, values: Scaled, size: int, forward: bool) -> Scaled:
        """Return Q' times the values if `forward`, and else Q times them."""
        read, written = (self.origin, self.target) if forward else (self.target, self.origin)
        return summed(written, self.rate * values[read], size)

    def between(self, origins: Bools, targets: Bools) -> Moves:
        """Return the moves from some states to others, with each group numbered from 0."""
        origin, target, rate = self.where(origins[self.origin] & targets[self.target])
        return Moves((np.cumsum(origins) - 1)[origin], (np.cumsum(targets) - 1)[target], rate)


def summed(groups: Ints, terms: Scaled, size: int) -> Scaled:
    """Return the sum of the terms in each group."""
    top = Scaled.of(np.zeros(size)).exponent
    np.maximum.at(top, groups, terms.exponent)
    levelled = shifted(terms.mantissa, terms.exponent - top[groups])
    return Scaled.of(np.bincount(groups, levelled, size).astype(np.float64), top)


class _Removal(NamedTuple):
    """The states that one round removes, and the moves into and out of them."""

    removed: Bools
    pivots: Scaled
    entering: Moves
    leaving: Moves


class Reduction:
    """The factors of I - Q. `moves` is a CSR array of Q, whose diagonal is not read.

    `exits` is the chance of leaving all the states in one step; every state must lead to an exit.
    Unless `banded`, all states are removed in rounds, which is slow for a dense chain but cannot
    underflow.
    """

    def __init__(self, moves: Any, exits: Floats, budget: Budget, banded: bool) -> None:
        given = moves.tocoo()
        origin, target = given.row.astype(np.int64), given.col.astype(np.int64)
        left = Moves(origin, target, Scaled.of(given.data)).where(origin != target)
        leaving = Scaled.of(exits)
        self._rounds: list[_Removal] = []
        with progress(len(exits), "removing states", "states") as advance:
            while size := len(leaving.mantissa):
                sparing = banded and size > _FEW_STATES
                removed, added = _independent_states(left, size, sparing)
                if sparing and removed.mean() < _LEAST_SHARE:
                    break
                count, rounds = len(left.origin) + added, size / removed.sum()
                if not banded and count > max(_MOST_MOVES, 2 * given.nnz):
                    raise LimitError(f"removing states adds too many moves; {_REMEDY}")
                what, seconds = f"removing {size:,} states", count * rounds * _costs.MOVE / 3
                budget.require(what, _REMEDY, _costs.MOVE_BYTES * count, seconds)
                left, leaving = self._remove(left, leaving, removed)
                advance(int(removed.sum()))
        self._band = _band_of(left, leaving, budget) if size else None

    def _remove(self, moves: Moves, exits: Scaled, removed: Bools) -> tuple[Moves, Scaled]:
        size, kept = len(removed), ~removed
        entering, leaving = moves.where(removed[moves.target]), moves.where(removed[moves.origin])
        pivots = exits + summed(leaving.origin, leaving.rate, size)
        pivots[kept] = Scaled.of(np.ones(1))
        self._rounds.append(_Removal(removed, pivots, entering, leaving))
        exits = exits + entering.carried(exits / pivots, size, forward=False)

        # Pair each move into a removed state with each move out of it.
        degrees = np.bincount(leaving.origin, minlength=size)
        counts, firsts = degrees[entering.target], (np.cumsum(degrees) - degrees)[entering.target]
        into = np.repeat(np.arange(len(counts)), counts)
        out = np.arange(len(into)) + (firsts - (np.cumsum(counts) - counts))[into]
        rates = (entering.rate / pivots[entering.target])[into] * leaving.rate[out]
        added = Moves(entering.origin[into], leaving.target[out], rates)
        both = moves.where(kept[moves.origin] & kept[moves.target])
        added, renumbered = added.where(added.origin != added.target), np.cumsum(kept) - 1
        pairs = [renumbered[each.origin] * size + renumbered[each.target] for each in (both, added)]
        keys, which = np.unique(np.concatenate(pairs), return_inverse=True)
        terms = Scaled(
            np.concatenate([both.rate.mantissa, added.rate.mantissa]),
            np.concatenate([both.rate.exponent, added.rate.exponent]),
        )
        return Moves(keys // size, keys % size, summed(which, terms, len(keys))), exits[kept]

    def solve(self, source: Scaled, left: bool = False) -> tuple[Scaled, Scaled]:
        """Return x with (I - Q) x = source, and the most that underflow in the band may hide.

        If `left`, it solves x (I - Q) = source.
        """
        sources = []
        for removed, pivots, entering, leaving in self._rounds:
            sources.append(source)
            passed = (leaving if left else entering).carried(source / pivots, len(removed), left)
            source = (source + passed)[~removed]
        least, most = self._band.solve(source, left) if self._band else (source, source)
        lower = self._substituted(least, sources, left)
        return lower, lower if most is least else self._substituted(most, sources, left)

    def _substituted(self, x: Scaled, sources: list[Scaled], left: bool) -> Scaled:
        for round_, source in zip(self._rounds[::-1], sources[::-1], strict=True):
            removed, pivots, entering, leaving = round_
            known = Scaled.of(np.zeros(len(removed)))
            known[~removed] = x
            onward = (entering if left else leaving).carried(known, len(removed), left)
            known[removed] = ((source + onward) / pivots)[removed]
            x = known
        return x


class _Band:
    """The chain of jumps, in the reverse Cuthill-McKee order, which keeps its band narrow."""

    def __init__(self, moves: Moves, exits: Scaled, budget: Budget) -> None:
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        size = len(exits.mantissa)
        self._pivots = exits + summed(moves.origin, moves.rate, size)
        # A chance that underflows stays in the pattern, so that the bounds allow for it.
        chances = np.maximum((moves.rate / self._pivots[moves.origin]).floats(), 5e-324)
        jumps = csr_matrix((chances, (moves.origin, moves.target)), (size, size))
        self._order = order = reverse_cuthill_mckee(jumps)
        jumps = jumps[order][:, order].tocsr()
        pattern, reach = jumps.tocoo(), np.zeros(size, dtype=np.int64)
        np.maximum.at(reach, pattern.row, np.abs(pattern.col - pattern.row))
        width = 2.0 * reach + 2 * BLOCK
        what = f"eliminating {size:,} states in a band {int(width.max()):,} wide"
        budget.require(what, _REMEDY, 8 * width.sum(), float(width @ width) / _costs.FLOPS)

        def rows(states: Ints) -> Block:
            block = jumps[states[0] : states[-1] + 1]
            first = int(block.indices.min(initial=states[0]))
            return Block(first, block[:, first : block.indices.max(initial=first) + 1].toarray())

        self._factors = Elimination(rows, 0, size, shift=-(exits / self._pivots).floats()[order])
        if not self._factors.solve(np.ones(size)).max() < _MOST_JUMPS:
            raise AccuracyError(_TOO_RARE)

    def solve(self, source: Scaled, left: bool) -> tuple[Scaled, Scaled]:
        source, back = source if left else source / self._pivots, np.argsort(self._order)
        least, most = self._factors.solve_bounds(source[self._order], left)
        lower, upper = (x[back] / self._pivots if left else x[back] for x in (least, most))
        return lower, lower if least is most else upper


class _BandAndHubs:
    """A band, whose runs stop at some states that are called hubs, and the chain on those alone."""

    def __init__(self, moves: Moves, exits: Scaled, hubs: Bools, budget: Budget) -> None:
        from scipy.sparse import csr_array

        self._hubs, rest, count = hubs, ~hubs, int(hubs.sum())
        self._entering, self._leaving = moves.between(rest, hubs), moves.between(hubs, rest)
        ones, size = Scaled.of(np.ones(count)), int(rest.sum())
        stops = exits[rest] + self._entering.carried(ones, size, forward=False)
        self._band = _Band(moves.between(rest, rest), stops, budget)

        def rates(from_rest: Scaled, from_hubs: Scaled) -> Floats:
            """Return the rate from each hub to one place, directly or through the band."""
            least, most = (
                from_hubs + self._leaving.carried(chance, count, forward=False)
                for chance in self._band.solve(from_rest, left=False)
            )
            lost = most.floats() - least.floats() > _ROUNDING * least.floats()
            if (lost | ((most.mantissa > 0) & (least.floats() < 1 / _MOST_JUMPS))).any():
                raise AccuracyError(_TOO_RARE)
            return least.floats()

        direct = moves.between(hubs, hubs)
        columns = [
            rates(self._entering.carried(hub, size, False), direct.carried(hub, count, False))
            for hub in map(Scaled.of, np.eye(count))
        ]
        leaving = rates(exits[rest], exits[hubs])
        self._among = Reduction(csr_array(np.transpose(columns)), leaving, budget, banded=False)

    def solve(self, source: Scaled, left: bool) -> tuple[Scaled, Scaled]:
        hubs, rest = self._hubs, ~self._hubs
        inward, outward = (self._leaving, self._entering)[:: -1 if left else 1]

        def bound(side: int) -> Scaled:
            x = Scaled.of(np.zeros(len(hubs)))
            passed = inward.carried(self._band.solve(source[rest], left)[side], hubs.sum(), left)
            x[hubs] = self._among.solve(source[hubs] + passed, left)[0]
            onward = outward.carried(x[hubs], rest.sum(), left)
            x[rest] = self._band.solve(source[rest] + onward, left)[side]
            return x

        return bound(0), bound(1)


def _band_of(moves: Moves, exits: Scaled, budget: Budget) -> _Band | _BandAndHubs:
    size = len(exits.mantissa)
    # A band is at least half as wide as any state has neighbours; a lattice's is sqrt(size) wide.
    hubs = np.bincount(np.r_[moves.origin, moves.target], minlength=size) > 8 * np.sqrt(size)
    if 0 < hubs.sum() <= _MOST_HUBS:
        return _BandAndHubs(moves, exits, hubs, budget)
    return _Band(moves, exits, budget)


def _independent_states(moves: Moves, size: int, sparing: bool) -> tuple[Bools, int]:
    """Return states with no move between them, and the number of moves that removing them makes.

    Each makes fewer than its neighbours would, and if `sparing`, about as few as it takes away.
    """
    into, out = (np.bincount(ends, minlength=size) for ends in (moves.target, moves.origin))
    made, index = into * out, np.arange(size)
    # Ties go to every other state, which halves a path, and then by a fixed scattering.
    rank = made + (index % 2 + index * 0.6180339887498949 % 1) / 2
    chosen = made <= (into + out + 1 if sparing else np.median(made))
    rivals = chosen[moves.origin] & chosen[moves.target]
    origin, target = moves.origin[rivals], moves.target[rivals]
    chosen[np.where(rank[origin] > rank[target], origin, target)] = False
    return chosen, int(made[chosen].sum())
