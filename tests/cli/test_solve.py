"""``markovpu solve``: its flags name the right model, and its formats lose nothing."""

import decimal
import json
import math
from decimal import Decimal
from pathlib import Path

import pytest

import markovpu as mpu

MAIN_JOB = "solve -N 1000 --rho 0.25 -s 0.01"
#: From the reference values.
MAIN_ANSWERS = {
    "fixation_probability": 1.130865528251e-02,
    "absorption_time": 4.718083983465e01,
    "fixation_time": 2.333442933848e03,
}
TINY = "solve -N 901 -M 1 -s -0.9"  # fixes with chance 9/(10^901 - 1)


def reference_cases(name):
    cases = json.loads((Path(__file__).parents[1] / "reference" / f"{name}.json").read_text())
    return [case for case in cases if case["solver"] == "Chain" and case["params"]["N"] <= 100]


def flags_for(params):
    if isinstance(law := params.get("law"), list | dict):
        masses = enumerate(law) if isinstance(law, list) else law.items()
        params = params | {"law": ",".join(f"{value}:{mass}" for value, mass in masses)}
    return " ".join(f"{'-' * min(len(name), 2)}{name} {value}" for name, value in params.items())


def test_the_main_job_prints_an_aligned_table_with_units_method_and_error(command):
    heading, table, footer = (part.splitlines() for part in command(MAIN_JOB).out.split("\n\n"))
    assert heading == ["PartialUpdate: N=1000, M=250, rho=0.25, s=0.01"]
    assert table[0].split() == ["quantity", "i", "exact", "diffusion", "relative_error", "unit"]
    cells = {line.split()[0]: line.split() for line in table[1:]}
    for name, value in MAIN_ANSWERS.items():
        assert cells[name][2] == f"{value:.10g}"
    assert {line.rindex("  ") for line in table} == {table[0].index("  unit")}
    assert cells["extinction_time"][-1] == "steps"
    assert footer[0] == "method: direct"
    assert 0 < float(footer[1].removeprefix("error estimate: ")) < 1e-11


def test_json_has_the_parameters_the_versions_and_every_digit(command):
    result = command(f"{MAIN_JOB} --format json")
    parameters = {"model": "PartialUpdate", "N": 1000, "M": 250, "rho": 0.25, "s": 0.01}
    assert result.json["parameters"] == parameters
    assert (result.json["version"], result.json["format_version"]) == (mpu.__version__, 1)
    for name, value in MAIN_ANSWERS.items():
        assert result.quantities()[name] == pytest.approx(value, rel=1e-11)


def test_csv_repeats_the_parameters_in_every_row(command):
    rows = command(f"{MAIN_JOB} -i 1,10 --format csv").csv
    assert [(row["N"], row["i"]) for row in rows] == [("1000", "1")] * 4 + [("1000", "10")] * 4
    assert float(rows[4]["exact"]) == pytest.approx(1.075013258163e-01, rel=1e-11)


def test_json_has_null_for_an_impossible_time_and_the_log_of_zero(command):
    result = command("solve -N 10 -M 2 -i 0 --format json")
    assert result.quantities()["fixation_time"] is None
    assert result.column("log_exact")[0] is None


def test_a_probability_below_the_float_range_prints_in_every_format(command):
    in_json = json.loads(command(f"{TINY} --format json").out, parse_float=Decimal)
    in_csv = Decimal(command(f"{TINY} --format csv").csv[0]["exact"])
    assert " 9e-901 " in command(TINY).out
    assert in_json["results"][0]["exact"] == in_csv
    assert in_json["results"][0]["relative_error"] is None  # above 1e+500, which parsers refuse
    assert abs(in_csv / Decimal("9e-901") - 1) < 1e-11


def test_a_billion_and_a_negative_exponent_work_as_typed(command):
    result = command("solve -N 1e9 --model moran -s -1e-9 --format json")
    log_ratio = -math.log1p(-1e-9)
    expected = math.expm1(log_ratio) / math.expm1(1e9 * log_ratio)
    assert result.quantities()["fixation_probability"] == pytest.approx(expected, rel=1e-9, abs=0)
    assert result.json["method"] == "graded"
    assert result.json["error_estimate"] < 1e-9


def test_the_rows_that_can_be_had_are_printed_beside_a_refusal(command, monkeypatch):
    def refuse(*args, **options):
        raise mpu.AccuracyError("the iteration stalled;\nuse a smaller N")

    monkeypatch.setattr(mpu.Chain, "fixation_time", refuse)
    line = "solve -N 2 -M 1 -s 0.5"
    exact = command(f"{line} --format json", status=1).column("exact")
    assert exact.pop(2) is None
    assert exact == pytest.approx([0.6, 2, 2], rel=1e-12)
    assert "note: exact: the iteration stalled; use a smaller N" in command(line, status=1).out
    assert "the iteration stalled" in command(f"{line} --format csv", status=1).err


@pytest.mark.parametrize("case", reference_cases("generalised") + reference_cases("mutation"))
def test_the_flags_of_every_model_give_its_reference_values(command, case):
    values = [v for v in case["values"] if v["quantity"] in MAIN_ANSWERS and v["args"] == {"i": 1}]
    result = command(f"solve {flags_for(case['params'])} --format json")
    assert result.json["parameters"]["model"] == case["model"]
    for value in values:
        expected = pytest.approx(float(value["value"]), rel=1e-11, abs=0)
        assert result.quantities()[value["quantity"]] == expected


@pytest.mark.parametrize("spelling", ["-h -0.5", "-h=-0.5", "--h -.5", "--dominance=-1/2"])
def test_dominance_has_several_spellings(command, spelling):
    # With one mutant in two, the two alleles have the mean fitnesses 5/4 and 3/4.
    result = command(f"solve -N 2 -M 1 -s 1 {spelling} --format json")
    assert result.quantities()["fixation_probability"] == pytest.approx(1.25 / 2, rel=1e-12)


@pytest.mark.parametrize(
    "flags", ["--lifetimes geometric:0.25", "--law binomial:0.25", "--p-w 1/4 --s-death 0"]
)
def test_three_names_for_independent_deaths_give_one_answer(command, flags):
    # At N = 2 a step gains a mutant with chance (1/4)(3/5)(9/10), and loses one with (1/10)(17/20).
    result = command(f"solve -N 2 -s 0.5 {flags} --format json")
    assert result.quantities()["fixation_probability"] == pytest.approx(27 / 44, rel=1e-12)


def test_also_adds_rows(command):
    result = command(
        "solve -N 2 -M 1 -v 1 --also substitution-time,fixation_time_std --format json"
    )
    assert result.quantities()["substitution_time"] == pytest.approx(3, rel=1e-12)
    assert result.quantities()["fixation_time_std"] == pytest.approx(math.sqrt(2), rel=1e-12)


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_digits_prints_all_fifty(command, form):
    expected = decimal.Context(prec=50).divide(Decimal(1), Decimal(2**100 - 1))
    assert f"{expected:e}" in command(f"solve -N 100 -M 1 -s -0.5 --digits 50 --format {form}").out


def test_digits_reads_a_long_decimal_exactly(command):
    result = command("solve -N 2 -M 1 -s 0.000000000000000000000040000000000000000004 --digits 45")
    # (1 + s)/(2 + s) = 1/2 + s/4 - s^2/8 + ...
    assert "0.500000000000000000000010000000000000000001000" in result.out


def test_the_limits_of_digits_are_named_and_can_be_moved(command):
    assert "max_size=2000" in command("solve -N 1e5 -M 1 --digits 20", status=2).err
    assert "max_size=5" in command("solve -N 10 -M 1 --digits 20 --max-size 5", status=2).err
    assert "max_seconds" in command("solve -N 50 -M 9 --digits 20 --max-seconds 1e-6", status=2).err
