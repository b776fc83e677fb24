"""The likeliest trajectory through some samples, and how far others stray from it.

In a step from the frequency x, S of the individuals survive, D die and B are born. If mutants have
the shares a, d and b among those, the step has a chance of about exp(-rate), where

    rate = S KL(a, x) + D KL(d, x) + B KL(b, p(x)),

KL is the divergence of two Bernoulli distributions, and p is the chance of a mutant birth. The
least rate that leads to a frequency y has one exponential tilt theta in all of them:

    logit a - logit d = logit b - logit p = theta.

Newton's method finds the path that minimises the rates less the logs of the samples' chances. Only
neighbouring times are coupled, so its Hessian is tridiagonal, and the inverse of that is the
covariance of the path. All this only places the windows of `_tube`, and never enters an answer.

Resisting selection is cheapest near an end. So where selection has time to act, there may be a
second peak that passes near 0 or N, of which the first shows nothing. The search then starts from
paths that rest at each end too, and gives no path if two distant ones are nearly as likely.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.special import expit, kl_div, logit, xlogy

from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu.numerics.evolution._timeline import StepRule

#: Copies of each type that are added at every time. They keep the path between the ends.
_PSEUDOCOUNT = 0.5
#: The step of a finite difference in the log odds, and the size at which the forces are read.
_NUDGE, _WHOLE = 1e-4, 2**62
#: No tilt is steeper than this, and Newton's method moves no log odds by more than the second.
_STEEPEST, _LONGEST_MOVE = 200.0, 2.5
#: Selection that can move the log odds by less than this in all leaves one peak. Paths that rest at
#: an end are tried in at most so many gaps.
_ONE_PEAK, _MOST_GAPS = 2.0, 6
#: A peak is negligible if it is this much lower in its log, and distant at so many deviations.
_NEGLIGIBLE, _DISTANT = 45.0, 5.0
#: Peaks are separate if the log chance dips by this much between them. An end is not tried if its
#: rough cost is so many times that of a negligible peak.
_DIP, _HOPELESS = 1.0, 4.0
#: The path is found once a round gains less than this in its log chance.
_CONVERGED, _MOST_ROUNDS = 0.02, 200


class Replacements(NamedTuple):
    """Single steps in a row: the size at each time, and each step's survivors and model."""

    sizes: Ints
    survivors: Ints
    models: Sequence[StepRule]


class Tilted(NamedTuple):
    """The likeliest way through a step at some tilt. Each share comes with 1 less it."""

    alive: Floats
    dead: Floats
    born: Floats
    #: The variances of the mutants among the survivors and among the newborns.
    variances: Floats


def shares(log_odds: Floats) -> Floats:
    """Return a frequency and 1 less it, each with its digits."""
    return np.asarray(expit(np.array([log_odds, -log_odds])))


def tilted(size: Any, survivors: Any, newborns: Any, x: Floats, p: Floats, tilt: Any) -> Tilted:
    """Return the shares in steps from the frequencies x, with the chances p, at these tilts."""
    odds, (mutants, others), deaths = np.exp(tilt), size * x, size - survivors
    # The odds among the dead solve a quadratic equation, in the form that does not cancel.
    middle = odds * (survivors - mutants) + (others - survivors)
    total = np.abs(middle) + np.sqrt(middle**2 + 4 * odds * mutants * others)
    dead = np.log(np.where(middle > 0, 2 * mutants / total, total / (2 * odds * others)))
    a, d, b = shares(dead + tilt), shares(dead), shares(np.log(p[0] / p[1]) + tilt)
    kept = 1 / (1 / (survivors * a[0] * a[1]) + 1 / (deaths * d[0] * d[1]))
    return Tilted(a, d, b, np.array([kept, newborns * b[0] * b[1]]))


class Path(NamedTuple):
    """The log odds at each time with their standard deviations, and what each step looks like."""

    log_odds: Floats
    deviations: Floats
    tilts: Floats
    steps: Tilted
    #: How much the log odds of a birth grow with those of the population.
    slopes: Floats
    #: Given the log odds after a step, those before it have this regression and deviation.
    gains: Floats
    earlier: Floats


class _Rates:
    """The rates of all the steps. Arguments may have further axes in front."""

    def __init__(self, steps: Replacements) -> None:
        self.size, self.later = steps.sizes[:-1] * 1.0, steps.sizes[1:] * 1.0
        self.survivors, self.newborns = steps.survivors * 1.0, self.later - steps.survivors
        kinds: dict[Hashable, list[int]] = {}
        for k, model in enumerate(steps.models):
            kinds.setdefault(model._forces, []).append(k)
        self._rules = [
            (np.array(at), steps.models[at[0]]._resizing(_WHOLE)[2]) for at in kinds.values()
        ]

    def _births(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the log odds of a mutant birth, and their slope."""
        around = np.array([z, z - _NUDGE, z + _NUDGE])
        nearer = (expit(-np.abs(around)) * _WHOLE).astype(np.int64)
        counts, odds = np.where(around < 0, nearer, _WHOLE - nearer), np.empty(around.shape)
        for at, rule in self._rules:
            p, q, _ = rule.chances(counts[..., at])
            odds[..., at] = np.log(p / q)
        return odds[0], (odds[2] - odds[1]) / (2 * _NUDGE)

    def is_directional(self) -> bool:
        """Return whether each step pushes the same way at all frequencies but the extreme ones."""
        z = np.arange(-4.0, 5)[:, None] * np.ones(len(self.size))
        moves = self._births(z)[0] - z
        return not ((moves > 1e-9).any(axis=0) & (moves < -1e-9).any(axis=0)).any()

    def reach(self) -> Floats:
        """Return how far selection and mutation can move the log odds up to each time."""
        z = np.array([[-4.0], [0.0], [4.0]]) * np.ones(len(self.size))
        moves = (
            np.nan_to_num(np.abs(self._births(z)[0] - z), nan=np.inf).max(axis=0).clip(0, _STEEPEST)
        )
        return np.asarray(np.r_[0, np.cumsum(moves * self.newborns / self.later)])

    def __call__(
        self, before: Floats, after: Floats
    ) -> tuple[Floats, Floats, Floats, Tilted, Floats]:
        """Return the rates, their slopes in x and in y, the steps, and the slopes of the births."""
        (odds, slopes), x, S, B = (
            self._births(before),
            shares(before),
            self.survivors,
            self.newborns,
        )
        p, tilt = shares(odds), np.where(S > 0, 0, after - odds)
        for _ in range(_MOST_ROUNDS // 4):
            step = a, d, b, variances = tilted(self.size, S, B, x, p, tilt)
            mutants, others = S * a + B * b
            miss = after - np.log(mutants / others)
            if not (np.abs(miss) > 1e-13 * (1 + np.abs(after)))[np.abs(tilt) < _STEEPEST].any():
                break
            change = miss * (mutants * others / self.later) / variances.sum(axis=0)
            tilt = np.clip(
                tilt + np.clip(change, -2 - np.abs(tilt) / 2, 2 + np.abs(tilt) / 2),
                -_STEEPEST,
                _STEEPEST,
            )
        parts = (S, a, x), (self.size - S, d, x), (B, b, p)
        rates = sum(count * kl_div(share, mean).sum(axis=0) for count, share, mean in parts)
        in_x = self.size * (np.log(d[0] / d[1]) - before)
        in_x += B * slopes * (p[0] * b[1] - p[1] * b[0]) / (x[0] * x[1])
        return (
            np.where(np.abs(miss) < 1e-9, rates, np.inf),
            np.array([in_x, self.later * tilt]),
            tilt,
            step,
            slopes,
        )


def likeliest_path(steps: Replacements, counts: Floats, start: int | None) -> Path | None:
    """Return the path through samples with these `counts` of each type at each time, if found.

    It begins at the count `start` unless that is None.
    """
    rates, copies, length = _Rates(steps), counts + _PSEUDOCOUNT, len(steps.sizes)
    seen, observed = np.flatnonzero(counts.any(axis=0)), np.log(copies[0] / copies[1])
    level = float(np.log(copies[0].sum() / copies[1].sum()))
    if start is not None:
        level = observed[0] = math.log((start + 0.3) / (steps.sizes[0] - start + 0.3))
        seen = np.union1d(seen, [0])

    def cost(z: Floats, copies: Floats = copies) -> float:
        total = rates(z[:-1], z[1:])[0].sum() - (copies * np.log(shares(z))).sum()
        return float(total) if total < np.inf else math.inf

    # The pseudocounts may draw a path away from a peak near an end. Without them the way on from
    # there passes through a dip, so the last peak before each dip is kept.
    passed: list[Floats] = []

    def climbed(z: Floats) -> Path | None:
        now, peak, least, most = cost(z), z, math.inf, -math.inf
        for _ in range(_MOST_ROUNDS):
            check_time()
            if (found := _linearised(rates, z, copies, start is not None)) is None:
                return None
            path, move, gain = found
            if gain < _CONVERGED:
                return path
            move *= min(_LONGEST_MOVE / np.abs(move).max(), 1)
            while not (then := cost(z + move)) < now:
                if np.abs(move := move / 3).max() < 1e-12:  # what is left to gain is rounding
                    return path
            z, now = z + move, then
            own = now + _PSEUDOCOUNT * np.log(shares(z)).sum()
            if is_dip := most > max(least, own) + _DIP:
                passed.append(peak)
            if is_dip or own < least:
                peak, least, most = z, own, own
            most = max(most, own)
        return None

    # A level path is always possible, while one through the samples may need too long a jump.
    z = np.interp(np.arange(length), seen, observed[seen])
    first, reach = climbed(z if cost(z) < math.inf else np.full(length, level)), rates.reach()
    if first is None or reach[-1] < _ONE_PEAK:
        return first
    best, paths = first, [first]
    perfect = -xlogy(counts, counts / counts.sum(axis=0).clip(1)).sum()
    # The search from a far end may also stop at an equilibrium, which costs much less to reach.
    margin = _HOPELESS if rates.is_directional() else math.inf
    for _ in range(_MOST_GAPS):  # a better peak has neighbours of its own
        origin, hopeless = best, margin * (cost(best.log_odds, counts) - perfect + _NEGLIGIBLE)
        starts = _resting_paths(rates, best, counts, reach, seen, start is not None, hopeless)
        others = [climbed(z) for z in starts if cost(z) < math.inf]
        if None in others:
            return None
        paths += filter(None, others)
        costs = np.array([cost(path.log_odds, counts) for path in paths])
        if not _is_distant(best := paths[int(costs.argmin())], origin.log_odds):
            break
    else:
        return None
    # To rest at an end costs a path up to the reach of selection more than it costs the chain.
    rivals = (z for z in [path.log_odds for path in paths] + passed if _is_distant(best, z))
    is_rivalled = any(cost(z, counts) < costs.min() + _NEGLIGIBLE + reach[-1] for z in rivals)
    return None if is_rivalled else best


def _distances(path: Path, log_odds: Floats) -> Floats:
    """Return at each time how many standard deviations other log odds lie from the path."""
    (x, y), (u, v) = shares(path.log_odds), shares(log_odds)
    angles = np.arctan2(np.sqrt(u), np.sqrt(v)) - np.arctan2(np.sqrt(x), np.sqrt(y))
    return np.asarray(2 * np.abs(angles) / (path.deviations * np.sqrt(x * y)))


def _is_distant(path: Path, log_odds: Floats) -> bool:
    return bool(_distances(path, log_odds).max() > _DISTANT)


def _resting_paths(
    rates: _Rates,
    path: Path,
    counts: Floats,
    reach: Floats,
    seen: Ints,
    is_fixed: bool,
    hopeless: float,
) -> Iterator[Floats]:
    """Yield paths that leave `path` for an end: throughout, and in, after and before each long gap.

    One is left out if to reach the end, or to miss the samples there, would cost a `hopeless` log.
    """
    z = path.log_odds
    times, last = np.arange(len(z)), len(z)
    spans, lengths = {(-1, last)}, np.diff(reach[seen])
    for k in np.argsort(-lengths)[:_MOST_GAPS][: np.count_nonzero(lengths > _ONE_PEAK / 2)]:
        spans |= {(seen[k], seen[k + 1]), (seen[k], last), (-1, seen[k + 1])}
    travel = np.r_[0, np.cumsum(rates.newborns / rates.later / 2)]  # a pace that steps can keep
    floor = 1 / np.r_[rates.size, rates.later[-1]].clip(3)
    for side, (first, stop) in itertools.product(
        (1, -1), {(max(a, is_fixed - 1), b) for a, b in spans}
    ):
        x, resting, inside = expit(side * z), floor, (times > first) & (times < stop)
        nearest = _distances(path, side * logit(floor))[inside].min(initial=np.inf)
        if max(nearest**2 / 2, counts[int(side < 0), inside].max(initial=0)) > hopeless:
            continue
        for anchor in {first, stop} - {-1, last}:
            resting = np.maximum(resting, x[anchor] - np.abs(travel - travel[anchor]))
        yield np.where(inside, side * logit(np.minimum(resting, x)), z)


def _linearised(
    rates: _Rates, z: Floats, copies: Floats, is_fixed: bool
) -> tuple[Path, Floats, float] | None:
    """Return the path as it stands, Newton's change in its log odds, and what that should gain."""
    x = shares(z)
    unit, before, after = x[0] * x[1], z[:-1], z[1:]
    # The differences are taken along the mean change and across it. In a large population the
    # first curvature is far smaller than the second, and would be lost in its error.
    along = rates._births(before)[1] * rates.newborns / rates.later + rates.survivors / rates.later
    nudged = np.array(
        [[before, before + _NUDGE, before], [after, after + _NUDGE * along, after + _NUDGE]]
    )
    _, slopes, tilts, step, births = rates(*nudged)
    in_x, in_y = slopes * np.array([unit[:-1], unit[1:]])[:, None]
    soft = (in_x[1] - in_x[0] + along * (in_y[1] - in_y[0])) / _NUDGE
    mixed, stiff = (in_y[1:] - in_y[0]) / _NUDGE
    gradient = np.r_[in_x[0], 0] + np.r_[0, in_y[0]] + copies[1] * x[0] - copies[0] * x[1]
    gradient[0] *= not is_fixed
    for curvature in (soft, np.maximum(soft, mixed**2 / stiff)):  # the second is never negative
        diagonal = copies[0] * x[1] ** 2 + copies[1] * x[0] ** 2 + np.r_[0, stiff]
        diagonal[:-1] += curvature - 2 * along * mixed + along**2 * stiff
        diagonal[0] += 1e30 * is_fixed
        coupling = mixed - along * stiff
        forward, multipliers, failed = dpttrf(diagonal, coupling)
        if not failed and np.isfinite(forward).all():
            backward = dpttrf(diagonal[::-1], coupling[::-1])[0][::-1]
            move = -dpttrs(forward, multipliers, gradient)[0]
            deviations = np.abs(forward + backward - diagonal) ** -0.5
            middle = Tilted(*(field[:, 0] for field in step))
            path = Path(
                z, deviations, tilts[0], middle, births[0], -multipliers, forward[:-1] ** -0.5
            )
            return path, move, -float(gradient @ move) / 2
    return None
