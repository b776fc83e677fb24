"""A few hundred states that stand for all, and polynomial interpolation between them.

Between nodes, a function is taken as the Lagrange polynomial through the 15 nearest ones, which
are its stencil. With x_k the nodes, the weight of node k at the point x + z is

    l_k(x + z) = prod_{m != k} (z + (x - x_m)) / (x_k - x_m).

Its mean over a random z follows from the moments of z. The distances x - x_m are formed from whole
numbers and the jump, so a mean jump of 1e-20 keeps its digits beside a count of 1e12.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._cache import SHARED
from markovpu.numerics._products import sliding_rows, small_product
from markovpu.numerics.graded._nodes import (
    NO_SAMPLE,
    SampleSize,
    Stretch,
    balance_points,
    fewest_nodes,
    place,
)
from markovpu.numerics.rows._kernel import Block, Kernel
from markovpu.numerics.rows._moments import DEGREE

__all__ = ["SMALLEST_N", "WIDTH", "Grid", "Stencils", "fewest_nodes"]

#: Nodes in a stencil, and on each side of its middle.
WIDTH, _HALF = DEGREE + 1, DEGREE // 2
_PLACES = np.arange(WIDTH)[:, None]
#: Below this N a grid would keep nearly every state.
SMALLEST_N = 200
#: A shift of one node damps errors only while the spacing widens by less than 0.039 at each node.
#: There a root of the stencil's characteristic polynomial crosses the unit circle.
_MOST_WIDENING = 0.035
#: The weights for up to this many states are kept: each question reads the same few again.
_FEW_STATES = 64
#: States that are read at a time, so that their weights stay in the cache of the processor.
_MOST_READ = 4096
#: Ranges of states are widened to multiples of this, so that similar models share their matrix.
_ROUND_RANGE = 32
#: Rows are gathered onto the nodes this many states at a time.
_STRETCH = 64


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
            reduced = distance * later[-1][:-1]
            reduced += later[-1][1:]
            later.append(reduced)
        weights = np.empty_like(self.distance)
        for k, earlier in enumerate(self._products(WIDTH)):
            np.einsum("np,np->p", earlier, later.pop(), out=weights[k])
        weights /= self.divisor
        return weights

    def _products(self, terms: int) -> Iterator[Floats]:
        """Yield for each node the first coefficients of the product of z + distance before it."""
        product = np.ones((1, self.distance.shape[1]))
        for distance in self.distance[:-1]:
            yield product
            product = _times_linear(product, distance, terms)
        yield product

    def taylor(self, values: Floats, terms: int = WIDTH) -> Floats:
        """Return the first coefficients at each point of the polynomial through the values."""
        scaled = values / self.divisor
        total = scaled[:1]
        for k, earlier in enumerate(self._products(terms)):
            if k:
                total = _times_linear(total, self.distance[k], terms)
                total += scaled[k] * earlier
        return total


def _times_linear(series: Floats, constant: Floats, terms: int) -> Floats:
    """Return the first terms of polynomials in z times (constant + z)."""
    out = np.empty((min(len(series) + 1, terms), series.shape[1]))
    out[-1] = 0
    np.multiply(series, constant, out=out[: len(series)])
    out[1:] += series[: len(out) - 1]
    return out


class Grid:
    """The nodes for a chain, about `ratio` apart on the log scale, from 0 to `top` or else N.

    With a `sample` size, the nodes also resolve the chance of each count in such a sample. A
    `stretch` is a smooth increasing function of the log odds that is added to the scale.
    """

    def __init__(
        self,
        kernel: Kernel,
        ratio: float,
        top: int | None = None,
        sample: SampleSize = NO_SAMPLE,
        stretch: Stretch | None = None,
    ) -> None:
        top = top or kernel.N
        shape = (top, ratio, tuple(balance_points(kernel, ratio, top)), sample)
        if stretch is None:
            self._set_nodes(*SHARED.get(("nodes", *shape), lambda: place(*shape, None)))
        else:
            self._set_nodes(*place(*shape, stretch))

    def _set_nodes(self, nodes: Ints, places: Floats) -> None:
        self.top, self.nodes, self.size = int(nodes[-1]), nodes, len(nodes)
        #: Each inner node on the smooth scale along which the nodes are evenly spaced.
        self.places = places
        self._key = nodes.tobytes()
        layout = SHARED.get(("layout", self._key), lambda: _lay_out(nodes))
        #: The mean distance between nodes round each one.
        self.spacing = layout.spacing
        self._borders, self._divisors = layout.borders, layout.divisors
        self._floats, self._widening = nodes * 1.0, layout.widening

    def nearest(self, points: Floats | Ints) -> Ints:
        """Return the index of the node nearest to each point."""
        return np.asarray(self._borders.searchsorted(points), dtype=np.int64)

    def upwind_directions(self, tilt: Floats) -> Ints:
        """Return the shift of the stencils at each node, given 2 * mean / variance there.

        Where the mean change outruns genetic drift between nodes, centred stencils let an error
        alternate from node to node without decay. A shift along the mean change damps it.

        A widening spacing acts as a shift backwards, so it takes one node more. Otherwise the error
        grows by a fixed factor at each node: 1e5-fold in all at N = 1e9, and 1e12-fold at 1e12.
        """
        side = np.where(np.abs(tilt) * self.spacing > 2, np.sign(tilt), 0).astype(np.int64)
        return np.asarray(side + side * (side * self._widening > _MOST_WIDENING))

    def stencils(
        self, states: Ints, jumps: Floats | float = 0.0, upwind: Ints | None = None
    ) -> Stencils:
        """Return the stencils round the points ``states + jumps``."""
        middle = nearest = self.nearest(np.add(states, jumps))
        if upwind is not None and upwind.any():
            # The first step of a shift is to the next node along the mean change.
            shift = upwind[nearest]
            side = np.sign(shift)
            ahead = side * ((states - self.nodes[nearest]) + jumps) / self.spacing[nearest]
            middle = nearest + shift - side * ~(ahead > -0.02)
        first = np.minimum(np.maximum(middle - _HALF, 0), self.size - WIDTH)
        index = first + _PLACES
        distance = (states * 1.0 - self._floats.take(index)) + jumps
        return Stencils(index, nearest, distance, self._divisors.take(first, axis=1))

    def reading(self, states: Ints, upwind: Ints | None = None) -> tuple[Ints, Floats]:
        """Return the nodes and weights that give a function at some states, a column for each."""
        if upwind is None and len(states) <= _FEW_STATES:
            key = ("reading", self._key, states.dtype.char, states)
            return SHARED.get(key, lambda: self._reading(states, None))
        return self._reading(states, upwind)

    def _reading(self, states: Ints, upwind: Ints | None) -> tuple[Ints, Floats]:
        stencils = self.stencils(states, 0.0, upwind)
        on_node = self.nodes[stencils.nearest] == states
        index = np.where(on_node, stencils.nearest, stencils.members)
        return index, np.where(on_node, stencils.distance == 0, stencils.weights())

    def gathered(self, states: Ints, rows: Floats, upwind: Ints) -> Block:
        """Return weights on the nodes that do the work of rows of weights on some states.

        States past `top` count as `top`.
        """
        start, stop = int(states[0]), int(states[-1]) + 1
        if stop - start != len(states) or (states[1:] <= states[:-1]).any():
            matrix = self._interpolation(states, upwind)
            return Block(matrix.first, small_product(rows, matrix.values))
        low, high = start - start % _ROUND_RANGE, stop + -stop % _ROUND_RANGE
        first, last = self.nearest(np.array([low, high])).tolist()
        matrix = SHARED.get(
            ("interpolation", self._key, low, high, upwind[first : last + 1]),
            lambda: self._interpolation(np.arange(low, high), upwind),
        )
        values, out = (
            matrix.values[start - low : stop - low],
            np.zeros((len(rows), matrix.stop - matrix.first)),
        )
        # Each stretch of states is read from only a few of the nodes.
        nearest = self.nearest(np.arange(start, stop + _STRETCH, _STRETCH)).tolist()
        for k, at in enumerate(range(0, stop - start, _STRETCH)):
            first = max(min(nearest[k] - _HALF - 2, self.size - WIDTH) - matrix.first, 0)
            nodes = slice(first, max(nearest[k + 1] + _HALF + 3, WIDTH) - matrix.first)
            some = slice(at, at + _STRETCH)
            out[:, nodes] += small_product(rows[:, some], values[some, nodes])
        return Block(matrix.first, out)

    def _interpolation(self, states: Ints, upwind: Ints) -> Block:
        index, weights = self._reading(np.minimum(states, self.top), upwind)
        first, count = int(index.min()), len(states)
        span = int(index.max()) + 1 - first
        cells = (np.arange(count) * span + (index - first)).ravel()
        matrix = np.bincount(cells, weights.ravel(), count * span).astype(np.float64, copy=False)
        return Block(first, matrix.reshape(count, span))

    def read(self, values: Floats, states: Ints) -> Floats:
        """Return a function at any states, from its values at the nodes along the last axis."""
        if len(states) > _MOST_READ:
            pieces = np.split(states, range(_MOST_READ, len(states), _MOST_READ))
            return np.concatenate([self.read(values, piece) for piece in pieces], axis=-1)
        index, weights = self.reading(states)
        around = values.take(index, axis=-1)
        # Counted from one node, a constant comes out exactly.
        base = around[..., _HALF : _HALF + 1, :]
        return np.asarray(base[..., 0, :] + ((around - base) * weights).sum(axis=-2))


class _Layout(NamedTuple):
    spacing: Floats
    #: The log of the ratio of neighbouring spacings, averaged over a stencil.
    widening: Floats
    #: Halfway between neighbouring nodes.
    borders: Floats
    #: The denominators of the Lagrange polynomials, with a column for each first node.
    divisors: Floats


def _lay_out(nodes: Ints) -> _Layout:
    spans = sliding_rows(nodes.astype(np.float64), len(nodes) + 1 - WIDTH)
    divisors = np.ones(spans.shape)
    for k, node in enumerate(spans):
        factors = spans - node
        factors[k] = 1
        divisors *= factors
    spacing, each = np.gradient(nodes * 1.0), np.arange(len(nodes))
    after, before = (spacing.take(each + side * _HALF, mode="clip") for side in (1, -1))
    widening = np.log(after / before) / DEGREE
    return _Layout(spacing, widening, (nodes[1:] + nodes[:-1]) / 2, divisors)
