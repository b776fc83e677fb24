"""Plots of how one model unfolds in time."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Unit
from markovpu.chain import Chain
from markovpu.models._base import Model, checked_model
from markovpu.plots._curves import checked_times, default_times, over_time, stationary_curve
from markovpu.plots._drawing import BLUE, COLORS, VERMILION, axes_for, name_axes, plot
from markovpu.plots._labels import AXIS_WORDS
from markovpu.simulation import simulate

#: Shares of the default time span at which `distribution` looks.
_SNAPSHOTS = np.array([0.02, 0.05, 0.1, 0.2])
_DASHES = ("-", "--", "-.", ":")


def heterozygosity(
    model: Model,
    t: ArrayLike | None = None,
    i: int = 1,
    *,
    unit: Unit = "steps",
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
    unit : {"steps", "generations"}
        Unit of the time axis. `t` counts steps either way.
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
    return plot(over_time("heterozygosity", model, t, i, unit), ax, label, color)


def convergence(
    model: Model,
    t: ArrayLike | None = None,
    i: int = 1,
    *,
    unit: Unit = "steps",
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the 2-norm of pi_t - pi_inf over time, on a logarithmic axis.

    A neutral model also gets the asymptote 3 sqrt(2) x (1 - x) lambda_*^t of the diffusion, where
    x = i/N. The arguments are those of `heterozygosity`.
    """
    return plot(over_time("convergence", model, t, i, unit), ax, label, color)


def fixation_cdf(
    model: Model,
    t: ArrayLike | None = None,
    i: int = 1,
    *,
    unit: Unit = "steps",
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability that the mutants have fixed by each time.

    The arguments are those of `heterozygosity`.
    """
    return plot(over_time("fixation_cdf", model, t, i, unit), ax, label, color)


def distribution(
    model: Model,
    t: ArrayLike | None = None,
    i: int = 1,
    *,
    unit: Unit = "steps",
    ax: Axes | None = None,
) -> Axes:
    """Plot the exact law of the mutant fraction, with a line for each time in `t`.

    The chances of 0 and of N would dwarf the rest, so they stand in the legend. By default `t`
    is four times early in a run. The other arguments are those of `heterozygosity`.
    """
    steps, N = checked_model(model)._steps_per(unit), model.N
    times = default_times(model, _SNAPSHOTS) if t is None else checked_times(t)
    laws = Chain(model).distribution(times, checks.whole("i", i, 0, N))
    ax = axes_for(ax)
    styles = zip(itertools.cycle(COLORS), itertools.cycle(_DASHES))
    for time, law, (color, dashes) in zip(times.tolist(), laws, styles, strict=False):
        label = f"{time / steps:g}: {law[0]:.1%}, {law[N]:.1%}"
        ax.plot(np.arange(1, N) / N, law[1:N], color=color, linestyle=dashes, label=label)
    name_axes(ax, AXIS_WORDS["fraction"], "Probability of each count")
    title = f"{unit}: chance of 0, of $N$"
    ax.legend(title=title, title_fontsize="small", fontsize="small", frameon=False)
    return ax


def stationary_distribution(
    model: Model, *, label: str | None = None, color: Any = None, ax: Axes | None = None
) -> Axes:
    """Plot the long-run law of the mutant fraction under mutation, over Wright's formula.

    It is drawn at up to 201 evenly spaced counts. The other arguments are those of
    `fixation_probability`.
    """
    return plot(stationary_curve(model), ax, label, color)


def trajectories(
    model: Model,
    i: int = 1,
    *,
    runs: int = 20,
    seed: Any = None,
    max_steps: int | None = None,
    unit: Unit = "steps",
    ax: Axes | None = None,
) -> Axes:
    """Plot the mutant fraction in random runs, coloured by how each ends.

    `i`, `runs`, `seed` and `max_steps` are as for `simulate`, and `unit` is that of the time
    axis, "steps" or "generations".
    """
    steps, N = checked_model(model)._steps_per(unit), model.N
    start = checks.whole("i", i, 0, N)
    result = simulate(model, start, runs=runs, seed=seed, max_steps=max_steps, trajectories=True)
    ax = axes_for(ax)
    fates = {N: ("fixed", BLUE), 0: ("lost", VERMILION)}
    by_fate: dict[tuple[str, str], list[Any]] = {}
    for path in result.trajectories:
        by_fate.setdefault(fates.get(int(path[-1]), ("unfinished", "0.5")), []).append(path)
    for (fate, color), paths in sorted(by_fate.items(), key=lambda item: item[0]):
        for path in paths:
            (line,) = ax.plot(np.arange(len(path)) / steps, path / N, color=color, linewidth=0.8)
        line.set_label(f"{fate}: {len(paths)} of {runs}")
    name_axes(ax, AXIS_WORDS[unit], AXIS_WORDS["fraction"])
    ax.legend(fontsize="small", frameon=False)
    return ax
