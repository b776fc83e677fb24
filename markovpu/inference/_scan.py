"""The likelihood of s alone at many loci, from matrix products that all the loci share.

An optimiser would ask for its own values of s at each locus, and each new s needs new matrices.
But the log-likelihood is analytic in s. So all loci use the same fixed values of s, and each one
interpolates between them:

1. Outward from s = 0 and from a first guess, a rough likelihood is found at evenly spaced knots,
   until it has fallen well below the best so far.
2. On each panel between two knots that may hold a peak or an end of the interval, the likelihood is
   found at Chebyshev points. A panel is halved until the last coefficients are negligible.
3. The peaks and the ends of the interval are roots of the piecewise polynomial, which SciPy finds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import PPoly

from markovpu._core.progress import progress
from markovpu._core.types import Bools, Floats, Ints
from markovpu._files.records import Record
from markovpu.inference import _profiles
from markovpu.inference._axes import Axis
from markovpu.inference._observations import Observations
from markovpu.inference._problem import FINE, ROUGH, Problem

#: From this many loci on, speed counts for more than the last digits.
_MANY_LOCI = 200
_MOST_HALVINGS = 8
#: About how many likelihoods a locus needs, for the progress bar.
_USUAL_LIKELIHOODS = 25.0
#: The rough likelihoods at the knots are taken to be at most this uncertain, relative to their
#: size.
_DOUBT = ROUGH / 10


class _Rule:
    """Interpolation on a panel, from the values at so many Chebyshev points."""

    def __init__(self, points: int, tolerance: float, largest_error: float) -> None:
        #: The tolerance of the values, and the largest estimated error of the polynomial. Both are
        #: relative to the log-likelihood.
        self.tolerance, self.largest_error = tolerance, largest_error
        self.places = (chebyshev.chebpts2(points) + 1) / 2
        #: From the values to the coefficients: of the powers, the highest first, and Chebyshev's.
        self.to_powers = np.linalg.inv(np.vander(self.places))
        self.to_chebyshev = np.linalg.inv(chebyshev.chebvander(2 * self.places - 1, points - 1))


class _Likelihoods:
    """The log-likelihoods of the loci, or of their pool, at any position. Each is found once."""

    def __init__(self, problem: Problem, data: Observations, axis: Axis, shared: bool) -> None:
        self._problem, self._data, self._axis, self._shared = problem, data, axis, shared
        self.size = 1 if shared else len(data)
        self.rule = _Rule(9, FINE, 2e-7) if self.size < _MANY_LOCI else _Rule(7, 1e-4, 3e-6)
        self._known: dict[float, tuple[Floats, Floats]] = {}
        #: The largest relative error of each locus so far.
        self.largest_errors = np.zeros(self.size)
        #: Advances a bar on which each locus counts 1, and the likelihoods that each still needs.
        self.advance: Callable[[float], object] = float
        self.expected, self._left = np.full(self.size, _USUAL_LIKELIHOODS), np.ones(self.size)

    def __call__(self, z: float, loci: Ints, tolerance: float) -> Floats:
        if z not in self._known:
            self._known[z] = np.empty(self.size), np.full(self.size, np.inf)
        logs, errors = self._known[z]
        if len(new := loci[errors[loci] > tolerance]):
            values = {self._axis.name: self._axis.value(z)}
            asked = np.arange(len(self._data)) if self._shared else new
            found = self._problem.log_likelihoods(values, self._data, asked, tolerance)
            logs[new] = found.values.sum() if self._shared else found.values
            errors[new] = found.errors.max() if self._shared else found.errors
            self.largest_errors[new] = np.fmax(self.largest_errors[new], errors[new])
            # Each likelihood takes its share of what is left, so the bar moves however many follow.
            done = self._left[new] / np.maximum(self.expected[new], 3)
            self._left[new], self.expected[new] = self._left[new] - done, self.expected[new] - 1
            self.advance(float(done.sum()))
        return logs[loci]


class _Piece(NamedTuple):
    first: float
    last: float
    #: Of the powers of the distance from `first`, the highest first; nan if it was not found.
    coefficients: Floats


def scan(problem: Problem, data: Observations, shared: bool) -> list[Record]:
    """Return a row for each locus, or one for all if `shared`."""
    (axis,), fall = problem.axes(data), _profiles.cutoff(problem.level)
    evaluate = _Likelihoods(problem, data, axis, shared)
    knots, _ = axis.knots(0.0)
    starts = [axis.position(s) for s in problem.first_guess(data, shared).tolist()]
    guesses = np.searchsorted((knots[1:] + knots[:-1]) / 2, starts)
    with progress(evaluate.size, "fitting", "loci", whole=False) as advance:
        evaluate.advance = advance
        null = evaluate(0.0, np.arange(evaluate.size), evaluate.rule.tolerance)
        heights = _walk(evaluate, knots, null, guesses, fall + _profiles.SEARCH_MARGIN)
        wanted = _wanted_panels(heights, fall, np.minimum(evaluate.largest_errors, _DOUBT))
        evaluate.expected = 1 + wanted.sum(axis=1) * (len(evaluate.rule.places) - 1.0)
        pieces: list[list[_Piece]] = [[] for _ in null]
        for panel in np.flatnonzero(wanted.any(axis=0)):
            loci = np.flatnonzero(wanted[:, panel])
            floors = heights[loci].max(axis=1) - fall - 1
            for locus, piece in _pieces(evaluate, knots[panel], knots[panel + 1], loci, floors):
                pieces[locus].append(piece)
        pairs = zip(pieces, null.tolist(), strict=True)
        return [_row(problem, axis, own, without, fall) for own, without in pairs]


def _walk(
    evaluate: _Likelihoods, knots: Floats, null: Floats, guesses: Ints, depth: float
) -> Floats:
    """Return the log-likelihood at the knots, or -inf where it is not needed or cannot be found."""
    heights = np.full((len(null), len(knots)), -np.inf)
    visited = np.zeros(heights.shape, dtype=bool)
    wanted = (knots == 0) | (np.arange(len(knots)) == guesses[:, None])
    # Data that cannot occur without selection cannot occur with it either.
    wanted[null == -np.inf] = False
    while wanted.any():
        at = int(wanted.sum(axis=0).argmax())  # the others wait, so that more loci share each s
        loci = np.flatnonzero(wanted[:, at])
        found = evaluate(knots[at], loci, ROUGH)
        heights[loci, at], visited[loci, at] = np.where(np.isnan(found), -np.inf, found), True
        wanted[loci, at] = False
        # A locus spreads from its high knots once it has seen all that it was waiting for.
        loci = loci[~wanted[loci].any(axis=1)]
        high = visited[loci] & (heights[loci] >= heights[loci].max(axis=1, keepdims=True) - depth)
        padded = np.pad(high, ((0, 0), (1, 1)))
        wanted[loci] = (padded[:, :-2] | padded[:, 2:]) & ~visited[loci]
    return heights


def _wanted_panels(heights: Floats, fall: float, doubts: Floats) -> Bools:
    """Return the panels beside a knot that is a peak among the knots or may be in the interval."""
    best = heights.max(axis=1, keepdims=True)
    padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    is_peak = (heights >= np.maximum(padded[:, :-2], padded[:, 2:])) & (
        heights > best - fall - _profiles.SEARCH_MARGIN
    )
    near = is_peak | (heights > best - fall - doubts[:, None] * np.abs(np.nan_to_num(best)) - 0.1)
    return np.asarray(near[:, :-1] | near[:, 1:])


def _pieces(
    evaluate: _Likelihoods, first: float, last: float, loci: Ints, floors: Floats, halvings: int = 0
) -> Iterator[tuple[int, _Piece]]:
    """Yield polynomials that cover a panel for each of some loci, from left to right.

    Below its floor, the likelihood of a locus has no bearing on its results.
    """
    rule, width = evaluate.rule, last - first
    places = [first, *(first + width * rule.places[1:-1]), last]
    values = np.array([evaluate(z, loci, rule.tolerance) for z in places])
    with np.errstate(all="ignore"):
        middle = values[len(places) // 2]
        lower, higher = np.abs(rule.to_chebyshev[-2:] @ (values - middle))
        # The coefficients fall by a factor of about five at least, and the next one is the error.
        errors = np.maximum(lower / 25, higher / 5) / np.maximum(np.abs(middle), 1)
        coefficients = (
            rule.to_powers @ (values - middle) / width ** np.arange(len(places))[::-1, None]
        )
        coefficients[-1] += middle
        # No point of the panel is higher than the best place by more than a step between places.
        rises = np.nan_to_num(np.fmax.reduce(np.abs(np.diff(values, axis=0))))
        is_low = ~(np.fmax.reduce(values) + rises > floors)
    done = errors <= rule.largest_error
    again = ~done & ~is_low
    if halvings == _MOST_HALVINGS:
        coefficients[:, again], done, again = np.nan, done | again, again & False
    for column in np.flatnonzero(done):
        yield loci[column], _Piece(first, last, coefficients[:, column])
    if again.any():
        for left, right in pairwise(places[:: len(places) // 2]):
            yield from _pieces(evaluate, left, right, loci[again], floors[again], halvings + 1)


def _row(problem: Problem, axis: Axis, pieces: list[_Piece], null: float, fall: float) -> Record:
    if null == -np.inf:
        return _profiles.empty_row(problem, _profiles.FAILED, _profiles.IMPOSSIBLE)
    if not pieces or any(np.isnan(piece.coefficients[0]) for piece in pieces):
        return _profiles.empty_row(problem, _profiles.FAILED, _profiles.UNRESOLVED)
    # Between the pieces, and beyond them up to the bounds, the likelihood is too low to matter.
    low = np.zeros_like(pieces[0].coefficients)
    low[-1] = min(piece.coefficients[-1] for piece in pieces) - 1e3 * fall
    edges, columns = [axis.ends[0]], []
    for first, last, coefficients in (*pieces, _Piece(axis.ends[1], axis.ends[1], low)):
        for edge, column in ((first, low), (last, coefficients)):
            if edge > edges[-1]:
                edges.append(edge)
                columns.append(column)
    curve = PPoly.construct_fast(np.array(columns).T.copy(), np.array(edges), extrapolate=False)
    turns = curve.derivative().roots(discontinuity=False)
    z = np.array(sorted({*edges, *turns[np.isfinite(turns)].tolist()}))
    heights = curve(z)
    best = float(heights.max())
    profile = _profiles.diagnosed(axis, z, heights, curve.solve(best - fall), fall)
    return _profiles.result_row(problem, {axis.name: profile}, best, null)
