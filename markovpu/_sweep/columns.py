"""The columns of a sweep: those that it reads, and those that it writes."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterable

from markovpu._compare.table import PROBABILITY, TIMES
from markovpu._files.formats import STAMP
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
OK, PARTIAL, FAILED = "ok", "partial", "failed"

_SPELLINGS = {folded(name): name for name in PARAMETERS} | {
    "\N{GREEK SMALL LETTER RHO}": "rho",
    "dominance": "h",
}
_RESERVED = {*PARAMETERS, "unit", *RESULTS, *STAMP}


def parameter_named(header: str) -> str | None:
    """Return the parameter that a header names, whatever its case and spacing."""
    return _SPELLINGS.get(folded(unicodedata.normalize("NFKC", header)))


def carried_names(headers: Iterable[str]) -> list[str]:
    """Return names for the user's own columns that clash neither with ours nor with each other."""
    names: list[str] = []
    for header in headers:
        names.append(_unused(f"input_{header}" if header in _RESERVED else header, names))
    return names


def _unused(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 2))
    return next(candidate for candidate in (name, *numbered) if candidate not in taken)
