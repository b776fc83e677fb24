"""Printing records as a table, as CSV or as JSON."""

from __future__ import annotations

import argparse
import sys

from markovpu._files.formats import as_csv, as_json
from markovpu._files.records import Records
from markovpu.cli._status import tell


def add_format_flag(parser: argparse.ArgumentParser, default: str = "table") -> None:
    """Add --format, for `show`."""
    parser.add_argument(
        "--format",
        choices=("table", "json", "csv"),
        default=default,
        help=f"json and csv keep every digit (default: {default})",
    )


def show(records: Records, args: argparse.Namespace) -> None:
    """Print the records on stdout. CSV has no place for notes, so they go to stderr."""
    if args.format == "json":
        write(as_json(records, args.command))
    elif args.format == "csv":
        write(as_csv(records))
        for note in records.notes:
            tell(note, "note")
    else:
        write(f"{records}\n")


def write(text: str) -> None:
    """Print text at once: to a file or a pipe in UTF-8, and to a terminal as best it can show."""
    if hasattr(sys.stdout, "buffer") and not sys.stdout.isatty():
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="backslashreplace"))
    else:
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    sys.stdout.flush()
