"""The one place where a method is chosen, its record is kept, and a refusal is worded.

A question is split into cases, such as the starting counts. The driver tries the methods that it
is given, cheapest first and within the budget. Each case takes its answer from the first method
whose error estimate is within that method's tolerance, and the other cases go on to the next.
"""

from __future__ import annotations

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.errors import AccuracyError, LimitError, RangeError, TimeLimitError
from markovpu._core.progress import check_time, time_limit
from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import Budget
from markovpu.numerics._cache import Cache

#: The record keeps this many of the latest attempts, so that a long loop cannot fill the memory.
_MOST_RECORDED = 1000


class Estimate(NamedTuple):
    """Values with their relative errors. The error of a log L is relative to max(|L|, 1)."""

    values: Floats
    errors: Floats


class Cost(NamedTuple):
    """A forecast: the number of equations (states or grid nodes), the bytes and the seconds."""

    size: int
    memory: float
    seconds: float


class Declined(Exception):
    """A method does not apply here. The record shows why, but it is no cause of a refusal."""


class Skipped(Declined):
    """A method is pointless after the failure of an earlier one, which the record shows."""


@dataclass(slots=True)
class Method:
    """One way to answer a question."""

    #: It is only shown to the user.
    name: str
    #: Takes the open cases. Its values have the cases along the first axis, and its errors have
    #: one entry for each case, which is nan where there is no answer. It may raise `Declined`,
    #: AccuracyError or LimitError to pass the cases on, and RangeError to end the question.
    attempt: Callable[[Any], Estimate]
    forecast: Callable[[], Cost]
    #: The largest error at which an answer is taken.
    tolerance: float
    #: A floor for the forecast, which spares forecasting a method that cannot be the cheapest.
    least_seconds: float = 0.0
    #: Whether it waits until all others have failed, whatever it costs.
    last_resort: bool = False
    #: The cause, as a clause for the user, if its error is too large.
    shortfall: str = "rounding leaves too few correct digits"
    #: What the user can do if it does not fit the budget.
    remedy: str = "use a smaller N"
    #: "direct" or "graded", if an answer by it should show as that in `Chain.method`.
    family: str = ""


class Attempt(NamedTuple):
    """One line of `Chain.explain`."""

    question: str
    #: What the method was asked for, which may be a step towards the question.
    quantity: str
    method: str
    size: int | None
    error: float | None
    seconds: float
    answered: bool
    reason: str | None


class _Failure(NamedTuple):
    """Why a method left some cases open. Exceptions are not kept, as they would hold its work."""

    kind: type[Exception]
    reason: str
    #: The least error among those cases, if it got so far.
    error: float = np.inf


class Driver:
    """Answers the questions of one chain, and keeps its cache and the record of its methods."""

    def __init__(self, budget: Budget) -> None:
        self.budget, self.cache = budget, Cache.within(budget.max_memory)
        self.attempts: deque[Attempt] = deque(maxlen=_MOST_RECORDED)
        # Until glibc has seen so large an array freed, it returns the work arrays of each solve to
        # the system, which slows the next by a fifth. Any large temporary has the same effect.
        np.empty(4 * 2**20, dtype=np.uint8)
        #: The largest relative error of the answers so far.
        self.error: float | None = None
        #: The family of the latest method that has answered.
        self.family = self._question = ""

    @contextmanager
    def question(self, name: str) -> Iterator[None]:
        """Record the work inside under this name, and stop it at the time limit.

        Methods report overflow through their error estimates, so NumPy's warnings are off.
        """
        outer, seconds = self._question, self.budget.max_seconds
        self._question = outer or name
        message = f"{name} was stopped after max_seconds={seconds:g}; raise max_seconds"
        try:
            with time_limit(seconds, message), np.errstate(all="ignore"):
                yield
        finally:
            self._question = outer

    def note_error(self, errors: Floats | float) -> None:
        """Count relative errors in `error`."""
        largest = errors.max(initial=0.0) if isinstance(errors, np.ndarray) else errors
        self.error = max(self.error or 0.0, float(largest))

    def answer(
        self,
        quantity: str,
        methods: Sequence[Method],
        cases: Ints | None = None,
        *,
        case_name: str = "from i",
        remedy: str = "",
    ) -> Estimate:
        """Answer every case, or raise one error that gives the cause.

        `quantity` is a noun phrase such as "the mean time". Without `cases` there is one, 0.
        `remedy` is named if no method is accurate enough, so give it only where it works.
        """
        asked = np.zeros(1, dtype=np.int64) if cases is None else cases
        found, left, failures = self._run(quantity, methods, asked)
        if len(left):
            where = "" if cases is None else f" {case_name}={asked[left[0]]}"
            raise _refusal(quantity + where, failures, remedy)
        self.note_error(found.errors)
        return found

    def answer_if_possible(
        self,
        quantity: str,
        methods: Sequence[Method],
        cases: Ints | None = None,
        *,
        seconds: float = np.inf,
    ) -> Estimate:
        """Answer with nan for the cases that no method settles. It leaves `error` alone.

        Methods that are forecast to take more than `seconds` are not tried.
        """
        asked = np.zeros(1, dtype=np.int64) if cases is None else cases
        return self._run(quantity, methods, asked, seconds)[0]

    def _run(
        self, quantity: str, methods: Sequence[Method], cases: Ints, seconds: float = np.inf
    ) -> tuple[Estimate, Ints, list[_Failure]]:
        left, failures = np.arange(len(cases)), list[_Failure]()
        values: Floats | None = None
        errors = np.full(len(cases), np.nan)
        for method, cost in _cheapest_first(methods) if len(cases) else ():
            if max(method.least_seconds, cost.seconds if cost else 0.0) > seconds:
                continue
            found, failure = self._attempt(quantity, method, cost, cases[left])
            if found is not None:
                good = found.errors <= method.tolerance
                if values is None and good.all():
                    return found, left[:0], failures
                if good.any():
                    if values is None:
                        shape = (len(cases), *found.values.shape[1:])
                        values = np.full(shape, np.nan, dtype=found.values.dtype)
                    values[left[good]], errors[left[good]] = found.values[good], found.errors[good]
                    left = left[~good]
            if failure is None:
                break
            failures.append(failure)
        return Estimate(errors.copy() if values is None else values, errors), left, failures

    def _attempt(
        self, quantity: str, method: Method, cost: Cost | None, cases: Ints
    ) -> tuple[Estimate | None, _Failure | None]:
        """Run one method and record it. The failure is None if it has answered every case."""
        check_time()
        began, found, failure, error, answered = time.perf_counter(), None, None, None, False
        try:
            cost = cost or method.forecast()
            what = f"{quantity} by the method '{method.name}' on {cost.size:,} states"
            self.budget.require(what, method.remedy, cost.memory, cost.seconds)
            found = method.attempt(cases)
        except Skipped as refusal:
            return None, _Failure(Skipped, str(refusal))
        except (Declined, AccuracyError, LimitError) as refusal:
            failure = _Failure(type(refusal), str(refusal))
        else:
            good = found.errors <= method.tolerance
            answered = bool(good.any())
            if not good.all():
                least = float(np.fmin.reduce(found.errors[~good], initial=np.inf))
                failure = _Failure(AccuracyError, method.shortfall, min(least, 1e300))
                error = least if least < np.inf else None
            error = float(found.errors[good].max()) if answered else error
        self.family = (answered and method.family) or self.family
        size, seconds = cost.size if cost else None, time.perf_counter() - began
        reason = failure.reason if failure else None
        self.attempts.append(
            Attempt(self._question, quantity, method.name, size, error, seconds, answered, reason)
        )
        if failure and issubclass(failure.kind, RangeError | TimeLimitError):
            raise failure.kind(failure.reason)
        return found, failure


def _cheapest_first(methods: Sequence[Method]) -> Iterator[tuple[Method, Cost | None]]:
    """Yield the methods by rising forecast. Each is forecast only when it may come next."""
    queue = [(method.last_resort, method.least_seconds, k) for k, method in enumerate(methods)]
    heapq.heapify(queue)
    costs: dict[int, Cost | None] = {}
    while queue:
        last_resort, floor, k = heapq.heappop(queue)
        if k in costs:
            yield methods[k], costs[k]
            continue
        try:
            cost = methods[k].forecast()
        except (Declined, AccuracyError, LimitError):  # its attempt asks again, and records why
            cost = None
        costs[k] = cost
        heapq.heappush(queue, (last_resort, max(floor, cost.seconds if cost else 0.0), k))


def _refusal(what: str, failures: Sequence[_Failure], remedy: str) -> Exception:
    """Return one error for all the methods that failed."""
    limits = [failure for failure in failures if issubclass(failure.kind, LimitError)]
    inexact = [failure for failure in failures if issubclass(failure.kind, AccuracyError)]
    if limits and not inexact:
        return limits[0].kind(limits[0].reason)
    # A cause that a method names comes first, and else that of the method that came nearest.
    named = [failure for failure in inexact if failure.error == np.inf]
    causes = named or sorted(inexact, key=lambda failure: failure.error) or failures
    reasons = "; and ".join(failure.reason for failure in [*causes[:1], *limits[:1]])
    message = f"{what} cannot be found to the promised accuracy: {reasons or 'no method applies'}"
    return AccuracyError(f"{message}; {remedy}" if remedy else message)
