"""A dense twin in logs, from the paper's sums, for chains whose answers span any range."""

import math

import numpy as np
from scipy import special

from tests.models.paper_rows import birth_chance


def log_matrix(N, M, **options):
    """Return log P, from the mutants among M dead and among M newborn."""
    logs, k = np.full((N + 1, N + 1 + 2 * M), -np.inf), np.arange(M + 1)
    for i in range(N + 1):
        p = birth_chance(N, i, **options)
        born = (
            special.xlogy(k, float(p))
            + special.xlogy(M - k, float(1 - p))
            + np.log(special.comb(M, k))
        )
        for dead in range(max(0, M - N + i), min(i, M) + 1):
            row = logs[i, i + M - dead : i + 2 * M + 1 - dead]
            np.logaddexp(row, born + log_hypergeometric(dead, N, i, M), out=row)
    return logs[:, M : M + N + 1]


def log_hypergeometric(k, N, marked, drawn):
    return math.log(math.comb(marked, k) * math.comb(N - marked, drawn - k)) - math.log(
        math.comb(N, drawn)
    )


class Visits:
    """Mean visits to the states that are `kept`, by state reduction in logs."""

    def __init__(self, logs, kept):
        self._moves = moves = logs[np.ix_(kept, kept)]
        leaving = special.logsumexp(np.delete(logs[kept], kept, axis=1), axis=1)
        self._pivots = pivots = np.zeros(len(kept))
        for k in range(len(kept)):
            pivots[k] = np.logaddexp.reduce(moves[k, k + 1 :], initial=leaving[k])
            entering, rest = moves[k + 1 :, k] - pivots[k], moves[k + 1 :, k + 1 :]
            np.logaddexp(rest, entering[:, None] + moves[k, k + 1 :], out=rest)
            leaving[k + 1 :] = np.logaddexp(leaving[k + 1 :], entering + leaving[k])

    def __call__(self, source, left=True):
        """Return the logs of source G, or of G source."""
        x, moves = source.copy(), self._moves if left else self._moves.T
        for k, pivot in enumerate(self._pivots):
            x[k + 1 :] = np.logaddexp(x[k + 1 :], x[k] + moves[k, k + 1 :] - pivot)
        for k, pivot in reversed(list(enumerate(self._pivots))):
            x[k] = np.logaddexp.reduce(x[k + 1 :] + moves[k + 1 :, k], initial=x[k]) - pivot
        return x


def log_answers(logs, i):
    """Return the logs of the answers from i, each with an entry for every count."""
    N, inner = len(logs) - 1, np.arange(1, len(logs) - 1)
    visits = Visits(logs, inner)
    stays = visits(np.where(inner == i, 0, -np.inf))
    timed = visits(special.logsumexp(stays[:, None] + logs[1:-1, 1:-1], axis=0))
    found = {None: stays, "age": timed - stays}
    for given, end in (("extinction", 0), ("fixation", N)):
        chances = visits(logs[inner, end], left=False)
        found[given] = stays + chances - chances[i - 1]
    found = {name: np.pad(values, 1, constant_values=-np.inf) for name, values in found.items()}
    shares = np.r_[0, Visits(logs, np.arange(1, N + 1))(logs[0, 1:])]
    return found | {"stationary": shares - special.logsumexp(shares)}
