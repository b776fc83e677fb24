"""Slow twins of Chain's first-passage answers."""

from fractions import Fraction

import mpmath
import numpy as np

from tests.precise.twin import WIDE, identity, inverse, wide

QUESTIONS = [
    "fixation_probability",
    "extinction_probability",
    "log_fixation_probability",
    "log_extinction_probability",
    "absorption_time",
    "fixation_time",
    "extinction_time",
    "absorption_time_std",
    "fixation_time_std",
    "extinction_time_std",
]


def exact_log(chance):
    return float(WIDE.log1p(wide(chance - 1)) if chance > 0.5 else WIDE.log(wide(chance)))


def passage(P, top=None):
    """Return every answer for the starts 1..top-1, from the fundamental matrix in fractions."""
    top = top or len(P) - 1
    stays = inverse(identity(top - 1) - P[1:top, 1:top])
    chances = {
        "fixation": stays @ P[1:top, top:].sum(axis=1),
        "extinction": stays @ P[1:top, 0],
        "absorption": np.full(top - 1, Fraction(1)),
    }
    answers = {}
    for name, chance in chances.items():
        first = stays @ chance
        mean, square = first / chance, stays @ (2 * first - chance) / chance
        answers[f"{name}_probability"] = chance.astype(float)
        answers[f"log_{name}_probability"] = [exact_log(c) for c in chance]
        answers[f"{name}_time"] = mean.astype(float)
        answers[f"{name}_time_std"] = [float(WIDE.sqrt(wide(v))) for v in square - mean**2]
    return answers


def moran_log_fixation(N, s, i):
    """Return log((1 - r^-i)/(1 - r^-N)) with r = 1 + s."""
    with mpmath.workdps(60):
        rate = -mpmath.log1p(s)
        return float(mpmath.log(mpmath.expm1(rate * int(i)) / mpmath.expm1(rate * N)))


def answering(chain):
    """Return the names of the methods that have answered, in order and without their grids."""
    return [row["method"].split(", grid")[0] for row in chain.explain() if row["answered"]]


def methods_used(chain):
    """Return the families of those methods, such as "direct" and "graded"."""
    return {name.split(",")[0] for name in answering(chain)} - {"barriers"}


def relative_error(found, wanted, question=""):
    floor = 1 if question.startswith("log_") else 1e-300
    return np.max(np.abs(np.subtract(found, wanted)) / np.maximum(np.abs(wanted), floor))
