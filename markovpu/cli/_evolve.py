"""``markovpu evolve``: curves over time."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from markovpu._compare.answers import Asked
from markovpu._core import checks
from markovpu._core.types import Floats
from markovpu._files.long_output import Rows
from markovpu._files.records import Records
from markovpu._files.values import read_values
from markovpu._inputs.questions import Initial
from markovpu._parameters.models import size_at
from markovpu.chain import Chain
from markovpu.cli import _flags, _output
from markovpu.cli._by_count import starting_distribution
from markovpu.cli._status import INCOMPLETE, SUCCESS
from markovpu.diffusion import Diffusion
from markovpu.models import Model
from markovpu.models._changing import ChangingModel

DESCRIPTION = """\
Print, for each time: the mean allele frequency, the heterozygosity, the
probabilities that the mutant has fixed and that it has been lost by then, and
the distance of the distribution of its count from the long-run distribution."""
EXAMPLES = """\
markovpu evolve -N 1000 --rho 0.25 -s 0.01
markovpu evolve -N 1000 -M 250 -x 0.5 -t log:1:1e5:200 --format csv
markovpu evolve -N 1e9 --rho 0.25 -s 0.01 --generations lin:0:5000:11
markovpu evolve -N 500 --rho 1 -s 0.05 --generations lin:0:300:7 --given fixation
markovpu evolve -N 100 --rho 0.3 -i 20 -t 10,100 --distribution --format csv
markovpu evolve -N 100 --rho 1 --initial 10:0.5,20:0.5 -t 50 --distribution --states 0,100
"""
_CONDITIONAL = ("mean_frequency", "heterozygosity")
_CURVES = (*_CONDITIONAL, "fixation_cdf", "extinction_cdf", "convergence")
#: Up to this N, Chain follows all counts at once: every value has its own relative accuracy, and
#: `convergence` is quick.
_WHOLE_CHAIN = 2000
#: The default times run to a power of ten past this many N generations, by when genetic drift has
#: removed the variation.
_DEFAULT_SPAN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    _flags.add_model_flags(parser)
    _flags.add_start_flag(parser)
    parser.add_argument(
        "--initial",
        metavar="DISTRIBUTION",
        help="in place of -i, a starting distribution: COUNT:PROBABILITY,... or a file with the "
        "columns mutants and probability",
    )
    when = parser.add_mutually_exclusive_group()
    _flags.add_list_flag(
        when,
        "-t",
        "times, in --unit: 0,10,100 or 0:100 or lin:0:1000:11 or log:1:1e6:25 "
        "(default: a log range that reaches 10 N generations)",
    )
    _flags.add_generations_flag(when)
    _flags.add_unit_flag(parser)
    _flags.add_given_flag(parser)
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--curves",
        nargs="+",
        metavar="NAME",
        help=f"from {', '.join(_CURVES)} (default: all that apply; convergence only up to "
        f"N = {_WHOLE_CHAIN})",
    )
    what.add_argument(
        "--distribution",
        action="store_true",
        help="print the distribution of the number of mutants at each time",
    )
    _flags.add_states_flag(parser)
    _flags.add_chain_flags(parser)
    _output.add_explain_flag(parser)
    _output.add_format_flag(parser)
    _output.add_rows_flag(parser)


def run(args: argparse.Namespace) -> int:
    """Print the curves that can be had. The status says whether one is missing."""
    model, options = _flags.model_from(args), _flags.chain_options(args)
    if args.states and not args.distribution:
        raise ValueError("--states picks counts from a distribution; add --distribution")
    origin = _flags.origin_of(args, model)
    start = origin.get("start", 0)
    initial = starting_distribution(args, size_at(model, start)) if args.initial else None
    has_times = args.t or args.generations
    steps = _flags.steps_of(args, model, start) if has_times else _default_steps(model)
    times: Rows = {"t": np.array(steps, dtype=np.uint64)}
    times["generations"] = _flags.generations_in(steps, model, start)
    if initial:
        del origin["i"]
    exact = Asked("exact", lambda: Chain(model, **options))
    diffusion = Asked("diffusion", lambda: Diffusion(model))
    with _output.explaining(args, exact):
        if args.distribution:
            parts, count = _distributions(exact, times, origin, initial, args, _largest(model))
        else:
            names = _wanted(args, model)
            curves = {k: _curve(exact, k, times["t"], origin, initial, args.given) for k in names}
            if "heterozygosity" in names and not args.given:
                neutral = _curve(diffusion, "heterozygosity", times["t"], origin, initial, None)
                curves |= {} if neutral is None else {"heterozygosity_diffusion": neutral}
            if args.curves is None and not args.given:
                # The newest column goes last, since scripts may read a table by position.
                curves["mean_frequency"] = curves.pop("mean_frequency")
            parts, count = iter([times | curves]), len(steps)
        exact.raise_if_all_refused()
    typed = {name: getattr(args, name) for name in ("initial", "given") if getattr(args, name)}
    facts, notes = exact.error_fact(), exact.why_not() + diffusion.stand_in()
    if _largest(model).N > _WHOLE_CHAIN:
        scale = "the total probability of 1" if args.distribution else "each curve's largest value"
        notes.append(
            f"at this N the error is relative to {scale}, so far smaller values have fewer "
            "correct digits"
        )
    parameters = _flags.parameters_from(args, model) | origin | typed
    _output.show_rows(parts, count, Records(parameters=parameters, facts=facts, notes=notes), args)
    return INCOMPLETE if exact.refusals else SUCCESS


def _largest(model: Model) -> Model:
    models = model._distinct_models if isinstance(model, ChangingModel) else [model]
    return max(models, key=lambda epoch: epoch.N)


def _wanted(args: argparse.Namespace, model: Model) -> list[str]:
    if args.curves is None:
        has_limit = not isinstance(model, ChangingModel) and not args.initial
        unfit = "" if has_limit and model.N <= _WHOLE_CHAIN else "convergence"
        return [name for name in (_CONDITIONAL if args.given else _CURVES) if name != unfit]
    names = [
        checks.choice("curves", name, _CURVES) for name in _flags.names_in(args.curves) or [""]
    ]
    for name in names:
        if args.given and name not in _CONDITIONAL:
            raise ValueError(f"{name} takes no --given; use {' or '.join(_CONDITIONAL)}")
        if args.initial and name == "convergence":
            raise ValueError("convergence takes no --initial; give -i or -x")
    return names


def _default_steps(model: Model) -> list[int]:
    largest = _largest(model)
    longest = min(_DEFAULT_SPAN * largest.N * largest.generation_time, checks.LONGEST_TIME)
    decades = max(1, math.ceil(math.log10(longest)))
    return [int(t) for t in read_values("t", f"0,log:1:1e{decades}:{3 * decades + 1}", whole=True)]


def _curve(
    solver: Asked,
    name: str,
    steps: Any,
    origin: dict[str, Any],
    initial: Initial | None,
    given: str | None,
) -> Floats | None:
    """Return a curve. From a starting distribution it is the weighted mean over the counts."""
    condition = {"given": given} if given else {}
    if initial is None:
        curve: Floats | None = solver.ask(name, steps, **origin, **condition)
        return curve
    counts, weights = initial
    if given:  # Bayes' rule, in logs, as the outcome may be very rare from every count
        logs = solver.ask(f"log_{given}_probability", counts, **origin)
        if logs is None:
            return None
        if np.isfinite(logs).any():
            weights = weights * np.exp(logs - logs.max())
            counts, weights = counts[weights > 0], weights[weights > 0] / weights.sum()
    curves = solver.ask(name, steps, counts, **origin, **condition)
    return None if curves is None else np.asarray(curves @ weights)


def _distributions(
    exact: Asked,
    times: Rows,
    origin: dict[str, Any],
    initial: Initial | None,
    args: argparse.Namespace,
    largest: Model,
) -> tuple[Iterator[Rows], int]:
    """Return a row for each time and each count of --states, or each that has any probability."""
    states, remedy = _flags.states_of(args, largest.N), "ask for fewer times or counts (--states)"
    if states is not None:
        _output.check_rows(len(times["t"]) * len(states), args, remedy)
    mixed = dict(zip(*(part.tolist() for part in initial), strict=True)) if initial else None
    masses = exact.ask(
        "distribution", times["t"], **origin, initial=mixed, states=states, given=args.given
    )
    exact.raise_if_all_refused()
    count = int(np.count_nonzero(masses) if states is None else masses.size)
    _output.check_rows(count, args, remedy)

    def rows(k: int) -> Rows:
        counts = np.flatnonzero(masses[k]) if states is None else np.array(states)
        return {name: column[k].item() for name, column in times.items()} | {
            "mutants": counts,
            "probability": masses[k, counts] if states is None else masses[k],
        }

    return map(rows, range(len(masses))), count
