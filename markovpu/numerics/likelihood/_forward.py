"""The forward algorithm of a hidden Markov model, for many series at once.

With e_j(i) the chance of sample j when there are i mutants, the likelihood is

    L = w_0 P**(t_1 - t_0) diag(e_1) P**(t_2 - t_1) diag(e_2) ... 1.

The row w is carried from left to right. After each sample it is divided by its sum, which is the
chance of that sample given the earlier ones, so log L is the sum of the logs of those sums (Rabiner
1989, Proceedings of the IEEE 77, 257). On a grid, w holds weights of both signs with which w . f is
the mean of any smooth f, and the same formula holds, as each e_j is a polynomial in i.

Data that reject the model by hundreds of log units rest on entries of w far below the float range.
`in_layers` keeps the log of each entry. It moves entries of like size together, as separate rows,
and it takes each interval in pieces, so that no single move has to be too rare for a float.
"""

from __future__ import annotations

import itertools
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics.evolution._banded import flushed
from markovpu.numerics.evolution._propagator import Propagator
from markovpu.numerics.evolution._spaces import counts_per_node, point_weights
from markovpu.numerics.likelihood._samples import Samples
from markovpu.numerics.rows._log_gamma import log_gamma_bend

#: Weights that are scaled together, so that they stay in the cache.
_MOST_WEIGHTS = 2**15
#: The samples of one series whose chances are found at once.
_TOGETHER = 16
#: Below this depth, products of weights seldom become subnormal, which would slow BLAS down.
_FLUSHED_FROM = 100.0
#: A layer spans this share of the depth at which moves are cut; the rest is left for a rare move.
_LAYER = 0.4
#: Entries below so many layers are dropped. The next number is tried if they may have mattered.
_LAYERS = (16, 64, 256)
#: Dropped entries must lie this far, in logs, below the likelihood.
MARGIN = 25.0


class SeriesTerms(NamedTuple):
    """The log-likelihood of each series, in parts."""

    #: The log of the chance of each sample given the earlier ones; nan if it is not positive.
    logs: Floats
    #: How far their sum lies below what the best count for each sample would give.
    deficit: Floats


def log_sample_chances(counts: Ints, k: Ints, n: Ints, replace: bool) -> Floats:
    """Return the log of the chance of k among n: a row for each pair, a column for each count.

    The last count is N. `sample_chances` would give every k, and would underflow.
    """
    N, (mutants, others) = counts[-1], np.array([k, n - k], dtype=np.float64)[:, :, None]
    orders = gammaln(mutants + others + 1) - gammaln(mutants + 1) - gammaln(others + 1)
    if replace:
        logs = _log_power(counts / N, mutants) + _log_power((N - counts) / N, others)
    else:
        logs = _log_falling(counts, mutants) + _log_falling(N - counts, others)
        logs -= _log_falling(counts[-1:], mutants + others)
    return np.asarray(orders + logs)


def _log_power(base: Floats, power: Floats) -> Floats:
    return np.where(power > 0, power * np.log(base), 0.0)


def _log_falling(top: Ints, terms: Floats) -> Floats:
    """Return the log of top (top - 1) ... (top - terms + 1)."""
    above = top.astype(np.float64) + 1
    logs = terms * np.log(above) - log_gamma_bend(above, -np.minimum(terms, top))
    return np.where(terms <= top, logs, -np.inf)


def _sample_table(nodes: Ints, samples: Samples, j: int) -> tuple[Floats, Floats, Ints]:
    """Return the distinct rows of log e_j less their peaks; and each series' peak and row."""
    k, n = samples.k[:, j], samples.n[:, j]
    keys = np.searchsorted(np.unique(n), n) * (k.max() + 1) + k
    distinct, rows = np.unique(keys, return_inverse=True)
    examples = np.empty(len(distinct), dtype=np.int64)
    examples[rows] = np.arange(len(rows))
    logs = log_sample_chances(nodes, k[examples], n[examples], samples.replace)
    peaks = logs.max(axis=1)
    return logs - peaks[:, None], peaks[rows], rows


def _starting_weights(
    propagator: Propagator, t: int, starts: Ints | None, series: int
) -> tuple[Floats, Ints]:
    """Return the distinct rows of weights at the start, and the row of each series."""
    space = propagator.space(t)
    if starts is None:
        return counts_per_node(space)[None] / (space.top + 1), np.zeros(series, dtype=np.int64)
    counts, which = np.unique(starts, return_inverse=True)
    return point_weights(space, counts), which


def forward(propagator: Propagator, samples: Samples) -> SeriesTerms:
    """Return the terms of each series from plain floats, which lose what lies below the depth."""
    if len(samples.k) == 1:
        return _one_series(propagator, samples)
    stops, begins = samples.stops, samples.begins
    weights, which = _starting_weights(propagator, stops[0], samples.starts, len(samples.k))
    sums, peaks = np.empty((2, *samples.k.shape))
    for j, (before, now) in enumerate(pairwise(stops)):
        check_time()
        if samples.own_gaps is None:
            moved = propagator.advance_many(weights, before, now)
        else:
            moved, which = _by_own_gaps(propagator, weights, which, samples.own_gaps[:, j])
        if j and (late := begins == j).any():
            which = np.where(late, len(moved), which)
            moved = np.r_[moved, _starting_weights(propagator, now, None, 1)[0]]
        logs, peaks[:, j], rows = _sample_table(propagator.space(now).nodes, samples, j)
        chances = flushed(np.exp(logs), propagator.resolution.depth)
        # Series that agree so far share one row of weights.
        pairs, which = np.unique(which * len(chances) + rows, return_inverse=True)
        earlier, rows = np.divmod(pairs, len(chances))
        is_same = np.array_equal(earlier, np.arange(len(moved)))
        weights, totals = moved if is_same else moved[earlier], np.empty(len(pairs))
        ones, size = np.ones(moved.shape[1]), max(_MOST_WEIGHTS // moved.shape[1], 1)
        for first in range(0, len(pairs), size):
            these = slice(first, first + size)
            part = weights[these]
            part *= chances[rows[these]]
            totals[these] = total = part @ ones
            part *= np.where(total > math.exp(-propagator.resolution.depth), 1 / total, 0)[:, None]
            if propagator.resolution.depth > _FLUSHED_FROM:
                flushed(part, propagator.resolution.depth)
        sums[:, j] = totals[which]
    logs = np.log(np.where(sums > 0, sums, np.nan))
    return SeriesTerms(logs + peaks, -logs.sum(axis=1))


def _one_series(propagator: Propagator, samples: Samples) -> SeriesTerms:
    """Return the same for one series. It may be long, so its samples are taken in batches."""
    begin, depth, (k,), (n,) = (
        int(samples.begins[0]),
        propagator.resolution.depth,
        samples.k,
        samples.n,
    )
    stops = [samples.stops[begin + (begin > 0)], *samples.stops[begin + 1 :]]
    weights, logs = (
        _starting_weights(propagator, stops[0], samples.starts, 1)[0],
        np.zeros((2, len(k))),
    )
    spans = enumerate(pairwise(stops), begin)
    for _, group in itertools.groupby(
        spans, lambda s: (s[0] // _TOGETHER, propagator.timeline.size_at(s[1][1]))
    ):
        own = list(group)
        at, nodes = slice(own[0][0], own[-1][0] + 1), propagator.space(own[0][1][1]).nodes
        table = log_sample_chances(nodes, k[at], n[at], samples.replace)
        logs[1, at] = table.max(axis=1)
        for (j, span), chances in zip(
            own, flushed(np.exp(table - logs[1, at, None]), depth), strict=True
        ):
            weights = propagator.advance(weights, *span) * chances
            if not (total := float(weights.sum())) > math.exp(-depth):
                logs[0, j:] = np.nan
                return SeriesTerms(logs.sum(axis=0)[None], np.array([np.nan]))
            weights, logs[0, j] = weights / total, math.log(total)
    return SeriesTerms(logs.sum(axis=0)[None], -logs[:1].sum(axis=1))


def _by_own_gaps(
    propagator: Propagator, weights: Floats, which: Ints, gaps: Steps
) -> tuple[Floats, Ints]:
    """Move the row of each series by its own steps, in one product for each binary digit of them.

    Return the distinct rows, and the row of each series.
    """
    lengths, length = np.unique(gaps, return_inverse=True)
    pairs, which = np.unique(which * len(lengths) + length, return_inverse=True)
    moved, steps = weights[pairs // len(lengths)], lengths[pairs % len(lengths)]
    for power in (2**digit for digit in range(int(lengths[-1]).bit_length())):
        if len(rows := np.flatnonzero(steps & np.uint64(power))):
            check_time()
            moved[rows] = propagator.advance_many(moved[rows], 0, power)
    return moved, which


def in_layers(propagator: Propagator, samples: Samples, pieces: int) -> SeriesTerms:
    """Return the terms of a single series, however small, with each interval in so many pieces."""
    for layers in _LAYERS:
        terms = _above(-layers * _LAYER * propagator.resolution.depth, propagator, samples, pieces)
        if terms.deficit[0] != np.inf:
            break
    return terms


def _above(floor: float, propagator: Propagator, samples: Samples, pieces: int) -> SeriesTerms:
    """Follow the entries whose logs are above a floor. The deficit is inf if they are too few."""
    begin = int(samples.begins[0])
    stops = [samples.stops[begin + (begin > 0)], *samples.stops[begin + 1 :]]
    start = _starting_weights(propagator, stops[0], samples.starts, 1)[0][0]
    logs, signs, width = np.log(np.abs(start)), np.sign(start), _LAYER * propagator.resolution.depth
    terms, deficit = np.full(samples.k.shape, np.nan), 0.0
    terms[0, :begin] = 0
    for j, (before, now) in enumerate(pairwise(stops), begin):
        piece = max(-(-(now - before) // pieces), 1)
        for first in range(before, now, piece):
            check_time()
            kept = np.flatnonzero(logs > floor)
            tops, layer = np.unique(np.ceil(logs[kept] / width) * width, return_inverse=True)
            layers = np.zeros((len(tops), len(logs)))
            layers[layer, kept] = signs[kept] * np.exp(logs[kept] - tops[layer])
            moved = propagator.advance(layers, first, min(first + piece, now))
            logs, signs = _log_sum(np.log(np.abs(moved)) + tops[:, None], np.sign(moved))
        table, peak, _ = _sample_table(propagator.space(now).nodes, samples, j)
        logs = logs + table[0]
        total, sign = _log_sum(logs, signs)
        if not (sign > 0 and total > floor + MARGIN):
            return SeriesTerms(terms, np.array([np.nan if total > floor + MARGIN else np.inf]))
        terms[0, j], deficit = total + deficit + peak[0], -float(total)
    return SeriesTerms(terms, np.array([deficit]))


def _log_sum(logs: Floats, signs: Floats) -> tuple[Floats, Floats]:
    """Return the log and sign of sums along the first axis; SciPy's costs ten times as much."""
    largest = np.maximum(logs.max(axis=0), -1e300)
    total = (signs * np.exp(logs - largest)).sum(axis=0)
    return np.log(np.abs(total)) + largest, np.sign(total)
