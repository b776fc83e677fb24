"""Every example in the manual and the docstrings runs when pasted alone into a fresh Python."""

import ast
import doctest
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def examples():
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
        for number, block in enumerate(blocks, 1):
            yield f"{page.relative_to(ROOT).as_posix()}-{number}", block
    for module in sorted((ROOT / "markovpu").rglob("*.py")):
        for node in ast.walk(ast.parse(module.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                name = f"{module.relative_to(ROOT).as_posix()}-{getattr(node, 'name', 'module')}"
                yield name, ast.get_docstring(node) or ""


@pytest.mark.parametrize(
    "text", [pytest.param(text, id=name) for name, text in examples() if ">>>" in text]
)
def test_an_example_prints_what_it_shows(text, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    example = doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, "example", "", 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    assert not runner.run(example, out=report.append).failed, "".join(report)
