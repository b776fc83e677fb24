"""The top eigenvalues of an operator that is far from normal, by two-sided block iteration.

Under selection the eigenvectors span hundreds of orders of magnitude, so whatever takes norms,
as ARPACK does, invents eigenvalues. This method uses only products of a left with a right vector
and starts both from point masses. No diagonal similarity changes it, so it does as well as it
would on the best balanced matrix.

Each round replaces the columns X by A X and Y by A'Y, and rescales them so that Y'X = I. The
eigenvalues of Y'A X are the estimates. This is Bauer's bi-iteration (Wilkinson, The Algebraic
Eigenvalue Problem, chapter 9).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints

#: Applies an operator, or its transpose, to columns.
Action = Callable[[Floats], Floats]

MOST_ROUNDS = 300
#: The iteration ends after two rounds in a row that change the value by less than this share.
SETTLED = 3e-14
#: A blend of modes whose rates differ by less than this share counts as one mode.
_PURE = 1e-12
#: The share of the largest eigenvalue that rounding adds to the others.
_ROUNDING = 2e-15
#: A pair of vectors whose product has shrunk to this share of another is mostly rounding.
_SPENT = 1e-16
#: Rounds that a start is given to grow into its mode before it is compared with the others.
_GRACE = 4
#: Changes within this factor of settling, and no smaller for this many rounds, are rounding.
#: Larger ones are given four times as long.
_NOISY, _PATIENCE = 100.0, 10


class Dominant(NamedTuple):
    """An eigenvalue, with rough eigenvectors whose product is 1."""

    value: float
    right: Floats
    left: Floats


class _Iterate(NamedTuple):
    """Estimates by falling modulus, their latest changes, and the columns behind them."""

    values: Any
    changes: Floats
    x: Floats
    y: Floats
    #: The operator times x, and y' times that.
    after: Floats
    projected: Floats

    def first(self) -> Dominant:
        k = np.abs(np.diag(self.projected)).argmax()
        return Dominant(float(self.values[0].real), self.x[:, k], self.y[:, k])

    def residual(self) -> float:
        """Return how far the first estimate is from having an eigenvector, where that counts."""
        # Some builds of LAPACK scale a matrix with entries beyond 1e138 and do not scale back.
        scale = max(np.abs(self.projected).max(), 1e-300)
        values, left, right = linalg.eig(self.projected / scale, left=True)
        k = np.abs(values).argmax()
        rest = (self.after - scale * values[k] * self.x) @ right[:, k]
        return float(np.abs(self.y @ left[:, k]) @ np.abs(rest) / np.abs(left[:, k] @ right[:, k]))


def dominant(
    right: Action, left: Action, size: int, starts: Ints, noise: float, may_blend: bool
) -> Dominant:
    """Return the eigenvalue of largest modulus, which must be real.

    Each slow mode needs one of the `starts` where it lives. If one start may serve two modes, set
    `may_blend`: a blend of modes at nearly one rate looks settled, so the residual is checked too.
    One application of the operator has the rounding of a number as large as the eigenvalue plus
    `noise`.
    """
    for found in _rounds(right, left, size, starts):
        scale = abs(found.values[0]) + noise
        if found.changes[0] <= SETTLED * scale and (
            not may_blend or found.residual() <= _PURE * scale
        ):
            return found.first()
    if abs(found.values[0]) <= SETTLED * noise:
        return found.first()
    raise AccuracyError("the slowest modes lie too close together to be told apart")


def leading(
    right: Action, left: Action, size: int, starts: Ints, count: int
) -> tuple[Floats, Floats]:
    """Return up to `count` real eigenvalues from the largest on, and their absolute errors."""
    history = []
    for values, changes, *_ in _rounds(right, left, size, starts):
        floor = SETTLED * (1 + np.abs(values[:count])) + _ROUNDING * abs(values[0])
        history.append((changes[:count] / floor).max())
        patience = _PATIENCE * (1 if history[-1] < _NOISY else 4)
        if history[-1] <= 1 or np.argmin(history) < len(history) - patience:
            break
    # A value that is still moving may have many such steps to go.
    moving = np.where(changes[:count] > floor, MOST_ROUNDS * changes[:count], 0)
    return values[:count].real, floor + moving


def _rounds(right: Action, left: Action, size: int, starts: Ints) -> Iterator[_Iterate]:
    x = np.zeros((size, len(starts)))
    x[starts, np.arange(len(starts))] = 1
    y, history = x, np.full((2, len(starts)), np.inf + 0j)
    for round_ in range(MOST_ROUNDS):
        after = right(x)
        projected = y.T @ after
        if not np.isfinite(projected).all():
            raise AccuracyError("the slowest mode lasts for longer than floats can count")
        scale = max(np.abs(projected).max(), 1e-300)
        values = scale * np.linalg.eigvals(projected / scale)
        values, history = values[np.argsort(-np.abs(values))], history[:, : len(values)]
        changes = np.abs(values.real - history).max(axis=0) + (np.inf if round_ <= _GRACE else 0)
        yield _Iterate(values, changes, x, y, after, projected)
        history = np.array([history[1], values])
        x, y = _paired(after, left(y), _SPENT if round_ >= _GRACE else 0.0)
        if not x.shape[1]:
            return


def _paired(x: Floats, y: Floats, least: float) -> tuple[Floats, Floats]:
    """Return columns with y'x = I and the same spans, less those that rounding has emptied."""
    x, y = x.T / np.abs(x).max(), y.T / np.abs(y).max()
    floors = _SPENT * np.einsum("kn,kn->k", np.abs(x), np.abs(y))
    kept: list[int] = []
    for _ in range(len(x)):
        products = np.einsum("kn,kn->k", x, y)
        alive = np.abs(products) > floors
        if not alive.any():
            break
        k = int(np.where(alive, np.abs(products), 0).argmax())
        floors = np.maximum(floors, least * abs(products[k]))
        kept.append(k)
        floors[k] = np.inf
        rest = np.flatnonzero(alive & (floors < np.inf))
        # Both get the same largest entry, which keeps the next round within the float range.
        tops = np.sqrt([np.abs(x[k]).max(), np.abs(y[k]).max()])
        x[k] *= tops[1] / tops[0] / np.sqrt(abs(products[k]))
        y[k] /= x[k] @ y[k]
        x[rest] -= np.outer(x[rest] @ y[k], x[k])
        y[rest] -= np.outer(y[rest] @ x[k], y[k])
    return np.ascontiguousarray(x[kept].T), np.ascontiguousarray(y[kept].T)
