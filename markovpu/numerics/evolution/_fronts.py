"""Where a grid needs more nodes: at a sharp front of a curve, or a narrow peak of a distribution.

Take y, the log odds of the mutant allele, with mean change a(y) and variance b(y) in one step. The
mean of a function after t steps changes over about one unit of y wherever the trajectories are by
then. Traced back to where they start, that unit is squeezed by the ratio of the two speeds, and
blurred by genetic drift. So its width is about

    w(y) = sqrt((a(y) / A(y))**2 + b(y) / |a(y)|),

where A(y) is the greatest speed on the rest of the path. For most models w is near 1. For a
recessive mutant it falls to (N s)**(-1/4), near the frequency at which selection takes over.

Soon after a start far from the ends, a distribution is a peak of the width sqrt(b t).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovpu._core.types import Bools, Floats, Ints, Steps
from markovpu.numerics._driver import Declined
from markovpu.numerics.evolution._window_rows import reachable
from markovpu.numerics.graded._nodes import Stretch
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel

#: The width is read at log odds this far apart.
_STEP = 0.5
#: The plain grids resolve a front of this width.
_RESOLVED = 0.55
#: Nearer than this to an end, the plain grids hold nearly every state.
_MARGIN = 20
#: A peak this many nodes wide has no detail that both grids would smooth away.
_WIDE_PEAK = 12.0
#: The grids resolve a peak of this width on their scale, down to exp(-this depth) of its height.
_RESOLVED_PEAK, _PEAK_DEPTH = 1.0, 20.0
#: A longer stretch would take over 15,000 nodes.
_LONGEST_STRETCH = 200.0


class Fronts:
    """The stretch of a grid's scale that resolves the fronts."""

    def __init__(self, kernel: Kernel) -> None:
        N = kernel.N
        end = np.log(max(N / _MARGIN - 1, 2))
        self._knots = np.arange(-end, end, _STEP)
        states = np.clip(N / (1 + np.exp(-self._knots)), 1, N - 1).astype(np.int64)
        mean, variance = kernel.moments(states)
        unit = states * ((N - states) / N)
        speed = np.maximum(np.abs(mean) / unit, 1e-300)
        directions = np.sign(mean)
        greatest = speed.copy()
        for path in np.split(np.arange(len(states)), np.flatnonzero(np.diff(directions)) + 1):
            backward = path[::-1] if directions[path[0]] > 0 else path
            greatest[backward] = np.maximum.accumulate(speed[backward])
        width = np.sqrt((speed / greatest) ** 2 + variance / unit**2 / speed)
        self._density = np.maximum(_RESOLVED / width - 1, 0)
        #: How much longer the scale becomes, in units of the log odds.
        self.length = float(_STEP * self._density.sum())

    @property
    def stretch(self) -> Callable[[Floats], Floats]:
        """The smooth, increasing function of the log odds to add to the scale."""
        return lambda y: np.tanh(y[:, None] - self._knots) @ self._density * (_STEP / 2)


def _width(kernel: SmoothKernel, times: Steps, counts: Ints) -> Floats:
    """Return for each time the least width, on the log odds, of the peak from any of the counts.

    A peak widens for at least as long as the trajectories stay near their start.
    """
    inner = np.clip(counts, 1, kernel.N - 1)
    unit = inner * ((kernel.N - inner) / kernel.N)
    variance = sum(weight * part.moments(inner)[1] for weight, part in kernel.parts) / unit**2
    steps = np.minimum(times[:, None], unit / np.abs(kernel.moments(inner)[0]))
    return np.asarray(np.sqrt(variance * steps).min(axis=1))


def is_narrow(kernel: SmoothKernel, times: Steps, counts: Ints, ratio: float) -> Bools:
    """Return whether at each time the peak from any of the counts may be too narrow for a grid."""
    return _width(kernel, times, counts) < _WIDE_PEAK * ratio


def round_a_peak(kernel: SmoothKernel, times: Steps, counts: Ints) -> tuple[Stretch, float]:
    """Return a stretch that resolves a narrow peak up to the last time, and the length it adds."""
    N, t = kernel.N, int(times[-1])
    ends = np.clip(
        [reachable(kernel, count, t, _PEAK_DEPTH) for count in counts.tolist()], 1, N - 1
    )
    logits = np.log(ends / (N - ends))
    centre, half = (logits.max() + logits.min()) / 2, np.ptp(logits) / 2
    weight = half * (_RESOLVED_PEAK / _width(kernel, times[-1:], counts)[0] - 1)
    length = float(2 * weight * np.arcsinh(np.log(N) / half))
    if not 0 < length < _LONGEST_STRETCH:
        raise Declined(
            "it is for a narrow peak that has moved by at most about fifty times its width"
        )
    return lambda y: weight * np.arcsinh((y - centre) / half), length
