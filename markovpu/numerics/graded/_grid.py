"""A few hundred states that stand for all, and interpolation between them.

Every state near 0 and N is a node. Between them the nodes are evenly spaced in log(i/(N - i)).
They crowd as well round each inner state where the drift changes sign.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics.rows._kernel import Kernel
from markovpu.numerics.rows._moments import DEGREE

#: Nodes in a stencil, and on each side of its middle.
WIDTH, _HALF = DEGREE + 1, DEGREE // 2
#: Below this N a grid would keep nearly every state.
SMALLEST_N = 200
#: Nodes crowd round a balance point if its layer is narrower than this share of the scale there.
_NARROW = 0.3
#: More balance points than this are left unresolved, and the grids then disagree.
_MOST_BALANCES = 6
#: A sample of n has the width 1/(2 sqrt n) in arcsin sqrt x. With this weight the coarsest grid
#: has about four nodes to that width.
_SAMPLE_WEIGHT = 0.4


class Stencils(NamedTuple):
    """The nodes round some points; arrays have one column for each point."""

    members: Ints
    #: The node nearest to each point.
    nearest: Ints
    #: From each node to the point. To the node that a jump starts from, it is the jump, exactly.
    distance: Floats
    divisor: Floats

    def weights(self, moments: Floats | None = None) -> Floats:
        """Return the weights that give a function's mean round each point from its node values.

        ``moments[n]`` is the mean n-th power of the distance from the point, 0 by default.
        """
        if moments is None:
            before, after = np.ones((2, *self.distance.shape))
            np.cumprod(self.distance[:-1], axis=0, out=before[1:])
            np.cumprod(self.distance[:0:-1], axis=0, out=after[-2::-1])
            return np.asarray(before * after / self.divisor)
        # Weight k is the mean of a product over the other nodes, split into those before and after.
        later = [moments[:WIDTH]]
        for distance in self.distance[:0:-1]:
            later.append(distance * later[-1][:-1] + later[-1][1:])
        earlier, weights = np.zeros((2, *self.distance.shape))
        earlier[0] = 1
        for k, distance in enumerate(self.distance):
            weights[k] = np.einsum("np,np->p", earlier[: k + 1], later.pop())
            _multiply(earlier[: k + 2], distance)
        return np.asarray(weights / self.divisor)

    def taylor(self, values: Floats, terms: int = WIDTH) -> Floats:
        """Return the first coefficients at each point of the polynomial through the values."""
        total, earlier = np.zeros((2, terms, values.shape[1]))
        earlier[0] = 1
        for distance, scaled in zip(self.distance, values / self.divisor, strict=True):
            _multiply(total, distance)
            total += scaled * earlier
            _multiply(earlier, distance)
        return np.asarray(total)


def _multiply(series: Floats, constant: Floats) -> None:
    """Multiply polynomials in z by (constant + z), in place."""
    raised = series[:-1].copy()
    series *= constant
    series[1:] += raised


class Grid:
    """The nodes for a chain, about `ratio` apart on the log scale, from 0 to `top` or else N.

    With a `sample` size, the nodes also resolve the chance of each count in such a sample.
    """

    def __init__(
        self, kernel: Kernel, ratio: float, top: int | None = None, sample: int = 0
    ) -> None:
        self.top = top or kernel.N
        balances = _balances(kernel, ratio, self.top)
        self.nodes = nodes = _place(self.top, ratio, balances, sample)
        #: Each inner node on the smooth scale along which the nodes are evenly spaced.
        self.places = np.pad(_scale(nodes[1:-1], self.top, balances, sample), 1)
        self.size = len(nodes)
        #: The mean distance between nodes round each one.
        self.spacing = np.gradient(nodes * 1.0)
        self._borders = (nodes[1:] + nodes[:-1]) / 2
        spans = np.lib.stride_tricks.sliding_window_view(nodes * 1.0, WIDTH).T
        self._divisors = np.prod(spans[:, None] - spans + np.eye(WIDTH)[:, :, None], axis=1)

    def nearest(self, points: Floats | Ints) -> Ints:
        """Return the index of the node nearest to each point."""
        return np.asarray(np.searchsorted(self._borders, points), dtype=np.int64)

    def upwind_directions(self, tilt: Floats) -> Ints:
        """Return the way that stencils lean at each node, given 2 * drift / variance there.

        Where drift outruns diffusion between nodes, centred stencils let an error alternate from
        node to node without decay. Leaning with the drift damps it.
        """
        return np.where(np.abs(tilt) * self.spacing > 2, np.sign(tilt), 0).astype(np.int64)

    def stencils(
        self, states: Ints, jumps: Floats | float = 0.0, upwind: Ints | None = None
    ) -> Stencils:
        """Return the stencils round the points ``states + jumps``."""
        middle = nearest = self.nearest(np.add(states, jumps))
        if upwind is not None:
            # Centre on the next node with the drift: further than one node off is unstable.
            ahead = (
                upwind[nearest] * ((states - self.nodes[nearest]) + jumps) / self.spacing[nearest]
            )
            middle = nearest + np.where(ahead > -0.02, upwind[nearest], 0)
        first = np.clip(middle - _HALF, 0, self.size - WIDTH)
        index = first + np.arange(WIDTH)[:, None]
        distance = (states - self.nodes[index]) + jumps
        return Stencils(index, nearest, distance, self._divisors[:, first])

    def reading(self, states: Ints, upwind: Ints | None = None) -> tuple[Ints, Floats]:
        """Return the nodes and weights that give a function at some states, a column for each."""
        stencils = self.stencils(states, 0.0, upwind)
        on_node = self.nodes[stencils.nearest] == states
        index = np.where(on_node, stencils.nearest, stencils.members)
        return index, np.where(on_node, stencils.distance == 0, stencils.weights())

    def read(self, values: Floats, states: Ints) -> Floats:
        """Return a function at any states, from its values at the nodes along the last axis."""
        out = np.empty((*values.shape[:-1], len(states)))
        for first in range(0, len(states), 4096):
            index, weights = self.reading(states[first : first + 4096])
            # Counted from one node, a constant comes out exactly.
            base = values[..., index[_HALF]]
            change = (values[..., index] - base[..., None, :]) * weights
            out[..., first : first + 4096] = base + change.sum(axis=-2)
        return out


def fewest_nodes(top: int, ratio: float) -> int:
    """Return about the size of a grid with no balance point."""
    return min(int(2 * (1 + np.log(max(top * ratio - 1, 1))) / ratio), top + 1)


def _evenly_in_logit(N: int, step: float, margin: float) -> Floats:
    end = np.log((N - margin) / margin)
    return np.asarray(N / (1 + np.exp(np.linspace(end, -end, int(2 * end / step) + 2))))


def _balances(kernel: Kernel, ratio: float, N: int) -> list[tuple[float, float]]:
    """Return each state where the drift changes sign, with the width of a narrow layer round it."""
    states = np.unique(_evenly_in_logit(N, 0.1, min(1 / ratio, N / 2)).astype(np.int64))
    signs = np.sign(kernel.moments(states)[0])
    states, signs = states[signs != 0], signs[signs != 0]
    at = np.flatnonzero(signs[1:] != signs[:-1])
    if not 0 < len(at) <= _MOST_BALANCES:
        return []
    low, high = states[at], states[at + 1]
    slope = np.abs(kernel.moments(high)[0] - kernel.moments(low)[0]) / (high - low)
    while (high - low > 1).any():
        middle = (low + high) // 2
        before = np.sign(kernel.moments(middle)[0]) == signs[at]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    sd = np.sqrt(kernel.moments(low)[1])
    # Nodes much closer than a row is wide would add work and no detail.
    width = np.maximum(sd / np.sqrt(2 * slope), np.maximum(sd / 8, 1) / ratio)
    narrow = width < _NARROW * low * ((N - low) / N)
    return list(zip(low[narrow].tolist(), width[narrow].tolist(), strict=True))


def _scale(
    states: Floats | Ints, N: int, balances: list[tuple[float, float]], sample: int
) -> Floats:
    scale: Floats = np.log(states / (N - states))
    if sample:
        scale += _SAMPLE_WEIGHT * np.sqrt(sample) * np.arctan(np.sqrt(states / (N - states)))
    for centre, width in balances:
        scale += np.arcsinh((states - centre) / width)
    return scale


def _place(N: int, ratio: float, balances: list[tuple[float, float]], sample: int) -> Ints:
    margin = min(int(1 / ratio) + 1, (N - 1) // 2)
    table = _evenly_in_logit(N, ratio / 8, margin)
    for centre, width in balances:
        reach = np.arcsinh(N / width)
        extra = centre + width * np.sinh(np.arange(-reach, reach, ratio / 8))
        table = np.union1d(table, extra[(extra > margin) & (extra < N - margin)])
    scale = _scale(table, N, balances, sample)
    even = np.linspace(scale[0], scale[-1], int((scale[-1] - scale[0]) / ratio) + 2)
    inner = np.interp(even, scale, table).round().astype(np.int64)
    return np.unique(np.r_[np.arange(margin), inner, N - np.arange(margin)])
