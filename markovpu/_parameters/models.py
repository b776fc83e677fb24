"""The model that a flat set of parameters names."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from markovpu import models
from markovpu._core import checks
from markovpu._parameters.distributions import distribution_from_text
from markovpu.models import Model


class Kind(NamedTuple):
    """A class of model: the parameters that point to it, and the others that it takes."""

    class_name: str
    marks: tuple[str, ...]
    options: tuple[str, ...]


_BIRTHS = ("s", "h", "u", "v", "fitness")
KINDS = {
    "partial-update": Kind("PartialUpdate", ("M", "rho"), _BIRTHS),
    "wright-fisher": Kind("WrightFisher", (), _BIRTHS),
    "moran": Kind("Moran", (), _BIRTHS),
    "fluctuating-update": Kind("FluctuatingUpdate", ("law",), ("s",)),
    "lifetime-selection": Kind("LifetimeSelection", ("p_w",), ("s", "s_death")),
    "fluctuating-lifetimes": Kind("FluctuatingLifetimes", ("lifetimes",), ("s",)),
}
LAWS = ("law", "lifetimes")
NUMBERS = ("N", "M", "rho", "p_w", "s", "s_death", "h", "u", "v")
MODEL_PARAMETERS = ("model", *NUMBERS, *LAWS, "fitness")


def folded(name: str) -> str:
    """Return a name without its case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\N{EN DASH}]", "", name).casefold()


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
    if kind.class_name == "FluctuatingLifetimes" and given.keys() & set(LAWS) == {"law"}:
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
    for name in given.keys() & set(LAWS):
        law = given.pop(name)
        given["law"] = distribution_from_text(name, law, N) if isinstance(law, str) else law
    model: Model = getattr(models, kind.class_name)(N, **given)
    return model


def describe(model: Model) -> dict[str, Any]:
    """Return the name and the parameters of a model, without the mutation rates if it has none."""
    parameters = model._parameters()
    if not (parameters.get("u") or parameters.get("v")):
        parameters = {name: value for name, value in parameters.items() if name not in ("u", "v")}
    return {"model": type(model).__name__, **parameters}
