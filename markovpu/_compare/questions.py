"""The questions that `compare` and a parameter sweep can ask, by the names that users give them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from markovpu._core import checks
from markovpu._files.values import read_number
from markovpu._inputs.questions import quantile_levels

PROBABILITY = "fixation_probability"
TIMES = ("absorption_time", "fixation_time", "extinction_time")
QUANTILES = tuple(f"{name}_quantile" for name in TIMES)
HITTING = ("hitting_probability", "hitting_time")
AGES = ("allele_age", "allele_age_std")
#: These do not depend on the starting count.
WITHOUT_START = ("substitution_time", "substitution_time_std", "spectral_gap")

_PLAIN = ("extinction_probability", *(f"{name}_std" for name in TIMES), *WITHOUT_START)
#: The questions that take a number, with the word for it and an example.
_NUMBERED = dict.fromkeys(QUANTILES, ("Q", 0.95)) | dict.fromkeys((*HITTING, *AGES), ("COUNT", 100))
EXTRAS = (*_PLAIN, *(f"{name}:{word}" for name, (word, _) in _NUMBERED.items()))


class Question(NamedTuple):
    """A method of the solvers, and its first argument if that is not the starting count."""

    name: str
    number: float | None = None

    @property
    def label(self) -> str:
        """The name of its rows and columns, such as fixation_time_quantile_0.95."""
        return self.name if self.number is None else f"{self.name}_{self.number}"

    def unit(self, of_time: str) -> str | None:
        """Return the unit of the answer."""
        if self.name == "spectral_gap":
            return "per step"
        return None if self.name.endswith("probability") else of_time

    def check_count(self, N: int) -> None:
        """Refuse a target or an observed count that a population of this size cannot have."""
        if self.name in (*HITTING, *AGES):
            checks.whole(f"the count of {self.name}", self.number, 1, N - (self.name in AGES))


MAIN = [Question(name) for name in (PROBABILITY, *TIMES)]


def questions_with(also: str | Iterable[str]) -> list[Question]:
    """Return the main questions and those that are named, each once."""
    names = also if isinstance(also, Iterable) and not isinstance(also, str) else [also]
    return list(dict.fromkeys([*MAIN, *map(_question, names)]))


def _question(text: object) -> Question:
    name, *number = re.split(r":|_(?=\.?\d)", text, maxsplit=1) if isinstance(text, str) else [""]
    if name in (*_PLAIN, PROBABILITY, *TIMES) and not number:
        return Question(name)
    if name not in _NUMBERED:
        raise ValueError(f"also={text!r} is unknown; use one of {', '.join(EXTRAS)}")
    if not number:
        raise ValueError(f"also={name!r} needs a number; write it as {name}:{_NUMBERED[name][1]}")
    if name in QUANTILES:
        return Question(name, float(quantile_levels(read_number("q", number[0]))))
    what = f"the count of {name}"
    return Question(name, checks.whole(what, read_number(what, number[0]), 1))
