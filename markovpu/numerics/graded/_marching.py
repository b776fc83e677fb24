"""A rare outcome under very strong selection, where no smooth grid can hold the answer.

Such an outcome takes a few long jumps. Their best number changes abruptly with the start, so the
log of its chance has kinks and its time is a staircase. But every jump leads toward the outcome:
each count follows from those nearer to it. With u the log of the chance, and m and v the mean and
variance of the time given the outcome, and w_j = P_ij exp(u_j - u_i),

    exp(u_i) = sum_j P_ij exp(u_j),    m_i = 1 + sum_j w_j m_j,    v_i = sum_j w_j v_j + Var_w(m).

All three are held as polynomials on panels, which are split until each kink is resolved. The cost
grows as log N, so this serves the populations that are too large for a lattice.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from markovpu._core.progress import check_time
from markovpu._core.types import Floats, Ints
from markovpu.numerics._passage import EPSILON, Quantity
from markovpu.numerics.graded._operator import Entries, Operator
from markovpu.numerics.graded._panels import NARROWEST, POINTS, Panels, chebyshev_points, roughness
from markovpu.numerics.graded._peaks import PeakFinder, PeakTerms
from markovpu.numerics.rows._jump_kernel import JumpKernel

#: Near the outcome a jump may lead back. The solution there is taken from the grid.
_SEED = 3000
#: Near the far end it may too. The last states, up to this many, are solved together.
_MOST_TOGETHER = 6000
#: Strides on the logit scale by which to try to advance.
_STRIDES = 0.02 * 1.2 ** np.arange(28)
#: Panels are split into this many parts; with more at once than the limit, noise is the cause.
_SPLIT, _MOST_PANELS = 3, 200
#: Logs near 1e9 are rounded at 1e-7, which sways the weights of paths with different numbers of
#: steps. Above this detail, that is averaged over panels of at most this width, so many at once.
_AVERAGING_DETAIL, _AVERAGED_WIDTH, _MOST_AVERAGED = 1.5, 300_000, 500
#: A polynomial fits a panel if its last coefficients are below this.
_SMOOTH = 1e-12
_MOST_ROUNDS = 30


def _exact_panels(first: int, last: int) -> tuple[Ints, Ints]:
    firsts = np.arange(first, last + 1, POINTS)
    return firsts, np.minimum(firsts + POINTS - 1, last)


def _tabled(first: int, base: float, values: Floats) -> Panels:
    """Return panels that hold values at every distance from `first` on."""
    firsts, lasts = _exact_panels(first, first + values.shape[1] - 1)
    points = chebyshev_points(firsts, lasts)
    table = values[:, np.minimum(points, lasts[:, None]) - first]
    return Panels.of(lasts, points, np.full(len(lasts), base), table)


class MarchedChain:
    """The log of the chance, the mean time and its variance, by distance from the outcome.

    `seed` gives the three at states near the outcome. Another `detail` moves every panel.
    """

    def __init__(
        self, kernel: JumpKernel, toward: int, seed: Callable[[Ints], Floats], detail: float
    ) -> None:
        self._N, self._caution = kernel.N, 0.75 / detail**0.5
        self._widest = _AVERAGED_WIDTH if detail > _AVERAGING_DETAIL else kernel.N
        self._finder = PeakFinder(kernel, toward, 45 * detail)
        near = np.arange(1, min(_SEED, kernel.N // 16))
        known = np.c_[np.zeros(3), seed(self._finder.mirrored(near))]
        solved = int(np.logical_and.accumulate(np.isfinite(known).all(axis=0)).sum())
        self._known = _tabled(0, 0.0, known[:, :solved])
        self._stuck = solved < POINTS or self._known.slopes[0] <= 0

    def values(self, quantity: Quantity, states: Ints) -> Floats:
        """Answer for inner states, with nan where it cannot; a probability is given by its log."""
        distances = self._finder.mirrored(states)
        while self._known.reach < distances.max() and not self._stuck:
            self._advance()
        inside, out = distances <= self._known.reach, np.full(len(states), np.nan)
        base, (logs, means, variances) = self._known.read(distances[inside])
        out[inside] = {"mean": means, "std": np.sqrt(variances)}.get(quantity, base + logs)
        return out

    def _peaks_and_bound(self, known: Panels) -> tuple[Callable[[Ints], Floats], float]:
        """Return the log at any distance, too high beyond what is known, and the steepest tilt."""
        (gentlest, steepest), reach = known.slopes, known.reach

        def logs(distances: Ints) -> Floats:
            base, (part,) = known.read(np.minimum(distances, reach), 1)
            beyond = 0.9 * gentlest * np.maximum(distances - reach, 0)
            return np.where(distances < self._N, base + part - beyond, -np.inf)

        return logs, 1.5 * steepest

    def _advance(self) -> None:
        """Extend what is known as far as every jump that matters still lands inside it."""
        N, reach = self._N, self._known.reach
        odds = reach / (N - reach)
        ends = np.minimum(N - N / (1 + odds * np.exp(_STRIDES)), N - 1).astype(np.int64)
        peaks = self._finder.peaks(ends, *self._peaks_and_bound(self._known))
        fitting = int(peaks.row[peaks.furthest > reach].min(initial=len(ends)))
        stride = self._caution * _STRIDES[fitting - 1] if fitting else 0.0
        end = int(N - N / (1 + odds * np.exp(stride)))
        while reach + POINTS <= end < N - 1:
            count = min(1 + (end - reach) // self._widest, _MOST_AVERAGED)
            cuts = np.linspace(reach, end, count + 1).astype(np.int64)
            if self._cover(cuts[:-1] + 1, cuts[1:]):
                return
            end = (reach + end) // 2  # a state between those tried lands further out
        if N - reach <= _MOST_TOGETHER:
            self._finish()
        else:
            self._stuck = True

    def _terms(self, distances: Ints, known: Panels) -> PeakTerms:
        finder = self._finder
        return finder.terms(distances, finder.peaks(distances, *self._peaks_and_bound(known)))

    def _cover(self, firsts: Ints, lasts: Ints) -> bool:
        """Add panels from firsts to lasts, split until a polynomial fits each, if that can be."""
        done, most = [], _MOST_PANELS + len(firsts)
        while len(firsts):
            check_time()
            narrow = lasts - firsts < NARROWEST
            exact = (
                _exact_panels(a, b) for a, b in zip(firsts[narrow], lasts[narrow], strict=True)
            )
            firsts, lasts = np.concatenate([(firsts[~narrow], lasts[~narrow]), *exact], axis=1)
            points = chebyshev_points(firsts, lasts)
            distances = np.minimum(points, lasts[:, None]).ravel()
            terms = self._terms(distances, self._known)
            if terms.landing.max() > self._known.reach or not np.isfinite(terms.shape).all():
                return False
            base, values, noise = _step_back(terms, self._known, len(distances))
            base, values = base.reshape(points.shape), values.reshape(3, *points.shape)
            values[0] += base - base[:, :1]
            allowed = noise.reshape(values.shape).max(axis=2) + _SMOOTH * np.array(
                [np.ones(len(firsts)), values[1].min(axis=1), values[2].min(axis=1)]
            )
            good = (roughness(points, values) <= allowed).all(axis=0) | (lasts - firsts < POINTS)
            good |= len(good) > most
            done.append(Panels.of(lasts[good], points[good], base[good, 0], values[:, good]))
            cuts = np.linspace(firsts[~good], lasts[~good] + 1, _SPLIT + 1).round().astype(np.int64)
            firsts, lasts = cuts[:-1].ravel(), cuts[1:].ravel() - 1
        self._known = self._known.joined(*done)
        return True

    def _finish(self) -> None:
        """Solve the last states together by Newton's method, as the direct method would."""
        reach = self._known.reach
        distances = np.arange(reach + 1, self._N)
        back = max(reach - 4 * (self._N - reach), 0)
        (base, earlier), (edge, _, _) = self._known.read(np.array([reach, back]))
        slope = 1.1 * ((earlier - base) + (edge[1] - edge[0])) / (reach - back)
        size, values, before = len(distances), np.zeros((3, len(distances))), np.inf
        values[0] = edge[0] - slope * (distances - reach)
        for _ in range(_MOST_ROUNDS):
            known = self._known.joined(_tabled(reach + 1, base, values))
            terms = self._terms(distances, known)
            whole, part, shares, _ = _conditioned(terms, known, size)
            entries = Entries(terms.row + 1, np.maximum(terms.landing - reach, 0), shares)
            chain = Operator(size + 2, [entries])
            residual = (whole - base) + part - values[0]
            values[0] += chain.solve(np.pad(residual, 1))[1:-1]
            if before < 1e-7:
                break
            before = np.abs(residual).max() if np.isfinite(values).all() else np.nan
            if np.isnan(before):
                break
        if not before < 1e-7:
            self._stuck = True
            return
        for function in (1, 2):  # the means, and then the variances that they imply
            source = _step_back(terms, known, size)[1][function]
            values[function] = chain.solve(np.pad(source, 1))[1:-1]
            known = self._known.joined(_tabled(reach + 1, base, values))
        self._known = known


def _conditioned(
    terms: PeakTerms, known: Panels, size: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each row's log chance as whole and part, each term's share, and where it lands."""
    base, values = known.read(terms.landing)
    whole = np.full(size, -np.inf)
    np.maximum.at(whole, terms.row, np.round(base + values[0] + terms.level + terms.shape))
    shares = np.exp(((base - whole[terms.row]) + terms.level) + (terms.shape + values[0]))
    total = np.bincount(terms.row, shares, size)
    return whole, np.log(total), shares / total[terms.row], values


def _step_back(terms: PeakTerms, known: Panels, size: int) -> tuple[Floats, Floats, Floats]:
    """Return the base, the three functions and their rounding, one step before the known ones."""
    whole, part, shares, (_, means, variances) = _conditioned(terms, known, size)

    def mean(values: Floats) -> Floats:
        return np.bincount(terms.row, shares * values, size).astype(np.float64)

    after = mean(means)
    off = means - after[terms.row]
    variance = mean(variances + off**2)
    # Each share is as uncertain as its log, which may be in the billions.
    exposed = [
        np.full(size, 8),
        mean(abs(off)),
        mean(abs(variances + off**2 - variance[terms.row])),
    ]
    noise = 4 * EPSILON * mean(np.abs(terms.level) + np.abs(terms.shape)) * np.array(exposed)
    return whole, np.array([part, 1 + after, variance]), noise
