"""Compiling this folder's loops with Numba, and keeping the machine code for the next process.

No floating-point operation is reordered or fused, so every processor rounds alike.
"""

import atexit
import collections
import contextlib
import functools
import hashlib
import multiprocessing
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.experimental import structref
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])

# Arrays as compiled code takes them: contiguous, and writable but for the `Given` ones.
Vector = Annotated[NDArray[np.float64], types.float64[::1]]
Table = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Flags = Annotated[NDArray[np.bool_], types.boolean[::1]]
Positions = Annotated[NDArray[np.uint32], types.uint32[::1]]  # unsigned, so that indexing needs no test of the sign
GivenVector = Annotated[NDArray[np.float64], types.Array(types.float64, 1, "A", readonly=True)]
GivenFlags = Annotated[NDArray[np.bool_], types.Array(types.boolean, 1, "A", readonly=True)]

#: A number as Numba's own `int`. A literal or an unsigned one would have each function that takes it compiled twice.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]

# Numba's stubs lack its settings, and some options of `njit`.
_config: Any = numba.config
_njit: Any = numba.njit

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_NOTICE = "softsplit: compiling the LP engine. That takes about 20 s, and is {kept}."
#: Set once the notice is out, so that no process that this one starts repeats it.
_TOLD = "SOFTSPLIT_TOLD_OF_COMPILING"
#: Names the cache of a user who can write to no other. It lasts for one run, and the run's workers share it.
_PASSING_CACHE = "softsplit-cache-"


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls. It can make no array, and so counts no references."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return _njit(error_model="numpy", **options)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, for the types that it is annotated with, or load it from the cache.

    The result does not look at the types of its arguments, which would take longer than many a call. So give those.
    """
    if _config.DISABLE_JIT:
        return function
    # Numba only looks at a function's own file to see whether its cache is stale, and not at what it calls.
    function.__qualname__ += f"_{_source_digest()}"
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(numba_type(hint) for name, hint in hints.items() if name != "return")
    compiled = _with_cache(function)
    with event.install_listener("numba:compile", _Notice()):
        with contextlib.suppress(Exception):  # a full disk, or a damaged cache; any other fault comes again below
            compiled.compile(signature)
        if not compiled.signatures:
            with contextlib.suppress(Exception):  # forget what is damaged, so that the next process finds it mended
                compiled._cache.flush()
                compiled.compile(signature)
        if not compiled.signatures:
            compiled = _without_cache(function)
            compiled.compile(signature)
    return compiled.get_overload(signature)


def numba_type(hint: Any) -> Any:
    """Numba's type for an annotation: a number, one of the arrays above, or a named tuple of such."""
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([numba_type(field) for field in fields], hint)
    return _SCALARS[hint]


@structref.register
class HandleType(types.StructRef):
    """The type of a `Handle`."""


class Handle(structref.StructRefProxy):
    """Holds a named tuple of arrays for compiled code, which then need not unpack each array at every call."""


structref.define_proxy(Handle, HandleType, ["content"])
if _config.DISABLE_JIT:  # for a debugger, everything runs as plain Python
    Handle = collections.namedtuple("Handle", "content")  # type: ignore[no-redef]


def _without_cache(function: Callable[..., Any]) -> Any:
    return _njit(error_model="numpy", no_cfunc_wrapper=True)(function)


def _with_cache(function: Callable[..., Any]) -> Any:
    """Numba keeps its cache beside the source, or in the user's cache folder. Failing both, it gets a passing one."""
    compiled = _without_cache(function)
    try:
        compiled.enable_caching()
    except RuntimeError:
        with contextlib.suppress(OSError, RuntimeError):
            folder = tempfile.mkdtemp(prefix=_PASSING_CACHE)
            atexit.register(_remove_cache, folder, os.getpid())
            _config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = folder
            compiled.enable_caching()
    return compiled


def _remove_cache(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # a forked child leaves it to its parent
        shutil.rmtree(folder, ignore_errors=True)


@functools.cache
def _source_digest() -> str:
    """Of this file and of all that import it."""
    sources = [file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py"))]
    compiled = [source for source in sources if b"small.compiling import" in source]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


class _Notice(event.Listener):
    """Says once why nothing seems to happen."""

    def on_start(self, event: Any) -> None:
        if _TOLD not in os.environ and multiprocessing.parent_process() is None:
            os.environ[_TOLD] = "1"
            is_passing = Path(_config.CACHE_DIR).name.startswith(_PASSING_CACHE)
            kept = "repeated until NUMBA_CACHE_DIR names a folder that it can write to" if is_passing else "done once"
            with contextlib.suppress(OSError):
                print(_NOTICE.format(kept=kept), file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass
