"""The flags that commands share, and the model that they describe."""

from __future__ import annotations

import argparse
from typing import Any

from markovpu._compare.table import METHODS
from markovpu._core import checks
from markovpu._core.types import Number
from markovpu._files.values import read_number, read_values
from markovpu._parameters.distributions import DISTRIBUTION_FORMS
from markovpu._parameters.models import KINDS, LAWS, NUMBERS, build_model, describe
from markovpu.models import Model

_MODEL_FLAGS = {
    "N": (["-N"], "number of gene copies, from 2 to 1e9; 500 diploids are 1000"),
    "M": (["-M"], "number replaced per step: 1 is Moran, and N is Wright-Fisher"),
    "rho": (["--rho"], "fraction replaced per step, M/N"),
    "s": (["-s"], "selection coefficient on births, above -1 (default: 0)"),
    "h": (["--h", "--dominance"], "dominance: diploid fitnesses 1, 1+hs, 1+s; also -h H"),
    "u": (["-u"], "chance of mutation per birth, mutant to wild type (default: 0)"),
    "v": (["-v"], "chance of mutation per birth, wild type to mutant (default: 0)"),
    "law": (["--law"], f"draw M at each step from a law: {DISTRIBUTION_FORMS}"),
    "p_w": (["--p-w", "--p_w"], "chance that a wild type dies in a step, each on its own"),
    "s_death": (["--s-death", "--s_death"], "with --p-w: a mutant's is (1 - s_death) p_w"),
    "lifetimes": (["--lifetimes"], "draw each lifetime, in steps, from a law written as for --law"),
    "model": (["--model"], f"{', '.join(KINDS)} (default: what the other flags point to)"),
}


def add_model_flags(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    """Add the flags of every model. With `many`, each takes a list of values."""
    group = parser.add_argument_group(
        "model", "Give -N and one of -M, --rho, --law, --p-w, --lifetimes and --model."
    )
    several: dict[str, Any] = {"nargs": "+", "action": "extend"} if many else {}
    for name, (flags, meaning) in _MODEL_FLAGS.items():
        metavar = "LAW" if name in LAWS else name.upper()
        group.add_argument(*flags, dest=name, metavar=metavar, help=meaning, **several)
    if not many:
        group.add_argument(
            "--matrix", metavar="FILE", help="in place of all these, your own transition matrix"
        )


def add_start_flag(parser: argparse.ArgumentParser, *, many: bool = False) -> None:
    """Add -i. With `many` it takes a list, for `values_of`; otherwise one, for `number_of`."""
    meaning = "starting number of mutants (default: 1)"
    if many:
        add_list_flag(parser, "-i", f"{meaning}; may be a list")
    else:
        parser.add_argument("-i", default="1", help=meaning)


def add_list_flag(parser: argparse._ActionsContainer, flag: str, meaning: str) -> None:
    """Add a flag that takes whole numbers and ranges of them."""
    parser.add_argument(flag, nargs="+", action="extend", help=meaning)


def add_unit_flag(parser: argparse.ArgumentParser) -> None:
    """Add --unit."""
    parser.add_argument(
        "--unit", choices=checks.UNITS, default="steps", help="unit of times (default: steps)"
    )


def add_chain_flags(parser: argparse.ArgumentParser) -> None:
    """Add --method and --max-memory, for `chain_options`."""
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="how the exact chain is solved (default: auto)",
    )
    parser.add_argument(
        "--max-memory", metavar="BYTES", help="memory that a solver may take (default: 4 GiB)"
    )


def add_table_flags(parser: argparse._ActionsContainer) -> None:
    """Add --encoding, --decimal and --sheet, which say how a table in a file is read."""
    parser.add_argument("--encoding", help="code page of the table, such as cp1251, if not Unicode")
    parser.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="its decimal mark, where in doubt"
    )
    parser.add_argument("--sheet", metavar="NAME", help="its sheet, in a workbook with several")


def chain_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of Chain."""
    if args.max_memory is None:
        return {"method": args.method}
    return {"method": args.method, "max_memory": whole_of(args, "max_memory", 1)}


def number_of(args: argparse.Namespace, name: str) -> Number | None:
    """Return the number that a flag was given, with every digit that was typed."""
    text = getattr(args, name)
    return None if text is None else read_number(name, text, exact=True)


def whole_of(args: argparse.Namespace, name: str, low: int, high: int | None = None) -> int:
    """Return the whole number that a flag was given."""
    return checks.whole(name, number_of(args, name), low, high)


def values_of(args: argparse.Namespace, name: str, low: int, high: int) -> list[int]:
    """Return the whole numbers that a list flag was given."""
    values = read_values(name, " ".join(getattr(args, name) or ()), whole=True)
    return [checks.whole(name, value, low, high) for value in values]


def names_in(words: list[str]) -> list[str]:
    """Return the names of quantities that a flag was given, parted by commas or spaces."""
    return " ".join(words).replace(",", " ").replace("-", "_").split()


def steps_of(args: argparse.Namespace, model: Model) -> list[int]:
    """Return the times of -t in steps. In generations they are rounded to whole steps."""
    if args.unit == "steps":
        return values_of(args, "t", 0, checks.LONGEST_TIME)
    generations = read_values("t", " ".join(args.t))
    if min(generations) < 0:
        raise ValueError(f"t={min(generations)} is negative; give times of 0 or more")
    length = model._exact_generation_time()
    steps = [round(checks.as_typed(t) * length) for t in generations]
    return [checks.whole("t, in steps", t, 0, checks.LONGEST_TIME) for t in dict.fromkeys(steps)]


def names_a_model(args: argparse.Namespace) -> bool:
    """Return whether any model flag was given."""
    return any(getattr(args, name, None) is not None for name in (*_MODEL_FLAGS, "matrix"))


def model_from(args: argparse.Namespace) -> Model:
    """Return the model that the flags describe."""
    given = {name: getattr(args, name) for name in _MODEL_FLAGS if getattr(args, name) is not None}
    if args.matrix is None:
        return build_model(given | {name: number_of(args, name) for name in NUMBERS})
    if given:
        raise ValueError(f"--matrix is the whole model; leave out {', '.join(given)}")
    from markovpu.cli._matrix_file import read_model

    return read_model(args.matrix)


def parameters_from(args: argparse.Namespace, model: Model) -> dict[str, Any]:
    """Return the parameters to report. A law or a matrix is given as it was typed."""
    typed = {name: getattr(args, name) for name in (*LAWS, "matrix") if getattr(args, name)}
    described = describe(model)
    if typed:
        described.pop("law", None)
    return described | typed
