"""Differences of log-gamma that keep their digits at arguments of 1e12, where gammaln's do not.

log Gamma(x) is about x log x, so the difference of two such values loses a digit for each power of
ten in x. Here Stirling's formula is subtracted on paper. What is left is the deviance
y log(y/x) - (y - x), taken as a series in (y - x)/(y + x), and the small errors of the formula
(Loader, Fast and accurate computation of binomial probabilities, 2000).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import xlog1py

from markovpu._core.types import Floats, Ints

#: Stirling's series is used from here on; its first neglected term is below 1e-18.
_SERIES_FROM = 48
#: From here on the same holds for its first term alone.
_ONE_TERM_FROM = 2e5
#: The deviance takes its series below this argument, and the closed form, which cancels, above.
_SMALL = 0.1


def _stirling_series(x: Floats) -> Floats:
    r = 1 / (x * x)
    return (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r / 1680))) / x


def _stirling_table() -> Floats:
    x = np.arange(1.0, _SERIES_FROM)
    square = 1 / (2 * x + 1) ** 2
    drops = sum(square**n / (2 * n + 1) for n in range(20, 0, -1))
    last = _stirling_series(np.array([float(_SERIES_FROM)]))
    return np.cumsum(np.r_[0.0, drops, last][::-1])[::-1]


_TABLE = _stirling_table()


def stirling_error(x: Floats) -> Floats:
    """Return log Gamma(x) less Stirling's formula, for whole x >= 1."""
    if x.min(initial=np.inf) > _ONE_TERM_FROM:
        return (1 / 12) / x
    error = _stirling_series(x)
    small = x < _SERIES_FROM
    if small.any():
        error[small] = _TABLE[x[small].astype(np.intp)]
    return error


def log_gamma_bend(x: Floats, distance: Floats) -> Floats:
    """Return log(Gamma(x + distance) / Gamma(x)) - distance * log(x), for whole numbers."""
    end = x + distance
    v = distance / (x + end)
    square = v * v
    largest = float(square.max(initial=0.0))
    # Enough terms that the next is below rounding.
    last = 3 + 2 * next((k for k in range(7) if largest ** (k + 2) < 1e-18), 7)
    series = 1 / last * square
    for n in range(last - 2, 1, -2):
        series += 1 / n
        series *= square
    log_ratio = 2 * v * (1 + series)
    deviance = v * (distance + 2 * end * series)
    if largest > _SMALL**2:
        far = square > _SMALL**2
        log_ratio[far] = np.log((end / x)[far])
        deviance[far] = (end * log_ratio - distance)[far]
    return deviance - log_ratio / 2 + (stirling_error(end) - stirling_error(x))


def log_binomial_at_means(
    trials: Any, means: tuple[Floats, Floats], count: Floats | Ints
) -> Floats:
    """Return the log chance of `count` successes, given the means of successes and of failures.

    The form is Loader's (Fast and Accurate Computation of Binomial Probabilities, 2000).
    Differences of gammaln would lose a digit for each power of ten in the number of trials.
    """
    possible, k = (count >= 0) & (count <= trials), np.clip(count, 0.0, trials)
    (successes, failures), rest = means, trials - k
    excess = np.where(successes < failures, k - successes, failures - rest)
    deviance = xlog1py(k, excess / successes) + xlog1py(rest, -excess / failures)
    cells = np.maximum([k, rest, k + rest], 1)
    errors = stirling_error(cells)
    peak = errors[2] - errors[0] - errors[1] - np.log(2 * np.pi * cells[0] * cells[1] / trials) / 2
    return np.asarray(np.where(possible, np.where(k * rest > 0, peak, 0) - deviance, -np.inf))


def log_binomial(trials: Any, p: Any, q: Any, count: Any) -> Floats:
    """Return the same given the chances of a success and of a failure, either of which may be 0."""
    means = np.maximum(trials * p, 1e-290), np.maximum(trials * q, 1e-290)
    logs = log_binomial_at_means(trials, means, count)
    return np.where(((p == 0) & (count > 0)) | ((q == 0) & (count < trials)), -np.inf, logs)


def log_hypergeometric(N: int, mutants: Any, drawn: Any, count: Any) -> Floats:
    """Return the log chance of `count` mutants among some `drawn` without replacement from N."""
    p, q = drawn / N, (N - drawn) / N
    logs = log_binomial(mutants, p, q, count) + log_binomial(N - mutants, p, q, drawn - count)
    return np.asarray(logs - log_binomial(N, p, q, np.atleast_1d(drawn)))
