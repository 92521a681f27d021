"""Plans under AC power flow: check them, repair them, and export their states."""

from softsplit.oracle.ac.export import export_states, pypower_case
from softsplit.oracle.ac.flow.check import AcCheck, check_ac
from softsplit.oracle.ac.flow.inputs import parse_voltage_band, with_ac_data
from softsplit.oracle.ac.flow.limits import AcViolation
from softsplit.oracle.ac.flow.state import AcState
from softsplit.oracle.ac.points import AcChecker, AcPoint, RepairedAction
from softsplit.oracle.ac.repair import repair_ac
from softsplit.oracle.model.ac_plan import AcPlan, VoltageSetpoints

__all__ = [
    "AcCheck",
    "AcChecker",
    "AcPlan",
    "AcPoint",
    "AcState",
    "AcViolation",
    "RepairedAction",
    "VoltageSetpoints",
    "check_ac",
    "export_states",
    "parse_voltage_band",
    "pypower_case",
    "repair_ac",
    "with_ac_data",
]
