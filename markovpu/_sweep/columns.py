"""The columns of a sweep: those that it reads, and those that it writes."""

from __future__ import annotations

import unicodedata

from markovpu._compare.table import PROBABILITY, TIMES
from markovpu._files.formats import STAMP
from markovpu._files.table import Columns
from markovpu._parameters.models import LAWS, NUMBERS, folded

NUMERIC = (*NUMBERS, "i")
WHOLE = ("N", "M", "i")
PARAMETERS = ("model", *NUMBERS, *LAWS, "fitness", "i")
#: The parameters that every sweep reports; the others appear when they are given.
ALWAYS = ("model", "N", "M", "rho", "s", "i")

#: Each answer's column, with the quantity and the key under which `compare` gives it.
ANSWERS = {
    f"{quantity}_{key}": (quantity, key)
    for quantity in (PROBABILITY, *TIMES)
    for key in ("exact", "diffusion", "relative_error")
} | {f"log_{PROBABILITY}_{key}": (PROBABILITY, f"log_{key}") for key in ("exact", "diffusion")}
RESULTS = (*ANSWERS, "method", "error_estimate", "status", "message")
TEXT = ("method", "status", "message")
OK, PARTIAL, FAILED = "ok", "partial", "failed"

_SPELLINGS = {folded(name): name for name in PARAMETERS} | {
    "\N{GREEK SMALL LETTER RHO}": "rho",
    "dominance": "h",
}


def parameter_named(header: str) -> str | None:
    """Return the parameter that a header names, whatever its case and spacing."""
    return _SPELLINGS.get(folded(unicodedata.normalize("NFKC", header)))


TABLE_COLUMNS = Columns(
    parameter_named,
    "N,rho,s",
    NUMERIC,
    WHOLE,
    # Every model has these, so NA in them is a value that is missing, not one that is unused.
    optional={*PARAMETERS} - {"N", "s", "i"},
    reserved={*PARAMETERS, "unit", *RESULTS, *STAMP},
)
