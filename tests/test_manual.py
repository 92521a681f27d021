"""The manual's examples print what they state, its links lead somewhere, and all that is public is explained."""

import doctest
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

from softsplit.oracle.model.settings import SETTINGS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), *sorted((ROOT / "docs" / "sources").glob("*.md"))]
PUBLIC = [
    module
    for page in sorted((ROOT / "docs" / "reference").glob("*.md"))
    for module in re.findall(r"^::: (\S+)", page.read_text(encoding="utf-8"), re.MULTILINE)
]
WITH_EXAMPLES = [
    ".".join(("softsplit", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__")
    for marker in sorted(ROOT.glob("*/py.typed"))
    for path in sorted(marker.parent.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def stated_output(code):
    """What an example says that it prints: its comments that start with `# >`."""
    return re.findall(r"^# > (.*)", code, re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_of_a_page_print_what_they_state(page, tmp_path):
    code = "\n".join(examples(page))
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    command = [sys.executable, "-X", "utf8", "example.py"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stderr
    assert result.stdout.rstrip().splitlines() == stated_output(code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    named = re.findall(r"`(?:python )?(\w+/[a-z\d_/]+\.py)\b", page.read_text(encoding="utf-8"))
    # A page may name a file from its package's folder, as `lp/state.py`.
    assert [path for path in named if not (ROOT / path).exists() and not any(ROOT.glob(f"*/{path}"))] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(name), optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_function_explains_its_arguments(name):
    module = importlib.import_module(name)
    unexplained = []
    for export in module.__all__:
        value = getattr(module, export)
        if inspect.isclass(value) and not vars(value).get("__doc__"):
            unexplained.append(export)
        elif inspect.isfunction(value):
            explained = re.findall(r"^\s+\**(\w+):", value.__doc__ or "", re.MULTILINE)
            unexplained += [f"{export}({p})" for p in inspect.signature(value).parameters if p not in explained]
    assert unexplained == []


def test_every_setting_has_its_row():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "model.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert set(SETTINGS) - set(re.findall(r"`(\w+)`", " ".join(rows))) == set()
