"""The questions that PreciseChain answers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Answer, Given, Ints, Unit
from markovpu._inputs.questions import (
    ONE,
    Origin,
    When,
    chosen_states,
    condition,
    initial_distribution,
)
from markovpu.models._base import Model, checked_model
from markovpu.models._changing import ChangingModel
from markovpu.precise._answers import Answers
from markovpu.precise._bands import dense
from markovpu.precise._in_time import conditioned_distributions, exact_mixture
from markovpu.precise._numbers import Numbers, each, mp_context, to_mpf
from markovpu.precise._powers import squared_distances
from markovpu.precise._working import WorkingChain

#: Beyond this, decimal's logarithms and the printing of one number take minutes.
_MOST_DIGITS = 100_000


class PreciseChain:
    """The chain's answers to any number of digits, or as exact fractions.

    It starts from the paper's sums and shares no numerics with `Chain`. A float in the model is
    read as the decimal that was typed: ``s=0.01`` is 1/100. Each answer is worked out at two
    precisions, both with guard digits, and handed out only when they agree. The arguments of the
    questions are those of `Chain`.

    Parameters
    ----------
    model : Model
        Any model whose number of mutants is a Markov chain. For a small `History`, `Cycle` or
        `Switching`, it gives the probabilities and mean times of fixation and extinction.
    digits : int or None
        Significant digits of the answers, which are ``mpmath.mpf`` numbers that print them all.
        With None the answers are ``Fraction`` objects, and one that is irrational is refused.
    max_size : int
        The largest N that is accepted.
    max_seconds : float
        A question that is estimated to take longer raises `LimitError`. ``math.inf`` lifts it.

    Examples
    --------
    >>> from markovpu import Moran, PartialUpdate, PreciseChain
    >>> print(PreciseChain(PartialUpdate(8, 4, s=0.1), digits=25).fixation_probability())
    0.1841866889722946667352235
    >>> PreciseChain(Moran(10, s=-0.5), digits=None).fixation_probability()
    Fraction(1, 1023)
    """

    def __init__(
        self,
        model: Model,
        *,
        digits: int | None = 50,
        max_size: int = 2000,
        max_seconds: float = 120,
    ) -> None:
        self._model = checked_model(model)
        self._digits = None if digits is None else checks.whole("digits", digits, 1, _MOST_DIGITS)
        seconds = _checked_seconds(max_seconds)
        parts = model._distinct_models if isinstance(model, ChangingModel) else (model,)
        largest = max(part.N for part in parts)
        if checks.whole("max_size", max_size, 2) < largest:
            raise LimitError(
                f"N={largest} is above the limit of max_size={max_size}; give PreciseChain "
                f"max_size={largest}, or use Chain"
            )
        self._answers = Answers(model, self._digits, seconds)

    @property
    def model(self) -> Model:
        """The model that is solved."""
        return self._model

    @property
    def digits(self) -> int | None:
        """The significant digits of each answer, or None for fractions."""
        return self._digits

    def __repr__(self) -> str:
        return f"PreciseChain({self._model!r}, digits={self._digits})"

    def fixation_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the probability that the mutants reach N before 0."""
        return self._chance(self._model.N, Origin(i, x, start))

    def extinction_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the probability that the mutants reach 0 before N."""
        return self._chance(0, Origin(i, x, start))

    def log_fixation_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the natural logarithm of `fixation_probability`."""
        return self._log_chance(self._model.N, Origin(i, x, start))

    def log_extinction_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the natural logarithm of `extinction_probability`."""
        return self._log_chance(0, Origin(i, x, start))

    def absorption_time(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time, in `unit`, until the mutants reach 0 or N."""
        return self._mean_time(None, Origin(i, x, start), unit)

    def fixation_time(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time to fixation, in `unit`, among the runs in which the mutant fixes.

        It is NaN where fixation is impossible.
        """
        return self._mean_time(self._model.N, Origin(i, x, start), unit)

    def extinction_time(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time to loss, in `unit`, among the runs in which the mutant is lost.

        It is NaN where extinction is impossible.
        """
        return self._mean_time(0, Origin(i, x, start), unit)

    def sojourn_times(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        unit: Unit = "steps",
        states: ArrayLike | None = None,
        given: Given = None,
    ) -> Answer:
        """Return the mean time, in `unit`, spent at each count of mutants before they reach 0 or N.

        The axes are those of `i` or `x`, then of the counts. The entries for 0 and N are 0.
        """
        N = self._constant("sojourn_times")
        starts, chosen, end = Origin(i, x).counts(N), self._chosen(states), self._end(given)
        in_generations = _in_generations(unit)

        def times(chain: WorkingChain) -> Any:
            steps = chain.sojourn_times(starts.ravel().tolist(), end)[:, chosen]
            return chain.in_unit(steps, in_generations).reshape(starts.shape + chosen.shape)

        return self._answers.find(times, starts.size * chosen.size)

    def transition_matrix(self, sparse: bool = False) -> Answer:
        """Return P as an array of objects: entry (i, j) is the probability of a step from i to j.

        SciPy's sparse matrices cannot hold these numbers, so ``sparse=True`` is refused.
        """
        if sparse:
            raise ValueError(
                "sparse=True needs floats, as SciPy's sparse matrices hold no mpmath numbers or "
                "fractions; leave it out, or use Chain"
            )
        size = self._constant("transition_matrix") + 1
        return self._answers.find(lambda chain: dense(chain.rows), size**2)

    def fundamental_matrix(self) -> Answer:
        """Return (I - Q)^-1: the mean steps in state j from state i, both from 1 to N - 1."""
        inside = list(range(1, self._constant("fundamental_matrix")))
        return self._answers.find(
            lambda chain: chain.sojourn_times(inside)[:, 1:-1], len(inside) ** 2
        )

    def step_mean(self, i: ArrayLike = ONE, *, x: ArrayLike | None = None) -> Answer:
        """Return the mean change in the number of mutants over one step."""
        return self._step_moment("step_mean", Origin(i, x), lambda mean, square: mean)

    def step_variance(self, i: ArrayLike = ONE, *, x: ArrayLike | None = None) -> Answer:
        """Return the variance of the change in the number of mutants over one step."""
        return self._step_moment(
            "step_variance", Origin(i, x), lambda mean, square: square - mean**2
        )

    def leading_eigenvalue(self) -> Answer:
        """Return lambda_*, the factor by which the distance from the limit shrinks per step.

        It is the largest eigenvalue of the block of states 1..N-1. With mutation it is the
        largest modulus of an eigenvalue of P, after the 1 of the stationary distribution.
        """
        self._constant("leading_eigenvalue")
        return self._answers.of_slowest_mode("eigenvalue")

    def spectral_gap(self) -> Answer:
        """Return 1 - lambda_*, per step. It keeps its digits where lambda_* rounds to 1.

        Examples
        --------
        >>> from markovpu import PreciseChain, WrightFisher
        >>> PreciseChain(WrightFisher(20), digits=None).spectral_gap()
        Fraction(1, 20)
        """
        self._constant("spectral_gap")
        return self._answers.of_slowest_mode("gap")

    def distribution(
        self,
        t: ArrayLike | None = None,
        i: ArrayLike | Mapping[int, float] = ONE,
        *,
        generations: ArrayLike | None = None,
        x: ArrayLike | None = None,
        initial: ArrayLike | Mapping[int, float] | None = None,
        start: ArrayLike = 0,
        states: ArrayLike | None = None,
        given: Given = None,
    ) -> Answer:
        """Return the distribution of the number of mutants after `t` steps.

        Its axes are those of `start`, then of the times, then of `i` or `x`, then of the counts.
        """
        self._constant("distribution")
        when, origin, chosen = When(t, generations), Origin(i, x, start), self._chosen(states)
        return self._in_time(lambda masses: masses[..., chosen], when, origin, given, initial)

    def heterozygosity(
        self,
        t: ArrayLike | None = None,
        i: ArrayLike = ONE,
        *,
        generations: ArrayLike | None = None,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        given: Given = None,
    ) -> Answer:
        """Return the probability that two different individuals differ in type after `t` steps."""
        N = self._constant("heterozygosity")
        pairs = np.array([2 * count * (N - count) for count in range(N + 1)], dtype=object)
        when, origin = When(t, generations), Origin(i, x, start)
        return self._in_time(lambda masses: masses @ pairs / (N * (N - 1)), when, origin, given)

    def mean_frequency(
        self,
        t: ArrayLike | None = None,
        i: ArrayLike = ONE,
        *,
        generations: ArrayLike | None = None,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        given: Given = None,
    ) -> Answer:
        """Return the mean frequency of the mutant allele after `t` steps."""
        N = self._constant("mean_frequency")
        counts = np.arange(N + 1).astype(object)
        when, origin = When(t, generations), Origin(i, x, start)
        return self._in_time(lambda masses: masses @ counts / N, when, origin, given)

    def convergence(
        self,
        t: ArrayLike | None = None,
        i: ArrayLike = ONE,
        *,
        generations: ArrayLike | None = None,
        x: ArrayLike | None = None,
    ) -> Answer:
        """Return the distance of the distribution after `t` steps from its limit, in the 2-norm.

        With mutation in both directions, the limit is the stationary distribution.
        """
        starts = Origin(i, x).counts(self._constant("convergence"))
        times = When(t, generations).steps(self._model.generation_time)
        pairs = list(itertools.product(times.ravel().tolist(), starts.ravel().tolist()))

        def norms(chain: WorkingChain) -> Any:
            squares = np.array(squared_distances(chain, pairs), dtype=object)
            roots = each(lambda square: _root(square, chain.precision), squares)
            return roots.reshape(times.shape + starts.shape)

        return self._answers.find(norms, len(pairs), steps=int(times.max(initial=0)))

    def _constant(self, question: str) -> int:
        """Return N, for a question that needs a model that does not change."""
        if self._answers.phases is not None:
            raise ValueError(
                f"for a {type(self._model).__name__}, PreciseChain gives only the probabilities "
                f"and mean times of fixation and extinction; ask {question} of the model of one "
                "epoch or environment"
            )
        return self._model.N

    def _chosen(self, states: object) -> Ints:
        chosen = chosen_states(states, self._model.N)
        return np.arange(self._model.N + 1, dtype=np.int64) if chosen is None else chosen

    def _end(self, given: Given) -> int | None:
        return {None: None, "fixation": self._model.N, "extinction": 0}[condition(given)]

    def _first_passage(self, origin: Origin, read: Callable[[Any, Ints], Any]) -> Answer:
        """Return what `read` finds in a working chain, at the states where the runs start."""
        phases = self._answers.phases
        states = phases.states(origin) if phases else origin.counts(self._model.N)
        values = self._answers.find(lambda chain: read(chain, states))
        return values if phases else origin.repeated(values)

    def _chance(self, end: int, origin: Origin) -> Answer:
        return self._first_passage(origin, lambda chain, states: chain.chance(end)[states])

    def _log_chance(self, end: int, origin: Origin) -> Answer:
        def logs(chain: WorkingChain, states: Ints) -> Any:
            chance, other = chain.chance(end), chain.chance(self._model.N - end)
            return each(lambda k: _log(chance[k], other[k], chain.precision), states)

        return self._first_passage(origin, logs)

    def _mean_time(self, end: int | None, origin: Origin, unit: Unit) -> Answer:
        in_generations = _in_generations(unit)
        return self._first_passage(
            origin, lambda chain, states: chain.mean_time(end, in_generations)[states]
        )

    def _in_time(
        self,
        read: Callable[[Numbers], Numbers],
        when: When,
        origin: Origin,
        given: Given,
        initial: Any = None,
    ) -> Answer:
        """Return what `read` makes of a table of distributions by time and by start."""
        N, end = self._model.N, self._end(given)
        times = when.steps(self._model.generation_time)
        shape: tuple[int, ...] = ()
        if initial_distribution(origin, initial, N):
            starts = [exact_mixture(origin.i if initial is None else initial)]
        else:
            counts = origin.counts(N)
            starts, shape = [{i: Fraction(1)} for i in counts.ravel().tolist()], counts.shape

        def values(chain: WorkingChain) -> Any:
            table = read(conditioned_distributions(chain, times.ravel().tolist(), starts, end))
            return table.reshape(times.shape + shape + table.shape[2:])

        entries = times.size * sum(map(len, starts)) * (N + 1)
        return origin.repeated(self._answers.find(values, entries, steps=int(times.max(initial=0))))

    def _step_moment(self, name: str, origin: Origin, read: Callable[[Any, Any], Any]) -> Answer:
        starts = origin.counts(self._constant(name))

        def moments(chain: WorkingChain) -> Any:
            found = chain.step_moments(set(starts.ravel().tolist()))
            return each(lambda k: read(*found[k]), starts)

        return self._answers.find(moments)


def _in_generations(unit: object) -> bool:
    return checks.choice("unit", unit, checks.UNITS) == "generations"


def _checked_seconds(value: object) -> float:
    if isinstance(value, float) and value == math.inf:
        return value
    seconds = float(checks.real("max_seconds", value))
    if seconds <= 0:
        raise ValueError(f"max_seconds={value} allows no work; give a positive number")
    return seconds


def _log(chance: Any, complement: Any, precision: int | None) -> Any:
    if not chance or not complement:
        return 0 if chance else -math.inf
    if precision is None:
        raise ValueError(
            "digits=None gives fractions, and this logarithm is irrational; give digits=50, or "
            "ask for the probability itself"
        )
    context = mp_context(precision)
    if complement < chance:
        return context.log1p(-to_mpf(complement, context))
    return context.log(to_mpf(chance, context))


def _root(square: Any, precision: int | None) -> Any:
    if precision is not None:
        context = mp_context(precision)
        return context.sqrt(to_mpf(square, context))
    root = Fraction(math.isqrt(square.numerator), math.isqrt(square.denominator))
    if root**2 != square:
        raise ValueError(
            "digits=None gives fractions, and this norm is an irrational square root; give "
            "digits=50, or ask for the distribution"
        )
    return root
