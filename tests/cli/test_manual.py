"""The manual shows what the commands print."""

import doctest
import re
from pathlib import Path

import pytest

MANUAL = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
EXAMPLES = dict(re.findall(r"```console\n\$ markovpu (.*?)\n(.*?)```", MANUAL, re.DOTALL))


@pytest.mark.parametrize("line", EXAMPLES)
def test_an_example_prints_what_the_manual_shows(command, line):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    printed = command(line).out
    assert doctest.OutputChecker().check_output(EXAMPLES[line], printed, flags), printed
