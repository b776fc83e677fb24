"""``markovpu sweep``: a grid or a table of parameters, one row for each case."""

from __future__ import annotations

import argparse

from markovpu._sweep.columns import OK, PARAMETERS
from markovpu._sweep.run import plan_for, run_plan
from markovpu.cli import _batch, _flags
from markovpu.cli._output import add_format_flag, show
from markovpu.cli._questions import add_question_flags, further_questions
from markovpu.cli._status import INCOMPLETE, SUCCESS, tell

DESCRIPTION = """\
Solve every combination of the values given, for every row of --params, and
write one row for each case, exact and by diffusion. A parameter takes a list
(100,1000), a range (lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT) or both.
A case that fails gets its message in its row, and the exit status is then 1."""
EXAMPLES = """\
markovpu sweep -N 100,1000 --rho 0.25 -s lin:-0.01:0.01:5
markovpu sweep -N log:1e2:1e9:8 --rho 1 -s 0,log:1e-6:0.1:6 --jobs 2 --out results.csv
markovpu sweep -N log:1e2:1e4:9 --rho 0.25 --round-m -x 0.1 --quantiles 0.5
markovpu sweep --demes human.yaml -s lin:-0.01:0.01:5 --h 0.5 --start 0,100
markovpu sweep --params cases.xlsx --out results.csv --resume
markovpu sweep --params cases.csv --scheduler tcp://127.0.0.1:8786
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    parser.add_argument(
        "--params", metavar="FILE", help="CSV or .xlsx table with a case in each row; - is stdin"
    )
    _flags.add_model_flags(parser, many=True)
    parser.add_argument(
        "--round-m",
        "--round-M",
        action="store_true",
        help="round rho N to a whole M, where the case would otherwise fail",
    )
    _flags.add_start_flag(parser, many=True)
    _flags.add_unit_flag(parser)
    add_question_flags(parser)
    _flags.add_chain_flags(parser)
    add_format_flag(parser, default="csv")
    _batch.add_batch_flags(parser)


def run(args: argparse.Namespace) -> int:
    """Run the sweep. The status says whether every case has all its exact answers."""
    out = _batch.output_path(args)
    grid = {name: getattr(args, name, None) for name in PARAMETERS}
    grid["w"] = args.w and " ".join(args.w)
    plan = plan_for(
        args.params,
        grid,
        args.unit,
        further_questions(args),
        _flags.reading_from(args),
        round_M=args.round_m,
        out=out,
        resume=args.resume,
    )
    options = {"unit": args.unit, **_flags.chain_options(args)}
    streams = out is None and args.format == "csv"
    on_row = _batch.row_printer(plan.layout) if streams else lambda row: None
    with _batch.batch_options(args) as batch:
        records = run_plan(plan, options, on_row=on_row, **batch)
    if args.format == "csv":
        for note in records.notes:
            tell(note)
    else:
        show(records, args)
    return SUCCESS if all(row["status"] == OK for row in records) else INCOMPLETE
