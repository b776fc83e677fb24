"""docs/numerics.md maps each step to its module."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
NUMERICS = ROOT / "markovpu" / "numerics"
NAMED = re.findall(r"`(\w+/|[\w/.]+\.py)`", (ROOT / "docs" / "numerics.md").read_text("utf-8"))


def test_every_module_on_the_map_exists():
    assert NAMED
    assert [name for name in NAMED if not (NUMERICS / name).exists()] == []


def test_every_folder_is_on_the_map():
    folders = {path.parent.name for path in NUMERICS.glob("*/__init__.py")}
    assert folders - {name.split("/")[0] for name in NAMED} == set()
