"""The likelihood of samples over time."""

from __future__ import annotations

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Answer, Floats, Steps
from markovpu._inputs.questions import Origin, When
from markovpu.chain._courses import course_of
from markovpu.chain._likelihood_methods import LikelihoodMethods
from markovpu.models._base import Model
from markovpu.numerics._driver import Driver, Estimate
from markovpu.numerics.likelihood._samples import Samples, in_order, replacement, sample_counts
from markovpu.numerics.likelihood._support import impossible
from markovpu.numerics.likelihood._weights import Mover, Resolution

#: The largest error of a log-likelihood, relative to the larger of 1 and its size.
_TOLERANCE = 5e-9
#: Movers of up to this many bytes are kept for the next question.
_MOST_KEPT = 2**25
_QUANTITY = "the log-likelihood"


class Likelihood:
    """Log-likelihoods under one model. `asked` is the method that the user prefers."""

    def __init__(self, model: Model, asked: str, driver: Driver) -> None:
        self._model, self._asked, self._driver = model, asked, driver
        self._course = course_of(model, driver.budget)
        self._movers: dict[Resolution, Mover] = {}

    @property
    def nbytes(self) -> int:
        """The memory that is kept between questions."""
        return sum(mover.nbytes for mover in self._movers.values())

    def answer(self, when: When, k: object, n: object, origin: Origin, replace: object) -> Answer:
        """Check the arguments of `Chain.log_likelihood`, and answer it."""
        times = np.atleast_1d(self._course.steps(when))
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
        return self._course.steps(When(None, generations))

    def check_sizes(self, samples: Samples) -> None:
        """Refuse a sample without replacement that is larger than the population."""
        for t, n in zip(samples.times.tolist(), samples.n.max(axis=0, initial=0), strict=True):
            if not samples.replace and n > (N := self._course.size(t)):
                raise ValueError(
                    f"a sample of n={n} cannot be drawn without replacement from N={N}; use "
                    "replace=True, or a larger N"
                )

    def if_possible(self, samples: Samples, tolerance: float) -> Estimate:
        """Return the log-likelihood of each series, or nan where no method is accurate enough."""
        with self._driver.question("log_likelihood"):
            return self._solve(samples, tolerance, required=False)

    def _solve(self, samples: Samples, tolerance: float, required: bool) -> Estimate:
        size = self._course.size(samples.stops[0])
        values = np.where(impossible(samples, size, self._course.passings), -np.inf, 0.0)
        cases = np.flatnonzero((values == 0) & samples.n.any(axis=1))
        errors = np.zeros(len(values))
        if not len(cases):
            return Estimate(values, errors)
        methods = LikelihoodMethods(self._course, self._mover, samples, tolerance).listed(
            self._asked
        )
        try:
            if required:
                named = cases if len(values) > 1 else None
                found = self._driver.answer(_QUANTITY, methods, named, case_name="of series")
            else:
                found = self._driver.answer_if_possible(_QUANTITY, methods, cases)
        finally:
            self._rest()
        values[cases] = np.minimum(found.values.reshape(len(cases), -1)[:, -1], 0)
        errors[cases] = found.errors
        return Estimate(values, errors)

    def _mover(self, resolution: Resolution) -> Mover:
        if resolution not in self._movers:
            self._rest()
            self._movers[resolution] = self._course.mover(resolution)
        return self._movers[resolution]

    def _rest(self) -> None:
        for mover in self._movers.values():
            mover.rest()
        while self.nbytes > _MOST_KEPT:
            self._movers.popitem()
