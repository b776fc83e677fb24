"""Mean times to fixation and to extinction, tabulated once for every start.

With w the time spent at a point from a start there, and L the log odds on fixation, the mean
fixation time from x is

    integral of w from x to N  +  R(x),    R(x) = integral of w exp(L - L(x)) from 0 to x.

The second integrand has a layer at x as thin as 1/(Ns), but R itself is smooth and solves
R' = w - R/g, with 1/g = L'. Collocation solves that on each panel however stiff it is. Extinction
is the mirror image. Units are those of `_sojourn`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Bools, Floats, Ints
from markovpu.diffusion._positions import Positions, distance, halved, panel_of, shifted
from markovpu.diffusion._scale import Scale, gradient_at_nodes, log_share
from markovpu.diffusion._sojourn import log_reach, log_stay
from markovpu.numerics._quadrature import lobatto

#: Resolves a logarithm to rounding on a panel as wide as its distance from the singularity.
_NODES = 20
#: A function is resolved when its last Chebyshev coefficients are this share of its least value.
_TOLERANCE = 1e-12
#: A panel over which the potential changes by less is resolved, whatever noise its values hold.
_FLAT = 2.0
#: Balancing selection can push log g beyond this, where sums of w would overflow.
_LOG_CEILING = 690.0
#: Refinement has failed beyond this; the deepest well that a float can hold takes under 1000.
_MOST_PANELS = 50_000


@dataclass(frozen=True)
class _Panels:
    """What the times depend on, with a row for each panel and a column for each node."""

    edges: Positions
    log_reach: Floats
    log_stay: Floats
    log_odds: Floats
    flat: Bools

    @classmethod
    def sample(cls, scale: Scale, edges: Positions) -> _Panels:
        rule, widths = lobatto(_NODES), distance(edges[:-1], edges[1:])
        points = shifted(edges[:-1, None], widths[:, None] * rule.nodes)
        points[:, -1] = edges[1:]
        below, above = (side.reshape(points.shape) for side in scale.log_sides(points.ravel()))
        reach = log_reach(below, above)
        steepest = np.abs(gradient_at_nodes(scale.gradient, edges[:-1], widths, rule)).max(axis=1)
        stay = log_stay(scale.N, points, reach)
        return cls(edges, reach, stay, below - above, steepest * widths <= _FLAT)

    def mirrored(self, N: int) -> _Panels:
        reach, stay, odds = map(np.flip, (self.log_reach, self.log_stay, -self.log_odds))
        return _Panels(N - self.edges[::-1], reach, stay, odds, self.flat[::-1])

    @cached_property
    def widths(self) -> Floats:
        return distance(self.edges[:-1], self.edges[1:])

    @cached_property
    def overflowing(self) -> Bools:
        """The panels that are left out of the times."""
        return np.asarray(self.log_reach.max(axis=1) > _LOG_CEILING)

    @cached_property
    def stay(self) -> Floats:
        """w times the width of the panel."""
        logs = np.where(self.overflowing[:, None], -np.inf, self.log_stay)
        return np.asarray(np.exp(logs + np.log(self.widths)[:, None]))

    def unresolved(self, values: Floats) -> Bools:
        """Return the panels on which a positive function is not yet a polynomial."""
        tail = np.abs(values @ lobatto(_NODES).coefficients[:, -2:]).max(axis=1)
        return np.asarray(~self.flat & (tail > _TOLERANCE * np.abs(values).min(axis=1)))

    def fixation_times(self) -> Floats:
        """Return the mean fixation time at every node."""
        rule = lobatto(_NODES)
        onward = (self.stay[:, ::-1] @ rule.running)[:, ::-1]
        later_panels = np.append(np.cumsum(onward[:0:-1, 0])[::-1], 0.0)
        return np.asarray(onward + later_panels[:, None] + self._time_behind())

    def _time_behind(self) -> Floats:
        """Return R at every node."""
        # Each equation is divided by 1 + width/g, which keeps it finite where g is 0 or huge.
        log_ratio = self.log_reach[:, 1:] - np.log(self.widths)[:, None]
        slow, fast = np.exp(log_share(log_ratio)), np.exp(log_share(-log_ratio))
        derivative, diagonal = lobatto(_NODES).derivative.T[1:], np.arange(_NODES - 1)
        systems = slow[:, :, None] * derivative[:, 1:]
        systems[:, diagonal, diagonal] += fast
        sources = np.stack([slow * self.stay[:, 1:], -slow * derivative[:, 0]], axis=2)
        gained, kept = np.moveaxis(np.linalg.solve(systems, sources), 2, 0)
        entering = [0.0]
        for gain, share in zip(gained[:-1, -1].tolist(), kept[:-1, -1].tolist(), strict=True):
            entering.append(gain + share * entering[-1])
        return np.column_stack([entering, gained + kept * np.array(entering)[:, None]])


class FixationTimes:
    """The mean fixation time from any count between 0 and N; if `mirrored`, that of extinction."""

    def __init__(self, scale: Scale, *, mirrored: bool) -> None:
        self._N, self._mirrored = scale.N, mirrored
        edges = scale.edges
        while len(edges) <= _MOST_PANELS:
            panels = _Panels.sample(scale, edges)
            panels = panels.mirrored(scale.N) if mirrored else panels
            partly_overflowing = panels.overflowing & (panels.log_reach.min(axis=1) < _LOG_CEILING)
            coarse = panels.unresolved(panels.stay) | (partly_overflowing & ~panels.flat)
            if not coarse.any():
                times = panels.fixation_times()
                # R is singular at N, but no start lies within the last copy.
                needed = ~panels.overflowing & (distance(panels.edges[:-1], scale.N) >= 1)
                coarse = needed & panels.unresolved(times)
                if not coarse.any():
                    self._panels, self._table = panels, (times @ lobatto(_NODES).coefficients).T
                    return
            edges = halved(edges, coarse[::-1] if mirrored else coarse)
        raise AccuracyError(
            f"the diffusion's times are not resolved by {_MOST_PANELS} panels; use Chain"
        )

    def __call__(self, counts: Ints) -> Floats:
        """Return the times, less what `log_left_out` bounds."""
        edges, counts = self._panels.edges, self._N - counts if self._mirrored else counts
        # An edge is read from the panel below it: the one above N - 1 is not resolved.
        panel = len(edges) - 2 - panel_of(self._N - edges[::-1], self._N - counts)
        local = 2 * distance(edges[panel], counts) / self._panels.widths[panel] - 1
        return np.asarray(chebyshev.chebval(local, self._table[:, panel], tensor=False))

    def log_left_out(self, log_odds: Floats) -> Floats:
        """Return a bound on the log of the time in overflowing panels, from these `log_odds`."""
        panels, chosen = self._panels, self._panels.overflowing
        log_odds = -log_odds if self._mirrored else log_odds
        log_times = panels.log_stay[chosen].max(axis=1) + np.log(panels.widths[chosen])
        bound = np.full(len(log_odds), -np.inf)
        for log_time, odds_there in zip(log_times, panels.log_odds[chosen, -1], strict=True):
            bound = np.logaddexp(bound, log_time + np.minimum(odds_there - log_odds, 0))
        return bound
