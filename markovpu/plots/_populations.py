"""Plots of a population's history, and of the spectrum of a sample from it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from markovpu._core import checks
from markovpu._core.types import Unit
from markovpu._parameters.models import describe
from markovpu.chain import Chain
from markovpu.models._base import Model
from markovpu.models._schedules import Schedule
from markovpu.plots._curves import Curve
from markovpu.plots._drawing import COLORS, axes_for, draw, name_axes
from markovpu.plots._labels import AXIS_WORDS

#: The past before time 0 is shown for this share of the duration.
_PAST = 0.08
#: Sizes that span this ratio get a logarithmic axis.
_WIDE = 20
#: Entries below this share of the largest have no promised digits.
_LEAST_SHARE = 1e-18
#: Up to this many, every entry of a spectrum gets its marker.
_MOST_MARKERS = 60


def history(
    model: Model,
    *,
    unit: Unit = "steps",
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the population size over the epochs of a `History`, or over one `Cycle`.

    `unit` is that of the time axis, "steps" or "generations". The other arguments are those of
    `fixation_probability`.

    Examples
    --------
    >>> from markovpu import History, WrightFisher, plots
    >>> bottleneck = History([(WrightFisher(10**4), 50), (WrightFisher(100), 10)])
    >>> plots.history(bottleneck).get_yscale()
    'log'
    """
    in_steps = checks.choice("unit", unit, checks.UNITS) == "steps"
    if not isinstance(model, Schedule):
        raise TypeError(f"model={model!r:.60} has no schedule of sizes; give a History or a Cycle")
    lengths = [steps / (1 if in_steps else each.generation_time) for each, steps in model.epochs]
    edges = np.cumsum([0, *lengths])
    sizes = np.array([model.N, *(each.N for each in model.models)], dtype=np.float64)
    ax = axes_for(ax)
    if not ax.has_data() and sizes.max() >= _WIDE * sizes.min():
        ax.set_yscale("log")
    color = color or COLORS[len(ax.lines) % len(COLORS)]
    times = np.r_[-_PAST * (edges[-1] or 1), edges]
    ax.plot(times, np.r_[sizes, sizes[-1]], drawstyle="steps-post", color=color, label=label)
    name_axes(ax, AXIS_WORDS[unit], AXIS_WORDS["N"])
    if label:
        ax.legend(fontsize="small", frameon=False)
    return ax


def frequency_spectrum(
    model: Model,
    n: int,
    *,
    mu: float = 1,
    t: int | None = None,
    generations: float | None = None,
    folded: bool = False,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the expected site frequency spectrum of a sample of `n` gene copies.

    `mu`, `t`, `generations` and `folded` are as for ``Chain.frequency_spectrum``, and the other
    arguments as for `fixation_probability`. Entries below 1e-18 of the largest are left out.

    Examples
    --------
    >>> from markovpu import WrightFisher, plots
    >>> plots.frequency_spectrum(WrightFisher(1000, s=-0.01), 20).get_yscale()
    'log'
    """
    checks.one_value_each(t=t, generations=generations)
    sites = Chain(model).frequency_spectrum(n, mu=mu, t=t, generations=generations, folded=folded)
    shown = np.flatnonzero(sites > _LEAST_SHARE * sites.max())
    if not len(shown):
        raise ValueError(
            f"no site is polymorphic in a sample of n={n}, so there is nothing to draw"
        )
    against = "minor" if folded else "k"
    shared = describe(model) | {"n": len(sites) - 1, "quantity": "frequency_spectrum", "unit": None}
    if isinstance(model, Schedule):
        shared = describe(model.models[-1] if model.models else model) | shared | {"N": None}
    rows = [shared | {against: k, "exact": sites[k], "approximation": None} for k in shown.tolist()]
    return draw(Curve(rows, against), ax, label, color, most_markers=_MOST_MARKERS)
