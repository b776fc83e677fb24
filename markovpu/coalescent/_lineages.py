"""What a lower triangular G says about time: the moments of the wait for one lineage, and G**t.

Nothing here subtracts. In particular the chance of leaving a state is the sum of the chances of
the others, since G[n, n] rounds to 1 at large N.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.progress import progress
from markovpu._core.types import Floats, Ints, Steps
from markovpu.coalescent._products import flushed, product

#: Terms of a pairwise variance that count: the rest fall as k**-4, and add under 1e-16 of it.
_PAIRWISE_TERMS = 200_000


def leaving(G: Floats) -> Floats:
    """Return 1 - G[n, n]."""
    return np.asarray(np.tril(G, -1).sum(axis=1))


def waiting_moments(G: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of the steps until one lineage is left, from each number."""
    leave, mean, variance = leaving(G), np.zeros(len(G)), np.zeros(len(G))
    for n in range(2, len(G)):
        fewer = G[n, :n]
        mean[n] = (1 + fewer @ mean[:n]) / leave[n]
        # The law of total variance; E[T^2] - E[T]^2 would cancel.
        spread = G[n, n] + fewer @ (variance[:n] + (mean[:n] + 1 - mean[n]) ** 2)
        variance[n] = spread / leave[n]
    return mean, variance


def pairwise_moments(pair: float, n: Ints, *, discrete: bool) -> tuple[Floats, Floats]:
    """Return `waiting_moments` where one pair merges at a time, each at the rate `pair`.

    The waits are geometric in `discrete` time, and otherwise exponential.
    """
    k = np.arange(2.0, min(n.max(initial=1), _PAIRWISE_TERMS) + 1)
    leave = pair * k * (k - 1) / 2
    variances = (1 - leave if discrete else 1) / leave**2
    # Summed from the smallest, so that the many small terms are not lost in the first.
    beyond = np.append(np.cumsum(variances[::-1])[::-1], 0.0)
    return 2 * (n - 1) / n / pair, beyond[0] - beyond[np.minimum(n, _PAIRWISE_TERMS) - 1]


def last_row_of_powers(G: Floats, steps: Steps) -> Floats:
    """Return the last row of G**t for each t of a flat array, by repeated squaring."""
    size, leave = len(G), leaving(G)
    with np.errstate(divide="ignore"):
        log_stay = np.where(leave < 0.5, np.log1p(-np.minimum(leave, 0.5)), np.log(G.diagonal()))
    # Times that agree in the bits applied so far share a row.
    rows, row_of = np.eye(1, size, size - 1), np.zeros(len(steps), dtype=np.int64)
    power, levels = G, int(steps.max(initial=0)).bit_length()
    with progress(levels, "lineages", "squarings") as advance:
        for level in range(levels):
            if level:
                power = squared(power, log_stay * 2.0**level)
            bit = ((steps >> np.uint64(level)) & np.uint64(1)).astype(np.int64)
            keys, row_of = np.unique(2 * row_of + bit, return_inverse=True)
            rows, moving = rows[keys // 2], keys % 2 == 1
            if moving.any():
                width = power.shape[1]
                rows[moving, :width] = product(rows[moving], power)
                rows[moving, width:] = 0
            advance(1)
    return np.minimum(rows, 1)[row_of]


def squared(power: Floats, log_diagonal: Floats) -> Floats:
    """Return the square of a power of G, less the last columns once they have emptied."""
    width = power.shape[1]
    square = product(power, power[:width])
    # Squaring would double the diagonal's rounding error each time, up to 1e19-fold.
    np.fill_diagonal(square, flushed(np.exp(log_diagonal[:width])))
    return square[:, : np.flatnonzero(square.any(axis=0))[-1] + 1]
