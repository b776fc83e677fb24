"""Draw docs/images/grid.png from the grid and the rows that the graded method uses."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import markovpu as mpu
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.graded._plan import LEVELS
from markovpu.numerics.graded._rows import DEPTH, sorted_out

N = 10**6
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"


def draw_scales(axes, kernel, grid):
    nodes, spacing = grid.nodes[1:-1], grid.spacing[1:-1]
    log_odds = np.log10(nodes / (N - nodes))
    summed, _ = sorted_out(grid, nodes, kernel.components(nodes, None, 1.0))
    axes.semilogy(log_odds, spacing, ".", ms=2.5, c="k", label="distance to the next node")
    deviations = np.sqrt(kernel.moments(nodes)[1])
    axes.semilogy(log_odds, deviations, c=BLUE, label="standard deviation of one step")
    edge = log_odds[summed & (log_odds < 0)].max()
    for side in (-1, 1):
        axes.axvspan(side * edge, -side * 6.2, color=ORANGE, alpha=0.12, lw=0)
        axes.text(side * 4.9, 3e3, "rows summed\nterm by term", ha="center", c=ORANGE)
    axes.text(0, 25, "rows from their moments", ha="center")
    labels = ["1", "100", "10,000", "N/2", "N − 10,000", "N − 100", "N − 1"]  # noqa: RUF001
    axes.set_xticks(range(-6, 7, 2), labels)
    axes.set(xlim=(-6.2, 6.2), xlabel="count of mutants, on the scale of the log odds")
    axes.set(ylabel="copies", title=f"(a) The {grid.size} nodes of the coarsest grid")
    axes.legend(loc="lower center", frameon=False)


def draw_row(axes, kernel, grid, near, title):
    node = int(grid.nearest(near))
    count, around = grid.nodes[node : node + 1], grid.nodes[node - 10 : node + 11]
    row = kernel.rows(count, DEPTH)
    axes.fill_between(row.columns, row.values[0], step="mid", color=BLUE, alpha=0.6, lw=0)
    axes.plot(around, 0 * around, "o", ms=4, c=GREY, mfc="w", clip_on=False, zorder=3)
    stencil = grid.nodes[grid.stencils(count).members[:, 0]]
    axes.plot(stencil, 0 * stencil, "o", ms=4, c="k", clip_on=False, zorder=4)
    axes.set(xlim=around[[0, -1]], ylim=(0, None), title=title.format(int(count[0])))
    axes.set(xlabel="count after one step", ylabel="probability")
    axes.locator_params(nbins=4)
    axes.xaxis.set_major_formatter("{x:,.0f}")


def main():
    kernel = mpu.PartialUpdate(N, rho=0.25, s=0.01)._kernel()
    grid, figure = Grid(kernel, LEVELS[0][0]), Figure(figsize=(8.5, 6), layout="constrained")
    panels = figure.subplot_mosaic("aa;bc", height_ratios=(3, 2))
    draw_scales(panels["a"], kernel, grid)
    draw_row(panels["b"], kernel, grid, 40, "(b) From {:,} copies: a wide row")
    draw_row(panels["c"], kernel, grid, 20_000, "(c) From {:,} copies: a narrow row")
    for axes in panels.values():
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).with_name("grid.png"), dpi=110)


if __name__ == "__main__":
    main()
