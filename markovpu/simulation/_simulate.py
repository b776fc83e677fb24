"""The entry point, and its input checks."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.progress import progress
from markovpu._core.types import Given, Ints, Number
from markovpu._inputs.questions import ONE, Origin, condition
from markovpu.models._base import Model, checked_model
from markovpu.models._changing import ChangingModel
from markovpu.simulation._forecast import Workload
from markovpu.simulation._result import Simulation
from markovpu.simulation._runs import MOST_PATHS, Runner


def simulate(
    model: Model,
    i: ArrayLike = ONE,
    *,
    runs: Number,
    x: ArrayLike | None = None,
    start: ArrayLike = 0,
    given: Given = None,
    seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    max_steps: Number | None = None,
    trajectories: int = 0,
) -> Simulation:
    """Follow independent populations, drawing each step's deaths and births, until 0 or N.

    Parameters
    ----------
    model : Model
        Any model. With mutation, a run ends when it first reaches 0 or N.
    i : int or array_like of int
        Starting number of mutants. An array gives `runs` runs from each entry.
    runs : int
        Number of runs. Memory stays bounded however many there are.
    x : float or array_like of float, optional
        The starting frequency, in place of `i`. It is rounded to the nearest count.
    start : int or array_like of int
        The step at which the runs begin in a `History` or a `Cycle`, or the index of the
        environment in `Switching`. Its axes come before those of `i`.
    given : {"fixation", "extinction"}, optional
        Draw only runs that end so. For a constant Markov model their steps are weighted by the
        probabilities of `Chain`, so that no run is wasted however rare the outcome is. For other
        models they are picked from among all runs.
    seed : int, SeedSequence or Generator, optional
        The same seed and arguments give the same result. Without one, a seed is drawn and kept as
        the result's `seed`.
    max_steps : int, optional
        Stop each run after this many steps, and count it as unfinished.
    trajectories : int or True
        Record the count at each step for this many runs, the first ones; True records all.

    Returns
    -------
    Simulation
        Its methods, named as in `Chain`, give estimates with standard errors.

    Raises
    ------
    LimitError
        If `max_steps` is not given and runs turn out to need more than 1e8 steps on average, or
        more than the solvers can compute; if all the runs together need over 2e11 steps; or if the
        outcome that is `given` is too rare to be drawn.

    Examples
    --------
    >>> from markovpu import WrightFisher, simulate
    >>> estimate = simulate(WrightFisher(20), 5, runs=10_000, seed=1).fixation_probability()
    >>> abs(estimate.value - 5 / 20) < 4 * estimate.stderr
    True
    >>> simulate(WrightFisher(500, s=-0.1), runs=10, given="fixation", seed=1).fixed
    10
    """
    times, starts = _starts(checked_model(model), Origin(i, x, start))
    total, outcome = checks.whole("runs", runs, 1), condition(given)
    workload = Workload(total, starts.size)
    limit = None if max_steps is None else checks.whole("max_steps", max_steps, 0)
    recorded = _number_recorded(trajectories, total)
    if recorded and starts.ndim:
        raise ValueError(
            f"trajectories={trajectories} needs one starting count; give single numbers for i or "
            "x, and for start"
        )
    checked_seed = _checked_seed(seed)
    with progress(total * starts.size, "simulating", "run") as report:
        rng = np.random.default_rng(checked_seed)
        runner = Runner(model, starts.ravel(), outcome, rng, limit, workload, report)
        tallies = []
        # Before Python 3.12 a comprehension adds a frame, which would misplace a warning.
        for time, count in zip(times.ravel().tolist(), starts.ravel().tolist(), strict=True):
            tallies.append(runner.run(time, count, total, recorded))
    first = Origin(start=start).times()
    return Simulation(model, starts, total, checked_seed, tallies, start=first, given=outcome)


def _starts(model: Model, origin: Origin) -> tuple[Ints, Ints]:
    """Return the time and the count of each start, with the axes of `start` first."""
    times = origin.times()
    listed = times.ravel().tolist()
    sizes = [model._size_at(t) if isinstance(model, ChangingModel) else model.N for t in listed]
    by_size = {size: origin.counts(size) for size in sizes or [model.N]}
    axes = next(iter(by_size.values())).shape
    counts = np.array([by_size[size] for size in sizes], dtype=np.int64).reshape(times.shape + axes)
    return np.broadcast_to(times.reshape(times.shape + (1,) * len(axes)), counts.shape), counts


def _number_recorded(trajectories: object, runs: int) -> int:
    if isinstance(trajectories, bool | np.bool_):
        trajectories = runs if trajectories else 0
    recorded = checks.whole("trajectories", trajectories, 0, runs)
    if recorded > MOST_PATHS:
        raise LimitError(f"trajectories={recorded} is too many; record at most {MOST_PATHS}")
    return recorded


def _checked_seed(seed: object) -> Any:
    if seed is None:
        # Below 2**53, so that it survives a trip through JSON or a float.
        return int(np.random.default_rng().integers(2**53))
    if isinstance(seed, np.random.SeedSequence | np.random.Generator):
        return seed
    if not isinstance(seed, numbers.Real):
        raise TypeError(f"seed={seed!r:.60} is no seed; give an int, SeedSequence or Generator")
    return checks.whole("seed", seed, 0)
