"""Plots against the starting fraction, or against a parameter."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Unit
from markovpu.models import Model
from markovpu.plots._curves import Models, coalescence_times, effective_sizes, from_starts
from markovpu.plots._drawing import plot


def fixation_probability(
    models: Models,
    i: ArrayLike | None = None,
    *,
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the fixation probability: `Chain` as markers, over `Diffusion` as a line.

    A value that `Chain` refuses is left out with a warning. A model with no diffusion limit gets
    markers only.

    Parameters
    ----------
    models : Model or list of Model
        One model is drawn against the starting fraction i/N. A list is drawn against the
        parameter in which its models differ.
    i : int or array of int, optional
        Starting numbers of mutants. For one model, 201 counts from 1 to N - 1 by default. For a
        list, a single count, 1 by default.
    against : str, optional
        The parameter on the x axis, where the models differ in several: "N", "M", "rho", "p_w",
        "s", "s_death", "h", "u", "v" or "generation_time".
    label : str, optional
        The entry in the legend; by default the parameters that the curve holds fixed.
    color : matplotlib colour, optional
        By default the next of a palette that survives colour blindness.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from markovpu.plots import fixation_probability
    >>> from markovpu import WrightFisher
    >>> ax = fixation_probability([WrightFisher(100, s=s) for s in (0, 0.01, 0.02)])
    >>> ax.get_xlabel()
    'Selection coefficient $s$'
    """
    return plot(from_starts("fixation_probability", models, i, against), ax, label, color)


def absorption_time(
    models: Models,
    i: ArrayLike | None = None,
    *,
    unit: Unit = "steps",
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean time until either type is lost, in "steps" or "generations".

    The other arguments are those of `fixation_probability`.
    """
    checks.choice("unit", unit, checks.UNITS)
    return plot(from_starts("absorption_time", models, i, against, unit=unit), ax, label, color)


def fixation_time(
    models: Models,
    i: ArrayLike | None = None,
    *,
    unit: Unit = "steps",
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean time to fixation among the runs that fix, in "steps" or "generations".

    The other arguments are those of `fixation_probability`.
    """
    checks.choice("unit", unit, checks.UNITS)
    return plot(from_starts("fixation_time", models, i, against, unit=unit), ax, label, color)


def extinction_time(
    models: Models,
    i: ArrayLike | None = None,
    *,
    unit: Unit = "steps",
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean time to extinction among the runs that die out, in "steps" or "generations".

    The other arguments are those of `fixation_probability`.
    """
    checks.choice("unit", unit, checks.UNITS)
    return plot(from_starts("extinction_time", models, i, against, unit=unit), ax, label, color)


def effective_size(
    models: Iterable[Model],
    *,
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the eigenvalue effective size of a list of models, over the neutral N/(2 - rho).

    The arguments are those of `fixation_probability`.
    """
    return plot(effective_sizes(models, against), ax, label, color)


def tmrca(
    models: Iterable[Model],
    n: int | None = None,
    *,
    unit: Unit = "steps",
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean time to the common ancestor of `n` individuals, over Kingman's limit.

    `models` is a list of neutral models, `n` is each model's N by default, and `unit` is "steps"
    or "generations". The other arguments are those of `fixation_probability`.
    """
    checks.choice("unit", unit, checks.UNITS)
    return plot(coalescence_times(models, n, against, unit), ax, label, color)
