"""``markovpu evolve``: curves over time."""

from __future__ import annotations

import argparse
import math
from typing import Any

from markovpu._compare.answers import Asked
from markovpu._core import checks
from markovpu._files.records import Record, Records
from markovpu._files.values import read_values
from markovpu.chain import Chain
from markovpu.cli import _flags
from markovpu.cli._output import add_format_flag, show
from markovpu.cli._status import INCOMPLETE, SUCCESS
from markovpu.diffusion import Diffusion
from markovpu.models import Model

DESCRIPTION = """\
Print, for each time t: the heterozygosity, the chances that the mutants have
fixed and that they have died out by then, and the distance to the steady state."""
EXAMPLES = """\
markovpu evolve -N 1000 --rho 0.25 -s 0.01
markovpu evolve -N 1000 -M 250 -i 500 -t log:1:1e5:200 --format csv
markovpu evolve -N 1e9 --rho 0.25 -s 0.01 -t lin:0:5000:11 --unit generations
markovpu evolve -N 100 --rho 0.3 -i 20 -t 10,100 --distribution --format csv
"""
_CURVES = ("heterozygosity", "fixation_cdf", "extinction_cdf", "convergence")
#: Up to this N, Chain follows all states at once: every value has its own relative accuracy, and
#: `convergence` is quick.
_WHOLE_CHAIN = 2000
#: Without -t the times run to a power of ten past this many N generations: drift is over by then.
_DEFAULT_SPAN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_start_flag(parser)
    _flags.add_list_flag(
        parser,
        "-t",
        "times, in --unit: 0,10,100 or 0:100 or lin:0:1000:11 or log:1:1e6:25 "
        "(default: a log range that reaches the steady state)",
    )
    _flags.add_unit_flag(parser)
    _flags.add_chain_flags(parser)
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--curves",
        nargs="+",
        metavar="NAME",
        help=f"from {', '.join(_CURVES)} (default: all; convergence if N <= {_WHOLE_CHAIN})",
    )
    what.add_argument(
        "--distribution", action="store_true", help="print the law of the count at each time"
    )
    add_format_flag(parser)


def run(args: argparse.Namespace) -> int:
    """Print the curves that can be had. The status says whether one is missing."""
    model, options = _flags.model_from(args), _flags.chain_options(args)
    start = _flags.whole_of(args, "i", 0, model.N)
    steps = _flags.steps_of(args, model) if args.t else _default_steps(model)
    times = [{"t": t, "generations": t / model.generation_time} for t in steps]
    exact = Asked("exact", lambda: Chain(model, **options))
    if args.distribution:
        rows = _distributions(times, exact.ask("distribution", steps, start))
    else:
        curves = {name: exact.ask(name, steps, start) for name in _wanted(args.curves, model.N)}
        if "heterozygosity" in curves:
            neutral = Asked("diffusion", lambda: Diffusion(model))
            if (curve := neutral.ask("heterozygosity", steps, start)) is not None:
                curves["heterozygosity_diffusion"] = curve
        rows = [
            time | {name: None if c is None else float(c[k]) for name, c in curves.items()}
            for k, time in enumerate(times)
        ]
    exact.raise_if_all_refused()
    parameters = _flags.parameters_from(args, model) | {"i": start}
    facts, notes = exact.error_fact(), exact.why_not()
    if model.N > _WHOLE_CHAIN:
        scale = "the total of 1" if args.distribution else "each curve's largest value"
        notes.append(f"at this N the error counts against {scale}; far smaller values lose digits")
    show(Records(rows, parameters=parameters, facts=facts, notes=notes), args)
    return INCOMPLETE if exact.refusals else SUCCESS


def _wanted(words: list[str] | None, N: int) -> list[str]:
    if words is None:
        return [name for name in _CURVES if name != "convergence" or N <= _WHOLE_CHAIN]
    return [checks.choice("curves", name, _CURVES) for name in _flags.names_in(words) or [""]]


def _default_steps(model: Model) -> list[int]:
    longest = min(_DEFAULT_SPAN * model.N * model.generation_time, checks.LONGEST_TIME)
    decades = max(1, math.ceil(math.log10(longest)))
    return [int(t) for t in read_values("t", f"0,log:1:1e{decades}:{3 * decades + 1}", whole=True)]


def _distributions(times: list[Record], laws: Any) -> list[Record]:
    """Return a row for each time and each count that has any chance."""
    return [
        time | {"mutants": count, "probability": float(law[count])}
        for time, law in zip(times, () if laws is None else laws, strict=False)
        for count in law.nonzero()[0].tolist()
    ]
