"""The forward algorithm in logs, in a narrow tube round the likeliest trajectory.

Large samples, or data that reject the model, leave only trajectories near one path (`_path`). So at
each step only a window of counts round that path is kept, and its logs go forward by

    alpha'_j = log sum_i sum_m exp(alpha_i) P(m of the survivors are mutants | i) P(j - m births |
    i).

Every term is the chain's own. Where the terms are smooth, every h-th of them times h gives the
whole sum (the trapezoidal rule, see `_lattice`), so the cost grows neither with the samples nor
with the strength of rejection. A pass backward then gives the posterior, whose mass at the edges of
the windows is the error. If that is too large, the windows are widened.

With a small M there are too many steps to take singly. But over a fixed number of generations the
log-likelihood is a smooth function of M. It is then found for a few larger values of M, with fewer
steps, and is extrapolated to the true one by a polynomial (Richardson's method).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from markovpu._core.progress import progress
from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics import _costs
from markovpu.numerics._driver import Declined
from markovpu.numerics._passage import EPSILON
from markovpu.numerics.evolution._timeline import Epoch, StepRule, Timeline
from markovpu.numerics.likelihood._path import (
    Path,
    Replacements,
    Tilted,
    likeliest_path,
    shares,
    tilted,
)
from markovpu.numerics.likelihood._samples import Samples
from markovpu.numerics.rows._log_gamma import log_binomial, log_hypergeometric

#: A stride is at most this share of the standard deviation of the terms, which leaves an error of
#: exp(-44). Below the second deviation, every count is kept.
_STRIDE, _LEAST_DEVIATION = 1 / 1.5, 4.5
#: Counts that are added at each side of a window, where low counts have longer tails.
_MARGIN = 6
#: The share of a window at each side whose posterior mass stands for all that lies beyond it.
_EDGE = 0.03
#: The factors by which the windows are widened in turn.
_WIDENINGS = (1.0, 1.4, 2.0, 3.5, 7.0)
#: The most terms in one step, and that are kept of all steps.
_MOST_AT_ONCE, _MOST_KEPT = 2 * 10**7, 6 * 10**7
#: A window with fewer counts than this is summed whole, and terms are floored at exp(-this).
_FEW_ROWS, _DEPTH = 48, 80.0
#: The product of two numbers of at least exp(-this) is a normal float.
_FLOAT_RANGE = 330.0
#: If staying rare costs more than this in the log chance, staying lost may be a peak of its own.
_SEPARATE = 2.0
#: No tolerance allows more posterior mass at the edges, and no series has more generations.
_MOST_LOST, _MOST_STEPS = 1e-7, 10**6
_TOO_WIDE = "the trajectories that matter lie too far apart for a tube"
#: The steps in a generation from which a small M is extrapolated, and the fewest that need it.
_COARSE, _MANY_STEPS = (2, 3, 4, 6, 8, 12, 16, 24, 32), 50


def _angles(counts: Floats | Ints, size: Any) -> Floats:
    """Return counts on the scale on which genetic drift and sampling have a constant variance."""
    return np.asarray(np.arctan2(np.sqrt(counts), np.sqrt(size - counts)))


def _counts(angles: Floats, size: Any) -> Floats:
    return np.asarray(size * np.sin(np.clip(angles, 0, np.pi / 2)) ** 2)


def _strides(variances: Floats) -> Ints:
    deviations = np.sqrt(np.nan_to_num(variances, posinf=0))
    return np.where(deviations > _LEAST_DEVIATION, deviations * _STRIDE, 1).astype(np.int64)


def _log_sums(terms: Floats, depth: float = _DEPTH) -> tuple[Floats, Floats]:
    """Return the logs of sums along the last axis, and the share of each term in its sum."""
    largest = np.maximum(terms.max(axis=-1, keepdims=True), -1e300)
    parts = np.exp(np.maximum(terms - largest, -depth, out=terms), out=terms)
    totals = parts.sum(axis=-1, keepdims=True)
    parts /= totals
    return np.where(largest > -1e300, largest + np.log(totals), -np.inf)[..., 0], parts


def _resting_times(steps: Replacements, counts: Floats) -> Bools:
    """Return for each end the times at which a trajectory may rest there, far from the path.

    That needs samples that lack one type. To stay rare against selection costs the path something
    at each step, while it costs nothing to stay lost, so the two may be separate peaks.
    """
    resting, times = np.zeros(counts.shape, dtype=bool), np.arange(counts.shape[1])
    for end, own in enumerate(counts):
        shown = np.flatnonzero(own)
        gaps = np.searchsorted(shown, times)
        for gap in np.unique(gaps[(own == 0) & (counts[1 - end] > 0)]).tolist():
            at = (gaps == gap) & (own == 0)
            cost = 0.0
            for t in np.flatnonzero(at[1:]).tolist():
                size, model = int(steps.sizes[t]), steps.models[t]
                lost, one = model._resizing(size)[2].chances(np.abs(end * size - np.arange(2)))[end]
                if lost or gap == len(shown):  # else the type could not be seen again
                    born = model.N - steps.survivors[t]
                    cost += (
                        born / size * max(math.sqrt((one - lost) * size * (one > lost)) - 1, 0) ** 2
                    )
            resting[end] |= at & (cost > _SEPARATE)
    return resting


class _Tube:
    """The windows round a path, each `reach` standard deviations wide to either side."""

    def __init__(
        self, steps: Replacements, path: Path, counts: Floats, bounds: Ints, reach: float
    ) -> None:
        self._steps, self._path, self._reach = steps, path, reach
        sizes, x = steps.sizes, shares(path.log_odds)
        unit = x[0] * x[1]
        self._centres, self._scales = _angles(x[0], 1.0), np.sqrt(unit) / 2
        sides = np.array([[-1], [1]])
        edges = _counts(self._centres + sides * reach * path.deviations * self._scales, sizes)
        self._edges = np.clip(np.rint(edges + sides * _MARGIN).astype(np.int64), *bounds)
        self._at_an_end = _resting_times(steps, counts)
        self._edges = np.where(self._at_an_end, bounds, self._edges)
        self._is_cut = self._edges != bounds
        # The terms are narrowest at the edge of the window that is nearer to an end.
        least = np.minimum(
            (self._edges * ((sizes - self._edges) / sizes)).min(axis=0) / sizes / unit, 1
        )
        kept, born = path.steps.variances
        moved = steps.survivors / sizes[:-1], born * path.slopes / (sizes * unit)[:-1]
        precision = counts.sum(axis=0) / (sizes**2 * unit) + np.r_[0, 1 / born]
        precision[:-1] += np.where(kept > 0, moved[0] ** 2 / kept, 0) + moved[1] ** 2 / born
        # Terms that break off at a bound are not smooth, and neither is a single starting count.
        own = np.where(self._is_cut.all(axis=0), _strides(least / precision), 1)
        # All who survive growth keep their number, which then has the stride of the window before.
        self._between = np.where(
            kept > 0, _strides(np.minimum(least[1:], least[:-1]) / (1 / kept + 1 / born)), 1
        )
        self._between = np.where(steps.survivors > 0, np.minimum(self._between, own[1:]), own[1:])
        self._strides = own // np.r_[1, self._between] * np.r_[1, self._between]

    def nodes(self, t: int) -> Ints:
        """Return the counts that are kept at a time."""
        (low, high), stride = self._edges[:, t].tolist(), int(self._strides[t])
        if (high - low) // stride > _MOST_AT_ONCE // 100:
            raise Declined(_TOO_WIDE)
        return (
            np.arange(low // stride * stride, high + 1, stride)
            if stride > 1
            else np.arange(low, high + 1)
        )

    def _bands(self, t: int, before: Ints, after: Ints, landings: Callable[[], Floats]) -> Ints:
        """Return for each count after a step the indices of those before it that lead there."""
        path, (size, later) = self._path, self._steps.sizes[t : t + 2].tolist()
        half = self._reach * path.earlier[t] * self._scales[t]
        own, centre = _angles(before, size), self._centres[t]
        if (
            len(before) < _FEW_ROWS
            or self._at_an_end[:, t : t + 2].any()
            or 3 * half > own[-1] - own[0]
        ):
            return np.arange(len(before))[None]
        landed = _angles(np.clip(landings(), 0, later), later)
        slope = np.interp(centre, own[1:], np.diff(landed) / np.diff(own))
        pull = min(path.gains[t] * self._scales[t] / self._scales[t + 1] * slope, 1)
        middles = centre + (np.interp(_angles(after, later), landed, own) - centre) * pull
        low, high = _counts(middles + np.array([[-half], [half]]), size)
        firsts, lasts = np.searchsorted(before, [low - _MARGIN, high + _MARGIN])
        width = min(int((lasts - firsts).max()) + 1, len(before))
        return np.asarray(np.minimum(firsts, len(before) - width)[:, None] + np.arange(width))

    def step(
        self, t: int, before: Ints, logs: Floats, after: Ints
    ) -> tuple[Floats, Ints, Floats, Floats]:
        """Return the logs after a step, and for each count where it comes from.

        That is the indices of the counts before, their shares, and the share at the edges of a sum.
        """
        steps, path, stride = self._steps, self._path, int(self._between[t])
        (size, later), S = steps.sizes[t : t + 2].tolist(), int(steps.survivors[t])
        B, p = later - S, np.array(steps.models[t]._resizing(size)[2].chances(before)[:2])

        @cache
        def likeliest() -> Tilted:
            x = np.maximum([before, size - before], 1e-3) / size
            return tilted(size, S, B, x, np.maximum(p, 1e-100), path.tilts[t])

        rows = self._bands(
            t, before, after, lambda: S * likeliest().alive[0] + B * likeliest().born[0]
        )
        if len(after) * rows.shape[1] > _MOST_AT_ONCE:
            raise Declined(_TOO_WIDE)
        if 0 < S < size:
            spread = (self._reach + 1) * math.sqrt(likeliest().variances[0].max()) + _MARGIN
            half = int(min(spread, size - S + 1, S + 1)) // stride + 1
            kept = stride * (np.rint(S * likeliest().alive[0] / stride).astype(np.int64) - half)
            alive = kept[:, None] + stride * np.arange(2 * half + 1)
            weights = log_hypergeometric(size, before[:, None], S, alive) + math.log(stride)
            rest = after[:, None] - kept[rows]
            terms, cut = _with_survivors(B, p, likeliest().born, weights, rows, rest, stride)
        else:
            born, cut = after[:, None] - (before[rows] if S else 0), np.zeros(1)
            terms = _log_births(B, p, path.steps.born[:, t], rows, born, stride)
        logs, parts = _log_sums(terms + logs[rows])
        outer = parts[:, 0] * (rows[:, 0] > 0) + parts[:, -1] * (rows[:, -1] < len(before) - 1)
        return logs, rows, parts.astype(np.float32), outer + (cut * parts).sum(axis=1)

    def log_likelihood(self, sampled: Callable[[int, Ints], Floats | float]) -> tuple[float, float]:
        """Return the log of the sum over the tube, and the posterior mass at its edges."""
        nodes, total, held = self.nodes(0), 0.0, 0
        back: list[tuple[int, Ints, Floats, Floats]] = []
        logs = np.zeros(len(nodes))
        with progress(len(self._strides), "following the samples", "steps") as advance:
            for t, stride in enumerate(self._strides.tolist()):
                if t:
                    before, nodes = nodes, self.nodes(t)
                    logs, rows, parts, outer = self.step(t - 1, before, logs, nodes)
                    back.append((len(before), rows[:, :1].copy(), parts, outer))
                    if (held := held + parts.size) > _MOST_KEPT:
                        raise Declined(_TOO_WIDE)
                logs = logs + sampled(t, nodes)
                if not (top := float(logs.max())) > -np.inf:
                    return math.nan, math.inf
                logs, total = logs - top, total + top + math.log(stride)
                advance(1)
        (last,), (posterior,) = _log_sums(logs[None])
        lost = 0.0
        for low, high in self._is_cut.T[::-1].tolist():
            edge = int(_EDGE * len(posterior)) + 1
            lost += low * posterior[:edge].sum() + high * posterior[-edge:].sum()
            if back:
                size, firsts, parts, outer = back.pop()
                lost += posterior @ outer
                rows = np.broadcast_to(firsts + np.arange(parts.shape[1]), parts.shape)
                posterior = np.bincount(rows.ravel(), (posterior[:, None] * parts).ravel(), size)
        return total + float(last), float(lost)


def _against(B: int, p: Floats, centre: Floats) -> tuple[Floats, Floats, int]:
    """Return how the log chance of k mutant births differs from that at the chance `centre`.

    It is level + odds * (k - middle), so one binomial serves all rows. Those where p is 0 or 1 get
    0.
    """
    change = np.array([[1], [-1]]) * (p[0] - centre[0] if centre[0] < 0.5 else centre[1] - p[1])
    ratios, middle = change / centre[:, None], round(B * centre[0])
    logs = np.where(np.abs(ratios) < 0.5, np.log1p(ratios), np.log(p / centre[:, None]))
    logs[:, ~p.all(axis=0)] = 0
    return middle * logs[0] + (B - middle) * logs[1], logs[0] - logs[1], middle


def _log_births(B: int, p: Floats, centre: Floats, rows: Ints, born: Ints, stride: int) -> Floats:
    """Return the log chances of so many mutants among B newborns, for the `rows` of p."""
    (level, odds, middle), low, high = _against(B, p, centre), int(born.min()), int(born.max())
    is_few = born.size <= (high - low) // stride + 1
    shared = log_binomial(
        B, centre[0], centre[1], born if is_few else np.arange(low, high + 1, stride)
    )
    terms = level[rows] + odds[rows] * (born - middle)
    terms += shared if is_few else shared[(born - low) // stride]
    for chance, certain in zip(p, (0, B), strict=True):
        if not chance.all():
            terms = np.where((chance == 0)[rows], np.where(born == certain, 0, -np.inf), terms)
    return np.asarray(terms)


def _with_survivors(
    B: int, p: Floats, centres: Floats, weights: Floats, rows: Ints, rest: Ints, stride: int
) -> tuple[Floats, Floats]:
    """Return the log chances of some steps, and the share of each at the edges of its sum.

    Each of the `rows` has the log chances `weights` of numbers of surviving mutants that are a
    `stride` apart, and would need a `rest` of mutant births after the first of those. The sums are
    a matrix product, for blocks of rows whose tilted chances `centres` are near enough for floats.
    """
    rows, width = np.broadcast_to(rows, rest.shape), weights.shape[1]
    terms, cut = np.empty(rest.shape), np.zeros(rest.shape)
    odds = np.log(centres[0] / centres[1]).clip(-_DEPTH, _DEPTH)
    blocks = np.floor((odds - odds[len(odds) // 2]) * (stride * width / _FLOAT_RANGE) + 0.5)
    blocks[~p.all(axis=0)] = np.inf
    for block in np.unique(blocks[np.isfinite(blocks)]):
        own, places = np.flatnonzero(blocks == block), np.cumsum(blocks == block) - 1
        if not (at := (blocks == block)[rows]).any():
            continue
        centre, needed, i = centres[:, own[len(own) // 2]], rest[at], places[rows[at]]
        level, slopes, middle = _against(B, p[:, own], centre)
        births = np.arange(needed.min() - stride * (width - 1), needed.max() + 1, stride)
        if len(births) * (width + len(own)) > _MOST_AT_ONCE:
            raise Declined(_TOO_WIDE)
        table = sliding_window_view(log_binomial(B, centre[0], centre[1], births), width)[:, ::-1]
        survivors, alive = _log_sums(
            weights[own] - slopes[:, None] * (stride * np.arange(width)), _FLOAT_RANGE
        )
        newborns, born = _log_sums(table.copy(), _FLOAT_RANGE)
        k = (needed - needed.min()) // stride
        sums = (alive @ born.T)[i, k]
        logs = (survivors + level)[i] + slopes[i] * (needed - middle) + newborns[k] + np.log(sums)
        terms[at] = np.where(sums > math.exp(10 - _FLOAT_RANGE), logs, -np.inf)
        cut[at] = (alive[:, 0][i] * born[:, 0][k] + alive[:, -1][i] * born[:, -1][k]) / sums
    for chance, certain in zip(p, (0, B), strict=True):
        if not chance.all():
            at = (chance == 0)[rows]
            k, left = np.divmod(rest[at] - certain, stride)
            is_there = (k >= 0) & (k < width) & (left == 0)
            terms[at] = np.where(is_there, weights[rows[at], k * is_there], -np.inf)
    return terms, cut


class Tubes:
    """The likelihood of single series under a timeline whose models can all change their size."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline

    def _gaps(self, stops: list[int]) -> list[list[Epoch]]:
        return [list(self._timeline.epochs(*span)) for span in pairwise(stops)]

    @staticmethod
    def _coarsest(epoch: Epoch) -> int:
        """Return the generations of an epoch, rounded up, if its steps are too many; or else 0."""
        generations = math.ceil(epoch.steps / epoch.model.generation_time - 1e-3) or 1
        return generations * (epoch.steps > _MANY_STEPS * generations)

    def seconds(self, samples: Samples) -> float:
        """Return the forecast for one series."""
        first, *_, last = samples.stops
        if last - first > _MOST_STEPS * max(
            model.generation_time for model in self._timeline.models
        ):
            return math.inf
        seconds = _costs.TUBE_PATH + _costs.TUBE_STEP * len(samples.times)
        for epoch in self._timeline.epochs(first, last):
            steps = _MANY_STEPS * self._coarsest(epoch) or epoch.steps
            seconds += steps * (
                _costs.TUBE_STEP if epoch.model.generation_time == 1 else _costs.TUBE_PARTIAL_STEP
            )
        return seconds

    def log_likelihood(self, series: Samples, tolerance: float) -> tuple[float, float]:
        """Return the log-likelihood of one series, and its error relative to max(|L|, 1)."""
        begin, stops = int(series.begins[0]), series.stops
        last = int(np.flatnonzero(series.n[0])[-1]) + 1
        stops = [stops[begin + (begin > 0)], *stops[begin + 1 : last + 1]]
        # A step after the last sample changes nothing, and gives samples of one time a path.
        stops += [stops[0] + 1] * (stops[0] == stops[-1])
        start = None if series.starts is None else int(series.starts[0])
        data = series.k[0, begin:last], series.n[0, begin:last], start, series.replace
        gaps, size = self._gaps(stops), self._timeline.size_at(stops[0])

        def at_level(level: int, tolerance: float) -> tuple[float, float]:
            steps, times = self._replacements(size, gaps, level)
            return _in_a_tube(steps, times[: last - begin], *data, tolerance)

        true = [own / e.steps for gap in gaps for e in gap if (own := self._coarsest(e))]
        if not true:
            return at_level(0, tolerance)
        from scipy.interpolate import barycentric_interpolate

        # Steps whose M differ by one add noise, so levels that divide the epochs evenly are best.
        parts = [
            (e.steps * e.model._resizing(e.size)[1], self._coarsest(e)) for gap in gaps for e in gap
        ]
        even = [
            k
            for k in range(2, _COARSE[-1] + 1)
            if not any(born % (k * own) for born, own in parts if own)
        ]
        levels = even if len(_COARSE) - 1 <= len(even) <= len(_COARSE) + 3 else _COARSE
        values, before, error = [], math.inf, math.inf
        for count, level in enumerate(levels, 1):
            value, missed = at_level(level, tolerance / 300)
            if not missed < tolerance:
                break
            values.append(value)
            if count > 2:
                places, ends = 1 / np.array(levels[:count]), [np.mean(true), min(true), max(true)]
                found, *others = barycentric_interpolate(places, values, ends)
                fewer = barycentric_interpolate(places[1:], values[1:], ends[0])
                # The estimate before this one guards against an agreement by chance.
                apart = np.abs(np.array([*others, fewer]) - found).max() + abs(found - before) / 10
                before, error = float(found), apart / max(-found, 1)
                if error <= tolerance:
                    return float(found), float(error)
        return math.nan, error

    def _replacements(
        self, size: int, gaps: list[list[Epoch]], level: int
    ) -> tuple[Replacements, Ints]:
        """Return the single steps and the index of each sample's time.

        An epoch with too many steps takes `level` larger ones in a generation.
        """
        sizes, survivors, models, times = [size], list[int](), list[StepRule](), []
        for gap in gaps:
            for epoch in gap:
                N, kept = epoch.model.N, epoch.model._resizing(epoch.size)[0]
                own = [kept] * epoch.steps if not self._coarsest(epoch) else []
                if count := level * self._coarsest(epoch):
                    born = [
                        (2 * k * epoch.steps * (N - kept) + count) // (2 * count)
                        for k in range(count + 1)
                    ]
                    own = (N - np.diff(born)).tolist()
                sizes += [N] * len(own)
                survivors += own
                models += [epoch.model] * len(own)
            times.append(len(models))
        return Replacements(np.array(sizes), np.array(survivors, dtype=np.int64), models), np.array(
            times
        )


def _in_a_tube(
    steps: Replacements,
    times: Ints,
    k: Ints,
    n: Ints,
    start: int | None,
    replace: bool,
    tolerance: float,
) -> tuple[float, float]:
    sizes, length = steps.sizes, len(steps.sizes)
    # Without replacement, a sample says more about the count, and rules some counts out.
    sharper = 1.0 if replace else sizes[times] / (sizes[times] - n + 0.1)
    counts: Any = np.array([np.bincount(times, own * sharper, length) for own in (k, n - k)])
    bounds = np.array([0 * sizes, sizes])
    if not replace:
        np.maximum.at(bounds[0], times, k)
        np.minimum.at(bounds[1], times, sizes[times] - (n - k))
    if start is not None:
        bounds[:, 0] = start
    firsts = np.searchsorted(times, np.arange(length + 1)).tolist()

    def sampled(t: int, nodes: Ints) -> Floats | float:
        if not len(own := [j for j in range(firsts[t], firsts[t + 1]) if n[j]]):
            return 0.0
        N, mutants, drawn = int(sizes[t]), k[own, None], n[own, None]
        if replace:
            return np.asarray(log_binomial(drawn, nodes / N, (N - nodes) / N, mutants).sum(axis=0))
        return np.asarray(log_hypergeometric(N, nodes, drawn, mutants).sum(axis=0))

    if (path := likeliest_path(steps, counts, start)) is None:
        return math.nan, math.inf
    allowed = min(tolerance, _MOST_LOST)
    reach = 1.0 + math.sqrt(2 * math.log(length / allowed))
    for widening in _WIDENINGS:
        value, lost = _Tube(steps, path, counts, bounds, widening * reach).log_likelihood(sampled)
        if lost <= allowed / 2:
            value -= math.log(sizes[0] + 1) * (start is None)
            # The rounding of a birth's chance counts as many times as the path is off its mean.
            rounding = EPSILON * (200 * length + 4 * np.abs(path.tilts) @ path.steps.variances[1])
            return value, (lost + rounding) / max(-value, 1) + 100 * EPSILON
    return math.nan, math.inf
