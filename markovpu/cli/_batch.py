"""What long jobs share: the flags of their table, their output file and their workers."""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from markovpu._core.extras import import_extra
from markovpu._files.formats import csv_line
from markovpu._files.records import Record
from markovpu._sweep.stream import Layout
from markovpu.cli import _flags
from markovpu.cli._status import tell, write

_CONNECT_SECONDS = 10
_ERASE_LINE = "\r\x1b[K"


def add_batch_flags(parser: argparse.ArgumentParser) -> None:
    """Add --out, --resume, --overwrite, --jobs and --scheduler, for `batch_options`."""
    output = parser.add_argument_group("output file")
    output.add_argument("--out", metavar="FILE", help="write CSV here, each row as it finishes")
    output.add_argument("--resume", action="store_true", help="compute only what FILE lacks")
    output.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    where = parser.add_argument_group("parallel work").add_mutually_exclusive_group()
    where.add_argument("-j", "--jobs", help="number of processes, or -1 for all cores (default: 1)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def output_path(args: argparse.Namespace) -> str | None:
    """Return the file of --out, or None if the rows go to stdout."""
    if args.out in (None, "-"):
        return None
    if args.format not in (None, "csv"):
        raise ValueError(f"--out writes CSV; for {args.format}, leave it out and redirect stdout")
    return str(args.out)


@contextmanager
def batch_options(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Yield the arguments jobs, executor, out, resume and overwrite, with the cluster connected."""
    options = {
        "jobs": 1 if args.jobs is None else _flags.number_of(args, "jobs"),
        "out": output_path(args),
        "resume": args.resume,
        "overwrite": args.overwrite,
    }
    if args.scheduler is None:
        yield options | {"executor": None}
    else:
        with _cluster(args.scheduler) as client:
            yield options | {"executor": client}


def row_printer(layout: Layout) -> Callable[[Record], None]:
    """Return a function that prints a row as CSV, clear of the progress bar."""
    header = [csv_line(layout.columns)]  # held until the first row, so bad input prints nothing

    def print_row(row: Record) -> None:
        if all(stream is not None and stream.isatty() for stream in (sys.stdout, sys.stderr)):
            print(_ERASE_LINE, end="", file=sys.stderr, flush=True)
        write((header.pop() if header else "") + layout.line(row))

    return print_row


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    if not address.strip():
        raise ValueError("--scheduler is empty; give an address such as tcp://127.0.0.1:8786")
    connect = import_extra("distributed", "dask", "--scheduler").Client
    try:
        client = connect(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address} ({error}); start one, or use --jobs"
        ) from None
    # Dask would log pages of tracebacks about a lost scheduler, which gets one line of ours.
    disabled = logging.root.manager.disable
    logging.disable()
    try:
        with client:
            if not client.nthreads():
                tell(f"the scheduler at {address} has no workers yet; waiting for one")
            yield client
    finally:
        logging.disable(disabled)
