"""The allele frequency over time: in simulated runs, and as its exact mean with a band."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Floats, Given, Ints, Steps, Unit
from markovpu._inputs.questions import ONE, Origin, When, condition
from markovpu.chain import Chain
from markovpu.models._base import Model
from markovpu.models._schedules import Schedule
from markovpu.plots._drawing import BLUE, VERMILION, axes_for, name_axes
from markovpu.plots._labels import AXIS_WORDS
from markovpu.plots._times import (
    STEPS,
    axis_unit,
    chosen_times,
    frequency_spread,
    in_generations,
    starting_count,
)
from markovpu.simulation import simulate

_TIMES = 101
#: Longer runs take seconds each to simulate, so by default `mean_frequency` leaves them out.
_LONGEST_RUN, _RUNS = 10**5, 5
#: The default span of a conditioned mean, as a share of that of the other plots over time.
_CONDITIONED_SPAN = 0.7


def trajectories(
    model: Model,
    i: int = ONE,
    *,
    x: float | None = None,
    start: int = 0,
    given: Given = None,
    runs: int = 20,
    seed: Any = None,
    max_steps: int | None = None,
    unit: Unit = "steps",
    ax: Axes | None = None,
) -> Axes:
    """Plot the frequency of the mutant allele in random runs, coloured by how each ends.

    `unit` is that of the time axis, "steps" or "generations". The other arguments but `ax` are
    those of `simulate`.
    """
    checks.choice("unit", unit, checks.UNITS)
    count, start = starting_count(model, Origin(i, x, start))
    paths = _simulated(model, count, start, runs, seed=seed, max_steps=max_steps, given=given)
    ax = axes_for(ax)
    fates = {1.0: ("fixed", BLUE), 0.0: ("lost", VERMILION)}
    by_fate: dict[tuple[str, str], list[Floats]] = {}
    for path in paths:
        by_fate.setdefault(fates.get(path[-1], ("unfinished", "0.5")), []).append(path)
    for (fate, color), alike in sorted(by_fate.items(), key=lambda item: item[0]):
        for path in alike:
            times = _on_axis(model, start, np.arange(len(path)), unit)
            (line,) = ax.plot(times, path, color=color, linewidth=0.8)
        line.set_label(f"{fate}: {len(alike)} of {runs}")
    name_axes(ax, AXIS_WORDS[unit], AXIS_WORDS["fraction"])
    ax.legend(fontsize="small", frameon=False)
    return ax


def mean_frequency(
    model: Model,
    t: ArrayLike | None = None,
    i: int = ONE,
    *,
    generations: ArrayLike | None = None,
    x: float | None = None,
    start: int = 0,
    given: Given = None,
    runs: int | None = None,
    seed: Any = None,
    unit: Unit = STEPS,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the exact mean allele frequency over time, with a band and some simulated runs.

    With ``given="fixation"`` this is the course of a selective sweep that succeeds. The band
    reaches one exact standard deviation to each side of the mean.

    Parameters
    ----------
    model, t, i, generations, x, start, given, unit, label, color, ax
        As for `heterozygosity`.
    runs : int, optional
        The number of simulated runs; by default five, or none if they would pass 100,000 steps.
    seed : optional
        As for `simulate`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from markovpu import WrightFisher, plots
    >>> ax = plots.mean_frequency(WrightFisher(200, s=0.1), given="fixation", seed=1)
    >>> ax.get_ylabel()
    'Frequency of the mutant allele'
    """
    when, given = When(t, generations), condition(given)
    unit, (count, start) = axis_unit(unit, when), starting_count(model, Origin(i, x, start))
    shares = np.linspace(0, _CONDITIONED_SPAN if given else 1, _TIMES)
    steps, chain = chosen_times(model, when, start, shares, given), Chain(model)
    last = int(steps[-1])
    if runs is None:
        runs = _RUNS if 0 < last <= _LONGEST_RUN else 0
    runs = checks.whole("runs", runs, 0)
    asked: dict[str, Any] = {"start": start, "given": given}
    mean = chain.mean_frequency(steps, count, **asked)
    diversity = chain.heterozygosity(steps, count, **asked)
    sd = frequency_spread(mean, diversity, _sizes(model, start, steps))
    paths = _simulated(model, count, start, runs, seed=seed, max_steps=last, given=given)

    ax, color, times = axes_for(ax), color or BLUE, _on_axis(model, start, steps, unit)
    name = label or "exact mean" + (f", given {given}" if given else "")
    ax.plot(times, mean, color=color, linewidth=2, zorder=3, label=name)
    band = np.clip([mean - sd, mean + sd], 0, 1)
    words = "\N{PLUS-MINUS SIGN} one standard deviation"
    ax.fill_between(times, *band, color=color, alpha=0.2, linewidth=0, label=words)
    for k, path in enumerate(paths):
        own = _on_axis(model, start, np.arange(len(path)), unit)
        ax.plot(own, path, color="0.45", linewidth=0.6, label="_run" if k else "simulated runs")
    name_axes(ax, AXIS_WORDS[unit], AXIS_WORDS["fraction"])
    ax.legend(fontsize="small", frameon=False)
    return ax


def _simulated(model: Model, count: int, start: int, runs: int, **options: Any) -> list[Floats]:
    """Return the frequency at each step of some runs."""
    if runs == 0:
        return []
    result = simulate(model, count, start=start, runs=runs, trajectories=True, **options)
    return list(result.frequencies)


def _sizes(model: Model, start: int, steps: Steps | Ints) -> Ints | int:
    if isinstance(model, Schedule):
        return np.array([model._size_at(start + count) for count in steps.tolist()])
    return model.N  # between environments of other sizes, the band is off by a share 1/N


def _on_axis(model: Model, start: int, steps: Steps | Ints, unit: Unit) -> Floats:
    return steps.astype(np.float64) if unit == "steps" else in_generations(model, start, steps)
