"""Run pypowsybl's importer, and keep what it says that it changed or dropped."""

import json
import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from string import Template
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.powsybl.cgmes import notes_on_cgmes
from softsplit.cases.formats.powsybl.ucte import notes_on_ucte
from softsplit.cases.formats.tables import note_on

# Messages about what changes no flow or limit, or what has a warning of its own.
_HARMLESS = re.compile(
    "|".join(
        (
            "Data extension is empty",
            "Location of boundaries",
            "invalid value for voltage and/or angle",  # of a former load flow
            "does not match any Country",
            "has both Ratio and Phase Tap Changer",
            "local target reactive power is not supported for ratio tap changer",  # of every one in an XIIDM file
            "Association to a DCNode/DCTopologicalNode",
            "default to unbounded reactive limits",
            r"Operational limit\. Reason: value is <= 0",
            r"\b(TT|E) block not supported",
            r"(?i:substation|voltage ?level)s? .*(?i:mapp|merg)",
        )
    )
)
_UCTE_CHECKS = ("UcteLogger", "core.ucte.")  # they only find fault; what the importer then does, it logs by itself
_MOST_KINDS = 10
_REMARK = "pypowsybl's importer changed or dropped data"

_notes: WeakKeyDictionary[Any, list[str]] = WeakKeyDictionary()


def import_network(pypowsybl: ModuleType, path: Path) -> Any:
    """The network of a file in UTF-8, or of a zip file of CGMES profiles. `notes_on_import` has its warnings."""
    report = pypowsybl.report.ReportNode()
    with _logged() as messages:
        network = pypowsybl.network.load(path, report_node=report)
    notes = _notes_on_messages([*messages, *_reported(json.loads(report.to_json()))])
    # An XIIDM file keeps the `source_format` of what it was converted from, so only the suffix tells what this is.
    if path.suffix == ".zip":
        notes += notes_on_cgmes(path, network)
    elif path.suffix == ".uct":
        notes += notes_on_ucte(path.read_text(encoding="utf-8"), network)
    _notes[network] = notes
    return network


def notes_on_import(network: Any) -> list[str]:
    """What was lost on the way from a file to this network. Nothing is known of one that the user loaded."""
    return list(_notes.get(network, []))


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "java_logger_name", "").endswith(_UCTE_CHECKS):
            self.messages.append(record.getMessage())


@contextmanager
def _logged() -> Iterator[list[str]]:
    """Collect the importer's log, which says more than its report, and keep it from the user's own."""
    logger = logging.getLogger("powsybl")
    collector = _Collector()
    level, propagates, handlers, disabled = (
        logger.level,
        logger.propagate,
        logger.handlers,
        logging.root.manager.disable,
    )
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    logger.handlers = [collector]
    logging.disable(logging.NOTSET)
    try:
        yield collector.messages
    finally:
        logging.disable(disabled)
        logger.handlers = handlers
        logger.propagate = propagates
        logger.setLevel(level)


def _reported(report: dict[str, Any]) -> Iterator[str]:
    """The warnings and errors of a report."""
    templates = report["dictionaries"]["default"]
    waiting = [report["reportRoot"]]
    for node in waiting:
        waiting += node.get("children", [])
        values = {name: entry["value"] for name, entry in node.get("values", {}).items()}
        key = node["messageKey"]
        if values.get("reportSeverity") in ("WARN", "ERROR") and not key.startswith(_UCTE_CHECKS):
            yield Template(templates.get(key, key)).safe_substitute(values)


def _notes_on_messages(messages: list[str]) -> list[str]:
    """One note for each kind of message, as a large file gives thousands."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for message in dict.fromkeys(messages):
        if not _HARMLESS.search(message):
            kind = _kind(message)
            kinds[kind if kind in kinds or len(kinds) < _MOST_KINDS else ""].append(message)
    return [note for alike in kinds.values() for note in note_on("", clean_names(alike), _REMARK)]


def _kind(message: str) -> str:
    """A message's plain words, without its ids and numbers."""
    return " ".join(re.findall(r"(?<!\S)[a-z]+(?=[\s,.:]|$)", message))
