"""``markovpu matrix``: hitting probabilities, mean times and the long run of any finite chain."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from markovpu._compare.answers import Asked
from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._files.records import Record, Records
from markovpu.cli import _flags
from markovpu.cli._output import add_format_flag, show
from markovpu.cli._status import INCOMPLETE, SUCCESS
from markovpu.general import GeneralChain

DESCRIPTION = """\
Solve any finite Markov chain from its transition matrix, with a row of the
answer for each state. It gives the communicating class of the state, its
stationary probability if there is one closed class, and the mean time until a
closed class is reached. With several closed classes, it gives the probability
of ending in each. The states need not be counts of mutants."""
EXAMPLES = """\
markovpu matrix P.csv
markovpu matrix P.csv --targets fixed --start polymorphic
markovpu matrix P.mtx --start 1 -t 10,100 --format csv
markovpu matrix rounded.txt --normalize --gap
"""
#: With more closed classes than this, their probabilities are left to --targets.
_MOST_CLASSES = 10
#: More rows of output would take a gigabyte.
_MOST_ROWS = 2 * 10**6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of this command."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="text, .xlsx, .npy, .npz, Matrix Market or .mat; may be gzipped",
    )
    states: dict[str, Any] = {"metavar": "STATE", "nargs": "+", "action": "extend"}
    parser.add_argument(
        "--start", help="print only these states, by label or else by index from 0", **states
    )
    parser.add_argument(
        "--targets", help="add the probability of reaching these, and its mean time", **states
    )
    _flags.add_list_flag(parser, "-t", "print the distribution after so many steps from --start")
    parser.add_argument("--gap", action="store_true", help="add the spectral gap")
    parser.add_argument(
        "--normalize",
        action="store_true",
        help="divide each row by its sum, if entries are rounded",
    )
    parser.add_argument("--encoding", help="code page of FILE, if it is not Unicode")
    parser.add_argument("--sheet", metavar="NAME", help="sheet of a workbook that has several")
    _flags.add_memory_flag(parser)
    add_format_flag(parser)


def run(args: argparse.Namespace) -> int:
    """Print the answers that can be had. The status says whether any is missing."""
    limit = {"max_memory": _flags.whole_of(args, "max_memory", 1)} if args.max_memory else {}
    chain = GeneralChain.read(
        args.file, normalize=args.normalize, encoding=args.encoding, sheet=args.sheet, **limit
    )
    starts, exact = _named(chain, "--start", args.start), Asked("exact", lambda: chain)
    classes, notes = chain.classes(), chain.notes.copy()
    closed = [members for members in classes if members.closed]
    if args.t and args.targets:
        raise ValueError("-t prints distributions, which have no --targets; give one of them")
    if args.t:
        rows = _distributions(chain, starts, _flags.values_of(args, "t", 0, checks.LONGEST_TIME))
    else:
        columns = {}
        if len(closed) == 1:
            columns["stationary_probability"] = exact.ask("stationary_distribution")
        if len(closed) < len(classes):
            columns["absorption_time"] = exact.ask("absorption_time")
        if targets := _named(chain, "--targets", args.targets):
            for question in ("hitting_probability", "hitting_time"):
                columns[question] = exact.ask(question, targets)
        elif len(closed) > _MOST_CLASSES:
            notes.append("there are many closed classes; --targets gives the probability of each")
        elif len(closed) > 1:
            for members in closed:
                name = f"ends_in_{members[0]}" if len(members) == 1 else f"ends_with_{members[0]}"
                columns[name] = exact.ask("hitting_probability", members)
        rows = _by_state(chain, classes, starts, columns)
    facts = {"classes": len(classes), "closed_classes": len(closed)}
    records = Records(
        rows,
        parameters={"model": "GeneralChain", "matrix": args.file, "states": len(chain.states)},
        facts=facts | ({"spectral_gap": exact.ask("spectral_gap")} if args.gap else {}),
        notes=notes + exact.why_not(),
    )
    show(records, args)
    return INCOMPLETE if exact.refusals else SUCCESS


def _named(chain: GeneralChain, flag: str, words: list[str] | None) -> list[Any]:
    """Return the states that a flag names. Commas separate them, unless a label holds one."""
    names = [
        x for word in words or () for x in ([word] if word in chain.states else word.split(","))
    ]
    return [chain.states[chain._names.index(flag, name.strip())] for name in names]


def _by_state(
    chain: GeneralChain, classes: list[Any], starts: list[Any], columns: dict[str, Any]
) -> list[Record]:
    of_state = chain._classes.of_state.tolist()
    listed = {name: x.tolist() if x is not None else None for name, x in columns.items()}
    places = chain._names.indices("--start", starts).tolist() or range(len(of_state))
    return [
        {"state": chain.states[k], "class": of_state[k] + 1}
        | {"kind": "closed" if classes[of_state[k]].closed else "transient"}
        | {name: values and values[k] for name, values in listed.items()}
        for k in places
    ]


def _distributions(chain: GeneralChain, starts: list[Any], times: list[int]) -> list[Record]:
    if len(starts) != 1:
        raise ValueError("-t follows the chain from one state; name that with --start")
    if (count := len(times) * len(chain.states)) > _MOST_ROWS:
        raise LimitError(
            f"the output would have {count} rows, and the limit is {_MOST_ROWS}; give fewer times"
        )
    masses = chain.distribution(np.array(times, dtype=np.uint64), starts[0]).tolist()
    return [
        {"t": t, "state": state, "probability": mass}
        for t, row in zip(times, masses, strict=True)
        for state, mass in zip(chain.states, row, strict=True)
    ]
