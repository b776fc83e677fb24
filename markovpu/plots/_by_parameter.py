"""Plots against the starting frequency, the time of origin, or against a parameter."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.types import Unit
from markovpu._inputs.questions import quantile_levels
from markovpu.models import Model
from markovpu.plots._curves import Curve, Models, coalescence_times, effective_sizes, from_starts
from markovpu.plots._drawing import plot


def fixation_probability(
    models: Models,
    i: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    start: ArrayLike | None = None,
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
        One model is drawn against the starting frequency i/N. A list is drawn against the
        parameter in which its models differ, with a curve for each value of any others.
    i : int or array of int, optional
        Starting numbers of mutants. For one model, 201 counts from 1 to N - 1 by default. For a
        list, a single count, 1 by default.
    x : float or array of float, optional
        Starting frequencies, in place of `i`.
    start : int or array of int, optional
        The step at which the mutants appear, in a population that changes. An array puts this time
        of origin on the x axis.
    against : str, optional
        The parameter on the x axis, where the models differ in several: "N", "M", "rho", "p_w",
        "s", "s_death", "h", "u", "v" or "generation_time". For one `History` or `Cycle`, "start"
        draws against the time of origin, over all the epochs.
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
    curve = from_starts("fixation_probability", models, i, against, x=x, start=start)
    return plot(curve, ax, label, color)


def _times(quantity: str, q: float | None, unit: Unit, *where: Any, **origin: Any) -> Curve:
    checks.choice("unit", unit, checks.UNITS)
    if q is None:
        return from_starts(quantity, *where, unit=unit, **origin)
    level = float(quantile_levels(checks.real("quantile", q)))
    curve = from_starts(f"{quantity}_quantile", *where, level, unit=unit, **origin)
    return Curve([row | {"q": level} for row in curve.rows], curve.against)


def absorption_time(
    models: Models,
    i: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    start: ArrayLike | None = None,
    quantile: float | None = None,
    unit: Unit = "steps",
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean time until either type is lost, in "steps" or "generations".

    `quantile`, such as 0.95, draws that quantile of the time in place of its mean. The other
    arguments are those of `fixation_probability`.
    """
    curve = _times("absorption_time", quantile, unit, models, i, against, x=x, start=start)
    return plot(curve, ax, label, color)


def fixation_time(
    models: Models,
    i: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    start: ArrayLike | None = None,
    quantile: float | None = None,
    unit: Unit = "steps",
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean time to fixation among the runs that fix, in "steps" or "generations".

    `quantile`, such as 0.95, draws that quantile of the time in place of its mean. The other
    arguments are those of `fixation_probability`.
    """
    curve = _times("fixation_time", quantile, unit, models, i, against, x=x, start=start)
    return plot(curve, ax, label, color)


def extinction_time(
    models: Models,
    i: ArrayLike | None = None,
    *,
    x: ArrayLike | None = None,
    start: ArrayLike | None = None,
    quantile: float | None = None,
    unit: Unit = "steps",
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean time to extinction among the runs that die out, in "steps" or "generations".

    `quantile`, such as 0.95, draws that quantile of the time in place of its mean. The other
    arguments are those of `fixation_probability`.
    """
    curve = _times("extinction_time", quantile, unit, models, i, against, x=x, start=start)
    return plot(curve, ax, label, color)


def effective_size(
    models: Iterable[Model],
    *,
    kind: str | None = None,
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the effective size of a list of models, over the diffusion's N/(2 - rho).

    The diffusion's size measures genetic drift alone, and so does ``kind="variance"``. The
    ``"eigenvalue"`` size does so only without selection and mutation, and otherwise gets no line.
    By default neutral models show the eigenvalue size, and others the variance size. The other
    arguments are those of `fixation_probability`.
    """
    return plot(effective_sizes(models, against, kind), ax, label, color)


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
