"""Exact answers beside the diffusion approximation."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from markovpu._compare.answers import Asked
from markovpu._compare.arguments import chain_arguments, starting_points
from markovpu._compare.questions import (
    AGES,
    HITTING,
    PROBABILITY,
    TIMES,
    WITHOUT_START,
    Question,
    questions_with,
)
from markovpu._core import checks
from markovpu._core.errors import LimitError
from markovpu._core.types import Unit
from markovpu._files import notation
from markovpu._files.records import Record, Records
from markovpu._inputs.questions import ONE, Origin
from markovpu._parameters.models import describe
from markovpu.chain import Chain
from markovpu.diffusion import Diffusion
from markovpu.models._base import Model, checked_model

__all__ = ["PROBABILITY", "TIMES", "Comparison", "compare"]

_WITH_LOGS = (PROBABILITY, "extinction_probability")


class _Value(NamedTuple):
    number: Any = None
    log: float | None = None
    #: The relative error of the log, or 0 where rounding is all that is known.
    error: float = 0.0


def compare(
    model: Model,
    i: ArrayLike = ONE,
    *,
    x: ArrayLike | None = None,
    start: ArrayLike | None = None,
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
        Any model. For a population that changes, the diffusion is that of a constant stand-in,
        and a note says which.
    i, x : int or float, or an array of them
        The starting count, or the starting frequency, which is rounded to the nearest count. Each
        gets four rows.
    start : int or array of int, optional
        The step at which the runs begin, in a population that changes; 0 by default.
    unit : {"steps", "generations"}
        Unit of the times.
    also : str or list of str
        More rows: "extinction_probability", "substitution_time", any time with "_std" behind, or
        "spectral_gap". Others take a number after a colon: "fixation_time_quantile:0.95" and the
        same for absorption and extinction, "hitting_probability:100" and "hitting_time:100" for
        a target count, and "allele_age:100" and "allele_age_std:100" for an observed count.
    method, max_memory
        As for `Chain`.
    digits : int, optional
        Take the exact values from `PreciseChain`, as ``Decimal`` numbers of this many digits.
    **limits
        ``max_seconds`` for each question and, with `digits`, ``max_size`` as for `PreciseChain`.

    Returns
    -------
    list of dict
        It prints as a table, gives a column by its name, and has ``to_pandas()``. The keys are
        ``quantity``, ``start`` and ``x`` if they are given, ``i``, ``exact``, ``diffusion``,
        ``relative_error`` (diffusion/exact - 1), ``unit``, ``log_exact`` and ``log_diffusion``
        (natural logs, of the fixation and extinction probabilities only) and ``message``. Where a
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
    comparison = Comparison(model, method=method, max_memory=max_memory, digits=digits, **limits)
    return comparison.records(Origin(i, x, start), questions_with(also), unit)


class Comparison:
    """The exact solver and the diffusion of one model, with the options of `compare`."""

    def __init__(self, model: Model, *, digits: int | None = None, **options: Any) -> None:
        self._model = checked_model(model)
        self._digits = None if digits is None else checks.whole("digits", digits, 1)
        self.exact = _exact_solver(model, self._digits, options)
        self._diffusion = Asked("diffusion", lambda: Diffusion(model))

    def records(self, origin: Origin, questions: list[Question], unit: Unit) -> Records:
        """Return a row for each time of origin, each starting count and each question."""
        checks.choice("unit", unit, checks.UNITS)
        places, arguments = starting_points(self._model, origin, len(questions))
        exact, diffusion = self.exact, self._diffusion
        for question in questions:
            question.check_count(self._model.N)
            if self._digits and not hasattr(exact.solver, question.name):
                raise ValueError(
                    f"{question.name} is not offered with digits={self._digits}; leave out one"
                )
        exact_values = [self._values(exact, q, arguments, unit, self._digits) for q in questions]
        exact.raise_if_all_refused(LimitError)
        approximations = [
            self._values(diffusion, q, arguments, unit, None) if hasattr(Diffusion, q.name) else []
            for q in questions
        ]
        if not diffusion.answered:
            exact.raise_if_all_refused()
        asked = list(zip(questions, exact_values, approximations, strict=True))
        rows = [
            self._row(question, place, _at(values, k), _at(approximate, k), unit)
            for k, place in enumerate(places)
            for question, values, approximate in asked
            if question.name not in WITHOUT_START
        ]
        for question, values, approximate in asked:
            if question.name in WITHOUT_START:
                count = None if question.name == "spectral_gap" else 0
                place = dict.fromkeys(places[0] if places else ()) | {"i": count}
                rows.append(self._row(question, place, _at(values, 0), _at(approximate, 0), unit))
        precise = {"method": "precise", "digits": self._digits}
        return Records(
            rows,
            parameters=describe(self._model),
            facts=precise if self._digits else exact.chain_facts(),
            notes=exact.why_not() + diffusion.why_not() + diffusion.stand_in(),
            unprinted=("log_exact", "log_diffusion", "message"),
            beyond_range=exact.beyond_range() + diffusion.beyond_range(),
        )

    def _values(
        self, solver: Asked, question: Question, where: Record, unit: Unit, digits: int | None
    ) -> list[_Value]:
        name, first = question.name, [] if question.number is None else [question.number]
        options = {} if name in WITHOUT_START else dict(where)
        if name in (*HITTING, *AGES):
            options.pop("start", None)  # the solver says why they need a constant population
        timed = {"unit": unit} if question.unit(unit) == unit else {}
        answer = solver.ask_as(question.label, name, *first, **options, **timed)
        if answer is None:
            return []
        numbers = [_decimal(v, digits) if digits else float(v) for v in np.ravel(answer).tolist()]
        logs = solver.ask(f"log_{name}", **options) if name in _WITH_LOGS else None
        if logs is None:
            return [_Value(number) for number in numbers]
        error = solver.ask("error_estimate") if hasattr(solver.solver, "error_estimate") else 0.0
        return [
            _Value(value if digits else notation.probability(float(value), log, error), log, error)
            for value, log in zip(numbers, np.ravel(logs).astype(float).tolist(), strict=True)
        ]

    def _row(
        self, question: Question, place: Record, exact: _Value, diffusion: _Value, unit: Unit
    ) -> Record:
        error: float | None
        if exact.log is not None and diffusion.log is not None:
            error = notation.relative_error_of_logs(diffusion.log, exact.log, exact.error)
        else:
            error = notation.relative_error(diffusion.number, exact.number)
        asked = question.label, f"log_{question.label}"
        reasons = self.exact.why_not(*asked) + self._diffusion.why_not(*asked)
        return {
            "quantity": question.label,
            **place,
            "exact": exact.number,
            "diffusion": diffusion.number,
            "relative_error": error,
            "unit": question.unit(unit),
            "log_exact": exact.log,
            "log_diffusion": diffusion.log,
            "message": "; ".join(reasons) or None,
        }


def _at(values: list[_Value], index: int) -> _Value:
    # The answers of a constant model are not repeated for each time of origin.
    return values[index % len(values)] if values else _Value()


def _exact_solver(model: Model, digits: int | None, options: dict[str, Any]) -> Asked:
    for name in options.keys() - {"method", "max_memory", "max_seconds", "max_size"}:
        raise TypeError(f"{name} is not an argument of compare; give it to the model")
    size = {"max_size": options.pop("max_size")} if "max_size" in options else {}
    checked = chain_arguments(**options)
    if digits is None:
        if size:
            raise ValueError("max_size limits the work for digits; give digits, or leave it out")
        return Asked("exact", lambda: Chain(model, **checked))
    if checked.pop("method") != "auto" or "max_memory" in checked:
        raise ValueError(
            f"digits={digits} has a method of its own; leave out method and max_memory"
        )
    from markovpu.precise import PreciseChain  # here, as it loads mpmath

    precise = PreciseChain(model, digits=digits, **checked, **size)
    return Asked("exact", lambda: precise)


def _decimal(value: object, digits: int) -> Decimal:
    import mpmath

    return Decimal(mpmath.nstr(value, digits, strip_zeros=False))
