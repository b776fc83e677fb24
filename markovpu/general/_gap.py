"""The spectral gap of any finite chain, class by class.

Ordered by its classes, P is block triangular, so its eigenvalues are those of the diagonal blocks.
A closed class gives the eigenvalue 1, which does not count, and then its second largest modulus. A
transient class gives its largest. `Chain` finds either for one block without forming 1 - lambda.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Floats
from markovpu._inputs.matrices import as_graph
from markovpu.chain import Chain
from markovpu.general._states import Classes
from markovpu.models import CustomModel
from markovpu.numerics._budget import Budget


def spectral_gap(matrix: Any, classes: Classes, budget: Budget) -> float:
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
            gap = min(gap, _of_class(matrix[states][:, states], exits[states], budget))
    return gap


def _of_class(block: Any, exits: Floats, budget: Budget) -> float:
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(as_graph(block))
    block, exits = block[order][:, order], exits[order]
    if exits.any():
        # The class becomes the inner counts of a chain whose ends absorb.
        one, half = np.ones((1, 1)), exits[:, None] / 2
        block = sparse.bmat([[one, None, None], [half, block, half], [None, None, one]])
    elif _is_periodic(block):
        return 0.0
    elif len(exits) == 2:
        (stay, there), (back, remain) = block.toarray()
        return float(min(there + back, stay + remain))
    return Chain(CustomModel(block), **vars(budget)).spectral_gap()


def _is_periodic(block: Any) -> bool:
    """Return whether the lengths of all cycles share a factor, so that -1 or the like recurs."""
    from scipy.sparse.csgraph import shortest_path

    depths = shortest_path(as_graph(block), unweighted=True, indices=0).astype(np.int64)
    moves = block.tocoo()
    return bool(np.gcd.reduce(depths[moves.row] + 1 - depths[moves.col]) > 1)
