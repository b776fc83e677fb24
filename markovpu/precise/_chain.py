"""The questions that PreciseChain answers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Answer, Unit
from markovpu.models._base import Model, checked_model
from markovpu.precise._answers import Answers
from markovpu.precise._bands import dense
from markovpu.precise._numbers import each, mp_context, to_mpf
from markovpu.precise._powers import distributions, squared_distances
from markovpu.precise._working import WorkingChain

#: Beyond this, decimal's logarithms and the printing of one number take minutes.
_MOST_DIGITS = 100_000


class PreciseChain:
    """The chain's answers to any number of digits, or as exact fractions.

    It starts from the paper's sums and shares no numerics with `Chain`. A float in the model is
    read as the decimal that was typed: ``s=0.01`` is 1/100. Each answer is worked out at two
    precisions, both with guard digits, and handed out only when they agree.

    Parameters
    ----------
    model : Model
        Any model whose number of mutants is a Markov chain.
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
        if checks.whole("max_size", max_size, 2) < model.N:
            raise LimitError(
                f"N={model.N} is above the limit of max_size={max_size}; give PreciseChain "
                f"max_size={model.N}, or use Chain"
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

    def fixation_probability(self, i: Any = 1) -> Answer:
        """Return the probability of reaching N before 0, from i mutants."""
        return self._chance(self._model.N, i)

    def extinction_probability(self, i: Any = 1) -> Answer:
        """Return the probability of reaching 0 before N, from i mutants."""
        return self._chance(0, i)

    def log_fixation_probability(self, i: Any = 1) -> Answer:
        """Return the natural logarithm of `fixation_probability`."""
        return self._log_chance(self._model.N, i)

    def log_extinction_probability(self, i: Any = 1) -> Answer:
        """Return the natural logarithm of `extinction_probability`."""
        return self._log_chance(0, i)

    def absorption_time(self, i: Any = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time until 0 or N is reached, in steps or generations."""
        starts = self._starts(i)
        return self._time(lambda chain: chain.absorption_time[starts], unit)

    def fixation_time(self, i: Any = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time to N given that it comes before 0, in steps or generations.

        It is NaN where fixation is impossible.
        """
        starts = self._starts(i)
        return self._time(lambda chain: chain.conditional_time(chain.N)[starts], unit)

    def extinction_time(self, i: Any = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time to 0 given that it comes before N, in steps or generations.

        It is NaN where extinction is impossible.
        """
        starts = self._starts(i)
        return self._time(lambda chain: chain.conditional_time(0)[starts], unit)

    def sojourn_times(self, i: Any = 1, *, unit: Unit = "steps") -> Answer:
        """Return the mean time in each state 0..N before absorption, in steps or generations.

        The states run along the last axis, and the entries for 0 and N are 0.
        """
        starts = self._starts(i)
        listed, shape = starts.ravel().tolist(), (*starts.shape, self._model.N + 1)
        return self._time(
            lambda chain: chain.sojourn_times(listed).reshape(shape), unit, math.prod(shape)
        )

    def transition_matrix(self, sparse: bool = False) -> Answer:
        """Return P as an array of objects: entry (i, j) is the probability of a step from i to j.

        SciPy's sparse matrices cannot hold these numbers, so ``sparse=True`` is refused.
        """
        if sparse:
            raise ValueError(
                "sparse=True needs floats, as SciPy's sparse matrices hold no mpmath numbers or "
                "fractions; leave it out, or use Chain"
            )
        return self._answers.find(lambda chain: dense(chain.rows), (self._model.N + 1) ** 2)

    def fundamental_matrix(self) -> Answer:
        """Return (I - Q)^-1: the mean steps in state j from state i, both from 1 to N - 1."""
        inside = list(range(1, self._model.N))
        return self._answers.find(
            lambda chain: chain.sojourn_times(inside)[:, 1:-1], len(inside) ** 2
        )

    def step_mean(self, i: Any = 1) -> Answer:
        """Return the mean change in the number of mutants over one step."""
        return self._step_moment(i, lambda mean, mean_square: mean)

    def step_variance(self, i: Any = 1) -> Answer:
        """Return the variance of the change in the number of mutants over one step."""
        return self._step_moment(i, lambda mean, mean_square: mean_square - mean**2)

    def leading_eigenvalue(self) -> Answer:
        """Return lambda_*, the factor by which the distance from the limit shrinks per step.

        It is the largest eigenvalue of the block of states 1..N-1. With mutation it is the
        largest modulus of an eigenvalue of the whole chain, after the 1 of the stationary law.
        """
        return self._answers.of_slowest_mode("eigenvalue")

    def spectral_gap(self) -> Answer:
        """Return 1 - lambda_*, per step. It keeps its digits where lambda_* rounds to 1.

        Examples
        --------
        >>> from markovpu import PreciseChain, WrightFisher
        >>> PreciseChain(WrightFisher(20), digits=None).spectral_gap()
        Fraction(1, 20)
        """
        return self._answers.of_slowest_mode("gap")

    def distribution(self, t: Any, i: Any = 1) -> Answer:
        """Return the law of the number of mutants after t steps.

        Its axes are those of t, then those of i, then the states 0..N.
        """
        pairs, shape = self._times_and_starts(t, i)

        def laws(chain: WorkingChain) -> Any:
            return np.array(distributions(chain, pairs), dtype=object).reshape(*shape, chain.N + 1)

        return self._answers.find(
            laws, len(pairs) * (self._model.N + 1), steps=max(pairs, default=(0, 0))[0]
        )

    def convergence(self, t: Any, i: Any = 1) -> Answer:
        """Return the 2-norm of pi_t - pi_inf after t steps from i mutants.

        With mutation, pi_inf is the stationary law.
        """
        pairs, shape = self._times_and_starts(t, i)

        def norms(chain: WorkingChain) -> Any:
            squares = np.array(squared_distances(chain, pairs), dtype=object).reshape(shape)
            return each(lambda square: _root(square, chain.precision), squares)

        return self._answers.find(norms, len(pairs), steps=max(pairs, default=(0, 0))[0])

    def _starts(self, i: Any) -> Any:
        return checks.counts("i", i, 0, self._model.N)

    def _times_and_starts(self, t: Any, i: Any) -> tuple[list[tuple[int, int]], tuple[int, ...]]:
        times, starts = checks.times(t), self._starts(i)
        pairs = list(itertools.product(times.ravel().tolist(), starts.ravel().tolist()))
        return pairs, times.shape + starts.shape

    def _chance(self, end: int, i: Any) -> Answer:
        starts = self._starts(i)
        return self._answers.find(lambda chain: chain.chance(end)[starts])

    def _log_chance(self, end: int, i: Any) -> Answer:
        starts = self._starts(i)

        def logs(chain: WorkingChain) -> Any:
            chance, other = chain.chance(end), chain.chance(chain.N - end)
            return each(lambda k: _log(chance[k], other[k], chain.precision), starts)

        return self._answers.find(logs)

    def _time(
        self, in_steps: Callable[[WorkingChain], Any], unit: Unit, entries: int = 1
    ) -> Answer:
        if checks.choice("unit", unit, checks.UNITS) == "steps":
            return self._answers.find(in_steps, entries)
        length = self._model._exact_generation_time()

        def in_generations(chain: WorkingChain) -> Any:
            rate = chain.one * length.denominator / length.numerator
            return each(lambda time: time if time != time else time * rate, in_steps(chain))

        return self._answers.find(in_generations, entries)

    def _step_moment(self, i: Any, of_moments: Callable[[Any, Any], Any]) -> Answer:
        starts = self._starts(i)

        def moments(chain: WorkingChain) -> Any:
            found = chain.step_moments(set(starts.ravel().tolist()))
            return each(lambda k: of_moments(*found[k]), starts)

        return self._answers.find(moments)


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
