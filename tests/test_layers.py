"""Imports point one way, from the top of the table in docs/architecture.md down."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "markovpu"
#: Folders in one layer do not import each other.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"plots"},
    {"inference"},
    {"_sweep"},
    {"_compare"},
    {"_parameters"},
    {"general", "simulation"},
    {"chain", "coalescent", "diffusion", "precise", "symbolic"},
    {"models"},
    {"numerics"},
    {"_files"},
    {"_inputs"},
    {"_core", "_version"},
]
DEPTH = {folder: depth for depth, layer in enumerate(LAYERS) for folder in layer}
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


def imported(path):
    """Yield the dotted names that a module imports, also inside its functions."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_module_imports_from_its_own_layer_or_a_higher_one():
    upward = []
    for path in MODULES:
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for name in imported(path):
            package, folder, *_ = [*name.split("."), None]
            if package == "markovpu" and folder != own and DEPTH.get(folder, -1) <= DEPTH[own]:
                upward.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert upward == []


def test_no_private_module_lies_loose_at_the_top():
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "__main__", "_version"}


@pytest.mark.parametrize("solver", ["precise", "simulation"])
def test_the_solvers_that_check_chain_share_no_numerics_with_it(solver):
    names = [name for path in (PACKAGE / solver).rglob("*.py") for name in imported(path)]
    assert [name for name in names if name.startswith("markovpu.numerics")] == []
