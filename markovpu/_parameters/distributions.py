"""Distributions of M and of lifetimes, as text."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from markovpu._core import checks
from markovpu._core.types import Number
from markovpu._files.values import read_number
from markovpu._inputs.distributions import named_distribution
from markovpu.models._distributions.lifetimes import ListedLifetimes
from markovpu.models._distributions.replacement import BinomialReplacement, ListedReplacement

DISTRIBUTION_FORMS = (
    "VALUE:PROBABILITY,..., uniform, binomial:P, geometric:P, poisson:MEAN or 1+poisson:MEAN"
)
_SETTINGS = re.compile(r"\w+=[^,()]+(, \w+=[^,()]+)+")
_NAMED = re.compile(r"(?:(\d+)\+)?(binom|geom|poisson)(?:ial|etric)?:([^:,]+)")


def distribution_from_text(name: str, text: str, N: int) -> object:
    """Return what a model takes as its `law`. A binomial distribution has N trials."""
    plain = "".join(text.lower().split()).strip("{}")
    if plain == "uniform":
        return plain
    if named := _NAMED.fullmatch(plain):
        shift, family, given = named.groups()
        return _named_distribution(name, family, read_number(name, given), int(shift or 0), N)
    pairs = [item.split(":") for item in re.split("[,;]", plain)]
    if not all(len(pair) == 2 and pair[0][:1].isdigit() for pair in pairs):
        raise ValueError(
            f"{name}={text.strip()!r:.60} is not a distribution; write {DISTRIBUTION_FORMS}"
        )
    masses: dict[Number, Number] = {}
    for written, mass in pairs:
        value = read_number(name, written)
        if value in masses:
            raise ValueError(f"{name}={text.strip()!r:.60} lists {value} twice; list it once")
        masses[value] = read_number(name, mass, exact=True)
    return masses


def _named_distribution(name: str, family: str, number: Number, shift: int, N: int) -> object:
    if family != "poisson":
        number = checks.probability(f"the P of {name}", number)
    if (name, family, shift) == ("law", "binom", 0):
        return BinomialReplacement(N, number)  # spares a second for importing scipy.stats
    from scipy import stats

    trials = [N] if family == "binom" else []
    return getattr(stats, family)(*trials, float(number), loc=shift)


def distribution_as_text(source: object) -> str:
    """Return text that tells a distribution from every other."""
    if isinstance(source, str):
        return source.strip()
    if isinstance(source, ListedReplacement | ListedLifetimes):
        source = dict(zip(source.values, source.masses, strict=True))
    if isinstance(source, Sequence | np.ndarray):
        source = dict(enumerate(source))
    if hasattr(source, "xk") or hasattr(getattr(source, "dist", None), "xk"):
        listed = getattr(source, "dist", source)  # scipy.stats.rv_discrete(values=...)
        shift = (named_distribution(source) or ("", {"loc": 0}))[1]["loc"]
        source = dict(zip(listed.xk + shift, listed.pk, strict=True))  # type: ignore[attr-defined]
    if isinstance(source, Mapping):
        return ",".join(f"{value}:{mass}" for value, mass in source.items() if np.any(mass != 0))
    if named := named_distribution(source):
        family, given = named
        return f"{family}({', '.join(f'{key}={given[key]}' for key in sorted(given))})"
    # The text of SciPy's newer classes may name NumPy's types, and lists parameters in any order.
    text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", " ".join(str(source).split()))
    return _SETTINGS.sub(lambda found: ", ".join(sorted(found[0].split(", "))), text)
