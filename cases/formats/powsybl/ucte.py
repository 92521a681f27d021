"""What pypowsybl's UCTE importer passes over without a word."""

from collections import Counter, defaultdict
from typing import Any

from softsplit.cases.formats.fields import left_out
from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.powsybl.fields import UCTE_TAP_TABLES
from softsplit.cases.formats.tables import note_on

# The characters at the start of a record that identify it: a node, or two nodes and an order code.
_NODE_WIDTH = 8
_ELEMENT_WIDTH = 19
_NODES = ("N", "Z")  # each country's nodes start with ##Z and its code


def notes_on_ucte(content: str, network: Any) -> list[str]:
    """The warnings on a file from which `network` was imported."""
    ids = _ids_by_block(content)
    twice = [name for block in "NLTR" for name, count in Counter(ids[block]).items() if count > 1]
    notes = note_on("", clean_names(twice), "Of UCTE records with the same id, pypowsybl keeps only the last")
    notes += left_out(UCTE_TAP_TABLES, clean_names(list(dict.fromkeys(ids["TT"]))), {})
    ratio_taps = network.get_ratio_tap_changers().tap
    angle_taps = network.get_phase_tap_changers().tap
    both = [name for name in ratio_taps.index if ratio_taps[name] and angle_taps.get(name)]
    remark = "pypowsybl applies the phase and the angle regulation of a UCTE transformer one after the other"
    return notes + note_on("", clean_names(both), remark)


def _ids_by_block(content: str) -> dict[str, list[str]]:
    ids = defaultdict(list)
    block = ""
    for line in content.splitlines():
        if line.startswith("##"):
            block = "N" if line[2:].startswith(_NODES) else line[2:4].strip()
        elif line.strip():
            ids[block].append(line[: _NODE_WIDTH if block == "N" else _ELEMENT_WIDTH])
    return ids
