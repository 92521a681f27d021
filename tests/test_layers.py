"""Imports run one way: between the folders, between their subfolders, and between the files of each."""

import ast
import graphlib
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each imports only what is to its left.
LAYERS = ["common", "cases", "oracle", "views", "envs", "agents", "cli", "legacy"]
SUBFOLDERS = {
    "oracle": [
        "model",
        "network",
        "lp",
        "corrective",
        "fast",
        "search",
        "reference",
        "explaining",
        "auditing",
        "ac",
        "checking",
        "running",
        "day",
        "tables",
    ],
    "agents": ["data", "learning", "benchmark", "advising", "assessing"],
}
FILES = sorted(path.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))
FOLDERS = sorted({path.parent for path in FILES})


def running_nodes(node):
    """All of a file's syntax tree, but for what only a type checker reads."""
    yield node
    typing_only = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if typing_only else ast.iter_child_nodes(node):
        yield from running_nodes(child)


def imports_of(path):
    """The path of each module of ours that a file imports, as a tuple of names."""
    for node in running_nodes(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            modules = [(alias.name, "") for alias in node.names]
        else:
            modules = [(node.module, alias.name) for alias in node.names] if isinstance(node, ast.ImportFrom) else []
            assert getattr(node, "level", 0) == 0 or not modules, f"{path} has a relative import"
        for module, name in modules:
            if module.split(".")[0] == "softsplit" and name != "__version__":
                parts = tuple(module.split(".")[1:])
                yield (*parts, name) if name and exists((*parts, name)) else parts


def exists(parts):
    path = ROOT.joinpath(*parts)
    return (path / "__init__.py").exists() or path.with_suffix(".py").exists()


IMPORTS = {path.with_suffix("").parts: set(imports_of(path)) for path in FILES}


def graph_of(folder):
    """For each file and subfolder of a folder, the others that it imports."""
    depth = len(folder)
    graph = {}
    for source, targets in IMPORTS.items():
        if source[:depth] == folder:
            inside = {(*target, "__init__")[depth] for target in targets if target[:depth] == folder}
            graph.setdefault(source[depth], set()).update(inside - {source[depth]})
    return graph


@pytest.mark.parametrize(("folder", "order"), [((), LAYERS), *(((name,), o) for name, o in SUBFOLDERS.items())])
def test_folders_import_only_what_is_to_their_left(folder, order):
    graph = graph_of(folder)
    assert set(order) == {name for name in graph if ROOT.joinpath(*folder, name).is_dir()}
    assert any(graph[name] & set(order) for name in order)
    backwards = {name: graph[name] & set(order[i:]) for i, name in enumerate(order)}
    assert {name: imported for name, imported in backwards.items() if imported} == {}


@pytest.mark.parametrize("folder", FOLDERS, ids=str)
def test_no_circle_among_the_files_and_subfolders_of_a_folder(folder):
    graph = graph_of(folder.parts)
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)  # raises on a circle, and names it


def test_the_source_imports_no_module_by_a_former_path():
    assert {(source, target) for source in IMPORTS for target in IMPORTS[source] if not exists(target)} == set()


def test_every_folder_is_installed():
    installed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert sorted(installed) == sorted(["softsplit", *(".".join(("softsplit", *folder.parts)) for folder in FOLDERS)])


def test_only_front_doors_lie_directly_in_the_oracle():
    graph = graph_of(("oracle",))
    doors = {name for name in graph if not (ROOT / "oracle" / name).is_dir()}
    assert {room: graph[room] & doors for room in SUBFOLDERS["oracle"] if graph[room] & doors} == {}
