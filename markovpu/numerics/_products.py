"""Small matrix products, kept on one thread, and the sliding windows that banded products need."""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats

#: OpenBLAS starts its threads above this many multiplications.
_ONE_THREAD = 2**18
#: Beyond this many, a product is long enough to gain from threads.
_LARGE = 2**25
#: BLAS is at its fastest on nearly square pieces, with whole multiples of 8 columns.
_HEIGHT, _PANEL = 32, 8


def small_product(left: Floats, right: Floats, out: Floats | None = None) -> Floats:
    """Return ``left @ right`` in pieces: waking threads for it doubles the time of a solve."""
    (rows, inner), columns = left.shape, right.shape[1]
    out = np.empty((rows, columns)) if out is None else out
    if not _ONE_THREAD < rows * inner * columns < _LARGE:
        return np.matmul(left, right, out=out)
    step = min(max(_ONE_THREAD // (min(rows, _HEIGHT) * inner * _PANEL), 1) * _PANEL, columns)
    height = max(_ONE_THREAD // (inner * step), 1)
    for top in range(0, rows, height):
        some, into = left[top : top + height], out[top : top + height]
        for first in range(0, columns, step):
            np.matmul(some, right[:, first : first + step], out=into[:, first : first + step])
    return out


def sliding_rows(values: Floats, width: int) -> Floats:
    """Return a view whose row r is ``values[r : r + width]``, for a contiguous vector.

    NumPy's sliding_window_view spends longer on its checks than a small product takes.
    """
    return np.ndarray((len(values) + 1 - width, width), np.float64, values, 0, (8, 8))
