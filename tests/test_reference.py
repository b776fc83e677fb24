"""Values made outside this package; tests/reference/README.md says how."""

import json
import sys
from decimal import Decimal
from pathlib import Path

import pytest

import markovpu as mpu


def cases(*names):
    found = []
    for name in names:
        listed = json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
        found += [pytest.param(case, id=f"{name}-{k}") for k, case in enumerate(listed)]
    return found


def promised(case, quantity):
    if case["solver"] == "Diffusion" or quantity in ("spectral_gap", "convergence"):
        return 1e-10
    return 1e-9 if case["params"].get("N", 0) > 1000 else 1e-11


def built(given):
    """Return a model from its name and parameters, which may hold models in turn."""
    if isinstance(given, list):
        return [built(item) for item in given]
    if isinstance(given, dict):
        return getattr(mpu, given["model"])(**{k: built(v) for k, v in given["params"].items()})
    return given


def check(case, **options):
    solver = getattr(mpu, case["solver"])(built(case), **options)
    for entry in case["values"]:
        quantity, wanted = entry["quantity"], Decimal(entry["value"])
        tolerance = case.get("rtol", promised(case, quantity))
        if quantity.endswith("_probability") and 0 < wanted < Decimal("1e-300"):
            quantity, wanted = "log_" + quantity, wanted.ln()
        found = getattr(solver, quantity)(**entry["args"])
        found = found[entry["index"]] if "index" in entry else found
        floor = 1 if quantity.startswith("log_") else sys.float_info.min
        assert abs(found - float(wanted)) <= tolerance * max(abs(float(wanted)), floor), entry


ALL = cases("absorption", "coalescent", "diffusion", "generalised", "large", "mutation", "spectrum")
ALL += cases("histories", "likelihoods", "real_cases", "samples", "strong_signals")


@pytest.mark.parametrize("case", ALL)
def test_every_reference_value_is_met(case):
    check(case)


@pytest.mark.parametrize("case", [c for c in cases("large") if c.values[0]["params"]["N"] <= 1e4])
def test_the_direct_method_meets_the_large_values_that_it_reaches(case):
    check(case, method="direct")


@pytest.mark.parametrize("case", cases("absorption", "large"))
def test_the_graded_method_meets_the_values_at_every_size(case):
    check(case, method="graded")


@pytest.mark.parametrize("method", ["direct", "graded"])
@pytest.mark.parametrize(
    "case",
    [
        case
        for case in cases("histories", "likelihoods", "samples")
        if max(m.N for m in getattr(built(case.values[0]), "models", [built(case.values[0])]))
        <= 5000
    ],
)
def test_both_methods_meet_the_values_for_histories_and_samples(case, method):
    check(case, method=method)
