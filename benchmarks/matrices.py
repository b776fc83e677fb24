"""GeneralChain on two large sparse chains, against SciPy's sparse LU."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import markovpu as mpu
from benchmarks.measure import Row, measure, target_row


def walk(size: int = 10**5) -> tuple[Any, int]:
    """Return a walk that may fall back to the absorbing state 0 from anywhere, and a start."""
    inner = np.arange(1, size)
    columns = np.r_[0, np.minimum(inner + 1, size - 1), inner - 1, 0 * inner]
    chances = np.r_[1, np.repeat([0.5, 0.4999, 1e-4], size - 1)]
    return sparse.csr_array((chances, (np.r_[0, inner, inner, inner], columns))), 1


def lattice(side: int = 300) -> tuple[Any, int]:
    """Return a walk on a square whose edges absorb, and its middle."""
    line, same = sparse.diags([0.25, 0.25], [-1, 1], shape=(side, side)), sparse.identity(side)
    inside = np.pad(np.ones((side - 2, side - 2)), 1).ravel()
    moves = sparse.diags(inside) @ (sparse.kron(line, same) + sparse.kron(same, line))
    return sparse.csr_array(moves + sparse.diags(1 - inside)), side * (side + 1) // 2


def absorption_time(name: str, solver: str) -> Any:
    """Return the job of finding the mean time to absorption, from a new chain or by SciPy."""
    P, start = globals()[name]()
    if solver == "markovpu":
        chain = mpu.GeneralChain
        return lambda: chain(P).absorption_time(start)
    live = np.flatnonzero(P.diagonal() < 1)
    system = sparse.csc_matrix(sparse.identity(len(live)) - P[live][:, live])
    return lambda: float(spsolve(system, np.ones(len(live)))[np.searchsorted(live, start)])


def rows() -> Iterator[Row]:
    """Yield a row for each target."""
    for name, case in (("walk", "a walk on 100,000 states"), ("lattice", "a 300 x 300 lattice")):
        ours, theirs = (measure("matrices.absorption_time", name, x) for x in ("markovpu", "SciPy"))
        yield target_row(
            f"`GeneralChain`: {case}", ours, ours.seconds / theirs.seconds, "`spsolve`", 10, 1000
        )
