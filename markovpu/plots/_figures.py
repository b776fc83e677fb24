"""The ready-made figures: the paper's, and two that need exact answers at large N."""

from __future__ import annotations

from functools import partial

from matplotlib.figure import Figure

from markovpu._core import checks
from markovpu._files.records import Records
from markovpu.models import PartialUpdate
from markovpu.plots import _paper
from markovpu.plots._curves import from_starts
from markovpu.plots._error_map import draw_errors, error_rows
from markovpu.plots._labels import setting
from markovpu.plots._sheet import Sheet


def _ones_and_threes(first: int, last: int) -> list[int]:
    """Return 1, 3, 10, 30 and so on, from 10^first to 10^last."""
    return [factor * 10**k for k in range(first, last + 1) for factor in (1, 3)][:-1]


def _error_map() -> Sheet:
    rho, sizes = 0.5, [10**k for k in range(1, 10)]
    values = [
        sign * millionths / 10**6 for sign in (-1, 1) for millionths in _ones_and_threes(0, 5)
    ]
    rows = error_rows(partial(PartialUpdate, rho=rho), sizes, values, "fixation_probability", 1)
    sheet = Sheet((6.6, 4.8))
    (ax,) = sheet.panels
    draw_errors(rows, ax)
    sheet.record(ax, rows)
    sheet.title(ax, f"One mutant, {setting('rho', rho)}")
    return sheet


def _overview() -> Sheet:
    sheet = Sheet((8.4, 3.3), 1, 2)
    left, right = sheet.panels
    N, rho = 1000, 0.5
    for fraction, label, color in list(_paper.fractions())[::2]:
        models = [_paper.model_with(N, fraction, k / 40) for k in range(21)]
        sheet.add(left, from_starts("fixation_probability", models, 1, "s"), label, color)
    sizes = _ones_and_threes(1, 9)
    for s in (0, 1e-6, 1e-4, 1e-2):
        models = [PartialUpdate(size, rho=rho, s=s) for size in sizes]
        curve = from_starts("fixation_time", models, 1, "N", unit="generations")
        sheet.add(right, curve, setting("s", s))
    right.set_ylabel("Mean fixation time (generations)")
    sheet.title(left, f"From Moran to Wright-Fisher, {setting('N', N)}")
    sheet.title(right, f"Exact up to {setting('N', sizes[-1])}, {setting('rho', rho)}")
    return sheet


_MAKERS = {
    "2": _paper.figure_2,
    "3": _paper.figure_3,
    "4": _paper.figure_4,
    "S1": _paper.figure_s1,
    "S2": _paper.figure_s2,
    "S3": _paper.figure_s3,
    "S4": _paper.figure_s4,
    "error-map": _error_map,
    "overview": _overview,
}
#: The names that `figure` takes.
FIGURES = tuple(_MAKERS)


def figure(name: str) -> tuple[Figure, Records]:
    """Return one of the figures of ``markovpu figures``, and its data.

    Parameters
    ----------
    name : {"2", "3", "4", "S1", "S2", "S3", "S4", "error-map", "overview"}
        A figure of the paper, the map of the diffusion's error, or the README's picture.

    Returns
    -------
    figure : matplotlib.figure.Figure
        Not registered with pyplot: save it with its ``savefig``.
    data : list of dict
        A row for each point, with its parameters, ``exact``, ``approximation`` and
        ``relative_error``. It prints as a table, and ``pandas.DataFrame`` takes it.

    Examples
    --------
    >>> from markovpu.plots import figure
    >>> picture, data = figure("S3")
    >>> data[0]["N"], data[0]["M"], round(data[0]["exact"], 9), data[0]["unit"]
    (4, 1, 3.0, 'generations')
    """
    sheet = _MAKERS[checks.choice("name", str(name), FIGURES)]()
    return sheet.figure, sheet.table()
