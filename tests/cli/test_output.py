"""Output is whole or the status says otherwise, and long output is counted and streamed."""

import io
import os
import subprocess
import sys

import pytest

from markovpu.cli import _output

LONG = [
    "evolve -N 6 --rho 1 -i 3 -t 0:4 --distribution",
    "evolve -N 6 --rho 1 -i 0 -t 0,5,1e19 --given fixation",
    "coalescent -N 10 -M 5 -n 4 --transitions",
    "coalescent -N 10 -M 5 -n 2,3 -t 1,10",
    "simulate -N 6 -M 1 -i 3 --trajectories 2 --seed 1",
    "spectrum -N 5 -M 1 --quasi-stationary",
]


@pytest.mark.parametrize("line", LONG)
@pytest.mark.parametrize("form", ["csv", "json", "table"])
def test_streamed_output_equals_that_which_is_formatted_at_once(command, monkeypatch, line, form):
    whole = command(f"{line} --format {form}").out
    monkeypatch.setattr(_output, "_SHORT", 0)
    monkeypatch.setattr("markovpu._files.long_output._PIECE_ROWS", 2)
    streamed = command(f"{line} --format {form}").out
    assert streamed.split() == whole.split() if form == "table" else streamed == whole


def test_too_long_an_output_is_refused_before_any_work(command, monkeypatch):
    monkeypatch.setattr("markovpu.Coalescent.transition_matrix", None)
    result = command("coalescent -N 1e5 --rho 0.25 -n 50000 --transitions", status=2)
    assert (result.out, "1250025000 rows" in result.err) == ("", True)


def test_millions_of_rows_need_no_flag(command, monkeypatch):
    counts = []
    monkeypatch.setattr(
        "markovpu.cli._output.show_rows", lambda _, count, *__: counts.append(count)
    )
    command("coalescent -N 1e4 --rho 0.25 -n 5000 --transitions")
    assert counts == [12502500]


def test_the_limit_on_rows_names_the_value_that_lifts_it(command):
    line = "evolve -N 3 --rho 1 -t 0,1 --distribution --format csv --max-rows"
    assert command(f"{line} 4", status=2).err.endswith("--max-rows 5\n")
    assert len(command(f"{line} 5").csv) == 5


def test_a_write_that_takes_only_a_part_is_continued(command, monkeypatch):
    class Narrow(io.BytesIO):
        def write(self, data):
            return super().write(data[:7])

    line = "coalescent -N 10 -M 5 -n 3"
    whole = command(line).out
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Narrow()))
    command(line)
    assert sys.stdout.buffer.getvalue().decode() == whole


def test_a_file_that_is_cut_short_fails_the_command_without_a_buffer_too(tmp_path):
    pytest.importorskip("resource")
    program = (
        "import resource, sys; from markovpu.cli import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)); sys.exit(main(sys.argv[1:]))"
    )
    words = [sys.executable, "-Bc", program, "coalescent", "-N50", "-M5", "--transitions"]
    unbuffered = os.environ | {"PYTHONUNBUFFERED": "1"}
    with (tmp_path / "out").open("wb") as out:
        done = subprocess.run(words, stdout=out, stderr=subprocess.PIPE, env=unbuffered)
    message = b"markovpu: error: the output is incomplete: File too large\n"
    assert (done.returncode, done.stderr) == (2, message)


@pytest.mark.parametrize("line", ["solve -N 4 -M 1", "sweep -N 4 -M 1", "--help"])
def test_a_closed_stdout_is_no_fault_of_ours(command, monkeypatch, line):
    monkeypatch.setattr(sys, "stdout", None)
    assert command(line, status=2).err.startswith("markovpu: error: standard output is closed")
    command("sweep -N 4 -M 1 --out out.csv")


def test_with_a_closed_stderr_no_message_falls_among_the_rows(command, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert len(command("sweep -N 10,8 --rho 0.25", status=1).out.splitlines()) == 3


def test_a_note_on_the_table_of_epochs_is_not_lost_in_the_fs_format(command, tmp_path):
    (tmp_path / "epochs.csv").write_text("steps,N,sel\n5,20,0.1\n")
    assert "not read: sel" in command("sfs --epochs epochs.csv -n 4 --format fs").err
