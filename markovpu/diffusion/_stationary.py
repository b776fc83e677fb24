"""Wright's stationary law, with a density proportional to y^(a-1) (N-y)^(b-1) exp(Phi(y)).

That is exp(-potential) for another potential, so its normalisation and the mass of any interval
are the integrals of a `Scale`, and keep their digits however sharp the law is.
"""

from __future__ import annotations

import math

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.diffusion._positions import Positions, distance, graded_edges, shifted
from markovpu.diffusion._scale import VaryingScale, log_share
from markovpu.diffusion._selection import Selection

#: Where the other factors change by less than this, the density is a pure power of the distance
#: from the end. Most of the mass can lie there, so it is integrated exactly.
_PURE_POWER = 1e-16


class WrightLaw:
    """The stationary law; `a` is 2 N_e v and `b` is 2 N_e u."""

    def __init__(self, N: int, selection: Selection, a: float, b: float) -> None:
        def gradient(count: Floats, offset: Floats) -> Floats:
            mutation = (1 - a) / (count + offset) - (1 - b) / (N - count - offset)
            return mutation - selection.gradient(count, offset)

        edges = graded_edges(N, _PURE_POWER / (1 + selection.steepest + (a + b) / N))[1:-1]
        self._N, self._powers, self._margin = N, (a - 1, b - 1), float(distance(0, edges[0]))
        outside = math.log(self._margin) - math.log(a), math.log(self._margin) - math.log(b)
        self.scale = VaryingScale(N, gradient, np.union1d(edges, selection.joints), outside)

    def inside(self, points: Positions) -> Positions:
        """Return the nearest positions that the scale covers."""
        first, last = self.scale.edges[[0, -1]]
        return np.where(points < first, first, np.where(points > last, last, points))

    def log_density(self, points: Positions) -> Floats:
        """Return the log of the density per copy."""
        logs = -np.logaddexp(*self.scale.log_sides(self.inside(points)))
        for end, power in zip((0, self._N), self._powers, strict=True):
            if power != 0:
                share = np.minimum(np.abs(distance(end, points)) / self._margin, 1)
                with np.errstate(divide="ignore"):
                    logs += power * np.log(share)
        return np.asarray(logs)

    def log_masses(self, counts: Ints) -> Floats:
        """Return the log of the mass within half a copy of each of these consecutive counts."""
        borders = shifted(np.arange(max(counts[0] - 1, 0), min(counts[-1] + 1, self._N)), 0.5)
        below, above = self.scale.log_sides(borders)
        past = log_share(above - below)
        # Past one border, and then not past the next: a difference of the two would cancel.
        stopped = log_share(self.scale.log_integral(borders[1:], borders[:-1]) - above[1:])
        first = log_share(below - above)[:1] if counts[0] == 0 else np.empty(0)
        last = past[-1:] if counts[-1] == self._N else np.empty(0)
        return np.concatenate([first, past[:-1] + stopped, last])
