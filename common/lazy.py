"""Exports of a package that are imported at their first use."""

import ast
import importlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from typing import Any


def lazy_exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The `__getattr__` and `__dir__` of a package that lists its imports under `if TYPE_CHECKING`.

    Editors and the running program then read one and the same list.
    """
    module = sys.modules[package]

    @cache
    def homes() -> dict[str, str]:
        imports = [node for node in ast.walk(ast.parse(inspect.getsource(module))) if isinstance(node, ast.ImportFrom)]
        return {name.name: str(node.module) for node in imports for name in node.names}

    def look_up(name: str) -> Any:
        if name.startswith("__") or name not in homes():  # reading the source looks up such names itself
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(importlib.import_module(homes()[name]), name)
        setattr(module, name, value)
        return value

    return look_up, lambda: sorted({*vars(module), *module.__all__})
