"""The epochs of one deme, from a model in the Demes format (Gower et al. 2022, Genetics 222)."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.extras import import_extra
from markovpu._core.types import Number
from markovpu._files.source import Source
from markovpu.models._base import Model
from markovpu.models._partial_update import PartialUpdate, WrightFisher
from markovpu.numerics._budget import Budget

#: Growth gives a model for each size, and more of them would take gigabytes.
_MOST_SIZES = 2_000_000
#: What each such model takes, with the tables that a solver keeps on it.
_SIZE_BYTES, _SIZE_SECONDS = 700.0, 2e-5
_FEWER_SIZES = "replace the growth by a few epochs of constant size"


class Calendar(NamedTuple):
    """How the history of a deme lies in real time."""

    #: The generations from the end of the deme to the present, for one that has died out.
    since_end: int = 0
    #: It is known only if the file's times are years.
    years_per_generation: float | None = None


class Lineage(NamedTuple):
    """The ancestral model of a deme, the epochs since, and what the user should know of them."""

    ancestral: Model
    epochs: list[tuple[Model, int]]
    calendar: Calendar
    notes: list[str]


class _Ancestor(NamedTuple):
    """A deme, and the times before the present between which the line of ancestors is in it."""

    deme: Any
    oldest: float
    newest: float

    def meets(self, start_time: float, end_time: float) -> bool:
        return end_time < self.oldest and start_time > self.newest


class _Span(NamedTuple):
    """An epoch of a deme, and the whole generations ago between which the line is in it."""

    name: str
    epoch: Any
    #: It is None for the ancestral epoch, which has no beginning.
    oldest: int | None
    newest: int


def read_demes(
    source: object,
    deme: object,
    ploidy: Number,
    rho: Number,
    forces: Mapping[str, Any],
    ignore_migration: object,
    budget: Budget | None = None,
) -> Lineage:
    """Return the line that leads to a deme. `forces` are the options of each model."""
    if not isinstance(ignore_migration, bool | np.bool_):
        raise TypeError(f"ignore_migration={ignore_migration!r:.40} is not True or False; give one")
    copies, fraction = checks.whole("ploidy", ploidy, 1), checks.as_typed(checks.real("rho", rho))
    if not 0 < fraction <= 1:
        raise ValueError(f"rho={rho} is out of range; give a fraction above 0 and at most 1")
    template = WrightFisher(2, **forces) if fraction == 1 else PartialUpdate(2, 1, **forces)
    given = read_graph(source)
    graph = given.in_generations()
    line = _ancestors(graph, _chosen(graph, deme))
    notes = _isolation_notes(graph, line, bool(ignore_migration))
    spans = [span for ancestor in line for span in _spans(ancestor)]
    _permit_sizes(spans, copies, budget)
    models: dict[int, Model] = {}

    def of_size(N: int) -> Model:
        if N not in models:
            if not 2 <= N <= checks.LARGEST_N:
                raise ValueError(
                    f"the deme has N={N} gene copies at one time, with ploidy={copies}; "
                    f"sizes must give N from 2 to {checks.LARGEST_N:.0e}"
                )
            # A copy spares the checks of the same forces for tens of thousands of sizes.
            models[N] = object.__new__(type(template))
            M = max(1, _rounded_ratio(N * fraction.numerator, fraction.denominator))
            vars(models[N]).update(vars(template), N=N, M=M)
        return models[N]

    later = (sizes for span in spans[1:] for sizes in _epoch_sizes(span, copies))
    epochs, generations, steps = [], 0, 0
    for N, length in later:
        generations += length
        reached = _rounded_ratio(generations * fraction.denominator, fraction.numerator)
        epochs.append((of_size(N), reached - steps))
        steps = reached
    notes += [
        f"the epoch of deme {name} from {epoch.start_time:g} to {epoch.end_time:g} generations ago "
        "rounds to no whole generation, so it is left out"
        for name, epoch, oldest, newest in spans
        if oldest == newest
    ]
    years = float(given.generation_time) if given.time_units == "years" else None
    ancestral = of_size(_rounded(copies * spans[0].epoch.start_size))
    return Lineage(ancestral, epochs, Calendar(spans[-1].newest, years), notes)


def _rounded_ratio(above: int, below: int) -> int:
    return (2 * above + below) // (2 * below)


def _rounded(number: float) -> int:
    return math.floor(Fraction(number) + Fraction(1, 2))


def read_graph(source: object) -> Any:
    demes = import_extra("demes", "demes", "History.from_demes")
    if isinstance(source, demes.Graph):
        return source
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"source={source!r:.60} is neither a path nor a demes.Graph; give one")
    try:
        return demes.loads("".join(Source(source).lines()))
    except (OSError, LimitError):
        raise
    except Exception as error:  # demes and its YAML parser raise errors of many kinds
        cause = " ".join(str(error.args[0] if isinstance(error, KeyError) else error).split())
        raise ValueError(f"{source} is not a valid Demes file: {cause:.300}") from None


def _chosen(graph: Any, name: object) -> Any:
    names = ", ".join(deme.name for deme in graph.demes)
    if name is None:
        parents = {parent for deme in graph.demes for parent in deme.ancestors}
        last = [deme for deme in graph.demes if deme.name not in parents or deme.end_time == 0]
        if len(last) > 1:
            raise ValueError(
                f"there are several demes and none is named; give deme as one of {names}"
            )
        return last[0]
    if not isinstance(name, str) or name not in graph:
        raise ValueError(f"deme={name!r} is not in the graph; give one of {names}")
    return graph[name]


def _ancestors(graph: Any, deme: Any) -> list[_Ancestor]:
    """Return the line that leads to a deme, oldest first."""
    line = [_Ancestor(deme, deme.start_time, deme.end_time)]
    while deme.ancestors:
        if len(deme.ancestors) > 1:
            raise ValueError(
                f"deme {deme.name} is an admixture of {' and '.join(deme.ancestors)}, and a "
                "History is one isolated population; choose a deme with a line of single ancestors"
            )
        child, deme = deme, graph[deme.ancestors[0]]
        line.append(_Ancestor(deme, deme.start_time, child.start_time))
    return line[::-1]


def _isolation_notes(graph: Any, line: list[_Ancestor], ignore_migration: bool) -> list[str]:
    """Refuse a line that is no isolated, randomly mating population, or say what is left out."""
    arrivals: dict[str, None] = {}
    for ancestor in line:
        name = ancestor.deme.name
        for epoch in ancestor.deme.epochs:
            for kind, rate in (("selfing", epoch.selfing_rate), ("cloning", epoch.cloning_rate)):
                if rate and ancestor.meets(epoch.start_time, epoch.end_time):
                    raise ValueError(
                        f"deme {name} has {kind} at the rate {rate:g}, and a History is one "
                        "population that mates at random; remove that from the model, or choose "
                        "another deme"
                    )
        # Migrants that leave are copies, so they change nothing in the deme that sends them.
        for flow in graph.migrations:
            if flow.dest == name and flow.rate and ancestor.meets(flow.start_time, flow.end_time):
                arrivals[f"migration from {flow.source} to {name}"] = None
        for pulse in graph.pulses:
            is_during = ancestor.newest <= pulse.time <= ancestor.oldest
            if pulse.dest == name and any(pulse.proportions) and is_during:
                arrivals[f"a pulse from {' and '.join(pulse.sources)} to {name}"] = None
    name = line[-1].deme.name
    if arrivals and not ignore_migration:
        raise ValueError(
            f"deme {name} has {next(iter(arrivals))}, and a History is one isolated population; to "
            "keep its sizes and leave the migrants out, give ignore_migration=True "
            "(--ignore-migration)"
        )
    left_out = f"deme {name} is taken to be isolated, which leaves out {', '.join(arrivals)}"
    return [left_out] if arrivals else []


def _spans(ancestor: _Ancestor) -> Iterator[_Span]:
    for epoch in ancestor.deme.epochs:
        if ancestor.meets(epoch.start_time, epoch.end_time):
            oldest = None if math.isinf(epoch.start_time) else _rounded(epoch.start_time)
            newest = _rounded(max(epoch.end_time, ancestor.newest))
            yield _Span(ancestor.deme.name, epoch, oldest, newest)


def _permit_sizes(spans: list[_Span], ploidy: int, budget: Budget | None) -> None:
    """Refuse a line with too many sizes, before any of them has taken memory."""
    sizes = 0
    for _, epoch, oldest, newest in spans:
        if oldest is not None and epoch.start_size != epoch.end_size:
            if oldest - newest > _MOST_SIZES:
                raise LimitError(
                    f"an epoch changes its size over {oldest - newest:,} generations, and at most "
                    f"{_MOST_SIZES:,} can be followed one by one; {_FEWER_SIZES}"
                )
            sizes += min(
                oldest - newest, math.ceil(ploidy * abs(epoch.end_size - epoch.start_size))
            )
    if sizes > _MOST_SIZES:
        raise LimitError(
            f"the deme changes its size {sizes:,} times, and at most {_MOST_SIZES:,} sizes can be "
            f"followed one by one; {_FEWER_SIZES}"
        )
    if budget:
        what = f"a history of {sizes:,} sizes"
        budget.require(what, _FEWER_SIZES, sizes * _SIZE_BYTES, sizes * _SIZE_SECONDS)


def _epoch_sizes(span: _Span, ploidy: int) -> Iterator[tuple[int, int]]:
    """Yield each size in gene copies with its generations, oldest first."""
    _, epoch, oldest, newest = span
    if oldest is None or oldest == newest:
        return
    first, last = epoch.start_size, epoch.end_size
    if first == last:
        yield _rounded(ploidy * first), oldest - newest
        return
    recent_ends = np.arange(oldest - 1, newest - 1, -1)
    share = np.minimum((epoch.start_time - recent_ends) / epoch.time_span, 1)
    linear = epoch.size_function == "linear"
    exact = first + (last - first) * share if linear else first * (last / first) ** share
    copies = np.floor(ploidy * exact + 0.5)
    begins = np.flatnonzero(np.diff(copies, prepend=-1))
    lengths = np.diff(begins, append=len(copies))
    yield from zip(map(int, copies[begins]), lengths.tolist(), strict=True)
