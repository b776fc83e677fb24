"""A few rows that stand for all those between them, where rows are wide bells.

One step sums pi_i P_ij over i. Both factors are smooth over a row's standard deviation, so every
k-th term times k gives the whole sum, with an error that falls as exp(-(sd/k)**2). The stride k is
a power of two and changes by gradual blends. All weights are positive, so the nodes form a Markov
chain of their own, which can be squared: about 12 sqrt(N) states in place of N.
"""

from __future__ import annotations

import math

import numpy as np

from markovpu._core.types import Floats, Ints
from markovpu.numerics._budget import log_spaced
from markovpu.numerics.rows._counts import Counts
from markovpu.numerics.rows._jump_kernel import JumpKernel
from markovpu.numerics.rows._kernel import ROUNDING_DEPTH, Block, Kernel, SmoothKernel, batches

#: A stride is allowed where the summand's transform at its frequency is below exp(-this).
_ALIAS_DEPTH = 52.0
#: A blend is a normal distribution function: this many strides wide, and cut this many widths out.
_BLEND, _TAIL = 3.0, 8.3
#: Evenly spread states at which the width of the rows is read.
_CELLS = 4096
#: A user's drift is rough where its difference of this order exceeds this share of a row's width.
_ORDER, _ROUGH = 8, 2.5e-9
#: Rows narrower than this are convolved term by term. In an FFT, noise is this share of the peak.
_LEAST_FFT, _NOISE = 400, 1e-15


def _bells(kernel: Kernel) -> list[tuple[float, JumpKernel]]:
    """Return the bells that a kernel is a mixture of, or none if it is not one."""
    parts = kernel.parts if isinstance(kernel, SmoothKernel) else []
    components = [(weight, part) for weight, part in parts if isinstance(part, JumpKernel)]
    return components if len(components) == len(parts) else []


def lattice(kernel: Kernel, low: int, high: int) -> tuple[Ints, Floats] | None:
    """Return nodes from low to high with their weights, or None if no state can be left out."""
    components = [part for _, part in _bells(kernel)]
    if not components:
        return None
    cells = np.union1d(
        low + log_spaced(high - low), np.linspace(low, high, _CELLS).astype(np.int64)
    )
    smoothness = _smoothness(components, cells)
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
    """Return the variance of the narrowest bell that pi_i P_ij can be, as a function of i."""
    leaving, arriving = np.zeros((2, len(cells)))
    for bell in components:
        mean, variance = bell.moments(cells)
        sharpness = 1 / np.maximum(variance, 1e-100)
        leaving = np.maximum(leaving, (1 + np.gradient(mean, cells)) ** 2 * sharpness)
        landed = np.zeros(len(cells))
        np.maximum.at(landed, np.searchsorted(cells[:-1], cells + mean), sharpness)
        arriving = np.maximum(arriving, np.interp(cells, cells[landed > 0], landed[landed > 0]))
    return np.asarray(1 / (leaving + arriving))


def _needed(stride: int) -> float:
    return _ALIAS_DEPTH / (1 - math.cos(2 * math.pi / stride))


def _limit_by_roughness(smoothness: Floats, bell: JumpKernel, cells: Ints) -> None:
    """Forbid each stride near any state where the drift is not smooth over that stride."""
    first, stride = int(cells[0]), 1
    drift = np.concatenate([bell.moments(at)[0] for at in batches(first, cells[-1] + 1, 2**16)])
    deviation = np.sqrt(bell.moments(cells)[1])
    while len(drift) > _ORDER and _needed(max(stride, 2)) <= smoothness.max():
        states = first + stride * np.arange(len(drift) - _ORDER)
        rough = states[
            np.abs(np.diff(drift, _ORDER)) > _ROUGH * np.interp(states, cells, deviation)
        ]
        before = np.searchsorted(rough, np.r_[cells[0], cells[:-1]] - _ORDER * stride)
        near = np.searchsorted(rough, np.r_[cells[1:], cells[-1]], side="right") > before
        smoothness[near] = np.minimum(smoothness[near], 0.99 * _needed(max(stride, 2)))
        drift, stride = drift[::2], 2 * stride


def _stretches(cells: Ints, smoothness: Floats, stride: int, N: int) -> list[tuple[float, float]]:
    """Return the runs of states that allow a stride and have room to blend into it."""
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


def quick_rows(kernel: Kernel, states: Ints) -> Block:
    """Return rows that are right to about 1e-15 in total variation, but not in their tails."""
    low, high = kernel.window(states, ROUNDING_DEPTH)
    components = _bells(kernel)
    if not components or (high - low).min() < _LEAST_FFT:
        return kernel.rows(states, ROUNDING_DEPTH)
    total, *others = (_bell_rows(bell, states, weight) for weight, bell in components)
    for other in others:
        total = total.merged(other, np.add, 0.0)
    return total.within(int(low.min()), int(high.max()) + 1)


def quick_seconds(kernel: Kernel, states: Ints) -> Floats:
    """Return a rough time for each of the `quick_rows`."""
    if not (components := _bells(kernel)):
        return kernel.row_seconds(states, ROUNDING_DEPTH)
    low, high = kernel.window(states, ROUNDING_DEPTH)
    return np.asarray(len(components) * (1e-5 + 6e-8 * (high - low)))


def _terms(law: Counts) -> tuple[Ints, Floats]:
    column, terms = law.terms(ROUNDING_DEPTH)
    return law.least + law.mode.astype(np.int64) - column, terms


def _bell_rows(bell: JumpKernel, states: Ints, weight: float) -> Block:
    jumps = bell.jumps(states)
    (least_gain, gains), (least_loss, losses) = _terms(jumps.gain), _terms(jumps.loss)
    width = gains.shape[1] + losses.shape[1] - 1
    if min(gains.shape[1], losses.shape[1]) == 1:
        rows = np.abs(gains * losses[:, ::-1])
    else:
        size = fast_length(width)
        spectra = np.fft.rfft(gains, size) * np.fft.rfft(losses[:, ::-1], size)
        rows = np.fft.irfft(spectra, size)[:, :width]
    rows[rows < _NOISE * rows.max(axis=1, keepdims=True)] = 0
    rows *= weight / rows.sum(axis=1, keepdims=True)
    return Block.aligned(states + least_gain - least_loss - (losses.shape[1] - 1), rows)


def fast_length(least: int) -> int:
    """Return a length that suits an FFT; scipy.fft takes longer to import than this saves."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15))
