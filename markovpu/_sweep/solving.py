"""The results of one case."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from markovpu._compare.table import compare
from markovpu._core.errors import AccuracyError
from markovpu._files.records import Record, one_line
from markovpu._sweep.columns import ANSWERS, FAILED, OK, PARTIAL, RESULTS
from markovpu.models import Model


def solve_case(model: Model, i: int, options: Mapping[str, Any]) -> Record:
    """Return the result cells of a case. Whatever goes wrong becomes its message."""
    try:
        records = compare(model, i, **options)
    except Exception as error:
        return failure(error)
    by_quantity = {row["quantity"]: row for row in records}
    answered = [row["exact"] is not None for row in records]
    return {
        **{column: by_quantity[quantity][key] for column, (quantity, key) in ANSWERS.items()},
        **records.facts,
        "status": OK if all(answered) else PARTIAL if any(answered) else FAILED,
        "message": "; ".join(records.notes) or None,
    }


def failure(cause: object) -> Record:
    """Return the result cells of a case that has no answer."""
    explains_itself = isinstance(cause, str | ValueError | AccuracyError | ChildProcessError)
    message = one_line(cause if explains_itself else f"{type(cause).__name__}: {cause}")
    return dict.fromkeys(RESULTS) | {"status": FAILED, "message": message}
