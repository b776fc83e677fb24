"""The methods that find the slowest mode: its eigenvalue lambda, and the gap 1 - |lambda|."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Ints
from markovpu.numerics import _costs
from markovpu.numerics._budget import elimination_cost
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method
from markovpu.numerics._refinement import refinements
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.direct._plan import DirectPlan
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel, SmoothKernel
from markovpu.numerics.spectrum._dense_spectrum import Eigenvalues
from markovpu.numerics.spectrum._eigenvalue_plan import DENSE_QUICK, EigenvaluePlan, Solver
from markovpu.numerics.spectrum._ends import STOPPED, Ends
from markovpu.numerics.spectrum._grid_modes import GridModes
from markovpu.numerics.spectrum._metastable import is_monotone
from markovpu.numerics.spectrum._quasi_stationary import HIDDEN, confirmed_centre
from markovpu.numerics.spectrum._slow_mode import Decay, Mixing, Mode, Which, rare_depth

#: An error up to this is taken, beside the rounding of the direct method.
TOLERANCE = 5e-11
#: Finer grids than the first few add time and no digits.
_MOST_LEVELS = 5
#: A rival eigenvalue whose angle is over this many radians is complex or negative.
_TURNING = 1e-3


class GapPlan:
    """The slowest mode of a chain whose ends behave as `ends` says. Work is lazy and kept.

    A method's one case has the fields of a `Mode` as its values.
    """

    def __init__(
        self,
        kernel: Kernel,
        ends: Ends,
        driver: Driver,
        direct: DirectPlan,
        spectrum: EigenvaluePlan,
        grids: GridModes | None,
    ) -> None:
        self._kernel, self._ends, self._driver = kernel, ends, driver
        self._direct, self._spectrum, self._grids = direct, spectrum, grids
        self._smooth, self._live = isinstance(kernel, SmoothKernel), ends.live(kernel.N + 1)
        #: Whether the rows come from the models' own formulas, which hide no metastable region.
        self._formula = isinstance(kernel, SmoothKernel) and not kernel.from_function
        #: The count where the mode has most weight, once the direct method has found it.
        self.centre: int | None = None
        self._modes: dict[str, Mode] = {}

    @cached_property
    def is_positive(self) -> bool:
        """Whether the eigenvalue is known to be positive, so that it is the one nearest to 1."""
        return self._smooth and (self._ends.always_absorbed or self._is_monotone)

    @cached_property
    def _is_monotone(self) -> bool:
        return is_monotone(self._kernel)

    def mode(self, which: Which, others: Sequence[Method] = ()) -> Mode:
        """Return a mode in which the quantity asked for is accurate, by these methods or others."""
        name = "the spectral gap" if which == "gap" else "the leading eigenvalue"
        remedy = "PreciseChain has more digits" if self._kernel.N < DENSE_QUICK else ""
        found = self._driver.answer(name, [*self.methods(which), *others], remedy=remedy)
        return Mode(*found.values[0].tolist())

    def methods(self, which: Which) -> list[Method]:
        """Return the methods on the graded grids and on every count."""
        grids, wait, methods = self._grids, 0.0, list[Method]()
        if grids is not None and self.is_positive:
            methods += refinements(
                "graded",
                lambda level, _: grids.mode(level).against(grids.mode(level - 1), which),
                grids.plan.cost,
                TOLERANCE,
                range(1, _MOST_LEVELS),
            )
            wait = grids.plan.quick_seconds
            if which == "eigenvalue" and self._ends.always_absorbed:
                name, first = "graded, beside an end", partial(grids.plan.cost, 1)
                methods.append(self._method(name, grids.small_mode, first, which))
        methods += self._direct_methods(which, wait)
        spectrum, others = self._spectrum, list[Solver]()
        if self.is_positive and which == "eigenvalue":
            others += spectrum.iterated(1)
        # The whole matrix cannot show a gap that was too small for elimination.
        if not self._formula or not self.is_positive or self._kernel.N < DENSE_QUICK:
            others += spectrum.whole_matrix(1)
        for name, solve, cost in others:
            mode = partial(_leading, solve)
            methods.append(self._method(name, mode, cost, which, last_resort=True))
        return methods

    def _direct_methods(self, which: Which, wait: float) -> list[Method]:
        if self._ends.closed_sets > 1 and not self._ends.always_absorbed:
            return []
        first, rare = self._direct.likely_paths_depth, rare_depth(self._kernel)
        depths = {"direct": first}
        if self.is_positive:
            depths |= {"direct, longer rows": rare} if first < rare < FULL_DEPTH else {}
            depths |= {"direct, whole rows": FULL_DEPTH}
        methods = [
            self._method(
                name,
                partial(self._by_inverse, depth),
                partial(self.direct_cost, depth),
                which,
                wait,
            )
            for name, depth in depths.items()
        ]
        powers, cost = partial(self._by_powers, rare), partial(self.direct_cost, rare)
        return [*methods, self._method("direct, by powers", powers, cost, which, last_resort=True)]

    def _method(
        self,
        name: str,
        solve: Callable[[], Mode],
        cost: Callable[[], Cost],
        which: Which,
        wait: float = 0.0,
        last_resort: bool = False,
    ) -> Method:
        rounding = 0.0 if name.startswith("graded") else rounding_error(self._kernel.N)

        def attempt(_: Ints) -> Estimate:
            if name not in self._modes:
                self._modes[name] = solve()
            return self._modes[name].estimate(which, rounding)

        return Method(name, attempt, cost, TOLERANCE + rounding, wait, last_resort)

    @property
    def first_seconds(self) -> float:
        """The forecast for the first of the direct methods."""
        return self.direct_cost(self._direct.likely_paths_depth).seconds

    def direct_cost(self, depth: float) -> Cost:
        """Return the forecast for the slowest mode on every count, with rows cut at `depth`."""
        live = self._live
        size, seconds = elimination_cost(self._kernel, live.start, live.stop, depth)
        states = live.stop - live.start
        return Cost(states, 2 * size, 2 * seconds + _costs.one_mode(states, size))

    def _decay(self, depth: float) -> Decay:
        kernel, live = self._kernel, self._live
        nodes, rows = np.arange(live.start, live.stop), partial(kernel.rows, depth=depth)
        if not self._ends.always_absorbed:
            return Mixing(kernel, nodes, rows, depth)
        shared = self._smooth and self._ends == STOPPED and depth == self._direct.likely_paths_depth
        factors = self._direct.likely_paths if shared else None
        return Decay(kernel, nodes, rows, live.start, depth, factors)

    def _by_inverse(self, depth: float) -> Mode:
        if self.centre is not None and any(m.gap_error <= TOLERANCE for m in self._modes.values()):
            raise Declined("shorter rows already give the gap, so longer ones add no digits")
        decay = self._decay(depth)
        mode = decay.by_inverse()
        if not self._ends.always_absorbed:
            if decay.crowded or not self._is_monotone:
                self._confirm(mode)
        elif not self._formula and not mode.underflows:
            rows = partial(self._kernel.rows, depth=depth)
            confirmed_centre(rows, self._live.start, self._live.stop, mode.gap, self._smooth)
        self.centre = decay.centre
        return mode

    def _by_powers(self, depth: float) -> Mode:
        decay = self._decay(depth)
        mode = decay.by_powers()
        if decay.crowded or not (self._smooth and self._is_monotone):
            self._confirm(mode)
        return mode

    def _confirm(self, mode: Mode) -> None:
        """Raise unless the whole spectrum, which may have fewer digits, has no slower mode."""
        self._driver.budget.require(
            "the whole spectrum", "use a smaller N", *self._spectrum.float_cost(1)[1:]
        )
        rivals = self._spectrum.in_floats(1)
        alike = np.abs(rivals.gaps - mode.gap) <= rivals.gap_errors + TOLERANCE * mode.gap
        turning = alike & (np.abs(np.angle(rivals.values)) > _TURNING) & (rivals.gaps < 0.5)
        if not alike[0] or rivals.gap_errors[0] > TOLERANCE or turning.any():
            raise AccuracyError(HIDDEN)


def _leading(solve: Callable[[], Eigenvalues]) -> Mode:
    found = solve()
    if not len(found.values):
        return Mode(0.0, 1.0, np.inf, np.inf)
    modulus, gap = float(np.abs(found.values[0])), float(found.gaps[0])
    errors = np.array([found.errors[0], found.gap_errors[0]])
    errors = np.where(errors == 0, 0, errors / np.abs([modulus, gap]))
    return Mode(modulus, gap, *errors.tolist())
