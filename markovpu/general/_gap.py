"""The spectral gap of any finite chain, class by class.

Ordered by its classes, P is block triangular, so its eigenvalues are those of the diagonal blocks.
A closed class gives the eigenvalue 1, which does not count, and then its second largest modulus. A
transient class gives its largest. `Chain` finds either for one block without forming 1 - lambda,
but may need the whole matrix for it. So a large class first tries a method that keeps it sparse.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu._inputs.matrices import as_graph
from markovpu.chain import Chain
from markovpu.general._states import Classes
from markovpu.general._visits import stationary
from markovpu.models import CustomModel
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._reduction import Reduction
from markovpu.numerics._scaled import Scaled

#: Up to this many states in a class, the whole matrix takes a moment.
_SMALL = 300
_TOLERANCE = 1e-11
_MOST_ROUNDS = 30
#: Lanczos's method finds the eigenvalues of I - P nearest to minus this, so that it can factorise.
_SHIFT = 1e-12


def spectral_gap(matrix: Any, classes: Classes, driver: Driver) -> float:
    """Return 1 less the largest modulus of an eigenvalue, after the 1 of each closed class."""
    of_state, moves = classes.of_state, matrix.tocoo()
    outward = of_state[moves.row] != of_state[moves.col]
    exits = np.bincount(moves.row, moves.data * outward, len(of_state)).astype(np.float64)
    sizes = np.bincount(of_state)
    alone = (sizes == 1) & ~classes.closed
    gap = float(exits[alone[of_state]].min(initial=1.0))
    members = classes.members() if sizes.max() > 1 else []
    for k in np.flatnonzero(sizes > 1):
        check_time()
        states = members[k]
        # No mode of a class decays more slowly than its least chance of exit.
        if exits[states].min() < gap:
            gap = min(gap, _of_class(matrix[states][:, states], exits[states], driver))
    return gap


def _of_class(block: Any, exits: Floats, driver: Driver) -> float:
    size = len(exits)
    if not exits.any() and _is_periodic(block):
        return 0.0
    if not exits.any() and size == 2:
        (stay, there), (back, remain) = block.toarray()
        return float(min(there + back, stay + remain))

    def method(name: str, find: Any, last_resort: bool) -> Method:
        def attempt(cases: Ints) -> Estimate:
            return Estimate(*np.reshape(find(block, exits, driver), (2, 1)))

        cost = partial(Cost, size, _costs.MOVE_BYTES * block.nnz, 0.0)
        return Method(name, attempt, cost, _TOLERANCE, last_resort=last_resort)

    sparse = ("Noda's iteration", _decay) if exits.any() else ("Lanczos", _reversible)
    methods = [method("as a chain of counts", _by_chain, True)]
    methods += [method(*sparse, False)] if size > _SMALL else []
    return float(driver.answer("the spectral gap", methods).values[0])


def _by_chain(block: Any, exits: Floats, driver: Driver) -> tuple[float, float]:
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(as_graph(block))
    block, exits = block[order][:, order], exits[order]
    if exits.any():
        # The class becomes the inner counts of a chain whose ends absorb.
        one, half = np.ones((1, 1)), exits[:, None] / 2
        block = sparse.bmat([[one, None, None], [half, block, half], [None, None, one]])
    return Chain(CustomModel(block), **vars(driver.budget)).spectral_gap(), 0.0


def _decay(block: Any, exits: Floats, driver: Driver) -> tuple[float, float]:
    """Return the least eigenvalue of I - Q and its error, by Noda's inverse iteration.

    For any positive y, that eigenvalue lies between the least and the largest of ((I - Q) y)/y.
    Each round scales Q by the latest y, which makes those ratios the chances of exit, and takes the
    least of them off every state (Noda, Numerische Mathematik 17, 1971).
    """
    moves, gap = block.tocoo(copy=True), 0.0
    for _ in range(_MOST_ROUNDS):
        gap, exits = gap + exits.min(), exits - exits.min()
        if exits.max() <= _TOLERANCE / 10 * gap:
            break
        ones = Scaled.of(np.ones(len(exits)))
        stays = Reduction(moves.tocsr(), exits, driver.budget, banded=True).solve(ones)[0]
        moves.data *= (stays[moves.col] / stays[moves.row]).floats()
        exits = (ones / stays).floats()
    return gap, exits.max() / gap


def _reversible(block: Any, exits: Floats, driver: Driver) -> tuple[float, float]:
    """Return the gap of a reversible closed class, which is similar to S = sqrt(P_ij P_ji).

    Lanczos's method gives the eigenvector x. The gap is then a sum of squares:
    x'(I -+ S)x = sum over i, j of (sqrt(P_ij) x_i -+ sqrt(P_ji) x_j)^2 / 2.
    """
    from scipy import sparse
    from scipy.sparse.linalg import eigsh

    masses, moves = stationary(block, driver), block.tocoo()
    back = np.ravel(sparse.csr_matrix(block)[moves.col, moves.row])
    flows = masses[moves.row] * moves.data, masses[moves.col] * back
    if not (np.abs(flows[0] / flows[1] - 1) < _TOLERANCE).all():
        raise Declined("the chain is not reversible, or some of its states are too rare for floats")
    symmetric = sparse.csc_matrix((np.sqrt(moves.data * back), (moves.row, moves.col)))
    found, start = list[float](), np.cos(np.arange(len(masses)) ** 2.0)
    for sign, rank in ((1, 1), (-1, 0)):
        # No eigenvalue is nearer to -1 than twice the least chance of staying put.
        if not found or 2 * block.diagonal().min() < found[0]:
            system = sparse.identity(len(masses), format="csc") - sign * symmetric
            values, vectors = eigsh(system, rank + 1, sigma=-_SHIFT, v0=start)
            x = vectors[:, values.argmax()]
            terms = np.sqrt(moves.data) * x[moves.row] - sign * np.sqrt(back) * x[moves.col]
            found.append(terms @ terms / 2)
    # The rounding of S moves the eigenvector in first order, and so the gap in second.
    return min(found), 1e-13 + (1e-15 / min(found)) ** 2


def _is_periodic(block: Any) -> bool:
    """Return whether the lengths of all cycles share a factor, so that -1 or the like recurs."""
    from scipy.sparse.csgraph import shortest_path

    depths = shortest_path(as_graph(block), unweighted=True, indices=0).astype(np.int64)
    moves = block.tocoo()
    return bool(np.gcd.reduce(depths[moves.row] + 1 - depths[moves.col]) > 1)
