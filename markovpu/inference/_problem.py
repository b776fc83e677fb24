"""What a fit is asked: a family of models, and the likelihood of some loci under each of them."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Floats, Ints
from markovpu._inputs.questions import Origin
from markovpu.chain._likelihood import Likelihood
from markovpu.inference._axes import (
    Axis,
    axes_for,
    constant_models,
    default_bounds,
    free_names,
    given_bounds,
)
from markovpu.inference._observations import Observations, Table
from markovpu.models import Cycle, History, Moran, PartialUpdate, WrightFisher
from markovpu.models._base import Model, checked_model
from markovpu.models._changing import ChangingModel
from markovpu.numerics._budget import Budget
from markovpu.numerics._driver import Driver, Estimate
from markovpu.numerics.likelihood._samples import Samples, replacement

#: What one likelihood may take. A search meets many, and the costly ones are those far off.
_BUDGET = Budget(2**30, 600.0)
#: The tolerances of a likelihood that shows the search its way, and of one that gives a result.
#: They bound the error of the coarser of two grids; that of the finer is some thirty times less.
ROUGH, FINE = 1e-2, 5e-6

#: Up to this many gene copies, the steps of a search are as long as they ever are.
_FEW_COPIES = 400.0
#: The values of the free parameters, by the names of their axes.
Values = Mapping[str, float]


@dataclass(frozen=True)
class Problem:
    """The checked arguments of `fit`, but for the data."""

    model: Model
    free: tuple[str, ...]
    bounds: dict[str, tuple[float, float]]
    #: The count or frequency at time 0, or None for a uniform count at each first sample.
    origin: Origin | None
    replace: bool
    #: The level of the intervals.
    level: float

    @classmethod
    def of(
        cls, model: Any, free: Any, bounds: Any, i: Any, x: Any, replace: Any, level: Any
    ) -> Problem:
        """Check the arguments."""
        names = free_names(free, checked_model(model))
        checks.one_value_each(i=i, x=x)
        origin = None if i is None and x is None else Origin(i, x)
        if origin:
            is_known = "N" not in names and not isinstance(model, History)  # see `placed`
            origin.counts(model.N if is_known else checks.LARGEST_N)
        if not 0 < checks.real("level", level) < 1:
            raise ValueError(f"level={level} is out of range; give a probability such as 0.95")
        Likelihood(model, "auto", Driver(_BUDGET))  # it refuses a model that has no likelihood
        limits = given_bounds(bounds, names)
        return cls(model, names, limits, origin, replacement(replace), float(level))

    @property
    def names(self) -> list[str]:
        """The names of the numbers that are estimated."""
        return [part for name in self.free for part in (("w1", "w2") if name == "w" else (name,))]

    @property
    def neutral(self) -> dict[str, float]:
        """The values that mean no selection; there are none if its strength is not fitted."""
        if "s" in self.free:
            return {"s": 0.0} | ({"h": 0.5} if "h" in self.free else {})
        return {"w1": 1.0, "w2": 1.0} if "w" in self.free else {}

    def check(self, data: Observations) -> None:
        """Refuse data that no model of the family can take."""
        likelihood = Likelihood(self.model, "auto", Driver(_BUDGET))
        for table in self._tables(data):
            samples = self._samples(likelihood, self.model, table)
            if "N" not in self.free:
                likelihood.check_sizes(samples)
        self.axes(data)

    def axes(self, data: Observations) -> list[Axis]:
        """Return the axes along which some data are fitted."""
        duration = float((data.last - (0 if self.origin else data.first)).max(initial=0))
        # Genetic drift blurs the shift in frequency as a further, independent sample would.
        size = max(model.N for model in constant_models(self.model))
        information = 1 / (
            1 / np.bincount(data.series, data.n).max(initial=1) + duration / size / 4
        )
        # A rare allele has few copies, however large the samples are.
        varying = np.bincount(data.series, 4 * data.k * (1 - data.k / data.n)) / np.bincount(
            data.series, data.n
        )
        information = max(information * varying.max(initial=0), min(information, _FEW_COPIES))
        axes = []
        for name in self.free:
            low, high = self.bounds.get(name) or default_bounds(name, self.model, self.free)
            if name == "N":
                copies = self.origin.i if self.origin and self.origin.i is not None else 0
                low = max(low, copies, 0 if self.replace else int(data.n.max(initial=0)))
                if low + 1 > high:
                    raise ValueError(f"N is at least {low:g} here; give it a larger upper bound")
            axes += axes_for(name, low, high, duration, information, duration / size)
        return axes

    def first_guess(self, data: Observations, shared: bool) -> Floats:
        """Return a rough s for each locus, or for their pool, from the slope of the log odds.

        A search starts there, as likelihoods are slow to find where the data reject the model.
        """
        mutants, others = data.k + 0.5, data.n - data.k + 0.5
        weights = 1 / (1 / mutants + 1 / others)
        middles = np.bincount(data.series, weights * data.t) / np.bincount(data.series, weights)
        times = data.t - middles[data.series]
        groups, count = (0 * data.locus, 1) if shared else (data.locus, len(data))
        rise, run = (
            np.bincount(groups, weights * times * values, count)
            for values in (np.log(mutants / others), times)
        )
        is_haploid = getattr(constant_models(self.model)[0], "h", None) is None
        copies = 1 if is_haploid and not {"h", "w"} & {*self.free} else 2
        return np.atleast_1d(np.expm1(np.clip(copies * rise / np.maximum(run, 1e-9), -5, 5)))

    def model_at(self, values: Values) -> Model | None:
        """Return the model with these values, or None if a fitness would be negative."""
        changes = _changes(values)
        for part in constant_models(self.model):
            s, h = (changes.get(name, getattr(part, name, None)) or 0 for name in ("s", "h"))
            if checks.as_typed(h) * checks.as_typed(s) < -1:
                return None
        return _with_parameters(self.model, changes)

    def log_likelihoods(
        self, values: Values, data: Observations, loci: Ints, tolerance: float
    ) -> Estimate:
        """Return the log-likelihood of each of some loci; nan where no method finds it."""
        model = self.model_at(values)
        if model is None:
            return Estimate(np.full(len(loci), -np.inf), np.zeros(len(loci)))
        likelihood = Likelihood(model, "auto", Driver(_BUDGET))
        (logs, errors), is_asked = np.zeros((2, len(data))), np.zeros(len(data), dtype=bool)
        is_asked[loci] = True
        for table in self._tables(data):
            if len(rows := np.flatnonzero(is_asked[table.locus])):
                t = table.t if table.t.ndim == 1 else table.t[rows]
                asked = Table(table.locus[rows], t, table.k[rows], table.n[rows])
                found = likelihood.if_possible(self._samples(likelihood, model, asked), tolerance)
                logs += np.bincount(asked.locus, found.values, len(data))
                np.maximum.at(errors, asked.locus, np.nan_to_num(found.errors))
        return Estimate(logs[loci], np.where(np.isnan(logs), np.nan, errors)[loci])

    def _tables(self, data: Observations) -> list[Table]:
        return data.tables(is_constant=not isinstance(self.model, ChangingModel))

    def _samples(self, likelihood: Likelihood, model: Model, table: Table) -> Samples:
        starts = np.full(len(table.k), self.origin.counts(model.N)) if self.origin else None
        steps = likelihood.steps(table.t)
        samples = Samples(steps, table.k, table.n, starts, self.replace, from_first_sample=True)
        if steps.ndim == 1:
            return samples
        first = steps[:, :1] * np.uint64(starts is None)
        return samples.with_gaps(np.diff(steps, axis=1, prepend=first))


def _changes(values: Values) -> dict[str, Any]:
    changes: dict[str, Any] = dict(values)
    if "w1" in changes:
        changes |= {"w": (1.0, changes.pop("w1"), changes.pop("w2")), "s": 0, "h": None}
    return changes


def with_estimates(model: Model, row: Any) -> Model:
    """Return a model with the estimates in a row of `fit`."""
    if not isinstance(row, Mapping):
        raise TypeError(f"row={row!r:.60} is not one row of a fit; give one such as rows[0]")
    values = {name: row[name] for name in row if f"{name}_lower" in row}
    for name in (name for name, value in values.items() if value is None):
        raise ValueError(f"the row has no estimate of {name} ({row['message']}); leave it out")
    return _with_parameters(model, _changes(values))


def _with_parameters(model: Model, changes: Mapping[str, Any]) -> Model:
    """Return a model with some parameters changed, in every epoch if it has several."""
    if isinstance(model, History | Cycle):
        changed = {part: _with_parameters(part, changes) for part in model._distinct_models}
        epochs = [(changed[part], steps) for part, steps in model.epochs]
        if isinstance(model, Cycle):
            return Cycle(epochs)
        return History(epochs, ancestral=changed[model.ancestral])
    if not isinstance(model, PartialUpdate):
        twin = copy.copy(model)
        twin._freeze(**changes)
        return twin
    fields = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    fields |= changes
    N, rho = fields.pop("N"), fields.pop("rho", model.rho)
    del fields["M"]
    if isinstance(model, WrightFisher | Moran) and "rho" not in changes:
        return type(model)(N, **fields)
    return PartialUpdate(N, max(round(rho * N), 1), **fields)
