"""Reading and checking a user's transition matrix."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Bools, Floats

#: How far from 1 a row may sum; it is then scaled to sum to 1.
_SUM_TOLERANCE = 1e-9
_FLOAT32_SUM_TOLERANCE = 1e-5
#: A row this close to summing to 1 is left alone, so that its decimals stay as they were typed.
_ROUNDING = 2e-15
#: Even rounded, a sum of probabilities is this close to 1.
ROUGHLY = 0.05

Labels = Sequence[Any] | None


def state_name(labels: Labels, index: int) -> str:
    """Return a row or a column as a message names it: by its label, or else by its index."""
    return f"{labels[index]!r:.60}" if labels is not None and index < len(labels) else str(index)


def read_matrix(
    P: Any, normalize: bool = False, labels: Labels = None
) -> tuple[Any, dict[int, list[Fraction]]]:
    """Return a checked CSR copy whose rows sum to 1, and the rows that were given as Fractions.

    With `normalize`, rows may have any positive sum. Messages name a state by its label.
    """
    from scipy import sparse

    given = P if sparse.issparse(P) else _as_array(P)
    if len(given.shape) != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        rows = f": row 0 has {given.shape[1]} entries" if len(given.shape) == 2 else ""
        raise ValueError(
            f"P has shape {given.shape}{rows}; give a square matrix with a row and a column for "
            "each state"
        )
    if given.dtype.kind not in "iufO":
        raise TypeError(f"P holds values of type {given.dtype}; give real probabilities")
    tolerance = _FLOAT32_SUM_TOLERANCE if given.dtype == np.float32 else _SUM_TOLERANCE
    rounding = _ROUNDING * (2**29 if given.dtype == np.float32 else 1)
    fractions: dict[int, list[Fraction]] = {}
    if given.dtype.kind == "O":
        given, fractions = _read_objects(given, labels)
    matrix = sparse.csr_array(given.astype(np.float64, copy=False), copy=sparse.issparse(given))
    matrix.sum_duplicates()
    matrix.data[(matrix.data < 0) & (matrix.data >= -rounding)] = 0  # as from 1 - 0.9 - 0.1
    matrix.eliminate_zeros()
    _check_entries(matrix, labels)
    sums = _checked_sums(matrix, tolerance, normalize, labels)
    matrix.data /= np.repeat(np.where(abs(sums - 1) > _ROUNDING, sums, 1), np.diff(matrix.indptr))
    return matrix, fractions


def _as_array(P: Any) -> Any:
    if hasattr(P, "tolist") and not isinstance(P, np.ndarray):
        P = P.tolist()  # NumPy would flatten an mpmath matrix
    if isinstance(P, list | tuple) and all(hasattr(row, "__len__") for row in P):
        for index, row in enumerate(P):
            if len(row) != len(P):
                raise ValueError(
                    f"row {index} of P has {len(row)} entries, but P has {len(P)} rows; "
                    "give a square matrix"
                )
    try:
        array = np.asarray(None if isinstance(P, range) else P)  # a range may not fit in memory
    except ValueError:
        raise ValueError("P has rows of different shapes; give a square matrix") from None
    if array.ndim == 0:
        raise TypeError(
            f"P={P!r:.60} is not a matrix; give an array, nested lists or a SciPy sparse matrix"
        )
    return array


def _read_objects(given: Any, labels: Labels) -> tuple[Floats, dict[int, list[Fraction]]]:
    names = [state_name(labels, k) for k in range(len(given))]
    rows = [
        [checks.real(f"row {i} of P: P[{i}, {j}]", x) for j, x in zip(names, row, strict=True)]
        for i, row in zip(names, given, strict=True)
    ]
    fractions = {
        i: [max(checks.as_typed(entry), Fraction(0)) for entry in row]
        for i, row in enumerate(rows)
        if any(isinstance(entry, Fraction) for entry in row)
    }
    return np.array(rows, dtype=np.float64), fractions


def _check_entries(matrix: Any, labels: Labels) -> None:
    bad = np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data >= 0)))
    if bad.size:
        row = state_name(labels, int(np.searchsorted(matrix.indptr, bad[0], side="right")) - 1)
        column, value = state_name(labels, matrix.indices[bad[0]]), matrix.data[bad[0]]
        fault = "a negative" if value < 0 else "a NaN" if np.isnan(value) else "an infinite"
        raise ValueError(
            f"row {row} of P has {fault} entry, P[{row}, {column}]={value}; "
            "give probabilities from 0 to 1"
        )


def _checked_sums(matrix: Any, tolerance: float, normalize: bool, labels: Labels) -> Floats:
    with np.errstate(over="ignore"):
        sums, columns = (np.asarray(matrix.sum(axis=k), dtype=np.float64).ravel() for k in (1, 0))
    off = np.abs(sums - 1)
    # Scaling the rows of a transposed matrix would give a wrong chain without a word.
    transposed = np.abs(columns - 1).max() <= (ROUGHLY if off.max() > ROUGHLY else tolerance)
    empty = (sums == 0) | np.isinf(sums)
    bad = np.flatnonzero(empty if normalize and not transposed else off > tolerance)
    if bad.size:
        if transposed:
            remedy = "its columns do, so give its transpose: P[i, j] is the chance from i to j"
        elif empty[bad[0]]:
            remedy = "a state that is never left has a 1 on the diagonal"
        else:
            remedy = "divide each row by its sum, as normalize=True (--normalize) does"
        row = state_name(labels, bad[0])
        raise ValueError(f"row {row} of P sums to {sums[bad[0]]:.12g}, not 1; {remedy}")
    return sums


def as_graph(matrix: Any) -> Any:
    """Return the pattern of a matrix for csgraph, which in older SciPy needs 32-bit indices."""
    from scipy.sparse import csr_matrix

    matrix = matrix.tocsr()
    return csr_matrix((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape, copy=True)


def leading_to(matrix: Any, targets: Bools) -> Bools:
    """Return whether some path leads from each state to one of the targets."""
    from scipy.sparse.csgraph import dijkstra

    ends = np.flatnonzero(targets)
    return np.asarray(np.isfinite(dijkstra(as_graph(matrix.T), indices=ends, min_only=True)))
