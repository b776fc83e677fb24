"""A model given by its transition matrix."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Number
from markovpu._inputs.labels import in_count_order
from markovpu._inputs.matrices import Labels, leading_to, read_matrix, state_name
from markovpu.models._base import DiffusionTerms, Model
from markovpu.models._distributions.replacement import ReplacementDistribution
from markovpu.models._draws.steppers import MatrixStepper, Stepper
from markovpu.models._paper_sums import ExactRow, normalised_row
from markovpu.numerics.rows._kernel import Kernel

_ROWS_SHOWN = 5
_OTHER_STATES = "if its states are not counts of mutants, use GeneralChain (markovpu matrix FILE)"


@dataclass(frozen=True, init=False, repr=False, eq=False)
class CustomModel(Model):
    """A Markov chain on the counts 0..N, given by its transition matrix.

    The first state is the loss of the mutant and the last its fixation. They need not be absorbing:
    as with mutation, fixation then means reaching N before 0. For a matrix whose states are not
    such counts, use `GeneralChain`.

    Parameters
    ----------
    P : array_like or SciPy sparse matrix, of shape (N + 1, N + 1)
        ``P[i, j]`` is the chance of going from i mutants to j in one step. Each row must sum to 1
        within 1e-9 (1e-5 for float32), and every count must be able to reach 0 or N. The model
        keeps a read-only CSR copy, with rows scaled to sum to 1. A DataFrame's columns are matched
        to its rows by their labels, and labels that hold numbers are put in numerical order.
    generation_time : float
        Steps per generation, for ``unit="generations"``.
    normalize : bool
        Divide each row by its sum, as a matrix with rounded entries needs.

    Examples
    --------
    >>> from markovpu import CustomModel
    >>> CustomModel([[1, 0, 0], [0.25, 0.25, 0.5], [0, 0, 1]]).N
    2
    """

    P: Any
    N: int = field(init=False)
    generation_time: float = 1.0
    _exact_steps: Fraction = field(init=False)
    _fractions: dict[int, list[Fraction]] = field(init=False)
    _label_notes: tuple[str, ...] = field(init=False, default=())

    def __init__(self, P: Any, *, generation_time: Number = 1, normalize: bool = False) -> None:
        steps = checks.real("generation_time", generation_time)
        if float(steps) <= 0:
            raise ValueError(
                f"generation_time={generation_time} is not positive; give the steps per generation"
            )
        values, labels, notes = in_count_order(P)
        matrix, fractions = read_matrix(values, normalize, labels)
        _check_counts(matrix, labels)
        self.__setstate__(
            {
                "P": matrix,
                "N": matrix.shape[0] - 1,
                "generation_time": float(steps),
                "_exact_steps": checks.as_typed(steps),
                "_fractions": fractions,
                "_label_notes": notes,
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copying and unpickling make arrays writeable again.
        self._freeze(**state)
        for array in (self.P.data, self.P.indices, self.P.indptr):
            array.setflags(write=False)

    def __repr__(self) -> str:
        size = self.N + 1
        steps = "" if self.generation_time == 1 else f", generation_time={self.generation_time}"
        return f"CustomModel(<{size} x {size} matrix with {self.P.nnz} entries>{steps})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CustomModel):
            return NotImplemented
        return self._summary == other._summary and (self.P != other.P).nnz == 0

    def __hash__(self) -> int:
        return hash(self._summary)

    @property
    def _summary(self) -> tuple[int, int, float]:
        return self.N, self.P.nnz, self.generation_time

    @property
    def notes(self) -> list[str]:
        """What a reader of the answers should know about how the matrix was read."""
        if (self.P.diagonal()[[0, -1]] == 1).all():
            return [*self._label_notes]
        return [
            *self._label_notes,
            "the first and the last state are taken as loss and fixation, and a run ends at either "
            f"although the matrix can leave one of them; {_OTHER_STATES}",
        ]

    def _parameters(self) -> dict[str, Any]:
        return {"N": self.N, "generation_time": self.generation_time}

    def _kernel(self) -> Kernel:
        from markovpu.numerics.rows._matrix_kernel import MatrixKernel

        return MatrixKernel(self.P)

    def _exact_row(self, i: int) -> ExactRow:
        row = [Fraction(0)] * (self.N + 1)
        for k in range(self.P.indptr[i], self.P.indptr[i + 1]):
            row[self.P.indices[k]] = checks.as_typed(self.P.data[k])
        return normalised_row(self._fractions.get(i, row))

    def _exact_generation_time(self) -> Fraction:
        return self._exact_steps

    def _stepper(self) -> Stepper:
        return MatrixStepper(self.P)

    def _diffusion_terms(self) -> DiffusionTerms:
        raise ValueError(
            "a CustomModel is one matrix at one N, so it has no diffusion limit; use Chain"
        )

    def _neutral_replacement(self) -> ReplacementDistribution:
        raise ValueError(
            "a CustomModel gives counts but not who descends from whom, so it has no genealogy; "
            "use a model such as PartialUpdate"
        )


def _check_counts(matrix: Any, labels: Labels) -> None:
    """Refuse a matrix that cannot be a chain on the counts from loss to fixation."""
    N = matrix.shape[0] - 1
    if N < 2:
        raise ValueError(
            f"P has shape {matrix.shape}; give a row and a column for each count from 0 to N, "
            f"where N is at least 2, or {_OTHER_STATES}"
        )
    rows = np.flatnonzero(~leading_to(matrix, np.arange(N + 1) % N == 0))
    if len(rows):
        shown = ", ".join(f"row {state_name(labels, row)}" for row in rows[:_ROWS_SHOWN])
        more = f" and {len(rows) - _ROWS_SHOWN} more" if len(rows) > _ROWS_SHOWN else ""
        raise ValueError(
            f"from {shown}{more} of P the chain can never reach 0 or N={N}; give every count a "
            f"path to one of the two, or {_OTHER_STATES}"
        )
