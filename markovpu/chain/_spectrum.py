"""How fast the chain forgets its start: eigenvalues, and the quasi-stationary distribution."""

from __future__ import annotations

import decimal
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.chain._equations import Equations
from markovpu.models._base import Model
from markovpu.numerics._driver import Driver
from markovpu.numerics.spectrum._decimal_spectrum import Decimals
from markovpu.numerics.spectrum._eigenvalue_plan import EigenvaluePlan
from markovpu.numerics.spectrum._ends import STOPPED, Ends
from markovpu.numerics.spectrum._gap_plan import GapPlan
from markovpu.numerics.spectrum._grid_modes import GridModes
from markovpu.numerics.spectrum._quasi_stationary import CLOSE_RATES
from markovpu.numerics.spectrum._slow_mode import Which

#: The quasi-stationary law magnifies rounding where the two ends lose runs at nearly one rate.
_LAW_TOLERANCE = 1e-9


def _decimal_row(model: Model, i: int) -> Decimals:
    exact, row = model._exact_row(i), np.full(model.N + 1, decimal.Decimal(0))
    row[exact.start : exact.stop] += exact.weights(decimal.getcontext().create_decimal)
    return np.asarray(row / row.sum())


class Spectrum:
    """The questions on eigenvalues."""

    def __init__(self, equations: Equations, driver: Driver, model: Model) -> None:
        self._equations = equations
        self._driver = driver
        self._model = model

    def _spectrum_of(self, ends: Ends, grids: GridModes | None = None) -> EigenvaluePlan:
        rows = partial(_decimal_row, self._model._in_fractions(Fraction))
        return EigenvaluePlan(self._equations.kernel, ends, self._driver.budget, rows, grids)

    @cached_property
    def _grids(self) -> GridModes | None:
        return (
            GridModes(self._equations.graded, self._equations.ends)
            if self._equations.prefers_graded
            else None
        )

    @cached_property
    def _spectrum(self) -> EigenvaluePlan:
        return self._spectrum_of(self._equations.ends, self._grids)

    @cached_property
    def slowest(self) -> GapPlan:
        """The slowest mode."""
        ends, budget = self._equations.ends, self._driver.budget
        return GapPlan(
            self._equations.kernel,
            ends,
            budget,
            self._equations.direct,
            self._spectrum,
            self._grids,
        )

    def of_slowest(self, which: Which) -> float:
        """Return the leading eigenvalue, or the spectral gap."""
        with np.errstate(all="ignore"):
            value, error = self.slowest.find(which)
        self._driver.note_error(error)
        return value

    def eigenvalues(self, total: int) -> NDArray[Any]:
        """Return so many eigenvalues of P, the largest in modulus first."""
        ones = np.ones(min(total, self._equations.ends.closed_sets))
        count = total - len(ones)
        if not count:
            return ones
        with np.errstate(all="ignore"):
            found = self._spectrum.largest(count)
        if len(found.values) < count:
            sound = len(ones) + len(found.values)
            raise AccuracyError(
                f"rounding leaves too few digits in the eigenvalues after the first {sound} at "
                f"N={self._equations.N}; use eigenvalues(k={sound}), or N up to about 150 for "
                "all of them"
            )
        self._driver.note_error(found.errors / np.maximum(np.abs(found.values), 1e-300))
        values = found.values if found.values.imag.any() else np.clip(found.values.real, -1, 1)
        return np.concatenate([ones, values])

    @cached_property
    def _quasi_stationary(self) -> Floats:
        plan = self.slowest
        if self._equations.ends != STOPPED or self._equations.prefers_graded:
            spectrum = self._spectrum_of(STOPPED)
            plan = GapPlan(
                self._equations.kernel,
                STOPPED,
                self._driver.budget,
                self._equations.direct,
                spectrum,
                None,
            )
        with np.errstate(all="ignore"):
            law, error = plan.quasi_stationary()
        if not error <= _LAW_TOLERANCE:
            raise AccuracyError(CLOSE_RATES)
        self._driver.note_error(error)
        return np.pad(law, 1)

    def quasi_stationary(self, states: Ints | None) -> Floats:
        """Return the quasi-stationary distribution at some counts, or at all from 0 to N."""
        return self._quasi_stationary.copy() if states is None else self._quasi_stationary[states]
