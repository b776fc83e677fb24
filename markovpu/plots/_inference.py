"""Plots of fits to allele counts over time."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaincinv

from markovpu._core import checks
from markovpu._core.types import Floats
from markovpu.inference._calendar import TimeScale
from markovpu.inference._fitted import frequency_moments
from markovpu.inference._observations import Observations
from markovpu.inference._placement import placed
from markovpu.inference._problem import Problem, with_estimates
from markovpu.inference._profiles import cutoff
from markovpu.inference._search import searched
from markovpu.inference._series import TimeSeries, checked_series
from markovpu.models._base import Model, checked_model
from markovpu.plots._drawing import BLUE, COLORS, MARKERS, SKY, axes_for, name_axes
from markovpu.plots._labels import literal

#: The times at which the fitted frequency is drawn, besides those of the samples.
_TIMES = 40
#: The band holds this share, and the line of a scan holds this chance of any false positive.
_BAND, _FALSE_POSITIVE = 0.95, 0.05
#: With more points than this, a scan is drawn as an image inside a vector file.
_MOST_VECTOR_POINTS = 5000
_GREY: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 0.8}
_WORDS = {
    "s": "Selection coefficient $s$",
    "h": "Dominance $h$",
    "w1": "Fitness with one copy, $w_1$",
    "w2": "Fitness with two copies, $w_2$",
    "N": "Population size $N$ (gene copies)",
    "rho": r"Fraction replaced per step $\rho$",
}


def fitted_frequency(
    model: Model,
    series: TimeSeries,
    row: Mapping[str, Any] | None = None,
    *,
    i: int | None = None,
    x: float | None = None,
    replace: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Plot the samples of one locus, with the population's mean frequency given them all.

    The mean and its variance are exact under the model. The band holds 95% of the beta distribution
    with that mean and variance; it leaves out the uncertainty in the parameters. Each replicate
    has its own colour, and begins at its own first sample unless `i` or `x` is given. Time is on
    the scale of the file, such as dates or years ago.

    Parameters
    ----------
    model : model
    series : TimeSeries
        One locus, such as ``series["ASIP"]``.
    row : dict, optional
        A row of `fit`, whose estimates replace the model's parameters.
    i, x, replace
        As for `fit`.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from markovpu import TimeSeries, WrightFisher, plots
    >>> series = TimeSeries([0, 20, 40], [8, 17, 22], 100)
    >>> plots.fitted_frequency(WrightFisher(100, s=0.03), series).get_xlabel()
    'Time (generations)'
    """
    if len(checked_series(series)) != 1:
        raise ValueError(f"the series has {len(series)} loci; choose one, as in series[0]")
    model = checked_model(model) if row is None else with_estimates(checked_model(model), row)
    model, data = placed(model, series).model, Observations(series)
    if not len(data.t):
        raise ValueError("the locus has no sample, so there is nothing to draw")
    has_start, curves = i is not None or x is not None, []
    for number, first in enumerate(data.first * (not has_start)):
        own, last = data.series == number, data.last.max()
        one = TimeSeries(data.t[own], data.k[own], data.n[own])
        times = np.union1d(np.linspace(first, last, _TIMES), one.t)
        if last - first < 3 * _TIMES and not (data.t % 1).any():
            times = np.arange(first, last + 1)  # between whole generations it would be stairs
        curves.append((one, times, *frequency_moments(model, one, times, replace, i=i, x=x)))
    ax, scale = axes_for(ax), TimeScale(*series._own_scale)
    for (one, times, (mean,), (variance,)), color, marker in zip(
        curves, itertools.cycle(COLORS), itertools.cycle(MARKERS)
    ):
        ax.plot(scale.times(one.t), (one.k / one.n).ravel(), marker, color=color, clip_on=False)
        ax.plot(scale.times(times), mean, color=color, linewidth=1.2)
        band = ax.fill_between(
            scale.times(times), *_band(mean, variance), color=color, alpha=0.15, linewidth=0
        )
    labels = ["samples", "fitted mean", f"{_BAND:.0%} band"]
    ax.legend([*ax.lines[-2:], band], labels, fontsize="small", frameon=False)
    ax.set_ylim(0, 1)
    if scale.per_generation < 0:  # ages fall to the right, so that time still runs that way
        ax.xaxis.set_inverted(True)
    if scale.name == "dates":
        ax.tick_params("x", labelrotation=30)
    name_axes(ax, scale.label, "Allele frequency")
    return ax


def _band(mean: Floats, variance: Floats) -> Floats:
    """Return the two ends of the central band of the beta distribution with these moments."""
    with np.errstate(all="ignore"):
        size = mean * (1 - mean) / variance - 1
        tails = np.array([[1 - _BAND], [1 + _BAND]]) / 2
        ends = betaincinv(mean * size, (1 - mean) * size, tails)
    return np.where(np.isfinite(ends), ends, mean)


def profile_likelihood(
    model: Model,
    series: TimeSeries,
    parameter: str | None = None,
    *,
    free: str | Sequence[str] | None = None,
    i: int | None = None,
    x: float | None = None,
    replace: bool = True,
    bounds: Any = None,
    level: float = 0.95,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the log-likelihood against one parameter, maximised over the other free ones.

    The interval is where the curve lies above the dashed line. The loci of `series` are pooled.

    Parameters
    ----------
    model, series, i, x, replace, bounds, level
        As for `fit`.
    parameter : {"s", "h", "w1", "w2", "N", "rho"}, optional
        By default the first that is free, or else s.
    free : str or sequence of str, optional
        As for `fit`; by default the parameter alone.
    label, color, ax
        As for `fixation_probability`.
    """
    own = checks.choice("parameter", parameter or "s", _WORDS).rstrip("12")
    model, data = placed(checked_model(model), checked_series(series)).model, Observations(series)
    problem = Problem.of(model, free or own, bounds, i, x, replace, level)
    name = checks.choice("parameter", parameter or problem.names[0], problem.names)
    problem.check(data)
    with searched(problem, data) as search:
        values, heights = search.curve(name)
    ax, fall = axes_for(ax), cutoff(problem.level)
    curves = sum(line.get_linestyle() == "-" for line in ax.lines)
    if not curves:
        ax.axhline(-fall, label=f"{100 * problem.level:g}% level", **_GREY)
    if label is None:
        label = literal(series.loci[0]) if len(series) == 1 else f"{len(series):,} loci"
    color = COLORS[curves % len(COLORS)] if color is None else color
    ax.plot(values, heights - heights.max(), color=color, label=label)
    if name in ("N", "rho") and values[-1] > 10 * values[0]:
        ax.set_xscale("log")
    ax.set_ylim(-2 * fall - 1, 0.4 * fall)  # with room for the legend above the peaks
    ax.legend(fontsize="small", frameon=False, loc="upper center", ncols=3)
    name_axes(ax, _WORDS[name], "Log-likelihood, less its maximum")
    return ax


def genome_scan(
    rows: Iterable[Mapping[str, Any]], column: str = "p_value", *, ax: Axes | None = None
) -> Axes:
    """Plot a result of `fit` along the genome, or against the order of the loci.

    P-values are shown as -log10 p, with a dashed line at Bonferroni's threshold for 5%.

    Parameters
    ----------
    rows : list of dict, or DataFrame
        The rows of `fit`. Their ``chromosome`` and ``position`` are used if they have them.
    column : str
        What to show, such as ``"s"``. Rows in which it is missing are left out.
    ax : matplotlib.axes.Axes, optional
    """
    listed = rows.to_dict("records") if hasattr(rows, "to_dict") else list(rows)
    checks.choice("column", column, list(listed[0]) if listed else [column])
    values = np.array([row[column] for row in listed], dtype=np.float64)
    if not (shown := np.isfinite(values)).any():
        raise ValueError(f"no row has a value of {column}, so there is nothing to draw")
    positions = np.array([row.get("position") for row in listed], dtype=np.float64)
    across = "Position (bp)"
    if np.isnan(positions).any():
        positions, across = np.arange(1.0, len(listed) + 1), "Locus"
    ax = axes_for(ax)
    if column == "p_value":
        logs = np.array([row.get("log10_p_value") for row in listed], dtype=np.float64)
        values = -np.where(np.isnan(logs), np.log10(np.maximum(values, np.finfo(float).tiny)), logs)
        ax.axhline(np.log10(shown.sum() / _FALSE_POSITIVE), **_GREY)
    names = np.array([str(row.get("chromosome")) for row in listed])
    middles, end = {}, 0.0
    for name, color in zip(dict.fromkeys(names), itertools.cycle((BLUE, SKY))):
        own = names == name
        places = positions[own] + (end if across != "Locus" else 0)
        is_many = len(listed) > _MOST_VECTOR_POINTS
        ax.plot(places, values[own], ".", color=color, markersize=3, rasterized=is_many)
        middles[name], end = (places.min() + places.max()) / 2, places.max()
    up = (
        r"$-\log_{10} p$"
        if column == "p_value"
        else _WORDS.get(column, literal(column.replace("_", " ")))
    )
    if len(middles) > 1:
        ax.set_xticks(list(middles.values()), list(map(literal, middles)))
    name_axes(ax, "Chromosome" if len(middles) > 1 else across, up)
    return ax
