"""``markovpu simulate``: estimates from random runs, with standard errors."""

from __future__ import annotations

import argparse
from typing import Any

from markovpu._compare.table import PROBABILITY, TIMES
from markovpu._files.records import Record, Records
from markovpu.cli import _flags
from markovpu.cli._output import add_format_flag, show
from markovpu.cli._status import INCOMPLETE, SUCCESS
from markovpu.simulation import simulate

DESCRIPTION = """\
Follow independent populations until the mutants fix or die out, and print the
fixation probability and the mean times with standard errors and 95% intervals."""
EXAMPLES = """\
markovpu simulate -N 1000 --rho 0.25 -s 0.01 --runs 1e5 --seed 1
markovpu simulate -N 200 --lifetimes 1+poisson:1.5 -s 0.01 -i 40 --runs 2000
markovpu simulate -N 100 --rho 1 -i 50 --trajectories 5 --seed 1 --format csv
"""
_RUNS = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_start_flag(parser)
    _flags.add_unit_flag(parser)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--runs", help=f"number of runs (default: {_RUNS})")
    size.add_argument(
        "--trajectories", metavar="RUNS", help="print the count at each step of this many runs"
    )
    parser.add_argument("--seed", help="repeats a result (default: a new seed, which is printed)")
    parser.add_argument("--max-steps", metavar="STEPS", help="leave a run unfinished after these")
    add_format_flag(parser)


def run(args: argparse.Namespace) -> int:
    """Print the estimates. The status says whether every run finished."""
    model = _flags.model_from(args)
    start = _flags.whole_of(args, "i", 0, model.N)
    recorded = _flags.whole_of(args, "trajectories", 1) if args.trajectories is not None else 0
    result = simulate(
        model,
        start,
        runs=(recorded or _RUNS) if args.runs is None else _flags.whole_of(args, "runs", 1),
        seed=None if args.seed is None else _flags.whole_of(args, "seed", 0),
        max_steps=_flags.number_of(args, "max_steps"),
        trajectories=recorded,
    )
    notes = []
    if result.unfinished and not recorded:
        notes.append(
            f"{result.unfinished} runs were unfinished after {args.max_steps} steps, so the times "
            "have lower bounds only; raise --max-steps"
        )
    facts = {
        name: getattr(result, name) for name in ("runs", "seed", "fixed", "lost", "unfinished")
    }
    rows = (
        _trajectories(result, model.generation_time) if recorded else _estimates(result, args.unit)
    )
    parameters = _flags.parameters_from(args, model) | {"i": start}
    if args.max_steps is not None:
        parameters["max_steps"] = _flags.number_of(args, "max_steps")
    show(Records(rows, parameters=parameters, facts=facts, notes=notes), args)
    return INCOMPLETE if notes else SUCCESS


def _estimates(result: Any, unit: str) -> list[Record]:
    estimates = {PROBABILITY: result.fixation_probability()}
    estimates |= {name: getattr(result, name)(unit=unit) for name in TIMES}
    return [
        {"quantity": name}
        | {key: getattr(estimate, key) for key in ("value", "stderr", "lower", "upper", "samples")}
        | {"unit": unit if name in TIMES else None}
        for name, estimate in estimates.items()
    ]


def _trajectories(result: Any, generation_time: float) -> list[Record]:
    return [
        {"run": run, "t": t, "generations": t / generation_time, "mutants": count}
        for run, path in enumerate(result.trajectories, start=1)
        for t, count in enumerate(path.tolist())
    ]
