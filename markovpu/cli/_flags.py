"""The flags that commands share: the model, where runs start, times, and the solver's limits."""

from __future__ import annotations

import argparse
import re
from typing import Any

import numpy as np

from markovpu._compare.arguments import METHODS, chain_arguments
from markovpu._core import checks
from markovpu._core.types import Floats, Number
from markovpu._files.values import read_number, read_values
from markovpu._inputs.questions import ONE, Origin, When
from markovpu._parameters.models import size_at
from markovpu.cli._model_flags import (
    add_model_flags,
    add_table_flags,
    model_from,
    names_a_model,
    parameters_from,
    reading_from,
)
from markovpu.models import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._schedules import Schedule
from markovpu.numerics._budget import LONGEST_SECONDS

__all__ = [
    "add_model_flags",
    "add_table_flags",
    "model_from",
    "names_a_model",
    "parameters_from",
    "reading_from",
]


def add_start_flag(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    """Add -i, -x and --start. With `many` each takes a list, for `origins_of`; else `origin_of`."""
    several: dict[str, Any] = {"nargs": "+", "action": "extend"} if many else {}
    more = "; may be a list" if many else ""
    where = parser.add_mutually_exclusive_group()
    where.add_argument("-i", help=f"starting number of mutants (default: 1){more}", **several)
    where.add_argument(
        "-x", help=f"starting allele frequency, rounded to the nearest count{more}", **several
    )
    parser.add_argument(
        "--start",
        metavar="STEP",
        help=f"step at which the runs begin, in a population that changes (default: 0){more}",
        **several,
    )


def add_list_flag(
    parser: argparse._ActionsContainer, flag: str, meaning: str, metavar: str | None = None
) -> None:
    """Add a flag that takes numbers and ranges of them."""
    parser.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=meaning)


def add_generations_flag(parser: argparse._ActionsContainer) -> None:
    """Add --generations, which `steps_of` takes in place of -t."""
    add_list_flag(
        parser, "--generations", "in place of -t: generations, rounded to whole steps", "G"
    )


def add_states_flag(parser: argparse._ActionsContainer) -> None:
    """Add --states, for `states_of`."""
    add_list_flag(
        parser, "--states", "print only these counts of mutants, which works at any N", "COUNT"
    )


def add_given_flag(parser: argparse._ActionsContainer) -> None:
    """Add --given."""
    parser.add_argument(
        "--given", choices=("fixation", "extinction"), help="count only the runs with this outcome"
    )


def add_unit_flag(parser: argparse.ArgumentParser) -> None:
    """Add --unit."""
    parser.add_argument(
        "--unit", choices=checks.UNITS, default="steps", help="unit of times (default: steps)"
    )


def add_memory_flag(parser: argparse.ArgumentParser) -> None:
    """Add --max-memory."""
    parser.add_argument(
        "--max-memory", metavar="BYTES", help="memory that a solver may take (default: 4 GiB)"
    )


def add_chain_flags(parser: argparse.ArgumentParser, seconds: str | None = None) -> None:
    """Add --method, --max-memory and --max-seconds (with its help), for `chain_options`."""
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="how the exact chain is solved (default: auto)",
    )
    add_memory_flag(parser)
    parser.add_argument(
        "--max-seconds",
        metavar="SECONDS",
        help=seconds or f"time that each question may take (default: {LONGEST_SECONDS:g})",
    )


def chain_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of Chain."""
    limits: list[Any] = [number_of(args, name) for name in ("max_memory", "max_seconds")]
    return chain_arguments(args.method, *limits)


def number_of(args: argparse.Namespace, name: str) -> Number | None:
    """Return the number that a flag was given, with every digit that was typed."""
    text = getattr(args, name)
    return None if text is None else read_number(name, text, exact=True)


def whole_of(args: argparse.Namespace, name: str, low: int, high: int | None = None) -> int:
    """Return the whole number that a flag was given."""
    return checks.whole(name, number_of(args, name), low, high)


def numbers_of(args: argparse.Namespace, name: str, *, whole: bool = False) -> list[Number]:
    """Return the numbers that a list flag was given. With `whole`, ranges are rounded."""
    words = getattr(args, name)
    return [] if words is None else read_values(name, " ".join(words), whole=whole)


def values_of(args: argparse.Namespace, name: str, low: int, high: int) -> list[int]:
    """Return the whole numbers that a list flag was given."""
    return [
        value
        if type(value) is int and low <= value <= high
        else checks.whole(name, value, low, high)
        for value in numbers_of(args, name, whole=True)
    ]


def names_in(words: list[str]) -> list[str]:
    """Return the names of quantities that a flag was given, separated by commas or spaces."""
    return re.sub("-(?=[a-z])", "_", " ".join(words).replace(",", " ")).split()


def states_of(args: argparse.Namespace, N: int) -> list[int] | None:
    """Return the counts of --states, or None for all of them."""
    return None if args.states is None else values_of(args, "states", 0, N)


def origins_of(args: argparse.Namespace) -> Origin:
    """Return the lists that -i, -x and --start were given."""
    counts = numbers_of(args, "i", whole=True)
    for count in counts:
        _refuse_frequency(count)
    times = numbers_of(args, "start", whole=True)
    return Origin(counts or ONE, numbers_of(args, "x") or None, times or None)


def origin_of(args: argparse.Namespace, model: Model) -> dict[str, Any]:
    """Return the one starting count as `i`, with `start` if the population changes."""
    count, time = number_of(args, "i"), number_of(args, "start") or 0
    _refuse_frequency(count or 0)
    origin = Origin(ONE if count is None else count, number_of(args, "x"))
    arguments = {"i": int(origin.counts(size_at(model, time)))}
    return arguments | ({"start": round(time)} if isinstance(model, ChangingModel) else {})


def _refuse_frequency(count: Number) -> None:
    if 0 < count < 1:
        raise ValueError(
            f"i={count} is not whole, and -i counts mutants; for a starting frequency, give "
            f"-x {count}"
        )


def steps_of(args: argparse.Namespace, model: Model, start: int = 0) -> list[int]:
    """Return the times of -t or --generations in whole steps, counted from `start`."""
    name = "t" if getattr(args, "generations", None) is None else "generations"
    if name == "t" and args.unit == "steps":
        return values_of(args, "t", 0, checks.LONGEST_TIME)
    generations = numbers_of(args, name)
    if min(generations) < 0:
        raise ValueError(f"{name}={min(generations)} is negative; give times of 0 or more")
    if isinstance(model, Schedule):
        steps = [model._steps(start, float(time)) for time in generations]
    elif name == "generations":
        steps = When(None, generations).steps(model._steps_per("generations")).tolist()
    else:
        length = model._exact_generation_time()
        steps = [round(checks.as_typed(time) * length) for time in generations]
    checks.whole("t, in steps", max(steps), 0, checks.LONGEST_TIME)
    return list(dict.fromkeys(steps))


def generations_in(steps: list[int], model: Model, start: int = 0) -> Floats:
    """Return the generations that pass in each of these numbers of steps from `start`."""
    if isinstance(model, Schedule) and model._common_generation_time is None:
        return np.array([model._generations(start, t) for t in steps], dtype=np.float64)
    return np.array(steps, dtype=np.float64) / model.generation_time
