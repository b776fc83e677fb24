"""Checking markovpu against itself: the paper's formulas in sympy, and Chain in high precision."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from markovpu import models
from markovpu._core.checks import as_typed
from markovpu._core.errors import AccuracyError, LimitError
from markovpu._core.progress import progress
from markovpu._core.types import Floats
from markovpu._files.records import Record, one_line
from markovpu.chain import Chain
from markovpu.models._base import Model
from markovpu.models._changing import ChangingModel
from markovpu.precise import PreciseChain

OK, MISS, SKIPPED = "ok", "MISS", "skipped"
#: A question that would take PreciseChain longer is skipped.
MAX_SECONDS = 30

#: The digits of PreciseChain: enough that its rounding plays no part in the comparison.
_DIGITS = 20
#: A float holds no more digits than this, so perfect agreement is reported as this many.
_FLOAT_DIGITS = 16.0
#: Up to here even PreciseChain's narrowest rows fit in memory; time is limited by max_seconds.
_LARGEST_N = 20_000
#: Chain promises 11 digits up to this N, and 9 beyond.
_SMALL_N = 1000
#: Beyond this N, Chain's promise for questions in time is not a relative error.
_LARGEST_N_IN_TIME = 2000
#: Whole matrices are compared up to this N; beyond it they would take most of the time.
_LARGEST_MATRIX = 200
_TIMES = (1, 10, 50)
#: Floats below this are close to underflow. Probabilities are held by their logs as well.
_TINY = 1e-300

#: These are also the only questions that PreciseChain answers for a population that changes.
_FIRST_PASSAGE = (
    "fixation_probability",
    "extinction_probability",
    "log_fixation_probability",
    "log_extinction_probability",
    "absorption_time",
    "fixation_time",
    "extinction_time",
)
_OF_A_START = ("sojourn_times", "step_mean", "step_variance")
_OF_THE_SPECTRUM = ("spectral_gap", "leading_eigenvalue")
_IN_TIME = ("distribution", "convergence", "heterozygosity", "mean_frequency")
_MATRICES = ("transition_matrix", "fundamental_matrix")
_TEN_DIGITS = ("spectral_gap", "convergence")


class Case(NamedTuple):
    """A model, with the method of Chain that is checked on it."""

    name: str
    model: Model
    method: str = "auto"


def spread_of_cases() -> list[Case]:
    """Return every kind of model, both methods, and the parameters at which floats go wrong."""
    game = models.payoff_fitness(50, [[1, 4], [2, 3]], 0.3)
    walk = [[1, 0, 0, 0], [0.2, 0.5, 0.3, 0], [0.1, 0.2, 0.3, 0.4], [0, 0, 0, 1]]
    large, small = models.WrightFisher(30, s=0.05), models.PartialUpdate(8, 2, s=-0.1, h=0.2)
    epochs = [(large, 3), (small, 4), (models.PartialUpdate(20, 10, s=0.02), 2)]
    switch = [[0.9, 0.1], [0.3, 0.7]]
    return [
        Case("neutral: N=50, M=20", models.PartialUpdate(50, 20)),
        Case("Wright-Fisher: N=70, s=0.02", models.WrightFisher(70, s=0.02)),
        Case("Moran: N=1000, s=0.002", models.Moran(1000, s=0.002)),
        Case("nearly neutral: N=60, M=18, s=1e-13", models.PartialUpdate(60, 18, s=1e-13)),
        Case("nearly lethal: N=60, M=15, s=-0.999999", models.PartialUpdate(60, 15, s=-0.999999)),
        Case("recessive lethal: N=40, M=10", models.PartialUpdate(40, 10, s=-1, h=0)),
        Case("lethal: N=30, M=6", models.PartialUpdate(30, 6, s=-1)),
        Case("strong selection: N=60, M=40, s=4", models.PartialUpdate(60, 40, s=4)),
        Case("overdominance: N=60, M=24, s=0.5, h=3", models.PartialUpdate(60, 24, s=0.5, h=3)),
        Case("rare mutation: N=M=50, u=v=1e-9", models.WrightFisher(50, u=1e-9, v=1e-9)),
        Case("a game: N=50, M=5", models.PartialUpdate(50, 5, fitness=game)),
        Case("uniform M: N=40, s=0.02", models.FluctuatingUpdate(40, "uniform", s=0.02)),
        Case("M of 0, 5 or 30: N=40", models.FluctuatingUpdate(40, {0: 0.2, 5: 0.5, 30: 0.3})),
        Case(
            "lifetimes: N=50, p_w=0.7, s_death=-0.1",
            models.LifetimeSelection(50, 0.7, s_death=-0.1),
        ),
        Case("a matrix of one's own: N=3", models.CustomModel(walk)),
        Case("a bottleneck: N=30, 8 and 20", models.History(epochs)),
        Case("a cycle of those sizes", models.Cycle(epochs)),
        Case("two environments: N=30 and 8", models.Switching([large, small], switch)),
        Case("graded: N=2500, M=4, s=0.002", models.PartialUpdate(2500, 4, s=0.002), "graded"),
    ]


def symbolic_rows() -> list[Record]:
    """Return a row for each of the paper's closed forms."""
    from markovpu import symbolic

    claims, rows = symbolic.claims(), []
    with progress(len(claims), "proving", "formula") as advance:
        for claim in claims:
            rows.append(_row(claim.name, "symbolic", OK if claim.holds() else MISS))
            advance(1)
    return rows


def spread_rows() -> list[Record]:
    """Return a row for each built-in case, for the question with the fewest digits to spare."""
    cases, rows = spread_of_cases(), []
    with progress(len(cases), "comparing", "case") as advance:
        for case in cases:
            weakest = min(case_rows(case), key=_digits_to_spare)
            # Every question about these cases has an answer, so a refusal is a miss.
            rows.append(weakest if weakest["result"] == OK else weakest | {"result": MISS})
            advance(1)
    return rows


def case_rows(
    case: Case,
    starts: list[int] | None = None,
    max_seconds: float = MAX_SECONDS,
    **chain_options: Any,
) -> list[Record]:
    """Return a row for each question that both solvers have, from 1, N/2 and N - 1 by default."""
    N = case.model.N
    if N > _LARGEST_N:
        raise LimitError(f"N={N} is beyond high precision; verify a model with N <= {_LARGEST_N}")
    precise = PreciseChain(case.model, digits=_DIGITS, max_size=_LARGEST_N, max_seconds=max_seconds)
    chain = Chain(case.model._in_fractions(as_typed), method=case.method, **chain_options)
    questions = _questions(case.model, starts or sorted({1, N // 2, N - 1}))
    return [_compared(case, chain, precise, *question) for question in questions]


def _questions(model: Model, starts: list[int]) -> Iterator[tuple[str, tuple[Any, ...]]]:
    yield from ((name, (starts,)) for name in _FIRST_PASSAGE)
    if isinstance(model, ChangingModel):
        return
    N = model.N
    yield from ((name, (starts,)) for name in _OF_A_START)
    yield from ((name, ()) for name in _OF_THE_SPECTRUM)
    if N <= _LARGEST_N_IN_TIME:
        yield from ((name, (_TIMES, starts[0])) for name in _IN_TIME)
    if N <= _LARGEST_MATRIX:
        yield from ((name, ()) for name in _MATRICES)


def _compared(case: Case, chain: Any, precise: Any, question: str, args: tuple[Any, ...]) -> Record:
    answers = []
    for solver in (precise, chain):
        try:
            answers.append(getattr(solver, question)(*args))
        except (AccuracyError, ValueError) as refusal:
            if question == _FIRST_PASSAGE[0]:
                raise  # a run that checks nothing must not look like a success
            why = f"{type(solver).__name__} refuses {question}: {one_line(refusal)}"
            return _row(case.name, question, SKIPPED, message=why)
    with np.errstate(invalid="ignore"):  # older NumPy warns on converting the nan of mpmath
        wanted, found = (np.asarray(answer, dtype=np.float64) for answer in answers)
    digits = digits_of_agreement(found, wanted, _least_size(question, wanted))
    promised = 9 if case.model.N > _SMALL_N else 10 if question in _TEN_DIGITS else 11
    return _row(case.name, question, OK if digits >= promised else MISS, digits, promised)


def _least_size(question: str, wanted: Floats) -> Floats | float:
    """Return the size below which the error of a value is taken as absolute."""
    if question.startswith("log_"):
        return 1.0  # its absolute error is the relative error of the probability
    if question == "step_mean":
        return np.where(wanted == 0, 1.0, _TINY)  # decimals may balance where their floats do not
    return _TINY


def digits_of_agreement(found: Floats, wanted: Floats, least: Floats | float = _TINY) -> float:
    """Return -log10 of the worst relative error, from 0 to 16 and rounded down to a tenth."""
    if found.shape != wanted.shape:
        return 0.0
    differ = (found != wanted) & ~(np.isnan(found) & np.isnan(wanted))
    found, wanted, sizes = found[differ], wanted[differ], np.maximum(abs(wanted), least)[differ]
    if not (np.isfinite(found).all() and np.isfinite(wanted).all()):
        return 0.0
    with np.errstate(over="ignore"):
        errors = np.abs(found - wanted) / sizes
    worst = min(max(errors.max(initial=0), sys.float_info.min), 1)
    return min(_FLOAT_DIGITS, math.floor(-10 * math.log10(worst)) / 10)


def _digits_to_spare(row: Record) -> float:
    return -math.inf if row["digits"] is None else float(row["digits"] - row["promised"])


def _row(
    check: str,
    question: str,
    result: str,
    digits: float | None = None,
    promised: int | None = None,
    message: str | None = None,
) -> Record:
    return {
        "result": result,
        "check": check,
        "question": question,
        "digits": digits,
        "promised": promised,
        "message": message,
    }
