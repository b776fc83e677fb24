"""``markovpu solve``: fixation probability and mean times, exact and by diffusion."""

from __future__ import annotations

import argparse

from markovpu._compare.table import EXTRAS, PRECISE_LIMITS, compare
from markovpu.cli import _flags
from markovpu.cli._output import add_format_flag, show
from markovpu.cli._status import INCOMPLETE, SUCCESS

DESCRIPTION = """\
Print the fixation probability and the mean times to absorption, fixation and
extinction: exact, by diffusion, and the relative error diffusion/exact - 1."""
EXAMPLES = """\
markovpu solve -N 1000 --rho 0.25 -s 0.01
markovpu solve -N 1e6 --rho 1 -s -1e-3 --unit generations --format json
markovpu solve -N 100 --model moran -s -1/2 -i 1,50 --digits 50
markovpu solve -N 1000 --rho 1 -s 0.01 --h 0.2
markovpu solve -N 1000 --rho 1 -s 0.01 -u 1e-6 -v 1e-6 --also substitution_time
markovpu solve -N 1000 --law 100:0.5,400:0.5 -s 0.01
markovpu solve -N 1000 --p-w 0.25 --s-death 0.01
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_start_flag(parser, many=True)
    _flags.add_unit_flag(parser)
    _flags.add_chain_flags(parser)
    parser.add_argument(
        "--also", nargs="+", action="extend", metavar="NAME", help=f"from {', '.join(EXTRAS)}"
    )
    add_format_flag(parser)
    precise = parser.add_argument_group("high precision")
    precise.add_argument("--digits", help="give this many right digits; for N up to a few hundred")
    precise.add_argument("--max-size", metavar="N", help="raise its limit on N")
    precise.add_argument("--max-seconds", metavar="S", help="raise its limit on the time taken")


def run(args: argparse.Namespace) -> int:
    """Print the rows that can be had. The status says whether an exact value is missing."""
    model = _flags.model_from(args)
    options = _flags.chain_options(args)
    for name in PRECISE_LIMITS:
        if getattr(args, name) is not None:
            options[name] = _flags.number_of(args, name)
    records = compare(
        model,
        _flags.values_of(args, "i", 0, model.N) if args.i else 1,
        unit=args.unit,
        also=_flags.names_in(args.also or []),
        digits=None if args.digits is None else _flags.whole_of(args, "digits", 1),
        **options,
    )
    records.parameters = _flags.parameters_from(args, model)
    show(records, args)
    return INCOMPLETE if any(row["exact"] is None for row in records) else SUCCESS
