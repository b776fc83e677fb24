"""markovpu verify passes a sound Chain, and fails a wrong number or a wrong formula."""

import dataclasses
import json
import math

import numpy as np
import pytest

import markovpu as mpu
from markovpu import symbolic
from markovpu._compare import verify as _verify
from markovpu.cli import main

SMALL = "-N 12 -M 3 -s 0.1 --only numeric"


def verify(capsys, words):
    status = main(["verify", *words.split(), "--format", "json"])
    return status, json.loads(capsys.readouterr().out)


def questions(report, result):
    return [row["question"] for row in report["results"] if row["result"] == result]


def refuse(*args, **options):
    raise mpu.AccuracyError("too hard")


def test_the_default_run_passes_with_a_line_for_each_formula_and_each_case(capsys, monkeypatch):
    # All the formulas are proved in tests/symbolic.
    few = symbolic.claims()[:3]
    monkeypatch.setattr(symbolic, "claims", lambda: few)
    status, report = verify(capsys, "")
    assert [row for row in report["results"] if row["result"] != "ok"] == []
    checks = [*few, *_verify.spread_of_cases()]
    assert [row["check"] for row in report["results"]] == [check.name for check in checks]
    assert (status, report["passed"]) == (0, len(checks))


def test_a_given_model_gets_a_line_for_every_question_of_precise_chain(capsys):
    status, report = verify(capsys, SMALL)
    asked = {name for name in dir(mpu.PreciseChain) if not name.startswith("_")}
    assert set(questions(report, "ok")) == asked - {"model", "digits"}
    assert (status, report["parameters"]["M"]) == (0, 3)


def test_a_slightly_wrong_number_is_a_miss_with_its_digits(capsys, monkeypatch):
    right = mpu.Chain.fixation_time
    monkeypatch.setattr(mpu.Chain, "fixation_time", lambda *args: right(*args) * (1 + 9e-11))
    assert main(["verify", *SMALL.split()]) == 1
    (miss,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("MISS")]
    assert miss.split()[-3:] == ["fixation_time", "10", "11"]


def test_a_wrong_formula_is_a_miss(capsys, monkeypatch):
    first, second = symbolic.claims()[:2]
    wrong = dataclasses.replace(first, formula=2 * first.formula)
    monkeypatch.setattr(symbolic, "claims", lambda: [wrong, second])
    status, report = verify(capsys, "--only symbolic")
    assert (status, [row["result"] for row in report["results"]]) == (1, ["MISS", "ok"])


def test_a_refused_question_is_skipped_with_its_reason(capsys, monkeypatch):
    monkeypatch.setattr(mpu.Chain, "spectral_gap", refuse)
    status, report = verify(capsys, SMALL)
    assert "spectral_gap" in questions(report, "skipped")
    assert "Chain refuses spectral_gap: too hard" in report["notes"]
    assert status == 0


def test_a_refusal_in_the_spread_is_a_miss(capsys, monkeypatch):
    monkeypatch.setattr(mpu.Chain, "sojourn_times", refuse)
    monkeypatch.setattr(_verify, "spread_of_cases", lambda: [_verify.Case("Moran", mpu.Moran(4))])
    status, report = verify(capsys, "--only numeric")
    assert (status, questions(report, "MISS")) == (1, ["sojourn_times"])


def test_a_run_that_can_check_nothing_fails(capsys, monkeypatch):
    monkeypatch.setattr(mpu.Chain, "fixation_probability", refuse)
    assert main(["verify", *SMALL.split()]) == 1
    assert "too hard" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("-N 1e9 -M 1", "verify a model with N <= 20000"),
        ("-N 3000 --rho 1", "limit of max_seconds=30"),
        ("-N 10 -M 2 -i 11", "i=11 is out of range"),
        ("-N 10 --lifetimes 2:0.5,3:0.5", "not a Markov chain"),
        ("-i 3", "apply to a model"),
        ("-N 10 -M 2 --only symbolic", "takes no model"),
    ],
)
def test_bad_input_is_refused_in_one_line(capsys, words, message):
    assert main(["verify", *words.split()]) == 2
    out, err = capsys.readouterr()
    assert message in err
    assert (out, err.count("\n")) == ("", 1)


@pytest.mark.parametrize(
    ("found", "wanted", "digits"),
    [
        ([1, 0, math.nan, -math.inf], [1, 0, math.nan, -math.inf], 16),
        ([1, 1.00002e-200], [1, 1e-200], 4.6),
        ([0], [1e-200], 0),
        ([1e-20], [0], 0),
        ([1e300], [0], 0),
        ([math.nan], [1], 0),
        ([1], [math.inf], 0),
        ([1, 1], [1], 0),
    ],
)
def test_digits_of_agreement_are_those_of_the_worst_relative_error(found, wanted, digits):
    assert _verify.digits_of_agreement(np.array(found), np.array(wanted)) == digits
