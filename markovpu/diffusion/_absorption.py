"""The first passage of the diffusion to 0 or N: its probabilities, mean times and sojourn times.

With S(a, b) the integral of the scale density from a to b, the odds that the mutants reach N before
0 from y copies are S(0, y) : S(y, N) (Ewens, Mathematical Population Genetics, chapter 4).

Mutation multiplies the scale density by y^-a (N - y)^-b, with a = 2 N_e v and b = 2 N_e u. If
a >= 1 then S(0, y) is infinite: mutation pushes the frequency away from 0 so hard that it never
gets there. The same holds for b and N. The formulas then still describe the passage to the other
end.

Starts are positions in the sense of `_positions`, and times are in the unit of `_sojourn`.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError, RangeError
from markovpu._core.types import Bools, Floats, Given
from markovpu.diffusion._positions import Positions, distance, within
from markovpu.diffusion._scale import ConstantScale, log_share
from markovpu.diffusion._selection import Selection
from markovpu.diffusion._sojourn import log_g, log_sojourn, log_time_in_panels
from markovpu.diffusion._times import FixationTimes
from markovpu.models._base import DiffusionTerms

#: The relative accuracy of every answer.
_PROMISED = 1e-10
#: Time that the tables leave out is ignored when it is below this log share of the answer.
_LOG_NEGLIGIBLE = math.log(1e-13)
_LOG_SMALLEST_FLOAT = -745.0
_LOG_LARGEST_FLOAT = 710.0
#: A rough lower bound on a time must pass the float range by this much to prove an overflow.
_LOG_SURE_OVERFLOW = _LOG_LARGEST_FLOAT + 10
#: Starts nearer to an end than this many copies would take panels too narrow for a float.
_CLOSEST = 1e-150
#: Tables are refined towards the ends by this factor at a time, so that few of them are kept.
_REFINEMENT = 2.0**16


def require_reachable(outcome: Given, terms: DiffusionTerms, a: float, b: float) -> None:
    """Refuse an outcome that mutation rules out, or for None a model that rules out both."""
    causes = []
    if a >= 1 and outcome != "fixation":
        causes.append(f"0, as v={terms.v:g} gives 2 N_e v = {a:.3g} >= 1")
    if b >= 1 and outcome != "extinction":
        causes.append(f"1, as u={terms.u:g} gives 2 N_e u = {b:.3g} >= 1")
    if len(causes) == (1 if outcome else 2):
        raise ValueError(
            f"the diffusion never reaches the frequency {', nor '.join(causes)}; the true count "
            "moves in jumps and can get there, so use Chain"
        )


def resolution_for(starts: Positions, N: int) -> float:
    """Return a distance from the ends, in copies, within which no start lies but the ends."""
    if starts.dtype.kind != "c":  # whole counts
        return 1.0
    gaps = np.minimum(distance(0, starts), distance(starts, N))
    gap = float(gaps.min(where=gaps > 0, initial=1))
    if gap < _CLOSEST:
        raise ValueError(
            f"a frequency of {gap / N:g} is too close to 0 to be resolved; give 0, or at least "
            f"{_CLOSEST:g}"
        )
    return float(_REFINEMENT ** math.floor(math.log(gap, _REFINEMENT)))


class Absorption:
    """Answers for starts that lie at an end, or at least `closest` copies from both ends.

    `given` is the outcome that a question is about, or None for either. The caller makes sure that
    the diffusion can reach it.
    """

    def __init__(self, N: int, selection: Selection, a: float, b: float, closest: float) -> None:
        self._N, self._mutation, self._closest = N, (a, b), closest
        self._scale = selection.scale(N, a, b, closest)
        self._tables: dict[bool, FixationTimes] = {}

    def log_probability(self, starts: Positions, outcome: Given, *, as_log: bool) -> Floats:
        """Return the log of an outcome's probability; `as_log` if the log is all that is needed."""
        inside = self._inside(starts)
        odds = np.where(starts == 0, -np.inf, np.inf)
        odds[inside] = self._scale.log_odds(starts[inside])
        odds *= 1 if outcome == "fixation" else -1
        logs = log_share(odds)
        if isinstance(self._scale, ConstantScale):
            return logs
        uncertain = np.isfinite(odds)
        error = self._scale.log_odds_error(starts[uncertain]) * np.exp(log_share(-odds[uncertain]))
        if as_log:
            unsure = error > _PROMISED * np.maximum(1, -logs[uncertain])
        else:
            unsure = (error > _PROMISED) & (logs[uncertain] > _LOG_SMALLEST_FLOAT)
        if unsure.any():
            raise AccuracyError(
                f"{self._from(starts[uncertain][unsure])}, selection for and against the mutant so "
                f"nearly cancels that rounding changes the {outcome} probability by "
                f"{error[unsure][0]:.0e} of itself; use a smaller N or weaker selection"
            )
        return logs

    def mean_time(self, starts: Positions, given: Given, unit: float) -> Floats:
        """Return the mean time to absorption, multiplied by `unit`."""
        values, inside = self._at_ends(starts, given), self._inside(starts)
        starts = starts[inside]
        self._refuse_sure_overflow(starts, given, unit)
        total = np.zeros(len(starts))
        weights: dict[Given, Floats] = {given: np.zeros(len(starts))}
        if given is None:
            odds = self._scale.log_odds(starts)
            logs = {"fixation": log_share(odds), "extinction": log_share(-odds)}
            weights = {outcome: logs[str(outcome)] for outcome in self._reachable}
        with np.errstate(over="ignore"):
            for outcome, log_weights in weights.items():
                total += self._weighted_time(starts, outcome, log_weights, unit)
        self._refuse_overflow(total, starts)
        values[inside] = total
        return values

    def _weighted_time(
        self, starts: Positions, outcome: Given, log_weights: Floats, unit: float
    ) -> Floats:
        """Return the mean time to an outcome times a weight, which may keep it from overflowing."""
        fixes = outcome == "fixation"
        # Under constant selection, extinction from y takes as long as fixation from N - y.
        mirrored = not fixes and not isinstance(self._scale, ConstantScale)
        if mirrored not in self._tables:
            self._tables[mirrored] = FixationTimes(self._scale, self._closest, mirrored=mirrored)
        table = self._tables[mirrored]
        tabulated = table(starts if fixes else self._N - starts)
        times = np.exp(log_weights) * tabulated * unit
        lows, highs = table.left_out
        if not len(lows):
            return times
        lows, highs = (self._N - highs, self._N - lows) if mirrored else (lows, highs)
        odds = self._scale.log_odds(starts) * (1 if fixes else -1)
        sizes = np.log(np.maximum(tabulated, np.finfo(float).tiny))
        for k in np.flatnonzero(table.log_bound_on_left_out(odds) > sizes + _LOG_NEGLIGIBLE):
            log_factor = log_weights[k] + math.log(unit)
            most = _LOG_LARGEST_FLOAT - log_factor
            log_time = log_time_in_panels(self._scale, lows, highs, starts[k], outcome, most)
            times[k] += np.exp(log_time + log_factor)
            self._refuse_overflow(times[k : k + 1], starts[k : k + 1])
        return times

    def sojourn(self, points: Positions, starts: Positions, given: Given, unit: float) -> Floats:
        """Return the mean time per copy that is spent at each point, multiplied by `unit`."""
        values, inside = self._at_ends(starts, given), self._inside(starts)
        covered = within(self._scale.edges, points[inside])
        logs = log_sojourn(self._scale, covered, starts[inside], given)
        # With mutation the scale stops just short of the ends, where a power of y may vanish.
        ends = zip((0, self._N), self._mutation, ("fixation", "extinction"), strict=True)
        for end, rate, avoiding in ends:
            if rate > 1 or (rate < 1 and given == avoiding):
                logs[points[inside] == end] = -np.inf
        with np.errstate(over="ignore"):
            values[inside] = np.exp(logs + math.log(unit))
        self._refuse_overflow(values, starts)
        return values

    @property
    def _reachable(self) -> list[Given]:
        a, b = self._mutation
        rates: dict[Given, float] = {"fixation": b, "extinction": a}
        return [outcome for outcome, rate in rates.items() if rate < 1]

    def _inside(self, starts: Positions) -> Bools:
        return np.asarray((starts != 0) & (starts != self._N))

    def _at_ends(self, starts: Positions, given: Given) -> Floats:
        """Return the time from a start at an end: 0, or nan given the other outcome."""
        impossible = {None: -1, "fixation": 0, "extinction": self._N}[given]
        return np.where(starts == impossible, np.nan, 0.0)

    def _from(self, starts: Positions) -> str:
        return f"from a frequency of {distance(0, starts[0]) / self._N:.12g}"

    def _refuse_sure_overflow(self, starts: Positions, given: Given, unit: float) -> None:
        """Refuse a time that overflows in one panel alone. Its tables would take seconds."""
        if self._longest_stay is None:
            return
        sides = [
            log_sojourn(self._scale, np.full(len(starts), edge), starts, given)
            for edge in self._longest_stay
        ]
        least = np.minimum(*sides) + math.log(float(distance(*self._longest_stay)) * unit)
        self._refuse_overflow(np.where(least > _LOG_SURE_OVERFLOW, np.inf, 0), starts)

    @cached_property
    def _longest_stay(self) -> Positions | None:
        """The edges of the panel in which runs stay longest, if that stay could overflow."""
        if isinstance(self._scale, ConstantScale):
            return None
        logs = log_g(*self._scale.log_sides(self._scale.edges))
        least = np.minimum(logs[:-1], logs[1:])
        panel = int(least.argmax())
        return self._scale.edges[panel : panel + 2] if least[panel] > _LOG_LARGEST_FLOAT else None

    def _refuse_overflow(self, times: Floats, starts: Positions) -> None:
        overflows = np.isinf(times)
        if overflows.any():
            raise RangeError(
                f"{self._from(starts[overflows])}, the diffusion's time is over 1e308, beyond the "
                "range of a float, because selection or mutation keeps both types in the population"
            )
