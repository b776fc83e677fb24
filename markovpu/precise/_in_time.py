"""The distribution of the count after t steps, from any start and given any outcome.

Among the runs that reach one end before the other, the chance of each count is its chance among all
runs, times the chance of that outcome from there, over the chance of the outcome from the start.
Those runs stay at the end that they reach, even with mutation.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from markovpu._core import checks
from markovpu.precise._numbers import Numbers, each, mp_context, to_mpf, zeros
from markovpu.precise._powers import distributions
from markovpu.precise._working import WorkingChain

#: Starting counts with their probabilities.
Mixture: TypeAlias = Mapping[int, Fraction]


def exact_mixture(initial: Any) -> Mixture:
    """Return a checked starting distribution, read as it was typed and scaled to sum to 1."""
    masses: dict[int, Fraction] = {}
    for count, mass in initial.items() if isinstance(initial, Mapping) else enumerate(initial):
        if mass:
            exact = checks.as_typed(checks.real("initial", mass))
            masses[round(count)] = masses.get(round(count), 0) + exact
    total = sum(masses.values())
    return {count: mass / total for count, mass in masses.items()}


def conditioned_distributions(
    chain: WorkingChain, times: Sequence[int], starts: Sequence[Mixture], end: int | None
) -> Numbers:
    """Return the distribution for each time and start, among the runs that reach `end` first.

    With None for `end`, all runs count. The entries are Fractions or mpmath numbers. The
    latest table is kept, as the mean frequency and the heterozygosity are read from it too.
    """
    if chain.kept.get("asked") != (times, starts, end):
        chain.kept["table"] = _table(chain, times, starts, end)
        chain.kept["asked"] = times, starts, end
    table: Numbers = chain.kept["table"]
    return table


def _table(
    chain: WorkingChain, times: Sequence[int], starts: Sequence[Mixture], end: int | None
) -> Numbers:
    def converted(values: Any) -> Any:
        if chain.precision is None:
            return values
        return each(lambda value: to_mpf(value, mp_context(chain.precision)), values)[()]

    pairs = list(itertools.product(times, {count for start in starts for count in start}))
    found = distributions(chain if end is None else chain.stopped, pairs)
    by_pair = dict(zip(pairs, map(converted, found), strict=True))
    chances = np.ones(chain.N + 1, dtype=object) if end is None else converted(chain.chance(end))
    result = zeros((len(times), len(starts), chain.N + 1))
    for k, start in enumerate(starts):
        weights = {count: converted(mass) for count, mass in start.items()}
        total = sum(chances[count] * weight for count, weight in weights.items())
        for j, t in enumerate(times):
            masses = sum(by_pair[t, count] * weight for count, weight in weights.items())
            result[j, k] = masses * chances / total if total else math.nan
    return result
