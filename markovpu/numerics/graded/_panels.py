"""Functions of a whole number, held as polynomials on panels that may be of any width.

A panel holds the values at 16 Chebyshev points, rounded to whole numbers, and is read by the
barycentric formula (Berrut and Trefethen, SIAM Review 46, 501, 2004). SciPy's interpolator holds
one polynomial at a time, which is too slow for thousands of panels.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from markovpu._core.types import Floats, Ints

POINTS = 16
#: A narrower panel would round two of its Chebyshev points to one number.
NARROWEST = 96
_CHEBYSHEV = (1 - np.cos(np.linspace(0, np.pi, POINTS))) / 2


def chebyshev_points(first: Ints, last: Ints) -> Ints:
    """Return a row of whole points for each panel; a narrow one counts on from `first`."""
    spread = np.round(np.outer(last - first, _CHEBYSHEV)).astype(np.int64)
    return first[:, None] + np.where(
        (last - first >= NARROWEST)[:, None], spread, np.arange(POINTS)
    )


def _unit(points: Ints) -> Floats:
    return np.asarray(2 * (points - points[:, :1]) / (points[:, -1:] - points[:, :1]) - 1)


def barycentric_weights(points: Ints) -> Floats:
    """Return weights whose sum against values is the polynomial's last Chebyshev coefficient."""
    x = _unit(points)
    return np.asarray(2 / np.prod(2 * (x[:, :, None] - x[:, None]) + np.eye(POINTS), axis=2))


def roughness(points: Ints, values: Floats) -> Floats:
    """Return the size of the last two Chebyshev coefficients on each panel."""
    terms = barycentric_weights(points) * (values - values[..., :1])
    return np.asarray(np.abs(terms.sum(axis=-1)) + 2 * np.abs((terms * _unit(points)).sum(axis=-1)))


def interpolation(points: Ints, weights: Floats, at: Ints) -> Floats:
    """Return the shares of the values at each row of points in the value at each `at`."""
    distance = at[:, None] - points
    shares = weights / (distance + 1e-100)  # on a point, its share swamps the rest
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Panels:
    """Some functions on 0..reach. The first is a log, and adds a whole `base` for each panel."""

    last: Ints
    points: Ints
    weights: Floats
    base: Floats
    #: Indexed by function, panel and point.
    values: Floats

    @classmethod
    def of(cls, last: Ints, points: Ints, base: Floats, values: Floats) -> Panels:
        """Return the panels with these values at these points."""
        return cls(last, points, barycentric_weights(points), base, values)

    @property
    def reach(self) -> int:
        """The last number covered."""
        return int(self.last.max())

    @cached_property
    def slopes(self) -> tuple[float, float]:
        """The gentlest and the steepest fall of the log."""
        falls = -np.diff(self.values[0]) / np.diff(self.points)
        falls = falls[self.points[:, 1:] <= self.last[:, None]]
        return float(falls.min()), float(falls.max())

    def joined(self, *others: Panels) -> Panels:
        """Return these panels together with others."""
        pieces = (self, *others)
        last = np.concatenate([piece.last for piece in pieces])
        order = np.argsort(last)
        return Panels(
            last[order],
            np.concatenate([piece.points for piece in pieces])[order],
            np.concatenate([piece.weights for piece in pieces])[order],
            np.concatenate([piece.base for piece in pieces])[order],
            np.concatenate([piece.values for piece in pieces], axis=1)[:, order],
        )

    def read(self, at: Ints, functions: int = 3) -> tuple[Floats, Floats]:
        """Return the base, and the first few functions, at some numbers."""
        at, repeats = np.unique(at, return_inverse=True)
        panel = np.searchsorted(self.last, at)
        shares = interpolation(self.points[panel], self.weights[panel], at)
        values = np.einsum("fap,ap->fa", self.values[:functions, panel], shares)
        return self.base[panel][repeats], values[:, repeats]
