"""The `softsplit` command. Each subcommand imports what it needs when it runs, so that `--help` is quick."""

from softsplit.cli.app import main
from softsplit.common.aliases import keep_released_names

__all__ = ["main"]

keep_released_names(__name__)
