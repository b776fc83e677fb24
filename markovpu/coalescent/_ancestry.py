"""The matrix G: the chance that n individuals have j different parents one step back.

Of the n, k are newborns. The other n - k are their own ancestors, and each newborn in turn picks a
parent among the N: a new one with chance 1 - j/N, if j are taken. With U the matrix of one pick,

    G[n] = sum over k of P(k newborns among n) * (row n - k of U**k).

This is the paper's sum over r-Stirling numbers, in a form whose terms are all probabilities.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats
from markovpu.coalescent._products import flushed, product

#: Picks that are made one at a time; the rest of U**k comes from matrix products.
_PICKS = 64


def ancestry_matrix(N: int, newborns: Floats) -> Floats:
    """Return G on 0..n, from the distribution of the number of newborns in a sample of n."""
    chances, size = _smaller_samples(newborns), len(newborns)
    most = int(np.flatnonzero(chances.any(axis=1))[-1])
    matrix = _after_picks(N, chances[: min(_PICKS, most + 1)])
    if most < _PICKS:
        return matrix
    all_picks = np.zeros((_PICKS + 1, size))
    all_picks[_PICKS, _PICKS:] = 1
    power = stride = _after_picks(N, all_picks)[_PICKS:]
    for first in range(_PICKS, most + 1, _PICKS):
        # Row r of `power` is row r of U**first.
        weights = chances[first : min(first + _PICKS, most + 1), first:]
        rows = size - first
        if weights.any():
            matrix[first:] += product(_after_picks(N, weights), power)
        if first + _PICKS <= most:
            power = product(stride[: rows - _PICKS, :rows], power)
    return matrix


def _smaller_samples(newborns: Floats) -> Floats:
    """Return the chance of k newborns among m at [k, m], by dropping one individual at a time."""
    size = len(newborns)
    chances, k = np.zeros((size, size)), np.arange(size)
    chances[-1] = newborns
    for m in range(size - 1, 0, -1):
        old_dropped, newborn_dropped = (
            chances[m, :m] * (m - k[:m]),
            chances[m, 1 : m + 1] * k[1 : m + 1],
        )
        chances[m - 1, :m] = flushed((old_dropped + newborn_dropped) / m)
    return chances.T


def _after_picks(N: int, weights: Floats) -> Floats:
    """Return the matrix whose row r is the sum over d of weights[d, r] * (row r - d of U**d)."""
    band, rows = np.array(weights, order="C"), np.arange(weights.shape[1])
    # Entry [d, r] of the band belongs to column r - d. Horner's rule fills it from the last d.
    taken = np.maximum(rows - np.arange(len(band))[:, None], 0)
    repeat, new = taken / N, (N - taken) / N
    for d in range(len(band) - 1, 0, -1):
        moved = band[d:] * new[d:]
        band[d:] *= repeat[d:]
        band[d - 1 : -1] += moved
    matrix = np.zeros((len(rows), len(rows)))
    for d, diagonal in enumerate(flushed(band)):
        matrix[rows[d:], taken[d, d:]] = diagonal[d:]
    return matrix
