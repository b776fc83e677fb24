"""The mutant's advantage between whole counts, and the scale function that it gives.

With `s`, `h` or `w` the advantage is linear in the frequency. A `fitness` is known only at whole
counts, so it is joined by polynomial pieces, on each of which quadrature converges quickly.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from markovpu._core.checks import as_typed
from markovpu._core.errors import AccuracyError
from markovpu._core.types import Floats, Ints
from markovpu.diffusion._positions import distance, graded_edges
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
#: Where its other factors change by less than this, a scale density with mutation is a pure power
#: of the distance from the end. Most of its integral can lie there, so that part is taken exactly.
_PURE_POWER = 1e-16


@dataclass(frozen=True)
class Selection:
    """The gradient that selection gives to the potential: 2 * mean / variance, per copy."""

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

    def scale(self, N: int, a: float, b: float, closest: float) -> Scale:
        """Return the scale function, where `a` is 2 N_e v and `b` is 2 N_e u.

        It serves positions that are at least `closest` copies from both ends.
        """
        if a or b:
            return self.scale_with_powers(N, 1, (a, b), (1 - a, 1 - b), closest)
        if self.constant:
            return ConstantScale(N, float(self.gradient(np.zeros(1), np.zeros(1))[0]))
        edges = graded_edges(N, 1 / max(1.0, self.steepest))
        return VaryingScale(N, self.gradient, np.union1d(edges, self.joints))

    def scale_with_powers(
        self,
        N: int,
        sign: int,
        powers: tuple[float, float],
        complements: tuple[float, float],
        closest: float,
    ) -> Scale:
        """Return the integrals of y^-a (N - y)^-b exp(-sign Phi), where `powers` is (a, b).

        `complements` is (1 - a, 1 - b), given separately as either may be far below rounding.
        """
        a, b = powers

        def gradient(count: Floats, offset: Floats) -> Floats:
            mutation = a / (count + offset) - b / (N - count - offset)
            return mutation + sign * self.gradient(count, offset)

        finest = _PURE_POWER * closest / (1 + self.steepest + (abs(a) + abs(b)) / N)
        edges = graded_edges(N, finest)[1:-1]
        log_margin = math.log(distance(0, edges[0]))
        low, high = (log_margin - math.log(rest) if rest > 0 else math.inf for rest in complements)
        return VaryingScale(N, gradient, np.union1d(edges, self.joints), (low, high))


def read_selection(N: int, terms: DiffusionTerms) -> Selection:
    """Return the selection in a model's diffusion terms."""
    factor = 2 * terms.rate / terms.spread
    if terms.advantage is not None:
        return _interpolated(N, partial(_finite, terms.advantage), factor)
    s = constant_advantage(terms)
    if s is None:
        return _linear(N, factor, *advantage_at_ends(terms))
    value = factor * s
    return Selection(
        lambda count, offset: np.full(offset.shape, value), np.empty(0), abs(value), constant=True
    )


def constant_advantage(terms: DiffusionTerms) -> float | None:
    """Return the mutant's advantage, or None if it depends on the frequency."""
    if terms.advantage is not None:
        return None
    if terms.h is None and terms.hs is None:
        return terms.s
    rare, common = advantage_at_ends(terms)
    return float(rare) if rare == common else None


def advantage_at_ends(terms: DiffusionTerms) -> tuple[Fraction, Fraction]:
    """Return the advantage that `s`, `h` or `w` gives at the frequencies 0 and 1, exactly."""
    if terms.hs is not None:
        return as_typed(terms.hs), as_typed(terms.s) - as_typed(terms.hs)
    s = Fraction(terms.s)
    return (s, s) if terms.h is None else (s * Fraction(terms.h), s * (1 - Fraction(terms.h)))


def _linear(N: int, factor: float, rare: Fraction, common: Fraction) -> Selection:
    """Return the gradient factor * (rare * (1 - x) + common * x)."""
    # Measured from its exact zero, it keeps its relative accuracy near that zero.
    zero = N * rare / (rare - common)
    whole = float(round(zero))
    remainder, slope = float(zero - int(whole)), factor * float((common - rare) / N)
    return Selection(
        lambda count, offset: slope * ((count - whole - remainder) + offset),
        np.empty(0),
        factor * float(max(abs(rare), abs(common))),
    )


def _finite(advantage: Callable[[Ints], Floats], counts: Ints) -> Floats:
    values = advantage(counts)
    for count in counts[np.isinf(values)][:1]:
        raise ValueError(
            f"with {count} mutants the wild type has a fitness of 0, so the selection coefficient "
            "of the diffusion is infinite; use Chain"
        )
    return values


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
