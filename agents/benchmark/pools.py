"""Finding the runs that differ only in their seed, which a report also scores together."""

import dataclasses
import os
from collections import defaultdict
from collections.abc import Mapping

from softsplit.agents.learning.runs import Run
from softsplit.agents.learning.transfer import TransferRun
from softsplit.agents.task import digest


def seed_pools(runs: Mapping[str, Run | TransferRun]) -> dict[str, tuple[str, ...]]:
    """The names of the runs of each recipe that has several seeds, by a name such as `bc-*`.

    A second run with the same seed is no new draw, and stays out.
    """
    by_recipe: dict[str, dict[int, str]] = defaultdict(dict)
    for name, run in runs.items():
        by_recipe[_recipe(run)].setdefault(run.settings.seed, name)
    pools: dict[str, tuple[str, ...]] = {}
    for by_seed in by_recipe.values():
        if len(names := tuple(by_seed.values())) > 1:
            title = f"{os.path.commonprefix(names)}*"  # noqa: RUF071, as these are no paths
            is_ambiguous = any(other.startswith(title[:-1]) for other in runs if other not in names)
            pools[f"{{{','.join(names)}}}" if is_ambiguous or title == "*" else title] = names
    return pools


def _recipe(run: Run | TransferRun) -> str:
    """A hash of all that made a run, but for its seed."""
    settings = dataclasses.asdict(run.settings) | {"seed": None}
    sources = [run.task.traits, run.source_digests] if isinstance(run, Run) else [run.inputs, run.inherited]
    return digest([settings, sources, run.finished])
