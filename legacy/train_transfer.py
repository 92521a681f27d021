"""The part of `softsplit train` that trains one network on many grids."""

from pathlib import Path
from typing import Any

from softsplit.cli.training import run_training


def train_transfer_command(folder: Path, values: dict[str, Any], resume: bool, overwrite: bool) -> None:
    """Train or resume. `values` holds all that was given by flag or settings file."""
    values = {name: value for name, value in values.items() if name != "out"}
    run_training(folder, {"algo": "transfer"} | values, resume, overwrite)
