"""A map of the diffusion's relative error over N and s."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import LogFormatterMathtext
from numpy.typing import ArrayLike

from markovpu._compare.table import PROBABILITY, TIMES
from markovpu._core import checks
from markovpu._core.progress import progress
from markovpu._core.types import Bools, Floats
from markovpu._files import notation
from markovpu._files.records import Record
from markovpu.models._base import Model, checked_model
from markovpu.plots._curves import some
from markovpu.plots._drawing import axes_for, name_axes, scale_for
from markovpu.plots._labels import AXIS_WORDS
from markovpu.plots._questions import answers

_SIZES = [10**k for k in range(2, 10)]
_SELECTION = [sign / 10**k for sign in (-1, 1) for k in range(1, 7)]
#: The lowest band lies above the error that the solvers themselves may have.
_BANDS = 10.0 ** np.arange(-7, 1)
_OUTLINED = 0.01
#: What Chain promises at any N. It limits the digits of an error beyond the range of a float.
_LOG_ERROR = 1e-9
_MISSING = "0.8"
_MOST_TICKS = 15


def diffusion_error(
    family: Callable[..., Model],
    N: ArrayLike | None = None,
    s: ArrayLike | None = None,
    *,
    quantity: str = PROBABILITY,
    i: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """Plot abs(diffusion/exact - 1) over a grid of N and s, and outline where it passes 1%.

    Each cell is one exact solve. One that a solver refuses is grey, with a warning.

    Parameters
    ----------
    family : callable
        ``family(N, s=s)`` gives the model: `Moran`, say, or
        ``lambda N, s: PartialUpdate(N, rho=0.25, s=s, h=0.2)``.
    N : array of int, optional
        By default the powers of ten from 1e2 to 1e9.
    s : array of float, optional
        By default the powers of ten from 1e-6 to 0.1, with both signs.
    quantity : {"fixation_probability", "absorption_time", "fixation_time", "extinction_time"}
    i : int
        Starting number of mutants.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new pyplot figure. A colour bar is put beside it.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from markovpu.plots import diffusion_error
    >>> from markovpu import Moran
    >>> diffusion_error(Moran, N=[10, 100, 1000], s=[0.001, 0.01, 0.1]).get_xscale()
    'log'
    """
    rows = error_rows(
        family, _SIZES if N is None else N, _SELECTION if s is None else s, quantity, i
    )
    gaps = [row for row in rows if row["relative_error"] is None]
    if len(gaps) == len(rows):
        raise ValueError(f"there is nothing to draw; {gaps[0]['message']}")
    if gaps:
        warnings.warn(
            f"{len(gaps)} of {len(rows)} cells are grey; {gaps[0]['message']}", stacklevel=2
        )
    return draw_errors(rows, axes_for(ax))


def error_rows(
    family: Callable[..., Model], N: ArrayLike, s: ArrayLike, quantity: str, i: int
) -> list[Record]:
    """Return a row for each cell, with N varying fastest."""
    if not callable(family):
        raise TypeError(
            f"family={family!r:.60} cannot be called with N and s; give a class such as Moran, "
            "or lambda N, s: PartialUpdate(N, rho=0.25, s=s)"
        )
    checks.choice("quantity", quantity, (PROBABILITY, *TIMES))
    sizes = np.unique(checks.counts("N", some("N", N), 2, checks.LARGEST_N)).tolist()
    values = sorted({float(checks.real("s", x)) for x in np.ravel(some("s", s)).tolist()})
    start = checks.whole("i", i, 1, sizes[0] - 1)
    cells = [({"N": n, "s": x}, checked_model(family(n, s=x))) for x in values for n in sizes]
    rows = []
    with progress(len(cells), "solving", "models") as advance:
        for cell, model in cells:
            rows.append(_row(model, quantity, start) | cell)
            advance(1)
    return rows


def _row(model: Model, quantity: str, i: int) -> Record:
    if quantity != PROBABILITY:
        return answers(model, quantity, [{"i": i}], i, unit="steps")[0]
    # Most of the harmful half of a map lies below the range of a float.
    (row,) = answers(model, f"log_{quantity}", [{"i": i}], i)
    if row["relative_error"] is not None:
        logs = row["approximation"], row["exact"]
        row["relative_error"] = notation.relative_error_of_logs(*logs, _LOG_ERROR)
    return row


def draw_errors(rows: list[Record], ax: Axes) -> Axes:
    """Draw the rows of `error_rows` as cells, with a colour bar."""
    sizes, values = (np.unique([row[name] for row in rows]) for name in ("N", "s"))
    errors = np.abs(np.array([row["relative_error"] for row in rows], dtype=float))
    # An error beyond the range of a float would be taken for a missing one.
    errors = np.minimum(errors, np.finfo(float).max).reshape(len(values), len(sizes))
    _choose_scales(ax, sizes, values)
    across, up = _edges(ax.xaxis, sizes), _edges(ax.yaxis, values)
    colors = colormaps["viridis"].with_extremes(bad=_MISSING)
    bands = BoundaryNorm(_BANDS, colors.N, extend="both")
    cells = ax.pcolormesh(across, up, np.ma.masked_invalid(errors), cmap=colors, norm=bands)
    quantity = rows[0]["quantity"].removeprefix("log_").replace("_", " ")
    bar = ax.figure.colorbar(
        cells,
        ax=ax,
        label=f"Error in the {quantity}\n|diffusion/exact \N{MINUS SIGN} 1|",
        format=LogFormatterMathtext(),
    )
    if _outline(ax, across, up, errors > _OUTLINED, errors <= _OUTLINED):
        bar.ax.axhline(_OUTLINED, color="black", linewidth=1.5)
        ax.legend(loc="upper right", fontsize="small", framealpha=0.9)
    if values[0] < 0 < values[-1] and 0 not in values:
        # Without a mark, the two signs of s seem to run into each other.
        ax.axhline(0, color="white", linewidth=1.2, linestyle="--")
        ax.annotate(
            "$s = 0$",
            (0.01, 0),
            xycoords=("axes fraction", "data"),
            va="center",
            fontsize="small",
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.5},
        )
    name_axes(ax, AXIS_WORDS["N"], AXIS_WORDS["s"])
    return ax


def _choose_scales(ax: Axes, sizes: Floats, values: Floats) -> None:
    ax.set_xscale(**scale_for(sizes))
    ax.set_yscale(**scale_for(values))
    for axis, centres in ((ax.xaxis, sizes), (ax.yaxis, values)):
        # The default ticks may fall on the borders, which stand for no value of the grid.
        decades = [x for x in centres.tolist() if x == 0 or math.log10(abs(x)) % 1 == 0]
        if axis.get_scale() != "linear" and 1 < len(decades) <= _MOST_TICKS:
            axis.set_ticks(decades)
            axis.set_ticks([], minor=True)


def _edges(axis: Axis, centres: Floats) -> Floats:
    """Return the borders of the cells, halfway between their centres as the axis shows them."""
    scale: Any = axis.get_transform()
    places = scale.transform(centres.astype(float))
    if len(places) == 1:
        return np.asarray(centres + np.array([-0.1, 0.1]) * (abs(centres[0]) or 1))
    padded = np.pad(places, 1, mode="reflect", reflect_type="odd")
    return np.asarray(scale.inverted().transform((padded[:-1] + padded[1:]) / 2))


def _outline(ax: Axes, across: Floats, up: Floats, above: Bools, below: Bools) -> bool:
    """Draw the borders between cells above and below; a contour would invent values between."""
    side = above.astype(int) - below
    k, j = np.nonzero(side[:, 1:] * side[:, :-1] < 0)
    ax.vlines(across[j + 1], up[k], up[k + 1], color="black", linewidth=1.5)
    count = len(k)
    k, j = np.nonzero(side[1:] * side[:-1] < 0)
    label = f"{_OUTLINED:.0%} error"
    ax.hlines(up[k + 1], across[j], across[j + 1], color="black", linewidth=1.5, label=label)
    return bool(count + len(k))
