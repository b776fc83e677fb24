"""A slow twin of PreciseChain: the paper's rows in fractions, then textbook linear algebra."""

from fractions import Fraction

import mpmath
import numpy as np
from sympy import QQ
from sympy.polys.matrices import DomainMatrix

import markovpu as mpu
from tests.models.paper_rows import birth_chance, fixed_row, fluctuating_row, lifetime_row, typed

WIDE = mpmath.MPContext()
WIDE.dps = 600


def wide(value):
    if isinstance(value, Fraction):
        return WIDE.mpf(value.numerator) / value.denominator
    return WIDE.mpf(value)


def assert_digits(found, wanted, digits=50):
    """Hold each entry to a relative error of 10^-digits, and so a zero to exactly 0."""
    found, wanted = np.asarray(found, dtype=object), np.asarray(wanted, dtype=object)
    assert found.shape == wanted.shape
    for a, b in zip(found.flat, wanted.flat, strict=True):
        assert abs(wide(a) - wide(b)) * 10**digits <= abs(wide(b)), (a, WIDE.nstr(wide(b), digits))


def partial_update(N, M, **options):
    """Return a model and its matrix, as do the two functions below."""
    rows = [fixed_row(N, M, i, birth_chance(N, i, **options)) for i in range(N + 1)]
    return mpu.PartialUpdate(N, M, **options), np.array(rows)


def fluctuating(N, law, masses, s):
    rows = [fluctuating_row(N, masses, i, birth_chance(N, i, s)) for i in range(N + 1)]
    return mpu.FluctuatingUpdate(N, law, s=s), np.array(rows)


def lifetime(N, p_w, s, s_death):
    p_m = (1 - typed(s_death)) * typed(p_w)
    rows = [lifetime_row(N, p_m, typed(p_w), i, birth_chance(N, i, s)) for i in range(N + 1)]
    return mpu.LifetimeSelection(N, p_w, s=s, s_death=s_death), np.array(rows)


def custom(rows):
    return mpu.CustomModel(rows), np.array([[typed(entry) for entry in row] for row in rows])


def identity(size):
    return np.identity(size, dtype=object) * Fraction(1)


def inverse(matrix):
    rows = [[QQ(entry.numerator, entry.denominator) for entry in row] for row in matrix]
    found = DomainMatrix(rows, matrix.shape, QQ).inv().to_Matrix().tolist()
    return np.array([[Fraction(int(entry.p), int(entry.q)) for entry in row] for row in found])


def fundamental(P):
    return inverse(identity(len(P) - 2) - P[1:-1, 1:-1])


def is_absorbing(P):
    return P[0, 0] == 1 and P[-1, -1] == 1


def limit(P):
    """Return the limit of P^t, for two absorbing ends or for one stationary distribution."""
    size = len(P)
    if not is_absorbing(P):
        return np.tile(inverse(identity(size) - P + 1).sum(axis=0), (size, 1))
    limits = identity(size)
    limits[1:-1] = 0
    limits[1:-1, [0, -1]] = fundamental(P) @ P[1:-1, [0, -1]]
    return limits


def wide_matrix(P):
    return WIDE.matrix([[wide(entry) for entry in row] for row in P])


def power(P, t):
    return np.array((wide_matrix(P) ** t).tolist())


def distances(P, t):
    """Return the 2-norm of pi_t - pi_inf from each start."""
    deviations = identity(len(P)) - limit(P) if t == 0 else power(P - limit(P), t)
    return [WIDE.sqrt(wide((row**2).sum())) for row in deviations]


def leading_eigenvalue(P):
    with WIDE.workdps(250):
        return max(map(abs, WIDE.eig(wide_matrix(P - limit(P)), right=False)))
