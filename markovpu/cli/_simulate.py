"""``markovpu simulate``: estimates from random runs, with standard errors."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np

from markovpu._compare.questions import PROBABILITY, TIMES
from markovpu._files.long_output import Rows
from markovpu._files.records import Record, Records
from markovpu.cli import _flags, _output
from markovpu.cli._status import INCOMPLETE, SUCCESS
from markovpu.models import Model
from markovpu.simulation import simulate

DESCRIPTION = """\
Follow independent populations until the mutant is fixed or lost, and print the
fixation probability and the mean times with standard errors and 95% intervals."""
EXAMPLES = """\
markovpu simulate -N 1000 --rho 0.25 -s 0.01 --runs 1e5 --seed 1
markovpu simulate -N 200 --lifetimes 1+poisson:1.5 -s 0.01 -i 40 --runs 200
markovpu simulate -N 1000 --rho 1 -s 0.01 --given fixation --runs 200 --seed 1
markovpu simulate -N 100 --rho 1 -x 0.5 --trajectories 5 --seed 1 --format csv
"""
_RUNS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_start_flag(parser)
    _flags.add_unit_flag(parser)
    _flags.add_given_flag(parser)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--runs", help=f"number of runs (default: {_RUNS})")
    size.add_argument(
        "--trajectories", metavar="RUNS", help="print the count at each step of this many runs"
    )
    parser.add_argument("--seed", help="repeats a result (default: a new seed, which is printed)")
    parser.add_argument("--max-steps", metavar="STEPS", help="stop each run after so many steps")
    _output.add_format_flag(parser)
    _output.add_rows_flag(parser)


def run(args: argparse.Namespace) -> int:
    """Print the estimates. The status says whether every run finished."""
    model = _flags.model_from(args)
    asked = _flags.origin_of(args, model) | ({"given": args.given} if args.given else {})
    recorded = _flags.whole_of(args, "trajectories", 1) if args.trajectories is not None else 0
    result = simulate(
        model,
        **asked,
        runs=(recorded or _RUNS) if args.runs is None else _flags.whole_of(args, "runs", 1),
        seed=None if args.seed is None else _flags.whole_of(args, "seed", 0),
        max_steps=_flags.number_of(args, "max_steps"),
        trajectories=recorded,
    )
    notes = []
    if result.unfinished and not recorded:
        notes.append(
            f"{result.unfinished} runs were unfinished after {args.max_steps} steps, so the times "
            "have only lower bounds; raise --max-steps"
        )
    facts = {
        name: getattr(result, name) for name in ("runs", "seed", "fixed", "lost", "unfinished")
    }
    parameters = _flags.parameters_from(args, model) | asked
    if args.max_steps is not None:
        parameters["max_steps"] = _flags.number_of(args, "max_steps")
    records = Records(parameters=parameters, facts=facts, notes=notes)
    if recorded:
        count = sum(map(len, result.trajectories))
        _output.check_rows(count, args, "record fewer runs, or give --max-steps")
        _output.show_rows(_trajectories(result, model, asked.get("start", 0)), count, records, args)
    else:
        records.extend(_estimates(result, args.unit, args.given))
        _output.show(records, args)
    return INCOMPLETE if notes else SUCCESS


def _estimates(result: Any, unit: str, given: str | None) -> list[Record]:
    times = [f"{given}_time"] if given else TIMES
    estimates = {} if given else {PROBABILITY: result.fixation_probability()}
    estimates |= {name: getattr(result, name)(unit=unit) for name in times}
    return [
        {"quantity": name}
        | {key: getattr(estimate, key) for key in ("value", "stderr", "lower", "upper", "samples")}
        | {"unit": unit if name in TIMES else None}
        for name, estimate in estimates.items()
    ]


def _trajectories(result: Any, model: Model, start: int) -> Iterator[Rows]:
    steps = np.arange(max(map(len, result.trajectories)))
    generations = _flags.generations_in(steps.tolist(), model, start)
    for run, path in enumerate(result.trajectories, start=1):
        end = len(path)
        yield {"run": run, "t": steps[:end], "generations": generations[:end], "mutants": path}
