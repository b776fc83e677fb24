"""A lattice of states that stands for all of them, where the rows are wide and smooth.

One step is the sum over i of pi_i P_ij. Both factors change little within a row's standard
deviation sd, so k times the sum of every k-th term gives the whole sum, with a relative error of
about exp(-2 (pi sd / k)**2) (the trapezoidal rule; Trefethen and Weideman, SIAM Review 56, 385,
2014). The stride k is a power of two, and a smooth partition of unity blends one stride into the
next. All weights are positive, so the nodes form a Markov chain of their own, which can be squared.
It has about 12 sqrt(N) states in place of N.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import log_spaced
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import Kernel, SmoothKernel, batches

#: A stride is allowed where the summand's transform at its frequency is below exp(-this).
_ALIAS_DEPTH = 52.0
#: A blend is a normal distribution function: this many strides wide, and cut this many widths out.
_BLEND, _TAIL = 3.0, 8.3
#: Evenly spread states at which the width of the rows is read.
_CELLS = 4096
#: The mean change from a user's function is rough where its difference of this order exceeds
#: this share of a row's standard deviation.
_ORDER, _ROUGH = 8, 2.5e-9
#: A user's function is checked at every state, so it gets no lattice on a wider window than this.
_MOST_CHECKED = 2 * 10**7
#: A lattice of more nodes than this would take gigabytes with its rows.
_MOST_NODES = 2 * 10**6


def jump_parts(kernel: Kernel) -> Sequence[tuple[float, JumpKernel]]:
    """Return the parts of a mixture if each has smooth rows with one peak, and else none."""
    parts = kernel.parts if isinstance(kernel, SmoothKernel) else []
    components = [(weight, part) for weight, part in parts if isinstance(part, JumpKernel)]
    return components if len(components) == len(parts) else []


def lattice(
    kernel: Kernel,
    low: int,
    high: int,
    depth: float = _ALIAS_DEPTH,
    most: tuple[Ints, Floats] | None = None,
) -> tuple[Ints, Floats] | None:
    """Return nodes from low to high, with the number of states that each stands for.

    Sums over them are right to about exp(-depth). It is None if no state can be left out, or if
    too many are left. `most` gives some counts and the variance that the summand has at each, in
    place of the estimate from the rows; it is interpolated between them.
    """
    components = [part for _, part in jump_parts(kernel)]
    if not components or (components[0].from_function and high - low > _MOST_CHECKED):
        return None
    cells = np.union1d(
        low + log_spaced(high - low), np.linspace(low, high, _CELLS).astype(np.int64)
    )
    cells = np.union1d(cells, most[0]) if most else cells
    smoothness = np.interp(cells, *most) if most else _smoothness(components, cells)
    # Rows that all land on one count, as for a dominant lethal, would allow an endless stride.
    smoothness = np.minimum(smoothness * (_ALIAS_DEPTH / depth), float(high + 1 - low) ** 2)
    # The stride is about 0.4 standard deviations of the summand.
    if np.diff(cells) @ np.minimum(2.5 / np.sqrt(smoothness[1:]), 1) > _MOST_NODES:
        return None
    if components[0].from_function:
        _limit_by_roughness(smoothness, components[0], cells)
    # Each level's stretches lie inside those of the level before. They may run past the window.
    levels = [[(-math.inf, math.inf)]]
    while stretches := _stretches(cells, smoothness, 2 ** len(levels), kernel.N):
        levels.append(stretches)
    if len(levels) == 1:
        return None
    found = []
    for level, (own, coarser) in enumerate(zip(levels, [*levels[1:], []], strict=True)):
        stride = 2**level
        states = _multiples(stride, low, high, coarser)
        share = _share(states, own, stride) - _share(states, coarser, 2 * stride)
        found.append((states[share > 0], stride * share[share > 0]))
    nodes, index = np.unique(np.concatenate([states for states, _ in found]), return_inverse=True)
    return nodes, np.bincount(index, np.concatenate([w for _, w in found])).astype(np.float64)


def _multiples(stride: int, low: int, high: int, coarser: list[tuple[float, float]]) -> Ints:
    """Return the multiples of a stride, but for those where the next stride has taken over."""
    blend = 2 * _TAIL * _BLEND * 2 * stride
    cores = [bound for first, last in coarser for bound in (first + blend, last - blend)]
    gaps = np.clip([low, *cores, high + 1], low, high + 1).reshape(-1, 2)
    counts = [np.arange(*gap) for gap in np.ceil(gaps / stride).astype(np.int64)]
    return np.asarray(stride * np.concatenate(counts))


def _smoothness(components: list[JumpKernel], cells: Ints) -> Floats:
    """Return the least variance that the summand pi_i P_ij can have, as a function of i."""
    leaving, arriving = np.zeros((2, len(cells)))
    for part in components:
        mean, variance = part.moments(cells)
        sharpness = 1 / np.maximum(variance, 1e-100)
        leaving = np.maximum(leaving, (1 + np.gradient(mean, cells)) ** 2 * sharpness)
        landed = np.zeros(len(cells))
        # An end that absorbs says nothing of the states between it and the next landing.
        np.maximum.at(landed, np.searchsorted(cells[:-1], cells + mean), sharpness * (variance > 0))
        if (hit := landed > 0).any():
            arriving = np.maximum(arriving, np.interp(cells, cells[hit], landed[hit]))
    return np.asarray(1 / (leaving + arriving))


def _needed(stride: int) -> float:
    """Return the least variance of the summand that allows a stride."""
    return _ALIAS_DEPTH / (1 - math.cos(2 * math.pi / stride))


def _limit_by_roughness(smoothness: Floats, part: JumpKernel, cells: Ints) -> None:
    """Forbid each stride near any state where the mean change is not smooth over that stride."""
    first, stride = int(cells[0]), 1
    means = np.concatenate([part.moments(at)[0] for at in batches(first, cells[-1] + 1, 2**16)])
    deviation = np.sqrt(part.moments(cells)[1])
    while len(means) > _ORDER and _needed(max(stride, 2)) <= smoothness.max():
        states = first + stride * np.arange(len(means) - _ORDER)
        rough = states[
            np.abs(np.diff(means, _ORDER)) > _ROUGH * np.interp(states, cells, deviation)
        ]
        before = np.searchsorted(rough, np.r_[cells[0], cells[:-1]] - _ORDER * stride)
        near = np.searchsorted(rough, np.r_[cells[1:], cells[-1]], side="right") > before
        smoothness[near] = np.minimum(smoothness[near], 0.99 * _needed(max(stride, 2)))
        means, stride = means[::2], 2 * stride


def _stretches(cells: Ints, smoothness: Floats, stride: int, N: int) -> list[tuple[float, float]]:
    """Return the intervals of states that allow a stride and have room to blend into it."""
    allowed = np.r_[False, smoothness >= _needed(stride), False]
    changes = np.flatnonzero(np.diff(allowed))
    limits = cells.astype(np.float64)
    limits[0], limits[-1] = -math.inf if cells[0] else 0, math.inf if cells[-1] < N else N
    runs = zip(limits[changes[::2]].tolist(), limits[changes[1::2] - 1].tolist(), strict=True)
    return [(first, last) for first, last in runs if last - first > 4 * _TAIL * _BLEND * stride]


def _share(states: Ints, stretches: list[tuple[float, float]], stride: int) -> Floats:
    """Return a smooth function that is 1 well inside the stretches and 0 outside them."""
    share = np.zeros(len(states))
    for first, last in stretches:
        inside = slice(*np.searchsorted(states, [first, last]))
        widths = np.minimum(states[inside] - first, last - states[inside]) / (_BLEND * stride)
        blending = widths < 2 * _TAIL
        share[inside] = 1
        share[inside][blending] = [math.erfc((_TAIL - x) / 2**0.5) / 2 for x in widths[blending]]
    return share
