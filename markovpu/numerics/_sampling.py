"""The chance that a sample of n holds k mutants, when i of the N are mutants.

With replacement it is binomial, C(n, k) x^k (1 - x)^(n - k) at x = i/N, and without replacement it
is hypergeometric, C(i, k) C(N - i, n - k) / C(N, n). Both are polynomials of degree n in i, so a
grid made for the sample resolves them. Differences of log-gamma would lose a digit for each power
of ten in N, so the terms are built from their ratios, outward from the largest.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats, Ints


def sample_chances(N: int, counts: Ints, n: int, replace: bool) -> Floats:
    """Return a row for each count, with the chances of k = 0..n. Each keeps its relative digits."""
    i, rest, k = counts[:, None] * 1.0, (N - counts)[:, None] * 1.0, np.arange(float(n))
    if replace:
        return from_ratios(i * (n - k), rest * (k + 1))
    return from_ratios((i - k) * (n - k), (k + 1) * (rest - n + k + 1))


def from_ratios(gain: Floats, loss: Floats) -> Floats:
    """Return the distributions whose successive terms have the falling ratios gain/loss."""
    rising = gain > loss
    up = np.divide(np.maximum(gain, 0), loss, out=np.ones(gain.shape), where=~rising & (loss > 0))
    down = np.divide(np.maximum(loss, 0), gain, out=np.ones(gain.shape), where=rising)
    terms = np.ones((*gain.shape[:-1], gain.shape[-1] + 1))
    terms[..., 1:] = np.cumprod(up, axis=-1)
    terms[..., :-1] *= np.cumprod(down[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(terms / terms.sum(axis=-1, keepdims=True))
