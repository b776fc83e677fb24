"""The distribution of a gain less an independent loss, for many rows at once.

With G and L the probabilities of the gain and of the loss, a row is the sum

    P(gain - loss = d) = sum_l L(l) G(d + l).

It is taken term by term, because the rounding of a Fourier transform would drown the tails.

Binomials with one number of trials differ only by an exponential tilt: G_i(k) is proportional to
theta_i**k G(k), where theta_i is the ratio of their odds. So one Hankel matrix G(d + l) serves all
rows, and their sums become one matrix product whose terms are all positive:

    row i  is proportional to  theta_i**d  sum_l [L_i(l) theta_i**l] G(d + l).

Under haploid selection theta does not depend on s, so only G is found again for each model.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._cache import SHARED
from markovpu.numerics._products import sliding_rows, small_product
from markovpu.numerics.rows._counts import Counts

#: Up to this many terms in a factor, shifted sums over all rows beat the other methods.
_FEW_TERMS = 6
#: With fewer rows the shared matrix saves nothing.
_FEW_ROWS = 8
#: Powers of theta are products of two short tables. This many are in the finer one.
_FINE = np.arange(-8.0, 8.0)
#: The log of the largest entry in either table. Twice this is still within the float range.
_LOG_LARGEST = 340.0
#: The depth of the losses is rounded up to a multiple of this, so that similar models share them.
_DEPTH_STEP = 4.0
#: A loss is left out if it is this much rarer than the depth asks, relative to its mode.
_SPARE_DEPTH = 5.0
#: The product is taken for this many rows at a time, over the columns that they need.
_STRIP = 32
#: Wider rows come in too many batches to keep their powers.
_WIDEST_KEPT = 600


def difference(gain: Counts, loss: Counts, depth: Floats) -> tuple[Ints, int, Floats]:
    """Return the first jump of each row, the column where both modes meet, and the terms."""
    gain_mode, gains = gain.terms(depth)
    loss_mode, losses = loss.terms(depth)
    peak = gain_mode + losses.shape[1] - 1 - loss_mode
    firsts = gain.least - loss.least + (gain.mode - loss.mode).astype(np.int64) - peak
    return firsts, peak, _convolve(gains, losses[:, ::-1])


def terms_between(
    gain: Counts, loss: Counts, depth: Floats, low: Ints, high: Ints
) -> tuple[Ints, Floats]:
    """Return the first jump of each row, and terms that cover its jumps from `low` to `high`."""
    trials, found = gain.span, None
    if len(trials) >= _FEW_ROWS and gain.is_binomial and trials.min() == trials.max() > _FEW_TERMS:
        with np.errstate(over="ignore", under="ignore", divide="ignore"):
            found = _by_shared_binomial(gain, loss, depth, low, high)
    if found is not None:
        return found
    firsts, _, terms = difference(gain, loss, depth)
    return firsts, terms


def _by_shared_binomial(
    gain: Counts, loss: Counts, depth: Floats, low: Ints, high: Ints
) -> tuple[Ints, Floats] | None:
    """Return the rows from one matrix product, or None if its factors leave the float range."""
    deepest = float(depth.max())
    if deepest > _LOG_LARGEST:
        return None
    deeper = np.ceil(depth / _DEPTH_STEP) * _DEPTH_STEP
    key = (deeper, loss.odds, *loss.rising, *loss.falling)
    losses = SHARED.get(("losses", *key), lambda: _losses(loss, deeper))
    # Columns count the gain that makes each jump when the loss is at its mode.
    means, modes = losses.modes + (loss.least - gain.least), gain.mode
    low, high = low + means, high + means
    first, stop = int(low.min()), int(high.max()) + 1
    # Under weak selection the powers of theta are those of the neutral model, and can be kept.
    kept = stop - first < _WIDEST_KEPT and np.abs(modes - means).max() < len(_FINE)
    neutral = gain.neutral_odds if kept else None
    odds, origins = (gain.odds, modes) if neutral is None else (neutral, means * 1.0)
    middle = int(np.abs(origins - (origins[0] + origins[-1]) / 2).argmin())
    theta, start = odds / odds[middle], first - losses.below
    shared = _binomial_terms(gain, middle, start, start + stop - first + losses.terms.shape[1] - 1)

    log_range = np.abs(np.log(theta)) * (high - low + 2 * len(_FINE))
    at_modes = shared.take(modes.astype(np.int64) - start, mode="clip")
    underflows = at_modes < np.exp(log_range + depth - 2 * _LOG_LARGEST)
    if underflows.any() or not log_range.max() < _LOG_LARGEST:
        return None

    stride = _stride(min(losses.variance, float(gain.variance.min())), deepest)
    spare = first % len(_FINE)
    width = -(-(stop - first + spare) // len(_FINE)) * len(_FINE)
    build = partial(_tables, theta, first - spare - origins, width, losses, stride)
    name = ("powers", theta, origins, first - spare, width, stride, *key)
    powers, weights = build() if neutral is None else SHARED.get(name, build)
    powers = powers[:, spare : spare + stop - first]
    if losses.terms.shape[1] == 1:
        return first - means, powers * shared
    hankel = sliding_rows(shared, stop - first)[::stride].copy()
    used = [slice(own.start // stride, -(-own.stop // stride)) for own in losses.used]
    sums = _by_strips(weights, hankel, used, low - first, high - first)
    sums *= powers
    return first - means, sums


def _by_strips(left: Floats, right: Floats, used: list[slice], low: Ints, high: Ints) -> Floats:
    """Return ``left @ right``, at least in the columns from `low` to `high` of each row."""
    tops, out = np.arange(0, len(left), _STRIP), np.zeros((len(left), right.shape[1]))
    firsts, lasts = np.minimum.reduceat(low, tops), np.maximum.reduceat(high, tops)
    for k, (first, last) in enumerate(zip(firsts.tolist(), lasts.tolist(), strict=True)):
        rows, columns = slice(k * _STRIP, (k + 1) * _STRIP), slice(first, last + 1)
        small_product(left[rows, used[k]], right[used[k], columns], out[rows, columns])
    return out


def _tables(
    theta: Floats, firsts: Floats | Ints, width: int, losses: _Losses, stride: int
) -> tuple[Floats, Floats]:
    """Return theta**d for `width` jumps, and L(l) theta**l for every `stride`-th loss."""
    theta, count = theta[:, None], losses.terms.shape[1]
    fine = theta**_FINE
    weights = _powers(theta, fine[:, ::stride], -losses.below, count) * losses.terms[:, ::stride]
    return _powers(theta, fine, firsts[:, None], width), weights


def _stride(variance: float, depth: float) -> int:
    """Return the longest step in the loss that keeps the sums above the depth.

    Taking every h-th term adds Fourier aliases. For sums of Bernoulli variables that both have at
    least this variance, they are below exp(-2 variance (1 - cos(pi/h))).
    """
    enough = (depth + _SPARE_DEPTH) / 2
    return next((h for h in (16, 8, 4, 2) if variance * (1 - math.cos(math.pi / h)) > enough), 1)


class _Losses(NamedTuple):
    modes: Ints
    #: Relative to the term at the mode, which has so many `below` it.
    terms: Floats
    below: int
    #: The columns that count in each strip of rows.
    used: list[slice]
    #: A lower bound for all rows.
    variance: float


def _losses(loss: Counts, depth: Floats) -> _Losses:
    below, terms = loss.terms(depth)
    counts = terms > np.exp(-_SPARE_DEPTH - depth)[:, None]
    counts = np.logical_or.reduceat(counts, np.arange(0, len(terms), _STRIP))
    starts, stops = counts.argmax(axis=1), counts.shape[1] - counts[:, ::-1].argmax(axis=1)
    first, stop = int(starts.min()), int(stops.max())
    used = list(map(slice, (starts - first).tolist(), (stops - first).tolist()))
    modes, variance = loss.mode.astype(np.int64), float(loss.variance.min()) - 2
    return _Losses(modes, np.abs(terms[:, first:stop]), below - first, used, variance)


def _binomial_terms(gain: Counts, row: int, start: int, stop: int) -> Floats:
    """Return the terms of one binomial from start to before stop, relative to a term within."""
    trials, odds = float(gain.span[row]), float(gain.odds[row])
    first, last = max(start, 0), min(stop - 1, int(trials))
    mode = min(max(int(gain.mode[row]), first), last)
    terms = np.zeros(stop - start)
    terms[mode - start] = 1
    up, down = np.arange(mode, last), np.arange(mode, first, -1)
    terms[mode + 1 - start : last + 1 - start] = ((trials - up) / (up + 1) * odds).cumprod()
    terms[first - start : mode - start] = (down / (trials + 1 - down) / odds).cumprod()[::-1]
    return terms


def _powers(theta: Floats, fine: Floats, first: Floats | Ints | int, count: int) -> Floats:
    """Return `count` successive powers of each theta, thinned as the `fine` ones are.

    Those too large to matter come out lower.
    """
    coarse = theta ** (first + np.arange(-_FINE[0], count - _FINE[0], len(_FINE)))
    table: Floats = np.einsum("ra,rb->rab", np.minimum(coarse, math.exp(_LOG_LARGEST)), fine)
    return table.reshape(len(theta), -1)[:, : -(-count * fine.shape[1] // len(_FINE))]


def _convolve(first: Floats, second: Floats) -> Floats:
    """Convolve two arrays row by row."""
    long, short = (first, second) if first.shape[1] >= second.shape[1] else (second, first)
    if short.shape[1] == 1:
        return np.abs(long)  # terms past the end of a distribution may be -0.0
    out = np.zeros((len(long), long.shape[1] + short.shape[1] - 1))
    if short.shape[1] <= _FEW_TERMS:
        for shift in range(short.shape[1]):
            out[:, shift : shift + long.shape[1]] += long * short[:, shift, None]
    else:
        long, flipped = np.ascontiguousarray(long), np.ascontiguousarray(short[:, ::-1])
        for row in range(len(out)):
            out[row] = np.correlate(long[row], flipped[row], "full")
    return out
