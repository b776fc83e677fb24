"""The likelihood of samples over time, found on all the states, or on ever finer pairs of grids.

On all the states only positive numbers are added, so the error is that of the moves which were cut.
On a grid the error grows with the strength at which the data reject the model, as the likelihood
then rests on the far tails of smooth functions. So the grids are compared for each series, and
only those that need a finer grid go on to it.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Answer, Floats, Ints, Steps
from markovpu._inputs.questions import Origin, When
from markovpu.models._base import Model
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Declined, Driver, Estimate, Method, Skipped
from markovpu.numerics._refinement import Comparison, refinements, two_grids
from markovpu.numerics.evolution._propagator import Propagators, Resolution, Work
from markovpu.numerics.evolution._timeline import Timeline
from markovpu.numerics.graded._nodes import SampleSize
from markovpu.numerics.likelihood._forward import MARGIN, forward, in_layers
from markovpu.numerics.likelihood._samples import (
    Samples,
    impossible,
    in_order,
    replacement,
    sample_counts,
)
from markovpu.numerics.likelihood._tube import Tubes

#: The largest error of a log-likelihood, relative to the larger of 1 and its size.
_TOLERANCE = 5e-9
_QUANTITY = "the log-likelihood"
#: The spacing of the grids. Each has at most a twentieth of the error of the one before.
_RATIOS = (0.14, 0.11, 0.087, 0.068, 0.05, 0.035, 0.024, 0.016, 0.01, 0.0065, 0.004)
#: The depth at which each grid cuts its moves. It grows, so that a cut that matters shows.
_DEPTHS = (70.0, 80.0, 95.0, 115.0, 150.0, 220.0, 320.0, 420.0, 520.0, 620.0, 720.0)
#: Above this tolerance, the grids resolve a sample of half the size, and have fewer nodes.
_LOOSE = 1e-5
#: Grids from this level on keep the logs of weights that would underflow.
_LAYERED_FROM = 6
#: The depths at which the direct method cuts its moves. The first keeps large chains narrow.
_DIRECT_DEPTHS = (80.0, 340.0)
#: Its depths with weights in layers. They alternate, so that a cut that matters shows.
_LAYERED_DEPTHS = (600.0, 745.0, 600.0, 745.0)
#: The methods for rejected models are not tried beyond these sizes, so that a refusal is quick.
_MOST_SECONDS_A_SERIES, _MOST_NODES = 60.0, 30_000
#: Weights that are held at once, which bounds the memory for many series.
_MOST_WEIGHTS = 2**20
_REJECTED = (
    "the likelihood rests on paths that are too rare to resolve, as when the data reject the model "
    "very strongly, or when the samples are huge"
)


class Likelihood:
    """Log-likelihoods under one model. `asked` is the method that the user prefers."""

    def __init__(self, model: Model, asked: str, driver: Driver) -> None:
        self._model, self._asked, self._driver = model, asked, driver
        self._timeline = model._timeline()
        if self._timeline.switch is not None:
            raise ValueError(
                f"a {type(model).__name__} has no likelihood here, as its environment at each time "
                "is unknown; if you know the environments, give them as a History"
            )
        if model._forces is not None:  # a tube needs the model itself, and not only its kernel
            self._timeline = Timeline.constant(model)
        self._propagators = Propagators(self._timeline, driver.budget, driver.cache)

    def answer(self, when: When, k: object, n: object, origin: Origin, replace: object) -> Answer:
        """Check the arguments of `Chain.log_likelihood`, and answer it."""
        times = np.atleast_1d(self._model._steps_after(when))
        in_order("t", times)
        counts, sizes = sample_counts(k, n, len(times))
        starts = None if origin.i is None and origin.x is None else origin.counts(self._model.N)
        own = () if starts is None else starts.shape
        try:
            shape = np.broadcast_shapes(counts.shape[:-1], own)
        except ValueError:
            raise ValueError(
                f"the starts have the shape {own} and the series the shape "
                f"{counts.shape[:-1]}; give one start for all series, or one for each"
            ) from None
        counts, sizes = (np.broadcast_to(a, (*shape, len(times))) for a in (counts, sizes))
        samples = Samples(
            times,
            counts.reshape(-1, len(times)),
            sizes.reshape(-1, len(times)),
            None if starts is None else np.broadcast_to(starts, shape).ravel(),
            replacement(replace),
        )
        self.check_sizes(samples)
        return checks.answer(self._solve(samples, _TOLERANCE, required=True).values.reshape(shape))

    def steps(self, generations: Floats) -> Steps:
        """Return the steps that are nearest to some times in generations."""
        return self._model._steps_after(When(None, generations))

    def check_sizes(self, samples: Samples) -> None:
        """Refuse a sample without replacement that is larger than the population."""
        for t, n in zip(samples.times.tolist(), samples.n.max(axis=0, initial=0), strict=True):
            if not samples.replace and n > (N := self._timeline.size_at(t)):
                raise ValueError(
                    f"a sample of n={n} cannot be drawn without replacement from N={N}; use "
                    "replace=True, or a larger N"
                )

    def if_possible(self, samples: Samples, tolerance: float) -> Estimate:
        """Return the log-likelihood of each series, or nan where no method is accurate enough."""
        with self._driver.question("log_likelihood"):
            return self._solve(samples, tolerance, required=False)

    def _solve(self, samples: Samples, tolerance: float, required: bool) -> Estimate:
        values = np.where(impossible(samples, self._timeline), -np.inf, 0.0)
        cases = np.flatnonzero((values == 0) & samples.n.any(axis=1))
        errors = np.zeros(len(values))
        if not len(cases):
            return Estimate(values, errors)
        methods = _Methods(self._propagators, samples, tolerance).listed(self._asked)
        if required:
            named = cases if len(values) > 1 else None
            found = self._driver.answer(_QUANTITY, methods, named, case_name="of series")
        else:
            found = self._driver.answer_if_possible(_QUANTITY, methods, cases)
        values[cases] = np.minimum(found.values.reshape(len(cases), -1)[:, -1], 0)
        errors[cases] = found.errors
        return Estimate(values, errors)


class _Methods:
    """The methods for one question. Their values are the log-likelihoods up to each sample."""

    def __init__(self, propagators: Propagators, samples: Samples, tolerance: float) -> None:
        self._propagators, self._samples, self._tolerance = propagators, samples, tolerance
        timeline, (first, *_, last) = propagators.timeline, samples.stops
        self._sizes = [timeline.size_at(t) for t in samples.stops]
        if timeline.is_cycle:  # further cycles are taken by squaring
            last = min(last, first + timeline.period * (3 + (last // timeline.period).bit_length()))
        self._work = Work(timeline.epochs(first, max(last, first + 1)), propagators.budget, True)

    def listed(self, asked: str) -> list[Method]:
        """Return the direct methods and the pairs of grids."""
        graded = asked != "direct" and self._propagators.has_grids
        waits = graded and asked == "graded"
        methods = [
            Method(
                f"direct, depth {depth:g}",
                partial(self._direct, Resolution(depth)),
                partial(self._cost, Resolution(depth), 0),
                self._tolerance,
                least_seconds=_costs.LIKELIHOOD_COUNT * max(self._sizes),
                last_resort=waits,
                shortfall=_REJECTED,
                remedy="use method='graded'" if asked == "direct" else "use a smaller N",
                family="direct",
            )
            for depth in _DIRECT_DEPTHS[max(self._sizes) <= 500 :]
        ]
        layered = [(Resolution(depth), 4**k) for k, depth in enumerate(_LAYERED_DEPTHS, 1)]
        methods += self._refinements("direct in logs", layered, waits)
        methods += self._refinements("graded", self._grids(), False) if graded else []
        return methods + self._in_tubes(asked == "direct" or waits)

    def _in_tubes(self, last_resort: bool) -> list[Method]:
        """Return the tube at ever larger costs. Each waits until few enough series are left."""
        timeline, samples = self._propagators.timeline, self._samples
        if any(model._forces is None for model in timeline.models):
            return []
        tubes, tried = Tubes(timeline), set[int]()
        each = cache(partial(tubes.seconds, samples))

        def attempt(most: int, cases: Ints) -> Estimate:
            new = [row for row, case in enumerate(cases.tolist()) if case not in tried]
            if not 0 < len(new) <= most:
                raise Skipped("other methods serve many series sooner")
            values, errors = (
                np.full((len(cases), len(samples.times)), np.nan),
                np.full(len(cases), np.nan),
            )
            tried.update(cases.tolist())
            for row in new:
                with suppress(Declined):
                    series = samples.take(cases[row : row + 1])
                    values[row], errors[row] = tubes.log_likelihood(series, self._tolerance)
            return Estimate(values, errors)

        def cost(most: int) -> Cost:
            return Cost(len(samples.times), 0.0, most * each())

        return [
            Method(
                "in a tube",
                partial(attempt, most),
                partial(cost, most),
                self._tolerance,
                most * _costs.TUBE_PATH,
                last_resort,
                _REJECTED,
                "use fewer steps between the samples",
            )
            for most in sorted(
                {min(3**k, len(samples.k)) for k in range(len(samples.k).bit_length() + 1)}
            )
        ]

    def _grids(self) -> list[tuple[Resolution, int]]:
        sample = self._sharpest_sample() // (2 if self._tolerance > _LOOSE else 1)
        # Where every sample has few copies of one type, no other frequency needs resolving.
        k, n = (own[self._samples.n > 0] for own in (self._samples.k, self._samples.n))
        fewer = np.minimum(k, n - k)
        rarest = min(2.0 ** math.ceil(math.log2(((fewer + 6 * np.sqrt(fewer) + 20) / n).max())), 1)
        return [
            (
                Resolution(depth, ratio, 0.8 + 0.2 * level, SampleSize(sample, rarest)),
                2 * max(level + 1 - _LAYERED_FROM, 0),
            )
            for level, (ratio, depth) in enumerate(zip(_RATIOS, _DEPTHS, strict=True))
        ]

    def _sharpest_sample(self) -> int:
        """Return the size of one sample that says as much about the count as a whole series.

        Samples add up, and genetic drift between them blurs what the earlier ones say. The size is
        rounded to a power of two, so that similar questions share their grids.
        """
        n, N = self._samples.n.max(axis=0) * 1.0, np.array(self._sizes[1:])
        n = n if self._samples.replace else n * N / np.maximum(N - n, 1)
        # The least strength of genetic drift in a step, which is 1/N for Wright-Fisher.
        drift = min(
            4 * k.moments(np.array([k.N // 2]))[1][0] / k.N**2 for k in self._propagators.kernels
        )
        gaps = self._samples.gaps.min(axis=0) * drift
        known = sharpest = 1.0
        for size, gap in zip(n.tolist(), gaps.tolist(), strict=True):
            known = size + known / (1 + known * gap)
            sharpest = max(sharpest, known)
        return int(2 ** round(math.log2(min(sharpest, 4.0 * N.max()))))

    def _refinements(
        self, name: str, levels: list[tuple[Resolution, int]], last_resort: bool
    ) -> list[Method]:
        alone = cache(lambda level: self._cost(*levels[level]))

        def cost(level: int) -> Cost:
            own, seconds = alone(level), sum(alone(k).seconds for k in range(level + 1))
            is_slow = seconds > _MOST_SECONDS_A_SERIES * len(self._samples.k)
            if (levels[level][1] and is_slow) or (level > 1 and own.size > _MOST_NODES):
                raise Declined("it would take long, with little hope")
            return own._replace(seconds=seconds)

        def on_level(level: int, cases: Ints) -> Floats:
            return self._values(*levels[level], cases)[0]

        compare = partial(self._with_rounding, two_grids(on_level, _size))
        numbers = range(1, len(levels))
        methods = refinements(
            name,
            compare,
            cost,
            self._tolerance,
            numbers,
            patience=len(levels),
            shortfall=_REJECTED,
            last_resort=last_resort,
            family="direct" if levels[0][0].ratio is None else "graded",
        )
        # Most questions end at the first method, and forecasting all would double their time.
        floors = (_costs.LIKELIHOOD_LEVEL * (level + levels[level][1]) for level in numbers)
        return [replace(m, least_seconds=floor) for m, floor in zip(methods, floors, strict=True)]

    def _with_rounding(self, compare: Comparison, level: int, cases: Ints) -> Estimate:
        values, errors = compare(level, cases)
        return Estimate(values, errors + self._rounding(cases) / _size(values)[:, 0])

    def _rounding(self, cases: Ints) -> Floats:
        """Return the rounding in the logs of the samples' chances, which all methods share."""
        n = self._samples.n[cases]
        return np.asarray(2e-16 * (n * np.log(n + (1 if self._samples.replace else 1e12))).sum(1))

    def _cost(self, resolution: Resolution, pieces: int) -> Cost:
        stops = self._samples.stops
        # Weights in layers are for the few series that the other methods leave.
        rows = 30 if pieces else min(len(self._samples.k), 1000)
        cost = self._work.cost(resolution, rows, len(stops))
        moves = min(pieces * len(stops), stops[-1] - stops[0])
        return cost._replace(
            seconds=cost.seconds + moves * (_costs.LAYERS + _costs.LAYERS_NODE * cost.size)
        )

    def _direct(self, resolution: Resolution, cases: Ints) -> Estimate:
        """Answer on all the states, with the chance of the moves that were cut as the error."""
        values, deficits = self._values(resolution, 0, cases)
        size = max(self._sizes) + 1
        moves = size * (int(self._samples.times[-1]) - self._samples.stops[0] + len(self._sizes))
        errors = moves * np.exp(deficits - resolution.depth) + self._rounding(cases)
        return Estimate(values, errors / _size(values)[:, 0] + 2e-16 * (size + 40))

    def _values(self, resolution: Resolution, pieces: int, cases: Ints) -> tuple[Floats, Floats]:
        propagator = self._propagators.at(resolution)
        logs, deficits = np.empty((len(cases), len(self._samples.times))), np.empty(len(cases))
        rows = max(_MOST_WEIGHTS // propagator.space(self._samples.stops[0]).size, 1)
        order = np.lexsort(self._samples.k[cases, 2::-1].T)  # series that begin alike share work
        for first in range(0, len(cases), rows):
            these = order[first : first + rows]
            logs[these], deficits[these] = forward(propagator, self._samples.take(cases[these]))
        for row in np.flatnonzero(~(deficits < resolution.depth - 2 * MARGIN)) if pieces else ():
            one = slice(row, row + 1)
            logs[one], deficits[one] = in_layers(propagator, self._samples.take(cases[one]), pieces)
        return np.cumsum(logs, axis=1), deficits


def _size(values: Floats) -> Floats:
    return np.maximum(np.abs(values[:, -1:]), 1)
