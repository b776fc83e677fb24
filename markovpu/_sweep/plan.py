"""The cases of a sweep: each row of the table with each point of the grid."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._files.records import Record, one_line
from markovpu._files.table import Entry
from markovpu._files.values import MOST_VALUES
from markovpu._parameters.distributions import distribution_as_text
from markovpu._parameters.models import KINDS, LAWS, NUMBERS, build_model, kind_of
from markovpu._sweep.columns import ALWAYS, NUMERIC, PARAMETERS, RESULTS, TEXT, WHOLE
from markovpu._sweep.grid import axis
from markovpu._sweep.stream import Layout
from markovpu._sweep.table import Table
from markovpu.models import Model

_MARKS = ("model", *(mark for kind in KINDS.values() for mark in kind.marks))
#: A table may give both M and rho; they agree if they differ by a spreadsheet's rounding.
_AGREEMENT = 1e-9


@dataclass(frozen=True)
class Case:
    """The cells that name a case, and its model, or else why it has none."""

    labels: Record
    model: Model | None
    problem: str | None = None


@dataclass(frozen=True)
class Plan:
    """The cases in order, and the columns that name them."""

    cases: list[Case]
    layout: Layout
    notes: list[str]


def make_plan(table: Table | None, grid: Mapping[str, Any], unit: str) -> Plan:
    """Return the cases. What is wrong with all of them raises; a bad one keeps its problem."""
    table = table or Table([Entry()])
    axes = {name: axis(name, given) for name, given in grid.items() if given is not None}
    count = len(table.entries) * math.prod(map(len, axes.values()))
    if count > MOST_VALUES:
        raise LimitError(f"the sweep has {count} cases, and the limit is {MOST_VALUES}; split it")
    named = [*(entry.given.get("model") for entry in table.entries), *axes.get("model", ())]
    built = [model for model in named if isinstance(model, Model)]
    _check_names(table.parameters, axes, needs_size=not built)
    used = {*ALWAYS, *table.parameters, *axes}
    used.update(name for model in built for name in PARAMETERS if getattr(model, name, None))
    names = [name for name in PARAMETERS if name in used]
    cases = [
        _case(entry, entry.given | dict(zip(axes, point, strict=True)), names, unit)
        for entry in table.entries
        for point in itertools.product(*axes.values())
    ]
    notes = list(table.notes)
    if {entry.carried.get("input_unit") for entry in table.entries} & ({*checks.UNITS} - {unit}):
        notes.append(f"the column unit is only carried as text; all times are in {unit} (--unit)")
    if table.carried and not built and not {"s", "s_death", "fitness"} & {*table.parameters, *axes}:
        notes.append(f"no column is named s, so s=0; carried as text: {', '.join(table.carried)}")
    return Plan(
        cases, Layout([*table.carried, *names, "unit"], RESULTS, TEXT, "sweep", "case"), notes
    )


def _check_names(columns: Collection[str], axes: Mapping[str, Any], *, needs_size: bool) -> None:
    for name in axes.keys() & set(columns):
        raise ValueError(f"{name} is given both in the table and beside it; give it once")
    given = {*columns, *axes}
    if {"M", "rho"} <= given and {"M", "rho"} & axes.keys():
        raise ValueError("both M and rho are given; give one of them")
    if needs_size and "N" not in given:
        raise ValueError("N is not given; give N, the number of gene copies, or a column of it")
    if not given.intersection(_MARKS):
        kind_of({})
    for name in axes.get("model", ()):
        if not isinstance(name, Model):
            kind_of({"model": name})


def _case(entry: Entry, given: dict[str, Any], names: list[str], unit: str) -> Case:
    given = {name: value for name, value in given.items() if value is not None}
    values = {"i": 1} | given
    model, problem = None, entry.problem
    if problem is None:
        try:
            built = _model(given)
            values |= {name: getattr(built, name, None) for name in (*NUMBERS, "fitness")}
            if built is given.get("model"):
                values["law"] = getattr(built, "law", None)
            values["model"] = type(built)
            values["i"] = checks.whole("i", values["i"], 0, built.N)
            model = built
        except Exception as error:  # a user's fitness function may raise anything
            problem = ": ".join(filter(None, [entry.place, one_line(error)]))
    labels = {name: _label(name, values.get(name)) for name in names}
    return Case(entry.carried | labels | {"unit": unit}, model, problem)


def _model(given: Mapping[str, Any]) -> Model:
    if isinstance(model := given.get("model"), Model):
        for name in given.keys() - {"model", "i"}:
            raise ValueError(f"{name} is given for a model that is already built; leave it out")
        return model
    # A table, such as the output of a sweep, may state what the other columns already settle.
    implied = ("M", "rho") if not kind_of(given).marks else ("rho",) if "M" in given else ()
    model = build_model({name: value for name, value in given.items() if name not in implied})
    for name in given.keys() & set(implied):
        settled = getattr(model, name)
        if not math.isclose(checks.real(name, given[name]), settled, rel_tol=_AGREEMENT):
            raise ValueError(
                f"{name}={given[name]} disagrees with the other parameters, which give "
                f"{name}={settled}; leave it blank"
            )
    return model


def _label(name: str, value: Any) -> object:
    """Return a parameter as its cell holds it: a number, text, or None."""
    if value is None:
        return None
    try:
        if name in NUMERIC:
            number = float(checks.real(name, value))
            return int(number) if name in WHOLE and number.is_integer() else number
        if name in LAWS:
            return distribution_as_text(value)
    except (TypeError, ValueError):
        return None  # the row's message has it, and the column stays one of numbers
    return getattr(value, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))
