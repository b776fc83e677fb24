"""An argument parser that takes numbers as people type them, and fails in one line."""

from __future__ import annotations

import argparse
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NoReturn

from markovpu._version import __version__
from markovpu.cli._status import write

_NEGATIVE = re.compile(r"-(\.?\d|inf$|nan$)", re.IGNORECASE)
_VALUE = re.compile(r"-?\.?\d|lin:|log:")


class Parser(argparse.ArgumentParser):
    """A parser whose help ends with examples, and whose errors are ValueErrors."""

    def __init__(self, *, examples: str = "", **options: Any) -> None:
        super().__init__(
            epilog=f"examples:\n{textwrap.indent(examples, '  ')}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # a new flag would break the scripts that abbreviate an old one
            **options,
        )
        self.add_argument("--version", action="version", version=f"markovpu {__version__}")

    def _print_message(self, message: str, file: Any = None) -> None:
        write(message)  # argparse would ignore a write that fails

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def plain_words(words: Sequence[str]) -> list[str]:
    """Return the words in the form that argparse reads as they were meant."""
    plain = []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if _NEGATIVE.match(word):
            word = f" {word}"  # argparse would take -1e-3 for a flag
        elif word.startswith("-h=") or (word == "-h" and _VALUE.match(following)):
            word = f"-{word}"  # -h alone is help, and with a number the dominance
        elif re.match(r"--[NMsuvwxitnk](=|$)", word):
            word = word[1:]
        plain.append(word)
    return plain
