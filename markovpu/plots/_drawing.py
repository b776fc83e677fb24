"""Putting a curve on axes: colours, markers, scales and the legend."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from markovpu._core.types import Floats
from markovpu._files.records import Record
from markovpu.plots._curves import Curve
from markovpu.plots._labels import AXIS_WORDS, PARAMETER_WORDS, shared_settings
from markovpu.plots._questions import MEAN_TIME, QUANTILE, QUESTIONS, Question

#: Okabe and Ito's colours, which stay apart under colour blindness, without their pale yellow.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLORS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
)
#: Shapes tell the curves apart in grey too.
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "h")
_OPEN_MARKER: dict[str, Any] = {"markersize": 4.5, "markerfacecolor": "none"}
_DOTS: dict[str, Any] = {"linestyle": ":", "linewidth": 0.8}
#: Values get a logarithmic axis only if they span this ratio, or its square over a linear axis.
_WIDE = 50
#: matplotlib spaces ticks for labels of four digits; beyond these powers of ten they overlap.
_PLAIN_POWERS = (-3, 4)


class _Entry(Line2D):
    """A curve's entry in the legend. It keeps what the axes stood for when it was drawn."""

    meaning: tuple[str, str]


class _Key(Line2D):
    """The entry in the legend that says what markers, or lines, stand for."""


def axes_for(ax: Axes | None) -> Axes:
    """Return the caller's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot  # only here: importing it may start a window system

        return pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(f"ax={ax!r:.60} is not a matplotlib Axes; give one, or leave it out")
    return ax


def name_axes(ax: Axes, across: str, up: str) -> None:
    """Label the axes that have no label yet, and keep long numbers from running together."""
    ticks = ax.xaxis.get_major_formatter()
    if not ax.get_xlabel() and isinstance(ticks, ScalarFormatter):
        ticks.set_powerlimits(_PLAIN_POWERS)
        ticks.set_useMathText(True)
    ax.set(xlabel=ax.get_xlabel() or across, ylabel=ax.get_ylabel() or up)


def scale_for(values: Floats) -> dict[str, Any]:
    """Return the arguments of ``set_xscale`` that spread these values most evenly."""
    magnitudes = np.abs(values[values != 0])
    if _is_geometric(values):
        return {"value": "log"}
    if magnitudes.size and _is_geometric(magnitudes):
        return {"value": "symlog", "linthresh": magnitudes.min(), "linscale": 0.5}
    return {"value": "linear"}


def _is_geometric(values: Floats) -> bool:
    """Return whether values are positive and spread more evenly on a logarithmic axis."""
    low, high = values.min(), values.max()
    if low <= 0 or high < _WIDE * low:
        return False
    return bool(np.exp(np.median(np.log(values))) - low < (high - low) / 4)


def plot(curve: Curve, ax: Axes | None, label: str | None, color: Any) -> Axes:
    """Draw a curve for each value of the other parameters, and warn of missing values."""
    _report_gaps(curve.rows)
    curves, ax = curve.split(), axes_for(ax)
    if not ax.has_data():
        _choose_scales(ax, curve)
    for each in curves:
        own = f"{label}, {shared_settings(each.rows)}" if label and len(curves) > 1 else label
        draw(each, ax, own, color)
    return ax


def _report_gaps(rows: Sequence[Record]) -> None:
    """Warn of missing values, or raise if all are. A model may well have no approximation."""
    exact = [row for row in rows if row["exact"] is None]
    rough = [row for row in rows if row["approximation"] is None]
    if len(exact) == len(rough) == len(rows):
        raise ValueError(f"there is nothing to draw; {rows[0]['message']}")
    if gaps := exact or (rough if len(rough) < len(rows) else []):
        lacks = f"{len(gaps)} of {len(rows)} points lack a value; {gaps[0]['message']}"
        warnings.warn(lacks, stacklevel=4)


def draw(
    curve: Curve,
    ax: Axes | None,
    label: str | None,
    color: Any,
    *,
    linestyle: str | None = None,
    most_markers: int = 26,
    mark_peak: bool = False,
    approximation: str | None = None,
) -> Axes:
    """Draw exact markers over the approximate line, or joined by dots if there is none.

    `approximation` names the line in the legend, in place of the question's usual word.
    """
    quantity, unit = curve.rows[0]["quantity"], curve.rows[0]["unit"]
    question = QUESTIONS.get(quantity) or Question(quantity.replace("_", " ").capitalize())
    meaning = AXIS_WORDS[curve.against], question.words + (f" ({unit})" if unit else "")
    ax = axes_for(ax)
    earlier = [entry for entry in ax.lines if isinstance(entry, _Entry)]
    if earlier and earlier[0].meaning != meaning:
        shown, asked = (
            f"{up!r} against {across!r}" for across, up in (earlier[0].meaning, meaning)
        )
        raise ValueError(f"ax shows {shown}, not {asked}; use the same units, or other axes")
    x, exact, rough = map(curve.column, (curve.against, "exact", "approximation"))
    if not ax.has_data():
        _choose_scales(ax, curve)

    style: dict[str, Any] = {
        "color": COLORS[len(earlier) % len(COLORS)] if color is None else color
    }
    usual: dict[str, Any] = {"linestyle": question.linestyle, "linewidth": 1.2}
    line: dict[str, Any] = usual | {"linestyle": linestyle or question.linestyle}
    markers: dict[str, Any] = _OPEN_MARKER | {"marker": MARKERS[len(earlier) % len(MARKERS)]}
    keys: dict[str, dict[str, Any]] = {}
    if np.isfinite(rough).any():
        ax.plot(x, rough, label="_approximation", **style, **line)
        keys[approximation or _line_name(curve, question)] = usual
    else:
        line = _DOTS
    if np.isfinite(exact).any():
        every: Any = max(1, math.ceil((len(x) - 1) / (most_markers - 1)))
        if mark_peak:
            peak = int(np.nanargmax(exact))
            every = sorted({*range(0, len(x), every), peak // 3, peak})
        # An asymptote does not lead the eye from one early marker to the next.
        joined = {"linestyle": "none"} if keys and question.approximation != "asymptote" else _DOTS
        ax.plot(x, exact, label="_exact", markevery=every, zorder=3, **style, **markers, **joined)
        dots = {"line through exact values": _DOTS} if keys and joined is _DOTS else {}
        keys = {"exact": _OPEN_MARKER | {"marker": "o", "linestyle": "none"}} | dots | keys
    else:
        markers = {}

    if label is None:
        shares_axis = question in (MEAN_TIME, QUANTILE) or quantity == "variance_effective_size"
        kind = f"{quantity.replace('_', ' ')}: " if shares_axis else ""
        label = kind + shared_settings(curve.rows)
    entry = _Entry([], [], label=label, **style, **markers, **line)
    entry.meaning = meaning
    ax.add_line(entry)
    _put_keys_last(ax, keys)
    name_axes(ax, *meaning)
    ax.legend(fontsize="small", frameon=False)
    return ax


def _line_name(curve: Curve, question: Question) -> str:
    changes = curve.rows[0].get("model") in ("History", "Cycle", "Switching")
    return f"{question.approximation}{', constant stand-in' if changes else ''}"


def _choose_scales(ax: Axes, curve: Curve) -> None:
    """Make an axis logarithmic where the values call for it, unless the caller has chosen."""
    if ax.get_xscale() == "linear":
        ax.set_xscale(**scale_for(curve.column(curve.against)))
    y = np.concatenate([curve.column("exact"), curve.column("approximation")])
    y = y[y > 0]
    if not y.size or ax.get_yscale() != "linear":
        return
    if ax.get_xscale() != "linear":
        is_wide = y.max() >= _WIDE * y.min()
    else:  # over even starts or times, values fall to nearly 0 at an end as a matter of course
        is_wide = curve.against in PARAMETER_WORDS and y.max() >= _WIDE**2 * y.min()
    if is_wide or curve.rows[0]["quantity"] in ("convergence", "frequency_spectrum"):
        ax.set_yscale("log", nonpositive="mask")


def _put_keys_last(ax: Axes, styles: dict[str, dict[str, Any]]) -> None:
    """Keys are empty lines on the axes, so they survive the caller's own ``ax.legend()``."""
    keys = {str(key.get_label()): key for key in ax.lines if isinstance(key, _Key)}
    for key in keys.values():
        key.remove()
    new = {name: _Key([], [], label=name, color="0.4", **style) for name, style in styles.items()}
    for key in (keys | new).values():
        ax.add_line(key)
