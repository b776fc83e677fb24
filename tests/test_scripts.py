"""``scripts/markovpu``, in a stand-in virtual environment whose programs print their arguments."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(sys.platform == "win32", reason="the scripts are for a POSIX shell")
@pytest.mark.parametrize(
    ("line", "extra"),
    [("solve -N 10", ""), ("figures --out here", "[plot]"), ("sweep --scheduler there", "[dask]")],
)
def test_the_script_installs_once_the_extra_that_a_command_needs(tmp_path, line, extra):
    (tmp_path / "bin").mkdir()
    for name in ("pip", "python", "markovpu"):
        program = tmp_path / "bin" / name
        program.write_text('#!/bin/sh\necho "$@"\n')
        program.chmod(0o755)
    words = [ROOT / "scripts" / "markovpu", *line.split()]
    settings = os.environ | {"MARKOVPU_VENV": str(tmp_path)}
    first, second = (
        subprocess.run(words, env=settings, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stderr.endswith(f"--editable {ROOT}{extra}\n")
    assert (second.stdout, second.stderr) == (f"{line}\n", "")
