"""The file of a sweep outlives a kill, and is never overwritten unasked."""

import contextlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import markovpu as mpu
from markovpu._sweep import solving

pytestmark = pytest.mark.filterwarnings("ignore:.* cases lack exact answers")

GRID = {"N": [4, 5, 6], "M": 2, "s": 0.1}
#: Written by the first release. Never regenerate them: every later release must open them.
FORMAT_1 = Path(__file__).parent / "format_1"
#: Stops for good in its third case, once it has said so.
STALLING = """
import sys
import markovpu as mpu
from markovpu._sweep import solving

def stalling(model, i, **options):
    if model.N == 6:
        print("stalled", flush=True)
        sys.stdin.read()
    return mpu.compare(model, i, **options)

solving.compare = stalling
mpu.sweep(N=[4, 5, 6], M=2, s=0.1, out=sys.argv[1])
"""


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.csv"


@pytest.fixture
def solved(monkeypatch):
    """Return the list of the N of each case that is solved."""
    sizes = []

    def counting(model, i, **options):
        sizes.append(model.N)
        return mpu.compare(model, i, **options)

    monkeypatch.setattr(solving, "compare", counting)
    return sizes


def test_after_a_kill_only_the_missing_case_is_computed(out, solved):
    words = [sys.executable, "-c", STALLING, out]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"stalled"
        with pytest.raises(ValueError, match="another sweep is writing"):
            mpu.sweep(**GRID, out=out, overwrite=True)
        process.kill()
    rows = mpu.sweep(**GRID, out=out, resume=True)
    assert solved == [6]
    assert rows == mpu.sweep(**GRID)


def test_a_file_cut_anywhere_resumes_to_the_same_bytes(out):
    table = [{"name": 'é "1",\nnext', "N": 2}, {"name": "=2", "N": 3}]
    mpu.sweep(table, M=1, out=out)
    whole = out.read_bytes()
    accent = whole.index("é".encode())
    for cut in [0, 9, *range(accent - 3, accent + 12), *range(len(whole) - 3, len(whole) + 1)]:
        out.write_bytes(whole[:cut])
        mpu.sweep(table, M=1, out=out, resume=True)
        assert out.read_bytes() == whole


def test_a_wider_grid_adds_its_new_cases_in_order(out, solved):
    mpu.sweep(N=[6, 4], M=2, s=0.1, out=out, resume=True)
    mpu.sweep(**GRID, out=out, resume=True)
    assert solved == [6, 4, 5]
    assert [line.split(",")[1] for line in out.read_text().splitlines()] == ["N", "4", "5", "6"]


def test_a_file_that_passed_through_a_windows_editor_resumes(out, solved):
    mpu.sweep(N=[4, 5], M=2, s=0.1, out=out)
    out.write_bytes(f"{out.read_text()},,\n \n".replace("\n", "\r\n").encode("utf-8-sig"))
    mpu.sweep(**GRID, out=out, resume=True)
    assert solved == [4, 5, 6]


def test_a_repeated_case_is_kept_as_often_as_it_was_done(out, solved):
    mpu.sweep(N=[4, 4], M=1, out=out)
    assert len(mpu.sweep(N=[4, 4, 4], M=1, out=out, resume=True)) == len(solved) == 3


def test_a_failed_case_is_tried_again(out):
    assert (
        mpu.sweep(N=500, rho=1, method="direct", max_memory=100, out=out)[0]["status"] == "failed"
    )
    assert mpu.sweep(N=500, rho=1, out=out, resume=True)[0]["status"] == "ok"
    assert len(out.read_text().splitlines()) == 2


def test_a_probability_below_the_float_range_survives_the_file(out):
    mpu.sweep(N=901, M=1, s=-0.9, out=out)
    (row,) = mpu.sweep(N=901, M=1, s=-0.9, out=out, resume=True)
    assert f"{row['fixation_probability_exact']:.6e}" == "9.000000e-901"


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({}, FileExistsError, "exists"),
        ({"resume": True, "s": 0.2}, ValueError, "row 2 is not a case of this sweep"),
        ({"resume": True, "N": [4, 5]}, ValueError, "row 4 is not a case of this sweep"),
        ({"resume": True, "unit": "generations"}, ValueError, "not a case of this sweep"),
        ({"resume": True, "h": 0.5}, ValueError, r"other columns than this sweep \(h\)"),
        ({"overwrite": True, "jobs": 0}, ValueError, "jobs=0"),
    ],
)
def test_a_refused_sweep_leaves_the_file_as_it_was(out, change, error, message):
    mpu.sweep(**GRID, out=out)
    before = out.read_bytes()
    with pytest.raises(error, match=message):
        mpu.sweep(**GRID | change, out=out)
    assert out.read_bytes() == before


def test_the_table_of_parameters_is_never_the_output(out):
    out.write_text("N,M\n4,1\n")
    with pytest.raises(ValueError, match="is the table of parameters"):
        mpu.sweep(out, out=out, overwrite=True)
    assert out.read_text() == "N,M\n4,1\n"


def test_a_file_of_a_later_format_asks_for_an_upgrade(out):
    mpu.sweep(**GRID, out=out)
    out.write_text(out.read_text().replace(",1\n", ",99\n"))
    with pytest.raises(ValueError, match=r"has format 99.*upgrade"):
        mpu.sweep(**GRID, out=out, resume=True)


def test_cases_that_the_file_cannot_tell_apart_are_not_mixed_up(out):
    grid = {"N": 4, "M": 1, "fitness": [lambda i: 1.0 + 0 * i, lambda i: 2.0 + 0 * i]}
    mpu.sweep(**grid, out=out)
    with pytest.raises(ValueError, match="cannot be told apart"):
        mpu.sweep(**grid, out=out, resume=True)


def test_a_file_of_format_1_resumes_with_nothing_computed(out, solved):
    shutil.copy(FORMAT_1 / "results.csv", out)
    first, tiny, bad = mpu.sweep(FORMAT_1 / "cases.csv", out=out, resume=True)
    assert solved == []
    assert (first["name"], tiny["name"], bad["status"]) == ("Zürich, 2", "=A1", "failed")
    assert first["fixation_probability_exact"] == pytest.approx(512 / 1023, rel=1e-11)
    assert f"{tiny['fixation_probability_exact']:.6e}" == "9.000000e-901"


def test_a_file_of_format_1_serves_as_a_table_of_parameters():
    rows = mpu.sweep(FORMAT_1 / "results.csv")
    assert [row["status"] for row in rows] == ["ok", "ok", "failed"]
    assert rows[0]["fixation_probability_exact"] == pytest.approx(512 / 1023, rel=1e-11)


@pytest.mark.parametrize("option", ["resume", "overwrite"])
def test_a_second_sweep_in_the_same_process_cannot_write_the_file(out, monkeypatch, option):
    link = out.with_name("link.csv")

    def intruding(model, i, **options):
        with pytest.raises(ValueError, match="another sweep is writing"):
            mpu.sweep(**GRID, out=link if link.exists() else out, **{option: True})
        return mpu.compare(model, i, **options)

    with contextlib.suppress(OSError):  # Windows may allow no links
        link.symlink_to(out)
    monkeypatch.setattr(solving, "compare", intruding)
    assert mpu.sweep(**GRID, out=out)["status"].tolist() == ["ok"] * 3
    assert len(out.read_text().splitlines()) == 4
    assert {*out.parent.iterdir()} <= {out, link}
