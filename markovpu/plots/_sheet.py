"""A figure of several panels, with the table of all that it shows."""

from __future__ import annotations

import string
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from markovpu._files.records import Record, Records
from markovpu.plots._curves import Curve
from markovpu.plots._drawing import draw

_FIRST_COLUMNS = ("panel", "model", "N", "M", "rho", "law", "s")


class Sheet:
    """A figure that pyplot does not know of. Its size is in inches."""

    def __init__(self, size: tuple[float, float], *grid: int, **sharing: Any) -> None:
        self.figure = Figure(figsize=size, layout="constrained")
        self.panels: list[Axes] = list(self.figure.subplots(*grid, squeeze=False, **sharing).flat)
        self._rows: list[Record] = []

    def add(self, ax: Axes, curve: Curve, label: str, color: Any = None, **style: Any) -> None:
        """Draw a curve on a panel, and record its rows."""
        draw(curve, ax, label, color, **style)
        self.record(ax, curve.rows)

    def record(self, ax: Axes, rows: list[Record]) -> None:
        """Add the rows that a panel shows to the table."""
        self._rows += [{"panel": self._letter(ax)} | row for row in rows]

    def annotate(self, ax: Axes, parameters: Record, **cells: object) -> None:
        """Add cells to the rows of a panel that have these parameters."""
        wanted = (parameters | {"panel": self._letter(ax)}).items()
        for row in self._rows:
            if wanted <= row.items():
                row.update(cells)

    def title(self, ax: Axes, text: str) -> None:
        """Give a panel a title, behind its letter if there are several."""
        letter = f"({self._letter(ax)}) " if len(self.panels) > 1 else ""
        ax.set_title(letter + text, loc="left", fontsize="medium")

    def share_legend(self) -> None:
        """Replace the panels' legends by one outside them, from the entries of the first."""
        for ax in self.panels:
            ax.legend().remove()
        handles, labels = self.panels[0].get_legend_handles_labels()
        above = {"loc": "outside upper center", "ncols": len(labels), "columnspacing": 1.2}
        place: dict[str, Any] = above if len(self.panels) > 1 else {"loc": "outside right center"}
        self.figure.legend(handles, labels, fontsize="small", frameon=False, **place)

    def table(self) -> Records:
        """Return the rows, with the reasons for any missing value in "message"."""
        used = [name for row in self._rows for name, value in row.items() if value is not None]
        columns = dict.fromkeys([*(name for name in _FIRST_COLUMNS if name in used), *used])
        return Records({name: row.get(name) for name in columns} for row in self._rows)

    def _letter(self, ax: Axes) -> str:
        return string.ascii_lowercase[self.panels.index(ax)]
