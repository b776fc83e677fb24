"""Moments of a jump, held as series: entry n of a column is E[z**n]/n!."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats
from markovpu.numerics._products import small_product
from markovpu.numerics.rows._counts import Counts, Sample
from markovpu.numerics.rows._kernel import Components

#: Moments kept for a plain row: the degree of the interpolating polynomials.
DEGREE = 14
#: A tilted row needs more, because it is summed against the exponential of a polynomial.
TILTED_DEGREE = 30
FACTORIALS = np.cumprod(np.r_[1.0, np.arange(1.0, TILTED_DEGREE + 1)])[:, None]
#: High moments weigh the tails, so the terms are sampled deeper than rounding alone asks.
_DEPTH, _TILTED_DEPTH = 52.0, 70.0


def powers(base: Floats, degree: int) -> Floats:
    """Return base**n for n from 0 to degree, along a new first axis."""
    out = np.ones((degree + 1, *base.shape))
    for n in range(degree):
        np.multiply(out[n], base, out=out[n + 1])
    return out


def series_product(first: Floats, second: Floats) -> Floats:
    """Return the truncated product of two series: the moments of a sum of independent terms."""
    out: Floats = first[0] * second
    for n in range(1, len(first)):
        out[n:] += first[n] * second[:-n]
    return out


class _Summary(NamedTuple):
    log_total: Floats
    #: The mean less the mode.
    offset: Floats
    moments: Floats


def _summarise(sample: Sample, unit: Floats, degree: int) -> _Summary:
    """Return the central moments in the unit given, which is negative for a loss."""
    raw = small_product(powers(sample.steps, degree), sample.terms.T)
    raw /= raw[0]
    mean = raw[1].copy()
    factorials = FACTORIALS[: degree + 1]
    central = series_product(raw / factorials, powers(-mean, degree) / factorials)
    central[1] = 0
    moments = central * powers(sample.stride / unit, degree)
    return _Summary(sample.log_total(), mean * sample.stride, moments)


def jump_components(gain: Counts, loss: Counts, mean: Floats, tilt: Floats | None) -> Components:
    """Return the bells of gain - loss, whose untilted mean is known exactly.

    Only changes of the mean are taken from sampled terms: the mean itself would cancel, and at
    N = 1e9 that costs half the digits.
    """
    degree, depth = (DEGREE, _DEPTH) if tilt is None else (TILTED_DEGREE, _TILTED_DEPTH)
    tilt = np.zeros(len(mean)) if tilt is None else tilt
    moved = np.flatnonzero(tilt)
    laws = [(gain, gain.tilted(tilt), 1), (loss, loss.tilted(-tilt), -1)]
    unit = np.sqrt(np.maximum(sum(tilted.variance for _, tilted, _ in laws), 1))
    cumulant, mean, series = tilt * mean, mean.copy(), []
    for plain, tilted, sign in laws:
        after = _summarise(tilted.sample(depth), sign * unit, degree)
        series.append(after.moments)
        if len(moved):
            plain = plain.take(moved)
            before = _summarise(plain.sample(_DEPTH), unit[moved], 1)
            distance = tilted.mode[moved] - plain.mode
            cumulant[moved] += (
                plain.log_ratio(distance[:, None])[:, 0]
                + sign * tilt[moved] * (distance - before.offset)
                + (after.log_total[moved] - before.log_total)
            )
            mean[moved] += sign * (distance + (after.offset[moved] - before.offset))
    owner = np.arange(len(mean), dtype=np.int64)
    return Components(
        owner, np.ones(len(mean)), tilt, cumulant, mean, unit, series_product(*series)
    )
