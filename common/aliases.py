"""Keeping the released names in `moved.py` importable, without a file for each."""

import functools
import importlib
import importlib.util
import pkgutil
import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from softsplit.common.moved import MOVED

_PREFIX = "softsplit."
_MODULES = {_PREFIX + old: _PREFIX + new for old, new in MOVED.items() if ":" not in old}


def _sort_rows() -> tuple[dict[str, dict[str, str]], dict[str, list[tuple[str, str, str]]]]:
    """By today's module: where its former names went, and (class, former member, member) for its classes."""
    names: dict[str, dict[str, str]] = {}
    members: dict[str, list[tuple[str, str, str]]] = {}
    for old, new in MOVED.items():
        old_module, _, old_name = old.partition(":")
        module = MOVED.get(old_module, old_module)
        owner, _, member = old_name.partition(".")
        if member:
            home, _, owner = MOVED.get(f"{old_module}:{owner}", f"{module}:{owner}").partition(":")
            members.setdefault(_PREFIX + home, []).append((owner, member, new))
        elif old_name:
            names.setdefault(_PREFIX + module, {})[old_name] = _PREFIX + new
    return names, members


_NAMES, _MEMBERS = _sort_rows()


def keep_released_names(package: str) -> None:
    """Make the former names of a package work. Its `__init__` calls this last."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    for name in {package, *_NAMES, *_MEMBERS}:
        if f"{name}.".startswith(f"{package}.") and name in sys.modules:
            _add_aliases(sys.modules[name])


def _add_aliases(module: ModuleType) -> None:
    if vars(module).get("_has_aliases"):
        return
    own_lookup = vars(module).get("__getattr__")
    vars(module).update(_has_aliases=True, __getattr__=functools.partial(_look_up, module, own_lookup))
    for owner, old, new in _MEMBERS.get(module.__name__, ()):
        cls = getattr(module, owner)
        method, _, argument = old.removesuffix(")").partition("(")
        if argument:
            setattr(cls, method, _accepting(getattr(cls, method), argument, new))
        else:
            setattr(cls, old, _LegacyMethod(_PREFIX + new) if ":" in new else _forwarding(new))


def _look_up(module: ModuleType, own_lookup: Callable[[str], Any] | None, name: str) -> Any:
    """A name that a module does not hold: one that moved, a lazy export, or a submodule not yet imported."""
    if target := _NAMES.get(module.__name__, {}).get(name):
        home, _, new_name = target.partition(":")
        new_name, _, key = new_name.removesuffix("]").partition("[")
        value = getattr(importlib.import_module(home), new_name)
        return value[key] if key else value
    if own_lookup is not None and name in module.__all__:
        return own_lookup(name)
    submodule = f"{module.__name__}.{name}"
    is_package = "__path__" in vars(module)
    if is_package and name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(submodule):
        return importlib.import_module(submodule)
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


def _forwarding(member: str) -> property:
    return property(lambda self: getattr(self, member), lambda self, value: setattr(self, member, value))


class _LegacyMethod:
    """Stands in a class for a function of `legacy/`, which is imported when it is first used."""

    def __init__(self, target: str) -> None:
        self._target = target

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return pkgutil.resolve_name(self._target).__get__(instance, owner)


def _accepting(method: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if old in keywords:
            keywords[new] = keywords.pop(old)
        return method(*arguments, **keywords)

    return call


class _MovedModuleLoader(Loader):
    """Gives the module at its new path, so that both paths lead to one and the same module."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MODULES[module.__name__])


class _AliasingLoader(SourceFileLoader):
    """Runs a module as usual, then adds its former names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_aliases(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in _MODULES:
            return ModuleSpec(name, _MovedModuleLoader())
        is_top_package = name.count(".") == 1  # those call `keep_released_names` themselves
        if is_top_package or not (name in _NAMES or name in _MEMBERS):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _AliasingLoader(name, spec.loader.path)
        return spec


_FINDER = _Finder()
