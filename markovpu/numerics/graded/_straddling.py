"""Rows that straddle a target and are too wide to build: the sum over the counts below it.

Every few terms of a smooth row give its whole sum, but not a sum that breaks off at the target.
Gregory's end correction to the trapezoidal rule mends that, with weights on the last 13 terms.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import invpascal

from markovpu._core.types import Floats, Ints
from markovpu.numerics.graded._panels import barycentric_weights, chebyshev_points, interpolation
from markovpu.numerics.rows._jump_kernel import Jumps

#: Terms are taken this many to a standard deviation, and out to this many deviations.
_PER_SD, _REACH = 16, 11.0
#: Terms at the cut whose weights are corrected; the sum is then right to about 1e-13.
_CORRECTED = 13


def straddling_rows(states: Ints, jumps: Jumps, top: int) -> tuple[Ints, Floats]:
    """Return columns and weights that sum a smooth function below `top`, then `top` itself.

    The weight of `top` is the chance of landing there or beyond.
    """
    sd, centre = np.sqrt(jumps.variance), states + jumps.mean
    first, last = ((centre + side * _REACH * sd).astype(np.int64) for side in (-1, 1))
    straddles = first < top
    stride = int(sd[straddles].min(initial=sd.max()) // _PER_SD)
    lowest, highest = first[straddles].min(initial=top - 1), last[straddles].max(initial=top)
    below = max((top - 1 - lowest) // stride + 1, _CORRECTED)
    columns = top - 1 + stride * np.arange(1 - below, max(highest - top, 0) // stride + 2)

    points = chebyshev_points(first, last)
    shapes = jumps.log_shapes(points - states[:, None], np.zeros(len(states)))[1]
    row, at = np.nonzero((columns >= first[:, None]) & (columns <= last[:, None]))
    shares = interpolation(points[row], barycentric_weights(points)[row], columns[at])
    terms = np.zeros((len(states), len(columns)))
    terms[row, at] = np.exp(np.einsum("ap,ap->a", shares, shapes[row]))
    terms[~straddles] = columns == columns[-1]
    terms /= terms.sum(axis=1, keepdims=True)

    kept = np.ones(below)
    kept[::-1][:_CORRECTED] += _end_correction(stride)
    beyond = terms[:, below:].sum(axis=1) + terms[:, :below] @ (1 - kept)
    return np.r_[columns[:below], top], np.c_[terms[:, :below] * kept, beyond]


def _end_correction(stride: int) -> Floats:
    """Return what turns `stride` times every stride-th term of a half line into the whole sum.

    This is Gregory's rule: with D the forward difference over a stride, the whole sum is the
    operator 1/(1 - (1 + D)**(1/stride)), and the strided one is -1/D.
    """
    n = np.arange(1, _CORRECTED + 1)
    root = np.cumprod((1 / stride - n) / (n + 1))
    inverse = [1.0]
    for order in n:
        inverse.append(-float(root[:order] @ inverse[::-1]))
    return np.asarray(-np.array(inverse[1:]) @ invpascal(_CORRECTED, "lower", exact=False))
