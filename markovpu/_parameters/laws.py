"""Laws of M and of lifetimes, as text."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from markovpu import _checks
from markovpu._parameters.values import read_number
from markovpu._types import Number
from markovpu.models._laws import BinomialLaw, ListedLaw
from markovpu.models._lifetime_laws import ListedLifetimes
from markovpu.models._reading_laws import named_distribution

LAW_FORMS = (
    "VALUE:PROBABILITY,..., uniform, binomial:P, geometric:P, poisson:MEAN or 1+poisson:MEAN"
)
_NAMED = re.compile(r"(?:(\d+)\+)?(binom|geom|poisson)(?:ial|etric)?:([^:,]+)")


def law_from_text(name: str, text: str, N: int) -> object:
    """Return what a model takes as its law. A binomial law has N trials."""
    plain = "".join(text.lower().split()).strip("{}")
    if plain == "uniform":
        return plain
    if named := _NAMED.fullmatch(plain):
        shift, family, given = named.groups()
        return _named_law(name, family, read_number(name, given), int(shift or 0), N)
    pairs = [item.split(":") for item in re.split("[,;]", plain)]
    if not all(len(pair) == 2 and pair[0][:1].isdigit() for pair in pairs):
        raise ValueError(f"{name}={text.strip()!r:.60} is not a law; write {LAW_FORMS}")
    masses: dict[Number, Number] = {}
    for written, mass in pairs:
        value = read_number(name, written)
        if value in masses:
            raise ValueError(f"{name}={text.strip()!r:.60} lists {value} twice; list it once")
        masses[value] = read_number(name, mass, exact=True)
    return masses


def _named_law(name: str, family: str, number: Number, shift: int, N: int) -> object:
    if family != "poisson":
        number = _checks.probability(f"the P of {name}", number)
    if (name, family, shift) == ("law", "binom", 0):
        return BinomialLaw(N, number)  # spares the import of scipy.stats, a second of start-up
    from scipy import stats

    trials = [N] if family == "binom" else []
    return getattr(stats, family)(*trials, float(number), loc=shift)


def law_as_text(law: object) -> str:
    """Return text that tells a law from every other."""
    if isinstance(law, str):
        return law.strip()
    if isinstance(law, ListedLaw | ListedLifetimes):
        law = dict(zip(law.values, law.masses, strict=True))
    if isinstance(law, Sequence | np.ndarray):
        law = dict(enumerate(law))
    if hasattr(law, "xk") or hasattr(getattr(law, "dist", None), "xk"):
        listed = getattr(law, "dist", law)  # scipy.stats.rv_discrete(values=...)
        shift = (named_distribution(law) or ("", {"loc": 0}))[1]["loc"]
        law = dict(zip(listed.xk + shift, listed.pk, strict=True))  # type: ignore[attr-defined]
    if isinstance(law, Mapping):
        return ",".join(f"{value}:{mass}" for value, mass in law.items() if np.any(mass != 0))
    if named := named_distribution(law):
        family, given = named
        return f"{family}({', '.join(f'{key}={given[key]}' for key in sorted(given))})"
    return str(law)
