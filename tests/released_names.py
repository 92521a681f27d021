"""Not a test: prints every public name of the installed code, for `tests/stored/released_names.txt`.

At a release, append the output of `python tests/released_names.py COMMIT` to that file.
"""

import ast
import importlib
import inspect
import sys
from pathlib import Path

PACKAGES = ("common", "cases", "oracle", "views", "envs", "agents", "cli")


def arguments_of(function):
    """Such as `(grid,mode=,*,gap=)`."""
    words = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if parameter.name not in ("self", "cls") and parameter.kind not in (
            parameter.VAR_POSITIONAL,
            parameter.VAR_KEYWORD,
        ):
            words.append(parameter.name + ("" if parameter.default is parameter.empty else "="))
    return f"({','.join(words)})"


def defined_in(body):
    """The public names that some statements define, each with its statement."""
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names = [node.name]
        else:
            targets = (
                node.targets
                if isinstance(node, ast.Assign)
                else [node.target]
                if isinstance(node, ast.AnnAssign)
                else []
            )
            names = [name.id for target in targets for name in ast.walk(target) if isinstance(name, ast.Name)]
        yield from ((name, node) for name in names if not name.startswith("_"))


def members_of(cls, node):
    for name, statement in defined_in(node.body):
        member = getattr(cls, name, None)
        is_method = isinstance(statement, ast.FunctionDef) and (inspect.isfunction(member) or inspect.ismethod(member))
        yield name + (arguments_of(member) if is_method else "")
    for child in ast.walk(node):
        is_assigned = isinstance(child, ast.Attribute) and isinstance(child.ctx, ast.Store)
        if is_assigned and ast.unparse(child.value) == "self" and not child.attr.startswith("_"):
            yield child.attr


def entries_of(module):
    yield from getattr(module, "__all__", ())
    for name, node in defined_in(ast.parse(Path(module.__file__).read_text(encoding="utf-8")).body):
        value = getattr(module, name)
        if isinstance(node, ast.ClassDef):
            is_ours = any(
                "__init__" in vars(base) for base in value.__mro__ if base.__module__.startswith("softsplit.")
            )
            is_protocol = getattr(value, "_is_protocol", False)
            yield name + (arguments_of(value) if (is_ours and not is_protocol) or issubclass(value, tuple) else "")
            yield from (f"{name}.{member}" for member in members_of(value, node))
        else:
            yield name + (arguments_of(value) if isinstance(node, ast.FunctionDef) else "")


def main():
    print(f"# Every public name of release {sys.argv[1]}.")
    for package in PACKAGES:
        folder = Path(importlib.import_module(f"softsplit.{package}").__file__).parent
        for path in sorted(folder.rglob("*.py")):
            name = ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__")
            if path.stem != "__main__" and "legacy" not in name:
                print(name, *dict.fromkeys(entries_of(importlib.import_module(f"softsplit.{name}"))))


if __name__ == "__main__":
    main()
