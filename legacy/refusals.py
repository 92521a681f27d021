"""What the released mechanisms do not model, and so must not be given."""

from softsplit.common.errors import InputError
from softsplit.oracle.model.problem import Problem


def refuse_settings(problem: Problem, mechanism: str, *settings: str) -> None:
    """Raise an `InputError` if a study uses any of these settings."""
    for setting in settings:
        if getattr(problem, setting):
            raise InputError(f"{mechanism} does not model {setting}. Use softsplit.oracle.solve, or leave that out.")
