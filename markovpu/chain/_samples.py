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
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import AccuracyError, RangeError
from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu._inputs.questions import Origin, When
from markovpu.chain._constant import ConstantChain
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._schedules import Cycle, History, Schedule
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Driver, Estimate, Method
from markovpu.numerics._passage import Outcome
from markovpu.numerics._refinement import refinements, two_grids
from markovpu.numerics._sampling import sample_chances
from markovpu.numerics.direct._cut_chain import rounding_error
from markovpu.numerics.evolution._comparisons import ENTRY_TOLERANCE, entry_scale
from markovpu.numerics.evolution._grid_step import STEP_DEPTH
from markovpu.numerics.evolution._growth import grouped
from markovpu.numerics.evolution._propagator import (
    MOST_DIRECT,
    Propagator,
    Propagators,
    Resolution,
    Work,
)
from markovpu.numerics.evolution._spaces import counts_per_node, point_weights
from markovpu.numerics.evolution._timeline import Epoch
from markovpu.numerics.graded._grid import SMALLEST_N, Grid
from markovpu.numerics.graded._nodes import SampleSize, balance_points
from markovpu.numerics.graded._plan import LEVELS
from markovpu.numerics.graded._rows import DEPTH
from markovpu.numerics.rows._kernel import FULL_DEPTH
from markovpu.numerics.spectrum._stationary import stationary_weights, sustained_weights

LARGEST_SAMPLE = 10**5
#: The sample that the grids of each level resolve, as a multiple of n. Most spectra need few nodes,
#: and the far tails of a sample from a narrow distribution need many.
_SAMPLE_FACTORS = (0.3, 0.3, 1, 3, 3, 3)
#: Chances of a sample that are held at once.
_CHANCES_AT_ONCE = 2**17
#: With more matrices than this, their number is what makes a sample slow.
_FEW_GROUPS = 100

#: Gives the weights at time 0 at some resolution, for new sites or else for one.
_Equilibrium = Callable[[Propagator, bool], Floats]


class _SampleQuestion(NamedTuple):
    n: int
    replace: bool
    #: Whether new sites arise, as in the spectrum.
    arising: bool
    #: Increasing times.
    times: list[int]
    #: The counts at time 0, or None for the equilibrium.
    starts: Ints | None


class _Past:
    """The equilibrium at time 0, after the ancestral model or the cycle has run for ever.

    It gives a row of weights: the sites with each count if new ones are `arising`, else chances.
    """

    def __init__(self, schedule: Schedule, driver: Driver) -> None:
        self._schedule, self._driver = schedule, driver
        self._step = Epoch(schedule.N, schedule._model_at(-1), 1)

    @cached_property
    def chain(self) -> ConstantChain:
        """The chain of the last step before time 0."""
        return ConstantChain(self._schedule._model_at(-1), "auto", self._driver)

    @property
    def has_balance(self) -> bool:
        """Whether the ancestral model has a balance point, which may come with a high barrier."""
        kernel = self.chain.equations.kernel
        is_constant = not isinstance(self._schedule, Cycle)
        return is_constant and bool(balance_points(kernel, LEVELS[0][0], kernel.N))

    def solved(self, propagator: Propagator, arising: bool) -> Floats:
        """Return the weights that the steps before time 0 leave as they are."""
        space, is_cycle = propagator.space(0), propagator.timeline.is_cycle
        if not is_cycle and not isinstance(space, Grid):
            return self.from_entries(propagator, arising)
        matrix = propagator.repeating.matrix if is_cycle else propagator.matrix(*self._step[:2])
        if not arising:
            return stationary_weights(matrix, space.nodes, self.chain.equations.kernel)[None]
        source = propagator.new_sites(self._step)
        if is_cycle:
            source = propagator.advance(0 * source, 0, propagator.timeline.period, arising)
        return sustained_weights(matrix, source[0])[None]

    def from_entries(self, propagator: Propagator, arising: bool) -> Floats:
        """Return the same from the ancestral model's own methods, which cross high barriers."""
        space = propagator.space(0)
        states, counts = space.nodes if isinstance(space, Grid) else None, counts_per_node(space)
        if not arising:
            return np.asarray(self.chain.equilibrium.stationary(states) * counts)[None]
        return np.asarray(self._sojourns(states) * counts * propagator.new_sites(self._step)[0, 1])

    def _sojourns(self, states: Ints | None) -> Floats:
        try:
            return self.chain.sojourns.times(np.ones(1, dtype=np.int64), states, Outcome.EITHER)
        except RangeError:
            # Later epochs might bring the number back into the range.
            kind = RangeError if len(self._schedule._distinct_models) == 1 else AccuracyError
            raise kind(
                "balancing selection keeps over 1e308 sites variable at equilibrium, beyond the "
                "float range; use a smaller N or weaker selection"
            ) from None


class Sampling:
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
        self._propagators = Propagators(self._schedule._timeline(), driver.budget, driver.cache)
        self._past = _Past(self._schedule, driver)

    def spectrum(self, n: object, mu: object, when: When, folded: bool) -> Floats:
        """Return the expected sites with each count in the sample, with the axes of the times."""
        rate = float(checks.real("mu", mu))
        if rate < 0:
            raise ValueError(f"mu={mu} is negative; give the mean new mutations in a newborn")
        if self._propagators.mutates:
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
            return not self._propagators.mutates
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
        return schedule._steps_after(when).astype(object)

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
        schedule, steps = self._schedule, self._times(when)
        if starts is None and self._is_constant:
            steps = steps * 0
        elif starts is None and isinstance(schedule, Cycle):
            steps = steps % schedule.duration
        times, order = np.unique(np.ravel(steps), return_inverse=True)
        sizes = [schedule._size_at(time) for time in times.tolist()]
        size = _sample_size(n, min(sizes, default=schedule.N), replace)
        shape = (*np.shape(steps), 1 if starts is None else len(starts), size + 1)
        if 0 in shape:
            return np.zeros(shape)
        asked = _SampleQuestion(size, replace, arising, times.tolist(), starts)
        found = self._driver.answer(quantity, self._methods(asked, min(sizes))).values[0]
        return np.asarray(np.maximum(found[order], 0).reshape(shape))

    def _methods(self, asked: _SampleQuestion, smallest: int) -> list[Method]:
        schedule, propagators, n = self._schedule, self._propagators, asked.n
        last, rows = asked.times[-1], 1 if asked.starts is None else len(asked.starts)
        # Whole cycles are squared, so two of them bound the forecast.
        span = 2 * schedule.duration if isinstance(schedule, Cycle) else last
        epochs = list(schedule._epochs_between(0, span))
        if asked.starts is None:  # the equilibrium costs about as much as a few steps
            epochs.insert(0, Epoch(schedule.N, schedule._model_at(-1), 200))

        # The equilibrium of a cycle may hang on the rarest jumps.
        depth = FULL_DEPTH if isinstance(schedule, Cycle) else STEP_DEPTH

        work = Work(epochs, self._driver.budget, True)

        def with_sampling(cost: Cost, nodes: int) -> Cost:
            seconds = len(asked.times) * nodes * n * _costs.SAMPLE_CHANCE
            held = 24.0 * rows * len(asked.times) * (n + 1)
            return Cost(cost.size, cost.memory + held, cost.seconds + seconds)

        def direct(cases: Ints) -> Estimate:
            found = self._sampled(Resolution(depth), asked, self._past.solved)
            return Estimate(found, np.array([rounding_error(propagators.largest)]))

        everything = Method(
            "direct",
            direct,
            lambda: with_sampling(work.cost(Resolution(depth), rows), smallest),
            np.inf,
            last_resort=self._asked == "graded",
            remedy="use method='auto'" if self._asked == "direct" else "use a smaller N",
            family="direct",
        )
        if self._asked == "direct" or not propagators.has_grids:
            return [everything]
        # Without replacement, a sample of most of the population is narrower than a binomial.
        share = 0 if asked.replace else n / smallest
        least = max(smallest + 1 if share > 3 / 4 else 0, SMALLEST_N)
        groups, levels = grouped(epochs, True), range(1, len(LEVELS))
        remedy = "use fewer changes of size" if len(groups) > _FEW_GROUPS else "use a smaller n"

        def resolution(level: int) -> Resolution:
            sample = math.ceil(_SAMPLE_FACTORS[level] * n / (1 - min(share, 3 / 4)))
            return Resolution(DEPTH, *LEVELS[level], SampleSize(sample), False, least)

        def graded(name: str, equilibrium: _Equilibrium, seconds: float) -> list[Method]:
            def cost(level: int) -> Cost:
                one = work.cost(resolution(level), rows)
                return with_sampling(one._replace(seconds=one.seconds + seconds), one.size)

            compare = two_grids(
                lambda level, _: self._sampled(resolution(level), asked, equilibrium), entry_scale
            )
            return refinements(name, compare, cost, ENTRY_TOLERANCE, levels, remedy=remedy)

        methods = [everything] if everything.forecast().memory <= MOST_DIRECT else []
        methods += graded("graded", self._past.solved, 0.0)
        if asked.starts is None and self._past.has_balance:
            name = "graded, from the ancestral model"
            methods += graded(name, self._past.from_entries, _costs.ENTRIES_AT_NODES)
        return methods

    def _sampled(
        self, resolution: Resolution, asked: _SampleQuestion, equilibrium: _Equilibrium
    ) -> Floats:
        """Return one case: a table of times, starts and counts in the sample."""
        propagator, found = self._propagators.at(resolution), []
        if asked.starts is None:
            weights = equilibrium(propagator, asked.arising)
        else:
            weights = point_weights(propagator.space(0), asked.starts)
        for now, time in pairwise([0, *asked.times]):
            weights = propagator.advance(weights, now, time, asked.arising)
            found.append(_chances(weights, propagator.space(time).nodes, asked))
        return np.array([found])


def _sample_size(n: object, N: int, replace: bool) -> int:
    size = checks.whole("n", n, 1, LARGEST_SAMPLE)
    if size > N and not replace:
        raise ValueError(
            f"n={n} is more than the N={N} gene copies in the population when it is sampled; give "
            f"n <= {N}"
        )
    return size


def _chances(weights: Floats, nodes: Ints, asked: _SampleQuestion) -> Floats:
    """Return the sum over the nodes of each row of weights times the chances of the sample."""
    total, n = np.zeros((len(weights), asked.n + 1)), asked.n
    used = np.flatnonzero(weights.any(axis=0))
    if asked.arising:  # the weights at the ends are sites that are lost or fixed
        used = used[(used > 0) & (used < len(nodes) - 1)]
    for some in np.array_split(used, len(used) * n // _CHANCES_AT_ONCE + 1):
        check_time()
        total += weights[:, some] @ sample_chances(int(nodes[-1]), nodes[some], n, asked.replace)
    if asked.arising:
        total[:, [0, -1]] = 0
    return total
