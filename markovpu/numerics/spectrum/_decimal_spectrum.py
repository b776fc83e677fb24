"""The eigenvalues of a small chain, however tiny, as the roots of its characteristic polynomial.

The polynomial det(z I - P) comes from the Hessenberg form of P, and its roots from Aberth's
iteration. That is hopeless in floats, and cheap in Decimals with a few digits for each state.
mpmath's QR iteration takes a hundred times as long. The roots are taken if two precisions agree.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovpu._core.errors import AccuracyError
from markovpu.numerics import _costs
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.spectrum._dense_spectrum import Complexes, Eigenvalues, classes

Decimals: TypeAlias = NDArray[np.object_]

#: No precision is tried whose polynomial would take longer than this.
_PATIENT_SECONDS = 15.0
_MOST_DIGITS = 5000
#: Roots below 10 to this power are returned as 0.0.
_LEAST_EXPONENT = -305
_MOST_ROUNDS = 1000
_ERROR = 1e-14
#: Below this, a gap has too few digits in a root that is a float.
_NARROW_GAP = 0.01


def decimal_eigenvalues(matrix_of: Callable[[], Decimals], size: int) -> Eigenvalues:
    """Return the eigenvalues of the matrix that `matrix_of` builds at the current precision."""
    digits = 30 + size
    coarse: list[Decimals] = []
    while (
        digits < _MOST_DIGITS
        and _costs.decimal_polynomial(size, digits * (1 if coarse else 1.4)) < _PATIENT_SECONDS
    ):
        context = decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
        with decimal.localcontext(context):
            matrix = matrix_of()
            fine = [_characteristic(matrix[np.ix_(states, states)]) for states in classes(matrix)]
            roots = [_checked_roots(*pair) for pair in zip(fine, coarse, strict=False)]
            if roots and all(np.isfinite(part).all() for part in roots):
                return Eigenvalues.joined(list(map(_with_gaps, roots, fine, coarse)))
        coarse, digits = fine, int(1.4 * digits)
    raise AccuracyError("the smallest eigenvalues need too many digits")


def decimal_seconds(size: int) -> float | None:
    """Return the time that the first two precisions take, or None if they would not be tried."""
    seconds = _costs.decimal_polynomial(size, 1.4 * (30 + size))
    return 2 * seconds if seconds < _PATIENT_SECONDS else None


def _characteristic(matrix: Decimals) -> Decimals:
    """Return the coefficients of det(z I - matrix), from the constant up."""
    size = len(matrix)
    for k in range(1, size - 1):  # to Hessenberg form, by elimination with pivoting
        pivot = k + int(np.abs(matrix[k:, k - 1]).argmax())
        matrix[[k, pivot]] = matrix[[pivot, k]]
        matrix[:, [k, pivot]] = matrix[:, [pivot, k]]
        rows = k + 1 + np.flatnonzero(matrix[k + 1 :, k - 1])
        if len(rows):
            factors = matrix[rows, k - 1] / matrix[k, k - 1]
            matrix[rows, k:] -= np.outer(factors, matrix[k, k:])
            matrix[:, k] += matrix[:, rows].dot(factors)
    minors = np.full((size + 1, size + 1), Decimal(0))
    minors[0, 0], below = Decimal(1), matrix.diagonal(-1)
    for k in range(size):
        chain = np.cumprod(np.array([Decimal(1), *below[:k][::-1]]))[::-1]
        minors[k + 1, 1:] = minors[k, :-1]
        minors[k + 1, : k + 1] -= (chain * matrix[: k + 1, k]).dot(minors[: k + 1, : k + 1])
    return np.asarray(minors[-1])


def _checked_roots(fine: Decimals, coarse: Decimals) -> Complexes:
    """Return the roots of a polynomial, or nan unless it has them at a lower precision too."""
    moduli = _log_moduli(fine)
    zeros = int((moduli < _LEAST_EXPONENT).sum())
    unknown = np.full(len(moduli), np.nan + 0j)
    if np.abs(fine - coarse)[zeros] > abs(fine[zeros]) * Decimal("1e-15"):
        return unknown
    # Aberth's iteration. Starts off the real line can reach complex roots.
    roots = 10.0**moduli * np.exp(
        1j * (0.4 + np.arange(len(moduli)) % 7 / 9) * (-1) ** np.arange(len(moduli))
    )
    roots[:zeros] = 0
    moving = np.arange(zeros, len(roots))
    for _ in range(_MOST_ROUNDS):
        if not len(moving):
            moved = np.abs(_newton(coarse, roots[zeros:]))
            return roots if (moved <= _ERROR).all() else unknown
        here = roots[moving]
        apart = 1 - roots / here[:, None]
        apart[(apart == 0) | (np.arange(len(roots)) == moving[:, None])] = np.inf
        newton = _newton(fine, here)
        steps = newton / (1 - newton * np.nan_to_num(1 / apart).sum(axis=1))
        roots[moving] -= here * steps
        if not np.isfinite(roots).all():
            break
        moving = moving[np.abs(steps) > 2 * EPSILON]
    return unknown


def _with_gaps(roots: Complexes, fine: Decimals, coarse: Decimals) -> Eigenvalues:
    """Return the roots with 1 - |root|, which gets its digits from one more step of Newton's."""
    roots.imag[np.abs(roots.imag) < _ERROR * np.abs(roots)] = 0
    moduli = np.abs(roots)
    gaps, gap_errors = 1 - moduli, np.full(len(roots), _ERROR)
    near = np.flatnonzero(gaps < _NARROW_GAP)
    if len(near):
        here = roots[near]
        steps = _newton(fine, here)
        squares = [float(1 - Decimal(z.real) ** 2 - Decimal(z.imag) ** 2) for z in here.tolist()]
        gaps[near] = squares / (1 + moduli[near]) + moduli[near] * steps.real
        apart = np.abs(here[:, None] - roots)
        apart[np.arange(len(near)), near] = 1
        rest = np.abs(steps) * (EPSILON + np.abs(steps) * (1 / (apart + 1e-300)).sum(axis=1))
        gap_errors[near] = rest + np.abs(_newton(coarse, here) - steps)
    return Eigenvalues(roots, _ERROR * moduli, gaps, gap_errors)


def _log_moduli(coefficients: Decimals) -> Any:
    """Return roughly the log10 of each root's modulus, rising: the slopes of Newton's polygon."""
    short = decimal.Context(12, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
    logs = np.array([float(short.log10(short.abs(c))) for c in coefficients])
    moduli = np.full(len(logs) - 1, -np.inf)
    k = int(np.isfinite(logs).argmax())
    while k < len(moduli):
        slopes = (logs[k] - logs[k + 1 :]) / np.arange(1, len(logs) - k)
        span = int(slopes.argmin()) + 1
        moduli[k : k + span], k = slopes.min(), k + span
    return moduli


def _newton(coefficients: Decimals, points: Complexes) -> Complexes:
    """Return p(z)/(z p'(z)) at each point."""
    x, y = (np.array([*map(Decimal, part.tolist())]) for part in (points.real, points.imag))
    (a, b), (c, d) = (
        _evaluated(terms, x, y) for terms in (coefficients, coefficients * range(len(coefficients)))
    )
    norm = c * c + d * d
    real, imaginary = ((part / norm).astype(np.float64) for part in (a * c + b * d, b * c - a * d))
    return np.where((a == 0) & (b == 0), 0, real + 1j * imaginary)


def _evaluated(coefficients: Decimals, x: Decimals, y: Decimals) -> tuple[Decimals, Decimals]:
    """Return a real polynomial at x + iy, from its remainder by the quadratic with that root."""
    twice, square = 2 * x, x * x + y * y
    last = before = 0 * x
    for coefficient in coefficients[:0:-1]:
        last, before = twice * last - square * before + coefficient, last
    return x * last - square * before + coefficients[0], y * last
