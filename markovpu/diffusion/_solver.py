"""Diffusion checks the arguments of each question, and evaluates or delegates its formula."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Answer, Floats, Given, Ints, Unit
from markovpu._inputs.questions import ONE, Origin, When, chosen_states, condition
from markovpu.diffusion import _neutral, _stand_in
from markovpu.diffusion._absorption import Absorption, require_reachable, resolution_for
from markovpu.diffusion._batches import in_batches
from markovpu.diffusion._positions import Positions, distance, of_frequencies
from markovpu.diffusion._selection import Selection, constant_advantage, read_selection
from markovpu.diffusion._starts import from_each_start, positions
from markovpu.diffusion._stationary import WrightDistribution
from markovpu.models._base import Model, checked_model
from markovpu.models._changing import ChangingModel

#: The longest array over the counts that is built: 160 MB, and under a minute of quadrature.
_MOST_ENTRIES = 20_000_000
#: 2 N_e v is taken to be 1, where an end becomes unreachable, if rounding explains the difference.
_ROUNDING = 1e-15


class Diffusion:
    """The diffusion approximation of a model, evaluated to a relative accuracy of 1e-10.

    Over one step the allele frequency x = i/N changes with mean rho s x(1 - x) and variance
    rho (2 - rho) x(1 - x)/N; other models bring their own two coefficients. The formulas are
    evaluated as they stand for any s, but describe the model only where N is large and s small.
    `Chain` gives the exact answers to the same questions, and describes their arguments. The one
    difference is that a starting frequency `x` is not rounded to a count here.

    Formulas written with N_e take rho to be 1 over the generation time. General lifetimes are the
    exception: there the rate of selection is 1 over the mean remaining lifetime.

    Parameters
    ----------
    model : Model
        Any model but a `CustomModel`. A population that changes is replaced by a constant one,
        which `stand_in` describes.

    Examples
    --------
    >>> from markovpu import Diffusion, PartialUpdate
    >>> diffusion = Diffusion(PartialUpdate(1000, rho=0.25, s=0.002))
    >>> diffusion.absorption_time([1, 400]).round(3)
    array([  40.984, 2994.175])
    """

    def __init__(self, model: Model) -> None:
        self._model, self._N = checked_model(model), model.N
        self._terms = (
            _stand_in.averaged_terms(model)
            if isinstance(model, ChangingModel)
            else model._diffusion_terms()
        )
        rates = self._twice_scaled(self._terms.v), self._twice_scaled(self._terms.u)
        #: 2 N_e v and 2 N_e u.
        self._a, self._b = (1.0 if abs(rate - 1) < _ROUNDING else rate for rate in rates)
        self._passages: dict[float, Absorption] = {}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._model!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model,)

    @property
    def model(self) -> Model:
        """The model that is approximated."""
        return self._model

    @property
    def stand_in(self) -> str | None:
        """For a population that changes, a sentence on the constant one that is solved instead.

        That population has the harmonic mean effective size and the mean s. It starts from the
        frequency that the real one has at `start`. For a constant model this is None.
        """
        if not isinstance(self._model, ChangingModel):
            return None
        return _stand_in.label(self._model, self._terms, self.effective_size())

    # Fixation and extinction

    def fixation_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the probability that the mutants reach N before 0.

        With constant selection and no mutation it is (1 - exp(-2 N_e s x)) / (1 - exp(-2 N_e s)).

        Raises
        ------
        ValueError
            If 2 N_e u is 1 or more. Mutation then keeps the diffusion from ever reaching N.

        Examples
        --------
        >>> from markovpu import Diffusion, PartialUpdate
        >>> round(Diffusion(PartialUpdate(1000, rho=0.25, s=0.01)).fixation_probability(), 7)
        0.0113636
        """
        return self._probability("fixation", Origin(i, x, start), as_log=False)

    def extinction_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the probability that the mutants reach 0 before N, with its digits however small.

        It raises ValueError if 2 N_e v is 1 or more, as the diffusion then never reaches 0.
        """
        return self._probability("extinction", Origin(i, x, start), as_log=False)

    def log_fixation_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the natural log of `fixation_probability`, also below the range of a float."""
        return self._probability("fixation", Origin(i, x, start), as_log=True)

    def log_extinction_probability(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, start: ArrayLike = 0
    ) -> Answer:
        """Return the natural log of `extinction_probability`, also below the range of a float."""
        return self._probability("extinction", Origin(i, x, start), as_log=True)

    def absorption_time(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time, in `unit`, until the mutants reach 0 or N.

        It raises `RangeError` if the time is over 1e308, as under strong balancing selection.
        """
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

        It is nan from ``i=0``.

        Examples
        --------
        >>> from markovpu import Diffusion, WrightFisher
        >>> round(Diffusion(WrightFisher(1000)).fixation_time(), 3)
        1999.0
        """
        return self._mean_time("fixation", Origin(i, x, start), unit)

    def extinction_time(
        self,
        i: ArrayLike = ONE,
        *,
        x: ArrayLike | None = None,
        start: ArrayLike = 0,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time to loss, in `unit`, among the runs in which the mutant is lost.

        It is nan from ``i=N``.
        """
        return self._mean_time("extinction", Origin(i, x, start), unit)

    def _probability(self, outcome: Given, origin: Origin, *, as_log: bool) -> Answer:
        def probabilities(starts: Positions) -> Floats:
            log_probability = self._passage(outcome, starts).log_probability
            logs = in_batches(partial(log_probability, outcome=outcome, as_log=as_log), starts)
            return logs if as_log else np.exp(logs)

        return from_each_start(self._model, origin, probabilities)

    def _mean_time(self, given: Given, origin: Origin, unit: Unit) -> Answer:
        def times(starts: Positions) -> Floats:
            mean_time = self._passage(given, starts).mean_time
            return in_batches(partial(mean_time, given=given, unit=self._time_unit(unit)), starts)

        return from_each_start(self._model, origin, times)

    # The time spent at each frequency

    def sojourn_density(
        self,
        y: ArrayLike,
        i: ArrayLike = ONE,
        given: Given = None,
        *,
        x: ArrayLike | None = None,
        unit: Unit = "steps",
    ) -> Answer:
        """Return the mean time spent near the frequency `y`, per unit of frequency.

        Its integral over y is `absorption_time`, or the mean time of the outcome that is `given`.

        Parameters
        ----------
        y : float or array of float
            The frequency of the mutant allele, from 0 to 1. It is broadcast against `i` or `x`.
        i, x : int or float, or an array of them
            The starting count or frequency.
        given : {"fixation", "extinction"}, optional
            Count only the runs that end so.
        unit : {"steps", "generations"}

        Examples
        --------
        >>> from markovpu import Diffusion, WrightFisher
        >>> Diffusion(WrightFisher(1000)).sojourn_density([0.1, 0.5]).round(9)
        array([20.,  4.])
        """
        points, starts = self._frequencies("y", y), positions(Origin(i, x), self._N)
        try:
            points, starts = np.broadcast_arrays(points, starts)
        except ValueError:
            raise ValueError(
                f"y has shape {points.shape} and the start has shape {starts.shape}; give shapes "
                "that broadcast, or a single i or x"
            ) from None
        # With mutation the scale function covers only what lies `closest` copies from the ends.
        covered = np.append(starts, points) if self._a or self._b else starts
        sojourn = self._passage(condition(given), covered).sojourn
        density = partial(sojourn, given=given, unit=self._time_unit(unit) * self._N)
        return checks.answer(in_batches(density, points, starts))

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

        The axes are those of `i` or `x`, then of the counts. The entry for the count j is
        ``sojourn_density(j/N, i) / N``, and those for 0 and N are 0. Their sum is a Riemann sum for
        `absorption_time`, and is not equal to it.
        """
        starts = positions(Origin(i, x), self._N)
        counts = self._counts("sojourn_times", states, starts.size, "sojourn_density(y, i)")
        sojourn = self._passage(condition(given), starts).sojourn
        pairs = np.broadcast_arrays(counts, starts.reshape(starts.shape + (1,) * counts.ndim))
        times = in_batches(partial(sojourn, given=given, unit=self._time_unit(unit)), *pairs)
        times[..., (counts == 0) | (counts == self._N)] *= 0
        return times if times.ndim else float(times)

    # One step

    def step_mean(self, i: ArrayLike = ONE, *, x: ArrayLike | None = None) -> Answer:
        """Return the mean change in the number of mutants over one step, to leading order."""
        self._require_constant("step_mean")
        terms, starts = self._terms, positions(Origin(i, x), self._N)
        mutants, wild = distance(0, starts), distance(starts, self._N)
        selected = self._advantage(starts) * (mutants * wild / self._N)
        return checks.answer(terms.rate * (selected - terms.u * mutants + terms.v * wild))

    def step_variance(self, i: ArrayLike = ONE, *, x: ArrayLike | None = None) -> Answer:
        """Return the variance of the change in the number of mutants, to leading order."""
        self._require_constant("step_variance")
        starts = positions(Origin(i, x), self._N)
        mutants, wild = distance(0, starts), distance(starts, self._N)
        return checks.answer(self._terms.spread * (mutants * wild / self._N))

    def effective_size(self) -> float:
        """Return N_e, the size of a Wright-Fisher population with as much genetic drift.

        Examples
        --------
        >>> from markovpu import Diffusion, PartialUpdate
        >>> round(Diffusion(PartialUpdate(900, rho=0.5)).effective_size(), 9)  # N / (2 - rho)
        600.0
        """
        return self._N / (self._terms.spread * self._model.generation_time)

    # Neutral alleles in the course of time

    def spectral_gap(self) -> float:
        """Return 1 - lambda_* = rho (2 - rho)/N, the share of diversity lost per neutral step."""
        self._require_constant("spectral_gap")
        return self._neutral_gap("the spectral gap")

    def leading_eigenvalue(self) -> float:
        """Return lambda_* for neutral mutants. It may round to 1; `spectral_gap` does not."""
        self._require_constant("leading_eigenvalue")
        return 1 - self._neutral_gap("the leading eigenvalue")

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
        """Return the chance that two different individuals differ in type after `t` neutral steps.

        Over all runs it is lambda_*^t i (N - i) / C(N, 2). The axes are those of `start`, then of
        the times, then of `i` or `x`.
        """
        log_decay = self._steps(t, generations) * math.log1p(-self._neutral_gap("heterozygosity"))
        formula = partial(_neutral.mean_diversity, given=condition(given))
        return self._curve(formula, log_decay, Origin(i, x, start)) * (2 * self._N / (self._N - 1))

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
        """Return the mean frequency of a neutral allele after `t` steps.

        It stays at x without mutation, and tends to v/(u + v) with it. Among the runs that fix it
        is 1 - (1 - x) lambda_*^t, and among those that are lost it is x lambda_*^t; `given` needs
        a model without mutation. The axes are those of `heterozygosity`.

        Examples
        --------
        >>> from markovpu import Diffusion, WrightFisher
        >>> Diffusion(WrightFisher(10)).mean_frequency([0, 1, 2], given="fixation").round(9)
        array([0.1  , 0.19 , 0.271])
        """
        steps, origin, terms = self._steps(t, generations), Origin(i, x, start), self._terms
        self._require_neutral("the mean frequency")
        if condition(given) is None and (mutation := terms.u + terms.v):

            def relaxing(log_decay: Floats, x: Floats, _: Floats) -> Floats:
                return _neutral.mean_frequency_with_mutation(log_decay, x, terms.v / mutation)

            return self._curve(relaxing, -terms.rate * mutation * steps, origin)
        gap = self._neutral_gap("the mean frequency given an outcome")
        formula = partial(_neutral.mean_frequency, given=given)
        return self._curve(formula, steps * math.log1p(-gap), origin)

    def _neutral_gap(self, what: str) -> float:
        self._require_no_mutation(what, "Chain")
        self._require_neutral(what)
        return self._terms.spread / self._N

    def _steps(self, t: object, generations: object) -> Floats:
        return When(t, generations).steps(self._model.generation_time).astype(np.float64)

    def _curve(self, formula: Callable[..., Floats], log_decay: Floats, origin: Origin) -> Answer:
        def curve(starts: Positions) -> Floats:
            decay = np.reshape(log_decay, np.shape(log_decay) + (1,) * starts.ndim)
            N = self._N
            return formula(decay, distance(0, starts) / N, distance(starts, N) / N)

        return from_each_start(self._model, origin, curve)

    # The paper's limits

    def haldane_probability(self) -> float:
        """Return 2s/(2 - rho), the limit of one mutant's fixation probability for 1/N << s << 1.

        With dominance or `fitness`, s is the advantage of a rare mutant. The value is the formula's
        and exceeds 1 where s is far too large for it.

        Examples
        --------
        >>> from markovpu import Diffusion, WrightFisher
        >>> Diffusion(WrightFisher(10**6, s=0.01)).haldane_probability()
        0.02
        """
        self._require_no_mutation("Haldane's probability", "Chain(model).fixation_probability()")
        terms, s = self._terms, float(self._advantage(np.array(0)))
        if s < 0:
            raise ValueError(
                f"a rare mutant has the advantage {s:.6g}, and Haldane's probability is for "
                "beneficial mutants; use fixation_probability()"
            )
        return 2 * abs(s) * terms.rate / terms.spread

    def neutral_absorption_time(
        self, i: ArrayLike = ONE, *, x: ArrayLike | None = None, unit: Unit = "steps"
    ) -> Answer:
        """Return the limit of `absorption_time` as s tends to 0, in steps or generations.

        It is -2 N_e (x log x + (1 - x) log(1 - x)) generations, whatever the model's selection.
        """
        self._require_no_mutation("the neutral absorption time", "Chain(model).absorption_time()")
        starts, N = positions(Origin(i, x), self._N), self._N
        rarer = np.minimum(distance(0, starts), distance(starts, N)) / N
        entropy = -rarer * np.log(np.where(rarer > 0, rarer, 1)) - (1 - rarer) * np.log1p(-rarer)
        return checks.answer(N * entropy * self._time_unit(unit))

    def strong_selection_fixation_time(self, *, unit: Unit = "steps") -> float:
        """Return the leading term of one mutant's fixation time for 1/N << |s| << 1.

        It is (2/|s|) log(2 N_e |s|) generations, given in steps or generations. The fixation time
        is the same for s and -s.
        """
        self._require_no_mutation("the strong-selection formula", "Chain(model).fixation_time()")
        s = constant_advantage(self._terms)
        if s is None:
            raise ValueError(
                "with dominance or fitness the advantage depends on the frequency, and the "
                "strong-selection formula needs a constant one; use fixation_time()"
            )
        strength = self._twice_scaled(abs(s))
        if strength <= 1:
            raise ValueError(
                f"the advantage s={s} gives 2 N_e |s| = {strength:.3g}, and the strong-selection "
                "formula needs far more than 1; use fixation_time()"
            )
        return self._N * math.log(strength) / strength * 2 * self._time_unit(unit)

    # The long run

    def stationary_density(self, x: ArrayLike) -> Answer:
        """Return Wright's stationary density at the frequency `x`, for u > 0 and v > 0.

        It is proportional to x^(2 N_e v - 1) (1 - x)^(2 N_e u - 1) exp(2 N_e s x), and is inf at an
        end whose power is negative.

        Examples
        --------
        >>> from markovpu import Diffusion, WrightFisher
        >>> round(Diffusion(WrightFisher(1000, u=0.001, v=0.001)).stationary_density(0.5), 9)
        1.5
        """
        logs = in_batches(self._stationary.log_density, self._frequencies("x", x))
        with np.errstate(over="ignore"):
            return checks.answer(np.exp(logs + math.log(self._N)))

    def stationary_distribution(self, *, states: ArrayLike | None = None) -> Answer:
        """Return the mass that `stationary_density` has within half a copy of each count.

        The masses of the counts 0..N sum to 1, and compare with those of `Chain`. With `states`,
        only those counts are given, and any N works.
        """
        counts = self._counts("stationary_distribution", states, 1, "stationary_density(x)")
        masses = in_batches(self._stationary.masses, counts)
        return masses if masses.ndim else float(masses)

    @cached_property
    def _stationary(self) -> WrightDistribution:
        u, v = self._terms.u, self._terms.v
        if not (u and v):
            raise ValueError(
                f"u={u} and v={v}: without mutation in both directions one type is lost for good, "
                "so there is no stationary density; give u > 0 and v > 0"
            )
        return WrightDistribution(self._N, self._selection, self._a, self._b)

    # What the questions share

    @cached_property
    def _selection(self) -> Selection:
        return read_selection(self._N, self._terms)

    def _twice_scaled(self, coefficient: float) -> float:
        """Return 2 N_e times a coefficient of selection or mutation."""
        return 2 * self._N * self._terms.rate / self._terms.spread * coefficient

    def _time_unit(self, unit: object) -> float:
        """Return the unit of time of `Absorption`, in the caller's unit."""
        in_steps = checks.choice("unit", unit, checks.UNITS) == "steps"
        return 2 / self._terms.spread / (1 if in_steps else self._model.generation_time)

    def _advantage(self, starts: Positions) -> Floats:
        """Return the mutant's advantage. At a whole count, `fitness` is read within 1..N-1."""
        terms = self._terms
        if terms.advantage is not None and not starts.imag.any():
            inside = np.clip(starts.real, 1, self._N - 1).astype(np.int64)
            return terms.advantage(inside.ravel()).reshape(inside.shape)
        column = starts.astype(complex)[..., None]
        gradient = self._selection.gradient(column.real, column.imag)[..., 0]
        return gradient / (2 * terms.rate / terms.spread)

    def _frequencies(self, name: str, values: object) -> Positions:
        return of_frequencies(self._N, checks.reals(name, values, 0, 1, "a frequency from 0 to 1"))

    def _counts(self, question: str, states: object, rows: int, instead: str) -> Ints:
        """Return the counts that are asked for in each of so many rows."""
        self._require_constant(question)
        chosen = chosen_states(states, self._N)
        entries = rows * (self._N + 1 if chosen is None else chosen.size)
        if entries > _MOST_ENTRIES:
            raise LimitError(
                f"{question} would have {entries:,} entries, beyond the limit of "
                f"{_MOST_ENTRIES:,}; ask for fewer counts with states=, or use {instead}"
            )
        return np.arange(self._N + 1, dtype=np.int64) if chosen is None else chosen

    def _passage(self, outcome: Given, starts: Positions) -> Absorption:
        """Return what answers for this outcome, or for either, from these positions."""
        require_reachable(outcome, self._terms, self._a, self._b)
        closest = resolution_for(starts, self._N)
        if closest not in self._passages:
            passage = Absorption(self._N, self._selection, self._a, self._b, closest)
            self._passages[closest] = passage
        return self._passages[closest]

    def _require_no_mutation(self, what: str, instead: str) -> None:
        u, v = self._terms.u, self._terms.v
        if u or v:
            raise ValueError(
                f"u={u} and v={v}: Diffusion gives {what} only without mutation; use {instead}, "
                "or u=0 and v=0"
            )

    def _require_neutral(self, what: str) -> None:
        if constant_advantage(self._terms) != 0:
            raise ValueError(
                f"{self._model!r:.100} has selection, and Diffusion gives {what} only for neutral "
                "mutants; use Chain if the model is a Markov chain, or leave the selection out"
            )

    def _require_constant(self, question: str) -> None:
        if isinstance(self._model, ChangingModel):
            raise ValueError(
                f"{question} has no answer for a {type(self._model).__name__}: it belongs to a "
                "population of one size under one model; ask it of the model of one epoch or "
                "environment"
            )
