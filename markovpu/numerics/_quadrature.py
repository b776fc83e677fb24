"""Polynomial rules on [0, 1], applied to many panels at once.

scipy.integrate takes one integral at a time, and costs more to import than these take to run.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from markovpu._core.types import Floats


@dataclass(frozen=True)
class Rule:
    """Nodes, and the matrices that act on rows of values there, as ``values @ matrix``."""

    nodes: Floats
    #: Gives the integral over [0, 1].
    weights: Floats
    #: Gives the integral from 0 to each node.
    running: Floats
    #: Gives the derivative at each node.
    derivative: Floats
    #: Gives the Chebyshev coefficients, in the variable 2t - 1.
    coefficients: Floats


@cache
def gauss(size: int) -> Rule:
    """Return the Gauss-Legendre rule, which is the more exact for integrals."""
    return _rule(legendre.leggauss(size)[0])


@cache
def lobatto(size: int) -> Rule:
    """Return the Chebyshev-Lobatto rule, whose nodes include both ends."""
    return _rule(chebyshev.chebpts2(size))


def _rule(points: Floats) -> Rule:
    coefficients = np.linalg.inv(chebyshev.chebvander(points, len(points) - 1))
    integral = chebyshev.chebint(coefficients, lbnd=-1, scl=0.5)
    slopes = chebyshev.chebder(coefficients, scl=2)
    return Rule(
        nodes=(points + 1) / 2,
        weights=integral.sum(axis=0),
        running=np.asarray(chebyshev.chebval(points, integral), dtype=np.float64),
        derivative=np.asarray(chebyshev.chebval(points, slopes), dtype=np.float64),
        coefficients=np.asarray(coefficients.T, dtype=np.float64),
    )
