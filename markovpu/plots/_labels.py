"""The words on axes and in legends."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from markovpu._files.records import Record

#: The parameters that a curve can run over.
PARAMETER_WORDS = {
    "N": "Population size $N$ (gene copies)",
    "M": "Individuals replaced per step $M$",
    "rho": r"Updated fraction $\rho$",
    "p_w": "Chance of death per step $p_w$",
    "s": "Selection coefficient $s$",
    "s_death": "Selection coefficient on deaths $s_d$",
    "h": "Dominance $h$",
    "u": "Mutation to wild type $u$ (per birth)",
    "v": "Mutation to mutant $v$ (per birth)",
    "generation_time": "Mean lifetime (steps)",
}
AXIS_WORDS = PARAMETER_WORDS | {
    "x": "Starting allele frequency $x$",
    "fraction": "Frequency of the mutant allele",
    "i": "Starting number of mutants $i$",
    "start": "Time of origin (steps)",
    "k": "Copies of the derived allele in the sample",
    "minor": "Copies of the minor allele in the sample",
    "steps": "Time (steps)",
    "generations": "Time (generations)",
}
#: All that may tell one curve from another, in the order in which it is preferred for that.
SETTINGS = (
    *("rho", "N", "M", "p_w", "s", "s_death", "h", "w", "u", "v", "law", "lifetimes", "fitness"),
    *("i", "x", "start", "epochs", "demes", "model", "generation_time"),
)
_SYMBOLS = {"rho": r"\rho", "s_death": "s_d"}
_IN_LEGEND = ("N", "rho", "M", "p_w", "s", "s_death", "h", "u", "v", "i", "n", "q")
_NAMED_MODELS = {
    "Moran": "Moran",
    "WrightFisher": "Wright-Fisher",
    "History": "history",
    "Cycle": "cycle",
    "Switching": "switching",
}
_LONGEST_TEXT = 30
_PER_LINE = 3


def literal(name: object) -> str:
    """Return a name from a user's data so that Matplotlib shows it as it is.

    It would read text between two dollar signs as a formula, and hide a label that starts with _.
    """
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def setting(name: str, value: float) -> str:
    """Return "name = value" in mathtext, with a power of ten where the value is extreme."""
    text = f"{value:g}"
    if value and not 1e-3 < abs(value) < 1e5:
        mantissa, exponent = f"{value:.5e}".split("e")
        factor = {"1": "", "-1": "-"}.get(f"{float(mantissa):g}", rf"{float(mantissa):g}\times")
        text = f"{factor}10^{{{int(exponent)}}}"
    return f"${_SYMBOLS.get(name, name)} = {text}$"


def shared_settings(rows: Sequence[Record]) -> str:
    """Return the parameters that all the rows have in common, for a legend."""
    shared = {
        name: value
        for name, value in rows[0].items()
        if value is not None and all(row.get(name) == value for row in rows)
    }
    if "rho" in shared or shared.get("model") in _NAMED_MODELS:
        shared.pop("M", None)
    parts = []
    if shared.get("model") in _NAMED_MODELS:
        parts.append(_NAMED_MODELS[shared["model"]])
        shared.pop("rho", None)
    if "law" in shared:
        law = shared["law"] if len(shared["law"]) <= _LONGEST_TEXT else "listed values"
        parts.append(
            f"{'$T$' if shared['model'] == 'FluctuatingLifetimes' else '$M$'} ~ {literal(law)}"
        )
    if "w" in shared:
        parts.append(f"$w$ = ({shared['w']})")
    if "given" in shared:
        parts.append(f"given {shared['given']}")
    if "fitness" in shared:
        parts.append("own fitness")
    # A Fraction is described as text, such as "1/3".
    numbers = {name: float(Fraction(shared[name])) for name in _IN_LEGEND if name in shared}
    unremarkable = {"s": 0, "s_death": 0, "u": 0, "v": 0, "i": 1}
    parts += [setting(k, v) for k, v in numbers.items() if v != unremarkable.get(k, math.nan)]
    return ",\n".join(", ".join(parts[k : k + _PER_LINE]) for k in range(0, len(parts), _PER_LINE))
