"""The chain for whole N and M, with s left as a symbol.

Steps are followed one individual at a time, so that the paper's sums have something to be held to.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import sympy
from sympy.polys.matrices import DomainMatrix

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu.symbolic._symbols import Expr, lam, s

#: The default limits on N: beyond them a call takes more than some seconds.
_LARGEST_MATRIX = 30
_LARGEST_SOLVE = 10


def transition_matrix(N: int, M: int, *, max_size: int = _LARGEST_MATRIX) -> Expr:
    """Return P as a sympy matrix of rational functions of s. Rows are "from".

    N above `max_size` raises `LimitError`.

    Examples
    --------
    >>> from markovpu.symbolic import transition_matrix
    >>> transition_matrix(2, 1).row(1)
    Matrix([[1/(2*(s + 2)), 1/2, (s + 1)/(2*(s + 2))]])
    """
    size, replaced = _checked(N, M, max_size)
    return sympy.Matrix(
        [
            [
                sympy.factor(weight.as_expr()) / sympy.factor(size + i * s) ** replaced
                for weight in row
            ]
            for i, row in enumerate(_scaled_rows(size, replaced))
        ]
    )


def fixation_probability(N: int, M: int, i: int = 1, *, max_size: int = _LARGEST_SOLVE) -> Expr:
    """Return the exact chance that i mutants fix, as a rational function of s.

    N above `max_size` raises `LimitError`.

    Examples
    --------
    >>> from markovpu.symbolic import fixation_probability
    >>> fixation_probability(3, 1)
    (s + 1)**2/(s**2 + 3*s + 3)
    """
    size, replaced = _checked(N, M, max_size)
    start = checks.whole("i", i, 0, size)
    return fixation_probabilities(size, replaced, [start])[0]


def fixation_probabilities(N: int, M: int, starts: list[int]) -> list[Expr]:
    """Return the solution of phi = P phi at each start."""
    ring = sympy.QQ[s]
    rows = _scaled_rows(N, M)
    system = [[-weight for weight in row[1:N]] for row in rows[1:N]]
    for k, row in enumerate(rows[1:N]):
        system[k][k] += sum(row)
    source = DomainMatrix([row[N:] for row in rows[1:N]], (N - 1, 1), ring)
    # Cramer's rule, with determinants that need no division: gcds of polynomials are slow.
    matrix = DomainMatrix(system, (N - 1, N - 1), ring)
    denominator = matrix.det().as_expr()

    def solution(k: int) -> Expr:
        replaced = matrix[:, :k].hstack(source, matrix[:, k + 1 :])
        return sympy.factor(replaced.det().as_expr() / denominator)

    return [solution(i - 1) if 0 < i < N else sympy.Integer(i // N) for i in starts]


def characteristic_polynomial(N: int, M: int, *, max_size: int = _LARGEST_MATRIX) -> Expr:
    """Return det(lambda I - P) of the neutral chain, factored, in the symbol `lam`.

    N above `max_size` raises `LimitError`.

    Examples
    --------
    >>> import sympy
    >>> from markovpu.symbolic import characteristic_polynomial
    >>> sympy.roots(characteristic_polynomial(3, 3))
    {2/3: 1, 2/9: 1, 1: 2}
    """
    size, replaced = _checked(N, M, max_size)
    rows = [[weight(0) / size**replaced for weight in row] for row in _scaled_rows(size, replaced)]
    coefficients = DomainMatrix(rows, (size + 1, size + 1), sympy.QQ).charpoly()
    return sympy.factor(sympy.Poly(coefficients, lam, domain=sympy.QQ).as_expr())


def ancestry_matrix(N: int, M: int, *, max_size: int = _LARGEST_MATRIX) -> Expr:
    """Return G: entry (i, j) is the chance that i individuals had j ancestors one step before.

    Both run from 0 to N, and N above `max_size` raises `LimitError`.

    Examples
    --------
    >>> from markovpu.symbolic import ancestry_matrix
    >>> ancestry_matrix(3, 1).row(2)
    Matrix([[0, 2/9, 7/9, 0]])
    """
    size, replaced = _checked(N, M, max_size)
    G = sympy.zeros(size + 1)
    for sample in range(size + 1):
        for newborn, chance in _marked_among(sample, replaced, size).items():
            # Survivors are their own ancestors; each newborn then picks a parent among all N.
            masses = {sample - newborn: chance}
            for _ in range(newborn):
                masses = _add_one(masses, lambda ancestors: Fraction(size - ancestors, size))
            for ancestors, mass in masses.items():
                G[sample, ancestors] += sympy.Rational(mass)
    return G


def _checked(N: object, M: object, max_size: object) -> tuple[int, int]:
    size = checks.population_size(N)
    replaced = checks.whole("M", M, 1, size)
    if size > checks.whole("max_size", max_size, 2):
        raise LimitError(
            f"N={size} is above the limit of max_size={max_size}; give max_size={size}, or use "
            "PreciseChain with digits=None for one value of s"
        )
    return size, replaced


def _add_one(masses: dict[int, Fraction], chance: Callable[..., Fraction]) -> dict[int, Fraction]:
    """Return the distribution of a count that has grown by one with probability chance(count)."""
    grown: dict[int, Fraction] = defaultdict(Fraction)
    for count, mass in masses.items():
        grown[count + 1] += mass * chance(count)
        grown[count] += mass * (1 - chance(count))
    return {count: mass for count, mass in grown.items() if mass}


def _marked_among(draws: int, marked: int, total: int) -> dict[int, Fraction]:
    """Return the distribution of the marked individuals among those drawn one by one."""
    masses = {0: Fraction(1)}
    for left in range(total, total - draws, -1):
        masses = _add_one(masses, lambda found, left=left: Fraction(marked - found, left))
    return masses


def _scaled_rows(N: int, M: int) -> list[list[Any]]:
    """Return the rows of P as polynomials in s: row i times the total fitness N + i s to the M."""
    ring = sympy.QQ[s]
    rows = []
    for i in range(N + 1):
        mutant, wild = i * (1 + ring.gens[0]), N - i
        row = [ring.zero] * (N + 1)
        for dead, chance in _marked_among(M, i, N).items():
            row[i - dead] += sympy.QQ(chance.numerator, chance.denominator)
        for _ in range(M):
            row = [a * wild + b * mutant for a, b in zip(row, [ring.zero, *row], strict=False)]
        rows.append(row)
    return rows
