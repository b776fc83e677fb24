"""Where the nodes of a grid lie.

A probability or a mean time changes on the scale of the distance to the nearer end, so it is smooth
in the log odds, log(i/(N - i)). The nodes are evenly spaced on that scale, and near 0 and N, where
such steps would be less than one copy, every state is a node. Their number grows as log N.

At a balance point, an inner state where the mean change is zero, a much narrower layer can form.
Each one adds arcsinh((i - centre)/width) to the scale, which makes the nodes crowd round it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._cache import SHARED
from markovpu.numerics.rows._kernel import Kernel

#: Nodes crowd round a balance point if its layer is narrower than this share of the scale there.
_NARROW = 0.3
#: Within this many copies of an end the nodes are dense enough for any balance point.
_NEAR_END = 16.0
#: More balance points than this are left unresolved, and the grids then disagree.
_MOST_BALANCES = 6
#: A sample of n has the width 1/(2 sqrt n) in arcsin sqrt x. With this weight the coarsest grid
#: has about four nodes to that width.
_SAMPLE_WEIGHT = 0.4

#: Balance points, each with the width of the layer round it.
Balances = Sequence[tuple[float, float]]
Stretch = Callable[[Floats], Floats]


class SampleSize(NamedTuple):
    """A sample whose chances a grid resolves, at frequencies up to `within` from either end."""

    n: int = 0
    within: float = 1.0

    def scale(self, x: Any, y: Any) -> Any:
        """Return what it adds to the scale of the nodes at the frequencies x = 1 - y."""
        weight, root = _SAMPLE_WEIGHT * self.n**0.5, (2 * self.within) ** 0.5
        if root > 0.6:
            return weight * np.arctan2(np.sqrt(x), np.sqrt(y))
        return weight * root * (np.tanh(np.sqrt(x) / root) - np.tanh(np.sqrt(y) / root))


NO_SAMPLE = SampleSize()


def fewest_nodes(top: int, ratio: float) -> int:
    """Return about the size of a grid with no balance point."""
    return min(int(2 * (1 + np.log(max(top * ratio - 1, 1))) / ratio), top + 1)


def _evenly_in_logit(N: int, step: float, margin: float) -> Floats:
    end = np.log((N - margin) / margin)
    return np.asarray(N / (1 + np.exp(np.linspace(end, -end, int(2 * end / step) + 2))))


def balance_points(kernel: Kernel, ratio: float, N: int) -> Balances:
    """Return the zeros of the mean change that have a narrow layer round them."""
    (states,) = SHARED.get(
        ("balance probes", N),
        lambda: (_evenly_in_logit(N, 0.1, min(_NEAR_END, N / 2)).astype(np.int64),),
    )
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


def node_scale(
    states: Floats | Ints,
    N: int,
    balances: Balances,
    sample: SampleSize,
    stretch: Stretch | None = None,
) -> Floats:
    """Return inner states on the scale along which the nodes are evenly spaced."""
    scale: Floats = np.log(states / (N - states))
    if stretch is not None:
        scale = scale + stretch(scale)
    if sample.n:
        scale += sample.scale(states / N, (N - states) / N)
    for centre, width in balances:
        scale += np.arcsinh((states - centre) / width)
    return scale


def place(
    N: int, ratio: float, balances: Balances, sample: SampleSize, stretch: Stretch | None
) -> tuple[Ints, Floats]:
    """Return nodes about `ratio` apart on their scale, and the place of each inner one on it."""
    margin = min(int(1 / ratio) + 1, (N - 1) // 2)
    table = _evenly_in_logit(N, ratio / 8, margin)
    for centre, width in balances:
        reach = np.arcsinh(N / width)
        extra = centre + width * np.sinh(np.arange(-reach, reach, ratio / 8))
        table = np.union1d(table, extra[(extra > margin) & (extra < N - margin)])
    scale = node_scale(table, N, balances, sample, stretch)
    even = np.linspace(scale[0], scale[-1], int((scale[-1] - scale[0]) / ratio) + 2)
    inner = np.interp(even, scale, table).round().astype(np.int64)
    nodes = np.unique(np.concatenate([np.arange(margin), inner, N - np.arange(margin)]))
    return nodes, np.concatenate([[0], node_scale(nodes[1:-1], N, balances, sample, stretch), [0]])
