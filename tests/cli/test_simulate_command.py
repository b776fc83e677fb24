"""``markovpu simulate``."""

import itertools

import pytest


@pytest.mark.parametrize(
    "flags", ["-M 5", "--law uniform", "--p-w 0.3", "--lifetimes 2:0.5,3:0.5", "-M 20 -h 2"]
)
def test_a_neutral_mutant_fixes_as_often_as_its_share(command, flags):
    result = command(f"simulate -N 20 {flags} -i 5 --runs 2e3 --seed 1 --format json")
    row = result.json["results"][0]
    assert abs(row["value"] - 0.25) < 4 * row["stderr"] < 0.05
    assert result.json["fixed"] + result.json["lost"] == 2000


def test_the_seed_that_is_printed_repeats_the_result(command):
    line = "simulate -N 10 -M 5 --runs 100 --format json"
    first = command(line)
    assert command(f"{line} --seed {first.json['seed']}").out == first.out


def test_unfinished_runs_are_reported_in_the_status(command):
    line = "simulate -N 100 -M 1 -i 50 --runs 10 --max-steps 3 --seed 1 --format json"
    result = command(line, status=1)
    assert result.json["unfinished"] == 10
    assert result.quantities("value")["absorption_time"] is None
    assert "raise --max-steps" in result.json["notes"][0]


def test_trajectories_run_from_the_start_to_an_end(command):
    rows = command("simulate -N 6 -M 1 -i 3 --trajectories 4 --seed 1 --format csv").csv
    assert all(float(row["generations"]) == int(row["t"]) / 6 for row in rows)
    runs = itertools.groupby(rows, lambda row: row["run"])
    paths = [[int(row["mutants"]) for row in run] for _, run in runs]
    assert [(path[0], path[-1] % 6) for path in paths] == [(3, 0)] * 4
    assert all(abs(b - a) <= 1 for path in paths for a, b in itertools.pairwise(path))
