"""`softsplit train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from softsplit.cli import options as o
from softsplit.common.errors import InputError

#: The panel of `--help` for the flags of the algorithm that trains one network on many grids.
_MANY_GRIDS = "One policy for many grids (--algo transfer)"
_ALGORITHMS = "bc (default), dagger, ppo, sac, maskable-ppo, transfer, or value-iteration for SoftSplitStorm-v0."


@o.with_groups
def train(
    out: Annotated[Path | None, Option(help="The run folder to make.")] = None,
    *,
    task_options: o.TaskOptions,
    algo: Annotated[str | None, Option(help=_ALGORITHMS)] = None,
    seed: Annotated[int | None, Option(help="For labels, weights and episodes (default 0).")] = None,
    episodes: Annotated[int | None, Option(help="Episodes to label, or storms for value-iteration to play.")] = None,
    epochs: Annotated[int | None, Option(help="Passes over the labels, or fits of value-iteration.")] = None,
    priced: Annotated[int | None, Option(help="Episodes in which the LP prices bc's proposals; 0 for none.")] = None,
    steps: Annotated[int | None, Option(help="Environment steps, for ppo, sac and maskable-ppo.")] = None,
    learning_rate: Annotated[float | None, Option(help="The highest learning rate.")] = None,
    labels: Annotated[Path | None, Option(help="Clone this file from `softsplit label`.")] = None,
    init: Annotated[Path | None, Option(help="Start from this run's best weights, or from pretrained.")] = None,
    config: Annotated[Path | None, Option(help="A TOML file of settings. Flags win over it.")] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with the unfinished run in --out.")] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    grids: Annotated[
        str | None,
        Option(help="Cases to train on, with commas (default: those of pretrained).", rich_help_panel=_MANY_GRIDS),
    ] = None,
    validation_grids: Annotated[
        str | None, Option(help="Cases that choose the best epoch.", rich_help_panel=_MANY_GRIDS)
    ] = None,
    layouts: Annotated[int | None, Option(help="Seeded layouts for each grid.", rich_help_panel=_MANY_GRIDS)] = None,
    network: Annotated[str | None, Option(help="coupler (default), or graph.", rich_help_panel=_MANY_GRIDS)] = None,
) -> None:
    """Train an agent into a run folder. The default is behaviour cloning on SoftSplitTopology-v0."""
    from softsplit.agents.learning.runs import require_torch
    from softsplit.agents.learning.settings import VALUE_ITERATION
    from softsplit.cli.tasks import read_config
    from softsplit.cli.training import CONFIG_KEYS, run_training
    from softsplit.common.storage import check_writable

    values = {} if config is None else read_config(config, CONFIG_KEYS)
    values |= task_options
    values |= o.given(algo=algo, seed=seed, episodes=episodes, epochs=epochs, steps=steps, learning_rate=learning_rate)
    values |= o.given(priced=priced, labels=labels, init=init, out=out, workers=workers, scheduler=scheduler)
    values |= o.given(grids=grids, validation_grids=validation_grids, layouts=layouts, network=network)
    if values.get("algo") != VALUE_ITERATION and not resume:  # a run that is resumed knows what it needs
        require_torch()
    if "out" not in values:
        raise InputError("Name the run folder with --out.")
    folder = values.pop("out")
    check_writable(folder, folder=True)
    run_training(folder, values, resume, overwrite)
