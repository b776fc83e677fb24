"""The scale function of a diffusion on 0..N, in a form that neither overflows nor cancels.

If a step from y copies has the mean m(y) and the variance V(y), the potential Phi has the gradient
2 m / V, and the scale function is the integral of the scale density exp(-Phi) (Karlin and Taylor,
A Second Course in Stochastic Processes, chapter 15). Phi reaches 1e15, so a difference of two of
its values has no digits. Every integral is therefore taken relative to the potential at one of its
own ends, and is held as a logarithm.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.diffusion._positions import (
    Positions,
    distance,
    graded_edges,
    halved,
    panel_of,
)
from markovpu.numerics._quadrature import Rule, gauss, lobatto

#: Gives the gradient of the potential, per copy, at a whole count plus an offset of any size.
Gradient: TypeAlias = Callable[[Floats, Floats], Floats]

#: exp(-40) is below rounding, so an integral stops once the potential has risen by this much.
_CUTOFF = 40.0
#: On a panel the gradient varies by this factor at most, unless the panel is gentle.
_EVEN = 2.0
#: A gentle panel's potential changes by less than this.
_GENTLE = 4.0
#: Enough Gauss nodes for an integrand that falls by exp(-_CUTOFF * _EVEN).
_NODES = 32
#: Relative change of the gradient in a test of conditioning: far above rounding, yet linear.
_NUDGE = 1e-13
#: What rounding does to the gradient, as a share of that change.
_ROUNDING_PER_NUDGE = 2.5e-16 / _NUDGE
#: Below this total change of the potential, rounding cannot cost a promised digit.
_HARMLESS_VARIATION = 1e5
_TINY = np.finfo(float).tiny


def log_share(log_odds: Floats) -> Floats:
    """Return the log of a/(a + b) from the log of a/b."""
    return np.asarray(0.0 - np.logaddexp(0.0, -log_odds))


class Scale(ABC):
    """Integrals of exp(-Phi). Positions come in one-dimensional arrays."""

    N: int
    #: Panels on which the gradient is smooth, graded towards both ends.
    edges: Positions
    gradient: Gradient

    @abstractmethod
    def log_integral(self, anchor: Positions, other: Positions) -> Floats:
        """Return the log of the integral of exp(Phi(anchor) - Phi) between the two positions."""

    @abstractmethod
    def log_sides(self, points: Positions) -> tuple[Floats, Floats]:
        """Return `log_integral` from each point down to 0, and up to N."""

    def log_odds(self, points: Positions) -> Floats:
        """Return the log of the odds on reaching N before 0."""
        below, above = self.log_sides(points)
        return below - above

    def log_odds_error(self, points: Positions) -> Floats:
        """Return how far rounding in the gradient can move `log_odds`, beyond its last digits."""
        return np.zeros(len(points))


class ConstantScale(Scale):
    """A constant gradient, whose integrals have a closed form."""

    def __init__(self, N: int, slope: float) -> None:
        self.N, self._slope = N, slope
        self.edges = graded_edges(N, 1 / max(1 / N, abs(slope)))
        self.gradient = lambda count, offset: np.full(np.shape(offset), slope)

    def log_integral(self, anchor: Positions, other: Positions) -> Floats:
        return self._log_integral_over(distance(anchor, other))

    def log_sides(self, points: Positions) -> tuple[Floats, Floats]:
        below, above = self._log_integral_over(distance(points, np.array([[0], [self.N]])))
        return below, above

    def _log_integral_over(self, span: Floats) -> Floats:
        rise = self._slope * span
        size = np.maximum(np.abs(rise), _TINY)  # so that 0/0 takes its limit, 1
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(-np.expm1(-size) / size * np.abs(span)) - np.minimum(rise, 0))


class VaryingScale(Scale):
    """Any gradient that is smooth between the given edges, by quadrature.

    The edges may stop short of 0 and N: `log_sides` of the first and last then come as `outside`.
    """

    def __init__(
        self,
        N: int,
        gradient: Gradient,
        edges: Positions,
        outside: tuple[float, float] = (-np.inf, -np.inf),
    ) -> None:
        self.N, self.gradient, self._outside = N, gradient, outside
        self.edges = _even_panels(gradient, edges)
        self._upward = _UpwardIntegrals(gradient, self.edges, outside[1])
        self._downward = _UpwardIntegrals(
            lambda count, offset: -gradient(N - count, -offset), N - self.edges[::-1], outside[0]
        )

    def log_integral(self, anchor: Positions, other: Positions) -> Floats:
        up = distance(anchor, other) >= 0
        result = np.empty(len(anchor))
        result[up] = self._upward.between(anchor[up], other[up])
        result[~up] = self._downward.between(self.N - anchor[~up], self.N - other[~up])
        return result

    def log_sides(self, points: Positions) -> tuple[Floats, Floats]:
        return self._downward.to_end(self.N - points), self._upward.to_end(points)

    def log_odds_error(self, points: Positions) -> Floats:
        rises = self._upward.rises
        if min(rises[rises > 0].sum(), -rises[rises < 0].sum()) < _HARMLESS_VARIATION:
            return super().log_odds_error(points)
        return np.abs(self._nudged.log_odds(points) - self.log_odds(points)) * _ROUNDING_PER_NUDGE

    @cached_property
    def _nudged(self) -> VaryingScale:
        def gradient(count: Floats, offset: Floats) -> Floats:
            values = self.gradient(count, offset)
            return values + _NUDGE * np.abs(values)

        return VaryingScale(self.N, gradient, self.edges, self._outside)


def gradient_at_nodes(gradient: Gradient, starts: Positions, spans: Floats, rule: Rule) -> Floats:
    """Return the gradient at the rule's nodes, with a row for each interval."""
    return gradient(starts.real[:, None], starts.imag[:, None] + spans[:, None] * rule.nodes)


def _even_panels(gradient: Gradient, edges: Positions) -> Positions:
    """Halve panels until each is gentle, or has a gradient of one sign and nearly one size."""
    while True:
        widths = distance(edges[:-1], edges[1:])
        values = gradient_at_nodes(gradient, edges[:-1], widths, lobatto(_NODES))
        low, high = values.min(axis=1), values.max(axis=1)
        gentle = np.maximum(high, -low) * widths <= _GENTLE
        uneven = ~(gentle | (high <= _EVEN * low) | (low >= _EVEN * high))
        if not uneven.any():
            return edges
        edges = halved(edges, uneven)


class _UpwardIntegrals:
    """Integrals of exp(Phi(start) - Phi) from a start upward."""

    def __init__(self, gradient: Gradient, edges: Positions, outside: float) -> None:
        self._gradient, self._edges = gradient, edges
        logs, self.rises = self._within_panel(edges[:-1], edges[1:])
        # Entry k holds the integral and the rise over every run of 2**k panels.
        self._runs = [(logs, self.rises)]
        while (half := 2 ** (len(self._runs) - 1)) < len(self._runs[-1][0]):
            logs, rises = self._runs[-1]
            joined = np.logaddexp(logs[:-half], logs[half:] - rises[:-half])
            self._runs.append((joined, rises[:-half] + rises[half:]))
        first = np.arange(len(edges))
        logs, rises = self._over_panels(first, len(edges) - 1 - first)
        self._from_edge = np.logaddexp(logs, outside - rises)

    def to_end(self, starts: Positions) -> Floats:
        following = panel_of(self._edges, starts) + 1
        logs, rises = self._within_panel(starts, self._edges[following])
        return np.asarray(np.logaddexp(logs, self._from_edge[following] - rises))

    def between(self, starts: Positions, stops: Positions) -> Floats:
        first, last = panel_of(self._edges, starts) + 1, panel_of(self._edges, stops)
        apart = last >= first
        logs, rises = self._within_panel(starts, np.where(apart, self._edges[first], stops))
        first, last = first[apart], last[apart]
        middle, middle_rises = self._over_panels(first, last - first)
        tail, _ = self._within_panel(self._edges[last], stops[apart])
        rest = np.logaddexp(middle, tail - middle_rises)
        logs[apart] = np.logaddexp(logs[apart], rest - rises[apart])
        return logs

    def _over_panels(self, first: Ints, number: Ints) -> tuple[Floats, Floats]:
        """Return the log integral and the rise over `number` whole panels, from `first` on."""
        logs, rises, reached = np.full(len(first), -np.inf), np.zeros(len(first)), first.copy()
        for level, (run_logs, run_rises) in enumerate(self._runs):
            taken = np.flatnonzero(number & (1 << level))
            logs[taken] = np.logaddexp(logs[taken], run_logs[reached[taken]] - rises[taken])
            rises[taken] += run_rises[reached[taken]]
            reached[taken] += 1 << level
        return logs, rises

    def _within_panel(self, starts: Positions, stops: Positions) -> tuple[Floats, Floats]:
        """Return the log integral and the rise over intervals that each lie in one panel."""
        rule, spans = gauss(_NODES), distance(starts, stops)
        values = gradient_at_nodes(self._gradient, starts, spans, rule)
        rises = values @ rule.weights * spans
        # A steep interval is integrated from the end with the lower potential, and only as far as
        # the integrand is above rounding.
        steep = np.flatnonzero(np.abs(rises) > _CUTOFF * _EVEN)
        falling = rises[steep] < 0
        spans[steep] = np.where(falling, -_CUTOFF, _CUTOFF) / np.abs(values[steep]).min(axis=1)
        lower_ends = np.where(falling, stops[steep], starts[steep])
        values[steep] = gradient_at_nodes(self._gradient, lower_ends, spans[steep], rule)
        integrals = np.exp(values @ rule.running * -spans[:, None]) @ rule.weights * np.abs(spans)
        with np.errstate(divide="ignore"):
            logs = np.log(integrals)
        logs[steep] -= np.minimum(rises[steep], 0)
        return logs, rises
