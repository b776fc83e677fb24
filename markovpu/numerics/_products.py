"""Small matrix products, kept on one thread."""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats

#: OpenBLAS starts its threads above this many multiplications.
_ONE_THREAD = 2**18


def small_product(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right`` in pieces: waking threads for it doubles the time of a solve."""
    rows, inner = left.shape
    step = max(_ONE_THREAD // max(rows * inner, 1), 2)
    out = np.empty((rows, right.shape[1]))
    for first in range(0, right.shape[1], step):
        out[:, first : first + step] = left @ right[:, first : first + step]
    return out
