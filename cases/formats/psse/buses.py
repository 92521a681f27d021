"""The electrical buses of a case as rows of `Records`, and the terminal of each piece of equipment."""

from softsplit.cases.ac_data import DEFAULT_VM_MAX_PU, DEFAULT_VM_MIN_PU, PQ_BUS
from softsplit.cases.formats.bus_rows import BusRows, Terminal
from softsplit.cases.formats.libraries import clean_names
from softsplit.cases.formats.powsybl.busbars import Place
from softsplit.cases.formats.psse.case import Case, Record
from softsplit.cases.formats.psse.topology import ElectricalBus, Topology, base_kv
from softsplit.cases.formats.records import Records
from softsplit.cases.formats.tables import note_on
from softsplit.common.errors import InputError


class Buses(BusRows):
    """Adds the electrical buses to `records`. They keep their numbers, unless some are made of nodes."""

    def __init__(self, case: Case, records: Records) -> None:
        super().__init__(records)
        self._topology = Topology(case)
        self._terminals: dict[Place | None, Terminal] = {}
        buses = self._topology.buses
        if not buses:
            raise InputError(f"{case.source}: it has no bus with anything connected. Check that it is complete.")
        keep_numbers = all(bus.name == bus.record.name for bus in buses)
        for position, bus in enumerate(buses):
            self._add_bus(bus.record.bus() if keep_numbers else position + 1, bus)
        many = [bus.name for bus in buses if bus.split and bus.split.n_bars > 2]
        remark = "A substation with more than two bus-bars splits only where that parts its feeders most evenly"
        case.notes += note_on("bus", many, remark)

    def _add_bus(self, number: int, bus: ElectricalBus) -> None:
        record = bus.record
        kv = base_kv(record)
        row = self._add(number, clean_names([bus.name])[0], baseKV=kv, **_bands(record))
        row |= {"type": record.integer("ide", PQ_BUS), "Vm": record.number("vm", 1), "Va": record.number("va")}
        if bus.substation and (bus.substation.number("long") or bus.substation.number("lati")):
            row |= {"x": bus.substation.number("long"), "y": bus.substation.number("lati")}
        if bus.split:
            self.records.couplers[number] = clean_names([bus.split.coupler])[0]
        for place in bus.places:
            on_second = bus.split is not None and place in bus.split.second
            self._terminals[place] = Terminal(number, int(on_second), kv, connected=True)

    def record(self, record: Record, end: str = "ibus") -> Record:
        """The bus record that the field `end` names."""
        return self._topology.bus_records[record.bus(end)]

    def terminal(self, record: Record, end: str = "ibus") -> Terminal:
        """Where the end that the field `end` names sits. One that is not connected gets any bus."""
        nowhere = Terminal(next(iter(self.rows)), 0, base_kv(self.record(record, end)), connected=False)
        return self._terminals.get(self._topology.place(record, end), nowhere)

    def is_open_end(self, record: Record, end: str) -> bool:
        """Whether an end is in service, and only its substation's switches part it from the rest."""
        place = self._topology.place(record, end)
        return place is not None and place not in self._terminals


def _bands(bus: Record) -> dict[str, float]:
    """The normal and the emergency voltage band in p.u. Without the second, the first holds after an outage too."""
    low_pu, high_pu = bus.number("nvlo", DEFAULT_VM_MIN_PU), bus.number("nvhi", DEFAULT_VM_MAX_PU)
    return {"Vmin": low_pu, "Vmax": high_pu, "Vmin_emergency": bus.number("evlo"), "Vmax_emergency": bus.number("evhi")}
