"""Looking for a jump, kink or spike in a user's function, which a grid would step over.

Two grids that both miss such a feature agree with each other, and are both wrong. So the strength
of selection is compared with its interpolation on a fine grid, at up to two million counts.
"""

from __future__ import annotations

import weakref

import numpy as np

from markovpu._core.errors import AccuracyError
from markovpu.numerics.graded._grid import Grid
from markovpu.numerics.rows._kernel import MOST_SCANNED, Kernel, SmoothKernel

#: A feature that this grid resolves is wide enough to make coarser grids disagree.
_RATIO = 0.012
#: Of the states whose fourth difference looks smooth, one in this many is still compared.
_SPOT_CHECKS = 64
_CHUNK = 2**16
#: What counts as smooth, relative to the selection nearby, and the rounding of a fitness near 1.
_RELATIVE, _NOISE = 1e-9, 2e-13


_ROUGH_AT: weakref.WeakKeyDictionary[Kernel, int | None] = weakref.WeakKeyDictionary()


def require_smooth(kernel: Kernel) -> None:
    """Refuse a user's function unless interpolation gives its selection between the nodes."""
    if not isinstance(kernel, SmoothKernel) or not kernel.from_function:
        return
    if kernel not in _ROUGH_AT:
        _ROUGH_AT[kernel] = _first_rough_count(kernel)
    if (count := _ROUGH_AT[kernel]) is not None:
        raise AccuracyError(
            f"fitness is not smooth near i={count}, so the graded method cannot interpolate; give "
            "a smooth float64 function"
        )


def _first_rough_count(kernel: SmoothKernel) -> int | None:
    N, grid = kernel.N, Grid(kernel, _RATIO)
    at_nodes = kernel.reversing_tilt(np.clip(grid.nodes, 1, N - 1))
    stride = next(k * 10**n for n in range(9) for k in (1, 2, 5) if k * 10**n * MOST_SCANNED >= N)
    for first in range(stride, N, stride * _CHUNK):
        states = np.arange(first, min(first + stride * (_CHUNK + 4), N), stride)
        tilts = kernel.reversing_tilt(states)
        allowed = _NOISE + _RELATIVE * np.abs(tilts).max()
        suspect = np.ones(len(states), dtype=bool)
        suspect[2:-2] = np.abs(np.diff(tilts, 4)) > allowed
        suspect[::_SPOT_CHECKS] = True
        off = np.abs(grid.read(at_nodes, states[suspect]) - tilts[suspect])
        if off.max() > allowed:
            return int(states[suspect][off.argmax()])
    return None
