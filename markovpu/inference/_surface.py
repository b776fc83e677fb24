"""Peaks and profiles of the likelihood in any parameters, by SciPy's optimisers.

The likelihood is not smooth in N and rho, since N, M and the times in steps are whole numbers. So
the optimisers use no derivatives: Brent's method for one parameter, and Nelder and Mead's for more.
The profile of a parameter is the likelihood maximised over the others.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar

from markovpu._core.types import Floats
from markovpu.inference import _profiles
from markovpu.inference._axes import Axis
from markovpu.inference._observations import Observations
from markovpu.inference._problem import FINE, Problem, Values
from markovpu.inference._profiles import Profile

#: The log-likelihood that stands for one that is zero, or too small to be found.
NONE = -1e100
#: The precision in z of the maximum, of a point of a profile, and of an end of an interval.
AT_TOP, _ON_PROFILE, _AT_END = 1e-4, 2e-3, 1e-4

#: Advances a progress bar.
Advance = Callable[[float], object]


class Surface:
    """The log-likelihood of all the loci together, as a function of the positions on some axes."""

    def __init__(
        self, problem: Problem, data: Observations, axes: Sequence[Axis], advance: Advance
    ) -> None:
        self._advance = advance
        self._problem, self._data, self.axes = problem, data, axes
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
            loci = np.arange(len(self._data))
            total = float(self._problem.log_likelihoods(values, self._data, loci, FINE)[0].sum())
            self._known[key] = total if total > NONE else NONE
            self._advance(1)
        return self._known[key]

    def along(self, z: Floats, index: int, at: float) -> Floats:
        """Return a point with one position changed."""
        return np.where(np.arange(len(z)) == index, at, z)

    def line_search(self, z: Floats, index: int, step: float, precision: float) -> Floats:
        """Return the peak that is reached by climbing along one axis from a point."""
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
        return self.peak(z, moving, 0.5, AT_TOP)

    def trace(self, top: Floats, index: int, fall: float) -> dict[float, Floats]:
        """Return the best point at each of some positions on one axis, from the top outward."""
        axis, points = self.axes[index], {top[index]: top}
        for end in axis.ends:
            at, step = top[index], axis.step / 4
            while at != end and self(points[at]) > self(top) - fall - _profiles.SEARCH_MARGIN:
                before, at = at, float(np.clip(end, at - step, at + step))
                points[at] = self.best_at(points, index, at)
                if self(points[at]) > self(points[before]) - fall:
                    step = min(2 * step, 2 * axis.step)
        return points

    def best_at(self, points: dict[float, Floats], index: int, at: float) -> Floats:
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

    def profile(self, points: dict[float, Floats], index: int, fall: float) -> Profile:
        """Return what a trace shows, with the ends of the interval found between its points."""
        z = np.array(sorted(points))
        heights = np.array([self(points[at]) for at in z])
        best = float(heights.max())

        def excess(at: float) -> float:
            if at not in points:
                points[at] = self.best_at(points, index, at)
            # The root of the fall is nearly linear, so that few steps are needed.
            return math.sqrt(fall) - math.sqrt(min(max(best - self(points[at]), 0), 1e4))

        inside = np.flatnonzero(heights > best - fall)
        brackets = [z[k : k + 2] for k in (inside[0] - 1, inside[-1]) if 0 <= k < len(z) - 1]
        crossings = [brentq(excess, *bracket, xtol=_AT_END) for bracket in brackets]
        return _profiles.diagnosed(self.axes[index], z, heights, crossings, fall)
