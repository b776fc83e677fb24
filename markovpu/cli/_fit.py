"""``markovpu fit``: selection, or the population's size, from allele counts over time."""

from __future__ import annotations

import argparse
import collections
import math
from typing import Any

from markovpu._core import checks
from markovpu._core.types import Number
from markovpu._files.source import Source
from markovpu._files.values import read_number, read_values
from markovpu._parameters.histories import FILES
from markovpu._parameters.models import names_a_kind
from markovpu._sweep.output_file import check_not_input
from markovpu.cli import _batch, _flags
from markovpu.cli._output import show
from markovpu.cli._status import INCOMPLETE, SUCCESS, tell
from markovpu.inference._axes import FREE
from markovpu.inference._calendar import looks_like_date
from markovpu.inference._columns import read_line
from markovpu.inference._fit import Deadline, Job
from markovpu.inference._problem import Problem
from markovpu.inference._reading import CountFile

DESCRIPTION = """\
Estimate selection at each locus from allele counts over time, by maximising the
exact likelihood. Each row has the estimate, its profile-likelihood interval,
and the p-value of a likelihood-ratio test against no selection.

FILE is a table with a row for each sample (locus, replicate, generation or
years_ago or date, count, sample_size), the same with a column for each variant
(--allele), diplo-locus's table with a row for each locus, a WFABC file or a
PoPoolation sync file. It may be gzipped; - is stdin.
The model's flags give the parameters that are not fitted. A locus that fails
gets its message in its row, and the exit status is then 1."""
EXAMPLES = """\
markovpu fit examples/horses.csv -N 5000 --model wright-fisher --years-per-generation 5
markovpu fit counts.csv -N 1000 --rho 0.25 --free w
markovpu fit variants.csv -N 100000 --rho 1 --allele Delta --days-per-generation 4.7
markovpu fit counts.csv --model wright-fisher --free N --shared
markovpu fit pools.sync.gz -N 600 --rho 1 --times 0,0,20,20 --replicates 1,2,1,2 --out scan.csv
"""
#: More rows than this are printed as CSV by default, which needs none of them to be kept.
_LONGEST_TABLE = 1000
#: The search for N walks to the peak from any start.
_STARTING_N = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    parser.add_argument("file", metavar="FILE", help="the allele counts")
    _flags.add_model_flags(parser)

    counts = parser.add_argument_group("reading the counts")
    for flag, meaning in (
        (
            "--times",
            "generation of each sample, for a sync file or a table with a row for each locus",
        ),
        ("--years-ago", "in place of --times: the age of each sample"),
        ("--replicates", "population of each sample (default: all are of one)"),
    ):
        counts.add_argument(flag, metavar="LIST", help=f"{meaning}; parted by commas")
    counts.add_argument(
        "--years-per-generation", metavar="YEARS", help="needed if the times are in years"
    )
    counts.add_argument(
        "--days-per-generation", metavar="DAYS", help="needed if the times are dates, weeks or days"
    )
    counts.add_argument(
        "--allele",
        metavar="COLUMN",
        help="in a table with a column for each variant, the one to count",
    )
    counts.add_argument(
        "--origin",
        metavar="TIME",
        help="time in the file that is generation 0, where -i and a history begin; earlier "
        "samples are left out (default: generation 0, or else the oldest sample; ages then count "
        "back from the end of a history)",
    )
    _flags.add_table_flags(counts)

    fitting = parser.add_argument_group("fitting")
    fitting.add_argument(
        "--free", metavar="LIST", default="s", help=f"some of {','.join(FREE)} (default: s)"
    )
    fitting.add_argument("--shared", action="store_true", help="fit all loci together, as for N")
    start = fitting.add_mutually_exclusive_group()
    start.add_argument("-i", help="count at generation 0 (default: uniform at the first sample)")
    start.add_argument("-x", help="allele frequency at generation 0, in place of -i")
    fitting.add_argument(
        "--without-replacement",
        action="store_true",
        help="samples are hypergeometric, as when they are much of the population",
    )
    fitting.add_argument(
        "--bounds",
        action="append",
        metavar="NAME=LOW,HIGH",
        help="range to search, such as s=0,1; give it once for each parameter",
    )
    fitting.add_argument("--level", default="0.95", help="of the intervals (default: 0.95)")
    fitting.add_argument(
        "--max-seconds", metavar="SECONDS", help="stop the whole fit after so long (default: never)"
    )
    parser.add_argument(
        "--format",
        choices=("table", "json", "csv"),
        help=f"json and csv keep every digit (default: table; csv beyond {_LONGEST_TABLE} loci)",
    )
    _batch.add_batch_flags(parser)


def run(args: argparse.Namespace) -> int:
    """Fit the file. The status says whether any locus has failed."""
    deadline = Deadline.after(_flags.number_of(args, "max_seconds"), _batch.output_path(args))
    with deadline.enforced():
        return _run(args, deadline)


def _run(args: argparse.Namespace, deadline: Deadline) -> int:
    i, x, level = (_flags.number_of(args, name) for name in ("i", "x", "level"))
    bounds, replace = _bounds(args.bounds), not args.without_replacement
    _start_free_sizes(args, i)
    problem = Problem.of(_flags.model_from(args), args.free, bounds, i, x, replace, level)
    out = _batch.output_path(args)
    check_not_input(out, args.file, "file of counts")
    is_date = looks_like_date(args.origin or "") and not args.origin.isdecimal()
    file = CountFile(
        Source(args.file, encoding=args.encoding, sheet=args.sheet),
        times=_numbers(args, "times"),
        replicates=None if args.replicates is None else args.replicates.replace(",", " ").split(),
        years_ago=_numbers(args, "years_ago"),
        years_per_generation=_flags.number_of(args, "years_per_generation"),
        origin=args.origin if is_date else _flags.number_of(args, "origin"),
        decimal=args.decimal,
        days_per_generation=_flags.number_of(args, "days_per_generation"),
        allele=args.allele,
    )
    job = Job(problem, args.shared, next(file.parts(1)), deadline)
    is_long = len(file) > _LONGEST_TABLE and not args.shared
    args.format = args.format or ("csv" if is_long or out else "table")
    with _batch.batch_options(args) as batch:
        rows = job.rows(file.parts(job.chunk_size(len(file), file.replicates)), len(file), **batch)
        if args.format == "csv":
            for note in (*getattr(args, "notes", ()), *file.notes, *job.placement_notes):
                tell(note, "note")
            collections.deque(rows if out else map(_batch.row_printer(job.layout), rows), maxlen=0)
            for note in job.notes():
                tell(note, "note")
        else:
            show(job.records(rows, file.notes), args)
    return INCOMPLETE if job.has_failed else SUCCESS


def _start_free_sizes(args: argparse.Namespace, i: Number | None) -> None:
    """Give N and rho, if they are fitted and not given, the values from which the search starts."""
    free = args.free.replace(",", " ").split()
    if any(getattr(args, name) for name in (*FILES, "matrix")):
        return
    if "rho" in free and not names_a_kind([name for name, text in vars(args).items() if text]):
        args.rho = "1"
    if "N" in free and args.N is None:
        if args.M is not None:
            raise ValueError(
                "a fit of N keeps rho = M/N, which -M alone does not give; give --rho, or "
                "--model moran, or -N too"
            )
        rho = checks.as_typed(_flags.number_of(args, "rho") or 1)
        if rho.denominator > checks.LARGEST_N:  # no N would make M whole
            args.rho = str(rho := rho.limit_denominator(checks.LARGEST_N))
        unit = rho.denominator
        args.N = str(math.ceil(max(_STARTING_N, i or 0) / unit) * unit)


def _numbers(args: argparse.Namespace, name: str) -> list[Any] | None:
    """Return a list of times, in which values may repeat."""
    if (text := getattr(args, name)) is None:
        return None
    values = read_values(name, text)
    if ":" in text:
        return values
    try:
        return list(read_line(name, text.replace(",", " ").replace("_", "").split(), args.decimal))
    except ValueError as error:
        raise ValueError(f"--{name.replace('_', '-')}: {error}") from None


def _bounds(words: list[str] | None) -> dict[str, list[Any]]:
    bounds = {}
    for word in words or ():
        name, _, ends = word.partition("=")
        if ends.count(",") != 1:
            raise ValueError(f"--bounds {word} is not NAME=LOW,HIGH; write it as in s=-0.5,0.5")
        bounds[name.strip()] = [read_number(name, end) for end in ends.split(",")]
    return bounds
