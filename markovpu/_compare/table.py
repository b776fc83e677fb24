"""Exact answers beside the diffusion approximation."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from markovpu._compare.answers import Asked
from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Ints, Unit
from markovpu._files import notation
from markovpu._files.records import Record, Records
from markovpu._parameters.models import describe
from markovpu.chain import Chain
from markovpu.diffusion import Diffusion
from markovpu.models._base import Model, checked_model

PROBABILITY = "fixation_probability"
TIMES = ("absorption_time", "fixation_time", "extinction_time")
METHODS = ("auto", "direct", "graded")
PRECISE_LIMITS = ("max_size", "max_seconds")
_PROBABILITIES = (PROBABILITY, "extinction_probability")
#: The one question with no `i`: it starts from 0.
_SUBSTITUTION = "substitution_time"
#: The questions that every solver takes; the other extras are for Chain alone.
_SHARED = (*_PROBABILITIES, *TIMES)
EXTRAS = ("extinction_probability", *(f"{name}_std" for name in TIMES), _SUBSTITUTION)


class _Value(NamedTuple):
    number: Any = None
    log: float | None = None
    #: The relative error of the log, or 0 where rounding is all that is known.
    error: float = 0.0


def compare(
    model: Model,
    i: ArrayLike = 1,
    *,
    unit: Unit = "steps",
    also: str | Iterable[str] = (),
    method: str = "auto",
    max_memory: int | None = None,
    digits: int | None = None,
    **limits: Any,
) -> Records:
    """Return the fixation probability and the three mean times, exact and by diffusion.

    Parameters
    ----------
    model : Model
        Any model.
    i : int or array of int
        Starting number of mutants. Each start gets four rows.
    unit : {"steps", "generations"}
        Unit of the times.
    also : str or list of str
        More rows: "extinction_probability", any of the times with "_std" behind, or
        "substitution_time".
    method, max_memory
        As for `Chain`.
    digits : int, optional
        Take the exact values from `PreciseChain`, as ``Decimal`` numbers of this many digits.
    **limits
        With `digits`: ``max_size`` and ``max_seconds``, as for `PreciseChain`.

    Returns
    -------
    list of dict
        It prints as a table, and ``pandas.DataFrame`` takes it. The keys are ``quantity``, ``i``,
        ``exact``, ``diffusion``, ``relative_error`` (diffusion/exact - 1), ``unit``, ``log_exact``
        and ``log_diffusion`` (natural logs, of probabilities only) and ``message``. Where a
        solver refuses a question the value is None, and ``message`` says why. A probability
        below the float range equals 0.0, and prints with its true exponent. The list's
        attribute ``facts`` holds the method and its error estimate.

    Raises
    ------
    LimitError
        If the model is too large for the method that was asked for. If neither solver has any
        answer, the first refusal is raised too.

    Examples
    --------
    >>> from markovpu import Moran, compare
    >>> row = compare(Moran(10, s=1))[0]
    >>> row["quantity"], round(row["exact"] * 1023, 9), round(row["relative_error"], 3)
    ('fixation_probability', 512.0, 0.301)
    """
    model = checked_model(model)
    starts = checks.counts("i", i, 0, model.N).ravel()
    checks.choice("unit", unit, checks.UNITS)
    digits = None if digits is None else checks.whole("digits", digits, 1)
    questions = _questions(also, digits)
    exact = _exact_solver(model, digits, chain_arguments(method, max_memory), limits)
    diffusion = Asked("diffusion", lambda: Diffusion(model))

    exact_values = {name: _values(exact, name, starts, unit, digits) for name in questions}
    exact.raise_if_all_refused(LimitError)
    approximations = {
        name: _values(diffusion, name, starts, unit, None)
        if name in _SHARED
        else [_Value()] * len(exact_values[name])
        for name in questions
    }
    if not diffusion.answered:
        exact.raise_if_all_refused()
    cells = [
        (name, k, start)
        for k, start in enumerate(starts.tolist())
        for name in questions
        if name != _SUBSTITUTION
    ]
    if _SUBSTITUTION in questions:
        cells.append((_SUBSTITUTION, 0, 0))
    rows = [
        {"quantity": name, "i": start}
        | _side_by_side(exact_values[name][k], approximations[name][k], name, unit)
        | {"message": _message(name, exact, diffusion)}
        for name, k, start in cells
    ]
    facts = exact.chain_facts() if digits is None else {"method": "precise", "digits": digits}
    return Records(
        rows,
        parameters=describe(model),
        facts=facts,
        notes=exact.why_not() + diffusion.why_not(),
        unprinted=("log_exact", "log_diffusion", "message"),
    )


def chain_arguments(method: str, max_memory: int | None) -> dict[str, Any]:
    """Return the checked keyword arguments of Chain."""
    options: dict[str, Any] = {"method": checks.choice("method", method, METHODS)}
    if max_memory is not None:
        options["max_memory"] = checks.whole("max_memory", max_memory, 1)
    return options


def _questions(also: str | Iterable[str], digits: int | None) -> list[str]:
    names = also if isinstance(also, Iterable) and not isinstance(also, str) else [also]
    extra = [checks.choice("also", name, EXTRAS) for name in names]
    for name in extra:
        if digits and name not in _SHARED:
            raise ValueError(f"{name} is not offered with digits={digits}; leave out one of them")
    return list(dict.fromkeys([PROBABILITY, *TIMES, *extra]))


def _exact_solver(
    model: Model, digits: int | None, options: dict[str, Any], limits: dict[str, Any]
) -> Asked:
    for name in limits:
        if name not in PRECISE_LIMITS:
            raise TypeError(f"{name} is not an argument of compare; give it to the model")
        if digits is None:
            raise ValueError(f"{name} limits the work for digits; give digits, or leave it out")
    if digits is None:
        return Asked("exact", lambda: Chain(model, **options))
    if options != {"method": "auto"}:
        raise ValueError(
            f"digits={digits} has a method of its own; leave out method and max_memory"
        )
    from markovpu.precise import PreciseChain  # here, as it loads mpmath

    precise = PreciseChain(model, digits=digits, **limits)
    return Asked("exact", lambda: precise)


def _values(
    solver: Asked, question: str, starts: Ints, unit: Unit, digits: int | None
) -> list[_Value]:
    if question == _SUBSTITUTION:
        return [_Value(solver.ask(question, unit=unit))]
    is_chance = question in _PROBABILITIES
    answer = solver.ask(question, starts, **({} if is_chance else {"unit": unit}))
    if answer is None:
        return [_Value()] * len(starts)
    numbers = [float(x) if digits is None else _decimal(x, digits) for x in answer]
    logs = solver.ask(f"log_{question}", starts) if is_chance else None
    if logs is None:
        return [_Value(number) for number in numbers]
    error = solver.ask("error_estimate") if hasattr(solver.solver, "error_estimate") else 0.0
    return [
        _Value(number if digits else notation.probability(float(number), log, error), log, error)
        for number, log in zip(numbers, np.asarray(logs, dtype=float).tolist(), strict=True)
    ]


def _decimal(value: object, digits: int) -> Decimal:
    import mpmath

    return Decimal(mpmath.nstr(value, digits, strip_zeros=False))


def _side_by_side(exact: _Value, diffusion: _Value, question: str, unit: Unit) -> Record:
    error: float | None
    if exact.log is not None and diffusion.log is not None:
        error = notation.relative_error_of_logs(diffusion.log, exact.log, exact.error)
    else:
        error = notation.relative_error(diffusion.number, exact.number)
    return {
        "exact": exact.number,
        "diffusion": diffusion.number,
        "relative_error": error,
        "unit": None if question in _PROBABILITIES else unit,
        "log_exact": exact.log,
        "log_diffusion": diffusion.log,
    }


def _message(question: str, *solvers: Asked) -> str | None:
    reasons = [why for solver in solvers for why in solver.why_not(question, f"log_{question}")]
    return "; ".join(reasons) or None
