"""Cumulants of binomial and hypergeometric counts, from formulas instead of sums over their terms.

For a count k with mean m, let K(t) = log E[exp(t (k - m))]. After an exponential tilt by t, which
multiplies each probability by exp(t k), the cumulants are the derivatives of K at t. The functions
here return the Taylor series of K(t + z) in z. Entry 0 is K(t), entry 1 is how far the tilt moves
the mean, and entry n is the n-th cumulant over n!.

The mean itself never enters. At N = 1e12 the mean jump is a small difference between the mean gain
and the mean loss, which the model knows exactly and subtraction would lose.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache

import numpy as np

from markovpu._core.types import Floats
from markovpu.numerics._cache import SHARED
from markovpu.numerics._products import small_product
from markovpu.numerics.rows._counts import Counts
from markovpu.numerics.rows._series import FACTORIALS, powers

#: The series of K at 0 converges for |t| < pi, because the generating function of a sum of
#: Bernoulli variables has only negative roots. A hypergeometric takes it up to this tilt.
STEEPEST_TILT = 1.0
#: The highest order that such a tilt needs. The recurrence holds for populations above it.
HIGHEST_ORDER = 48
#: The series must hold to exp(-_DIGITS) this far beyond the tilt, as the slope varies in a row.
_MARGIN, _DIGITS = 0.3, 41.0
#: Below this argument exp(x) - 1 - x cancels, and so many terms of its series reach rounding.
_SMALL, _TERMS = 0.25, 13


def binomial_cumulants(counts: Counts, tilt: Floats | None, degree: int) -> Floats:
    """Return the series for binomial counts, at any tilt."""
    odds = counts.odds if tilt is None else counts.tilted(tilt).odds
    q = 1 / (1 + odds)
    p = odds * q
    series = small_product(_bernoulli_polynomials(degree), powers(p * q, degree // 2))
    series[1::2] *= q - p
    if tilt is not None:
        q = 1 / (1 + counts.odds)
        p = counts.odds * q
        up, down = _exp_remainder(np.array([q * tilt, -p * tilt]))
        series[0] = np.log1p(p * up + q * down)
        series[1] = p * q * (np.expm1(tilt) / (q + p * np.exp(tilt)))
    series *= counts.span
    return series


@cache
def _bernoulli_polynomials(degree: int) -> Floats:
    """Return the cumulants of one trial over n!, as polynomials in v = p q.

    Those of odd order have a further factor q - p. Each is v times the derivative in p of the one
    before.
    """
    table = [[0] * (degree // 2 + 2) for _ in range(degree + 1)]
    table[2][1] = 1
    for n in range(2, degree):
        for k in range(1, degree // 2 + 1):
            table[n + 1][k] = k * table[n][k] - n % 2 * (4 * k - 2) * table[n][k - 1]
    return np.asarray(np.array(table, dtype=np.float64)[:, :-1] / FACTORIALS[: degree + 1])


def _exp_remainder(x: Floats) -> Floats:
    """Return exp(x) - 1 - x."""
    series = np.zeros_like(x)
    for n in range(_TERMS, 1, -1):
        series += 1 / math.factorial(n)
        series *= x
    return np.where(np.abs(x) < _SMALL, series * x, np.expm1(x) - x)


def hypergeometric_cumulants(counts: Counts, tilt: Floats | None, degree: int) -> Floats:
    """Return the series for untilted hypergeometric counts, at tilts up to `STEEPEST_TILT`."""
    order = degree
    if tilt is not None:
        needed = _DIGITS / math.log(math.pi / (float(np.abs(tilt).max(initial=0)) + _MARGIN))
        order = min(max(8 * math.ceil(needed / 8), degree), HIGHEST_ORDER)
    r, (a, b) = counts.rising[1], counts.falling
    (series,) = SHARED.get(("cumulants", order, r, a, b), lambda: (_untilted(r, a, b, order),))
    if tilt is None:
        return series
    cumulants = series * FACTORIALS[: order + 1]
    steps = powers(tilt, order) / FACTORIALS[: order + 1]
    shifted = np.empty((degree + 1, len(tilt)))
    for n in range(degree + 1):
        np.einsum("mp,mp->p", cumulants[n:], steps[: order + 1 - n], out=shifted[n])
    shifted /= FACTORIALS[: degree + 1]
    return shifted


def _untilted(r: Floats, a: Floats, b: Floats, order: int) -> Floats:
    """Return the series at t = 0 for probabilities proportional to 1/(k! (r+k)! (a-k)! (b-k)!).

    The ratio of neighbouring terms gives the hypergeometric differential equation for the
    generating function. With N = r + a + b, it turns into this Riccati equation for y = K':

        y' + y**2 + c + d y = (N/2) coth(t/2) y,
        c = a b (r + a) (r + b) / N**2,    d = (N - 2a) (N - 2b) / (2N).

    Equating the coefficients of t**n gives that of t**(n + 1) in y from the lower ones.
    """
    N = r + a + b
    d = (N - 2 * a) * (N - 2 * b) / (2 * N)
    y, coth = np.zeros((order, len(N))), _coth_series()
    y[1] = a * b / N * ((r + a) * (r + b) / N) / (N - 1)
    for n in range(1, order - 1):
        square = np.einsum("kp,kp->p", y[:n], y[n:0:-1])
        y[n + 1] = (square + d * y[n] - N * np.einsum("k,kp->p", coth[n + 1 : 1 : -1], y[:n])) / (
            N - (n + 1)
        )
    return np.concatenate([y[:1], y / np.arange(1, order + 1)[:, None]])


@cache
def _coth_series() -> Floats:
    """Return the coefficients of f = (t/2) coth(t/2), which satisfies t f' = f - f**2 + t**2/4.

    They are Bernoulli numbers over factorials; scipy.special.bernoulli has only 12 digits of them.
    """
    even = [Fraction(1), Fraction(1, 12)]
    for n in range(2, HIGHEST_ORDER // 2 + 1):
        even.append(-sum((even[k] * even[n - k] for k in range(1, n)), Fraction(0)) / (2 * n + 1))
    series = np.zeros(HIGHEST_ORDER + 1)
    series[::2] = even
    return series
