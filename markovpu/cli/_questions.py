"""The flags with which ``solve`` and ``sweep`` ask more than the four main questions."""

from __future__ import annotations

import argparse

from markovpu._compare.questions import AGES, EXTRAS, HITTING, QUANTILES
from markovpu._core.errors import LimitError
from markovpu.cli import _flags

#: Each value is a question of its own, which may take a second.
_MOST_NUMBERS = 1000


def add_question_flags(parser: argparse.ArgumentParser) -> None:
    """Add --also, --quantiles, --target and --observed, for `further_questions`."""
    more = parser.add_argument_group("more questions")
    more.add_argument(
        "--also", nargs="+", action="extend", metavar="NAME", help=f"from {', '.join(EXTRAS)}"
    )
    _flags.add_list_flag(
        more, "--quantiles", "these quantiles of the three times; 0.5 is the median", "Q"
    )
    _flags.add_list_flag(
        more,
        "--target",
        "the probability of reaching this many mutants, and the mean time it takes",
        "COUNT",
    )
    _flags.add_list_flag(
        more,
        "--observed",
        "the mean and standard deviation of the age of an allele at this count",
        "COUNT",
    )


def further_questions(args: argparse.Namespace) -> list[str]:
    """Return the questions of these flags, as the argument `also` takes them."""
    names = _flags.names_in(args.also or [])
    for flag, questions in ("quantiles", QUANTILES), ("target", HITTING), ("observed", AGES):
        numbers = _flags.numbers_of(args, flag, whole=flag != "quantiles")
        if len(numbers) > _MOST_NUMBERS:
            raise LimitError(
                f"--{flag} has {len(numbers)} values, and the limit is {_MOST_NUMBERS}; give fewer"
            )
        names += [f"{question}:{number}" for number in numbers for question in questions]
    return names
