"""The mutant's advantage between whole counts, and the scale function that it gives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.polynomial import chebyshev

from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.diffusion._positions import graded_edges
from markovpu.diffusion._scale import ConstantScale, Gradient, Scale, VaryingScale
from markovpu.models._base import DiffusionTerms

#: Products of two such gradients, and of one with N, stay well inside the range of a float.
_STEEPEST = 1e100
#: `fitness` is read at every count up to this N, and at this many evenly spaced counts beyond.
_SURVEY = 2**17
#: The degree of a smooth piece, and the number of further counts at which it is fitted.
_DEGREE = 12
_FIT_POINTS = 64
#: A piece of fewer counts is too short to show that it is smooth, so each gap is filled alone.
_FEWEST_SMOOTH = _DEGREE + 4
#: Counts around a gap are smooth if their highest differences are below this share of the second.
_CONVERGING = 0.1
#: A piece must match to a few roundings of a fitness near 1, plus this share of the advantage.
_FITNESS_ROUNDING = 2e-15
_FIT_TOLERANCE = 1e-13
#: Times take a few seconds at this many pieces.
_MOST_PIECES = 10_000


@dataclass(frozen=True)
class Selection:
    """The gradient that selection gives to the potential: 2 * drift / variance, per copy."""

    gradient: Gradient
    #: The counts at which it is not smooth.
    joints: Floats
    #: A bound on its size.
    steepest: float
    constant: bool = False

    def __post_init__(self) -> None:
        if not self.steepest <= _STEEPEST:
            raise ValueError(
                f"selection of about {self.steepest:.0e} is beyond the range of Diffusion; keep s, "
                f"hs and fitness below {_STEEPEST / 100:.0e}"
            )

    def scale(self, N: int) -> Scale:
        """Return the scale function without mutation."""
        if self.constant:
            return ConstantScale(N, float(self.gradient(np.zeros(1), np.zeros(1))[0]))
        edges = graded_edges(N, 1 / max(1.0, self.steepest))
        return VaryingScale(N, self.gradient, np.union1d(edges, self.joints))


def read_selection(N: int, terms: DiffusionTerms) -> Selection:
    """Return the selection in a model's diffusion terms."""
    factor = 2 * terms.rate / terms.spread
    if terms.advantage is not None:
        return _interpolated(N, terms.advantage, factor)
    s = constant_advantage(terms)
    if s is None:
        return _linear(N, factor * terms.s, Fraction(terms.h or 0))
    value = factor * s
    return Selection(
        lambda count, offset: np.full(offset.shape, value), np.empty(0), abs(value), constant=True
    )


def constant_advantage(terms: DiffusionTerms) -> float | None:
    """Return the mutant's advantage, or None if it depends on the frequency."""
    if terms.advantage is not None:
        return None
    if terms.h is None:
        return terms.s
    return terms.s / 2 if terms.s == 0 or terms.h == 0.5 else None


def _linear(N: int, strength: float, h: Fraction) -> Selection:
    """Return the gradient strength * (h + (1 - 2h) x)."""
    # Measured from its exact zero, it keeps its relative accuracy near that zero.
    zero = N * h / (2 * h - 1)
    whole = float(round(zero))
    remainder, slope = float(zero - int(whole)), strength * float((1 - 2 * h) / N)
    return Selection(
        lambda count, offset: slope * ((count - whole - remainder) + offset),
        np.empty(0),
        abs(strength) * float(max(abs(h), abs(1 - h))),
    )


def _interpolated(N: int, advantage: Callable[[Ints], Floats], factor: float) -> Selection:
    """Return polynomial pieces through the advantage at whole counts, extended to 0 and N."""
    pieces = _pieces(N, advantage)
    starts, stops = np.array([piece[:2] for piece in pieces], dtype=np.float64).T
    table = np.zeros((max(len(piece[2]) for piece in pieces), len(pieces)))
    for column, (_, _, coefficients) in enumerate(pieces):
        table[: len(coefficients), column] = factor * coefficients
    middles, half_widths = (starts + stops) / 2, (stops - starts) / 2

    def gradient(count: Floats, offset: Floats) -> Floats:
        # A row lies within one panel, so its middle tells the piece.
        middle = offset[..., offset.shape[-1] // 2, None]
        piece = np.searchsorted(starts[1:], count + middle)
        local = ((count - middles[piece]) + offset) / half_widths[piece]
        return np.asarray(chebyshev.chebval(local, table[:, piece], tensor=False))

    return Selection(gradient, starts[1:], float(np.abs(table).sum(axis=0).max()))


def _pieces(N: int, advantage: Callable[[Ints], Floats]) -> list[tuple[int, int, Floats]]:
    """Return the first count, last count and Chebyshev coefficients of each piece, in order."""
    if N == 2:
        return [(0, 2, advantage(np.array([1])))]
    near_end = np.geomspace(1, N - 1, _SURVEY // 64).round()
    spaced = np.linspace(1, N - 1, min(N - 1, _SURVEY)).round()
    survey = np.unique(np.concatenate([spaced, near_end, N - near_end])).astype(np.int64)
    pieces: list[tuple[int, int, Floats]] = []
    pending = [(1, N - 1)]
    while pending:
        low, high = pending.pop()
        if high - low < _FEWEST_SMOOTH:
            fills = _across_gaps(N, advantage, np.arange(low, high))
            pieces += [(start, start + 1, fill) for start, fill in enumerate(fills, low)]
        elif (coefficients := _smooth_fit(advantage, low, high, survey)) is not None:
            pieces.append((low, high, coefficients))
        else:
            pending += [((low + high) // 2, high), (low, (low + high) // 2)]
        if len(pieces) > _MOST_PIECES:
            raise AccuracyError(
                f"fitness is too rough for a diffusion: counts 1 to {high} of N={N} already need "
                f"over {_MOST_PIECES} smooth pieces; give a smooth float64 function, or use Chain"
            )
    return pieces


def _across_gaps(N: int, advantage: Callable[[Ints], Floats], starts: Ints) -> list[Floats]:
    """Return a polynomial from each count to the next.

    It passes through the nearest counts. Near a jump it would ring, so there it is a straight line.
    """
    width = min(_DEGREE + 1, N - 1)
    first = np.clip(starts - (width - 1) // 2, 1, N - width)
    counts = first[:, None] + np.arange(width)
    known = advantage(np.arange(first[0], first[-1] + width))
    values, left, right = (known[at - first[0]] for at in (counts, starts, starts + 1))
    fills = list(np.column_stack([right + left, right - left]) / 2)
    second, highest = (
        np.abs(np.diff(values, order)).max(axis=1, initial=0) for order in (2, max(width - 2, 2))
    )
    for gap in np.flatnonzero(highest < _CONVERGING * second):
        basis = chebyshev.chebvander(2.0 * (counts[gap] - starts[gap]) - 1, width - 1)
        fills[gap] = np.linalg.solve(basis, values[gap])
    return fills


def _smooth_fit(
    advantage: Callable[[Ints], Floats], low: int, high: int, survey: Ints
) -> Floats | None:
    """Return a polynomial that matches the advantage from low to high, if there is one."""
    middle, half_width = (low + high) / 2, (high - low) / 2
    placed = np.round(middle + half_width * chebyshev.chebpts2(_FIT_POINTS)).astype(np.int64)
    counts = np.union1d(placed, survey[slice(*np.searchsorted(survey, [low, high]))])
    values = advantage(counts)
    size = max(1.0, float(np.abs(values).max()))
    basis = chebyshev.chebvander((counts - middle) / half_width, _DEGREE)
    # Least squares averages out the rounding in fitness - 1, which N would magnify. The basis is
    # nearly orthogonal, so the normal equations with one correction are exact, and are quick.
    gram, values = basis.T @ basis, values / size
    fit = np.linalg.solve(gram, values @ basis)
    fit += np.linalg.solve(gram, (values - basis @ fit) @ basis)
    allowed = _FITNESS_ROUNDING / size + _FIT_TOLERANCE * np.abs(values)
    return size * fit if (np.abs(basis @ fit - values) <= allowed).all() else None
