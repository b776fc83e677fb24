"""All the eigenvalues of a matrix by LAPACK, each with the error that rounding leaves it.

An eigenvalue with unit left and right eigenvectors y and x moves by about eps |A|/|y'x| under
rounding (Wilkinson, The Algebraic Eigenvalue Problem, chapter 2). Under selection y and x live at
opposite ends, so y'x is tiny and a plain call returns noise. The matrix is therefore first scaled
as D A D^-1, with the diagonal D that makes moves up and down about equally likely. A is P - I,
which keeps more digits of the gaps than P does.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from markovpu._core.types import Floats, Ints
from markovpu.numerics._passage import EPSILON
from markovpu.numerics._scaled import shifted

Complexes: TypeAlias = NDArray[np.complex128]

#: With this error in its first eigenvalue, a matrix is balanced again in another way.
_ILL_CONDITIONED = 1e-13


class Eigenvalues(NamedTuple):
    """Eigenvalues and their gaps, 1 - |value|. The errors are absolute."""

    values: Complexes
    errors: Floats
    gaps: Floats
    gap_errors: Floats

    @classmethod
    def of_changes(cls, changes: Complexes, errors: Floats) -> Eigenvalues:
        """Return the eigenvalues of P, given those of P - I."""
        gaps = -(2 * changes.real + np.abs(changes) ** 2) / (1 + np.abs(1 + changes))
        return cls(1 + changes + 0j, errors + EPSILON, gaps, errors + EPSILON * np.abs(changes))

    @classmethod
    def joined(cls, parts: Sequence[Eigenvalues]) -> Eigenvalues:
        """Return the eigenvalues of all the parts, by falling modulus."""
        every = cls._make(np.concatenate(field) for field in zip(*parts, strict=True))
        # Rounding must not decide between 1 and -1, nor part a conjugate pair.
        moduli = np.round(np.log(np.abs(every.values) + 1e-320), 13)
        angles = np.round(np.abs(np.angle(every.values)), 9)
        order = np.lexsort((-np.abs(every.values), every.gaps, -every.values.imag, angles, -moduli))
        return every.taken(order)

    def taken(self, which: Any) -> Eigenvalues:
        """Return some of the eigenvalues."""
        return Eigenvalues._make(field[which] for field in self)

    def below_ones(self, count: int) -> Eigenvalues:
        """Return all but the `count` values nearest to 1."""
        # Of two that rounding cannot tell apart, the one that is known exactly goes.
        distance = np.abs(self.gaps) + np.abs(np.angle(self.values)) + 1e-6 * self.gap_errors
        return self.taken(np.sort(np.argsort(distance, kind="stable")[count:]))


def classes(matrix: Any) -> list[Ints]:
    """Return the sets of states that all lead to one another; each has its own eigenvalues."""
    from scipy.sparse import csgraph, csr_matrix

    labels = csgraph.connected_components(csr_matrix(matrix != 0), connection="strong")[1]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def chain_eigenvalues(matrix: Floats, tilts: Floats) -> Eigenvalues:
    """Return the eigenvalues of a stochastic matrix, which is overwritten.

    `tilts` is roughly the log of P[i, i + 1]/P[i + 1, i], for where those two underflow.
    """
    stays, parts = matrix.diagonal().copy(), []
    np.fill_diagonal(matrix, 0)
    leave = matrix.sum(axis=1)
    np.fill_diagonal(matrix, -leave)
    for states in classes(matrix):
        if len(states) == 1:
            stay, gap = stays[states], leave[states]
            parts.append(
                Eigenvalues(stay.astype(complex), 4 * EPSILON * stay, gap, 4 * EPSILON * gap)
            )
            continue
        block = matrix[np.ix_(states, states)]
        ratios = np.log(block.diagonal(1)) - np.log(block.diagonal(-1))
        found = _block_eigenvalues(block, np.where(np.isfinite(ratios), ratios, tilts[states[:-1]]))
        if found.errors[found.gaps.argmin()] > _ILL_CONDITIONED:
            other = _block_eigenvalues(block, _centring_tilts(block))
            found = min(found, other, key=lambda each: each.errors[each.gaps.argmin()])
        if np.count_nonzero(matrix[states]) == np.count_nonzero(block):
            _mark_cycles(found, block, stays[states])
        parts.append(found)
    return Eigenvalues.joined(parts)


def _centring_tilts(changes: Floats) -> Floats:
    """Return twice the tilt that makes each row's mean change zero, for uneven jumps."""
    rows, columns = np.nonzero(changes > 0)
    logs, jumps = np.log(changes[rows, columns]), columns - rows
    tilts = np.zeros(len(changes))
    for step in 2.0 ** np.arange(3, -20, -1):
        terms = np.exp(np.minimum(logs - tilts[rows] * jumps, 600))
        tilts += step * np.sign(np.bincount(rows, terms * jumps, len(tilts)))
    # The first and last row have lost the moves that leave the block.
    return 2 * tilts[np.clip(np.arange(len(tilts) - 1), 1, None)]


def _mark_cycles(found: Eigenvalues, changes: Floats, stays: Floats) -> None:
    """Set to exactly 0 the gaps of a closed set that is gone round in a fixed number of steps."""
    from scipy.sparse import csgraph, csr_matrix

    if not stays.any():
        graph = csr_matrix(changes > 0)
        steps = csgraph.shortest_path(graph, unweighted=True, indices=0).astype(np.int64)
        sources, targets = graph.nonzero()
        on_circle = np.argsort(found.gaps)[: np.gcd.reduce(steps[sources] + 1 - steps[targets])]
        found.gaps[on_circle] = found.gap_errors[on_circle] = 0


def _block_eigenvalues(changes: Floats, tilts: Floats) -> Eigenvalues:
    """Return the eigenvalues of Q, given Q - I and the logs of the odds of a move up."""
    # LAPACK's own balancing looks at one row at a time, and leaves a steady mean change alone.
    exponents = np.round(np.r_[0, np.cumsum(tilts)] / (2 * np.log(2)))
    levelled = shifted(changes, exponents[:, None] - exponents)
    if not np.linalg.norm(levelled) <= 2 * np.linalg.norm(changes):
        levelled = changes
    levelled = linalg.matrix_balance(levelled, permute=False)[0]
    values, left, right = linalg.eig(levelled, left=True, check_finite=False)
    overlap = np.abs(np.einsum("nk,nk->k", left.conj(), right))
    rounding = EPSILON * (4 + np.sqrt(len(changes))) * np.linalg.norm(levelled, 1)
    return Eigenvalues.of_changes(values, rounding / np.maximum(overlap, 1e-300))


def birth_death_eigenvalues(down: Floats, up: Floats, count: int) -> Eigenvalues:
    """Return the `count` largest eigenvalues, or more, of a chain with steps of one."""
    diagonal, beside = -(down + up), np.sqrt(up[:-1]) * np.sqrt(down[1:])
    size = len(diagonal)
    spans = [(0, count - 1), (size - count, size - 1)] if 50 * count < size else [None]
    changes = np.concatenate(
        [linalg.eigvalsh_tridiagonal(diagonal, beside, "i" if s else "a", s) for s in spans]
    )
    errors = np.full(len(changes), EPSILON * (4 + size**0.25) * np.abs(diagonal).max())
    return Eigenvalues.joined([Eigenvalues.of_changes(changes + 0j, errors)])
