"""``markovpu solve``: fixation probability and mean times, exact and by diffusion."""

from __future__ import annotations

import argparse

from markovpu._compare.answers import Asked
from markovpu._compare.questions import questions_with
from markovpu._compare.table import Comparison
from markovpu._files.records import Records
from markovpu.chain import Chain
from markovpu.cli import _flags, _output
from markovpu.cli._by_count import entries_by_count
from markovpu.cli._questions import add_question_flags, further_questions
from markovpu.cli._status import INCOMPLETE, SUCCESS
from markovpu.models import Model

DESCRIPTION = """\
Print the fixation probability and the mean times to absorption, fixation and
extinction: exact, by diffusion, and the relative error diffusion/exact - 1."""
EXAMPLES = """\
markovpu solve -N 1000 --rho 0.25 -s 0.01
markovpu solve -N 1e6 --rho 1 -s -1e-3 --unit generations --format json
markovpu solve -N 100 --model moran -s -1/2 -i 1,50 --digits 50
markovpu solve -N 1000 --rho 1 -s 0.01 --h 0.2 --explain
markovpu solve -N 100 --rho 1 -w 1,1.1,1 -x 0.05 --quantiles 0.5,0.95
markovpu solve -N 200 --rho 1 -s 0.01 --target 100 --observed 20
markovpu solve -N 200 --rho 1 -s 0.01 --sojourn-times --states 1:10 --given fixation
markovpu solve -N 1000 --rho 1 -s 0.01 -u 1e-6 -v 1e-6 --also substitution_time
markovpu solve -N 1000 --law 100:0.5,400:0.5 -s 0.01
markovpu solve -N 1000 --p-w 0.25 --s-death 0.01
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_start_flag(parser, many=True)
    _flags.add_unit_flag(parser)
    add_question_flags(parser)
    sojourns = parser.add_argument_group("time spent at each count")
    sojourns.add_argument(
        "--sojourn-times",
        action="store_true",
        help="print the mean time spent at each count of mutants, in place of the other answers",
    )
    _flags.add_states_flag(sojourns)
    _flags.add_given_flag(sojourns)
    _flags.add_chain_flags(parser)
    _output.add_explain_flag(parser)
    _output.add_format_flag(parser)
    _output.add_rows_flag(parser)
    precise = parser.add_argument_group("high precision")
    precise.add_argument("--digits", help="give this many correct digits; N up to a few hundred")
    precise.add_argument("--max-size", metavar="N", help="raise the limit on N for --digits")


def run(args: argparse.Namespace) -> int:
    """Print the rows that can be had. The status says whether an exact value is missing."""
    model, options = _flags.model_from(args), _flags.chain_options(args)
    if args.sojourn_times:
        return _sojourn_times(args, model, Asked("exact", lambda: Chain(model, **options)))
    if args.states or args.given:
        raise ValueError("--states and --given apply to --sojourn-times; add it, or leave them out")
    if args.digits is not None and args.explain:
        raise ValueError("--digits has only one method, so there is none to --explain; give one")
    for name in "digits", "max_size":
        if getattr(args, name) is not None:
            options[name] = _flags.number_of(args, name)
    comparison, questions = Comparison(model, **options), questions_with(further_questions(args))
    with _output.explaining(args, comparison.exact):
        records = comparison.records(_flags.origins_of(args), questions, args.unit)
    records.parameters = _flags.parameters_from(args, model)
    _output.show(records, args)
    return INCOMPLETE if any(row["exact"] is None for row in records) else SUCCESS


def _sojourn_times(args: argparse.Namespace, model: Model, exact: Asked) -> int:
    if further_questions(args) or args.digits or args.max_size:
        raise ValueError(
            "--sojourn-times takes the place of the other answers; leave out --also, --quantiles, "
            "--target, --observed, --digits and --max-size"
        )
    starts = _flags.origins_of(args).counts(model.N).ravel().tolist()
    if len(starts) > 1:
        raise ValueError("--sojourn-times takes one starting count; give one -i or -x")
    asked = {"i": starts[0], "unit": args.unit} | ({"given": args.given} if args.given else {})
    with _output.explaining(args, exact):
        parts, count = entries_by_count(exact, "sojourn_times", "time", args, model.N, **asked)
    about = Records(
        parameters=_flags.parameters_from(args, model) | asked, facts=exact.error_fact()
    )
    _output.show_rows(parts, count, about, args)
    return SUCCESS
