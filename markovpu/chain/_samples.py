"""What a sample of n shows: the site frequency spectrum, and the distribution at one site.

Both are sums over the counts i of a weight w_i times the chance of k mutants in the sample. For one
site, w is the distribution of the count. For the spectrum, w_i is the expected number of sites with
i derived copies, and a step with B newborns takes it to

    w' = w P + B mu e_1.

At equilibrium w (I - Q) = B mu e_1, on the counts 1..N-1. The chance of a sample is a polynomial
in i, so on a grid that resolves it the same equations hold for weights at the nodes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import RangeError
from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu._inputs.questions import Origin, When
from markovpu.chain.changing._growing import carried, cost_on_grids, stretches
from markovpu.chain.changing._past import Past
from markovpu.chain.changing._steps import Resolutions, Steps
from markovpu.chain.changing._workload import MOST_DIRECT, Workload
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._schedules import Cycle, History, Run, Schedule
from markovpu.numerics._driver import Cost, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics._refinement import refinements, two_grids
from markovpu.numerics._sampling import sample_chances
from markovpu.numerics.changing._spaces import point_weights
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._grid_step import STEP_DEPTH
from markovpu.numerics.graded._grid import SMALLEST_N
from markovpu.numerics.graded._plan import LEVELS
from markovpu.numerics.rows._kernel import FULL_DEPTH

LARGEST_SAMPLE = 10**5
#: Entries below this share of the largest are right to the same absolute error as it.
_SMALL_SHARE = 1e-9
#: The difference between two grids is the error of the coarser, and the finer has far less.
_TOLERANCE = 1e-9
#: The sample that the grids of each level resolve, as a multiple of n. Most spectra need few nodes,
#: and the far tails of a sample from a narrow distribution need many.
_SAMPLE_FACTORS = (0.3, 0.3, 1, 3, 3, 3)
#: Chances of a sample that are held at once, and the seconds for each.
_CHANCES_AT_ONCE, _CHANCE_SECONDS = 2**17, 2.5e-8
#: With more matrices than this, their number is what makes a sample slow.
_FEW_GROUPS = 100
#: About what a constant model takes for its entries at the nodes of a grid.
_ENTRY_SECONDS = 0.2

#: Gives the weights at time 0 on some steps, for new sites or else for one.
_Equilibrium = Callable[[Steps, bool], Floats]


class _Question(NamedTuple):
    n: int
    replace: bool
    #: Whether new sites arise, as in the spectrum.
    arising: bool
    #: Increasing times.
    times: list[int]
    #: The counts at time 0, or None for the equilibrium.
    starts: Ints | None


class Samples:
    """Answers for a constant model, a `History` or a `Cycle`."""

    def __init__(self, model: Model, method: str, driver: Driver) -> None:
        if isinstance(model, ChangingModel) and not isinstance(model, Schedule):
            raise ValueError(
                "a sample from a Switching population depends on the random order of its "
                "environments; give that order as a History"
            )
        self._is_constant = not isinstance(model, Schedule)
        self._schedule = model if isinstance(model, Schedule) else History([], ancestral=model)
        self._asked, self._driver = method, driver
        self._resolutions = Resolutions(self._schedule, driver.budget)
        self._past = Past(self._schedule, driver)

    def spectrum(self, n: object, mu: object, when: When, folded: bool) -> Floats:
        """Return the expected sites with each count in the sample, with the axes of the times."""
        rate = float(checks.real("mu", mu))
        if rate < 0:
            raise ValueError(f"mu={mu} is negative; give the mean new mutations in a newborn")
        if self._resolutions.mutates:
            raise ValueError(
                "the spectrum counts sites that each mutate once, but this model has recurrent "
                "mutation (u or v); leave that out and give mu, or use sample_distribution"
            )
        sites = self._answer("the spectrum", n, False, True, when, None)[..., 0, :] * rate
        if not np.isfinite(sites).all():
            raise RangeError("the expected number of sites is over 1e308, beyond the float range")
        if folded:
            k = np.arange(sites.shape[-1])
            sites = (sites + sites[..., ::-1]) * ((np.sign(k[::-1] - k) + 1) / 2)
        return sites

    def distribution(self, n: object, when: When, origin: Origin, replace: bool) -> Floats:
        """Return the chance of each count in the sample, with the axes of times and starts."""
        counts, N = None, self._schedule.N
        if origin.i is not None or origin.x is not None:
            counts = origin.counts(N)
        elif self._is_settled_by_start:
            raise ValueError(
                "the model has no mutation before time 0, so it has no stationary distribution to "
                "start from; give i or x, or u and v, or use frequency_spectrum"
            )
        shape, starts = ((), None) if counts is None else (counts.shape, counts.ravel())
        if self._is_constant and when.t is None and when.generations is None and starts is not None:
            masses = self._long_run(n, starts, replace)
        else:
            masses = self._answer("the sample distribution", n, replace, False, when, starts)
        return np.minimum(masses, 1).reshape(*masses.shape[:-2], *shape, masses.shape[-1])

    @property
    def _is_settled_by_start(self) -> bool:
        """Whether the long run before time 0 depends on the starting count."""
        if isinstance(self._schedule, Cycle):
            return not self._resolutions.mutates
        return self._past.chain.equations.ends.closed_sets > 1

    def _long_run(self, n: object, starts: Ints, replace: bool) -> Floats:
        if not self._is_settled_by_start:
            masses = self._answer("the sample distribution", n, replace, False, When(), None)
            return np.repeat(masses, len(starts), axis=0)
        masses = np.zeros((len(starts), _sample_size(n, self._schedule.N, replace) + 1))
        for k, outcome in ((0, Outcome.BOTTOM), (-1, Outcome.TOP)):
            masses[:, k] = self._past.chain.passage.answer(outcome, "probability", starts)
        return masses

    def _times(self, when: When) -> Ints:
        schedule = self._schedule
        if when.t is None and when.generations is None:
            return np.array(schedule.duration, dtype=object)
        if (generations := when.in_generations()) is None:
            return when.steps(1.0).astype(object)
        return schedule._steps_of_each(0, generations).astype(object)

    def _answer(
        self,
        quantity: str,
        n: object,
        replace: bool,
        arising: bool,
        when: When,
        starts: Ints | None,
    ) -> Floats:
        """Return an array with the axes of the times, one for the starts and one for the sample."""
        schedule, asked = self._schedule, self._times(when)
        if starts is None and self._is_constant:
            asked = asked * 0
        elif starts is None and isinstance(schedule, Cycle):
            asked = asked % schedule.duration
        times, order = np.unique(np.ravel(asked), return_inverse=True)
        sizes = [schedule._size_at(time) for time in times.tolist()]
        size = _sample_size(n, min(sizes, default=schedule.N), replace)
        shape = (*np.shape(asked), 1 if starts is None else len(starts), size + 1)
        if 0 in shape:
            return np.zeros(shape)
        question = _Question(size, replace, arising, times.tolist(), starts)
        found = self._driver.answer(quantity, self._methods(question, min(sizes))).values[0]
        return np.asarray(np.maximum(found[order], 0).reshape(shape))

    def _methods(self, question: _Question, smallest: int) -> list[Method]:
        schedule, resolutions, n = self._schedule, self._resolutions, question.n
        last, rows = question.times[-1], 1 if question.starts is None else len(question.starts)
        # Whole cycles are squared, so two of them bound the forecast.
        span = 2 * schedule.duration if isinstance(schedule, Cycle) else last
        runs = list(schedule._runs(0, span))
        if question.starts is None:  # the equilibrium costs about as much as a few steps
            runs.insert(0, Run(schedule.N, schedule._model_at(-1), 200))

        # The equilibrium of a cycle may hang on the rarest jumps.
        depth = FULL_DEPTH if isinstance(schedule, Cycle) else STEP_DEPTH

        def with_sampling(cost: Cost, nodes: int) -> Cost:
            seconds = len(question.times) * nodes * n * _CHANCE_SECONDS
            held = 24.0 * rows * len(question.times) * (n + 1)
            return Cost(cost.size, cost.memory + held, cost.seconds + seconds)

        def direct(cases: Ints) -> Estimate:
            found = self._sampled(
                resolutions.direct(depth=depth), question, _each_run, self._past.solved
            )
            return Estimate(found, np.array([rounding_error(resolutions.largest)]))

        everything = Method(
            "direct",
            direct,
            lambda: with_sampling(Workload(runs).direct(depth, rows), smallest),
            np.inf,
            last_resort=self._asked == "graded",
            remedy="use method='auto'" if self._asked == "direct" else "use a smaller N",
        )
        if self._asked == "direct" or not resolutions.has_grids:
            return [everything]
        # Without replacement, a sample of most of the population is narrower than a binomial.
        share = 0 if question.replace else n / smallest
        least = max(smallest + 1 if share > 3 / 4 else 0, SMALLEST_N)
        groups, levels = stretches(runs), range(1, len(LEVELS))
        remedy = "use fewer changes of size" if len(groups) > _FEW_GROUPS else "use a smaller n"

        def sample(level: int) -> int:
            return math.ceil(_SAMPLE_FACTORS[level] * n / (1 - min(share, 3 / 4)))

        def graded(name: str, equilibrium: _Equilibrium, seconds: float) -> list[Method]:
            def on_grid(level: int, cases: Ints) -> Floats:
                steps = resolutions.on_grids(
                    *LEVELS[level], STEP_DEPTH, False, sample(level), least
                )
                return self._sampled(steps, question, stretches, equilibrium)

            def cost(level: int) -> Cost:
                one = cost_on_grids(groups, LEVELS[level][0], sample(level), rows)
                return with_sampling(one._replace(seconds=one.seconds + seconds), one.size)

            compare = two_grids(on_grid, _scale)
            return refinements(name, compare, cost, _TOLERANCE, levels, remedy=remedy)

        methods = [everything] if everything.forecast().memory <= MOST_DIRECT else []
        methods += graded("graded", self._past.solved, 0.0)
        if question.starts is None and self._past.has_balance:
            name = "graded, from the ancestral model"
            methods += graded(name, self._past.from_entries, _ENTRY_SECONDS)
        return methods

    def _sampled(
        self,
        steps: Steps,
        question: _Question,
        grouped: Callable[[list[Run]], list[list[Run]]],
        equilibrium: _Equilibrium,
    ) -> Floats:
        """Return one case: a table of times, starts and counts in the sample."""
        schedule, now, found = self._schedule, 0, []
        if question.starts is None:
            weights = equilibrium(steps, question.arising)
        else:
            weights = point_weights(steps.space(schedule.N), question.starts)
        for time in question.times:
            if isinstance(schedule, Cycle) and not question.arising:
                weights = steps.advance(weights, schedule, now, time)
            else:
                runs = list(schedule._runs(now, time))
                weights = carried(steps, weights, grouped(runs), question.arising)
            now, N = time, schedule._size_at(time)
            found.append(_chances(weights, steps.space(N).nodes, question))
        return np.array([found])


def _each_run(runs: list[Run]) -> list[list[Run]]:
    return [[run] for run in runs]


def _sample_size(n: object, N: int, replace: bool) -> int:
    size = checks.whole("n", n, 1, LARGEST_SAMPLE)
    if size > N and not replace:
        raise ValueError(
            f"n={n} is more than the N={N} gene copies in the population when it is sampled; give "
            f"n <= {N}"
        )
    return size


def _chances(weights: Floats, nodes: Ints, question: _Question) -> Floats:
    """Return the sum over the nodes of each row of weights times the chances of the sample."""
    total, n = np.zeros((len(weights), question.n + 1)), question.n
    used = np.flatnonzero(weights.any(axis=0))
    if question.arising:  # the weights at the ends are sites that are lost or fixed
        used = used[(used > 0) & (used < len(nodes) - 1)]
    for some in np.array_split(used, len(used) * n // _CHANCES_AT_ONCE + 1):
        check_time()
        total += weights[:, some] @ sample_chances(int(nodes[-1]), nodes[some], n, question.replace)
    if question.arising:
        total[:, [0, -1]] = 0
    return total


def _scale(values: Floats) -> Floats:
    least: Floats = _SMALL_SHARE * values.max(axis=-1, keepdims=True)
    return np.maximum(np.abs(values), least)
