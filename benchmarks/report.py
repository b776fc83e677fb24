"""The tables and the plot."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

Rows = list[dict[str, Any]]
#: Colours that stay apart under colour blindness, each with a marker of its own.
STYLES = {
    "graded": ("#0072B2", "o"),
    "direct": ("#009E73", "s"),
    "baseline": ("#E69F00", "^"),
    "WFES3": ("#D55E00", "D"),
    "diffusion": ("#777777", "x"),
}
PANELS = {"seconds": "time (s)", "MB": "peak memory (MB)", "error": "relative error"}


def cell(value: Any) -> str:
    return "" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value)


def table(rows: Rows) -> str:
    """Return the rows as a Markdown table."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns), *([cell(r.get(c)) for c in columns] for r in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def plot(rows: Rows, path: Path) -> None:
    """Draw time, memory and error against N, with a column for each model."""
    models = list(dict.fromkeys(row["model"] for row in rows))
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(len(PANELS), len(models), sharex=True, sharey="row")
    for row_of_axes, (quantity, label) in zip(axes, PANELS.items(), strict=True):
        for ax, model in zip(row_of_axes, models, strict=True):
            for method, (colour, marker) in STYLES.items():
                own = [row for row in rows if (row["model"], row["method"]) == (model, method)]
                if own and (method != "diffusion" or quantity == "error"):
                    values = [max(row[quantity], 1e-16) for row in own]
                    ax.loglog(
                        [row["N"] for row in own], values, c=colour, marker=marker, label=method
                    )
            ax.grid(alpha=0.25)
        row_of_axes[0].set_ylabel(label)
    for top, bottom, model in zip(axes[0], axes[-1], models, strict=True):
        top.set_title(model)
        bottom.set_xlabel("N (gene copies)")
    figure.legend(*axes[-1, -1].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=110)
