"""Products of matrices of probabilities that keep the relative accuracy of every entry."""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats

#: Rows multiplied at once: enough for BLAS to run at speed, few enough to follow a band.
_BLOCK = 128
#: Both factors are scaled by this, so that no term is subnormal: those are many times slower.
_LIFT = 2.0**511
_SMALLEST = np.finfo(np.float64).tiny


def flushed(matrix: Floats) -> Floats:
    """Return the matrix with its subnormal entries set to 0, in place."""
    matrix[matrix < _SMALLEST] = 0
    return matrix


def product(left: Floats, right: Floats) -> Floats:
    """Return left @ right, skipping the zeros outside the bands of the two."""
    result, lifted = np.zeros((len(left), right.shape[1])), right * _LIFT
    filled = right > 0
    first = np.where(filled.any(axis=1), filled.argmax(axis=1), right.shape[1])
    stop = np.where(first < right.shape[1], right.shape[1] - filled[:, ::-1].argmax(axis=1), 0)
    for top in range(0, len(left), _BLOCK):
        rows = slice(top, top + _BLOCK)
        used = np.flatnonzero(left[rows].any(axis=0))
        if len(used):
            inner = slice(used[0], used[-1] + 1)
            columns = slice(first[inner].min(), stop[inner].max())
            result[rows, columns] = _lowered((left[rows, inner] * _LIFT) @ lifted[inner, columns])
    return result


def _lowered(lifted: Floats) -> Floats:
    """Return a product of two lifted factors at its true size, without subnormal entries."""
    lifted[lifted < _SMALLEST * _LIFT**2] = 0
    lifted *= _LIFT**-2
    return lifted
