"""Evaluating a formula at many points, in batches that keep the memory bounded."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpu._core.progress import progress
from markovpu._core.types import Floats

#: Values found at once: the quadrature nodes of so many stay in the cache.
_BATCH = 4096


def in_batches(compute: Callable[..., Floats], *arrays: NDArray[Any]) -> Floats:
    """Return a function of flat arrays, applied to arrays of one shape."""
    shape, size = arrays[0].shape, arrays[0].size
    if 0 < size <= _BATCH:
        return compute(*(array.ravel() for array in arrays)).reshape(shape)
    values = np.empty(size)
    with progress(size, "diffusion", "points") as advance:
        for first in range(0, size, _BATCH):
            batch = slice(first, first + _BATCH)
            values[batch] = compute(*(array.flat[batch] for array in arrays))
            advance(len(values[batch]))
    return values.reshape(shape)
