"""``markovpu sweep``: its flags, its output and its exit status."""

import io
import sys
from pathlib import Path

import pytest


def test_a_grid_of_lists_and_ranges_goes_to_stdout_in_order(command):
    rows = command("sweep -N log:10:100:2 -M 1 -s -1e-1 lin:0:0.1:2").csv
    cases = [(N, s) for N in ("10", "100") for s in ("-0.1", "0.0", "0.1")]
    assert [(row["N"], row["s"]) for row in rows] == cases
    assert float(rows[4]["fixation_probability_exact"]) == pytest.approx(0.01, rel=1e-11)


def test_two_jobs_print_what_one_prints(command):
    line = "sweep -N 400,10,11,12 --rho 0.5"
    assert command(f"{line} --jobs 2", status=1).out == command(f"{line} --out -", status=1).out


def test_a_failed_case_is_in_its_row_in_the_status_and_on_stderr(command):
    result = command("sweep -N 10,8 --rho 0.25", status=1)
    assert [row["status"] for row in result.csv] == ["failed", "ok"]
    assert "use M=2 or M=3" in result.csv[0]["message"]
    assert result.err.startswith("markovpu: 1 of 2 cases lack exact answers")


def test_the_other_formats_hold_the_same_rows(command):
    assert command("sweep -N 4,8 -M 2 --format json").column("rho") == [0.5, 0.25]
    assert len(command("sweep -N 4,8 -M 2 --format table").out.splitlines()) == 3


def test_a_table_comes_from_stdin_and_crosses_with_flags(command, monkeypatch):
    table = "Site;N;Rho\nŁódź;8;0,5\n".encode("cp1250")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(table)))
    rows = command("sweep --params - --encoding cp1250 -i 1,2").csv
    assert [(row["Site"], row["M"], row["i"]) for row in rows] == [("Łódź", "4", i) for i in "12"]


def test_a_pipe_gets_utf8_whatever_the_locale(command, monkeypatch):
    Path("cases.csv").write_bytes("site,N,M\nŁódź,8,4\n".encode())
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    command("sweep --params cases.csv")
    assert "\nŁódź,".encode() in sys.stdout.buffer.getvalue()


def test_a_file_is_replaced_only_when_asked(command):
    Path("out.csv").write_text("my notes\n")
    line = "sweep -N 4 -M 2 --out out.csv"
    assert "--overwrite" in command(line, status=2).err
    assert "not the output of a sweep" in command(f"{line} --resume", status=2).err
    assert Path("out.csv").read_text() == "my notes\n"
    assert command(f"{line} --overwrite").out == ""
    assert Path("out.csv").read_text() == command("sweep -N 4 -M 2").out


def test_a_missing_dask_gets_the_install_command(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = command("sweep -N 4 -M 2 --scheduler tcp://127.0.0.1:1", status=2)
    assert 'pip install ".[dask]"' in result.err
