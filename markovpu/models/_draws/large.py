"""Binomial and hypergeometric draws that stay exact up to 1e12 trials, and with unequal weights.

NumPy's hypergeometric sampler stops at 1e9, and its binomial sampler rounds 1 - p, which at 1e12
trials changes the chances by 1e-4. SciPy's noncentral sampler takes only 32-bit counts.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints

#: Proposes a value for each of some draws, with the log of the chance that it is accepted.
Propose: TypeAlias = Callable[[Ints], tuple[Ints, Any]]

#: NumPy's own samplers are used up to this many trials.
NUMPY_LIMIT = 10**9
#: Beyond that, a smaller chance is applied in two stages, each of which NumPy draws accurately.
_FIRST_STAGE = 2.0**-16
#: From here on, one correction term makes Stirling's series exact to rounding.
_STIRLING = 1e4
#: Proposals per round: few draws get several each, as the calls to NumPy then take the time.
_FEWEST_PROPOSALS = 256
_MOST_PROPOSALS = 2**18
_FIRST_TRIES = 8


def until_accepted(rng: np.random.Generator, size: int, propose: Propose) -> Ints:
    """Return so many draws, by rejection sampling."""
    values, pending = np.empty(size, dtype=np.int64), np.arange(size)
    tries = min(_FIRST_TRIES, _FEWEST_PROPOSALS // max(size, 1) + 1)
    while len(pending):
        which = np.tile(pending, tries)
        proposed, log_chances = propose(which)
        accepted = rng.standard_exponential(len(which)) > -log_chances
        values[which[accepted]] = proposed[accepted]
        pending = pending[~accepted.reshape(tries, -1).any(axis=0)]
        tries = min(3 * tries, _MOST_PROPOSALS // max(len(pending), 1) + 1)
        check_time()
    return values


def binomial(rng: np.random.Generator, n: Any, p: Floats | float, q: Floats | float) -> Ints:
    """Return the successes in n trials, where q is 1 - p with its own digits."""
    rarer = np.minimum(p, q)
    if np.any(n > NUMPY_LIMIT):
        first = np.maximum(rarer, _FIRST_STAGE)
        drawn = rng.binomial(rng.binomial(n, first), rarer / first)
    else:
        drawn = rng.binomial(n, rarer)
    return np.where(p > q, n - drawn, drawn)


class Survivors:
    """The mutants among `kept` of N individuals, if a set with k mutants has the weight e^(tilt k).

    This is Fisher's noncentral hypergeometric distribution, and the central one without a tilt. It
    is the distribution of one binomial count, given its sum with another whose odds are e^-tilt
    times as large. Common odds are chosen so that the two sum to `kept` on average. The count with
    the smaller variance is then proposed, and accepted with the relative chance that the other
    makes up the rest, which happens in over half of the tries.
    """

    def __init__(self, N: int, mutants: Ints, kept: int | Ints, tilt: Floats | float = 0.0) -> None:
        self._N, self._kept, ratio = N, kept + np.zeros_like(mutants), np.exp(tilt)
        # Where none or all are kept, the nearest other number gives finite odds that still work.
        inner = np.minimum(np.maximum(kept, 0.01), N - 0.01)
        linear = ratio * (mutants - inner) + (N - inner - mutants)
        root = np.sqrt(linear**2 + 4 * ratio * (N - inner) * inner) + np.abs(linear)
        odds = np.where(linear > 0, 2 * inner / root, root / (2 * ratio * (N - inner)))
        self._sizes, self._odds = np.array([mutants, N - mutants]), np.array([odds * ratio, odds])
        means = self._sizes * self._odds / (1 + self._odds)
        self._variances = means / (1 + self._odds)
        self.mean: Floats = means[0]
        self.variance: Floats = self._variances.prod(axis=0) / self._variances.sum(axis=0)

    def log_mean_weight(self) -> Floats:
        """Return the log of the mean weight of a set, to within a few units; 0 < kept < N."""
        N, kept = self._N, self._kept
        untilted = (N - kept) * np.log(N / (N - kept)) + kept * np.log(N / kept)
        tilted = (self._sizes * np.log1p(self._odds)).sum(axis=0) - kept * np.log(self._odds[1])
        return np.asarray(tilted - untilted)

    def propose(self, rng: np.random.Generator, which: Ints) -> tuple[Ints, Floats]:
        """Return a proposal for each of these entries, and the log of its chance of acceptance."""
        first = (self._variances[0, which] > self._variances[1, which]).astype(np.intp)
        odds = self._odds[first, which]
        drawn = binomial(rng, self._sizes[first, which], odds / (1 + odds), 1 / (1 + odds))
        n, odds = self._sizes[1 - first, which], self._odds[1 - first, which]
        rest = self._kept[which] - drawn
        k, mode = np.minimum(np.maximum(rest, 0), n), np.minimum((n + 1) * odds // (1 + odds), n)
        orders = _log_factorial_ratio(np.array([k, n - k]), np.array([mode, n - mode]))
        logs = (k - mode) * np.log(odds) - orders[0] - orders[1]
        return np.where(first, rest, drawn), np.where(k == rest, logs, -np.inf)


def hypergeometric(rng: np.random.Generator, N: int, mutants: Ints, chosen: int | Ints) -> Ints:
    """Return the mutants among so many individuals, chosen without replacement."""
    if N <= NUMPY_LIMIT:
        return rng.hypergeometric(mutants, N - mutants, chosen)
    survivors = Survivors(N, mutants, chosen)
    return until_accepted(rng, len(mutants), lambda which: survivors.propose(rng, which))


def _log_factorial_ratio(a: Any, b: Floats) -> Floats:
    """Return log(a!/b!). A difference of two log-gamma values is off by 0.01 near 1e12."""
    from scipy.special import gammaln

    x, y = a + 1.0, b + 1.0
    series = (x - 0.5) * np.log1p((x - y) / y) + (x - y) * (np.log(y) - 1) + (1 / x - 1 / y) / 12
    small = np.minimum(x, y) < _STIRLING
    series[small] = gammaln(x[small]) - gammaln(y[small])
    return np.asarray(series)
