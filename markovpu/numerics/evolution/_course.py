"""Following a large chain forward: which windows to use, and whether they are within the limits."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics._budget import LONGEST_SECONDS
from markovpu.numerics._driver import Estimate
from markovpu.numerics.evolution._reach import reach
from markovpu.numerics.evolution._window import Setting, Window

#: The mass that may reach the edge of a window, against the size of the answer.
_MOST_LOST = 1e-12
#: Seconds to plan a window, and the windows that are planned to foresee the cost of all.
_PLANNING, _SAMPLED = 0.02, 7
#: Work of fewer seconds is done without asking whether the limit has long been reached.
_WORTH_A_HORIZON = 0.5
#: Before work of more seconds, this share of them goes to a look at an earlier time.
_WORTH_A_TRIAL, _TRIAL_SHARE = 2.0, 0.15


class Course:
    """The runs from some increasing starts, up to some increasing times."""

    def __init__(self, setting: Setting, times: Steps, starts: Ints) -> None:
        self._setting, self.times, self._starts = setting, times, starts
        self._groups = [starts]
        if len(starts) > 1 and not setting.kept:
            # Starts share a window only if they lie within reach of each other.
            middle = int(starts[np.abs(2 * starts - setting.kernel.N).argmin()])
            low, high = reach(setting.kernel, middle, int(times[-1]), setting.depth)
            bins = (starts - starts[0]) // (high + 1 - low)
            self._groups = np.split(starts, np.flatnonzero(np.diff(bins)) + 1)
        sampled = np.linspace(0, len(self._groups) - 1, _SAMPLED).round().astype(int)
        self._planned = {k: Window(setting, times, self._groups[k]) for k in set(sampled.tolist())}
        plans = [window.plan for window in self._planned.values()]
        self._size = max(plan.size for plan in plans)
        self._seconds = len(self._groups) * float(np.mean([p.seconds + _PLANNING for p in plans]))

    @property
    def seconds(self) -> float:
        """A forecast of the time to answer; infinite if the work is over a limit."""
        fits = self._size <= self._setting.budget.max_memory and self._seconds <= LONGEST_SECONDS
        return self._seconds if fits else math.inf

    def longest_within(self, seconds: float) -> int:
        """Return the largest power of ten, below the last time, that takes less; or else 0."""
        low, high = -1, len(str(int(self.times[-1]) - 1))
        while high - low > 1:
            power = (low + high) // 2
            sooner = np.unique(np.minimum(self.times, np.uint64(10**power)))
            fits = Course(self._setting, sooner, self._starts).seconds < seconds
            low, high = (power, high) if fits else (low, power)
        return int(10**low)

    def _remedy(self) -> str:
        if longest := self.longest_within(math.inf):
            return f"use t <= {longest:,}"
        fewer = "fewer starts at once, " if len(self._starts) > 1 else ""
        return f"use {fewer}{'' if self._setting.interpolate else 'another method, '}a smaller N"

    def permit(self, what: str) -> None:
        """Refuse work that is over a limit."""
        if self.seconds == math.inf:
            what = f"{what} up to t={int(self.times[-1]):,}"
            self._setting.budget.require(what, self._remedy(), self._size, self._seconds)

    def answer(self, what: str, ask: Callable[[Window], Floats]) -> Estimate:
        """Return a table with a row for each time and a column for each start."""
        budget, columns, error = self._setting.budget, [], 0.0
        for k, starts in enumerate(self._groups):
            window, margin = self._planned.pop(k, None), 1
            while True:
                window = window or Window(self._setting, self.times, starts, margin)
                budget.require(what, "use a smaller t or N", window.plan.size, window.plan.seconds)
                values = ask(window)
                if window.lost <= _MOST_LOST:
                    break
                window, margin = None, 4 * margin
            columns.append(values)
            error = max(error, window.error)
        table = columns[0] if len(columns) == 1 else np.concatenate(columns, axis=1)
        return Estimate(table, np.array(error))


class Forward(NamedTuple):
    """A question that windows answer. After the time that `horizon` gives, `limit` answers it.

    A horizon that is only a guess comes with a `slack`: the answer there must be that near the
    limit. That settles all later times, as the total variation from a limit never grows.
    """

    what: str
    setting: Setting
    ask: Callable[[Window], Floats]
    #: Takes the seconds that a horizon could save.
    horizon: Callable[[float], float]
    limit: Callable[[Ints], Floats]
    slack: float | None = None

    def _until(self, horizon: float, times: Steps, starts: Ints) -> Course | None:
        early = times[times < horizon]
        if self.slack is not None:
            early = np.union1d(early, np.array([math.ceil(horizon)], dtype=np.uint64))
        return Course(self.setting, early, starts) if len(early) else None

    def permitted(self, times: Steps, starts: Ints) -> Course | None:
        """Return the course that the times need, if any; refuse one that is over a limit."""
        whole = Course(self.setting, times, starts)
        horizon = self.horizon(whole.seconds) if whole.seconds > _WORTH_A_HORIZON else math.inf
        course = self._until(horizon, times, starts) if horizon < int(times[-1]) else whole
        if course is not None:
            course.permit(self.what)
        return course

    def answer(self, times: Steps, starts: Ints) -> Estimate:
        """Return a table with a row for each time and a column for each start."""
        course = self.permitted(times, starts)
        # A start that never meets the slowest mode is at the limit long before the horizon.
        if course is not None and self.slack is not None and course.seconds > _WORTH_A_TRIAL:
            sooner = course.longest_within(_TRIAL_SHARE * course.seconds)
            if found := self._completed(self._until(sooner, times, starts), times, starts):
                return found
        found = self._completed(course, times, starts)
        return found or self._replace(horizon=lambda _: math.inf, slack=None).answer(times, starts)

    def _completed(self, course: Course | None, times: Steps, starts: Ints) -> Estimate | None:
        """Follow a course and give later times the limit, unless it has not reached that."""
        if course is None:
            limits = np.repeat(self.limit(starts)[None], len(times), axis=0)
            return Estimate(limits, np.array(_MOST_LOST))
        values, errors = course.answer(self.what, self.ask)
        if course.times[-1] == times[-1]:
            return Estimate(values, errors)
        limit = self.limit(starts)
        if self.slack is not None:
            missed = np.abs(values[-1] - limit).reshape(len(starts), -1).sum(axis=1).max()
            if not missed <= self.slack:
                return None
            values = values[:-1]
        late = np.broadcast_to(limit, (len(times) - len(values), *limit.shape))
        return Estimate(np.concatenate([values, late]), errors + _MOST_LOST)
