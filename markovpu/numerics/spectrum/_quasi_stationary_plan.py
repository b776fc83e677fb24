"""The direct methods for the quasi-stationary distribution: on every count, or beside one end."""

from __future__ import annotations

from functools import partial

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.graded._entries import SMALL_SHARE
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel
from markovpu.numerics.spectrum._gap_plan import GapPlan
from markovpu.numerics.spectrum._grid_modes import NEAR_END, GridModes, rows_among
from markovpu.numerics.spectrum._quasi_stationary import (
    CLOSE_RATES,
    distribution_from_powers,
    distribution_from_returns,
)
from markovpu.numerics.spectrum._slow_mode import SMALL_EIGENVALUE, rare_depth

#: The distribution magnifies rounding where the two ends lose runs at nearly one rate.
_TOLERANCE = 1e-9
#: The eigenvalue beside an end is about the mean number of copies that a single one leaves.
_FEW_COPIES = 2 * SMALL_EIGENVALUE


def quasi_stationary_methods(
    kernel: Kernel, plan: GapPlan, grids: GridModes | None, states: Ints | None
) -> list[Method]:
    """Return methods whose one case has the entries at `states`, or at all counts.

    `plan` and `grids` are for the chain that stops at both ends.
    """
    N, depth, smooth = kernel.N, rare_depth(kernel), isinstance(kernel, SmoothKernel)

    def placed(first: int, shares: Floats, error: float) -> Estimate:
        if states is None:
            entries = np.pad(shares, (first, N + 1 - first - len(shares)))
        else:
            entries = np.pad(shares, 1)[np.clip(states - first + 1, 0, len(shares) + 1)]
        return Estimate(entries[None], np.array([error]))

    def on_every_count(_: Ints) -> Estimate:
        rows, mode = partial(kernel.rows, depth=depth), plan.mode("gap")
        if mode.eigenvalue >= SMALL_EIGENVALUE:
            shares, error = distribution_from_returns(rows, N, mode, plan.centre, smooth)
        else:
            shares, error = distribution_from_powers(rows, 1, N, plan.mode("eigenvalue"), smooth)
        return placed(1, shares, error + rounding_error(N))

    def cost() -> Cost:
        size, memory, seconds = plan.direct_cost(depth)
        return Cost(size, memory, 2 * seconds)

    methods = [Method("direct", on_every_count, cost, _TOLERANCE, shortfall=CLOSE_RATES)]
    if grids is None:
        return methods

    def beside_an_end(_: Ints) -> Estimate:
        is_top, mode = grids.end_of_small_mode()
        found = []
        for count in NEAR_END:
            first = N - count if is_top else 1
            rows = partial(rows_among, kernel, first, count)
            shares = distribution_from_powers(rows, first, first + count, mode, smooth)[0]
            missing = max(NEAR_END) - count
            found.append(np.pad(shares, (missing, 0) if is_top else (0, missing)))
        errors = np.abs(found[1] - found[0]) / np.maximum(found[1], SMALL_SHARE)
        return placed(first, found[1], float(errors.max()) + mode.eigenvalue_error)

    def beside_cost() -> Cost:
        copies = 1 + np.array([1, -1]) * kernel.moments(np.array([1, N - 1]))[0]
        if copies.min() > _FEW_COPIES:
            raise Declined("a single copy leaves too many for the eigenvalue to be tiny")
        return grids.plan.cost(1)

    return [*methods, Method("graded, beside an end", beside_an_end, beside_cost, _TOLERANCE)]
