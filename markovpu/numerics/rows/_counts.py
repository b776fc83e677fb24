"""Binomial and hypergeometric distributions, many at a time.

scipy.stats.hypergeom.pmf is a thousand times too slow, and differences of gammaln lose a digit
for each power of ten in N. So probabilities are built outward from the mode, by the ratio of
neighbouring terms. For n trials, and for b draws from a marked items among a + r + b, it is

    odds (n - k)/(k + 1)        and        odds (a - k)(b - k) / ((k + 1)(r + k + 1)).

The odds of a hypergeometric are 1 until it is tilted. A term far from the mode comes from
Stirling's series instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics.rows._log_gamma import log_gamma_bend

_TINY, _HUGE = 1e-300, 1e300
#: From this standard deviation on, every (sd/2)-th term sums to the whole within 1e-23.
_SMOOTH_SD = 6.0
#: Depth of the window that normalises a distribution.
_WHOLE_DEPTH = 45.0
#: Terms worked on at once, so that the temporaries stay in the cache.
_CACHED = 12_000


def reach(variance: Floats, depth: Floats | float) -> Floats:
    """Return the distance from the mean beyond which the mass is below exp(-depth).

    This is Bennett's bound, which holds for sums of Bernoulli variables, as all counts here are.
    """
    variance = np.maximum(variance, _TINY)
    distance: Floats = depth / 3 + np.sqrt(depth * (depth / 9 + 2 * variance))
    for _ in range(2):  # Newton's steps from above stay above
        slope = np.log1p(distance / variance)
        distance = (depth + distance) / slope - variance
    return distance


class SampledTerms(NamedTuple):
    """Terms of each distribution at ``mode + stride * steps``, relative to the term at the mode."""

    stride: Floats
    steps: Floats
    terms: Floats

    def log_total(self) -> Floats:
        """Return the log of the sum of all terms, with its digits when the mode is nearly all."""
        others = np.einsum("lt,t->l", self.terms, (self.steps != 0) * 1.0)
        total: Floats = np.log(self.stride) + np.log1p(others)
        return total


@dataclass(frozen=True)
class Counts:
    """Distributions of ``least + k``, proportional to odds**k over a product of factorials.

    The factorials are those of cells that rise with k (``r + k``) and cells that fall with it
    (``f - k``): one of each for a binomial, two of each for a hypergeometric. Each array has one
    entry for each distribution.
    """

    least: Ints
    rising: tuple[Floats, ...]
    falling: tuple[Floats, ...]
    odds: Floats
    #: The odds without selection, if selection only multiplies them all by one constant.
    neutral_odds: Floats | None = None

    @classmethod
    def binomial(cls, n: Any, p: Floats, q: Floats, neutral_odds: Floats | None = None) -> Counts:
        """Return the successes in n trials; q is 1 - p, found without subtracting."""
        count, odds = len(p), p / np.maximum(q, _TINY)
        least, trials = np.zeros(count, dtype=np.int64), np.zeros(count) + n
        if np.count_nonzero(p * q) < count:
            certain = (p == 0) | (q == 0)
            least, odds[certain], trials[certain] = np.where(q == 0, n, 0), 1, 0
        return cls(least, (np.zeros(count),), (trials,), odds, neutral_odds)

    @classmethod
    def hypergeometric(cls, N: int, marked: Ints, drawn: int) -> Counts:
        """Return the marked items among those drawn from N without replacement."""
        excess = marked - (N - drawn)
        least = np.maximum(excess, 0)
        rising = (np.zeros(len(marked)), np.abs(excess, dtype=np.float64))
        falling = (marked - least).astype(np.float64), (drawn - least).astype(np.float64)
        return cls(least, rising, falling, rising[0] + 1)

    def take(self, which: Any) -> Counts:
        """Return some of the distributions."""
        rising, falling = [c[which] for c in self.rising], [c[which] for c in self.falling]
        neutral = None if self.neutral_odds is None else self.neutral_odds[which]
        return Counts(self.least[which], tuple(rising), tuple(falling), self.odds[which], neutral)

    def tilted(self, tilt: Floats) -> Counts:
        """Return the distributions with each mass multiplied by exp(tilt * k)."""
        with np.errstate(over="ignore"):
            odds = np.minimum(np.maximum(self.odds * np.exp(tilt), _TINY), _HUGE)
        return Counts(self.least, self.rising, self.falling, odds)

    @property
    def is_binomial(self) -> bool:
        """Whether the distributions are binomial, and not hypergeometric."""
        return len(self.falling) == 1

    @property
    def is_clipped(self) -> Bools:
        """Whether the odds stand for more extreme ones."""
        return (self.odds <= _TINY) | (self.odds >= _HUGE)

    @cached_property
    def span(self) -> Floats:
        """The largest k."""
        return np.minimum(self.falling[0], self.falling[-1])

    @cached_property
    def cells(self) -> tuple[Floats, ...]:
        """The rising and then the falling cells at the saddle point, which is near the mean."""
        p, q = self.odds / (1 + self.odds), 1 / (1 + self.odds)
        if self.is_binomial:
            return self.span * p, self.span * q
        r, (a, b) = self.rising[1] * q, self.falling
        root = np.sqrt(r * (r + 2 * p * (a + b)) + (p * (a - b)) ** 2 + 4 * p * q * a * b)
        k = np.minimum(2 * p * a * b / np.maximum(r + p * (a + b) + root, _TINY), self.span)
        return k, self.rising[1] + k, a - k, b - k

    @cached_property
    def mode(self) -> Floats:
        """The k at, or next to, the largest mass."""
        return np.rint(self.cells[0])

    @cached_property
    def variance(self) -> Floats:
        """The variance; for a hypergeometric, a close bound from above."""
        if self.is_binomial:
            return self.cells[0] / (1 + self.odds)
        # The falling cells come from a subtraction, so they cannot be trusted below its rounding.
        rounding = 1e-6 + 1e-15 * self.span
        floors: tuple[Floats | float, ...] = (_TINY, _TINY, rounding, rounding)
        inverse = sum(1 / np.maximum(c, floor) for c, floor in zip(self.cells, floors, strict=True))
        return np.asarray((1 + inverse / (1 + inverse)) / inverse)

    @property
    def variance_proxy(self) -> Floats:
        """The variance of a Gaussian whose tails bound these (Hoeffding 1963; Serfling 1974)."""
        if self.is_binomial or np.count_nonzero(self.odds != 1):
            return self.span / 4
        population = self.rising[1] + self.falling[0] + self.falling[1]
        return np.asarray(self.span * (population + 1 - self.span) / (4 * population + _TINY))

    def rarity(self, tilted: Counts) -> Floats:
        """Return minus the log mass at the saddle point of `tilted`, within a few units."""
        pairs = zip(tilted.cells, self.cells, strict=True)
        return np.asarray(sum(a * (np.log(a + _TINY) - np.log(b + _TINY)) for a, b in pairs))

    def terms(self, depth: Floats | float) -> tuple[int, Floats]:
        """Return all terms down to exp(-depth), relative to the mode, and the mode's column."""
        if not self.span.any():
            return 0, np.ones((len(self.odds), 1))
        distance = reach(self.variance, depth) + 1
        below = int(np.minimum(distance, self.mode).max())
        above = int(np.minimum(distance, self.span - self.mode).max())
        terms = np.empty((len(self.odds), below + 1 + above))
        terms[:, below] = 1
        rising = [cell + self.mode for cell in self.rising]
        falling = [cell - self.mode for cell in self.falling]
        if above:
            _walk(falling, rising, self.odds, terms[:, below + 1 :])
        if below:
            _walk(rising, falling, 1 / self.odds, terms[:, below - 1 :: -1])
        return below, terms

    def log_ratio(self, distance: Floats) -> Floats:
        """Return log(mass at mode + distance / mass at mode), with a row for each distribution."""
        count = max(_CACHED // distance.shape[1], 1)
        if len(distance) > count:
            parts = (slice(first, first + count) for first in range(0, len(distance), count))
            return np.concatenate([self.take(part).log_ratio(distance[part]) for part in parts])
        rising = [(cell + self.mode + 1)[:, None] for cell in self.rising]
        falling = [(cell - self.mode + 1)[:, None] for cell in self.falling]
        inside = np.clip(distance, -self.mode[:, None], (self.span - self.mode)[:, None])
        ratio = np.prod(falling, axis=0) / np.prod(rising, axis=0)
        logs = inside * np.log(self.odds[:, None] * ratio)
        for up, down in zip(rising, falling, strict=True):
            logs -= log_gamma_bend(up, inside) + log_gamma_bend(down, -inside)
        return np.where(inside == distance, logs, -np.inf)

    def sample(self, depth: float) -> SampledTerms:
        """Return enough terms to sum any smooth function against each distribution."""
        sd = np.sqrt(self.variance)
        smooth = sd >= _SMOOTH_SD
        stride = np.where(smooth, sd // 2, 1.0)
        pieces = []
        if not smooth.all():
            narrow = self.take(~smooth)
            pieces.append((~smooth, *narrow.terms(deepened(depth, narrow.variance))))
        if smooth.any():
            half = int((reach(self.variance[smooth], depth) / stride[smooth]).max()) + 1
            logs = self.take(smooth).log_ratio(stride[smooth, None] * np.arange(-half, half + 1))
            pieces.append((smooth, half, np.exp(logs)))
        below = max(column for _, column, _ in pieces)
        above = max(part.shape[1] - column for _, column, part in pieces)
        terms = np.zeros((len(sd), below + above))
        for which, column, part in pieces:
            terms[which, below - column : below - column + part.shape[1]] = part
        return SampledTerms(stride, np.arange(-below, above, dtype=np.float64), terms)

    def log_mass(self, k: Floats) -> Floats:
        """Return the log mass at ``least + k``, with a row of k for each distribution."""
        log_total = self.sample(_WHOLE_DEPTH).log_total()
        return self.log_ratio(k - self.mode[:, None]) - log_total[:, None]


def deepened(depth: Floats | float, variance: Floats) -> Floats:
    """Return the depth counted from the chance of moving at all, which may itself be tiny."""
    return depth - np.log(np.minimum(np.maximum(variance, _TINY), 1))


def _walk(shrinking: list[Floats], growing: list[Floats], odds: Floats, out: Floats) -> None:
    """Fill `out` with the terms on one side of the mode."""
    steps = np.arange(out.shape[1], dtype=np.float64)
    ratios = shrinking[0][:, None] - steps
    divisor = (growing[0] + 1)[:, None] + steps
    if len(shrinking) == 2:
        ratios *= shrinking[1][:, None] - steps
        divisor *= (growing[1] + 1)[:, None] + steps
    ratios /= divisor
    # Past the last term the product stays zero only if no later ratio overflows.
    if odds.max() > 1e200:
        ratios[steps >= np.minimum(shrinking[0], shrinking[-1])[:, None]] = 0
    ratios *= odds[:, None]
    np.cumprod(ratios, axis=1, out=out)
