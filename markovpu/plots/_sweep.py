"""The plot of a parameter sweep that has already been solved."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes

from markovpu._core import checks
from markovpu._files.records import Record
from markovpu.plots._curves import Curve, some
from markovpu.plots._drawing import plot
from markovpu.plots._labels import PARAMETER_WORDS

#: What may stand on the x axis; among equals the first is taken.
_AXES = tuple(dict.fromkeys(("s", "rho", *PARAMETER_WORDS, "x", "i", "start")))
_SAME = (("M", "rho"), ("x", "i"))


def sweep(
    records: Any,
    quantity: str = "fixation_probability",
    *,
    against: str | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot one answer of a parameter sweep, with a curve for each value of the other parameters.

    Parameters
    ----------
    records : list of dict or pandas.DataFrame
        What `markovpu.sweep` returned, or the table that it saved, as read by pandas.
    quantity : str
        An answer of the sweep, without the ending ``_exact``, such as ``"fixation_time"``.
    against : str, optional
        The parameter on the x axis; by default the one that takes the most values.
    label, color, ax
        As for `fixation_probability`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import markovpu as mpu
    >>> from markovpu import plots
    >>> records = mpu.sweep(N=100, rho=[0.1, 1], s=[0, 0.01, 0.02])
    >>> plots.sweep(records).get_xlabel()
    'Selection coefficient $s$'
    """
    rows = _rows(records)
    answered = [name.removesuffix("_exact") for name in rows[0] if name.endswith("_exact")]
    if not answered:
        raise ValueError(
            "records has no column of exact answers; give the result of markovpu.sweep"
        )
    checks.choice("quantity", quantity, answered)
    values = {name: {row.get(name) for row in rows} - {None} for name in _AXES}
    # Of two columns that say the same, that which follows N has more values than the grid gave it.
    following = [max(pair, key=lambda name: len(values[name])) for pair in _SAME]
    preferred = max((x for x in _AXES if x not in following), key=lambda name: len(values[name]))
    against = checks.choice("against", against or preferred, [x for x in _AXES if values[x]])
    points = [
        row
        | {"quantity": quantity, "unit": row.get("unit") if "time" in quantity else None}
        | {"exact": row[f"{quantity}_exact"], "approximation": row.get(f"{quantity}_diffusion")}
        for row in rows
        if row[against] is not None
    ]
    return plot(Curve(sorted(points, key=lambda row: row[against]), against), ax, label, color)


def _rows(records: Any) -> list[Record]:
    """Return the rows as dicts, with None in the cells that are empty."""
    if hasattr(records, "to_dict"):
        records = records.to_dict("records")
    rows = list(records) if isinstance(records, Iterable) else [records]
    if not all(isinstance(row, Mapping) for row in some("records", rows)):
        raise TypeError(
            f"records={records!r:.60} is not a table; give the result of markovpu.sweep"
        )
    return [{name: None if _is_nan(cell) else cell for name, cell in row.items()} for row in rows]


def _is_nan(cell: object) -> bool:
    return isinstance(cell, float) and math.isnan(cell)
