"""How fast the chain forgets its start: eigenvalues, and the effective sizes."""

from __future__ import annotations

import decimal
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from markovpu._core import checks
from markovpu._core.errors import AccuracyError
from markovpu._core.types import Answer, Floats
from markovpu.chain._equilibrium import Equilibrium
from markovpu.models._base import Model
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


class Spectrum(Equilibrium):
    """Chain's questions on eigenvalues."""

    def _spectrum_of(self, ends: Ends, grids: GridModes | None = None) -> EigenvaluePlan:
        rows = partial(_decimal_row, self._model._in_fractions(Fraction))
        return EigenvaluePlan(self._kernel, ends, self._budget, rows, grids)

    @cached_property
    def _grids(self) -> GridModes | None:
        return GridModes(self._graded, self._ends) if self._prefers_graded else None

    @cached_property
    def _spectrum(self) -> EigenvaluePlan:
        return self._spectrum_of(self._ends, self._grids)

    @cached_property
    def _slowest(self) -> GapPlan:
        ends, budget = self._ends, self._budget
        return GapPlan(self._kernel, ends, budget, self._direct, self._spectrum, self._grids)

    def _of_slowest(self, which: Which) -> float:
        with np.errstate(all="ignore"):
            value, error = self._slowest.find(which)
        self._note_error(error)
        return value

    def leading_eigenvalue(self) -> float:
        """Return lambda_*, the factor by which the distance from the limit shrinks per step.

        It is the largest eigenvalue of the block of P for the states 1..N-1. With mutation it is
        the largest modulus of an eigenvalue of P, after the 1 of the stationary law. It may round
        to 1, and `spectral_gap` then has the digits.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(100)).leading_eigenvalue(), 12)
        0.99
        """
        return self._of_slowest("eigenvalue")

    def spectral_gap(self) -> float:
        """Return 1 - lambda_*, the share of polymorphism lost per step in the long run.

        It is computed directly, so it keeps its digits where lambda_* rounds to 1. With mutation
        it is the rate at which the chain nears its stationary law.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(10**9)).spectral_gap() * 1e18, 9)
        2.0
        """
        return self._of_slowest("gap")

    def eigenvalues(self, k: int | None = None) -> NDArray[Any]:
        """Return the eigenvalues of P, the largest in modulus first.

        Without mutation they begin 1, 1, lambda_*; with mutation 1 comes once.

        Parameters
        ----------
        k : int, optional
            How many, from 1 to N + 1; all by default. The first few work at any N.

        Returns
        -------
        ndarray
            Of floats, or of complex numbers if any of the `k` is complex.

        Raises
        ------
        AccuracyError
            If rounding leaves some of them too few digits. It names the largest `k` that works.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> Chain(WrightFisher(4)).eigenvalues().round(9)
        array([1.     , 1.     , 0.75   , 0.375  , 0.09375])
        """
        total = self._N + 1 if k is None else checks.whole("k", k, 1, self._N + 1)
        ones = np.ones(min(total, self._ends.closed_sets))
        count = total - len(ones)
        if not count:
            return ones
        with np.errstate(all="ignore"):
            found = self._spectrum.largest(count)
        if len(found.values) < count:
            sound = len(ones) + len(found.values)
            raise AccuracyError(
                f"rounding leaves too few digits in the eigenvalues after the first {sound} at "
                f"N={self._N}; use eigenvalues(k={sound}), or N up to about 150 for all of them"
            )
        self._note_error(found.errors / np.maximum(np.abs(found.values), 1e-300))
        values = found.values if found.values.imag.any() else np.clip(found.values.real, -1, 1)
        return np.concatenate([ones, values])

    @cached_property
    def _quasi_stationary(self) -> Floats:
        plan = self._slowest
        if self._ends != STOPPED or self._prefers_graded:
            spectrum = self._spectrum_of(STOPPED)
            plan = GapPlan(self._kernel, STOPPED, self._budget, self._direct, spectrum, None)
        with np.errstate(all="ignore"):
            law, error = plan.quasi_stationary()
        if not error <= _LAW_TOLERANCE:
            raise AccuracyError(CLOSE_RATES)
        self._note_error(error)
        return np.pad(law, 1)

    def quasi_stationary_distribution(self) -> Floats:
        """Return the long-run law of the count among the runs that have reached neither 0 nor N.

        It is the left eigenvector for the largest eigenvalue of the block of P for the states
        1..N-1, with or without mutation. Each entry keeps its relative accuracy, down to 1e-275.

        Returns
        -------
        ndarray
            With one entry for each count from 0 to N. It is 0 at both ends and sums to 1.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(5)).quasi_stationary_distribution().round(9)
        array([0.  , 0.25, 0.25, 0.25, 0.25, 0.  ])
        """
        return self._quasi_stationary.copy()

    def effective_size(self, kind: str = "eigenvalue", *, i: ArrayLike | None = None) -> Answer:
        """Return the size, in gene copies, of the Wright-Fisher population that drifts as fast.

        With rho generations to a step, the eigenvalue size is rho / `spectral_gap`, and the
        variance size is rho x(1 - x) / Var(change in x) at x = i/N. Neutral Wright-Fisher gives N
        for both. Selection and mutation set the gap too, and then the first is no measure of
        drift alone.

        Parameters
        ----------
        kind : {"eigenvalue", "variance"}
        i : int or array of int, optional
            The count for the variance size, from 1 to N - 1; N // 2 by default. It matters only
            with selection or mutation.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(100)).effective_size("variance"), 9)
        50.0
        """
        if checks.choice("kind", kind, ("eigenvalue", "variance")) == "eigenvalue":
            if i is not None:
                raise ValueError(f"i={i} has no bearing on this size; add kind='variance'")
            loss = np.asarray(self.spectral_gap())
        else:
            at = checks.counts("i", self._N // 2 if i is None else i, 1, self._N - 1)
            loss = self._kernel.moments(at.ravel())[1].reshape(at.shape) / (at * (self._N - at))
        with np.errstate(divide="ignore", over="ignore"):
            return checks.answer(1 / (loss * self._model.generation_time))
