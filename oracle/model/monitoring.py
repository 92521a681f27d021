"""The AC branches whose limits count."""

from collections.abc import Iterable
from typing import Any

from softsplit.cases.contingencies import outage_finder
from softsplit.cases.grid import Grid
from softsplit.cases.names import Lookup, branch_names, split_names
from softsplit.common.errors import InputError


def select_monitored(grid: Grid, names: Any) -> tuple[int, ...] | None:
    """The positions of the branches that `monitored` names, ascending. None if those are all.

    It takes the names and groups of contingencies. `all` is every AC branch, a three-winding transformer is its
    windings, and `-NAME` takes out.
    """
    if names is None:
        return None
    if not isinstance(names, Iterable):
        raise InputError(f"monitored is all, a file, or AC branches such as line:1-2,line:2-3, not {names!r}.")
    if isinstance(names, str):
        known = Lookup("branch", branch_names(grid))
        words = split_names(names, ",", lambda word: known.knows(word.removeprefix("-")))
    else:
        words = [str(word).strip() for word in names]
    if words == [""]:
        raise InputError("monitored is empty. Say all or none, or name AC branches.")
    if words and words[0].startswith("-"):
        raise InputError(f"monitored: {words[0]} takes out of what stands before it. Write all,{words[0]}.")
    outages_of = outage_finder(grid, modular=False)

    def branches_of(word: str) -> set[int]:
        if word.lower() == "all":
            return set(range(grid.n_branch))
        try:
            parts = [part for outage in outages_of(word) for part in outage.parts]
        except InputError as error:
            raise InputError(f"monitored: {error}") from error
        for part in parts:
            if part.kind != "line":
                raise InputError(f"monitored takes AC branches, and {part.name} is none. Other limits always count.")
        return {part.index for part in parts}

    chosen: set[int] = set()
    for word in words:
        if word.startswith("-"):
            chosen -= branches_of(word[1:].strip())
        else:
            chosen |= branches_of(word)
    return None if len(chosen) == grid.n_branch else tuple(sorted(chosen))
