"""Printing records as a table, as CSV or as JSON."""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._files import long_output
from markovpu._files.formats import as_csv, as_json
from markovpu._files.long_output import Rows
from markovpu._files.records import Record, Records
from markovpu._files.values import read_number
from markovpu.cli._status import tell, write, write_aside
from markovpu.numerics._budget import LONGEST_SECONDS

if TYPE_CHECKING:
    from markovpu._compare.answers import Asked

__all__ = ["write"]

#: The time to format and write one row of a long output.
_ROW_SECONDS = 2e-6
#: Up to this many rows are formatted at once, so that the columns of a table can fit them.
_SHORT = 20_000


def add_format_flag(parser: argparse.ArgumentParser, default: str = "table") -> None:
    """Add --format, for `show`."""
    parser.add_argument(
        "--format",
        choices=("table", "json", "csv"),
        default=default,
        help=f"json and csv keep every digit (default: {default})",
    )


def add_rows_flag(parser: argparse.ArgumentParser) -> None:
    """Add --max-rows, for `check_rows`."""
    parser.add_argument(
        "--max-rows",
        metavar="ROWS",
        help="refuse a longer output (default: as many as can be written in the time limit)",
    )


def add_explain_flag(parser: argparse.ArgumentParser) -> None:
    """Add --explain, for `explaining`."""
    parser.add_argument(
        "--explain",
        action="store_true",
        help="also print the methods that were tried, and why any was passed over",
    )


@contextmanager
def explaining(args: argparse.Namespace, exact: Asked) -> Iterator[None]:
    """With --explain, let `show` print the attempts of a Chain, or print them before a refusal."""
    if args.explain:
        args.attempts = lambda: exact.solver.explain() if exact.is_built else Records()
    try:
        yield
    except Exception as error:
        if args.explain and exact.is_built and not isinstance(error, OSError):
            write_aside(_explanation(args.attempts()))
        raise


def _explanation(attempts: Records) -> str:
    return f"methods tried:\n{attempts}\n"


def check_rows(count: int, args: argparse.Namespace, remedy: str) -> None:
    """Refuse an output of more rows than --max-rows allows, or else than the time limit does."""
    if args.max_rows is None:
        typed = getattr(args, "max_seconds", None)
        # A short limit is meant for the solver, and does not cut the output.
        seconds = max(read_number("max_seconds", typed or "0"), LONGEST_SECONDS)
        if count * _ROW_SECONDS > seconds:
            raise LimitError(
                f"the output would have {count} rows, which take over {seconds / 60:.3g} minutes "
                f"to write; {remedy}, or give --max-rows {count}"
            )
        return
    limit = checks.whole("max_rows", read_number("max_rows", args.max_rows), 1)
    if count > limit:
        raise LimitError(
            f"the output would have {count} rows, and the limit is {limit}; {remedy}, or give "
            f"--max-rows {count}"
        )


def show(records: Records, args: argparse.Namespace) -> None:
    """Print the records on stdout. CSV has no place for notes, so they go to stderr."""
    _add_file_notes(records, args)
    if args.format == "json":
        _print([as_json(records, args.command, _more_fields(args))], records, args)
    else:
        _print([as_csv(records) if args.format == "csv" else f"{records}\n"], records, args)


def show_rows(parts: Iterable[Rows], count: int, about: Records, args: argparse.Namespace) -> None:
    """Print about `count` rows that are given as arrays, with the parameters and notes of `about`.

    A long output is written piece by piece.
    """
    remaining = iter(parts)
    first = next(remaining, None)
    every = itertools.chain([] if first is None else [first], remaining)
    if count <= _SHORT or first is None:
        about.extend(long_output.as_dicts(every))
        show(about, args)
        return
    _add_file_notes(about, args)
    if args.format == "json":
        pieces = long_output.json_pieces(about, every, args.command, _more_fields(args))
    elif args.format == "csv":
        pieces = long_output.csv_pieces(about, every, list(first))
    else:
        pieces = long_output.table_pieces(about, every, list(first))
    _print(pieces, about, args)


def _add_file_notes(records: Records, args: argparse.Namespace) -> None:
    """Put first the notes that reading the model's file has left."""
    records.notes = list(dict.fromkeys([*getattr(args, "notes", ()), *records.notes]))


def _more_fields(args: argparse.Namespace) -> Record:
    return {"explain": args.attempts()} if hasattr(args, "attempts") else {}


def _print(pieces: Iterable[str], records: Records, args: argparse.Namespace) -> None:
    for piece in pieces:
        write(piece)
    if args.format == "csv":
        for note in records.notes:
            tell(note, "note")
    if hasattr(args, "attempts") and args.format == "csv":
        write_aside(_explanation(args.attempts()))
    elif hasattr(args, "attempts") and args.format == "table":
        write(f"\n{_explanation(args.attempts())}")
