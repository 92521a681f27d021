"""What pypowsybl's tables do not show, from the network as it would be saved.

The tables show one selected group of limits of several, and fail on some. They lack load models, the reactive limits
at a boundary, the detailed DC model's line-commutated converters, and half of the extensions.
"""

import json
from collections import defaultdict
from typing import Any

_OPTIONS = {"iidm.export.xml.indent": "false", "iidm.export.xml.force-export-network-with-beta-features": "true"}
_CONTAINERS = ("networks", "substations", "voltageLevels")


class Serialised:
    """A network's elements as JIIDM has them.

    Attributes:
        kinds: The elements of each kind, such as "loads".
        by_id: Each element.
        extended: For each extension, the ids of the elements that have it.
    """

    def __init__(self, network: Any) -> None:
        self.kinds: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._collect(json.loads(network.save_to_string("JIIDM", _OPTIONS)))
        self.extended: dict[str, list[str]] = defaultdict(list)
        for extensions in self.kinds.pop("extensions", []):
            for name in sorted(extensions.keys() - {"id"}):
                self.extended[name].append(extensions["id"])
        self.by_id = {element["id"]: element for elements in self.kinds.values() for element in elements}

    def _collect(self, container: dict[str, Any]) -> None:
        for kind, value in container.items():
            if isinstance(value, list):
                elements = [element for element in value if isinstance(element, dict) and "id" in element]
                self.kinds[kind] += elements
                if kind in _CONTAINERS:
                    for element in elements:
                        self._collect(element)
