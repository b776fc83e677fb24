"""`compare` puts each solver's answer in the right cell, and keeps what it has when one refuses."""

import decimal
import json
import math
import pickle
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pandas as pd
import pytest

import markovpu as mpu

QUANTITIES = ["fixation_probability", "absorption_time", "fixation_time", "extinction_time"]
#: From one mutant: 0 with chance 1/5, and 2 with chance 3/10, in each step.
PAIR = mpu.Moran(2, s=0.5)


def by_quantity(records):
    return {row["quantity"]: row for row in records}


def reference(name, **params):
    cases = json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())
    return next(case["values"] for case in cases if case["params"] == params)


def test_each_start_gets_four_rows():
    rows = mpu.compare(mpu.Moran(10), [1, 7])
    assert [(row["i"], row["quantity"]) for row in rows] == [
        (i, name) for i in (1, 7) for name in QUANTITIES
    ]


@pytest.mark.parametrize(
    ("column", "name", "params"),
    [
        ("exact", "absorption", {"N": 8, "M": 4, "s": 0.1}),
        ("diffusion", "diffusion", {"N": 1000, "M": 250, "s": 0.002}),
    ],
)
def test_the_columns_hold_the_reference_values(column, name, params):
    values = [value for value in reference(name, **params) if value["quantity"] in QUANTITIES]
    assert len(values) >= 6
    for value in values:
        rows = by_quantity(mpu.compare(mpu.PartialUpdate(**params), value["args"]["i"]))
        assert rows[value["quantity"]][column] == pytest.approx(float(value["value"]), rel=1e-10)


def test_the_relative_error_is_diffusion_over_exact_less_one():
    exact, diffusion = 512 / 1023, math.expm1(-2 / 1.9) / math.expm1(-20 / 1.9)
    row = mpu.compare(mpu.Moran(10, s=1))[0]
    assert row["relative_error"] == pytest.approx(diffusion / exact - 1, rel=1e-10)


def test_generations_change_the_times_only():
    rows = mpu.compare(PAIR, unit="generations")
    assert [row["exact"] for row in rows] == pytest.approx([0.6, 1, 1, 1], rel=1e-12)
    assert [row["unit"] for row in rows] == [None, *["generations"] * 3]


def test_a_probability_below_the_float_range_is_zero_but_prints_as_itself():
    records = pickle.loads(pickle.dumps(mpu.compare(mpu.Moran(901, s=-0.9))))
    row = records[0]  # 9/(10^901 - 1)
    assert row["exact"] == 0.0
    assert row["log_exact"] == pytest.approx(math.log(9) - 901 * math.log(10), rel=1e-14)
    assert f"{row['exact']:.6e}" == "9.000000e-901"
    assert " 9e-901 " in str(records)


def test_such_a_probability_has_only_the_digits_that_the_error_of_its_log_leaves(monkeypatch):
    monkeypatch.setattr(mpu.Chain, "error_estimate", lambda chain: 1e-6)
    # 1/(2^1100 - 1) is 7.362e-332, and its log of -762 is then known to 0.0008.
    assert repr(mpu.compare(mpu.Moran(1100, s=-0.5))[0]["exact"]) == "7.362e-332"


def test_the_ends_are_certain_and_an_impossible_time_is_nan():
    rows = by_quantity(mpu.compare(mpu.WrightFisher(10, s=0.1), 0))
    assert [rows["fixation_probability"][key] for key in ("exact", "relative_error")] == [0, 0]
    assert math.isnan(rows["fixation_time"]["exact"])


def test_more_rows_can_be_asked_for():
    rows = by_quantity(mpu.compare(PAIR, also=["extinction_probability", "fixation_time_std"]))
    assert rows["extinction_probability"]["exact"] == pytest.approx(0.4, rel=1e-12)
    assert rows["fixation_time_std"]["exact"] == pytest.approx(math.sqrt(2), rel=1e-12)
    assert rows["fixation_time_std"]["diffusion"] is None


def test_the_substitution_time_has_one_row_that_starts_from_zero():
    # Every newborn is a mutant: 1 step to replace the first wild type, and 2 for the second.
    *_, before, row = mpu.compare(mpu.Moran(2, v=1), [1, 2], also="substitution_time")
    assert (before["quantity"], row["i"]) == ("extinction_time", 0)
    assert row["exact"] == pytest.approx(3, rel=1e-12)


def test_digits_gives_that_many_and_leaves_the_decimal_context_alone():
    with decimal.localcontext(decimal.Context(prec=5)):
        records = mpu.compare(mpu.Moran(30, s=Fraction(-1, 2)), digits=40)
    assert records[0]["exact"] == decimal.Context(prec=40).divide(Decimal(1), Decimal(2**30 - 1))
    assert records.facts == {"method": "precise", "digits": 40}


def test_exact_answers_stay_where_the_diffusion_has_none():
    records = mpu.compare(mpu.CustomModel([[1, 0, 0], [0.25, 0.25, 0.5], [0, 0, 1]]))
    assert records[0]["exact"] == pytest.approx(2 / 3, rel=1e-12)
    assert records[0]["diffusion"] is None
    assert "no diffusion limit" in records[0]["message"]
    assert len(records.notes) == 1


def test_the_diffusion_stays_where_there_is_no_chain():
    records = mpu.compare(mpu.FluctuatingLifetimes(50, {2: 0.5, 3: 0.5}), 10)
    assert (records[0]["exact"], records.facts["method"]) == (None, None)
    assert records[0]["diffusion"] == pytest.approx(0.2, rel=1e-10)
    assert "simulate" in records[0]["message"]


def test_the_method_and_its_error_are_read_after_the_last_question(monkeypatch):
    class Switching(mpu.Chain):
        method, error = "graded", 1e-15

        def extinction_time(self, i, unit):
            self.method, self.error = "direct", 1e-10
            return super().extinction_time(i, unit=unit)

        def error_estimate(self):
            return self.error

    monkeypatch.setattr("markovpu._compare.table.Chain", Switching)
    assert mpu.compare(PAIR).facts == {"method": "direct", "error_estimate": 1e-10}


def test_the_records_load_into_pandas_as_numbers():
    frame = pd.DataFrame(mpu.compare(PAIR))
    assert frame["quantity"].tolist() == QUANTITIES
    assert frame["exact"].dtype == frame["relative_error"].dtype == float


def test_a_long_result_is_shortened_at_a_prompt_but_prints_in_full():
    records = mpu.compare(mpu.Moran(40), range(1, 40))
    assert str(records).count("absorption_time") == 39
    assert (
        repr(records).count("absorption_time") == records._repr_html_().count("absorption_t") < 20
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"i": 3}, ValueError, "i=3 is out of range"),
        ({"unit": "years"}, ValueError, "unit='years'"),
        ({"method": "fast"}, ValueError, "method='fast'"),
        ({"also": "speed"}, ValueError, "also='speed'"),
        ({"also": True}, ValueError, "also=True"),
        ({"digits": 0}, ValueError, "digits=0"),
        ({"digits": 20, "method": "direct"}, ValueError, "method of its own"),
        ({"digits": 20, "also": "fixation_time_std"}, ValueError, "not offered with digits"),
        ({"max_size": 10}, ValueError, "give digits"),
        ({"s": 0.1}, TypeError, "give it to the model"),
    ],
)
def test_bad_input_raises_instead_of_leaving_blanks(options, error, message):
    with pytest.raises(error, match=message):
        mpu.compare(PAIR, **options)


def test_a_method_that_does_not_fit_raises():
    with pytest.raises(mpu.LimitError, match="max_memory"):
        mpu.compare(mpu.WrightFisher(10**9), method="direct")


def test_a_table_with_no_answer_at_all_is_an_error():
    with pytest.raises(ValueError, match="use method='direct'"):
        mpu.compare(mpu.CustomModel([[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]]), method="graded")


def test_both_solvers_start_from_the_count_nearest_to_a_frequency():
    row = mpu.compare(mpu.Moran(10), x=0.26)[0]
    assert (row["x"], row["i"]) == (0.26, 3)
    assert [row["exact"], row["diffusion"]] == pytest.approx([0.3, 0.3], rel=1e-10)


def test_each_time_of_origin_gets_its_rows_and_the_diffusion_is_labelled():
    history = mpu.History([(mpu.WrightFisher(10), 1), (mpu.WrightFisher(4), 1)])
    records = mpu.compare(history, [1, 2], start=[0, 2])
    assert records["start"][::4].tolist() == [0, 0, 2, 2]
    assert records["exact"][::4] == pytest.approx([0.1, 0.2, 0.25, 0.5], rel=1e-11)
    assert "harmonic mean" in records.notes[-1]
    constant = mpu.compare(mpu.Moran(4), [1, 2], start=[0, 2])
    assert constant["exact"][::4] == pytest.approx([0.25, 0.5] * 2, rel=1e-11)


def test_a_huge_range_of_counts_is_refused_before_it_is_listed():
    with pytest.raises(mpu.LimitError, match="4000000000 rows"):
        mpu.compare(mpu.Moran(10**9), range(10**9))
