"""Mean times to fixation and to extinction, tabulated once for every start.

With w and g as in `_sojourn`, and L the log odds on fixation, the mean fixation time from x is

    integral of w from x to N  +  R(x),    R(x) = integral of w exp(L - L(x)) from 0 to x.

The second integrand has a layer at x as thin as 1/(Ns), but R itself is smooth and solves
R' = w - R/g, with 1/g = L'. Collocation solves that on each panel however stiff it is. Extinction
is the mirror image. Panels are halved until w and the time are polynomials on each.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Bools, Floats
from markovpu.diffusion._positions import Positions, distance, graded_edges, halved, shifted
from markovpu.diffusion._scale import Scale, gradient_at_nodes, log_share
from markovpu.diffusion._sojourn import log_g, log_w
from markovpu.numerics._quadrature import lobatto

#: Resolves a logarithm to rounding on a panel as wide as its distance from the singularity.
_NODES = 20
#: A function is resolved when its last Chebyshev coefficients are this share of its least value.
_TOLERANCE = 1e-12
#: A panel over which the potential changes by less is resolved, whatever noise its values hold.
_FLAT = 2.0
#: Balancing selection can push log g beyond this, where sums of w would overflow.
_LOG_CEILING = 690.0
#: Refinement has failed beyond this; the longest time that a float can hold takes under 1000.
_MOST_PANELS = 50_000


@dataclass(frozen=True)
class _Panels:
    """What the times depend on, with a row for each panel and a column for each node."""

    edges: Positions
    log_g: Floats
    log_w: Floats
    log_odds: Floats
    flat: Bools

    @classmethod
    def sample(cls, scale: Scale, edges: Positions) -> _Panels:
        rule, widths = lobatto(_NODES), distance(edges[:-1], edges[1:])
        points = shifted(edges[:-1, None], widths[:, None] * rule.nodes)
        points[:, -1] = edges[1:]
        below, above = (side.reshape(points.shape) for side in scale.log_sides(points.ravel()))
        logs_of_g = log_g(below, above)
        steepest = np.abs(gradient_at_nodes(scale.gradient, edges[:-1], widths, rule)).max(axis=1)
        logs_of_w = log_w(scale.N, points, logs_of_g)
        return cls(edges, logs_of_g, logs_of_w, below - above, steepest * widths <= _FLAT)

    def mirrored(self, N: int) -> _Panels:
        logs_of_g, logs_of_w, odds = map(np.flip, (self.log_g, self.log_w, -self.log_odds))
        return _Panels(N - self.edges[::-1], logs_of_g, logs_of_w, odds, self.flat[::-1])

    @cached_property
    def widths(self) -> Floats:
        return distance(self.edges[:-1], self.edges[1:])

    @cached_property
    def overflowing(self) -> Bools:
        """The panels that are left out of the times."""
        return np.asarray(self.log_g.max(axis=1) > _LOG_CEILING)

    @cached_property
    def time_within(self) -> Floats:
        """w times the width of the panel."""
        logs = np.where(self.overflowing[:, None], -np.inf, self.log_w)
        return np.asarray(np.exp(logs + np.log(self.widths)[:, None]))

    def unresolved(self, values: Floats) -> Bools:
        """Return the panels on which a positive function is not yet a polynomial."""
        tail = np.abs(values @ lobatto(_NODES).coefficients[:, -2:]).max(axis=1)
        return np.asarray(~self.flat & (tail > _TOLERANCE * np.abs(values).min(axis=1)))

    def fixation_times(self) -> Floats:
        """Return the mean fixation time at every node."""
        rule = lobatto(_NODES)
        onward = (self.time_within[:, ::-1] @ rule.running)[:, ::-1]
        later_panels = np.append(np.cumsum(onward[:0:-1, 0])[::-1], 0.0)
        return np.asarray(onward + later_panels[:, None] + self._time_behind())

    def _time_behind(self) -> Floats:
        """Return R at every node."""
        # Each equation is divided by 1 + width/g, which keeps it finite where g is 0 or huge.
        log_ratio = self.log_g[:, 1:] - np.log(self.widths)[:, None]
        slow, fast = np.exp(log_share(log_ratio)), np.exp(log_share(-log_ratio))
        derivative, diagonal = lobatto(_NODES).derivative.T[1:], np.arange(_NODES - 1)
        systems = slow[:, :, None] * derivative[:, 1:]
        systems[:, diagonal, diagonal] += fast
        sources = np.stack([slow * self.time_within[:, 1:], -slow * derivative[:, 0]], axis=2)
        gained, kept = np.moveaxis(np.linalg.solve(systems, sources), 2, 0)
        entering = [0.0]
        for gain, share in zip(gained[:-1, -1].tolist(), kept[:-1, -1].tolist(), strict=True):
            entering.append(gain + share * entering[-1])
        return np.column_stack([entering, gained + kept * np.array(entering)[:, None]])


class FixationTimes:
    """The mean fixation time from any position that is at least `closest` copies below N.

    If `mirrored`, the two types have changed places, so that it is the extinction time from N - y.
    """

    def __init__(self, scale: Scale, closest: float, *, mirrored: bool) -> None:
        # The time has a logarithmic singularity at the end that the runs reach.
        graded = graded_edges(scale.N, closest)[1:-1]
        half = len(graded) // 2
        edges = np.union1d(scale.edges, graded[:half] if mirrored else graded[half:])
        while len(edges) <= _MOST_PANELS:
            panels = _Panels.sample(scale, edges)
            panels = panels.mirrored(scale.N) if mirrored else panels
            partly_overflowing = panels.overflowing & (panels.log_g.min(axis=1) < _LOG_CEILING)
            coarse = panels.unresolved(panels.time_within) | (partly_overflowing & ~panels.flat)
            if not coarse.any():
                times = panels.fixation_times()
                needed = ~panels.overflowing & (distance(panels.edges[1:], scale.N) >= closest)
                coarse = needed & panels.unresolved(times)
                if not coarse.any():
                    self._panels, self._table = panels, times @ lobatto(_NODES).coefficients
                    return
            edges = halved(edges, coarse[::-1] if mirrored else coarse)
        raise AccuracyError(
            f"the diffusion's times are not resolved by {_MOST_PANELS} panels; use Chain"
        )

    def __call__(self, starts: Positions) -> Floats:
        """Return the times, less what is spent in the panels that are `left_out`."""
        edges = self._panels.edges
        # An edge is read from the panel below it, as the last panels are not resolved.
        panel = np.searchsorted(edges[1:-1], starts)
        local = 2 * distance(edges[panel], starts) / self._panels.widths[panel] - 1
        # Chebyshev's polynomials as cosines: chebval's loop would take most of a quick answer.
        angles = np.arccos(np.minimum(local, 1))[:, None] * np.arange(_NODES)
        return np.asarray((np.cos(angles) * self._table[panel]).sum(axis=1))

    @cached_property
    def left_out(self) -> tuple[Positions, Positions]:
        """The lower and upper edges of the panels in which w overflows."""
        edges, chosen = self._panels.edges, self._panels.overflowing
        return edges[:-1][chosen], edges[1:][chosen]

    def log_bound_on_left_out(self, log_odds: Floats) -> Floats:
        """Return a bound on the log of the time in overflowing panels, from these `log_odds`."""
        panels, chosen = self._panels, self._panels.overflowing
        log_times = panels.log_w[chosen].max(axis=1) + np.log(panels.widths[chosen])
        bound = np.full(len(log_odds), -np.inf)
        for log_time, odds_there in zip(log_times, panels.log_odds[chosen, -1], strict=True):
            # If 0 cannot be reached the odds are infinite, and bound nothing.
            visiting = np.minimum(odds_there - log_odds, 0) if odds_there < np.inf else 0
            bound = np.logaddexp(bound, log_time + visiting)
        return bound
