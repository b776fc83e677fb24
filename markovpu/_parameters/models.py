"""The model that a flat set of parameters names."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from markovpu import models
from markovpu._core import checks
from markovpu._core.types import Number
from markovpu._files.values import read_number
from markovpu._parameters.distributions import distribution_from_text
from markovpu.models import Model
from markovpu.models._changing import ChangingModel


class Kind(NamedTuple):
    """A class of model: the parameters that point to it, and the others that it takes."""

    class_name: str
    marks: tuple[str, ...]
    options: tuple[str, ...]


_BIRTHS = ("s", "h", "w", "u", "v", "fitness")
KINDS = {
    "partial-update": Kind("PartialUpdate", ("M", "rho"), _BIRTHS),
    "wright-fisher": Kind("WrightFisher", (), _BIRTHS),
    "moran": Kind("Moran", (), _BIRTHS),
    "fluctuating-update": Kind("FluctuatingUpdate", ("law",), ("s",)),
    "lifetime-selection": Kind("LifetimeSelection", ("p_w",), ("s", "s_death")),
    "fluctuating-lifetimes": Kind("FluctuatingLifetimes", ("lifetimes",), ("s",)),
}
DISTRIBUTIONS = ("law", "lifetimes")
NUMBERS = ("N", "M", "rho", "p_w", "s", "s_death", "h", "u", "v")
MODEL_PARAMETERS = ("model", *NUMBERS, *DISTRIBUTIONS, "fitness", "w")
_MARKS = ("model", *(mark for kind in KINDS.values() for mark in kind.marks))
#: A table may give both M and rho; they agree if they differ by a spreadsheet's rounding.
_AGREEMENT = 1e-9


def folded(name: str) -> str:
    """Return a name without its case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\N{EN DASH}]", "", name).casefold()


def names_a_kind(names: Collection[str]) -> bool:
    """Return whether one of these parameters says who is replaced in a step."""
    return any(mark in names for mark in _MARKS)


def kind_of(given: Mapping[str, Any]) -> Kind:
    """Return the kind that `model` names, or else the one that the other parameters point to."""
    if (named := given.get("model")) is not None:
        wanted = folded(getattr(named, "__name__", None) or str(named))
        for kind in KINDS.values():
            if folded(kind.class_name) == wanted:
                return kind
        raise ValueError(f"model={named!r:.60} is unknown; use {', '.join(KINDS)}")
    for kind in KINDS.values():
        if any(given.get(mark) is not None for mark in kind.marks):
            return kind
    raise ValueError(
        "nothing says how many are replaced in a step; give M or rho (or law, p_w or lifetimes, "
        "or the model moran or wright-fisher)"
    )


def build_model(parameters: Mapping[str, Any]) -> Model:
    """Return the model with these parameters. None stands for one that is not given."""
    given = {
        name: parameters[name] for name in MODEL_PARAMETERS if parameters.get(name) is not None
    }
    if "N" not in given:
        raise ValueError("N is not given; give N, the number of gene copies")
    N = checks.population_size(given.pop("N"))
    kind = kind_of(given)
    given.pop("model", None)
    if kind.class_name == "FluctuatingLifetimes" and given.keys() & set(DISTRIBUTIONS) == {"law"}:
        given["lifetimes"] = given.pop("law")  # its name in the class
    takes = (*kind.marks, *kind.options)
    for name in sorted(given.keys() - set(takes)):
        # A table of mixed models holds 0 for what does not apply, and 0 changes nothing.
        if name not in ("u", "v", "s_death") or given.pop(name) != 0:
            raise ValueError(
                f"{kind.class_name} takes no {name}; leave it out, and choose from "
                f"{', '.join(takes).removesuffix(', fitness')}"
            )
    if kind.marks and not given.keys() & set(kind.marks):
        raise ValueError(f"{kind.class_name} needs {' or '.join(kind.marks)}; give it")
    for name in given.keys() & set(DISTRIBUTIONS):
        value = given.pop(name)
        given["law"] = distribution_from_text(name, value, N) if isinstance(value, str) else value
    if "w" in given:
        given["w"] = read_fitnesses(given["w"])
    model: Model = getattr(models, kind.class_name)(N, **given)
    return model


def model_of_row(row: Mapping[str, Any], *, round_M: bool = False) -> Model:
    """Return the model of a table's row, which may also state what its other cells settle."""
    given = dict(row)
    if round_M and "rho" in given and "N" in given and kind_of(given).marks == ("M", "rho"):
        rho, N = checks.real("rho", given["rho"]), checks.population_size(given["N"])
        if 0 < rho <= 1 and "M" not in given:
            given["M"] = max(1, math.floor(checks.as_typed(rho) * N + Fraction(1, 2)))
            del given["rho"]
    is_fixed = "model" in given and not kind_of(given).marks  # Moran or Wright-Fisher
    implied = ("M", "rho") if is_fixed else ("rho",) if "M" in given else ()
    model = build_model({name: value for name, value in given.items() if name not in implied})
    for name in given.keys() & set(implied):
        settled = getattr(model, name)
        if not math.isclose(checks.real(name, given[name]), settled, rel_tol=_AGREEMENT):
            raise ValueError(
                f"{name}={given[name]} disagrees with the other parameters, which give "
                f"{name}={settled}; leave it blank"
            )
    return model


def read_several_fitnesses(text: str) -> list[tuple[Number, ...]]:
    """Return the genotype fitnesses in a text, in threes."""
    # Where semicolons or colons separate the numbers, a comma is a decimal mark.
    plain = text.replace(",", ".") if re.search("[;:]", text) else text
    numbers = [read_number("w", word, exact=True) for word in re.findall(r"[^\s,;:()\[\]]+", plain)]
    if not numbers or len(numbers) % 3:
        raise ValueError(
            f"w={text.strip()!r:.60} is not three numbers; give the fitnesses of the genotypes "
            "with 0, 1 and 2 mutant copies, such as 1,1.1,1"
        )
    return [tuple(numbers[k : k + 3]) for k in range(0, len(numbers), 3)]


def read_fitnesses(w: Any) -> Any:
    """Return the genotype fitnesses of one model, if they are given as text."""
    if not isinstance(w, str):
        return w
    first, *others = read_several_fitnesses(w)
    if others:
        raise ValueError(f"w={w.strip()!r:.60} is over three numbers; for several, use sweep")
    return first


def size_at(model: Model, start: object) -> int:
    """Return the size of the population at the time at which runs start."""
    time = checks.whole("start", start, 0)
    return model._size_at(time) if isinstance(model, ChangingModel) else model.N


def describe(model: Model) -> dict[str, Any]:
    """Return the name and the parameters of a model, without those that play no part."""
    parameters = model._parameters()
    idle = [] if parameters.get("u") or parameters.get("v") else ["u", "v"]
    idle += ["s"] if "w" in parameters else []
    return {"model": type(model).__name__} | {k: v for k, v in parameters.items() if k not in idle}
