"""Moments of a jump, held as series: entry n of a column is E[z**n]/n!.

A jump is a gain less an independent loss, so its cumulants are sums of theirs, and the series of
its moments is the exponential of the series of its cumulants. Where a hypergeometric has no usable
series (a steep tilt, or a very small population), the moments are summed from its terms instead.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.types import Bools, Floats
from markovpu.numerics._products import small_product
from markovpu.numerics.rows._counts import Counts, SampledTerms
from markovpu.numerics.rows._cumulants import (
    HIGHEST_ORDER,
    STEEPEST_TILT,
    binomial_cumulants,
    hypergeometric_cumulants,
)
from markovpu.numerics.rows._kernel import Components
from markovpu.numerics.rows._series import FACTORIALS, powers, series_exponential, series_product

#: Moments kept for a plain row: the degree of the interpolating polynomials.
DEGREE = 14
#: A tilted row needs more, because it is summed against the exponential of a polynomial.
TILTED_DEGREE = 30
#: High moments weigh the tails, so the terms are sampled deeper than rounding alone asks.
_DEPTH = 70.0


class _Tilted(NamedTuple):
    """Some jumps after a tilt, with the fields of `Components` measured from the untilted mean."""

    cumulant: Floats
    mean: Floats
    unit: Floats
    moments: Floats


def jump_components(gain: Counts, loss: Counts, mean: Floats, tilt: Floats | None) -> Components:
    """Return the moments of gain - loss after a tilt, given its exact untilted mean."""
    degree, count = DEGREE if tilt is None else TILTED_DEGREE, len(mean)
    tilts = np.zeros(count) if tilt is None else tilt
    summed = _lacks_series(gain, tilts) | _lacks_series(loss, tilts)
    if not summed.any():
        found = _from_cumulants(gain, loss, tilt, degree)
    else:
        cumulant, shift, unit = np.empty((3, count))
        found = _Tilted(cumulant, shift, unit, np.empty((degree + 1, count)))
        for which, method in ((~summed, _from_cumulants), (summed, _from_terms)):
            if which.any():
                part = method(gain.take(which), loss.take(which), tilts[which], degree)
                for whole, values in zip(found, part, strict=True):
                    whole[..., which] = values
    return Components(
        owner=np.arange(count, dtype=np.int64),
        weight=np.ones(count),
        tilt=tilts,
        cumulant=tilts * mean + found.cumulant,
        mean=mean + found.mean,
        unit=found.unit,
        moments=found.moments,
    )


def _lacks_series(counts: Counts, tilt: Floats) -> Bools:
    if counts.is_binomial or not counts.span.any():
        return np.zeros(len(tilt), dtype=bool)
    population = counts.rising[1] + counts.falling[0] + counts.falling[1]
    small = population <= 2 * HIGHEST_ORDER
    return np.asarray(small | (counts.odds != 1) | ~(np.abs(tilt) <= STEEPEST_TILT))


def _from_cumulants(gain: Counts, loss: Counts, tilt: Floats | None, degree: int) -> _Tilted:
    series = np.zeros((degree + 1, len(gain.odds)))
    for counts, sign in ((gain, 1), (loss, -1)):
        if counts.span.any():
            cumulants = binomial_cumulants if counts.is_binomial else hypergeometric_cumulants
            own = cumulants(counts, None if tilt is None else sign * tilt, degree)
            series[::2] += own[::2]
            series[1::2] += sign * own[1::2]
    cumulant, shift = series[:2].copy()
    series[1] = 0
    unit = np.sqrt(np.maximum(2 * series[2], 1))
    series *= powers(1 / unit, degree)
    return _Tilted(cumulant, shift, unit, series_exponential(series, degree))


def _from_terms(gain: Counts, loss: Counts, tilt: Floats, degree: int) -> _Tilted:
    """Take only changes of the mean from the terms: the mean itself would cancel."""
    sides = [(gain, gain.tilted(tilt), 1), (loss, loss.tilted(-tilt), -1)]
    unit = np.sqrt(np.maximum(sum(tilted.variance for _, tilted, _ in sides), 1))
    (cumulant, shift), series = np.zeros((2, len(tilt))), []
    for plain, tilted, sign in sides:
        after = _summarise(tilted.sample(_DEPTH), sign * unit, degree)
        series.append(after.moments)
        if tilt.any():
            before = _summarise(plain.sample(_DEPTH), unit, 1)
            distance = tilted.mode - plain.mode
            cumulant += (
                plain.log_ratio(distance[:, None])[:, 0]
                + sign * tilt * (distance - before.offset)
                + (after.log_total - before.log_total)
            )
            shift += sign * (distance + (after.offset - before.offset))
    moved = tilt != 0  # elsewhere both are exactly 0
    return _Tilted(cumulant * moved, shift * moved, unit, series_product(*series))


class _Summary(NamedTuple):
    log_total: Floats
    #: The mean less the mode.
    offset: Floats
    moments: Floats


def _summarise(sample: SampledTerms, unit: Floats, degree: int) -> _Summary:
    """Return the central moments in the unit given, which is negative for a loss."""
    raw = small_product(powers(sample.steps, degree), sample.terms.T)
    raw /= raw[0]
    mean = raw[1].copy()
    factorials = FACTORIALS[: degree + 1]
    central = series_product(raw / factorials, powers(-mean, degree) / factorials)
    central[1] = 0
    moments = central * powers(sample.stride / unit, degree)
    return _Summary(sample.log_total(), mean * sample.stride, moments)
