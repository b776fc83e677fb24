"""Maximum likelihood and profile intervals for any parameters, by SciPy's optimisers.

The likelihood is not smooth in N and rho, since N, M and the times in steps are whole numbers. So
the optimisers use no derivatives: Brent's method for one parameter, and Nelder and Mead's for more.
The profile of a parameter is the likelihood maximised over the others. It is followed from the
maximum towards each bound, until it has fallen well below the level of the interval. If it climbs
above the maximum on the way, the search starts again from there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar

from markovpu._core.types import Floats
from markovpu._files.records import Record
from markovpu.inference import _profiles
from markovpu.inference._axes import Axis, constant_models
from markovpu.inference._problem import FINE, Problem, Values
from markovpu.inference._profiles import Profile
from markovpu.inference._series import TimeSeries

#: The log-likelihood that stands for one that is zero, or too small to be found.
_NONE = -1e100
#: The precision in z of the maximum, of a point of a profile, and of an end of an interval.
_AT_TOP, _ON_PROFILE, _AT_END = 1e-4, 2e-3, 1e-4
#: A profile that gains this much shows that the maximum was only a local one.
_GAIN = 0.02
_MOST_RESTARTS = 5


class _Surface:
    """The log-likelihood of all the loci together, as a function of the positions on some axes."""

    def __init__(self, problem: Problem, series: TimeSeries, axes: Sequence[Axis]) -> None:
        self._problem, self._series, self.axes = problem, series, axes
        self._known: dict[object, float] = {}

    def values(self, z: Floats) -> dict[str, float]:
        """Return the parameters at a point. With s, the heterozygote's fitness w1 stands for h."""
        values = {axis.name: axis.value(at) for axis, at in zip(self.axes, z, strict=True)}
        if "s" in values and "w1" in values:
            values["w2"] = 1 + values.pop("s")
        return values

    def point(self, values: Values) -> Floats:
        """Return the point that is nearest to some parameters."""
        return np.array([a.position(min(max(values[a.name], a.low), a.high)) for a in self.axes])

    def __call__(self, z: Floats) -> float:
        values = self.values(z)
        key = self._problem.model_at(values)
        if key not in self._known:
            loci = np.arange(len(self._series))
            total = float(self._problem.log_likelihoods(values, self._series, loci, FINE)[0].sum())
            self._known[key] = total if total > _NONE else _NONE
        return self._known[key]

    def along(self, z: Floats, index: int, at: float) -> Floats:
        """Return a point with one position changed."""
        return np.where(np.arange(len(z)) == index, at, z)

    def line_search(self, z: Floats, index: int, step: float, precision: float) -> Floats:
        """Return the peak along one axis that lies uphill from a point."""
        low, high = self.axes[index].ends

        def height(at: float) -> float:
            return self(self.along(z, index, at))

        middle = z[index]
        left, right = max(middle - step, low), min(middle + step, high)
        while max(height(left), height(right)) > height(middle):
            if height(left) > height(right):
                left, middle, right = max(left - 1.5 * (middle - left), low), left, middle
            else:
                left, middle, right = middle, right, min(right + 1.5 * (right - middle), high)
        options = {"xatol": precision}
        found = minimize_scalar(lambda at: -height(at), bounds=(left, right), options=options).x
        tried = [middle, found]
        if self.axes[index].name == "N":  # the search sees stairs, and may miss the top one
            N = self.axes[index].value(found)
            tried += [math.log(N + shift) for shift in (-1, 1) if 1 / precision > N]
        return self.along(z, index, max(tried, key=height))

    def peak(self, z: Floats, moving: Sequence[int], reach: float, precision: float) -> Floats:
        """Return the peak near a point when only some positions move, by first steps of `reach`."""
        if len(moving) < 2:
            for index in moving:
                z = self.line_search(z, index, reach * self.axes[index].step, precision)
            return z
        ends, start = np.array([self.axes[index].ends for index in moving]), z[moving]

        def point(part: Floats) -> Floats:
            whole = z.copy()
            whole[moving] = np.clip(part, *ends.T)
            return whole

        def cost(part: Floats) -> float:
            # SciPy's own bounds would flatten the simplex against a bound, and leave it there.
            return float(np.sum((part - point(part)[moving]) ** 2)) - self(point(part))

        steps = reach * np.array([self.axes[index].step for index in moving])
        steps *= np.where(start > ends.mean(axis=1), -1, 1)
        simplex = start + np.r_[np.zeros((1, len(steps))), np.diag(steps)]
        options = {"initial_simplex": simplex, "xatol": 30 * precision, "fatol": precision / 10}
        return point(minimize(cost, start, method="Nelder-Mead", options=options).x)

    def maximum(self, z: Floats, moving: Sequence[int], depth: float) -> Floats:
        """Return the highest peak that a walk along each axis in turn leads to."""
        for index in moving:
            knots, centre = self.axes[index].knots(z[index])
            for side in (knots[centre + 1 :], knots[:centre][::-1]):
                for at in side:
                    here = self.along(z, index, at)
                    z = max(z, here, key=self)
                    if self(here) < self(z) - depth:
                        break
        return self.peak(z, moving, 0.5, _AT_TOP)

    def trace(self, top: Floats, index: int, fall: float) -> dict[float, Floats]:
        """Return the best point at each of some positions on one axis, from the top outward."""
        axis, points = self.axes[index], {top[index]: top}
        for end in axis.ends:
            at, step = top[index], axis.step / 4
            while at != end and self(points[at]) > self(top) - fall - _profiles.SEARCH_MARGIN / 2:
                before, at = at, float(np.clip(end, at - step, at + step))
                points[at] = self._best_at(points, index, at)
                if self(points[at]) > self(points[before]) - fall:
                    step = min(2 * step, 2 * axis.step)
        return points

    def _best_at(self, points: dict[float, Floats], index: int, at: float) -> Floats:
        """Return the best point at a position, starting from the line through the nearest two."""
        nearest, *others = sorted(points, key=lambda known: abs(known - at))
        starts = [self.along(points[nearest], index, at)]
        for other in others[:1]:
            line = points[nearest] + (points[other] - points[nearest]) * (at - nearest) / (
                other - nearest
            )
            starts.append(
                self.along(np.clip(line, *np.array([a.ends for a in self.axes]).T), index, at)
            )
        moving = [k for k in range(len(self.axes)) if k != index]
        return self.peak(max(starts, key=self), moving, 0.1, _ON_PROFILE)

    def profile(self, points: dict[float, Floats], index: int, best: float, fall: float) -> Profile:
        """Return what a trace shows, with the ends of the interval found between its points."""
        z = np.array(sorted(points))
        heights = np.array([self(points[at]) for at in z])

        def excess(at: float) -> float:
            if at not in points:
                points[at] = self._best_at(points, index, at)
            # The root of the fall is nearly linear, so that few steps are needed.
            return math.sqrt(fall) - math.sqrt(min(max(best - self(points[at]), 0), 1e4))

        inside = np.flatnonzero(heights > best - fall)
        brackets = [z[k : k + 2] for k in (inside[0] - 1, inside[-1]) if 0 <= k < len(z) - 1]
        crossings = [brentq(excess, *bracket, xtol=_AT_END) for bracket in brackets]
        return _profiles.diagnosed(self.axes[index], z, np.minimum(heights, best), crossings, fall)


def search(problem: Problem, series: TimeSeries) -> Record:
    """Return the row for all the loci of a series together."""
    axes, fall = problem.axes(series), _profiles.cutoff(problem.level)
    depth = fall + _profiles.SEARCH_MARGIN
    # h = hs/s runs through infinity where s changes sign, so a search for both goes by hs and s.
    by_product = {"s", "h"} <= {*problem.free} and "h" not in problem.bounds
    product = axes[0]._replace(name="w1", low=0.01, high=11.0)
    surface = _Surface(
        problem, series, [product if by_product and a.name == "h" else a for a in axes]
    )
    start, every = surface.point(_starting_values(problem)), range(len(axes))
    others = [k for k in every if axes[k].name in ("N", "rho")]
    start = surface.maximum(start, others, depth) if problem.neutral else start
    null = surface(start) if surface(start) > _NONE else math.nan
    top = surface.maximum(start, list(every), depth)
    if surface(top) == _NONE:
        loci = np.arange(len(series))
        is_zero = -np.inf in problem.log_likelihoods(surface.values(top), series, loci, FINE).values
        message = _profiles.IMPOSSIBLE if is_zero else _profiles.UNRESOLVED
        return _profiles.empty_row(problem, _profiles.FAILED, message)
    traced = [k for k in every if surface.axes[k].name == axes[k].name]
    for _ in range(_MOST_RESTARTS):
        traces = {index: surface.trace(top, index, fall) for index in traced}
        highest = max((z for trace in traces.values() for z in trace.values()), key=surface)
        if surface(highest) < surface(top) + _GAIN:
            break
        top = surface.peak(highest, list(every), 0.25, _AT_TOP)
    else:
        message = (
            "the likelihood has many peaks, and the search did not settle; fit fewer parameters"
        )
        return _profiles.empty_row(problem, _profiles.FAILED, message)
    best = surface(highest)
    profiles = {axes[k].name: surface.profile(traces[k], k, best, fall) for k in traced}
    if by_product:
        plain = _Surface(problem, series, axes)
        profiles["h"] = _dominance(plain, surface.values(top), profiles["s"], fall)
    if {"N", "rho"} <= profiles.keys() and profiles["rho"].status != _profiles.OK:
        profiles["N"] = profiles["N"]._replace(
            estimate=None, message="N is not estimated apart from rho: drift shows N/(2 - rho)"
        )
    return _profiles.result_row(problem, profiles, best, null)


def _starting_values(problem: Problem) -> dict[str, float]:
    model = constant_models(problem.model)[0]
    h = getattr(model, "h", None)
    known = {"N": model.N, "rho": getattr(model, "rho", 1.0), "h": 0.5 if h is None else float(h)}
    return known | {"s": 0.0, "w1": 1.0, "w2": 1.0}


def _dominance(surface: _Surface, values: Values, of_s: Profile, fall: float) -> Profile:
    """Return the profile of h, from the best genotype fitnesses and the profile of s."""
    s = values["w2"] - 1
    if (of_s.lower or -1) < 0 < (of_s.upper or 1):
        message = "h has no interval, as that of s holds 0; for the genotypes' fitnesses, fit w"
        return Profile((values["w1"] - 1) / s if s else None, None, None, _profiles.OPEN, message)
    top = surface.point({**values, "s": s, "h": (values["w1"] - 1) / s})
    trace = surface.trace(top, 1, fall)
    return surface.profile(trace, 1, max(map(surface, trace.values())), fall)
