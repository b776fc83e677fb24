"""``markovpu coalescent``: the genealogy of a neutral sample."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np

from markovpu._compare.answers import Asked
from markovpu._files.long_output import Rows
from markovpu._files.notation import relative_error
from markovpu._files.records import Record, Records
from markovpu.cli import _flags, _output
from markovpu.cli._status import INCOMPLETE, SUCCESS
from markovpu.coalescent import Coalescent
from markovpu.diffusion import Diffusion

DESCRIPTION = """\
Print the mean and standard deviation of the time back to the most recent common
ancestor of a sample, and the coalescent effective size, beside Kingman's limit.
The model must be neutral."""
EXAMPLES = """\
markovpu coalescent -N 1000 --rho 0.25 -n 10
markovpu coalescent -N 1e9 --rho 0.25 -n 2,10,100 --unit generations
markovpu coalescent -N 1000 --rho 0.25 -n 5 -t 100,1000 --format csv
markovpu coalescent -N 10 -M 5 -n 3 --transitions
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_list_flag(parser, "-n", "size of the sample (default: N); may be a list", "SIZE")
    _flags.add_unit_flag(parser)
    what = parser.add_mutually_exclusive_group()
    _flags.add_list_flag(
        what, "-t", "print the distribution of the number of lineages this long ago"
    )
    _flags.add_generations_flag(what)
    what.add_argument(
        "--transitions",
        action="store_true",
        help="print the probability that n lineages have j ancestors one step back",
    )
    _output.add_format_flag(parser)
    _output.add_rows_flag(parser)


def run(args: argparse.Namespace) -> int:
    """Print the rows that can be had. The status says whether an exact value is missing."""
    model = _flags.model_from(args)
    sizes = _flags.values_of(args, "n", 1, model.N) if args.n else [model.N]
    coalescent = Coalescent(model)
    about = Records(parameters=_flags.parameters_from(args, model))
    if args.t or args.generations:
        steps = _flags.steps_of(args, model)
        count = len(steps) * sum(sizes)
        _output.check_rows(count, args, "give fewer times or a smaller sample (-n)")
        _output.show_rows(_lineages(coalescent, sizes, steps), count, about, args)
    elif args.transitions:
        count = max(sizes) * (max(sizes) + 1) // 2
        _output.check_rows(count, args, "give a smaller sample (-n)")
        _output.show_rows(_transitions(coalescent, max(sizes)), count, about, args)
    else:
        exact = Asked("exact", lambda: coalescent)
        rows = _times(exact, sizes, args.unit)
        _output.show(Records(rows, parameters=about.parameters, notes=exact.why_not()), args)
        return INCOMPLETE if exact.refusals else SUCCESS
    return SUCCESS


def _row(quantity: str, n: int, exact: float | None, kingman: float, unit: str) -> Record:
    return {
        "quantity": quantity,
        "n": n,
        "exact": exact,
        "kingman": kingman,
        "relative_error": relative_error(kingman, exact),
        "unit": unit,
    }


def _times(exact: Asked, sizes: list[int], unit: str) -> list[Record]:
    coalescent = exact.solver
    exact.ask("tmrca", max(sizes))  # the largest first: the others then reuse its matrix
    rows = []
    for n in sizes:
        for name in ("tmrca", "tmrca_std"):
            limit = getattr(coalescent, f"kingman_{name}")(n, unit=unit)
            rows.append(_row(name, n, exact.ask(name, n, unit=unit), limit, unit))
    limit = Diffusion(coalescent.model).effective_size()
    return [*rows, _row("effective_size", 2, coalescent.effective_size(), limit, "copies")]


def _lineages(coalescent: Coalescent, sizes: list[int], steps: list[int]) -> list[Rows]:
    length = coalescent.model.generation_time
    return [
        {"n": n, "t": t, "generations": t / length, "lineages": np.arange(1, n + 1)}
        | {"probability": exact[1:], "kingman": limit[1:]}
        for n in sizes
        for t, exact, limit in zip(
            steps, coalescent.lineages(steps, n), coalescent.kingman_lineages(steps, n), strict=True
        )
    ]


def _transitions(coalescent: Coalescent, largest: int) -> Iterator[Rows]:
    matrix = coalescent.transition_matrix(largest)
    for n in range(1, largest + 1):
        yield {"n": n, "lineages": np.arange(1, n + 1), "probability": matrix[n, 1 : n + 1]}
