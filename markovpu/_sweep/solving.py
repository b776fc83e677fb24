"""The results of one case."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from markovpu._compare.questions import Question
from markovpu._compare.table import compare
from markovpu._core.errors import AccuracyError
from markovpu._files.records import Record, one_line
from markovpu._sweep.columns import FAILED, OK, PARTIAL, answer_columns, result_columns
from markovpu._sweep.plan import Case


def solve_case(case: Case, questions: list[Question], options: Mapping[str, Any]) -> Record:
    """Return the result cells of a case. Whatever goes wrong becomes its message."""
    if case.model is None:
        return failure(case.problem, questions)
    also = [question.label for question in questions]
    try:
        records = compare(case.model, case.labels["i"], start=case.start, also=also, **options)
    except Exception as error:
        return failure(error, questions)
    by_quantity = {row["quantity"]: row for row in records}
    answered = [row["exact"] is not None for row in records]
    columns = answer_columns(questions)
    return {
        **{column: by_quantity[quantity][key] for column, (quantity, key) in columns.items()},
        **records.facts,
        "status": OK if all(answered) else PARTIAL if any(answered) else FAILED,
        "message": "; ".join(records.notes) or None,
    }


def failure(cause: object, questions: list[Question]) -> Record:
    """Return the result cells of a case that has no answer."""
    explains_itself = isinstance(cause, str | ValueError | AccuracyError | ChildProcessError)
    message = one_line(cause if explains_itself else f"{type(cause).__name__}: {cause}")
    return dict.fromkeys(result_columns(questions)) | {"status": FAILED, "message": message}
