"""The cases of a sweep, and the row that each gets."""

import csv
import sys

import numpy as np
import pandas as pd
import pytest

import markovpu as mpu
from markovpu._core import progress
from tests.terminal import Terminal

pytestmark = pytest.mark.filterwarnings("ignore:.* cases lack exact answers")


def moran_probability(N, s, i=1):
    return (1 - (1 + s) ** -i) / (1 - (1 + s) ** -N)


def column(rows, name):
    return [row[name] for row in rows]


def test_every_combination_gets_a_row_with_its_own_answer():
    rows = mpu.sweep(N=np.array([10, 20]), M=1, s="-0.1,0.5", i=range(1, 3))
    cases = [(N, s, i) for N in (10, 20) for s in (-0.1, 0.5) for i in (1, 2)]
    assert [(row["N"], row["s"], row["i"]) for row in rows] == cases
    expected = [moran_probability(*case) for case in cases]
    assert column(rows, "fixation_probability_exact") == pytest.approx(expected, rel=1e-11)


def test_the_last_keyword_varies_fastest():
    rows = mpu.sweep(s=[0, 1], M=1, N=[2, 3])
    assert column(rows, "N") == [2, 3, 2, 3]


def test_exact_and_diffusion_stand_side_by_side_in_the_unit_asked_for():
    (row,) = mpu.sweep(N=2, M=1, unit="generations")
    entropy_form = 2 * 2 * np.log(2) / 1.5
    assert row["absorption_time_exact"] == pytest.approx(1, rel=1e-11)
    assert row["absorption_time_diffusion"] == pytest.approx(entropy_form, rel=1e-10)
    assert row["absorption_time_relative_error"] == pytest.approx(entropy_form - 1, rel=1e-10)
    assert (row["unit"], row["method"], row["status"]) == ("generations", "direct", "ok")


@pytest.mark.parametrize(
    "params",
    [
        [{"N": 10, "M": 1, "s": 0.5}, {"n": "4", "Model": "Wright-Fisher"}],
        pd.DataFrame({"N": [10, 4], "M": [1, None], "rho": [None, 1], "s": [0.5, None]}),
        [mpu.Moran(10, s=0.5), mpu.WrightFisher(4)],
    ],
    ids=["dicts", "DataFrame", "models"],
)
def test_a_table_may_be_dicts_a_data_frame_or_models(params):
    rows = mpu.sweep(params)
    assert column(rows, "M") == [1, 4]
    expected = [moran_probability(10, 0.5), 0.25]
    assert column(rows, "fixation_probability_exact") == pytest.approx(expected, rel=1e-11)


def test_one_table_may_mix_the_models(tmp_path):
    (tmp_path / "cases.csv").write_text(
        'N,rho,law,p_w,lifetimes,u\n8,0.5,,,,0\n8,,"1:0.5,4:0.5",,,0\n8,,,0.3,,0\n'
        "8,,,,geometric:0.3,0\n"
    )
    rows = mpu.sweep(tmp_path / "cases.csv")
    models = ["PartialUpdate", "FluctuatingUpdate", "LifetimeSelection", "FluctuatingLifetimes"]
    assert column(rows, "model") == models
    assert column(rows, "fixation_probability_exact") == pytest.approx([1 / 8] * 4, rel=1e-11)


def test_a_bad_case_gets_its_message_and_the_others_go_on():
    def broken(counts):
        raise KeyError("no such count")

    bad = [{"s": -2}, {"i": 11}, {"s": "high"}, {"rho": 0.5}, {"fitness": broken}]
    rows = mpu.sweep([{"N": 10, "M": 1} | change for change in [*bad, {}]])
    assert column(rows, "status") == ["failed"] * 5 + ["ok"]
    causes = ["s >= -1", "i=11", "'high' is not a number", "rho=0.5 disagrees", "no such count"]
    for row, cause in zip(rows, causes, strict=False):
        assert cause in row["message"]
    assert pd.DataFrame(rows)["fixation_time_exact"].dtype == float


def test_a_case_with_one_answer_refused_keeps_the_others(monkeypatch):
    def refuse(*args, **options):
        raise mpu.AccuracyError("the iteration stalled")

    monkeypatch.setattr(mpu.Chain, "fixation_time", refuse)
    (row,) = mpu.sweep(N=2, M=1)
    assert (row["status"], row["message"]) == ("partial", "exact: the iteration stalled")
    assert row["extinction_time_exact"] == pytest.approx(2, rel=1e-11)


@pytest.mark.parametrize(
    ("row", "note"),
    [({"sel": 0.1}, "no column is named s"), ({"s": 0, "unit": "generations"}, "are in steps")],
)
def test_a_column_that_was_meant_to_count_is_noted(row, note):
    assert note in mpu.sweep([{"N": 4, "M": 1} | row]).notes[0]


def test_carried_text_cannot_become_a_formula(tmp_path):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "-0.5", "a;=1", 'say "no",\nthen']
    rows = mpu.sweep([{"=head": text, "N": 2, "M": 1} for text in texts], out=tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        written = column(csv.DictReader(file), "'=head")
    assert written == [f"'{text}" for text in texts[:6]] + texts[6:]
    assert '"a;=1"' in (tmp_path / "out.csv").read_text()
    assert column(rows, "=head") == texts


def test_a_terminal_shows_a_progress_bar(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "_DELAY", 0)
    mpu.sweep(N=[2, 3], M=1)
    assert "sweep:" in sys.stderr.getvalue()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"N": 10}, ValueError, "give M or rho"),
        ({"N": [], "M": 1}, ValueError, "N has no values"),
        ({"N": 10, "M": 1, "rho": 0.1}, ValueError, "both M and rho"),
        ({"N": 10, "M": 1, "selection": 0.1}, TypeError, "selection is not a parameter"),
        ({"N": 10, "model": "island"}, ValueError, "model='island' is unknown"),
        ({"N": 10, "M": 1, "method": "fast"}, ValueError, "method='fast'"),
        ({"N": "2:2000", "M": "1:2000"}, mpu.LimitError, "split it"),
        ({"params": [{"N": 10, "M": 1}], "N": 5}, ValueError, "N is given both"),
        ({"params": [10, 20]}, TypeError, "params holds 10"),
        ({"N": 10, "M": 1, "out": "rows.xlsx"}, ValueError, "ends in .csv"),
        ({"N": 10, "M": 1, "executor": "threads"}, TypeError, "not an executor"),
    ],
)
def test_what_is_wrong_with_every_case_raises(options, error, message):
    with pytest.raises(error, match=message):
        mpu.sweep(**options)
