"""One step of Kingman's coalescent: the exponential of its generator.

The classical formula for its entries alternates, and scipy.linalg.expm keeps only the digits of the
largest. Here a series of positive terms gives a short stretch of time, and squaring does the rest.
"""

from __future__ import annotations

import math

import numpy as np

from markovpu._core.types import Floats
from markovpu.coalescent._lineages import squared
from markovpu.coalescent._products import flushed

#: A stretch expects at most one merger, so what the series leaves out is of the order of 1/24!.
_TERMS = 24


def kingman_matrix(pair: float, n: int) -> Floats:
    """Return the counterpart of G on 0..n, where each pair merges at the rate `pair` per step."""
    k = np.arange(n + 1.0)
    rates = pair * k * (k - 1) / 2
    # At least n stretches, since even the rare step with n mergers must keep its digits.
    halvings = math.ceil(math.log2(max(n, rates[-1])))
    rates *= 2.0**-halvings
    power = _short_stretch(rates)
    for level in range(1, halvings + 1):
        power = squared(power, -rates * 2.0**level)
    matrix = np.zeros((n + 1, n + 1))
    matrix[:, : power.shape[1]] = power
    return matrix


def _short_stretch(rates: Floats) -> Floats:
    """Return the exponential of the generator with these small rates, by uniformisation."""
    # Entry [d, r] of a band is the chance of going from r lineages to r - d.
    lost = np.arange(min(_TERMS + 1, len(rates)))
    merging = rates[np.maximum(np.arange(len(rates)) - lost[:, None], 0)]
    term = np.zeros(merging.shape)
    term[0] = math.exp(-rates[-1])
    band = term
    for order in range(1, _TERMS + 1):
        merged = term[:-1] * merging[:-1]
        term = term * (rates[-1] - merging)
        term[1:] += merged
        term /= order
        band = band + term
    matrix = np.zeros((len(rates), len(rates)))
    for d, diagonal in enumerate(flushed(band)):
        np.fill_diagonal(matrix[d:], diagonal[d:])
    return matrix
