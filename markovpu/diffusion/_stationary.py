"""Wright's stationary distribution, with a density proportional to y^(a-1) (N-y)^(b-1) exp(Phi(y)).

Here y is the count of mutants, a = 2 N_e v, b = 2 N_e u, and Phi is the potential of selection. The
density is also the scale density of a diffusion with the opposite selection and with 1 - a and
1 - b for its mutation rates. So its normalisation and the mass of any interval are the integrals of
a `Scale`, which keep their digits however sharp the peak is.
"""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.diffusion._positions import Positions, distance, shifted, within
from markovpu.diffusion._scale import log_share
from markovpu.diffusion._selection import Selection


class WrightDistribution:
    """The stationary distribution; `a` is 2 N_e v and `b` is 2 N_e u."""

    def __init__(self, N: int, selection: Selection, a: float, b: float) -> None:
        self._N, self._powers = N, (a - 1, b - 1)
        self._scale = selection.scale_with_powers(N, -1, (1 - a, 1 - b), (a, b), closest=1)

    def log_density(self, points: Positions) -> Floats:
        """Return the log of the density per copy."""
        edges = self._scale.edges
        logs = -np.logaddexp(*self._scale.log_sides(within(edges, points)))
        # Between an end and the nearest edge, the density is a pure power of the distance.
        for end, power in zip((0, self._N), self._powers, strict=True):
            if power != 0:
                share = np.minimum(np.abs(distance(end, points)) / distance(0, edges[0]), 1)
                with np.errstate(divide="ignore"):
                    logs += power * np.log(share)
        return np.asarray(logs)

    def masses(self, counts: Ints) -> Floats:
        """Return the mass within half a copy of each count."""
        cuts, index = np.unique(np.clip([counts - 1, counts], 0, self._N - 1), return_inverse=True)
        borders, (lower, upper) = shifted(cuts, 0.5), index.reshape(2, -1)
        below, above = self._scale.log_sides(borders)
        # The mass beyond the lower border, times the share of it that is not beyond the upper one:
        # a difference of the two masses would cancel.
        between = self._scale.log_integral(borders[upper], borders[lower])
        beyond = np.where(counts == 0, 0, log_share(above - below)[lower])
        between = np.where(counts == 0, below[upper], between)
        share = np.where(counts == self._N, 0, log_share(between - above[upper]))
        return np.asarray(np.exp(beyond + share))
