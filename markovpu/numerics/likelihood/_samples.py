"""Samples that were taken from a population at several times."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Bools, Ints, Steps
from markovpu.numerics.evolution._support import StepBounds, Support
from markovpu.numerics.evolution._timeline import Timeline


class Samples(NamedTuple):
    """Independent series, one in each row of `k` and `n`, with a column for each of the `times`."""

    times: Steps
    k: Ints
    n: Ints
    #: The count of each series at time 0, or None if it is uniform at the first time.
    starts: Ints | None
    replace: bool
    #: Whether the uniform count lies instead at the first sample that each series has.
    from_first_sample: bool = False
    #: Under a constant model, each series may have its own number of steps before each sample. The
    #: `times` are then the sums of the longest of those.
    own_gaps: Steps | None = None

    @property
    def stops(self) -> list[int]:
        """The time at which the series start, and then the time of each sample."""
        times: list[int] = self.times.tolist()
        return [times[0] if self.starts is None else 0, *times]

    @property
    def gaps(self) -> Steps:
        """The steps before each sample, in a row for each series or in one row for all."""
        shared: Any = np.diff(np.array([self.stops], dtype=np.uint64))
        return shared if self.own_gaps is None else self.own_gaps

    @property
    def begins(self) -> Ints:
        """The column at whose time each series has its uniform count, or 0 if it has a start."""
        is_late = self.from_first_sample and self.starts is None
        return np.asarray(np.argmax(self.n[:, : None if is_late else 1] > 0, axis=1))

    def with_gaps(self, gaps: Steps) -> Samples:
        """Return the series with their own steps before each sample."""
        longest = gaps.max(axis=0)
        own = None if (gaps == longest).all() else gaps
        return self._replace(times=np.cumsum(longest), own_gaps=own)

    def take(self, which: Ints | Bools | slice) -> Samples:
        """Return some of the series."""
        starts = None if self.starts is None else self.starts[which]
        some = self._replace(k=self.k[which], n=self.n[which], starts=starts)
        return some if self.own_gaps is None else some.with_gaps(self.own_gaps[which])


def impossible(samples: Samples, timeline: Timeline) -> Bools:
    """Return which series cannot occur, whatever the chances of the jumps."""
    size, bounds = timeline.size_at(samples.stops[0]), StepBounds(timeline)
    none, begins = np.zeros(len(samples.k), dtype=np.int64), samples.begins
    starts, gaps = samples.starts, samples.gaps.astype(np.float64)
    support = Support.between(size, *((none, none + size) if starts is None else (starts, starts)))
    for j, (before, now) in enumerate(pairwise(samples.stops)):
        for bounded in bounds.between(before, now):
            steps = bounded.steps if samples.own_gaps is None else gaps[:, j]
            support = support.after(bounded._replace(steps=steps))
        if j and (late := begins == j).any():
            low, high = np.where(late, [[0], [support.size]], [support.low, support.high])
            support = support._replace(low=low, high=high)
        mutants, others = samples.k[:, j], samples.n[:, j] - samples.k[:, j]
        if samples.replace:
            mutants, others = np.minimum(mutants, 1), np.minimum(others, 1)
        support = support.given(mutants, others)
    return np.asarray((support.low > support.high) & ~support.lost & ~support.fixed)


def in_order(name: str, times: Any) -> None:
    """Refuse sampling times that are not a list in which none comes before the one before it."""
    if times.ndim != 1 or not len(times):
        raise ValueError(
            f"{name} has the shape {times.shape}; give one list of times, which all series share, "
            "with n=0 where a series has no sample"
        )
    for j in np.flatnonzero(times[1:] < times[:-1])[:1]:
        raise ValueError(
            f"{name}[{j + 1}]={times[j + 1]:g} comes before {name}[{j}]={times[j]:g}; give the "
            "samples from the oldest to the latest, with time running forward"
        )


def sample_counts(k: object, n: object, times: int) -> tuple[Ints, Ints]:
    """Return the counts and the sample sizes in one shape, whose last axis has so many times."""
    if k is None or n is None:
        raise TypeError("give k, the count of mutants in each sample, and n, the sample sizes")
    counts = np.atleast_1d(checks.counts("k", _quickly("k", k), 0, checks.LARGEST_N))
    sizes = checks.counts("n", _quickly("n", n), 0, checks.LARGEST_N)
    if counts.shape[-1] != times:
        raise ValueError(
            f"k has the shape {counts.shape}, but there are {times} times; its last axis must have "
            "one count for each time"
        )
    try:
        counts, sizes = np.broadcast_arrays(counts, sizes)
    except ValueError:
        raise ValueError(
            f"k has the shape {counts.shape} and n the shape {sizes.shape}; give a sample size for "
            "each count, for each time, or one for all"
        ) from None
    for place in np.argwhere(counts > sizes)[:1]:
        at = tuple(place.tolist())
        raise ValueError(
            f"k{list(at)}={counts[at]} is above its sample size n={sizes[at]}; a count is from 0 "
            "to its sample size"
        )
    return counts, sizes


def _quickly(name: str, values: object) -> object:
    """Return nested lists of ints as an array, since a list is checked entry by entry."""
    if not isinstance(values, list | tuple):
        return values
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(
            f"the rows of {name} differ in length; give every series all the times, with k=0 and "
            "n=0 where it has no sample"
        ) from None
    return array if array.dtype.kind == "i" and array.ndim > 1 else values


def replacement(replace: object) -> bool:
    """Return whether samples are drawn with replacement."""
    if not isinstance(replace, bool | np.bool_):
        raise TypeError(f"replace={replace!r:.40} is not True or False; give one of them")
    return bool(replace)
