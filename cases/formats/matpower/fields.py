"""The class of every field of a MATPOWER case, with MatACDC's and PowerModelsACDC's DC tables."""

from softsplit.cases.formats.fields import NotModelled, Table
from softsplit.cases.formats.matpower.hvdc import DCLINE_COLUMNS

_GEN = "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin"
_GEN_RESULTS = "mu_Pmax mu_Pmin mu_Qmax mu_Qmin"
_BRANCH = "fbus tbus r x b rateA rateB rateC ratio angle status"
_BRANCH_RESULTS = "Pf Qf Pt Qt mu_Sf mu_St"
#: Every column of MATPOWER's tables in its place, with those that a solver adds.
LAYOUTS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin lam_P lam_Q mu_Vmax mu_Vmin",
    "gen": f"{_GEN} Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max ramp_agc ramp_10 ramp_30 ramp_q apf {_GEN_RESULTS}",
    "branch": f"{_BRANCH} angmin angmax {_BRANCH_RESULTS} mu_angmin mu_angmax",
    "dcline": f"{DCLINE_COLUMNS} mu_Pmin mu_Pmax mu_QminF mu_QmaxF mu_QminT mu_QmaxT",
}
#: Where version 1 differs.
VERSION_1_LAYOUTS = {"gen": f"{_GEN} {_GEN_RESULTS}", "branch": f"{_BRANCH} {_BRANCH_RESULTS}"}

#: An angle limit at or beyond this many degrees is none.
NO_ANGLE_LIMIT_DEG = 360

_ANGLE = "limit the angle across it"
_STATION = "add a converter's transformer, filter, reactor and inner limits in AC"
_CONTROL = "make a converter hold its Q or follow a droop; here it holds its AC voltage"
_DC_BAND = "limit a DC voltage"

#: The fields of the case itself. Most are tables.
CASE = Table(
    "the case",
    read="version baseMVA bus gen branch gencost dcline dclinecost "
    "baseMVAac baseMVAdc pol dcpol busdc convdc branchdc dcbus dcconv dcbranch "
    "branch_shunt dc_only",  # our writer's own
    no_effect="name areas area *_name gentype genfuel z0 freq basekVA time_elapsed "
    "order et success iterations f x om mu var lin nle nli nln qdc cost raw internal",  # what solvers leave behind
    not_modelled={
        "A l u zl zu user_constraints": NotModelled("add the user's own constraints"),
        "N fparm H Cw": NotModelled("add the user's own costs"),
        "userfcn": NotModelled("run the user's own code"),
        "reserves": NotModelled("hold back and price reserves in zones"),
        "if": NotModelled("limit the flow over interfaces"),
        "softlims": NotModelled("let limits be exceeded at a price"),
        "sys_wide_zip_loads": NotModelled("make loads depend on their voltage"),
        "bus3p buslink gen3p line3p load3p shunt3p xfmr3p lc": NotModelled("add a three-phase network"),
        # PowerModels and PowerModelsACDC
        "storage": NotModelled("add storage units"),
        "switch": NotModelled("join buses by switches"),
        "pst sssc": NotModelled("add branches that control their flow"),
        "gendc": NotModelled("add generators at DC buses"),
        "ne_branch busdc_ne convdc_ne branchdc_ne": NotModelled("offer elements to be built"),
        "branch_currents": NotModelled("limit the currents of branches"),
        "load_extra": NotModelled("make loads flexible"),
        "contingencies": NotModelled("list the outages; give them with --contingencies"),
        "*_data": NotModelled("add columns to other tables"),
    },
)
BUS = Table(
    "bus", read="bus_i type Pd Qd Gs Bs Vm Va baseKV Vmax Vmin", no_effect="area bus_area zone name lam_P lam_Q mu_*"
)
GEN = Table(
    "gen",
    read="bus Pg Qg Qmax Qmin Vg status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max",
    no_effect="mBase name mu_*",
    not_modelled={
        "ramp_agc ramp_10 ramp_30 ramp_q": NotModelled("limit how fast a unit moves"),
        "apf": NotModelled("set a unit's share of an imbalance"),
    },
)
POWER_FACTOR = Table("the power factor of dispatchable loads", whole=NotModelled("tie their Q to their P in AC"))
CLOSED_CURVE = Table("a capability curve that closes between Pmin and Pmax", whole=NotModelled("limit P as well"))
BRANCH = Table(
    "branch",
    read="fbus tbus r x b rateA rateB rateC ratio angle status",
    no_effect="name Pf Qf Pt Qt mu_*",
    not_modelled={
        "angmin": NotModelled(_ANGLE, -NO_ANGLE_LIMIT_DEG),
        "angmax": NotModelled(_ANGLE, NO_ANGLE_LIMIT_DEG),
    },
)
VOLTAGE_DEPENDENCE = Table("ZIP loads in pandapower's export", whole=NotModelled("make a load depend on its voltage"))
FURTHER_REFERENCES = Table("a further reference bus in an island", whole=NotModelled("fix its angle as well"))
GENCOST = Table(
    "gencost", read="model ncost cost", not_modelled={"startup shutdown": NotModelled("price starts and stops")}
)
REACTIVE_COSTS = Table("the second half of gencost", whole=NotModelled("price reactive power"))
DCLINE = Table("dcline", read=DCLINE_COLUMNS, no_effect="name mu_*")
DCLINE_COSTS = Table("dclinecost", whole=NotModelled("price the flow on a DC line"))
DC_BUS = Table(
    "busdc",
    read="busdc_i busac_i Pdc basekVdc",
    no_effect="grid area zone name Vdc Cdc",
    not_modelled={"Vdcmax": NotModelled(_DC_BAND, (0, 1.1)), "Vdcmin": NotModelled(_DC_BAND, (0, 0.9))},
)
CONVERTER = Table(
    "convdc",
    read="busdc_i busac_i status P_g Q_g Vtar basekVac islcc Pacmax Pacmin Qacmax Qacmin Imax transformer filter "
    "reactor LossA LossB LossCrec LossCinv LossShare",
    no_effect="name",
    not_modelled={
        "rtf xtf bf rc xc": NotModelled(_STATION),
        "tm": NotModelled(_STATION, (0, 1)),
        "Vmmax": NotModelled(_STATION, (0, 1.1)),
        "Vmmin": NotModelled(_STATION, (0, 0.9)),
        "type_ac": NotModelled(_CONTROL, (0, 2)),  # 1 holds Q, and 2 the voltage
        "type_dc": NotModelled(_CONTROL, (0, 1, 2)),  # 1 holds P, 2 is the slack, and 3 has a droop
        "droop Pdcset Vdcset dVdcset": NotModelled(_CONTROL),
    },
)
CURRENT_LIMIT = Table("an Imax below the converter's Pacmin or Pacmax", whole=NotModelled("limit its power"))
DC_BRANCH = Table(
    "branchdc",
    read="fbusdc tbusdc r rateA status",
    no_effect="name l c Pfdc Ptdc",
    not_modelled={"rateB rateC": NotModelled("rate a DC branch after an outage")},
)

FIELDS = (
    *(CASE, BUS, FURTHER_REFERENCES, GEN, POWER_FACTOR, CLOSED_CURVE, BRANCH, GENCOST, REACTIVE_COSTS),
    *(DCLINE, DCLINE_COSTS, DC_BUS, CONVERTER, CURRENT_LIMIT, DC_BRANCH, VOLTAGE_DEPENDENCE),
)
