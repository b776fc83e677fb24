"""Running the command line inside the test's own process."""

import csv
import io
import json
import shlex
from typing import NamedTuple

import pytest

from markovpu.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda token: pytest.fail(f"JSON has {token}"))

    @property
    def csv(self):
        return list(csv.DictReader(io.StringIO(self.out)))

    def column(self, name):
        return [row[name] for row in self.json["results"]]

    def quantities(self, name="exact"):
        return dict(zip(self.column("quantity"), self.column(name), strict=True))


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Return a function that runs a line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MARKOVPU_TRACEBACK", raising=False)

    def run(line, status=0):
        outcome = Outcome(main(shlex.split(line)), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run
