"""The population that a flat set of parameters names, which may be a history in a file."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any

from markovpu._core import checks
from markovpu._files.table import Columns
from markovpu._parameters.models import (
    MODEL_PARAMETERS,
    NUMBERS,
    folded,
    model_of_row,
    names_a_kind,
    read_fitnesses,
)
from markovpu._parameters.tables import Reading, Table, spellings, whole_table
from markovpu.models import Cycle, History, Model
from markovpu.models._demes import read_demes, read_graph
from markovpu.numerics._budget import Budget

FILES = ("demes", "epochs")
HISTORY_PARAMETERS = ("demes", "deme", "ploidy", "epochs", "cycle", "ignore_migration")
#: The parameters that are true or false. False is the same as not given.
SWITCHES = ("cycle", "ignore_migration")
#: Each option that needs a file, with that file.
_NEEDS = {"deme": "demes", "ploidy": "demes", "ignore_migration": "demes", "cycle": "epochs"}
_DEMES_OPTIONS = ("deme", "ploidy", "ignore_migration", "rho", "s", "h", "w", "u", "v")
_LENGTHS = ("steps", "generations")
_EPOCH_COLUMNS = Columns(
    spellings((*_LENGTHS, *MODEL_PARAMETERS)),
    "steps,N,rho,s",
    numeric=(*_LENGTHS, *NUMBERS),
    whole=("steps", "N", "M"),
    optional={*_LENGTHS, *MODEL_PARAMETERS} - {"N", "s"},
    large=("generations",),
)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Builder:
    """Builds models from parameters, and reads each file that they name only once.

    A history that could not be solved within the `budget` is refused before it is built.

    Attributes
    ----------
    notes : list of str
        What the user should know about the files that were read.
    """

    def __init__(
        self, reading: Reading | None = None, *, round_M: bool = False, budget: Budget | None = None
    ) -> None:
        self._reading, self.round_M, self._budget = reading or Reading(), round_M, budget
        self._files: dict[tuple[str, str], Any] = {}
        self._checksums: dict[tuple[str, str], str] = {}
        self.notes: list[str] = []

    def model(self, parameters: Mapping[str, Any]) -> Model:
        """Return the model with these parameters. None stands for one that is not given."""
        names = (*MODEL_PARAMETERS, *HISTORY_PARAMETERS)
        given = {name: parameters[name] for name in names if parameters.get(name) is not None}
        for name in SWITCHES:
            if is_true(name, given.pop(name, False)):
                given[name] = True
        check_file_options(given)
        if not given.keys() & set(FILES):
            return model_of_row(given, round_M=self.round_M)
        # The output of a sweep names the class and the size, which the file settles.
        if folded(str(given.get("model"))) in ("history", "cycle"):
            given = {name: value for name, value in given.items() if name not in ("model", "N")}
        return self._from_demes(given) if "demes" in given else self._from_epochs(given)

    def content(self, kind: str, path: Any) -> Any:
        """Return the graph in a Demes file, or the table in a file of epochs."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"{kind}={path!r:.60} is not a path; give the name of a file")
        key = kind, os.fspath(path)
        if key not in self._files:
            content: Any = read_graph(path) if kind == "demes" else self._epoch_table(path)
            held = content.asdict() if kind == "demes" else [row.given for row in content.entries]
            self._files[key] = content
            self._checksums[key] = hashlib.sha256(repr(held).encode()).hexdigest()[:12]
        return self._files[key]

    def checksum(self, parameters: Mapping[str, Any]) -> str | None:
        """Return text that changes with the content of the file that a model was built from."""
        keys = [(kind, os.fspath(parameters[kind])) for kind in FILES if parameters.get(kind)]
        return f"sha256:{self._checksums[keys[0]]}" if keys else None

    def _from_demes(self, given: dict[str, Any]) -> Model:
        graph = self.content("demes", given.pop("demes"))
        if folded(str(given.get("model"))) == "wrightfisher" and given.get("rho", 1) == 1:
            del given["model"]
        for name in sorted(given.keys() - set(_DEMES_OPTIONS)):
            raise ValueError(
                f"a history from a Demes file takes no {name}; leave it out, and choose from "
                f"{', '.join(_DEMES_OPTIONS)}"
            )
        if "w" in given:
            given["w"] = read_fitnesses(given["w"])
        deme, ploidy, rho = given.pop("deme", None), given.pop("ploidy", 2), given.pop("rho", 1)
        isolated = given.pop("ignore_migration", False)
        lineage = read_demes(graph, deme, ploidy, rho, given, isolated, self._budget)
        self.notes += [note for note in lineage.notes if note not in self.notes]
        return History._of(lineage)

    def _epoch_table(self, path: Any) -> Table:
        source = self._reading.source(path)
        table = whole_table(source, _EPOCH_COLUMNS, self._reading.decimal)
        if not set(_LENGTHS) & set(table.parameters):
            raise ValueError(
                f"{source.name}: no column gives the length of each epoch; add one named steps or "
                "generations"
            )
        for entry in table.entries:
            if entry.problem:
                raise ValueError(f"{source.name}: {entry.problem}")
        unread = [f"these columns are not read: {', '.join(table.carried)}"] * bool(table.carried)
        for note in table.notes + unread:
            self.notes.append(f"{source.name}: {note.removeprefix(f'{source.name}: ')}")
        return table

    def _from_epochs(self, given: dict[str, Any]) -> Model:
        path, repeats = given.pop("epochs"), given.pop("cycle", False)
        table = self.content("epochs", path)
        for name in sorted(given.keys() & set(table.parameters)):
            raise ValueError(f"{name} is given both in {path} and beside it; give it once")
        if not names_a_kind({*given, *table.parameters}):
            given["model"] = "wright-fisher"
        epochs = []
        for entry in table.entries:
            row = given | entry.given
            try:
                model = model_of_row(row, round_M=self.round_M)
                epochs.append((model, _steps(row, model)))
            except (ValueError, TypeError) as error:
                raise ValueError(f"{path}: {entry.place}: {error}") from None
        return Cycle(epochs) if repeats else History(epochs)


def check_file_options(given: Collection[str]) -> None:
    """Refuse two files for one history, and an option without the file that it is for."""
    if all(name in given for name in FILES):
        raise ValueError("both demes and epochs are given; give one of the two files")
    for option, file in _NEEDS.items():
        if option in given and file not in given:
            raise ValueError(f"{option} applies to a file of {file}; give one, or leave it out")


def is_true(name: str, value: object) -> bool:
    """Return a truth value, which a table may hold as a word."""
    word = str(value).strip().lower().removesuffix(".0")
    if word not in _TRUTH:
        raise ValueError(f"{name}={value!r:.60} is neither true nor false; give one of them")
    return _TRUTH[word]


def _steps(row: Mapping[str, Any], model: Model) -> int:
    if sum(name in row for name in _LENGTHS) != 1:
        raise ValueError("an epoch has one length; give either steps or generations")
    if "steps" in row:
        return checks.whole("steps", row["steps"], 1)
    exact = checks.as_typed(row["generations"]) * model._exact_generation_time()
    if exact < Fraction(1, 2):
        raise ValueError(f"generations={row['generations']} is less than one step; give more")
    return math.floor(exact + Fraction(1, 2))
