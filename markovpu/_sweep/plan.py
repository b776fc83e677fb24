"""The cases of a parameter sweep: each row of the table with each point of the grid."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from markovpu._compare.questions import Question
from markovpu._core import checks
from markovpu._files.records import Record, one_line
from markovpu._files.table import Entry
from markovpu._inputs.questions import Origin
from markovpu._parameters.distributions import distribution_as_text
from markovpu._parameters.histories import FILES, SWITCHES, Builder, check_file_options, is_true
from markovpu._parameters.models import DISTRIBUTIONS, NUMBERS, kind_of, names_a_kind, size_at
from markovpu._parameters.tables import Table
from markovpu._sweep.columns import (
    ALWAYS,
    NUMERIC,
    PARAMETERS,
    TEXT,
    WHOLE,
    result_columns,
    table_columns,
)
from markovpu._sweep.grid import axes_of
from markovpu._sweep.stream import Layout
from markovpu.models import Model
from markovpu.models._changing import ChangingModel

_SELECTION = {"s", "s_death", "fitness", "w", "epochs"}


class Case(NamedTuple):
    """The cells that name a case, and its model, or else why it has none."""

    labels: Record
    model: Model | None
    problem: str | None = None
    start: int | None = None


class Plan:
    """The cases in order. What is wrong with all of them raises; a bad one keeps its problem.

    A case is built only when it is asked for, so a long sweep starts at once.
    """

    def __init__(
        self,
        table: Table | None,
        grid: Mapping[str, Any],
        unit: str,
        questions: list[Question],
        builder: Builder,
    ) -> None:
        self._table = table = table or Table([Entry()])
        self._axes = axes = axes_of(grid, len(table.entries))
        self._unit, self._builder, self.questions = unit, builder, questions
        named = [*(entry.given.get("model") for entry in table.entries), *axes.get("model", ())]
        self._built = [model for model in named if isinstance(model, Model)]
        _check_names(table.parameters, axes, needs_size=not self._built)
        for kind in axes.keys() & set(FILES):
            for path in axes[kind]:
                builder.content(kind, path)
        self._names, results = self._label_names(), result_columns(questions)
        self._carried = table_columns((), [*self._names, *results]).carried_names(table.carried)
        labels = [*self._carried, *self._names, "unit"]
        self.layout = Layout(labels, results, TEXT, "sweep", "case")

    def _label_names(self) -> list[str]:
        used = {*ALWAYS, *self._table.parameters, *self._axes}
        has_files = bool(used & set(FILES))
        for model in self._built:
            changes = isinstance(model, ChangingModel)
            used |= {"epochs"} if changes else {n for n in PARAMETERS if getattr(model, n, None)}
        names = [name for name in PARAMETERS if name in used]
        if self._builder.round_M:
            names.insert(names.index("rho") + 1, "rho_requested")
        return names + ["checksum"] * has_files

    def __len__(self) -> int:
        return len(self._table.entries) * math.prod(map(len, self._axes.values()))

    def values_of(self, name: str) -> list[Any]:
        """Return the values of a parameter in the grid."""
        return self._axes.get(name, [])

    @property
    def notes(self) -> list[str]:
        """What the user should know about the table, and about the files read so far."""
        table, unit = self._table, self._unit
        notes = [*table.notes, *self._builder.notes]
        if {row.carried.get("input_unit") for row in table.entries} & ({*checks.UNITS} - {unit}):
            notes.append(
                f"the column unit is only carried as text; all times are in {unit} (--unit)"
            )
        if table.carried and not self._built and not _SELECTION & {*table.parameters, *self._axes}:
            carried = ", ".join(table.carried)
            notes.append(f"no column is named s, so s=0; carried as text: {carried}")
        return notes

    def case(self, number: int) -> Case:
        """Return a case by its place in the order, in which the last axis varies fastest."""
        point = {}
        for name, axis in reversed(self._axes.items()):
            number, index = divmod(number, len(axis))
            point[name] = axis[index]
        entry = self._table.entries[number]
        given = {name: value for name, value in (entry.given | point).items() if value is not None}
        values = {"i": None if "x" in given else 1, "rho_requested": given.get("rho")} | given
        model, problem, start = None, entry.problem, None
        if problem is None:
            try:
                built = self._model(given)
                values |= _settled(built, given) | {"checksum": self._builder.checksum(given)}
                values["i"] = _starting_count(built, given)
                start = checks.whole("start", given["start"], 0) if "start" in given else None
                model = built
            except Exception as error:  # a user's fitness function may raise anything
                problem = ": ".join(filter(None, [entry.place, one_line(error)]))
        carried = dict(zip(self._carried, entry.carried.values(), strict=True))
        labels = {name: _label(name, values.get(name)) for name in self._names}
        return Case(carried | labels | {"unit": self._unit}, model, problem, start)

    def _model(self, given: Mapping[str, Any]) -> Model:
        if not isinstance(model := given.get("model"), Model):
            return self._builder.model(given)
        for name in sorted(given.keys() - {"model", "start", "x", "i"}):
            raise ValueError(f"{name} is given for a model that is already built; leave it out")
        return model


def _check_names(columns: Collection[str], axes: Mapping[str, Any], *, needs_size: bool) -> None:
    for name in axes.keys() & set(columns):
        raise ValueError(f"{name} is given both in the table and beside it; give it once")
    given = {*columns, *axes}
    for pair in ("M", "rho"), ("i", "x"):
        if {*pair} <= given and {*pair} & axes.keys():
            raise ValueError(f"both {' and '.join(pair)} are given; give one of them")
    if not set(FILES) & set(columns):
        off = {k for k in SWITCHES if not any(is_true(k, value) for value in axes.get(k, [True]))}
        check_file_options(given - off)
    if given & set(FILES):
        return
    if needs_size and "N" not in given:
        raise ValueError("N is not given; give N, the number of gene copies, or a column of it")
    if not names_a_kind(given):
        kind_of({})
    for name in axes.get("model", ()):
        if not isinstance(name, Model):
            kind_of({"model": name})


def _settled(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters as the model has them, with those that follow from the others."""
    values: dict[str, Any] = {"model": type(model)}
    is_given = model is given.get("model")
    if isinstance(model, ChangingModel):
        values["N"] = size_at(model, given.get("start", 0))
        if is_given:
            parts = model._parameters()
            values["epochs"] = "; ".join(text for text in parts.values() if isinstance(text, str))
        return values
    values |= {name: getattr(model, name, None) for name in (*NUMBERS, "fitness", "w")}
    if values["w"] is not None:
        values["s"] = None
    return values | ({"law": getattr(model, "law", None)} if is_given else {})


def _starting_count(model: Model, given: Mapping[str, Any]) -> int:
    size, counts = size_at(model, given.get("start", 0)), []
    for name in sorted(given.keys() & {"i", "x"}):
        checks.real(name, given[name])  # one number, where a solver would take an array
        counts.append(int(Origin(**{name: given[name]}).counts(size)))
    if len(set(counts)) > 1:
        raise ValueError(f"x={given['x']} gives i={counts[1]}, not i={counts[0]}; leave one blank")
    return counts[0] if counts else 1


def _label(name: str, value: Any) -> object:
    """Return a parameter as its cell holds it: a number, text, or None."""
    if value is None:
        return None
    try:
        if name in (*NUMERIC, "rho_requested"):
            number = float(checks.real(name, value))
            return int(number) if name in WHOLE and number.is_integer() else number
        if name in DISTRIBUTIONS:
            return distribution_as_text(value)
        if name == "w" and not isinstance(value, str):
            return ",".join(repr(float(fitness)) for fitness in value)
        if name in SWITCHES:
            return str(is_true(name, value)).lower()
    except (TypeError, ValueError):
        return None  # the row's message has it, and the column stays one of numbers
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return getattr(value, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))
