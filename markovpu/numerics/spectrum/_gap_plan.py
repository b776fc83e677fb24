"""The order in which the ways to find the slowest mode are tried."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.types import Floats
from markovpu.numerics._budget import Budget, elimination_cost
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.direct._plan import DirectPlan
from markovpu.numerics.rows._kernel import FULL_DEPTH, Kernel, SmoothKernel
from markovpu.numerics.spectrum._dense_spectrum import Eigenvalues
from markovpu.numerics.spectrum._eigenvalue_plan import DENSE_QUICK, EigenvaluePlan
from markovpu.numerics.spectrum._ends import STOPPED, Ends
from markovpu.numerics.spectrum._grid_modes import GridModes, mode_at_an_end
from markovpu.numerics.spectrum._metastable import is_monotone
from markovpu.numerics.spectrum._quasi_stationary import (
    confirmed_centre,
    distribution_from_powers,
    distribution_from_returns,
)
from markovpu.numerics.spectrum._slow_mode import (
    Decay,
    Mixing,
    Mode,
    Which,
    iteration_seconds,
    rare_depth,
)

#: An error up to this is taken, beside the rounding of the direct method.
_TOLERANCE = 5e-11
#: Rounding that both grids may share.
_FLOOR = 1e-12
#: Below this eigenvalue, 1 less the gap has lost too many of its digits.
_SMALL_EIGENVALUE = 0.02
#: Finer grids than the first few add time and no digits.
_MOST_LEVELS = 5


class GapPlan:
    """The slowest mode of a chain whose ends behave as `ends` says. Work is lazy and kept."""

    def __init__(
        self,
        kernel: Kernel,
        ends: Ends,
        budget: Budget,
        direct: DirectPlan,
        spectrum: EigenvaluePlan,
        grids: GridModes | None,
    ) -> None:
        self._kernel, self._ends, self._budget = kernel, ends, budget
        self._direct, self._spectrum, self._grids = direct, spectrum, grids
        self._smooth, self._live = isinstance(kernel, SmoothKernel), ends.live(kernel.N + 1)
        #: Whether the rows come from the models' own formulas, which hide no wells.
        self._formula = isinstance(kernel, SmoothKernel) and not kernel.from_function
        self._rare_depth = rare_depth(kernel)
        self._on_grid = cache(partial(_grid_mode, grids))
        #: The state where the mode has most weight, once the direct method has found it.
        self._centre: int | None = None
        self._outcomes: dict[str, Mode | Exception] = {}

    def _ways(self, which: Which) -> Iterator[tuple[str, Callable[[], Mode]]]:
        """Yield the ways with their names; one may depend on how the last has fared."""
        absorbed, spectrum = self._ends.always_absorbed, self._spectrum
        positive = self._smooth and (absorbed or self._is_monotone)
        if self._grids is not None and positive:
            for level in range(1, _MOST_LEVELS):
                yield f"grid {level}", partial(self._graded, level)
                if level == 1 and which == "eigenvalue" and absorbed:
                    yield "grid ends", self._near_ends
        if absorbed or self._ends.closed_sets == 1:
            for depth in sorted({self._direct.likely_paths_depth, self._rare_depth, FULL_DEPTH}):
                yield f"depth {depth}", partial(self._by_inverse, depth)
                mode = self._outcomes[f"depth {depth}"]
                # A cut that spoils the gap, or hides the way out of a well, calls for deeper rows.
                sound = isinstance(mode, Mode) and mode.gap_error <= _TOLERANCE
                if sound or not positive or isinstance(mode, LimitError):
                    break
            yield "powers", self._by_powers
        if positive and which == "eigenvalue":
            yield "grid or shifted", lambda: _leading(spectrum.largest(1))
        # The whole matrix cannot show a gap that was too small for elimination.
        if not self._formula or not positive or self._kernel.N < DENSE_QUICK:
            yield "floats", lambda: _leading(spectrum.in_floats(1))
            yield "decimals", lambda: _leading(spectrum.in_decimals)

    def find(self, which: Which) -> tuple[float, float]:
        """Return the modulus of the eigenvalue, or 1 less that, and its relative error."""
        name, mode = self._accurate(which)
        value, error = mode.of(which)
        rounding = 0.0 if name.startswith("grid") else rounding_error(self._kernel.N)
        return min(value, 1.0), error + rounding

    def _accurate(self, which: Which) -> tuple[str, Mode]:
        for name, way in self._ways(which):
            if name not in self._outcomes:
                self._outcomes[name] = _outcome(way)
            mode = self._outcomes[name]
            if isinstance(mode, Mode) and mode.of(which)[1] <= _TOLERANCE:
                return name, mode
        raise self._refusal(which)

    def _refusal(self, which: Which) -> Exception:
        """Return one error that says why no way was accurate."""
        outcomes = list(self._outcomes.values())
        limits = [found for found in outcomes if isinstance(found, LimitError)]
        if isinstance(outcomes[0], LimitError):
            return outcomes[0]
        reason = f"rounding leaves this {which} too few digits; use PreciseChain"
        on_grid = limits and "grid 1" in self._outcomes
        if isinstance(outcomes[0], AccuracyError) and not (on_grid and self._formula):
            reason = str(outcomes[0])
        elif on_grid:
            reason = f"graded grids do not agree on this {which}, as happens when it is tiny"
        return AccuracyError("; and ".join([reason, *map(str, limits[:1])]))

    def quasi_stationary(self) -> tuple[Floats, float]:
        """Return the left eigenvector of a chain that stops at both ends, and its error."""
        self._permit(self._rare_depth, "the quasi-stationary distribution")
        rows, N = partial(self._kernel.rows, depth=self._rare_depth), self._kernel.N
        mode = self._accurate("gap")[1]
        if mode.eigenvalue >= _SMALL_EIGENVALUE:
            law, error = distribution_from_returns(rows, N, mode, self._centre, self._smooth)
        elif (mode := self._accurate("eigenvalue")[1]).eigenvalue > 0:
            law, error = distribution_from_powers(rows, N, mode, self._smooth)
        else:
            raise ValueError(
                "every run reaches 0 or N within N steps, so no law lasts between them; use "
                "distribution(t, i)"
            )
        return law, error + rounding_error(N)

    def _graded(self, level: int) -> Mode:
        coarse, fine = self._on_grid(level - 1), self._on_grid(level)
        errors = np.abs(np.divide(coarse[:2], fine[:2]) - 1) + fine[2:] + _FLOOR
        return Mode(fine.eigenvalue, fine.gap, *errors.tolist())

    def _near_ends(self) -> Mode:
        assert self._grids is not None
        rough = self._on_grid(1)
        if rough.eigenvalue < _SMALL_EIGENVALUE and not self._grids.has_inner_metastable_region:
            mode = mode_at_an_end(self._kernel, self._live)
            if abs(mode.gap - rough.gap) <= _TOLERANCE:
                return mode
        raise AccuracyError("the slowest mode does not live at an end")

    def _permit(self, depth: float, what: str = "the slowest mode") -> None:
        N, live = self._kernel.N, self._live
        size, seconds = elimination_cost(self._kernel, live.start, live.stop, depth)
        seconds = 2 * seconds + iteration_seconds(N, size)
        what = f"{what} by the direct method at N={N}"
        self._budget.require(what, "use a smaller N", 2 * size, seconds)

    def _decay(self, depth: float) -> Decay:
        self._permit(depth)
        kernel, live = self._kernel, self._live
        nodes, rows = np.arange(live.start, live.stop), partial(kernel.rows, depth=depth)
        if not self._ends.always_absorbed:
            return Mixing(kernel, nodes, rows, depth)
        shared = self._ends == STOPPED and depth == self._direct.likely_paths_depth
        factors = self._direct.likely_paths if shared else None
        return Decay(kernel, nodes, rows, live.start, depth, factors)

    def _by_inverse(self, depth: float) -> Mode:
        decay = self._decay(depth)
        mode = decay.by_inverse()
        if not self._ends.always_absorbed:
            if decay.crowded or not self._is_monotone:
                self._confirm(mode)
        elif not self._formula:
            rows = partial(self._kernel.rows, depth=depth)
            confirmed_centre(rows, self._live.start, self._live.stop, mode.gap, self._smooth)
        self._centre = decay.centre
        return mode

    def _by_powers(self) -> Mode:
        decay = self._decay(self._rare_depth)
        mode = decay.by_powers()
        if decay.crowded or not (self._smooth and self._is_monotone):
            self._confirm(mode)
        return mode

    def _confirm(self, mode: Mode) -> None:
        """Raise unless the whole spectrum, which may have fewer digits, has no slower mode."""
        rivals = self._spectrum.in_floats(1)
        alike = np.abs(rivals.gaps - mode.gap) <= rivals.gap_errors + _TOLERANCE * mode.gap
        turning = alike & (np.abs(np.angle(rivals.values)) > 1e-3) & (rivals.gaps < 0.5)
        if not alike[0] or rivals.gap_errors[0] > _TOLERANCE or turning.any():
            raise AccuracyError("the slowest mode is hidden among many others; use PreciseChain")

    @cached_property
    def _is_monotone(self) -> bool:
        return is_monotone(self._kernel)


def _grid_mode(grids: GridModes | None, level: int) -> Mode:
    assert grids is not None
    return grids.decay(level).by_inverse()


def _outcome(way: Callable[[], Mode]) -> Mode | Exception:
    try:
        return way()
    except (AccuracyError, LimitError) as refusal:
        return refusal.with_traceback(None)


def _leading(found: Eigenvalues) -> Mode:
    if not len(found.values):
        return Mode(0.0, 1.0, np.inf, np.inf)
    modulus, gap = float(np.abs(found.values[0])), float(found.gaps[0])
    errors = np.array([found.errors[0], found.gap_errors[0]])
    errors = np.where(errors == 0, 0, errors / np.abs([modulus, gap]))
    return Mode(modulus, gap, *errors.tolist())
