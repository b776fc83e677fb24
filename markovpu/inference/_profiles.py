"""From the profile likelihood of each parameter to a row of results, with its diagnosis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, log_ndtr

from markovpu._core.types import Floats
from markovpu._files.records import Record
from markovpu.inference._axes import Axis
from markovpu.inference._problem import Problem

OK, FAILED, NO_VARIATION = "ok", "failed", "no variation"
FLAT, BOUND, SECOND_PEAK, OPEN = "flat", "bound", "second peak", "open interval"
#: A search goes on until the log-likelihood has fallen this far below the level of the interval.
SEARCH_MARGIN = 4.0
#: A bound that is this near to the maximum, in log-likelihood, is as good an estimate.
_LEVEL_WITH = 1e-3
#: A second peak counts if the likelihood between the two is lower by at least this.
_LEAST_VALLEY = 0.1
UNRESOLVED = "the likelihood cannot be found accurately, as the data reject the model too strongly"
IMPOSSIBLE = "the model cannot produce these counts; check the starting count, or allow mutation"


class Profile(NamedTuple):
    """What the profile likelihood of one parameter shows."""

    estimate: float | None
    lower: float | None
    upper: float | None
    status: str
    message: str = ""


def cutoff(level: float) -> float:
    """Return the fall in log-likelihood at the ends of an interval: 1.92 for 95%."""
    return float(chdtri(1, 1 - level)) / 2


def diagnosed(
    axis: Axis, z: Floats, heights: Floats, crossings: Sequence[float], fall: float
) -> Profile:
    """Read a profile from its `heights` at increasing positions, among them those of its peaks.

    The `crossings` are where it is `fall` below its top. A profile that has not fallen so far at
    its first or last position has reached a bound there.
    """
    top = int(heights.argmax())
    drops = heights[top] - heights
    lower = axis.value(min(crossings)) if drops[0] >= fall else None
    upper = axis.value(max(crossings)) if drops[-1] >= fall else None
    name, bounds = axis.name, (axis.low, axis.high)
    if drops.max() < fall:
        message = f"every {name} from {axis.low:g} to {axis.high:g} fits about as well"
        return Profile(None, None, None, FLAT, message)
    for end in (0, -1):
        if drops[end] < _LEVEL_WITH:
            message = f"the likelihood is highest at the bound {name}={bounds[end]:g}"
            return Profile(None, lower, upper, BOUND, message)
    estimate = axis.value(z[top])
    valleys = np.r_[
        np.maximum.accumulate(drops[top::-1])[:0:-1], np.maximum.accumulate(drops[top:])
    ]
    rivals = np.flatnonzero((drops < fall) & (valleys - drops > _LEAST_VALLEY))
    if len(rivals):
        rival = rivals[drops[rivals].argmin()]
        message = (
            f"a second peak near {name}={axis.value(z[rival]):.3g} is only {drops[rival]:.2g} "
            "lower in log-likelihood, and the interval spans both"
        )
        return Profile(estimate, lower, upper, SECOND_PEAK, message)
    if lower is None or upper is None:
        message = f"the interval reaches the bound {name}={bounds[upper is None]:g}"
        return Profile(estimate, lower, upper, OPEN, message)
    return Profile(estimate, lower, upper, OK)


def result_columns(problem: Problem) -> list[str]:
    """Return the columns that a fit fills."""
    estimates = [name + part for name in problem.names for part in ("", "_lower", "_upper")]
    test = ["likelihood_ratio", "p_value", "log10_p_value"]
    return [*estimates, "log_likelihood", *test, "dispersion", "status", "message"]


def log10_p_value(ratio: float | None, degrees: int) -> float | None:
    """Return the log of the chi-squared tail, for one or two degrees of freedom."""
    if ratio is None:
        return None
    log = -ratio / 2 if degrees == 2 else math.log(2) + float(log_ndtr(-math.sqrt(ratio)))
    return log / math.log(10) + 0.0


def empty_row(problem: Problem, status: str, message: str) -> Record:
    """Return a row without numbers."""
    return dict.fromkeys(result_columns(problem)) | {"status": status, "message": message}


def result_row(problem: Problem, profiles: dict[str, Profile], best: float, null: float) -> Record:
    """Return the row for some profiles, and the log-likelihoods with and without selection."""
    statuses = {profile.status for profile in profiles.values()}
    status = next(s for s in (FLAT, BOUND, SECOND_PEAK, OPEN, OK) if s in statuses)
    messages = [profile.message for profile in profiles.values() if profile.message]
    row: Record = {}
    for name in problem.names:
        estimate, lower, upper, *_ = profiles[name]
        row |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}
    ratio = p_value = None
    if problem.neutral and math.isnan(null):
        status = "no test" if status == OK else status
        messages.append(f"without selection {UNRESOLVED}")
    elif problem.neutral:
        ratio = max(2 * (best - null), 0.0)
        p_value = float(chdtrc(len(problem.neutral), ratio))
    return row | {
        "log_likelihood": best,
        "likelihood_ratio": ratio,
        "p_value": p_value,
        "log10_p_value": log10_p_value(ratio, len(problem.neutral)),
        "dispersion": None,
        "status": status,
        "message": "; ".join(messages) or None,
    }
