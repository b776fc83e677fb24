"""Truncated power series, many at a time: entry n of a column is the coefficient of z**n."""

from __future__ import annotations

import math

import numpy as np

from markovpu._core.types import Floats

#: n! as a column, for every order that a series here reaches.
FACTORIALS = np.array([[float(math.factorial(n))] for n in range(64)])


def powers(base: Floats, degree: int) -> Floats:
    """Return base**n for n from 0 to degree, along a new first axis."""
    out = np.empty((degree + 1, *base.shape))
    out[0], out[1:2] = 1, base
    known = 1
    while known < degree:
        more = min(known, degree - known)
        np.multiply(out[1 : more + 1], out[known], out=out[known + 1 : known + more + 1])
        known += more
    return out


def series_product(first: Floats, second: Floats) -> Floats:
    """Return the truncated product of two series."""
    out = np.empty_like(second)
    for n in range(len(out)):
        np.einsum("kp,kp->p", first[: n + 1], second[n::-1], out=out[n])
    return out


def series_exponential(series: Floats, degree: int) -> Floats:
    """Return the series of f = exp(p(z) - p(0)), given that of p. It follows from f' = p' f."""
    out = np.empty((degree + 1, series.shape[1]))
    out[0] = 1
    slopes = (series * np.arange(len(series))[:, None])[:0:-1]
    for n in range(1, degree + 1):
        count = min(n, len(slopes))
        row = np.einsum("kp,kp->p", slopes[-count:], out[n - count : n], out=out[n])
        row /= n
    return out
