"""The entry point, and its input checks."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.progress import progress
from markovpu._core.types import Number
from markovpu.models._base import Model, checked_model
from markovpu.simulation._result import Simulation
from markovpu.simulation._runs import MOST_PATHS, Runner

#: More runs than this would take weeks at best.
_MOST_RUNS = 10**13


def simulate(
    model: Model,
    i: ArrayLike = 1,
    *,
    runs: Number,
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
        more than the solvers can compute.

    Examples
    --------
    >>> from markovpu import WrightFisher, simulate
    >>> estimate = simulate(WrightFisher(20), 5, runs=10_000, seed=1).fixation_probability()
    >>> abs(estimate.value - 5 / 20) < 4 * estimate.stderr
    True
    """
    starts = checks.counts("i", i, 0, checked_model(model).N)
    total = checks.whole("runs", runs, 1, _MOST_RUNS)
    limit = None if max_steps is None else checks.whole("max_steps", max_steps, 0)
    recorded = _number_recorded(trajectories, total)
    if recorded and starts.ndim:
        raise ValueError(f"trajectories={trajectories} needs one starting count; give an int for i")
    checked_seed = _checked_seed(seed)
    with progress(total * starts.size, "simulating", "run") as report:
        runner = Runner(model, np.random.default_rng(checked_seed), limit, report)
        tallies = []
        # Before Python 3.12 a comprehension adds a frame, which would misplace a warning.
        for start in starts.ravel().tolist():
            tallies.append(runner.run(start, total, recorded))
    return Simulation(model, starts, total, checked_seed, tallies)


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
