"""Operations in an operator's words: a line for each verb, a sentence for each operation, or all in brief."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from softsplit.oracle.explaining.operations import Operation, operations_after
from softsplit.oracle.model.solution import Solution
from softsplit.oracle.model.wording import NOTABLE_MW, counted, joined

#: For each verb, in the order of the steps: an operation as an entry of a list, and as a sentence.
_WORDS = {
    "arrange": ("{element}", "Prepare the {element}"),
    "generate": ("{after:.1f} MW at {element}", "Run {element} at {after:,.1f} MW"),
    "inject": ("{after:.1f} MW at {element}", "Set {element} to {after:z,.1f} MW into AC"),
    "preset": ("{after:z.2f}° at {element}{tap}", "Set the phase shift of {element} to {after:z.2f}°"),
    "reconnect": (
        "{element} from section {before:.0f} to {after:.0f}",
        "Reconnect {element} from section {before:.0f} to section {after:.0f}",
    ),
    "open": ("{element}", "Open {the}{element}"),
    "disconnect": ("{element} ({amount:,.1f} Mvar)", "Disconnect the {element}, of {amount:,.1f} Mvar"),
    "shift": ("{element} {change}{tap}", "Move the phase shift of {element} {change}"),
    "move": ("{element} {change} MW", "Move {element} {change} MW{into_ac}"),
    "modules": ("{element} {change}: {detail}", "Run the modules of {element} {change}"),
    "raise": ("{amount:.1f} MW at {element} ({change})", "Raise {element} by {amount:,.1f} MW, {change} MW"),
    "shed": ("{amount:.1f} MW at {element} ({change})", "Shed {amount:,.1f} MW at {element}, {change} MW"),
    "curtail": ("{amount:.1f} MW at {element} ({change})", "Curtail {amount:,.1f} MW at {element}, {change} MW"),
    "hold": ("{element} {change} p.u.", "Set the voltage of {element} {change} p.u."),
}
#: The same for any other verb.
_OTHER_WORDS = ("{element} {change} {unit}", "{Verb} {element} {change} {unit}")
#: How a verb's values are written, where that is not as a power.
_VALUES = {"modules": "γ = {:.2f}", "hold": "{:.4f}", "shift": "{:z.2f}°"}
#: The verbs whose amounts add up to a power. A large grid has thousands of them, so a list names only the largest.
_POWERS = ("generate", "inject", "raise", "shed", "curtail")
_MOST_POWERS = 20
_MOST_CHANGES = 8


class Step(NamedTuple):
    """One kind of step in a corrective action.

    Attributes:
        verb: `open`, `disconnect`, `shift`, `move`, `modules`, `raise`, `shed` or `curtail`.
        text: What it applies to, as entries joined by commas.
    """

    verb: str
    text: str


def action_steps(solution: Solution, contingency: str) -> list[Step]:
    """What to do after a contingency, in the words that `softsplit solve` prints.

    Args:
        solution: One with a plan.
        contingency: Its name.

    Returns:
        The steps, which are none if nothing has to be done.
    """
    problem = solution.problem
    return as_steps(operations_after(solution, problem.contingencies[problem.contingency_index(contingency)]))


def as_steps(operations: Sequence[Operation]) -> list[Step]:
    """A step for each verb, and for each station's modules."""
    steps = []
    for verb, alike in by_verb(operations).items():
        if verb == "modules":
            steps += [Step(verb, _entry(operation)) for operation in alike]
        elif verb in _POWERS:
            steps.append(Step(verb, _largest_powers(alike)))
        else:
            steps.append(Step(verb, ", ".join(map(_entry, alike)) + _by(alike[0])))
    return [step for step in steps if step.text]


def as_data(operations: Sequence[Operation]) -> list[dict[str, Any]]:
    """Operations for JSON, in the order of the steps."""
    keys = ("verb", "element", "before", "after", "unit", "detail", "by")
    return [{key: getattr(each, key) for key in keys} for alike in by_verb(operations).values() for each in alike]


def largest_changes(operations: Sequence[Operation]) -> str:
    """A list of the operations that change most, largest first, and a count of the rest."""
    return joined([_entry(each) for each in sorted(operations, key=attrgetter("amount"), reverse=True)], _MOST_CHANGES)


def sentence(operation: Operation) -> str:
    """One operation in full."""
    text = _words(operation)[1] + (f": {operation.detail}" if operation.detail else "") + _by(operation)
    return text.removesuffix(".") + "."


def in_brief(operations: Sequence[Operation]) -> str:
    """An action in a few words. Empty if there is none."""
    parts = []
    for verb, alike in by_verb(operations).items():
        if verb in _POWERS:
            parts.append(f"{verb} {sum(operation.amount for operation in alike):,.1f} MW")
        elif verb == "hold":
            parts.append(f"set {counted(len(alike), 'voltage')}")
        elif verb in ("open", "disconnect"):
            parts.append(f"{verb} " + ", ".join(operation.caption or operation.element for operation in alike))
        elif verb == "shift":
            parts.append(f"move {counted(len(alike), 'phase shifter')}")
        elif verb != "modules":
            kind = alike[0].element.partition(":")[0]
            parts.append(f"{verb} {counted(len(alike), kind)}{_by(alike[0])}")
    return "; ".join(parts) or ("the other module takes over" if operations else "")


def by_verb(operations: Sequence[Operation]) -> dict[str, list[Operation]]:
    """The operations of each verb, in the order of the steps."""
    groups: dict[str, list[Operation]] = {verb: [] for verb in _WORDS}
    for operation in operations:
        groups.setdefault(operation.verb, []).append(operation)
    return {verb: alike for verb, alike in groups.items() if alike}


def _words(operation: Operation) -> list[str]:
    """Its entry and its sentence."""
    fields = operation._asdict() | {"amount": operation.amount, "Verb": operation.verb.capitalize()}
    fields |= {"change": _change(operation), "into_ac": " into AC" * operation.element.startswith("converter")}
    fields |= {"element": operation.caption or operation.element}
    fields |= {"the": "the " * operation.element.startswith("coupler")}
    fields |= {"tap": f" ({operation.detail})" if operation.detail else ""}
    return [words.format(**fields) for words in _WORDS.get(operation.verb, _OTHER_WORDS)]


def _change(operation: Operation) -> str:
    """`from 48.0 to 46.0`. A γ or a voltage that stays as it is reads `at 1.0200`."""
    before, after = map(_VALUES.get(operation.verb, "{:z,.1f}").format, (operation.before, operation.after))
    return f"at {after}" if before == after and operation.verb in _VALUES else f"from {before} to {after}"


def _entry(operation: Operation) -> str:
    return _words(operation)[0]


def _by(operation: Operation) -> str:
    return f", by {operation.by}" if operation.by else ""


def _largest_powers(operations: Sequence[Operation]) -> str:
    """`5.0 MW at gen:1, 2.5 MW at gen:2`: the largest powers, in the grid's order, and a count of the rest."""
    notable = [operation for operation in operations if operation.amount > NOTABLE_MW]
    largest = sorted(notable, key=attrgetter("amount"), reverse=True)[:_MOST_POWERS]
    entries = [_entry(operation) for operation in notable if operation in largest]
    if len(notable) > _MOST_POWERS:
        entries.append(f"and {len(notable) - _MOST_POWERS} smaller ones")
    return ", ".join(entries)
