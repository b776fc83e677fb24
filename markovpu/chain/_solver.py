"""`Chain`, the public face of the package. It checks the arguments of each question, and hands the
question to a collaborator of `ConstantChain` or `ChangingChain`.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Concatenate, Literal, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from markovpu._core import checks
from markovpu._core.types import Answer, Floats, Given, Ints, Unit
from markovpu._files.records import Records
from markovpu._inputs.questions import (
    ONE,
    Origin,
    When,
    chosen_states,
    condition,
    quantile_levels,
)
from markovpu.chain._constant import ConstantChain
from markovpu.chain._equations import METHODS
from markovpu.chain._start_times import StartTimes
from markovpu.models._base import Model, checked_model
from markovpu.models._changing import ChangingModel
from markovpu.models._schedules import Cycle, History
from markovpu.numerics._budget import LONGEST_SECONDS, Budget
from markovpu.numerics._driver import Driver
from markovpu.numerics._passage import Outcome, Quantity

if TYPE_CHECKING:  # these are loaded when they are first needed, so that a command starts sooner
    from markovpu.chain._likelihood import Likelihood
    from markovpu.chain._samples import Sampling
    from markovpu.chain.changing._collaborators import ChangingChain

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Why a question has no answer for a population that changes.
_NO_ONE_MATRIX = "it belongs to one transition matrix, and here the matrix changes over time"
_NO_ONE_SCALE = "it is defined by counts of mutants in a population of one size under one model"
_AT_A_TIME = "for a real span of time, give a time t and a starting count i to"


def _question(
    method: Callable[Concatenate[Chain, _Arguments], _Result],
) -> Callable[Concatenate[Chain, _Arguments], _Result]:
    """Record a method's work under its name for `explain`, and hold it to the time limit."""

    @functools.wraps(method)
    def asked(self: Chain, /, *arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with self._driver.question(method.__name__):
            return method(self, *arguments, **options)

    return cast("Callable[Concatenate[Chain, _Arguments], _Result]", asked)


class Chain:
    """Exact answers from the true Markov chain of a model.

    Answers are right to a relative 1e-11 up to N = 1000 and 1e-9 beyond, however small they are.
    Where that cannot be reached, a question raises `AccuracyError`. Work is done at the first
    question that needs it, and kept.

    The questions share these arguments.

    - `i` is the starting number of mutants, from 0 to N. `x`, in its place, is the starting
      frequency of the mutant allele, which is rounded to the nearest count.
    - `t` is a time in steps. `generations`, in its place, is any number from 0 up, which is rounded
      to the nearest step. A time that is returned is in steps unless ``unit="generations"``.
    - `start` is the step at which the population holds those mutants, and times count from it. In
      `Switching` it is the index of the environment. It has no effect on a constant model.
    - `states` picks some counts from an answer that has an entry for each count.
    - `given` is ``"fixation"`` or ``"extinction"``, and counts only the runs that end so.

    Each of these but `given` may be an array. The axes of an answer are those of `start`, then of
    the times, then of `i` or `x`, then of the counts. With no axes, the answer is a float.

    Parameters
    ----------
    model : model
        Any model whose number of mutants is a Markov chain.
    method : {"auto", "direct", "graded"}
        ``"direct"`` solves one equation for each count of mutants. ``"graded"`` solves the same
        equations at about a thousand counts and interpolates between them, so its cost hardly
        grows with N. ``"auto"`` takes the faster one that keeps the accuracy.
    max_memory : int
        In bytes. A question that needs more raises `LimitError` before it starts.
    max_seconds : float
        A question that is forecast to take longer raises `LimitError` before it starts, and one
        that runs longer is stopped with the same error.

    Examples
    --------
    >>> from markovpu import Chain, PartialUpdate
    >>> chain = Chain(PartialUpdate(1000, rho=0.25, s=0.01))
    >>> round(chain.fixation_probability(), 8), round(chain.fixation_probability(x=0.07), 8)
    (0.01130866, 0.54890854)
    """

    def __init__(
        self,
        model: Model,
        *,
        method: str = "auto",
        max_memory: int = 4 * 2**30,
        max_seconds: float = LONGEST_SECONDS,
    ) -> None:
        self._model = checked_model(model)
        self._asked = checks.choice("method", method, METHODS)
        seconds = float(checks.real("max_seconds", max_seconds))
        if seconds <= 0:
            raise ValueError(f"max_seconds={max_seconds} leaves no time; give a positive number")
        self._driver = Driver(Budget(checks.whole("max_memory", max_memory, 1), seconds))
        self._has_checked_long_run = False
        self._parts: ConstantChain | ChangingChain
        if isinstance(model, ChangingModel):
            from markovpu.chain.changing._collaborators import ChangingChain

            self._parts = ChangingChain(model, method, self._driver)
        else:
            self._parts = ConstantChain(model, method, self._driver)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._model!r}, method={self._asked!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self._model, "method": self._asked} | vars(self._driver.budget)

    def __setstate__(self, state: dict[str, Any]) -> None:
        Chain.__init__(self, **state)

    # How the answers were found

    @property
    def model(self) -> Model:
        """The model that is solved."""
        return self._model

    @property
    def method(self) -> str:
        """The method in use for probabilities and times: ``"direct"`` or ``"graded"``.

        It turns from ``"graded"`` to ``"direct"`` once an answer has needed the direct method.
        `explain` shows the method behind every answer.
        """
        parts = self._parts
        return parts.passage.method if isinstance(parts, ConstantChain) else parts.method

    def error_estimate(self) -> float:
        """Return the largest relative error of the answers given so far.

        Before any question, it is that of the fixation probability and the mean absorption time
        from one mutant. The error of a logarithm L is taken relative to the larger of |L| and 1.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> Chain(WrightFisher(100, s=0.01)).error_estimate() < 1e-12
        True
        """
        if self._driver.error is None:
            self.fixation_probability()
            self.absorption_time()
        return self._driver.error or 0.0

    def explain(self) -> Records:
        """Return the record of the methods that were tried so far, the latest 1000 at most.

        Returns
        -------
        list of dict
            It prints as a table, with a row for each attempt. ``question`` is the call, and
            ``quantity`` is what the ``method`` was asked for, which may be a step on the way.
            ``size`` is the number of equations, ``error`` the estimated relative error and
            ``seconds`` the time taken. ``answered`` says whether the result was used, and
            ``reason`` why the method was passed over.
        """
        return Records(attempt._asdict() for attempt in self._driver.attempts)

    def _constant(self, question: str, reason: str) -> ConstantChain:
        if not isinstance(self._parts, ConstantChain):
            raise ValueError(
                f"{question} has no answer for a {type(self._model).__name__}: {reason}; ask it "
                "of the model of one epoch or environment"
            )
        return self._parts

    def _starts(self, origin: Origin) -> StartTimes:
        if isinstance(parts := self._parts, ConstantChain):
            return StartTimes(self._model, origin, None, self._driver, lambda _: parts.evolution)
        return StartTimes(self._model, origin, parts.timeline, self._driver, parts.evolution)

    # Fixation and extinction

    def _first_passage(
        self, outcome: Outcome, quantity: Quantity, origin: Origin, unit: Unit = "steps"
    ) -> Answer:
        parts = self._parts
        if not isinstance(parts, ConstantChain):
            checks.choice("unit", unit, checks.UNITS)
            return parts.first_passage(outcome, quantity, self._starts(origin), unit)
        steps, counts = self._model._steps_per(unit), origin.counts(self._model.N)
        values = parts.passage.answer(outcome, quantity, counts)
        return origin.repeated(checks.answer(values / steps))

    @_question
    def fixation_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the probability that the mutants reach N before 0.

        Parameters
        ----------
        i, x : int or float, or an array of them
            The starting count or frequency.
        start : int or array of int
            The step at which the runs begin, in a population that changes.

        Returns
        -------
        float or ndarray
            It is 0.0 below the float range, where `log_fixation_probability` still has the digits.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(10, s=1)).fixation_probability() * 1023, 9)
        512.0
        """
        return self._first_passage(Outcome.TOP, "probability", Origin(i, x, start))

    @_question
    def extinction_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the probability that the mutants reach 0 before N.

        It is solved for on its own, so it keeps its digits where fixation is nearly certain.
        """
        return self._first_passage(Outcome.BOTTOM, "probability", Origin(i, x, start))

    @_question
    def log_fixation_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the natural log of `fixation_probability`, also far below the float range.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(2000, s=-0.5)).log_fixation_probability(), 4)
        -1386.2944
        """
        return self._first_passage(Outcome.TOP, "log", Origin(i, x, start))

    @_question
    def log_extinction_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the natural log of `extinction_probability`, also far below the float range."""
        return self._first_passage(Outcome.BOTTOM, "log", Origin(i, x, start))

    @_question
    def absorption_time(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time until the mutants reach 0 or N.

        Parameters
        ----------
        i, x : int or float, or an array of them
            The starting count or frequency.
        start : int or array of int
            The step at which the runs begin, in a population that changes.
        unit : {"steps", "generations"}
            A generation is ``model.generation_time`` steps.

        Raises
        ------
        RangeError
            If the time is over 1e308 steps, as under strong balancing selection.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(2)).absorption_time(), 9)
        2.0
        """
        return self._first_passage(Outcome.EITHER, "mean", Origin(i, x, start), unit)

    @_question
    def fixation_time(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time to fixation, in `unit`, among the runs in which the mutant fixes.

        It is nan where fixation is impossible, as from ``i=0``.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(100)).fixation_time(unit="generations"), 9)
        99.0
        """
        return self._first_passage(Outcome.TOP, "mean", Origin(i, x, start), unit)

    @_question
    def extinction_time(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time to loss, in `unit`, among the runs in which the mutant is lost.

        It is nan where extinction is impossible, as from ``i=N``.
        """
        return self._first_passage(Outcome.BOTTOM, "mean", Origin(i, x, start), unit)

    @_question
    def absorption_time_std(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the standard deviation, in `unit`, of the time until the mutants reach 0 or N."""
        return self._first_passage(Outcome.EITHER, "std", Origin(i, x, start), unit)

    @_question
    def fixation_time_std(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the standard deviation, in `unit`, of the time whose mean is `fixation_time`."""
        return self._first_passage(Outcome.TOP, "std", Origin(i, x, start), unit)

    @_question
    def extinction_time_std(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the standard deviation, in `unit`, of the time whose mean is `extinction_time`."""
        return self._first_passage(Outcome.BOTTOM, "std", Origin(i, x, start), unit)

    def _quantile(self, outcome: Outcome, q: ArrayLike, origin: Origin, unit: Unit) -> Answer:
        return self._starts(origin).quantiles(quantile_levels(q), outcome, unit)

    @_question
    def fixation_time_quantile(
        self,
        q: ArrayLike,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the time by which a share `q` of the runs that fix have fixed.

        It is the first step at which `fixation_cdf`, divided by `fixation_probability`, reaches
        `q`. It is nan where fixation is impossible.

        Parameters
        ----------
        q : float or array of float
            From 0 to below 1; 0.5 gives the median. Its axes come before those of `i`.
        i, x : int or float, or an array of them
            The starting count or frequency.
        start : int or array of int
            The step at which the runs begin, in a population that changes.
        unit : {"steps", "generations"}
            A generation is ``model.generation_time`` steps.
        """
        return self._quantile(Outcome.TOP, q, Origin(i, x, start), unit)

    @_question
    def extinction_time_quantile(
        self,
        q: ArrayLike,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the time by which a share `q` of the runs that lose the mutant have lost it.

        It is otherwise like `fixation_time_quantile`.
        """
        return self._quantile(Outcome.BOTTOM, q, Origin(i, x, start), unit)

    @_question
    def absorption_time_quantile(
        self,
        q: ArrayLike,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the time by which a share `q` of all runs have reached 0 or N.

        It is otherwise like `fixation_time_quantile`.
        """
        return self._quantile(Outcome.EITHER, q, Origin(i, x, start), unit)

    # Other targets

    def _hitting(self, name: str, quantity: Quantity, target: object, origin: Origin) -> Floats:
        passage, N = self._constant(name, _NO_ONE_SCALE).passage, self._model.N
        return passage.hitting(quantity, checks.whole("target", target, 1, N), origin.counts(N))

    @_question
    def hitting_probability(
        self, target: int, i: ArrayLike = ONE, *, x: ArrayLike | None = None
    ) -> Answer:
        """Return the probability that the mutants reach `target` copies or more before 0.

        Parameters
        ----------
        target : int
            From 1 to N.
        i, x : int or float, or an array of them
            The starting count or frequency.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(10**9)).hitting_probability(100), 12)
        0.01
        """
        origin = Origin(i, x)
        return checks.answer(self._hitting("hitting_probability", "probability", target, origin))

    @_question
    def hitting_time(
        self, target: int, i: ArrayLike = ONE, *, x: ArrayLike | None = None, unit: Unit = "steps"
    ) -> Answer:
        """Return the mean time, in `unit`, to reach `target` copies or more.

        Only the runs that get there before the mutant is lost are counted. The time is 0 from
        ``i >= target``, and nan from ``i=0``.
        """
        checks.choice("unit", unit, checks.UNITS)
        times = self._hitting("hitting_time", "mean", target, Origin(i, x))
        return checks.answer(times / self._model._steps_per(unit))

    @_question
    def substitution_time(self, *, unit: Unit = "steps") -> float:
        """Return the mean time from no mutant to N mutants, through any number of returns to 0.

        Parameters
        ----------
        unit : {"steps", "generations"}

        Raises
        ------
        ValueError
            If no mutant arises (``v=0``), or none can fix.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(100, v=1e-9)).substitution_time() / 1e9, 5)
        1.0
        """
        passage = self._constant("substitution_time", _NO_ONE_MATRIX).passage
        steps = self._model._steps_per(unit)
        return passage.substitution_time() / steps

    @_question
    def substitution_time_std(self, *, unit: Unit = "steps") -> float:
        """Return the standard deviation, in `unit`, of the time from no mutant to N mutants."""
        passage = self._constant("substitution_time_std", _NO_ONE_MATRIX).passage
        steps = self._model._steps_per(unit)
        return passage.substitution_time_std() / steps

    # One step

    def _step_moments(self, name: str, origin: Origin) -> tuple[Floats, Floats]:
        kernel = self._constant(name, _NO_ONE_MATRIX).equations.kernel
        counts = origin.counts(kernel.N)
        mean, variance = kernel.moments(counts.ravel())
        return mean.reshape(counts.shape), variance.reshape(counts.shape)

    def step_mean(self, i: ArrayLike = ONE, *, x: ArrayLike | None = None) -> Answer:
        """Return the mean change in the number of mutants over one step.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(100, s=1)).step_mean(50), 6)
        16.666667
        """
        return checks.answer(self._step_moments("step_mean", Origin(i, x))[0])

    def step_variance(self, i: ArrayLike = ONE, *, x: ArrayLike | None = None) -> Answer:
        """Return the variance of the change in the number of mutants over one step."""
        return checks.answer(self._step_moments("step_variance", Origin(i, x))[1])

    @_question
    def transition_matrix(self, sparse: bool = False) -> Any:
        """Return P, where ``P[i, j]`` is the probability of going from i mutants to j in one step.

        Parameters
        ----------
        sparse : bool
            Give a SciPy CSR array, which holds every entry within the float range.

        Returns
        -------
        ndarray or scipy.sparse.csr_array
            Of shape (N + 1, N + 1).

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(2)).transition_matrix()[1]
        array([0.25, 0.5 , 0.25])
        """
        return self._constant("transition_matrix", _NO_ONE_MATRIX).matrix.build(sparse)

    # The time spent at each count

    @_question
    def fundamental_matrix(self) -> Floats:
        """Return the inverse of I - Q, where Q is the block of P for the counts 1..N-1.

        Returns
        -------
        ndarray
            Entry ``[i - 1, j - 1]`` is the mean number of steps spent at j, starting from i.
        """
        return self._constant("fundamental_matrix", _NO_ONE_MATRIX).sojourns.fundamental_matrix()

    @_question
    def sojourn_times(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        unit: Unit = "steps",
        states: ArrayLike | None = None,
        given: Given = None,
    ) -> Answer:
        """Return the mean time spent at each count of mutants before they reach 0 or N.

        Parameters
        ----------
        i, x : int or float, or an array of them
            The starting count or frequency. The start counts as a visit.
        unit : {"steps", "generations"}
        states : int or array of int, optional
            The counts that are wanted; all from 0 to N by default. With it, any N works.
        given : {"fixation", "extinction"}, optional
            Count only the runs that end so.

        Returns
        -------
        ndarray
            With the axes of `i`, then of the counts. The entries for 0 and N are 0. All the
            entries sum to `absorption_time`, or to the mean time of the outcome that is given.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(4)).sojourn_times().round(6)
        array([0.        , 4.        , 2.        , 1.333333, 0.        ])
        """
        sojourns, N = self._constant("sojourn_times", _NO_ONE_SCALE).sojourns, self._model.N
        steps, counts = self._model._steps_per(unit), Origin(i, x).counts(N)
        wanted, outcome = chosen_states(states, N), Outcome.given(condition(given))
        times = sojourns.times(counts.ravel(), _flat(wanted), outcome)
        times /= steps
        return _by_state(times, counts.shape, wanted)

    def _age(
        self, quantity: Literal["mean", "std"], observed: ArrayLike, origin: Origin, unit: Unit
    ) -> Answer:
        sojourns, N = self._constant("The age of an allele", _NO_ONE_SCALE).sojourns, self._model.N
        steps, seen = self._model._steps_per(unit), checks.counts("observed", observed, 1, N - 1)
        counts = origin.counts(N, inner=True)
        ages = sojourns.ages(quantity, seen.ravel(), counts.ravel())
        return checks.answer(ages.reshape(seen.shape + counts.shape) / steps)

    @_question
    def allele_age(
        self,
        observed: ArrayLike,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean age of an allele that arose as `i` copies and now has `observed` copies.

        This is the mean of t under the weights ``(Q^t)[i, observed]``, where Q is the block of P
        for the counts 1..N-1: the allele is equally likely to have arisen at any past step, and
        has been neither lost nor fixed since.

        Parameters
        ----------
        observed, i : int or array of int
            The count now and at the start, from 1 to N - 1.
        x : float or array of float, optional
            The frequency at the start, in place of `i`.
        unit : {"steps", "generations"}

        Returns
        -------
        float or ndarray
            With the axes of `observed`, then those of `i`. It is nan where `observed` cannot be
            reached from `i`.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(1000)).allele_age(100), 1)
        509.9
        """
        return self._age("mean", observed, Origin(i, x), unit)

    @_question
    def allele_age_std(
        self,
        observed: ArrayLike,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the standard deviation, in `unit`, of the age whose mean is `allele_age`."""
        return self._age("std", observed, Origin(i, x), unit)

    # The long run

    def _check_long_run(self, answer: str, remedy: str) -> None:
        """Warn, once for this chain, if its equilibrium takes astronomically long to reach."""
        from markovpu.chain._relaxation import Relaxation

        if self._has_checked_long_run:
            return
        self._has_checked_long_run, model = True, self._model
        past = [model.ancestral] if isinstance(model, History) else [model]
        # A cycle is taken to be as quick as the quickest of its epochs.
        for part in model._distinct_models if isinstance(model, Cycle) else past:
            if (warning := Relaxation(part, self._driver.budget).warning(answer, remedy)) is None:
                return
        warnings.warn(str(warning), stacklevel=4)

    @_question
    def stationary_distribution(self, *, states: ArrayLike | None = None) -> Answer:
        """Return the share of time that the population spends at each count in the long run.

        This is the distribution pi with pi P = pi. With mutation in one direction only, all the
        mass is on the end that is never left. If the population would take over 1e12 generations to
        get there, as under mutation to a harmful allele with ``u=0``, there is one warning.

        Parameters
        ----------
        states : int or array of int, optional
            The counts that are wanted; all from 0 to N by default. With it, any N works.

        Raises
        ------
        ValueError
            If there is no mutation, so that the long run depends on the starting count.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(2, u=0.25, v=0.25)).stationary_distribution().round(6)
        array([0.333333, 0.333333, 0.333333])
        """
        equilibrium = self._constant("stationary_distribution", _NO_ONE_MATRIX).equilibrium
        wanted = chosen_states(states, self._model.N)
        masses = equilibrium.stationary(_flat(wanted))
        self._check_long_run("the stationary distribution", f"{_AT_A_TIME} distribution (evolve)")
        return _by_state(masses, (), wanted)

    @_question
    def quasi_stationary_distribution(self, *, states: ArrayLike | None = None) -> Answer:
        """Return the long-run distribution of the count among the runs that still hold both types.

        It is the left eigenvector for the largest eigenvalue of the block of P for the counts
        1..N-1, with or without mutation. It is 0 at both ends and sums to 1.

        Parameters
        ----------
        states : int or array of int, optional
            The counts that are wanted; all from 0 to N by default. With it, any N works.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(5)).quasi_stationary_distribution().round(9)
        array([0.  , 0.25, 0.25, 0.25, 0.25, 0.  ])
        """
        spectrum = self._constant("quasi_stationary_distribution", _NO_ONE_MATRIX).spectrum
        wanted = chosen_states(states, self._model.N)
        return _by_state(spectrum.quasi_stationary(_flat(wanted)), (), wanted)

    @_question
    def leading_eigenvalue(self) -> float:
        """Return lambda_*, the factor by which the distance from the limit shrinks per step.

        It is the largest eigenvalue of the block of P for the counts 1..N-1. With mutation it is
        the largest modulus of an eigenvalue of P, after the 1 of the stationary distribution. It
        may round to 1, and `spectral_gap` then has the digits.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> round(Chain(WrightFisher(100)).leading_eigenvalue(), 12)
        0.99
        """
        spectrum = self._constant("leading_eigenvalue", _NO_ONE_MATRIX).spectrum
        return spectrum.of_slowest("eigenvalue")

    @_question
    def spectral_gap(self) -> float:
        """Return 1 - lambda_*, the share of polymorphism lost per step in the long run.

        It is computed directly, so it keeps its digits where lambda_* rounds to 1. With mutation
        it is the rate at which the chain nears its stationary distribution.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(10**9)).spectral_gap() * 1e18, 9)
        2.0
        """
        return self._constant("spectral_gap", _NO_ONE_MATRIX).spectrum.of_slowest("gap")

    @_question
    def eigenvalues(self, k: int | None = None) -> NDArray[Any]:
        """Return the eigenvalues of P, the largest in modulus first.

        Without mutation they begin 1, 1, lambda_*; with mutation 1 comes once.

        Parameters
        ----------
        k : int, optional
            How many, from 1 to N + 1; all by default. The first few work at any N.

        Returns
        -------
        ndarray
            Of floats, or of complex numbers if any of the `k` is complex.

        Raises
        ------
        AccuracyError
            If rounding leaves some of them too few digits. It names the largest `k` that works.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> Chain(WrightFisher(4)).eigenvalues().round(9)
        array([1.     , 1.     , 0.75   , 0.375  , 0.09375])
        """
        spectrum, size = self._constant("eigenvalues", _NO_ONE_MATRIX).spectrum, self._model.N + 1
        return spectrum.eigenvalues(size if k is None else checks.whole("k", k, 1, size))

    @_question
    def effective_size(
        self, kind: str = "eigenvalue", *, i: ArrayLike | None = None, x: ArrayLike | None = None
    ) -> Answer:
        """Return the size, in gene copies, of the Wright-Fisher population with as much drift.

        With rho generations to a step, the eigenvalue size is rho / `spectral_gap`, and the
        variance size is rho x(1 - x) / Var(change in x). Neutral Wright-Fisher gives N for both.

        Only the variance size measures genetic drift alone, and it is the one to compare with
        ``Diffusion.effective_size()``. Selection and mutation widen the gap, so under them the
        eigenvalue size is the time, in generations, over which polymorphism decays.

        Parameters
        ----------
        kind : {"eigenvalue", "variance"}
        i, x : int or float, or an array of them, optional
            The count or the frequency for the variance size; N // 2 copies by default. It matters
            only with selection or mutation.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> round(Chain(Moran(100)).effective_size("variance"), 9)
        50.0
        """
        kernel = self._constant("effective_size", _NO_ONE_MATRIX).equations.kernel
        N, given = kernel.N, i is not None or x is not None
        if checks.choice("kind", kind, ("eigenvalue", "variance")) == "eigenvalue":
            if given:
                name = f"i={i!s}" if x is None else f"x={x!s}"
                raise ValueError(f"{name} has no bearing on this size; add kind='variance'")
            loss = np.asarray(self.spectral_gap())
        else:
            at = (Origin(i, x) if given else Origin(N // 2)).counts(N, inner=True)
            loss = kernel.moments(at.ravel())[1].reshape(at.shape) / at / (N - at)
        return checks.answer(1 / (loss * self._model.generation_time))

    # The course of time

    @_question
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

        Parameters
        ----------
        t, generations : int or float, or an array of them
            Steps from 0 to 1e19, or generations, in any order. Many times cost little more than
            the last one alone.
        i, x : int or float, or an array of them
            The starting count or frequency.
        initial : array or dict, optional
            A starting distribution in place of `i`: the probability of each count from 0 to N, or
            a dict of counts and their probabilities. Such a dict may also be given as `i`.
        start : int or array of int
            The step at which the runs begin, in a population that changes.
        states : int or array of int, optional
            The counts that are wanted; all from 0 to N by default. With it, any N works.
        given : {"fixation", "extinction"}, optional
            Count only the runs that end so; the answer is nan where none can. With mutation, such a
            run stays at the end that it reaches first.

        Returns
        -------
        ndarray
            With the axes of `t`, then of `i`, then of the counts. Up to N = 2000 each entry has
            its relative accuracy. Beyond, that holds down to 1e-9 of the largest entry, and smaller
            ones are right to 1e-18 of the largest.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(2)).distribution([0, 1, 2])
        array([[0.   , 1.   , 0.   ],
               [0.25 , 0.5  , 0.25 ],
               [0.375, 0.25 , 0.375]])
        """
        starts, outcome = self._starts(Origin(i, x, start)), Outcome.given(condition(given))
        return starts.distribution(When(t, generations), initial, states, outcome)

    @_question
    def convergence(
        self,
        t: ArrayLike | None = None,
        i: ArrayLike = ONE,
        *,
        generations: ArrayLike | None = None,
        x: ArrayLike | None = None,
    ) -> Answer:
        """Return the distance of the distribution after `t` steps from its limit.

        This is the 2-norm of pi_t - pi_inf. With mutation in both directions, pi_inf is the
        stationary distribution. The axes are those of `t`, then those of `i`. Beyond N = 2000 the
        error is under 1e-9 of the curve's largest value.

        Examples
        --------
        >>> from markovpu import Chain, PartialUpdate
        >>> print(f"{Chain(PartialUpdate(50, 20)).convergence(20000):.5e}")
        1.43309e-114
        """
        evolution = self._constant("convergence", _NO_ONE_MATRIX).evolution
        times = When(t, generations).steps(self._model.generation_time)
        counts = Origin(i, x).counts(self._model.N)
        distances = evolution.convergence(times.ravel(), counts.ravel())
        return checks.answer(distances.reshape(times.shape + counts.shape))

    def _curve(self, name: str, when: When, origin: Origin, outcome: Outcome) -> Answer:
        return self._starts(origin).curve(name, when, outcome)

    @_question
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
        """Return the probability that two different individuals differ in type after `t` steps.

        It is E[X (N - X)] / C(N, 2), where X is the count of mutants. The arguments are those of
        `distribution`. Beyond N = 2000 the error is under 1e-9 of the curve's largest value.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> Chain(WrightFisher(10)).heterozygosity([0, 1, 2]).round(9)
        array([0.2  , 0.18 , 0.162])
        """
        outcome = Outcome.given(condition(given))
        return self._curve("heterozygosity", When(t, generations), Origin(i, x, start), outcome)

    @_question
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
        """Return the mean frequency of the mutant allele after `t` steps.

        With ``given="fixation"`` it is the mean course of a selective sweep that succeeds. The
        arguments are those of `distribution`. Beyond N = 2000 the error is under 1e-9 of the
        curve's largest value.
        """
        outcome = Outcome.given(condition(given))
        return self._curve("mean_frequency", When(t, generations), Origin(i, x, start), outcome)

    @_question
    def fixation_cdf(
        self,
        t: ArrayLike | None = None,
        i: ArrayLike = ONE,
        *,
        generations: ArrayLike | None = None,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
    ) -> Answer:
        """Return the probability that the mutants have reached N, before 0, within `t` steps.

        It tends to `fixation_probability`. The arguments are those of `distribution`. Beyond
        N = 2000 the error is under 1e-9 of that limit.

        Examples
        --------
        >>> from markovpu import Chain, Moran
        >>> Chain(Moran(2)).fixation_cdf([0, 1, 2, 10**19])
        array([0.   , 0.25 , 0.375, 0.5  ])
        """
        return self._curve("cdf", When(t, generations), Origin(i, x, start), Outcome.TOP)

    @_question
    def extinction_cdf(
        self,
        t: ArrayLike | None = None,
        i: ArrayLike = ONE,
        *,
        generations: ArrayLike | None = None,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
    ) -> Answer:
        """Return the probability that the mutants have reached 0, before N, within `t` steps.

        It tends to `extinction_probability`, and is otherwise like `fixation_cdf`.
        """
        return self._curve("cdf", When(t, generations), Origin(i, x, start), Outcome.BOTTOM)

    # Samples

    @functools.cached_property
    def _samples(self) -> Sampling:
        from markovpu.chain._samples import Sampling

        return Sampling(self._model, self._asked, self._driver)

    @_question
    def frequency_spectrum(
        self,
        n: int,
        *,
        mu: float = 1,
        t: ArrayLike | None = None,
        generations: ArrayLike | None = None,
        folded: bool = False,
    ) -> Floats:
        """Return the expected site frequency spectrum of a sample of `n` gene copies.

        Each newborn carries on average `mu` new mutations, each at a new site, which then follows
        the chain from one copy. The sample is drawn without replacement, and sees the mutations of
        the step just taken. Neutral Wright-Fisher gives about 2 N mu / k.

        Parameters
        ----------
        n : int
            The size of the sample, from 1 to N and at most 100,000.
        mu : float
            Mean number of new mutations in a newborn gene copy, over all the sites.
        t, generations : int or float, or an array of them, optional
            The time of the sample; by default the present, which is the end of a `History`. A
            constant model is at equilibrium, and a history starts from that of its first model.
        folded : bool
            Count the minor allele, so that the entries beyond n/2 are 0.

        Returns
        -------
        ndarray
            Entry k, from 0 to n, is the expected number of sites with k derived copies; it is 0 at
            both ends. It is right to a relative 1e-9 down to 1e-9 of the largest entry, and to
            1e-18 of the largest below that.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> Chain(WrightFisher(10**9)).frequency_spectrum(4, mu=6e-9).round(5)
        array([ 0., 12.,  6.,  4.,  0.])
        """
        sites = self._samples.spectrum(n, mu, When(t, generations), folded)
        remedy = "to let it act for a limited time, give a History whose first model is neutral"
        self._check_long_run("the spectrum at equilibrium", remedy)
        return sites

    @_question
    def sample_distribution(
        self,
        n: int,
        t: ArrayLike | None = None,
        i: ArrayLike | None = None,
        *,
        generations: ArrayLike | None = None,
        x: ArrayLike | None = None,
        replace: bool = False,
    ) -> Floats:
        """Return the probability of 0, 1, ... `n` mutants in a sample of `n` gene copies.

        Parameters
        ----------
        n : int
            The size of the sample, at most 100,000, and without replacement at most N.
        t, generations : int or float, or an array of them, optional
            The time of the sample; by default the present, which is the end of a `History`, and
            the long run of a constant model.
        i, x : int or float, or an array of them, optional
            The count or frequency at time 0. By default the population starts from the stationary
            distribution, which needs mutation.
        replace : bool
            Whether the sample is drawn with replacement.

        Returns
        -------
        ndarray
            With the axes of `t`, then of `i`, then the counts 0..n. Its accuracy is that of
            `frequency_spectrum`.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> Chain(WrightFisher(4)).sample_distribution(2, t=1, i=2).round(9)
        array([0.25, 0.5 , 0.25])
        """
        masses = self._samples.distribution(n, When(t, generations), Origin(i, x), replace)
        is_timed = (
            t is not None or generations is not None or isinstance(self._model, ChangingModel)
        )
        if (i is None and x is None) or not is_timed:
            self._check_long_run("the sample in the long run", f"{_AT_A_TIME} this question")
        return masses

    @functools.cached_property
    def _likelihood(self) -> Likelihood:
        from markovpu.chain._likelihood import Likelihood

        return Likelihood(self._model, self._asked, self._driver)

    @_question
    def log_likelihood(
        self,
        t: ArrayLike | None = None,
        k: ArrayLike | None = None,
        n: ArrayLike | None = None,
        *,
        i: ArrayLike | None = None,
        replace: bool = True,
        generations: ArrayLike | None = None,
        x: ArrayLike | None = None,
    ) -> Answer:
        """Return the log of the chance of ``k[j]`` mutants among ``n[j]`` at each time ``t[j]``.

        It includes the binomial coefficients, and is right to 1e-8 of the larger of 1 and its size.

        Parameters
        ----------
        t, generations : array of int or float
            The times of the samples, in steps or in generations, oldest first. They may repeat.
        k, n : array of int
            The mutants in each sample and its size, with the times along the last axis. Other axes
            are independent series, which cost little more than one. ``n=0`` is a missing sample.
        i, x : int or float, or an array with one for each series, optional
            The count or the frequency at time 0. By default, every count from 0 to N is equally
            likely at the first time.
        replace : bool
            Whether samples are drawn with replacement (binomial) or without (hypergeometric).

        Returns
        -------
        float or ndarray
            With the axes of the series. It is ``-inf`` for a series that cannot occur.

        Examples
        --------
        >>> from markovpu import Chain, WrightFisher
        >>> chain = Chain(WrightFisher(4000, s=0.03))
        >>> round(chain.log_likelihood([0, 20, 40, 60, 100], [8, 17, 22, 43, 70], 100), 6)
        -16.845115
        """
        return self._likelihood.answer(When(t, generations), k, n, Origin(i, x), replace)


def _flat(states: Ints | None) -> Ints | None:
    return None if states is None else states.ravel()


def _by_state(values: Floats, shape: tuple[int, ...], states: Ints | None) -> Answer:
    """Give a table its axes, with the counts last. It is not copied, as it may be huge."""
    values = values.reshape(shape + (values.shape[-1:] if states is None else states.shape))
    return values if values.ndim else float(values)
