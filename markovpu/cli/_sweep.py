"""``markovpu sweep``: a grid or a table of parameters, one row for each case."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from markovpu._core.extras import import_extra
from markovpu._files.records import Record
from markovpu._sweep.columns import OK, PARAMETERS
from markovpu._sweep.plan import Plan
from markovpu._sweep.run import plan_for, run_plan
from markovpu._sweep.store import header_line, row_line
from markovpu.cli import _flags
from markovpu.cli._output import add_format_flag, show, write
from markovpu.cli._status import INCOMPLETE, SUCCESS, tell

DESCRIPTION = """\
Solve every combination of the values given, for every row of --params, and
write one row for each case, exact and by diffusion. A parameter takes a list
(100,1000), a range (lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT) or both.
A case that fails gets its message in its row, and the exit status is then 1."""
EXAMPLES = """\
markovpu sweep -N 100,1000 --rho 0.25 -s lin:-0.01:0.01:5
markovpu sweep -N log:1e2:1e9:8 --rho 1 -s 0,log:1e-6:0.1:6 --jobs 2 --out results.csv
markovpu sweep --params cases.csv --out results.csv --resume
markovpu sweep --params cases.csv --scheduler tcp://127.0.0.1:8786
"""
_CONNECT_SECONDS = 10
_ERASE_LINE = "\r\x1b[K"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser, many=True)
    _flags.add_start_flag(parser, many=True)
    _flags.add_unit_flag(parser)
    _flags.add_chain_flags(parser)
    add_format_flag(parser, default="csv")

    table = parser.add_argument_group("table of parameters")
    table.add_argument("--params", metavar="FILE", help="CSV with a case in each row; - is stdin")
    table.add_argument("--encoding", help="its code page, such as cp1251, if it is not Unicode")
    table.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="its decimal mark, where in doubt"
    )
    output = parser.add_argument_group("output file")
    output.add_argument("--out", metavar="FILE", help="write CSV here, each row as it finishes")
    output.add_argument("--resume", action="store_true", help="compute only what FILE lacks")
    output.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    where = parser.add_argument_group("parallel work").add_mutually_exclusive_group()
    where.add_argument("-j", "--jobs", help="number of processes, or -1 for all cores (default: 1)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(args: argparse.Namespace) -> int:
    """Run the sweep. The status says whether every case has all its exact answers."""
    if args.out == "-":
        args.out = None
    if args.out is not None and args.format != "csv":
        raise ValueError(f"--out writes CSV; for {args.format}, leave it out and redirect stdout")
    grid = {name: getattr(args, name, None) for name in PARAMETERS}
    plan = plan_for(
        args.params, grid, args.unit, out=args.out, encoding=args.encoding, decimal=args.decimal
    )
    options = {"unit": args.unit, **_flags.chain_options(args)}
    streams = args.out is None and args.format == "csv"
    with _cluster(args.scheduler) as client:
        records = run_plan(
            plan,
            options,
            jobs=1 if args.jobs is None else _flags.number_of(args, "jobs"),
            executor=client,
            out=args.out,
            resume=args.resume,
            overwrite=args.overwrite,
            on_row=_row_printer(plan) if streams else lambda row: None,
        )
    if args.format == "csv":
        for note in records.notes:
            tell(note)
    else:
        show(records, args)
    return SUCCESS if all(row["status"] == OK for row in records) else INCOMPLETE


def _row_printer(plan: Plan) -> Callable[[Record], None]:
    header = [header_line(plan)]  # held until the first row, so that bad input prints nothing

    def print_row(row: Record) -> None:
        if sys.stdout.isatty() and sys.stderr.isatty():
            print(_ERASE_LINE, end="", file=sys.stderr, flush=True)  # the progress bar
        write((header.pop() if header else "") + row_line(row))

    return print_row


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    if not address.strip():
        raise ValueError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786")
    connect = import_extra("distributed", "dask", "--scheduler").Client
    try:
        client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address} ({error}); start one, or use --jobs"
        ) from None
    with client:
        if not client.nthreads():
            tell(f"the scheduler at {address} has no workers yet; waiting for one")
        yield client
