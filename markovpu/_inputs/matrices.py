"""Reading and checking a user's transition matrix."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Floats

#: How far from 1 a row may sum; it is then scaled to sum to 1.
_SUM_TOLERANCE = 1e-9
_FLOAT32_SUM_TOLERANCE = 1e-5
#: A row this close to summing to 1 is left alone, so that its decimals stay as they were typed.
_ROUNDING = 2e-15
_ROWS_SHOWN = 5


def read_matrix(P: Any) -> tuple[Any, dict[int, list[Fraction]]]:
    """Return a checked CSR copy whose rows sum to 1, and the rows that were given as Fractions."""
    from scipy import sparse

    given = P if sparse.issparse(P) else _as_array(P)
    if len(given.shape) != 2 or given.shape[0] != given.shape[1] or given.shape[0] < 3:
        rows = f": row 0 has {given.shape[1]} entries" if len(given.shape) == 2 else ""
        raise ValueError(
            f"P has shape {given.shape}{rows}; give a square matrix with a row and a column for "
            "each count from 0 to N, where N is at least 2"
        )
    if given.dtype.kind not in "iufO":
        raise TypeError(f"P holds values of type {given.dtype}; give real probabilities")
    tolerance = _FLOAT32_SUM_TOLERANCE if given.dtype == np.float32 else _SUM_TOLERANCE
    fractions: dict[int, list[Fraction]] = {}
    if given.dtype.kind == "O":
        given, fractions = _read_objects(given)
    matrix = sparse.csr_array(given.astype(np.float64), copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    _check_entries(matrix)
    sums = _checked_sums(matrix, tolerance)
    matrix.data /= np.repeat(np.where(abs(sums - 1) > _ROUNDING, sums, 1), np.diff(matrix.indptr))
    _check_ends_are_reached(matrix)
    return matrix, fractions


def _as_array(P: Any) -> Any:
    if hasattr(P, "tolist") and not isinstance(P, np.ndarray):
        P = P.tolist()  # NumPy would flatten an mpmath matrix
    if isinstance(P, list | tuple) and all(hasattr(row, "__len__") for row in P):
        for index, row in enumerate(P):
            if len(row) != len(P):
                raise ValueError(
                    f"row {index} of P has {len(row)} entries, but P has {len(P)} rows; "
                    "give a square matrix, of shape (N + 1, N + 1)"
                )
    try:
        array = np.asarray(P)
    except ValueError:
        raise ValueError("P has rows of different shapes; give a square matrix") from None
    if array.ndim == 0:
        raise TypeError(
            f"P={P!r:.60} is not a matrix; give an array, nested lists or a SciPy sparse matrix"
        )
    return array


def _read_objects(given: Any) -> tuple[Floats, dict[int, list[Fraction]]]:
    rows = [
        [checks.real(f"row {i} of P: P[{i}, {j}]", entry) for j, entry in enumerate(row)]
        for i, row in enumerate(given)
    ]
    fractions = {
        i: [checks.as_typed(entry) for entry in row]
        for i, row in enumerate(rows)
        if any(isinstance(entry, Fraction) for entry in row)
    }
    return np.array(rows, dtype=np.float64), fractions


def _check_entries(matrix: Any) -> None:
    bad = np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data >= 0)))
    if bad.size:
        row = np.searchsorted(matrix.indptr, bad[0], side="right") - 1
        value = matrix.data[bad[0]]
        fault = "a negative" if value < 0 else "a NaN" if np.isnan(value) else "an infinite"
        raise ValueError(
            f"row {row} of P has {fault} entry, P[{row}, {matrix.indices[bad[0]]}]={value}; "
            "give probabilities from 0 to 1"
        )


def _checked_sums(matrix: Any, tolerance: float) -> Floats:
    with np.errstate(over="ignore"):
        sums = np.asarray(matrix.sum(axis=1), dtype=np.float64).ravel()
    bad = np.flatnonzero(abs(sums - 1) > tolerance)
    if bad.size:
        transposed = (abs(matrix.sum(axis=0) - 1) <= tolerance).all()
        remedy = (
            "its columns do, so give its transpose: P[i, j] is the chance of going from i to j"
            if transposed
            else "divide each row by its sum"
        )
        raise ValueError(f"row {bad[0]} of P sums to {sums[bad[0]]:.12g}, not 1; {remedy}")
    return sums


def _check_ends_are_reached(matrix: Any) -> None:
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order

    N = matrix.shape[0] - 1
    # Older SciPy searches a graph only if its indices are 32-bit, which csr_matrix sees to.
    backward = matrix.T.tocsr()
    backward = sparse.csr_matrix((backward.data, backward.indices, backward.indptr), matrix.shape)
    trapped = np.ones(N + 1, dtype=bool)
    for end in (0, N):
        trapped[breadth_first_order(backward, end, return_predecessors=False)] = False
    if trapped.any():
        rows = np.flatnonzero(trapped)
        shown = ", ".join(f"row {row}" for row in rows[:_ROWS_SHOWN])
        more = f" and {len(rows) - _ROWS_SHOWN} more" if len(rows) > _ROWS_SHOWN else ""
        raise ValueError(
            f"from {shown}{more} of P the chain can never reach 0 or N={N}; "
            "give every count a path to one of the two"
        )
