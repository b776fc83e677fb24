"""The epochs of one deme, from a model in the Demes format (Gower et al. 2022, Genetics 222)."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from markovpu._core import checks
from markovpu._core.extras import import_extra
from markovpu._core.types import Number
from markovpu.models._base import Model
from markovpu.models._partial_update import PartialUpdate, WrightFisher

#: Growth gives a model for each generation, and more of them would take gigabytes.
_MOST_GROWING = 2_000_000


class _Ancestor(NamedTuple):
    """A deme, and the times before the present between which the line of ancestors is in it."""

    deme: Any
    oldest: float
    newest: float

    def meets(self, start_time: float, end_time: float) -> bool:
        return end_time < self.oldest and start_time > self.newest


def read_demes(
    source: object, deme: object, ploidy: Number, rho: Number, forces: Mapping[str, Any]
) -> tuple[Model, list[tuple[Model, int]]]:
    """Return the ancestral model and the epochs since. `forces` are the options of each model."""
    copies, fraction = checks.whole("ploidy", ploidy, 1), checks.as_typed(checks.real("rho", rho))
    if not 0 < fraction <= 1:
        raise ValueError(f"rho={rho} is out of range; give a fraction above 0 and at most 1")
    template = WrightFisher(2, **forces) if fraction == 1 else PartialUpdate(2, 1, **forces)
    graph = read_graph(source).in_generations()
    line = _ancestors(graph, _chosen(graph, deme))
    for ancestor in line:
        _refuse_gene_flow(graph, ancestor)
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

    (ancestral, _), *later = _sizes(line, copies)
    epochs, generations, steps = [], 0, 0
    for N, length in later:
        generations += length
        reached = _rounded_ratio(generations * fraction.denominator, fraction.numerator)
        epochs.append((of_size(N), reached - steps))
        steps = reached
    return of_size(ancestral), epochs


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
        return demes.load(source)
    except OSError:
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


def _refuse_gene_flow(graph: Any, ancestor: _Ancestor) -> None:
    name, found = ancestor.deme.name, []
    for flow in graph.migrations:
        touches = name in (flow.source, flow.dest)
        if touches and flow.rate and ancestor.meets(flow.start_time, flow.end_time):
            found.append(f"migration from {flow.source} to {flow.dest}")
    for pulse in graph.pulses:
        touches = name in (*pulse.sources, pulse.dest)
        if touches and ancestor.newest <= pulse.time <= ancestor.oldest:
            found.append(f"a pulse from {' and '.join(pulse.sources)} to {pulse.dest}")
    for epoch in ancestor.deme.epochs:
        for kind, rate in (("selfing", epoch.selfing_rate), ("cloning", epoch.cloning_rate)):
            if rate and ancestor.meets(epoch.start_time, epoch.end_time):
                found.append(f"{kind} at the rate {rate:g}")
    if found:
        raise ValueError(
            f"deme {name} has {found[0]}, and a History is one isolated population that mates at "
            "random; remove that from the model, or choose another deme"
        )


def _sizes(line: list[_Ancestor], ploidy: int) -> list[tuple[int, int]]:
    """Return each size in gene copies with its generations, oldest first; the first has none."""
    sizes: list[tuple[int, int]] = []
    for ancestor in line:
        for epoch in ancestor.deme.epochs:
            if not ancestor.meets(epoch.start_time, epoch.end_time):
                continue
            if math.isinf(epoch.start_time):
                sizes.append((_rounded(ploidy * epoch.start_size), 0))
            else:
                newest = _rounded(max(epoch.end_time, ancestor.newest))
                sizes.extend(_epoch_sizes(epoch, _rounded(epoch.start_time), newest, ploidy))
    return sizes


def _epoch_sizes(epoch: Any, oldest: int, newest: int, ploidy: int) -> Iterator[tuple[int, int]]:
    if oldest == newest:
        return
    first, last = epoch.start_size, epoch.end_size
    if first == last:
        yield _rounded(ploidy * first), oldest - newest
        return
    if oldest - newest > _MOST_GROWING:
        raise ValueError(
            f"an epoch changes its size over {oldest - newest:,} generations, and at most "
            f"{_MOST_GROWING:,} can be followed one by one; split it into epochs of constant size"
        )
    recent_ends = np.arange(oldest - 1, newest - 1, -1)
    share = np.minimum((epoch.start_time - recent_ends) / epoch.time_span, 1)
    linear = epoch.size_function == "linear"
    exact = first + (last - first) * share if linear else first * (last / first) ** share
    copies = np.floor(ploidy * exact + 0.5)
    begins = np.flatnonzero(np.diff(copies, prepend=-1))
    lengths = np.diff(begins, append=len(copies))
    yield from zip(map(int, copies[begins]), lengths.tolist(), strict=True)
