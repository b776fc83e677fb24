"""The long run of a `ReducedChain`, and the comparison of entries between two such chains.

The stationary distribution is the mean stay at each count between two visits to a likely one. The
quasi-stationary distribution is the same with step t counted lambda^-t times.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._driver import Declined, Estimate
from markovpu.numerics._potential import Potential
from markovpu.numerics._refinement import differences
from markovpu.numerics._scaled import Scaled
from markovpu.numerics.graded._entries import FEW_STATES, SMALL_SHARE, filled
from markovpu.numerics.rows._kernel import FULL_DEPTH
from markovpu.numerics.spectrum._slow_mode import SMALL_EIGENVALUE, Decay, Mixing, Mode
from markovpu.numerics.windowed._plan import WindowedQuestion
from markovpu.numerics.windowed._reduced import ReducedChain
from markovpu.numerics.windowed._windows import (
    Metastability,
    beyond_range,
    stationary_window,
)

#: A tiny entry on which two levels differ by more than this share is returned as 0.
_UNRESOLVED = 1e-3
#: With a stay of exp(this) times N**2 steps, the gap changes no digit of a distribution.
_ENDLESS = 40.0


class CountFunction(NamedTuple):
    """A function of the count, as one reduced chain gives it."""

    chain: ReducedChain
    read: Callable[[Ints], Floats]
    #: A count whose entry is among the larger ones.
    centre: int


def _extremes(states: Ints | None) -> list[int]:
    return [] if states is None else [int(states.min()), int(states.max())]


def compare_entries(
    states: Ints | None,
    coarse: CountFunction,
    fine: CountFunction,
    cases: Ints,
    *,
    start: int | None = None,
) -> Estimate:
    """Return the entries at `states` or at every count, as one case.

    Small entries have their error measured against the largest of those, or the one at the centre.
    The visit at time 0 is added at `start`.
    """
    nodes, N = fine.chain.nodes, fine.chain.kernel.N
    few = states is not None and len(states) <= FEW_STATES
    if states is not None:
        low, high = np.clip(_extremes(states), nodes[0], nodes[-1])
        nodes = np.unique(np.r_[low, nodes[(nodes > low) & (nodes < high)], high])
    at = states if few and states is not None else nodes[:: 1 + len(nodes) // FEW_STATES]
    at = np.r_[at, fine.centre]
    values = fine.read(at)
    if np.isinf(values[:-1]).any():
        raise beyond_range(f"the time spent at {at[np.isinf(values)][0]} copies")
    earlier = coarse.read(at)
    unresolved = np.abs(values - earlier) > _UNRESOLVED * values
    largest = max(values[np.isfinite(values)].max(initial=0), float(start is not None))
    scale = np.maximum(values, SMALL_SHARE * largest)
    errors = np.maximum(
        differences(earlier, values, scale), np.where(unresolved, values / scale, 0)
    )
    error = errors[:-1].max(keepdims=True) + fine.chain.rounding
    if few:
        entries = np.where(unresolved, 0, values)[None, :-1]
    elif error < SMALL_SHARE:
        entries = filled(lambda some: fine.read(some)[None], nodes, states, N)
        np.maximum(entries, 0, out=entries)
    else:
        return Estimate(np.zeros((1, 0)), error)
    if start is not None:
        entries[0, start if states is None else states == start] += 1
    return Estimate(entries, error)


def _distribution(chain: ReducedChain, reference: int, gap: float = 0.0) -> CountFunction:
    visits = chain.visits_between(int(np.searchsorted(chain.nodes[:-1], reference)), gap)
    values, exponent = visits.levelled()
    shares = visits / Scaled.of(values.sum(keepdims=True) * (1 - gap), exponent)
    return CountFunction(
        chain, lambda at: np.exp(chain.logs_after_step([shares], at)[0]), reference
    )


def _few(states: Ints | None) -> Ints:
    """Return the counts whose entries are to be found however small they are."""
    return states if states is not None and len(states) <= FEW_STATES else np.zeros(0, np.int64)


def stationary_problem(
    potential: Callable[[], Potential], states: Ints | None
) -> WindowedQuestion[CountFunction]:
    """Pose the stationary distribution at some counts, or at all."""
    return WindowedQuestion(
        lambda margin: stationary_window(potential(), _few(states), margin),
        lambda chain: _distribution(chain, chain.window.centre),
        partial(compare_entries, states),
    )


def _decay(chain: ReducedChain) -> Decay:
    if all(chain.window.reflects):
        return Mixing(chain.kernel, chain.nodes, chain.rows, FULL_DEPTH)
    return Decay(chain.kernel, chain.nodes, chain.rows, 0, FULL_DEPTH)


def quasi_stationary_problem(
    regions: Callable[[], Metastability], states: Ints | None
) -> WindowedQuestion[CountFunction]:
    """Pose the quasi-stationary distribution at some counts, or at all."""

    def solve(chain: ReducedChain) -> CountFunction:
        endless = regions().least_stay > _ENDLESS + 2 * np.log(chain.kernel.N)
        if regions().is_one_region and (endless or all(chain.window.reflects)):
            return _distribution(chain, chain.window.centre)
        decay = _decay(chain)
        mode = decay.by_inverse()
        if mode.eigenvalue < SMALL_EIGENVALUE:
            raise Declined("the eigenvalue is too small to be found as 1 less the gap")
        return _distribution(chain, decay.centre, mode.gap)

    return WindowedQuestion(
        lambda margin: regions().quasi_stationary_window(_few(states), margin),
        solve,
        partial(compare_entries, states),
        any_range=False,
    )


def mode_problem(
    regions: Callable[[], Metastability], compare: Callable[[Mode, Mode], Estimate]
) -> WindowedQuestion[Mode]:
    """Pose the slowest mode."""
    return WindowedQuestion(
        lambda margin: regions().gap_window(margin),
        lambda chain: _decay(chain).by_inverse(),
        lambda coarse, fine, _: compare(coarse, fine),
        any_range=False,
    )
