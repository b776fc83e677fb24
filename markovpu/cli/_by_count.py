"""Answers with an entry for each count of mutants, and a starting distribution over the counts."""

from __future__ import annotations

import argparse
import re
from typing import Any

import numpy as np

from markovpu._compare.answers import Asked
from markovpu._files.long_output import Rows
from markovpu._files.table import Columns
from markovpu._inputs.questions import Initial, Origin, initial_distribution
from markovpu._parameters.distributions import distribution_from_text
from markovpu._parameters.tables import whole_table
from markovpu.cli import _flags
from markovpu.cli._output import check_rows

_NAMES = ("mutants", "probability")
_COLUMNS = Columns(
    lambda header: header.lower() if header.lower() in _NAMES else None,
    ",".join(_NAMES),
    numeric=_NAMES,
    whole=("mutants",),
)


def entries_by_count(
    exact: Asked, question: str, column: str, args: argparse.Namespace, N: int, **options: Any
) -> tuple[list[Rows], int]:
    """Return the rows of an answer for the counts of --states, or for all, and their number."""
    states = _flags.states_of(args, N)
    check_rows(N + 1 if states is None else len(states), args, "pick some counts with --states")
    values = exact.ask(question, states=states, **options)
    exact.raise_if_all_refused()
    counts = np.arange(N + 1) if states is None else np.array(states)
    return [{"mutants": counts, column: values}], len(counts)


def starting_distribution(args: argparse.Namespace, N: int) -> Initial:
    """Return the distribution that --initial lists, or that is in the file it names."""
    if args.i is not None or args.x is not None:
        raise ValueError("--initial takes the place of -i and -x; leave them out")
    is_listed = re.match(r"[\s{]*\d[\d.e+]*\s*:", args.initial)
    masses = distribution_from_text("initial", args.initial, N) if is_listed else _from_file(args)
    initial = initial_distribution(Origin(), masses, N)
    assert initial is not None
    return initial


def _from_file(args: argparse.Namespace) -> dict[Any, Any]:
    reading = _flags.reading_from(args)
    source, masses = reading.source(args.initial), {}
    table = whole_table(source, _COLUMNS, reading.decimal)
    with source.naming_errors():
        for entry in table.entries:
            if entry.problem or len(entry.given) < len(_NAMES):
                raise ValueError(entry.problem or f"{entry.place} needs {' and '.join(_NAMES)}")
            count = entry.given["mutants"]
            if count in masses:
                raise ValueError(f"{entry.place} lists the count {count} again; list it once")
            masses[count] = entry.given["probability"]
    args.notes = [*getattr(args, "notes", ()), *table.notes]
    return masses
