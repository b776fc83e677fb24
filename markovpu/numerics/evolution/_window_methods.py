"""Following a large chain forward: which windows it takes, and what they cost.

Starts that lie far apart get windows of their own. Times after the chain has reached its limit are
given that limit, so a time of 1e19 costs no more than the time that absorption takes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints, Steps
from markovpu.numerics import _costs
from markovpu.numerics._driver import Cost, Declined, Estimate, Method
from markovpu.numerics.evolution._trajectories import Starts
from markovpu.numerics.evolution._window import Form, Projection, Setting
from markovpu.numerics.evolution._window_rows import reachable

#: The mass that may reach the edge of a window, against the size of the answer.
_MOST_LOST = 1e-12
_TOLERANCE = 1e-9
#: An answer has reached its limit once it is this near, against its scale.
_SETTLED = 3e-10
#: So many windows are planned to foresee the cost of all.
_SAMPLED = 7
#: Work of fewer seconds is done without asking whether the limit has long been reached.
_WORTH_A_HORIZON = 0.5
#: Before work of more seconds, this share of them goes to a look at an earlier time.
_WORTH_A_TRIAL, _TRIAL_SHARE = 2.0, 0.15
#: The other forms wait for work on every state that takes less than these many seconds. An FFT
#: waits longest, as it loses the digits of the tails.
WAITS = {Form.LATTICE: 0.05, Form.CONVOLVED: 1.0, Form.EVERY_STATE: 0.0}


class Projections:
    """The trajectories from some starts, up to some increasing times."""

    def __init__(self, setting: Setting, times: Steps, starts: Starts) -> None:
        self._setting, self.times, self._starts = setting, times, starts
        counts, cuts = starts.counts, [0, len(starts.counts)]
        if len(counts) > 1 and not setting.kept:
            # Starts share a window only if they lie within reach of each other.
            middle = int(counts[np.abs(2 * counts - setting.kernel.N).argmin()])
            low, high = reachable(setting.kernel, middle, int(times[-1]), setting.depth)
            spans = (counts - counts[0]) // (high + 1 - low)
            apart = np.diff(spans) > (starts.masses is not None)  # a mixture is one vector anyway
            cuts[1:1] = (np.flatnonzero(apart) + 1).tolist()
        self._groups = [starts.taken(slice(*cuts[k : k + 2])) for k in range(len(cuts) - 1)]
        sampled = np.linspace(0, len(self._groups) - 1, _SAMPLED).round().astype(int)
        self._planned = {
            k: Projection(setting, times, self._groups[k]) for k in set(sampled.tolist())
        }
        windows = self._planned.values()
        self.has_lattice = any(window.has_lattice for window in windows)
        self.cost = Cost(
            max(window.size for window in windows),
            max(window.plan.size for window in windows),
            len(self._groups)
            * float(np.mean([w.plan.seconds + _costs.WINDOW_PLAN for w in windows])),
        )

    @property
    def seconds(self) -> float:
        """A forecast of the time to answer; infinite if the work is over a limit."""
        _, memory, seconds = self.cost
        return seconds if self._setting.budget.allows(memory, seconds) else math.inf

    def longest_within(self, seconds: float) -> int:
        """Return the largest power of ten, below the last time, that takes less; or else 0."""
        low, high = -1, len(str(int(self.times[-1]) - 1))
        while high - low > 1:
            power = (low + high) // 2
            sooner = np.unique(np.minimum(self.times, np.uint64(10**power)))
            fits = Projections(self._setting, sooner, self._starts).seconds < seconds
            low, high = (power, high) if fits else (low, power)
        return int(10**low)

    def permit(self, what: str, remedy: str) -> None:
        """Refuse work that is over a limit. By default the remedy is a time that fits."""
        if self.seconds < math.inf:
            return
        if not remedy:
            what, longest = f"{what} up to t={int(self.times[-1]):,}", self.longest_within(math.inf)
            fewer = "fewer starts at once, or " if self._starts.size > 1 else ""
            remedy = f"use t <= {longest:,}" if longest else f"use {fewer}a smaller N"
        self._setting.budget.require(what, remedy, *self.cost[1:])

    def answer(self, what: str, ask: Callable[[Projection], Floats]) -> tuple[Floats, float]:
        """Return a table with a row for each time and a column for each start, and its error."""
        budget, columns, error = self._setting.budget, list[Floats](), 0.0
        for k, starts in enumerate(self._groups):
            window, margin = self._planned.pop(k, None), 1
            while True:
                window = window or Projection(self._setting, self.times, starts, margin)
                budget.require(what, "use a smaller t or N", window.plan.size, window.plan.seconds)
                values = ask(window)
                if window.lost <= _MOST_LOST:
                    break
                window, margin = None, 4 * margin
            if columns and starts.masses is not None:
                columns[0] += values
            else:
                columns.append(values)
            error = max(error, window.error)
        return columns[0] if len(columns) == 1 else np.concatenate(columns, axis=1), error


class Limit(NamedTuple):
    """After the time that `horizon` gives, `values` answers a question for each start.

    A horizon that is only a guess comes with the `scale` of the errors in each value. The answer
    there must be near the limit, which settles all later times, as it never moves away again.
    """

    #: Takes the seconds that a horizon could save.
    horizon: Callable[[float], float]
    values: Callable[[Starts], Floats]
    scale: Callable[[Floats], Floats | float] | None = None


class WindowQuestion:
    """A question that windows answer by `ask`. A `remedy` replaces the advice of a shorter time."""

    def __init__(
        self,
        what: str,
        setting: Setting,
        times: Steps,
        starts: Starts,
        ask: Callable[[Projection], Floats],
        limit: Limit | None,
        remedy: str = "",
    ) -> None:
        self._what, self._setting, self._ask, self._limit = what, setting, ask, limit
        self._times, self._starts, self._remedy = times, starts, remedy

    @cached_property
    def _whole(self) -> Projections:
        return Projections(self._setting, self._times, self._starts)

    def _until(self, horizon: float, limit: Limit) -> Projections | None:
        early = self._times[self._times < horizon]
        if limit.scale is not None:
            early = np.union1d(early, np.array([math.ceil(horizon)], dtype=np.uint64))
        return Projections(self._setting, early, self._starts) if len(early) else None

    @cached_property
    def _needed(self) -> Projections | None:
        """The windows that the times need, or None if the times all come after the horizon."""
        if self._limit is None or self._whole.seconds <= _WORTH_A_HORIZON:
            return self._whole
        horizon = self._limit.horizon(self._whole.seconds)
        return self._until(horizon, self._limit) if horizon < int(self._times[-1]) else self._whole

    def forecast(self) -> Cost:
        """Return the cost. Work over a limit comes last, and `answer` words its refusal."""
        windows, longest = self._needed, self._setting.budget.max_seconds
        if windows is None:
            return Cost(0, 0.0, 0.0)
        if self._setting.form is Form.LATTICE and not windows.has_lattice:
            raise Declined("it needs wide, smooth rows, and at most a few million of them")
        return windows.cost if windows.seconds < math.inf else Cost(windows.cost.size, 0.0, longest)

    def answer(self) -> tuple[Floats, float]:
        """Return a table with a row for each time and a column for each start, and its error."""
        windows, limit = self._needed, self._limit
        if windows is not None:
            windows.permit(self._what, self._remedy)
        found = None
        # A start that does not excite the slowest mode is at the limit long before the horizon.
        if windows and limit and limit.scale is not None and windows.seconds > _WORTH_A_TRIAL:
            sooner = windows.longest_within(_TRIAL_SHARE * windows.seconds)
            found = self._completed(self._until(sooner, limit))
        found = found or self._completed(windows)
        if found is None:  # the guess at the horizon was too early
            self._whole.permit(self._what, self._remedy)
            found = self._whole.answer(self._what, self._ask)
        return found

    def _completed(self, windows: Projections | None) -> tuple[Floats, float] | None:
        """Follow the windows and give later times the limit, unless they have not reached that."""
        if windows is not None and windows.times[-1] == self._times[-1]:
            return windows.answer(self._what, self._ask)
        assert self._limit is not None
        limit, scale = self._limit.values(self._starts), self._limit.scale
        values, error = windows.answer(self._what, self._ask) if windows else (limit[None][:0], 0.0)
        if scale is not None:
            missed = float((np.abs(values[-1] - limit) / scale(limit)).max())
            if not missed <= _SETTLED:
                return None
            values, error = values[:-1], error + missed
        late = np.broadcast_to(limit, (len(self._times) - len(values), *limit.shape))
        return np.concatenate([values, late]), error + _MOST_LOST


def window_methods(
    pose: Callable[[Form, Any], WindowQuestion], cases: Ints | Steps, axis: int, wait: float
) -> list[Method]:
    """Return a method for each form of window. None is even planned before `wait` seconds.

    `pose` gives the question for some of the `cases`, which lie along an `axis` of its table.
    """

    def method(form: Form) -> Method:
        everything = cache(lambda: pose(form, cases))

        def attempt(open_: Ints) -> Estimate:
            values, error = (
                everything() if len(open_) == len(cases) else pose(form, open_)
            ).answer()
            values = values.swapaxes(0, axis)
            unknown = np.isnan(values.reshape(len(open_), -1).sum(axis=1))
            return Estimate(values, np.where(unknown, np.nan, error))

        least = max(wait, WAITS[form])
        return Method(
            form.value, attempt, lambda: everything().forecast(), _TOLERANCE, least, family="direct"
        )

    return [method(form) for form in Form]
