"""Estimates with their errors, from the tallies of a simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from markovpu._core.types import Answer, Floats

#: The chance left out on each side of a 95% interval.
_TAIL = 0.025
#: Where steps differ in length, a time in generations is rounded to a whole number of ticks.
TICKS_PER_GENERATION = 2**80


@dataclass(frozen=True, repr=False)
class Estimate:
    """A simulated answer. Each field is an array if the runs began from an array of counts.

    Attributes
    ----------
    value : float
        The estimate, or NaN if the runs give none.
    stderr : float
        Its standard error.
    lower, upper : float
        A 95% confidence interval.
    samples : int
        The number of runs that the estimate rests on.
    unfinished : int
        The number of runs that `max_steps` cut short.
    """

    value: Answer
    stderr: Answer
    lower: Answer
    upper: Answer
    samples: Answer
    unfinished: Answer

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        def shown(number: Answer, digits: int) -> str:
            return np.array2string(np.asarray(number), formatter={"all": f"{{:.{digits}g}}".format})

        cut_short = f", unfinished={self.unfinished}" if np.any(self.unfinished) else ""
        return (
            f"Estimate(value={shown(self.value, 6)}, stderr={shown(self.stderr, 2)}, "
            f"lower={shown(self.lower, 6)}, upper={shown(self.upper, 6)}{cut_short})"
        )


@dataclass
class Durations:
    """The sums of the powers 0 to 4 of some runs' lengths. Python ints keep them exact."""

    sums: list[int] = field(default_factory=lambda: [0] * 5)

    @property
    def runs(self) -> int:
        return self.sums[0]

    def add(self, steps: int, runs: int) -> None:
        """Count runs that ended after the same number of steps."""
        if runs:
            self.sums = [total + runs * steps**power for power, total in enumerate(self.sums)]

    def __add__(self, other: Durations) -> Durations:
        return Durations([a + b for a, b in zip(self.sums, other.sums, strict=True)])

    def central_moment(self, order: int) -> Fraction:
        """Return the mean of (length - mean length) ** order."""
        mean = Fraction(self.sums[1], self.runs)
        terms = (
            math.comb(order, k) * self.sums[k] * (-mean) ** (order - k) for k in range(order + 1)
        )
        return sum(terms, Fraction(0)) / self.runs


def share(hits: int, runs: int, unfinished: int) -> Estimate:
    """Return the chance of an outcome, with the interval of Clopper and Pearson."""
    from scipy.special import betaincinv

    value, at_most = hits / runs, hits + unfinished
    # With no hit, or no miss, the usual formula would claim an error of 0: allow for one run.
    stderr = math.sqrt(hits * (runs - hits) / runs**3) if 0 < hits < runs else 1 / (runs + 1)
    lower = float(betaincinv(hits, runs - hits + 1, _TAIL)) if hits else 0.0
    upper = float(betaincinv(at_most + 1, runs - at_most, 1 - _TAIL)) if at_most < runs else 1.0
    return Estimate(value, min(stderr + unfinished / runs, 1.0), lower, upper, runs, unfinished)


def certain(value: float, runs: int) -> Estimate:
    """Return an answer that owes nothing to chance."""
    return Estimate(value, 0.0, value, value, runs, 0)


def mean(durations: Durations, unfinished: int, unit: float) -> Estimate:
    """Return the mean length, counted in units of `unit` steps."""
    n = durations.runs
    value = durations.sums[1] / n / unit if n else math.nan
    spread = math.sqrt(durations.central_moment(2) / (n - 1)) if n > 1 else math.nan
    # If all the lengths are equal, allow for one run that differs by a step.
    estimate = _with_interval(value, (spread or 1 / (n + 1)) / unit, n)
    # Unfinished runs are the longest ones, so the mean of the others is only a lower bound.
    return _unknown(estimate.lower, n, unfinished) if unfinished else estimate


def deviation(durations: Durations, unfinished: int, unit: float) -> Estimate:
    """Return the standard deviation of the length, counted in units of `unit` steps."""
    n = durations.runs
    if unfinished or n < 2:
        return _unknown(0.0, n, unfinished)
    variance = durations.central_moment(2) * n / (n - 1)
    # Absorption times are far from normal, so the error must come from the fourth moment.
    variance_of_variance = (durations.central_moment(4) - variance**2 * (n - 3) / (n - 1)) / n
    stderr = math.sqrt(variance_of_variance / (4 * variance) if variance else 1 / (n + 1))
    return _with_interval(math.sqrt(variance) / unit, stderr / unit, n)


def average(values: Floats) -> Estimate:
    """Return the mean of some runs' frequencies, or NaN if one of them is unknown."""
    n = len(values)
    if np.isnan(values).any():
        return Estimate(math.nan, math.nan, 0.0, 1.0, n, int(np.isnan(values).sum()))
    stderr = float(values.std(ddof=1)) / math.sqrt(n) if n > 1 else math.nan
    estimate = _with_interval(float(values.mean()), stderr, n)
    return replace(estimate, upper=min(estimate.upper, 1.0))


def _with_interval(value: float, stderr: float, samples: int) -> Estimate:
    from scipy.special import stdtrit

    if samples < 2:
        return Estimate(value, math.inf if samples else math.nan, 0.0, math.inf, samples, 0)
    reach = float(stdtrit(samples - 1, 1 - _TAIL)) * stderr
    return Estimate(value, stderr, max(value - reach, 0.0), value + reach, samples, 0)


def _unknown(lower: float, samples: int, unfinished: int) -> Estimate:
    return Estimate(math.nan, math.nan, lower, math.inf, samples, unfinished)
