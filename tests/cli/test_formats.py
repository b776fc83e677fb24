"""A program that reads the files of format 1 finds the same fields in today's output.

The files were written by the first release. Never regenerate them.
"""

import csv
import json
from pathlib import Path

import pytest

FORMAT_1 = Path(__file__).parent / "format_1"
LINES = {
    "solve": "solve -N 8 -M 4 -s 0.1 -i 0,2",
    "spectrum": "spectrum -N 8 -M 4 -k 3",
    "evolve": "evolve -N 8 -M 4 -t 0,10",
    "coalescent": "coalescent -N 8 -M 4 -n 3",
    "simulate": "simulate -N 8 -M 4 -i 8 --runs 10 --seed 1",
    "sweep": "sweep -N 8 -M 4 -s 0.1",
}
#: These may hold other values in a later release.
FREE = ("version", "method", "error_estimate")


def assert_holds(today, stored):
    if isinstance(stored, dict):
        assert stored.keys() <= today.keys()
        for name in stored.keys() - FREE:
            assert_holds(today[name], stored[name])
    elif isinstance(stored, list):
        for new, old in zip(today, stored, strict=True):
            assert_holds(new, old)
    else:
        assert today == (pytest.approx(stored, rel=1e-10) if isinstance(stored, float) else stored)


def with_numbers(row):
    return {
        name: float(cell) if name not in FREE and cell[-1:].isdigit() else cell
        for name, cell in row.items()
    }


@pytest.mark.parametrize("name", LINES)
def test_json_keeps_every_field_of_format_1(command, name):
    stored = json.loads((FORMAT_1 / f"{name}.json").read_text())
    assert_holds(command(f"{LINES[name]} --format json").json, stored)


def test_csv_keeps_every_column_of_format_1(command):
    stored = csv.DictReader((FORMAT_1 / "solve.csv").read_text().splitlines())
    today = command(f"{LINES['solve']} --format csv").csv
    assert_holds(list(map(with_numbers, today)), list(map(with_numbers, stored)))
