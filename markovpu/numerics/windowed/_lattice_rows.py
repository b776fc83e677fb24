"""The logs of single entries of P, where whole rows would be too long or too deep for floats."""

from __future__ import annotations

import numpy as np

from markovpu._core.types import Bools, Floats, Ints
from markovpu.numerics.graded._panels import (
    NARROWEST,
    barycentric_weights,
    chebyshev_points,
    interpolation,
    roughness,
)
from markovpu.numerics.rows._jump_kernel import JumpKernel, Jumps
from markovpu.numerics.rows._kernel import FULL_DEPTH

#: log P_ij is a polynomial in j, to rounding, over a stretch of up to this share of the variance.
_POLYNOMIAL = 0.3
#: A polynomial fits if its last coefficients are below this share of the logs.
_ROUGH = 3e-14
#: Below this variance a row is always built whole, and above the second it is interpolated.
_NARROW, _WIDE = 100.0, 1500.0


def log_chances(
    kernel: JumpKernel, states: Ints, columns: Ints, spans: tuple[Ints, Ints]
) -> Floats:
    """Return log P_ij for some states and increasing columns, and -inf beyond each row's span."""
    jumps = kernel.jumps(states)
    lowest, highest = jumps.extremes()
    low, high = np.maximum(spans[0], states + lowest), np.minimum(spans[1], states + highest)
    inside = (columns >= low[:, None]) & (columns <= high[:, None])
    landings, untilted = np.clip(columns, low[:, None], high[:, None]), np.zeros(len(states))
    sizes = landings - states[:, None]
    if not jumps.loss.span.any():  # as in Wright-Fisher, where all the parents die
        fewest = jumps.gain.least - jumps.loss.least
        logs = jumps.gain.log_mass((sizes - fewest[:, None]).astype(np.float64))
    elif (found := _interpolated(jumps, low - states, high - states, sizes, inside)) is not None:
        logs = found
    elif (depth := _depth(kernel, states, low, high, jumps.variance)) is not None:
        block = kernel.log_rows(states, untilted, depth)
        inside &= (columns >= block.first) & (columns < block.stop)
        logs = block.values[:, np.clip(columns, block.first, block.stop - 1) - block.first]
    else:
        level, shapes = jumps.log_shapes(sizes, untilted)
        logs = level[:, None] + shapes
    return np.where(inside, logs, -np.inf)


def _interpolated(jumps: Jumps, low: Ints, high: Ints, sizes: Ints, inside: Bools) -> Floats | None:
    """Return the logs of the jumps that are `inside` from polynomials on panels, if those fit."""
    if jumps.variance.min() < _WIDE or (high - low).min() <= NARROWEST:
        return None
    count = int(np.ceil(((high - low) / (_POLYNOMIAL * jumps.variance)).max()))
    count = min(count, int((high - low).min()) // (NARROWEST + 1))
    edges = np.linspace(low, high, count + 1, axis=1).round().astype(np.int64)
    points = chebyshev_points(edges[:, :-1].ravel(), edges[:, 1:].ravel())
    level, shapes = jumps.log_shapes(points.reshape(len(low), -1), np.zeros(len(low)))
    shapes = shapes.reshape(points.shape)
    if not (roughness(points, shapes) < _ROUGH * (1 + np.abs(shapes).max(axis=1))).all():
        return None
    row, wanted, logs = np.nonzero(inside)[0], sizes[inside], np.zeros(inside.shape)
    panel = row * count + (wanted[:, None] > edges[row, 1:-1]).sum(axis=1)
    shares = interpolation(points[panel], barycentric_weights(points)[panel], wanted)
    logs[inside] = level[row] + np.einsum("ap,ap->a", shares, shapes[panel])
    return logs


def _depth(
    kernel: JumpKernel, states: Ints, low: Ints, high: Ints, variance: Floats
) -> float | None:
    """Return the depth at which whole rows cover their spans, or None to do without them."""
    for depth in np.geomspace(FULL_DEPTH / 12, FULL_DEPTH - 100, 7).tolist():
        first, last = kernel.window(states, depth)
        if (first <= low).all() and (last >= high).all():
            return float(depth)
    return FULL_DEPTH if variance.min() < _NARROW else None
