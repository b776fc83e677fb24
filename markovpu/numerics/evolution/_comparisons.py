"""Curves and distributions on two grids, compared, for constant and changing populations alike.

A curve's error counts against its largest value, and that of an entry of a distribution against the
entry itself, down to a small share of the largest one. `graded._entries` turns the weights on a
grid into entries, which needs a distribution that is smooth on the scale of the grid.

Two grids can agree and both be wrong in two ways, and each has its check. They may leave a
metastable region at different wrong rates, and agree once both have emptied it, so they must also
be in step at earlier times. And although one narrow peak makes them disagree, a comb of peaks is
smoothed away alike on both, so the caller says at which times there may be one.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu.numerics._budget import log_spaced, probes
from markovpu.numerics._driver import Estimate
from markovpu.numerics._refinement import Comparison, distance, two_grids
from markovpu.numerics.evolution._spaces import Space
from markovpu.numerics.evolution._trajectories import Function, Starts, Statistic
from markovpu.numerics.graded._entries import FEW_STATES, SMALL_SHARE, entries
from markovpu.numerics.graded._grid import Grid

#: Two grids must agree within this share of a curve's largest value, or of a quantile; and within
#: the second on each entry of a distribution.
CURVE_TOLERANCE, ENTRY_TOLERANCE = 5e-10, 1e-9
#: A probability this far below its value beside the end may come through jumps that were cut.
LEAST_CHANCE = 1e-13
#: At times that are not asked for, two grids need only agree within this share.
_IN_STEP = 0.02
#: Fewer scheduled steps than this are too few to leave a metastable region at a wrong rate.
_LONG = 2**20
#: No interpolation reaches the counts this near to an end.
_NEAR_AN_END = 8
#: An entry is negligible at any N if the weights at so many nodes on each side are all below this.
_AROUND, _NEGLIGIBLE = 16, 1e-32


class Weights(NamedTuple):
    """Distributions at some increasing times, by time, start and node. Environments add up."""

    times: Steps
    space: Space
    values: Floats


class Propagated(Protocol):
    """The trajectories that a question counts, at one resolution. Answers may be nan."""

    def means(self, statistic: Statistic, times: Steps, starts: Ints) -> Floats:
        """Return the mean of a statistic, by start and time."""

    def weights(self, times: Steps, starts: Starts) -> list[Weights]:
        """Return the weights that stand for the distribution at each time."""

    def crossing_times(self, levels: Floats, starts: Ints) -> Floats:
        """Return when the cdf of the time to the outcome reaches each level, by start."""


#: Gives the trajectories from some starts on the grid of a level.
Source = Callable[[int, Starts], Propagated]


def with_earlier(times: Steps, scheduled: int = 0, period: int = 1) -> Steps:
    """Return increasing times with some before them, at which two grids must be in step too.

    Those cost little: after the `scheduled` steps, they come at powers of two of the `period`.
    """
    last = int(times[-1])
    within = [t for k in range(4, 64, 4) if (t := min(last, scheduled) >> k) > _LONG]
    periods = max(last - scheduled, 0) // period
    later = [scheduled + (period << k) for k in range(periods.bit_length())]
    return np.union1d(times, np.array([0, *within, *later], dtype=np.uint64))


def compare_means(
    source: Source,
    statistic: Statistic,
    times: Steps,
    known: Steps,
    scale: Function | None,
    least: float = 0.0,
    is_strict: bool = False,
) -> Comparison:
    """Return the comparison of a curve at some of the `known` times. Its cases are the starts.

    Errors count against the `scale` for each start, or else the largest value of its curve, or if
    `is_strict` each value itself. A curve that stays below `least` has no answer.
    """
    asked = np.isin(known, times)

    def on_grid(level: int, starts: Ints) -> Floats:
        values = source(level, Starts(starts)).means(statistic, known, starts)
        values[values.max(axis=1) < (least or -np.inf)] = np.nan
        values[is_strict & asked & (known > 0) & (values < LEAST_CHANCE)] = np.nan
        return values if scale is None else values / scale(starts)[:, None]

    def against(values: Floats) -> Floats:
        largest = 1.0 if scale else np.maximum(values.max(axis=1), 1e-300)[:, None]
        own = np.abs(values) if is_strict else largest
        return np.where(asked, own, _IN_STEP / CURVE_TOLERANCE * largest)

    pair = two_grids(on_grid, against)

    def comparison(level: int, starts: Ints) -> Estimate:
        values, errors = pair(level, starts)
        return Estimate(values[:, asked] * (scale(starts)[:, None] if scale else 1), errors)

    return comparison


def compare_quantiles(source: Source, levels: Floats) -> Comparison:
    """Return the comparison of the times at which a cdf reaches some levels, by start."""
    return two_grids(
        lambda level, starts: source(level, Starts(starts)).crossing_times(levels, starts)
    )


def are_near_ends(N: int, states: Ints | None) -> bool:
    """Return whether even the coarsest grids give these entries, as the weights themselves."""
    return states is not None and bool((np.minimum(states, N - states) <= _NEAR_AN_END).all())


def entry_scale(masses: Floats, everywhere: Floats | None = None) -> Floats:
    """Return what the error of each entry counts against. `everywhere` holds the largest entry."""
    largest = (masses if everywhere is None else everywhere).max(axis=-1, keepdims=True)
    return np.asarray(np.maximum(np.abs(masses), SMALL_SHARE * largest))


def _on_a_grid(grid: Grid, ratio: float, weights: Floats, states: Ints | None) -> Floats:
    known = np.nan_to_num(weights)
    if states is None or len(states) > FEW_STATES:
        found = entries(grid, ratio, known, states)
    else:
        # The filter reaches far on a coarse grid, and would bring in the rounding of distant peaks.
        nearest, sizes = grid.nearest(states), np.abs(known).max(axis=(0, 1))
        around = sliding_window_view(np.pad(sizes, _AROUND), 2 * _AROUND + 1)[nearest].max(axis=1)
        found, apart = known[..., nearest], np.minimum(states, grid.top - states) > _NEAR_AN_END
        if (filtered := apart & (around > _NEGLIGIBLE)).any():
            found[..., filtered] = entries(grid, ratio, known, states[filtered])
    found[np.isnan(weights).any(axis=2)] = np.nan
    return found


def entries_at(
    parts: list[Weights], times: Steps, N: int, states: Ints | None, ratio: float
) -> Floats:
    """Return the probabilities of increasing `states`, or of all up to N, by time and start."""
    shape = (len(times), parts[0].values.shape[1], N + 1 if states is None else len(states))
    found = np.zeros(shape)
    for own, space, values in parts:
        wanted = np.isin(own, times)
        at, values = None if states is None else states[states <= space.top], values[wanted]
        if not wanted.any() or (at is not None and not len(at)):
            continue
        if isinstance(space, Grid):
            part = _on_a_grid(space, ratio, values, at)
        else:
            part = values if at is None else values[..., at]
        if len(parts) == 1 and part.shape == shape:  # it is not copied, as it may be huge
            return part
        found[np.searchsorted(times, own[wanted]), :, : part.shape[2]] += part
    return found


@dataclass
class DistributionsOnGrids:
    """Compares the probabilities of the `states`, or of all up to N. The cases are the times."""

    source: Source
    starts: Starts
    N: int
    states: Ints | None
    #: Gives the spacing of the grids of a level.
    ratio: Callable[[int], float]
    #: Says for a level at which times there may be a comb of peaks.
    may_be_a_comb: Callable[[DistributionsOnGrids, int, Steps], Bools]
    with_earlier: Callable[[Steps], Steps] = with_earlier
    _kept: dict[int, list[Weights]] = dataclasses.field(default_factory=dict)

    def _weights(self, level: int, times: Steps) -> list[Weights]:
        if level not in self._kept:
            known = self.with_earlier(times)
            self._kept[level] = self.source(level, self.starts).weights(known, self.starts)
        return self._kept[level]

    def entries(self, level: int, times: Steps, states: Ints | None) -> Floats:
        """Return some entries on the grids of a level, by time and start."""
        return entries_at(self._weights(level, times), times, self.N, states, self.ratio(level))

    def _in_step(self, level: int, times: Steps) -> Bools:
        """Return whether two grids have roughly agreed on E[x**2] up to each time."""
        known = self.with_earlier(times)
        apart = np.zeros((len(known), self.starts.size))
        for k, sign in ((level - 1, -1), (level, 1)):
            for own, space, values in self._weights(k, times):
                at = np.isin(own, known)
                squares = values[at] @ (space.nodes / space.top) ** 2
                apart[np.searchsorted(known, own[at])] += sign * squares
        furthest = np.maximum.accumulate(np.abs(apart).max(axis=1))
        return np.asarray(furthest[np.searchsorted(known, times)] < _IN_STEP)

    def __call__(self, level: int, times: Any) -> Estimate:
        states, parts = self.states, self._weights(level, times)
        tops = {part.space.top for part in parts if np.isin(part.times, times).any()}
        # The difference is smooth, so where many counts are wanted some of them stand for all.
        compared = everywhere = np.unique(np.concatenate(list(map(log_spaced, tops))))
        if states is not None:
            between = everywhere[(everywhere > states[0]) & (everywhere < states[-1])]
            many = len(states) > FEW_STATES
            compared = np.union1d(between, states[probes(0, len(states))]) if many else states
        if len(tops) == 1 and are_near_ends(top := min(tops), states):
            everywhere = everywhere[np.minimum(everywhere, top - everywhere) <= _NEAR_AN_END]
        coarse, fine = (self.entries(k, times, compared) for k in (level - 1, level))
        largest = np.maximum(self.entries(level, times, everywhere), 1 / (self.N + 1))
        errors = distance(coarse, fine, entry_scale(fine, largest))
        errors[~self._in_step(level, times) | self.may_be_a_comb(self, level, times)] = np.inf
        if compared is not states and (errors <= ENTRY_TOLERANCE).any():
            fine = self.entries(level, times, states)
        return Estimate(np.maximum(fine, 0), errors)
