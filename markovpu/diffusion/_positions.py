"""Positions between 0 and N copies, as finely resolved near N as near 0.

A float near 1e12 resolves 1e-4 of a copy, and strong selection acts over less. So a position is a
whole count and a remainder of at most 1/2, held as the real and imaginary parts of a complex
number. NumPy orders those by real part first, so sorting and searching work as for floats. An array
of whole counts is an array of positions, and ``N - position`` is the mirror image.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from markovpu._core.types import Bools, Floats, Ints

Positions: TypeAlias = NDArray[Any]


def shifted(origin: Positions | int, offset: Floats | float) -> Positions:
    """Return the positions `offset` copies beyond `origin`."""
    start = np.asarray(origin)
    remainder = start.imag + offset
    carry = np.round(remainder)
    return np.asarray(start.real + carry + 1j * (remainder - carry))


def distance(start: Positions | int, stop: Positions | int) -> Floats:
    """Return stop - start, in copies."""
    difference = np.subtract(stop, start)
    return np.asarray(difference.real + difference.imag, dtype=np.float64)


def of_frequencies(N: int, x: Floats) -> Positions:
    """Return the positions N x. The float nearest to i/N is read as the count i."""
    count = np.round(N * x)
    measured = shifted(np.where(x > 0.5, N, 0), N * np.where(x > 0.5, x - 1, x))
    return np.where(count / N == x, count, measured)


def rescaled(counts: Ints, size: int, N: int) -> Positions:
    """Return the positions among N that have the frequencies of these counts among `size`."""
    if size == N:
        return counts
    common = 2 * counts > size
    return shifted(np.where(common, N, 0), np.where(common, counts - size, counts) * (N / size))


def within(edges: Positions, points: Positions) -> Positions:
    """Return the nearest positions that lie between the first edge and the last."""
    return np.where(points < edges[0], edges[0], np.where(points > edges[-1], edges[-1], points))


def graded_edges(N: int, finest: float) -> Positions:
    """Return edges from 0 to N of panels that double in width from each end to the middle."""
    powers = np.arange(math.floor(math.log2(finest)), math.log2(N / 2))
    reach = np.concatenate([[0], 2.0**powers])
    return np.concatenate([shifted(0, np.append(reach, N / 2)), shifted(N, -reach[::-1])])


def halved(edges: Positions, chosen: Bools) -> Positions:
    """Return the edges with the chosen panels cut in two."""
    starts, stops = edges[:-1][chosen], edges[1:][chosen]
    middles = shifted(starts, distance(starts, stops) / 2)
    return np.insert(edges, np.flatnonzero(chosen) + 1, middles)


def panel_of(edges: Positions, points: Positions) -> Ints:
    """Return the panel that holds each point; an edge belongs to the panel that it opens."""
    return np.searchsorted(edges[1:-1], points, side="right").astype(np.int64)
