"""``markovpu verify``: prove the paper's formulas, and hold Chain to PreciseChain."""

from __future__ import annotations

import argparse

from markovpu._compare import verify
from markovpu._files.records import Record, Records
from markovpu.cli import _flags
from markovpu.cli._output import add_format_flag, show
from markovpu.cli._status import INCOMPLETE, SUCCESS

DESCRIPTION = """\
Derive each of the paper's closed forms in sympy. Then compare the floats of
Chain with PreciseChain, on a range of cases or on the model that is given, and
print the digits of agreement beside those promised. The exit status is 1 if a
check fails."""
EXAMPLES = """\
markovpu verify
markovpu verify --only symbolic
markovpu verify -N 100 --rho 0.25 -s 0.01 -i 1,50
markovpu verify -N 60 --p-w 0.25 --s-death 0.01 --only numeric --format json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_list_flag(parser, "-i", "starting numbers of mutants (default: 1, N/2 and N - 1)")
    _flags.add_chain_flags(
        parser, f"skip a question that takes PreciseChain longer (default: {verify.MAX_SECONDS})"
    )
    parser.add_argument(
        "--only", choices=("symbolic", "numeric"), help="run one half of the checks"
    )
    add_format_flag(parser)


def run(args: argparse.Namespace) -> int:
    """Print a line for each check. The status says whether any of them missed."""
    # The model goes first, so that bad input is refused before the proofs start.
    numeric, parameters = _numeric_rows(args)
    rows = ([] if args.only == "numeric" else verify.symbolic_rows()) + numeric
    results = [row["result"] for row in rows]
    counts = {
        "passed": results.count(verify.OK),
        "missed": results.count(verify.MISS),
        "skipped": results.count(verify.SKIPPED),
    }
    notes = [row["message"] for row in rows if row["message"]]
    show(
        Records(rows, parameters=parameters, facts=counts, notes=notes, unprinted=["message"]), args
    )
    return INCOMPLETE if counts["missed"] else SUCCESS


def _numeric_rows(args: argparse.Namespace) -> tuple[list[Record], dict[str, object]]:
    options = _flags.chain_options(args)
    options.pop("max_seconds", None)  # here it limits PreciseChain
    if not _flags.names_a_model(args):
        if args.i or args.max_seconds or options != {"method": "auto"}:
            raise ValueError(
                "-i, --method, --max-memory and --max-seconds apply to a model; give one, as "
                "with -N and -M, or leave them out"
            )
        return [] if args.only == "symbolic" else verify.spread_rows(), {}
    if args.only == "symbolic":
        raise ValueError("--only symbolic takes no model; leave out one or the other")
    model = _flags.model_from(args)
    starts = _flags.values_of(args, "i", 0, model.N) if args.i else None
    seconds = _flags.whole_of(args, "max_seconds", 1) if args.max_seconds else verify.MAX_SECONDS
    case = verify.Case("Chain against PreciseChain", model, options.pop("method"))
    return verify.case_rows(case, starts, seconds, **options), _flags.parameters_from(args, model)
