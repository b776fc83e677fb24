"""``markovpu figures``: the paper's figures as PNG and PDF, each with a CSV of its data."""

from __future__ import annotations

import argparse
from pathlib import Path

from markovpu._core import checks
from markovpu._files.formats import as_csv
from markovpu.cli._output import write
from markovpu.cli._status import SUCCESS

DESCRIPTION = """\
Redraw the paper's figures 2, 3, 4 and S1 to S4, with exact values over its
approximations. Two more are error-map, the diffusion's relative error over
N and s, and overview, the README's picture. Each is saved as PNG and PDF,
with its data as CSV."""
EXAMPLES = """\
markovpu figures --out figures
markovpu figures --out figures --only 2,S1,error-map --dpi 600 --overwrite
"""
_SUFFIXES = (".png", ".pdf", ".csv")
_DPI_RANGE = (50, 1200)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    parser.add_argument("--out", metavar="DIR", required=True, help="folder; made if missing")
    parser.add_argument(
        "--only", metavar="NAME", nargs="+", action="extend", help="just these, such as 2,S1"
    )
    parser.add_argument(
        "--dpi", type=int, default=300, help="resolution of the PNGs (default: 300)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def run(args: argparse.Namespace) -> int:
    """Save the figures, and print the path of each file."""
    from markovpu import plots  # here, so that --help works without matplotlib

    dpi = checks.whole("--dpi", args.dpi, *_DPI_RANGE)
    if not args.out.strip():
        raise ValueError("--out is empty; give a folder, such as figures")
    folder = Path(args.out).expanduser()
    files = {
        name: [folder / f"{_stem(name)}{suffix}" for suffix in _SUFFIXES]
        for name in _chosen(args.only, plots.FIGURES)
    }
    _prepare(folder, [path for paths in files.values() for path in paths], args.overwrite)

    import matplotlib

    for name, (png, pdf, csv) in files.items():
        figure, data = plots.figure(name)
        figure.savefig(png, dpi=dpi)
        # Journals refuse the default Type 3 fonts. Without a date, each run gives the same file.
        with matplotlib.rc_context({"pdf.fonttype": 42}):
            figure.savefig(pdf, metadata={"CreationDate": None})
        csv.write_bytes(as_csv(data).encode())
        write(f"{png}\n{pdf}\n{csv}\n")
    return SUCCESS


def _chosen(only: list[str] | None, names: tuple[str, ...]) -> list[str]:
    by_stem = {text.casefold(): name for name in names for text in (name, _stem(name))}
    words = [word.strip() for word in ",".join(only or names).split(",")]
    return [checks.choice("--only", by_stem.get(word.casefold(), word), names) for word in words]


def _stem(name: str) -> str:
    return f"figure-{name}" if name[-1].isdigit() else name


def _prepare(folder: Path, files: list[Path], overwrite: bool) -> None:
    """Make the folder, and refuse before any work to replace a file unasked."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out {folder} is a file; give a folder")
    for path in files:
        if path.exists() and not overwrite:
            raise ValueError(f"{path} exists; add --overwrite, or give another folder")
    folder.mkdir(parents=True, exist_ok=True)
