"""A measure of fit: how far the samples scatter round the fitted model, against what it allows.

Each sample is predicted from the earlier ones of its replicate by a Kalman filter. It works on the
angle arcsin sqrt(x), on which a sample of n has the variance 1/(4n) and a generation of genetic
drift (2 - rho)/(4N), whatever the frequency x. The dispersion is the sum of the squared
standardised errors of those predictions, over their degrees of freedom. It is near 1 if the model
accounts for all the noise. Selection makes the uncertainty of a rare allele lopsided, so the filter
keeps one standard deviation for each side.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import chdtrc, exprel

from markovpu._core.types import Floats
from markovpu._files.records import Record
from markovpu._inputs.questions import When
from markovpu.inference._axes import constant_models
from markovpu.inference._observations import Observations
from markovpu.inference._problem import Problem
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.models._partial_update import PartialUpdate

#: The fit is poor if the dispersion is above this, and so large a one has a chance below the
#: second.
_POOR, _UNLIKELY = 2.0, 1e-4
#: A gap is crossed in so many parts at least and at most. Selection moves the log odds by about the
#: third number in each; if it must be over 1, the gap is too long for a prediction.
_FEWEST_PARTS, _MOST_PARTS, _MOVE = 3, 100, 0.3
#: The two sides are read so many deviations out.
_OUT = 2.0
POOR_FIT = "the model fits poorly"


def _fitted(rows: Sequence[Record], name: str, otherwise: Any) -> Floats:
    return np.array([row.get(name, otherwise) for row in rows], dtype=np.float64)


def _fitnesses(model: PartialUpdate, rows: Sequence[Record]) -> Floats:
    """Return the fitnesses with no, one and two copies. Haploid selection has them multiply."""
    if "w1" in rows[0] or model.w is not None:
        given = (1, 1, 1) if "w1" in rows[0] else model.w or ()
        return np.array([_fitted(rows, f"w{copies}", w) for copies, w in enumerate(given)])
    s = _fitted(rows, "s", model.s)
    if model.h is None and "h" not in rows[0]:
        return np.array([s**0, 1 + s, (1 + s) ** 2])
    return np.array([s**0, 1 + _fitted(rows, "h", model.h) * s, 1 + s])


def _clock(model: Model, times: Floats) -> Floats:
    """Return the generations, the drift and the sum of rho over the generations up to each time."""
    distinct, which = np.unique(model._steps_after(When(None, times)), return_inverse=True)
    timeline, totals = model._timeline(), [np.zeros(3)]

    def between(start: int, stop: int) -> Floats:
        whole = (
            (stop - start) // timeline.period
            if timeline.is_cycle and stop - start > timeline.period
            else 0
        )
        total = whole * between(0, timeline.period) if whole else np.zeros(3)
        for size, own, steps in timeline.epochs(start + whole * timeline.period, stop):
            rho = 1 / own.generation_time
            kept = min((1 - rho) * own.N, size)
            drift = (own.N - kept + kept * (1 - kept / size)) / own.N**2
            total += steps * np.array([rho, drift / 4, rho**2])
        return total

    totals += [between(*span) for span in pairwise(distinct.tolist())]
    return np.asarray((np.cumsum(totals, axis=0) + between(0, int(distinct[0])))[which].T)


def _have_one_selection(models: Sequence[Model], free: Sequence[str]) -> bool:
    names = {"s", "h", "w", "u", "v"} - {*free, *(("s", "h") if "w" in free else ())}
    if any(model._forces is None for model in models):
        return False
    return all(len({getattr(model, name) for model in models}) == 1 for name in names)


def _chi_squares(
    problem: Problem, data: Observations, rows: Sequence[Record]
) -> tuple[Floats, Floats]:
    """Return the sum of squares of each row, or nan, and its degrees of freedom."""
    models, free = constant_models(problem.model), len(problem.names)
    model, owners = models[0], data.owner * (len(rows) > 1)
    if not isinstance(model, PartialUpdate) or not _have_one_selection(models, problem.free):
        return np.full(len(rows), np.nan), np.zeros(len(rows))
    w, (u, v) = _fitnesses(model, rows)[:, owners], (float(model.u), float(model.v))
    clock = _clock(problem.model, data.t)
    if {"N", "rho"} & {*problem.free}:
        rho, N = _fitted(rows, "rho", model.rho), _fitted(rows, "N", model.N)
        clock = data.t * np.array([rho**0, (2 - rho) / N / 4, rho])[:, owners[data.series]]
    observed, noise = np.arcsin(np.sqrt((data.k + 0.375) / (data.n + 0.75))), 1 / (4 * data.n + 2)
    angle, variance, then = (
        np.zeros(len(owners)),
        np.full(len(owners), np.inf),
        np.zeros((3, len(owners))),
    )
    if problem.origin:
        N = _fitted(rows, "N", problem.model.N)[owners]
        x = problem.origin.x if problem.origin.x is not None else problem.origin.i / N
        angle, variance = angle + np.arcsin(np.sqrt(np.minimum(x, 1))), 0 * angle
    squares, order = np.zeros(len(data.t)), np.argsort(data.rank, kind="stable")
    for at in np.split(order, np.cumsum(np.bincount(data.rank))[:-1]):
        own = data.series[at]
        if data.rank[at[0]] or problem.origin:
            predicted, sides = _predicted(
                angle[own], variance[own], clock[:, at] - then[:, own], w[:, own], u, v
            )
            miss = observed[at] - predicted
            spread = np.where(miss < 0, *sides)
            gain, squares[at] = spread / (spread + noise[at]), miss**2 / (spread + noise[at])
            angle[own], variance[own] = predicted + gain * miss, gain * noise[at]
        else:
            angle[own], variance[own] = observed[at], noise[at]
        then[:, own] = clock[:, at]
    groups, is_tested = owners[data.series], (data.rank > 0) | bool(problem.origin)
    sums, counts = (np.bincount(groups, own, len(rows)) for own in (squares, is_tested))
    return sums.astype(np.float64), counts.astype(np.float64) - free


def _predicted(
    angle: Floats, variance: Floats, gap: Floats, w: Floats, u: float, v: float
) -> tuple[Floats, Floats]:
    """Return the angle after a gap on the clock, and its variance on either side."""
    moves = gap[0] * (np.abs(np.diff(np.log(w.clip(1e-2)), axis=0)).max(axis=0) + u + v)
    parts = int(np.clip(np.nan_to_num(moves).max() / _MOVE, _FEWEST_PARTS, _MOST_PARTS))
    (generations, drift, replaced), sides = gap / parts, np.array([variance, variance])
    rho, angle = (
        np.where(generations > 0, replaced / generations, 1),
        np.where(moves > parts, np.nan, angle),
    )
    for _ in range(parts):
        sides = sides + drift / 2
        x = (
            np.sin(
                np.clip(angle + _OUT * np.sqrt(sides[[0, 0, 1]]) * [[-1], [0], [1]], 0, np.pi / 2)
            )
            ** 2
        )
        y = 1 - x
        mutant, wild = x * w[2] + y * w[1], x * w[1] + y * w[0]
        mean = (x * mutant + y * wild) * (1 - rho)
        rate = np.log((mean + rho * mutant + 1e-300) / (mean + rho * wild + 1e-300)) / rho
        odds = np.exp(np.clip(rate * generations, -300, 300))
        x = x * odds / (x * odds + y)
        if u or v:  # the new copies of each step grow or shrink with the others
            rising, falling = (
                generations * exprel(r * generations) / exprel(r * rho) for r in (rate, -rate)
            )
            x += v * (1 - x) * rising - u * x * falling
        moved = np.arcsin(np.sqrt(np.clip(x, 0, 1)))
        # A side that an end has cut short keeps its width, as the end itself does not move.
        widths = (np.diff(moved, axis=0) / _OUT) ** 2
        is_cut = np.array([angle, np.pi / 2 - angle]) < _OUT * np.sqrt(sides)
        angle, sides = moved[1], np.where(is_cut, np.maximum(widths, sides), widths) + drift / 2
    return angle, sides


def with_dispersion(problem: Problem, data: Observations, rows: list[Record]) -> list[Record]:
    """Fill in the dispersion of each row, or of one for all the loci, and say where it is poor."""
    with np.errstate(all="ignore"):
        squares, degrees = _chi_squares(problem, data, rows)
        ratios, chances = squares / degrees, chdtrc(degrees, squares)
    advice = f"try a free N (--free {','.join([*problem.free, 'N'])})"
    if "N" in problem.free or isinstance(problem.model, ChangingModel):
        advice = "the population may be smaller, or its selection may change over time"
    for k in np.flatnonzero(np.isfinite(ratios) & (degrees > 0)).tolist():
        rows[k]["dispersion"] = ratio = float(ratios[k])
        if ratio > _POOR and chances[k] < _UNLIKELY:
            poor = (
                f"{POOR_FIT}: the samples vary {ratio:.3g} times as much as sampling and genetic "
                f"drift allow, so the interval is too narrow and the p-value too small; {advice}"
            )
            rows[k]["message"] = "; ".join(filter(None, [rows[k]["message"], poor]))
    return rows
