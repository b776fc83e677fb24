"""The columns of a parameter sweep: those that it reads, and those that it writes."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from markovpu._compare.questions import MAIN, PROBABILITY, Question
from markovpu._files.formats import STAMP
from markovpu._files.table import Columns
from markovpu._parameters.histories import HISTORY_PARAMETERS
from markovpu._parameters.models import MODEL_PARAMETERS, NUMBERS
from markovpu._parameters.tables import spellings

PARAMETERS = (*MODEL_PARAMETERS, *HISTORY_PARAMETERS, "start", "x", "i")
NUMERIC = (*NUMBERS, "ploidy", "start", "x", "i")
WHOLE = ("N", "M", "ploidy", "start", "i")
#: The parameters that every sweep reports; the others appear when they are given.
ALWAYS = ("model", "N", "M", "rho", "s", "i")
#: Users give these names to columns of their own too, so their cells decide what they are.
SHARED_NAMES = ("w", *HISTORY_PARAMETERS, "start", "x")

TEXT = ("method", "status", "message")
OK, PARTIAL, FAILED = "ok", "partial", "failed"


def answer_columns(questions: Iterable[Question]) -> dict[str, tuple[str, str]]:
    """Return each answer's column, with the quantity and the key under which `compare` gives it."""
    labels = [question.label for question in questions]
    values = {
        f"{label}_{key}": (label, key)
        for label in labels
        for key in ("exact", "diffusion", "relative_error")
    }
    logs = {
        f"log_{label}_{key}": (label, f"log_{key}")
        for label in labels
        for key in ("exact", "diffusion")
        if label in (PROBABILITY, "extinction_probability")
    }
    return values | logs


def result_columns(questions: Iterable[Question]) -> list[str]:
    """Return the columns that follow those which name a case."""
    return [*answer_columns(questions), "method", "error_estimate", "status", "message"]


def table_columns(shared: Collection[str] = (), written: Collection[str] = ()) -> Columns:
    """Return the columns of a table, with some of `SHARED_NAMES` and more that are `written`."""
    always = [name for name in PARAMETERS if name not in SHARED_NAMES]
    return Columns(
        spellings(always, exact=shared),
        "N,rho,s",
        NUMERIC,
        WHOLE,
        # Every case has these, so NA in them is a value that is missing, not one that is unused.
        optional={*PARAMETERS} - {"N", "s", "i"},
        reserved={*always, "unit", *result_columns(MAIN), *written, *STAMP},
        may_end_in_prose=False,
    )
