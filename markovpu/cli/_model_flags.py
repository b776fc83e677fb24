"""The flags that name a model, and the model that they describe."""

from __future__ import annotations

import argparse
import math
import re
import sys
from typing import Any

from markovpu._core.types import Number
from markovpu._files.values import count_values, read_number
from markovpu._parameters.distributions import DISTRIBUTION_FORMS
from markovpu._parameters.histories import FILES, HISTORY_PARAMETERS, Builder, check_file_options
from markovpu._parameters.models import DISTRIBUTIONS, KINDS, NUMBERS, build_model, describe
from markovpu._parameters.tables import Reading
from markovpu.models import Model
from markovpu.numerics._budget import Budget

_CONSTANT = {
    "N": (["-N"], "number of gene copies, from 2 to 1e12; 500 diploids are 1000"),
    "M": (["-M"], "number replaced per step: 1 is Moran, and N is Wright-Fisher"),
    "rho": (["--rho"], "fraction replaced per step, M/N"),
    "s": (
        ["-s"],
        "selection coefficient: the mutant's fitness is 1+s, so -1 is lethal (default: 0)",
    ),
    "h": (["--h", "--dominance"], "dominance: diploid fitnesses 1, 1+hs, 1+s; also -h H"),
    "w": (["-w"], "in place of -s and --h, the fitnesses with 0, 1 and 2 mutant copies"),
    "u": (["-u"], "probability of mutation per birth, mutant to wild type (default: 0)"),
    "v": (["-v"], "probability of mutation per birth, wild type to mutant (default: 0)"),
    "law": (["--law"], f"draw M at each step from a distribution: {DISTRIBUTION_FORMS}"),
    "p_w": (["--p-w", "--p_w"], "probability that each wild-type individual dies in a step"),
    "s_death": (
        ["--s-death", "--s_death"],
        "with --p-w: that probability for a mutant is (1 - s_death) p_w",
    ),
    "lifetimes": (
        ["--lifetimes"],
        "draw each lifetime, in steps, from a distribution as for --law",
    ),
    "model": (["--model"], f"{', '.join(KINDS)} (default: what the other flags point to)"),
}
_CHANGING = {
    "demes": (["--demes"], "a demographic model in the Demes format (YAML)"),
    "deme": (["--deme"], "the deme to follow, if several reach the present"),
    "ploidy": (["--ploidy"], "gene copies in each individual of the deme (default: 2)"),
    "epochs": (["--epochs"], "a table of epochs, oldest first: steps or generations, N, s, ..."),
}
_METAVARS = dict.fromkeys(DISTRIBUTIONS, "DISTRIBUTION") | dict.fromkeys(FILES, "FILE")
_METAVARS |= {"w": "W0,W1,W2", "deme": "NAME"}
_NAMES = (*_CONSTANT, *HISTORY_PARAMETERS)


def add_model_flags(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    """Add the flags of every model. With `many`, each takes a list of values."""
    constant = parser.add_argument_group(
        "model", "Give -N and one of -M, --rho, --law, --p-w, --lifetimes and --model."
    )
    changing = parser.add_argument_group(
        "population that changes",
        "Give one file in place of -N. The model flags then hold in every epoch, and\n"
        "the model is Wright-Fisher unless they or the table name another.",
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend"} if many else {}
    for group, flags in (constant, _CONSTANT), (changing, _CHANGING):
        for name, (words, meaning) in flags.items():
            metavar = _METAVARS.get(name, name.upper())
            group.add_argument(*words, dest=name, metavar=metavar, help=meaning, **several)
    changing.add_argument(
        "--ignore-migration",
        action="store_true",
        default=None,
        help="keep the sizes of a deme that receives migrants or pulses, and leave those out",
    )
    changing.add_argument(
        "--cycle", action="store_true", default=None, help="repeat the epochs for ever"
    )
    if not many:
        constant.add_argument(
            "--matrix", metavar="FILE", help="in place of all these, your own transition matrix"
        )
        constant.add_argument(
            "--normalize",
            action="store_true",
            help="scale each row of --matrix to sum to 1, if its entries were rounded",
        )
    add_table_flags(parser)


def add_table_flags(parser: argparse._ActionsContainer) -> None:
    """Add --encoding, --decimal and --sheet, unless they are there already."""
    if "--encoding" in parser._option_string_actions:
        return
    group = parser.add_argument_group("reading a table")
    group.add_argument("--encoding", help="its code page, such as cp1251, if it is not Unicode")
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="its decimal mark, where in doubt"
    )
    group.add_argument("--sheet", metavar="NAME", help="its sheet, in a workbook with several")


def reading_from(args: argparse.Namespace) -> Reading:
    """Return what the flags state about a table."""
    return Reading(args.encoding, args.decimal, args.sheet)


def names_a_model(args: argparse.Namespace) -> bool:
    """Return whether any model flag was given."""
    return any(getattr(args, name, None) is not None for name in (*_NAMES, "matrix"))


def _given(args: argparse.Namespace) -> dict[str, Any]:
    typed = {name: getattr(args, name) for name in _NAMES if getattr(args, name) is not None}
    numeric = typed.keys() & {*NUMBERS, "ploidy"}
    return {k: _one_number(k, text) if k in numeric else text for k, text in typed.items()}


def _one_number(name: str, text: str) -> Number:
    try:
        return read_number(name, text, exact=True)
    except ValueError as error:
        try:
            is_list = re.search("[,:]", text) and count_values(name, text) > 1
        except ValueError:
            raise error from None
        if not is_list:
            raise
        raise ValueError(
            f"{name}={text.strip()!r:.60} is a list, but a model has one {name}; give one number "
            "with a decimal point, or solve several models with: markovpu sweep"
        ) from None


def model_from(args: argparse.Namespace) -> Model:
    """Return the model that the flags describe. Notes on its file are left for `show`."""
    given = _given(args)
    if args.matrix is not None:
        if given:
            raise ValueError(f"--matrix is the whole model; leave out {', '.join(given)}")
        from markovpu.cli._matrix_file import read_model

        custom = read_model(args.matrix, args.normalize, args.encoding, args.sheet)
        args.notes = custom.notes
        return custom
    if args.normalize:
        raise ValueError("--normalize applies to --matrix; give a matrix, or leave it out")
    check_file_options(given)
    if not given.keys() & set(FILES):
        if re.fullmatch(r"\s*[1-9]\d{0,2}\.000\s*", args.N or ""):
            args.notes = [f"N={args.N} is read as {given['N']}; for thousands, leave out the point"]
        return build_model(given)
    builder = Builder(reading_from(args), budget=_budget(args))
    model = builder.model(given)
    args.notes = builder.notes
    return model


def _budget(args: argparse.Namespace) -> Budget:
    """Return the limits that the flags state. The solver checks them, and has its own defaults."""
    memory, seconds = (
        None if (text := getattr(args, name, None)) is None else read_number(name, text)
        for name in ("max_memory", "max_seconds")
    )
    return Budget(
        int(memory) if memory and memory > 0 else sys.maxsize,
        float(seconds) if seconds and seconds > 0 else math.inf,
    )


def parameters_from(args: argparse.Namespace, model: Model) -> dict[str, Any]:
    """Return the parameters to report. A distribution or a file is given as it was typed."""
    described = describe(model)
    if any(getattr(args, name) for name in FILES):
        brief = {name: described[name] for name in ("model", "N", "duration")}
        return brief | {name: value for name, value in _given(args).items() if name not in brief}
    typed = {
        name: getattr(args, name) for name in (*DISTRIBUTIONS, "matrix") if getattr(args, name)
    }
    if typed:
        described.pop("law", None)
    return described | typed
