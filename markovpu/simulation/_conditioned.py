"""Steps of the runs that reach a given end, drawn without trying the runs that do not.

If h(j) is the chance of the outcome from j mutants, those runs form a Markov chain with the
transition probabilities P(i, j) h(j) / h(i) (Doob's h-transform). Here h comes from `Chain`.

A small chain is drawn from a table of those probabilities. In a large one, each step is drawn by
rejection. Accepting an ordinary step with chance h(j) is exact, but takes 1/h(i) tries. So where h
is small, the step is proposed under the exponential tilt e^(tilt j) that follows h around the
counts that it leads to, and is accepted with a chance in proportion to h(j) e^(-tilt j).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from markovpu._core.errors import LimitError
from markovpu._core.types import Bools, Floats, Given, Ints
from markovpu.models._base import Model
from markovpu.models._draws.large import until_accepted
from markovpu.models._draws.steppers import MatrixStepper, Stepper
from markovpu.models._draws.tilted import TiltedStep

#: The most entries in a table of conditioned steps, which is Wright-Fisher at about N = 1000.
_MOST_ENTRIES = 2**20
#: The accuracy of Chain's logarithms, relative to the larger of their size and 1.
_ACCURACY = 1e-9
#: Smaller chances are near the edge of the float range, and are asked for by their logs.
_LEAST_CHANCE = 1e-280
#: A conditioned row that misses 1 by more has lost steps whose chances were below the float range.
_ROW_TOLERANCE = 1e-7
#: log h is first read at every count this near to an end, and then at counts in this ratio.
_NEAR_END = 512
_RATIO = 1.02
#: If so many counts do not resolve log h, it is too rough to interpolate.
_MOST_COUNTS = 500_000
#: From a chance of the outcome this high, ordinary steps are accepted often enough.
_LOG_LIKELY = math.log(0.1)
#: A tilt is close enough once a correction would move the step by this many standard deviations.
_TILT_TOLERANCE = 0.1
_MOST_CORRECTIONS = 40
#: No tilt is steeper, so that its exponential stays far inside the float range.
_STEEPEST = 100.0
#: Standard deviations from the mean at which the weight is bounded. Under 1e-13 of the steps go
#: further, by Bernstein's inequality, which adds the second term for small counts.
_DEVIATIONS = np.array([-8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8])[:, None]
_SKEW = _DEVIATIONS * np.abs(_DEVIATIONS) / 3
#: Added to the bound on the log weight, for what lies between those points.
_MARGIN = 0.25
#: The log of the most tries that a step may take.
_LOG_MOST_TRIES = 9.0


def conditioned_stepper(model: Model, plain: Stepper, given: Given, starts: Ints) -> Stepper | None:
    """Return a stepper for the runs with this outcome, or None if they must be picked from all."""
    if plain.largest_jump is None:
        return None
    from markovpu.chain import Chain

    chain, N = Chain(model), model.N

    def log_chance(counts: Ints) -> Floats:
        # The log of a chance near 1 would need the other outcome, which may take far longer.
        chances = getattr(chain, f"{given}_probability")(counts)
        rare, logs = chances < _LEAST_CHANCE, np.log(np.maximum(chances, _LEAST_CHANCE))
        if rare.any():
            logs[rare] = getattr(chain, f"log_{given}_probability")(counts[rare])
        return np.asarray(logs)

    for start in starts[log_chance(starts) == -np.inf][:1]:
        raise impossible(given, start)
    entries = N * min(N, 2 * plain.largest_jump + 1)
    if isinstance(plain, MatrixStepper) or entries <= _MOST_ENTRIES:
        table = _conditioned_matrix(
            chain.transition_matrix(sparse=True), log_chance(np.arange(N + 1))
        )
        if table is not None or isinstance(plain, MatrixStepper):
            return None if table is None else MatrixStepper(table)
    ends = (1, N) if given == "fixation" else (0, N - 1)
    curve = _interpolated(log_chance, *ends)
    return None if curve is None else _RejectionStepper(plain, curve, ends, given)


def impossible(given: Given, start: int) -> ValueError:
    """Return the error for an outcome that cannot happen."""
    return ValueError(f"given={given!r} cannot happen from i={start}; leave it out")


def _conditioned_matrix(matrix: Any, logs: Floats) -> Any:
    """Return P(i, j) h(j) / h(i) in CSR form, or None if P has lost entries that count."""
    from scipy import sparse

    entries, size = matrix.tocoo(), len(logs)
    is_left = np.isfinite(logs)
    is_left[[0, -1]] = False
    used = is_left[entries.row] & (entries.data > 0)
    rows, columns = entries.row[used], entries.col[used]
    with np.errstate(under="ignore"):
        masses = np.exp(np.log(entries.data[used]) + (logs[columns] - logs[rows]))
        sums = np.bincount(rows, masses, size)
        if np.abs(sums[is_left] - 1).max(initial=0) > _ROW_TOLERANCE:
            return None
        moves = sparse.csr_matrix((masses / sums[rows], (rows, columns)), shape=(size, size))
    return (moves + sparse.diags(1.0 - is_left)).tocsr()


def _interpolated(log_chance: Callable[[Ints], Floats], low: int, high: int) -> Any:
    """Return a spline of log h from low to high, or None if h is 0 somewhere or too rough.

    A call to Chain would take longer than all the rest of a step. Counts are added until the
    spline meets Chain's accuracy halfway between them.
    """
    from scipy.interpolate import CubicSpline

    far = _NEAR_END * _RATIO ** np.arange(math.log(high / _NEAR_END, _RATIO))
    offsets = np.concatenate([np.arange(_NEAR_END), far.astype(np.int64)])
    offsets = offsets[2 * offsets <= high - low]
    counts = np.union1d(low + offsets, high - offsets)
    logs = log_chance(counts)
    while np.isfinite(logs).all() and len(counts) <= _MOST_COUNTS:
        spline, middles = CubicSpline(counts, logs), counts[:-1] + np.diff(counts) // 2
        there = log_chance(middles)
        wrong = ~(np.abs(spline(middles) - there) < _ACCURACY * np.maximum(1, -there))
        if not wrong.any():
            return spline
        places = np.flatnonzero(wrong) + 1
        counts = np.insert(counts, places, middles[wrong])
        logs = np.insert(logs, places, there[wrong])
    return None


class _RejectionStepper(Stepper):
    """Draws conditioned steps by rejection. `log_chance` is log h between the two `ends`."""

    def __init__(
        self, plain: Stepper, log_chance: Any, ends: tuple[int, int], given: Given
    ) -> None:
        self._plain, self._log_chance, self._ends, self._given = plain, log_chance, ends, given
        self.batch = plain.batch // len(_DEVIATIONS)

    def start(self, rng: np.random.Generator, i: int, runs: int, time: int = 0) -> Ints:
        #: Each run's last tilt, which is the first guess at its next one.
        self._tilts = np.zeros(runs)
        return super().start(rng, i, runs)

    def keep(self, counts: Ints, going: Bools) -> Ints:
        self._tilts = self._tilts[going]
        return counts[going]

    def advance(self, rng: np.random.Generator, counts: Ints) -> Ints:
        logs = self._log_chance(counts)
        rare = logs < _LOG_LIKELY
        if not rare.any():
            return self._ordinary(rng, counts)
        after = np.empty_like(counts)
        if not rare.all():
            after[~rare] = self._ordinary(rng, counts[~rare])
        step = self._fitted_step(counts[rare], self._tilts[rare])
        self._tilts[rare] = step.tilt
        after[rare] = self._tilted(rng, step, logs[rare])
        return after

    def _log_weight(self, counts: Ints) -> Floats:
        low, high = self._ends
        return np.where((counts < low) | (counts > high), -np.inf, self._log_chance(counts))

    def _within(self, counts: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(counts, self._ends[0]), self._ends[1]))

    def _ordinary(self, rng: np.random.Generator, counts: Ints) -> Ints:
        def propose(which: Ints) -> tuple[Ints, Floats]:
            after = self._plain.advance(rng, counts[which])
            return after, self._log_weight(after)

        # Most first tries are accepted, so they are made one to a run.
        after, logs = propose(np.arange(len(counts)))
        again = np.flatnonzero(rng.standard_exponential(len(counts)) <= -logs)
        if len(again):
            after[again] = until_accepted(rng, len(again), lambda which: propose(again[which]))
        return after

    def _fitted_step(self, counts: Ints, tilts: Floats) -> TiltedStep:
        """Return the step whose tilt is the slope of log h around its own mean."""
        for _ in range(_MOST_CORRECTIONS):
            step = self._plain.tilted(counts, tilts)
            if step.tilt is not tilts:  # this kind of step takes no tilt
                break
            width = np.sqrt(step.variance)
            sides = self._within(step.mean + np.array([[-1], [1]]) * np.maximum(width, 1.5))
            logs = self._log_chance(sides)
            slopes = np.clip((logs[1] - logs[0]) / (sides[1] - sides[0]), -_STEEPEST, _STEEPEST)
            if (np.abs(slopes - tilts) * np.maximum(width, 1)).max() < _TILT_TOLERANCE:
                break
            tilts = slopes
        return step

    def _tilted(self, rng: np.random.Generator, step: TiltedStep, logs_now: Floats) -> Ints:
        points = self._within(np.rint(step.mean + np.sqrt(step.variance) * _DEVIATIONS + _SKEW))
        centres = points[len(points) // 2]
        logs = self._log_chance(points) - step.tilt * (points - centres)
        bounds = logs.max(axis=0) + _MARGIN
        # The mean of h after a step is h now, and that gives the chance of acceptance. It cannot be
        # over 1, unless the outcome mostly comes about by jumps that are not proposed.
        log_tries = bounds + (step.log_mean_weight() - step.tilt * centres) - logs_now
        slack = _ACCURACY * np.abs(logs_now)
        if ((log_tries > _LOG_MOST_TRIES + slack) | (log_tries < -_LOG_MOST_TRIES - slack)).any():
            raise self._refusal()

        def propose(which: Ints) -> tuple[Ints, Floats]:
            after, log_chances = step.propose(rng, which)
            logs = self._log_weight(after) - step.tilt[which] * (after - centres[which])
            excess = np.where(log_chances > -np.inf, logs - bounds[which], -np.inf)
            if excess.max() > 0:
                raise self._refusal()
            return after, log_chances + excess

        return until_accepted(rng, len(bounds), propose)

    def _refusal(self) -> LimitError:
        return LimitError(
            f"the runs that end in {self._given} do so by steps that are too rare to be drawn in "
            "this model at this size; use weaker selection, or N of a few hundred at most"
        )
