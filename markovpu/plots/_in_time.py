"""Plots of how one model unfolds in time."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from markovpu._core.types import Given, Ints, Unit
from markovpu._inputs.questions import ONE, Origin, When, condition
from markovpu._parameters.models import size_at
from markovpu.chain import Chain
from markovpu.models._base import Model
from markovpu.models._schedules import Schedule
from markovpu.plots._curves import stationary_curve
from markovpu.plots._drawing import COLORS, axes_for, name_axes, plot
from markovpu.plots._labels import AXIS_WORDS
from markovpu.plots._times import (
    STEPS,
    axis_unit,
    chosen_times,
    frequency_spread,
    in_generations,
    over_time,
    starting_count,
)

#: Shares of the default time span at which `distribution` looks.
_SNAPSHOTS = np.array([0.02, 0.05, 0.1, 0.2])
_DASHES = ("-", "--", "-.", ":")
#: Beyond this N, a distribution is drawn at twice so many counts.
_ALL_COUNTS_UP_TO, _POINTS = 10**5, 301


def heterozygosity(
    model: Model,
    t: ArrayLike | None = None,
    i: int = ONE,
    *,
    generations: ArrayLike | None = None,
    x: float | None = None,
    start: int = 0,
    given: Given = None,
    unit: Unit = STEPS,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the chance that two individuals differ in type, over time.

    Markers come from `Chain`. A neutral model also gets the line of `Diffusion`.

    Parameters
    ----------
    model : Model
    t : array of int, optional
        Times in steps; by default from 0 to 2.5 times the mean fixation time of one mutant.
    i : int
        Starting number of mutants.
    generations : array of float, optional
        Times in generations, in place of `t`.
    x : float, optional
        Starting frequency, in place of `i`.
    start : int
        The step at which the runs begin, in a population that changes.
    given : {"fixation", "extinction"}, optional
        Count only the runs that end so.
    unit : {"steps", "generations"}
        Unit of the time axis; by default that in which the times are given. It does not change
        the meaning of `t`, which always counts steps.
    label, color, ax
        As for `fixation_probability`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from markovpu.plots import heterozygosity
    >>> from markovpu import Moran
    >>> heterozygosity(Moran(20), i=10, unit="generations").get_xlabel()
    'Time (generations)'
    """
    when, origin = When(t, generations), Origin(i, x, start)
    curve = over_time(
        "heterozygosity", model, when, origin, axis_unit(unit, when), condition(given)
    )
    return plot(curve, ax, label, color)


def convergence(
    model: Model,
    t: ArrayLike | None = None,
    i: int = ONE,
    *,
    generations: ArrayLike | None = None,
    x: float | None = None,
    unit: Unit = STEPS,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the 2-norm of pi_t - pi_inf over time, on a logarithmic axis.

    A neutral model also gets the asymptote 3 sqrt(2) x (1 - x) lambda_*^t of the diffusion, where
    x = i/N. The arguments are those of `heterozygosity`.
    """
    when = When(t, generations)
    curve = over_time("convergence", model, when, Origin(i, x), axis_unit(unit, when))
    return plot(curve, ax, label, color)


def fixation_cdf(
    model: Model,
    t: ArrayLike | None = None,
    i: int = ONE,
    *,
    generations: ArrayLike | None = None,
    x: float | None = None,
    start: int = 0,
    unit: Unit = STEPS,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability that the mutants have fixed by each time.

    The arguments are those of `heterozygosity`.
    """
    when = When(t, generations)
    curve = over_time("fixation_cdf", model, when, Origin(i, x, start), axis_unit(unit, when))
    return plot(curve, ax, label, color)


def distribution(
    model: Model,
    t: ArrayLike | None = None,
    i: int = ONE,
    *,
    generations: ArrayLike | None = None,
    x: float | None = None,
    start: int = 0,
    given: Given = None,
    unit: Unit = STEPS,
    ax: Axes | None = None,
) -> Axes:
    """Plot the exact distribution of the allele frequency, with a line for each time.

    The probabilities that the mutant is lost and that it is fixed would dwarf the rest, so they
    stand in the legend. By default there are four times, early in a run. Write
    ``generations=50`` for 50 generations, since `t` counts steps whatever the `unit`. The arguments
    are those of `heterozygosity`.
    """
    when, given = When(t, generations), condition(given)
    unit, (count, start) = axis_unit(unit, when), starting_count(model, Origin(i, x, start))
    times, chain = chosen_times(model, when, start, _SNAPSHOTS, given), Chain(model)
    shown = times if unit == "steps" else in_generations(model, start, times)
    asked: dict[str, Any] = {"i": count, "start": start, "given": given}
    ax = axes_for(ax)
    styles = zip(itertools.cycle(COLORS), itertools.cycle(_DASHES))
    for steps, time, (color, dashes) in zip(times.tolist(), shown, styles, strict=False):
        N = size_at(model, start + steps) if isinstance(model, Schedule) else model.N
        counts = _counts_to_draw(chain, N, steps, asked)
        masses = chain.distribution(steps, states=counts, **asked)
        label = f"{unit[:-1]} {time:g}: {masses[0]:.1%} lost, {masses[-1]:.1%} fixed"
        ax.plot(counts[1:-1] / N, masses[1:-1], color=color, linestyle=dashes, label=label)
    name_axes(ax, AXIS_WORDS["fraction"], "Probability of each count")
    ax.legend(fontsize="small", frameon=False)
    return ax


def _counts_to_draw(chain: Chain, N: int, steps: int, asked: dict[str, Any]) -> Ints:
    """Return all the counts, or for a large N some that are spread out and some near the mean."""
    if N <= _ALL_COUNTS_UP_TO:
        return np.arange(N + 1)
    mean = chain.mean_frequency(steps, **asked)
    sd = frequency_spread(mean, chain.heterozygosity(steps, **asked), N)
    frequencies = np.r_[np.linspace(0, 1, _POINTS), mean + sd * np.linspace(-6, 6, _POINTS)]
    return np.unique(np.round(N * np.clip(frequencies, 0, 1)).astype(np.int64))


def stationary_distribution(
    model: Model, *, label: str | None = None, color: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot the stationary distribution of the allele frequency, over Wright's formula.

    It is drawn at up to 201 evenly spaced counts. The other arguments are those of
    `fixation_probability`.
    """
    return plot(stationary_curve(model), ax, label, color)
