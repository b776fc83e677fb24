"""Help, versions, exit statuses, and one line for whatever goes wrong."""

import importlib
import os
import subprocess
import sys

import pytest

import markovpu as mpu

PROGRAM = [sys.executable, "-m", "markovpu"]
COMMANDS = ["solve", "spectrum", "evolve", "coalescent", "simulate", "sweep"]


@pytest.mark.parametrize("line", ["--version", "solve --version"])
def test_version_prints_the_version(command, line):
    assert command(line).out == f"markovpu {mpu.__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_is_listed_and_its_help_ends_with_examples(command, name):
    assert name in command("--help").out
    assert f"examples:\n  markovpu {name} " in command(f"{name} -h").out


@pytest.mark.parametrize(
    "line",
    [
        line.removeprefix("markovpu ")
        for name in COMMANDS[:-1]
        for line in importlib.import_module(f"markovpu.cli._{name}").EXAMPLES.splitlines()
    ],
)
def test_the_examples_in_the_help_run(command, line):
    assert len(command(line).out.splitlines()) > 4


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "no command"),
        ("slove -N 10", "'slove' is not a command"),
        ("solve", "N is not given"),
        ("solve -N", "-N: expected one argument"),
        ("solve -N 100", "give M or rho"),
        ("solve -N 1 -M 1", "N=1 is out of range"),
        ("solve -N 1e13 -M 1", "N=10000000000000 is out of range"),
        ("solve -N 10.5 -M 1", "N=10.5 is not whole"),
        ("solve -N 1,000 -M 1", "N='1,000' is not a number"),
        ("solve -N 100 --rho 0.333", "use M=33 or M=34"),
        ("solve -N 100 -M 5 --rho 0.05", "both M=5 and rho=0.05"),
        ("solve -N 100 -M 5 -s -1.5", "give s >= -1"),
        ("solve -N 100 -M 5 -s nan", "s='nan' is not a number"),
        ("solve -N 100 -M 5 -s -inf", "s='-inf' is not a number"),
        ("solve -N 100 -M 5 -u 2", "u=2 is not a probability"),
        ("solve -N 100 -M 5 -i 101", "i=101 is out of range"),
        ("solve -N 100 -M 5 --unit years", "'years'"),
        ("solve -N 100 -M 5 --fast", "does not take --fast"),
        ("solve -N 100 -M 5 --digits 0", "digits=0"),
        ("solve -N 100 -M 5 --p-w 0.1", "takes no p_w"),
        ("solve -N 100 --model moran -M 5", "Moran takes no M"),
        ("solve -N 100 --model island", "model='island' is unknown"),
        ("solve -N 100 --law 1:0.5,2:0.6", "sum"),
        ("solve -N 100 --law uniform -u 0.1", "takes no u"),
        ("solve -N 100 --p-w 0", "p_w=0"),
        ("solve -N 1e9 --rho 1 --method direct", "max_memory"),
        ("solve --matrix absent.csv", "absent.csv: No such file"),
        ("solve --matrix absent.csv -N 10", "leave out N"),
        ("spectrum -N 10 -M 1 -k 12", "k=12 is out of range"),
        ("spectrum -N 10 -M 1 --stationary", "give u > 0 or v > 0"),
        ("evolve -N 10 -M 1 -t -1", "t=-1 is out of range"),
        ("evolve -N 10 -M 1 -t 1.5", "t=1.5 is not whole"),
        ("evolve -N 10 -M 1 -t -1 --unit generations", "t=-1 is negative"),
        ("evolve -N 10 -M 1 --curves speed", "curves='speed' is unknown"),
        ("evolve -N 1e9 --rho 1 -t 5 --distribution", "max_memory"),
        ("coalescent -N 10 -M 1 -n 11", "n=11 is out of range"),
        ("coalescent -N 10 -M 1 -s 0.1", "under selection"),
        ("simulate -N 10 -M 1 --runs 0", "runs=0 is out of range"),
        ("simulate -N 10 -M 1 --seed -1", "seed=-1 is out of range"),
        ("sweep --rho 1", "N is not given"),
        ("sweep -N 10 -M 1 --jobs 0", "jobs=0 is out of range"),
        ("sweep -N 10 -M 1 --resume", "resume needs a file"),
        ("sweep -N 10 -M 1 --out a.csv --resume --overwrite", "give one of them"),
        ("sweep -N 10 -M 1 --out a.csv --format json", "--out writes CSV"),
        ("sweep -N 10 -M 1 --out absent/a.csv", "No such file"),
        ("sweep -N 10 -M 1 --out .", "not an ordinary file"),
        ("sweep -N 10 -M 1 --scheduler ''", "--scheduler is empty"),
        ("sweep --params absent.csv", "absent.csv: No such file"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(command, line, cause):
    result = command(line, status=2)
    (message,) = result.err.splitlines()
    assert message.startswith("markovpu: error: ")
    assert cause in message
    assert result.out == ""


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [(KeyError("x"), 3, "fault: KeyError"), (KeyboardInterrupt(), 130, "interrupted")],
)
def test_the_unforeseen_gets_one_line_too(command, monkeypatch, error, status, message):
    def fail(*args, **options):
        raise error

    monkeypatch.setattr("markovpu._compare.table.Chain", fail)
    (line,) = command("solve -N 10 -M 1", status=status).err.splitlines()
    assert message in line


def test_the_main_job_loads_no_slow_library():
    words = [sys.executable, "-X", "importtime", "-m", "markovpu", "solve", "-N", "100", "-M", "25"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"scipy.stats", "sympy", "mpmath", "matplotlib", "pandas", "tqdm"}
    assert "fixation_probability" in done.stdout


def test_a_closed_pipe_ends_the_command_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    words = [*PROGRAM, "coalescent", "-N", "10", "-M", "1"]
    done = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_several_values_with_spaces_between_them_point_to_a_sweep(command):
    assert "markovpu sweep" in command("solve -N 10 --rho 1 -s 0.01 -0.02", status=2).err
