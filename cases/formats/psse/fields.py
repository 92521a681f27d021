"""The class of each table and field of a PSS/E case, under the names of `.rawx` files."""

from softsplit.cases.formats.fields import NotModelled, Table, Use

_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
_RATES = "rate1 rate2 rate3"
_MORE_RATES = NotModelled("be ratings beyond the first three")
_RATES_4_TO_12 = " ".join(f"rate{number}" for number in range(4, 13))
_RATING_SET = NotModelled("rate a switching device")
_CONTROL_IS_OFF = (0, -1, -2, -3, -4, -5)
_SOLVER_OPTIONS = ("general", "gauss", "newton", "adjust", "tysl", "solver", "rating")


def _each(fields: str, sides: str) -> str:
    """The fields of each winding or converter, whose number or letter takes the place of `#`."""
    return " ".join(field.replace("#", side) for field in fields.split() for side in sides)


FIELDS = (
    Table("caseid", read="ic sbase rev xfrrat nxfrat", no_effect="basfrq title1 title2"),
    *(Table(name, whole=Use.NO_EFFECT) for name in _SOLVER_OPTIONS),
    Table("bus", read="ibus baskv ide vm va nvhi nvlo evhi evlo", no_effect="name area zone owner"),
    Table(
        "load",
        read="ibus loadid stat pl ql ip iq yp yq dgenp dgenq dgenm",
        no_effect="area zone owner intrpt loadtype name",
        not_modelled={"scale": NotModelled("keep a load as it is when the others are scaled", default=1)},
    ),
    Table("fixshunt", read="ibus shntid stat gl bl", no_effect="name"),
    Table(
        "generator",
        read="ibus machid pg qg qt qb vs ireg stat pt pb wmod wpf",
        # A power flow uses neither the machine's impedance nor the step-up transformer of RT, XT and GTAP.
        no_effect=f"nreg mbase zr zx rt xt gtap rmpct {_OWNERS} name",
        not_modelled={
            "baslod": NotModelled("keep a base-load unit from being moved"),
            "droopname": NotModelled("hold a voltage with a droop"),
        },
    ),
    Table(
        "acline",
        read=f"ibus jbus ckt rpu xpu bpu {_RATES} gi bi gj bj stat",
        no_effect=f"name met len {_OWNERS}",
        not_modelled={_RATES_4_TO_12: _MORE_RATES, "bp": NotModelled("bypass a branch")},
    ),
    Table(
        "sysswd",
        read=f"ibus jbus ckt xpu {_RATES} stat",
        no_effect="nstat met stype name",
        not_modelled={_RATES_4_TO_12: _MORE_RATES, "rsetnam": _RATING_SET},
    ),
    Table(
        "transformer",
        read="ibus jbus kbus ckt cw cz cm mag1 mag2 stat r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 "
        "vmstar anstar " + _each("windv# nomv# ang# wdg#rate1 wdg#rate2 wdg#rate3 tab# rma# rmi# ntp#", "123"),
        no_effect=f"nmet name {_OWNERS} vecgrp " + _each("cont# node# vma# vmi# cr# cx# cnxa#", "123"),
        not_modelled={
            "wdg*rate*": _MORE_RATES,
            "cod1 cod2 cod3": NotModelled("move a tap to hold a voltage or a flow", _CONTROL_IS_OFF),
            "zcod": NotModelled("correct the impedances between windings, and not those of the windings"),
        },
    ),
    Table("area", no_effect="iarea isw ptol arname", not_modelled={"pdes": NotModelled("hold an area's net export")}),
    Table(
        "twotermdc",
        read="name mdc rdc setvl vschd " + _each("ip# nb# anmx# anmn# xc# ebas# tr# tap#", "ri"),
        no_effect="delti met dcvmin cccitmx cccacc " + _each("tmx# tmn# stp# nd# it# id#", "ri"),
        not_modelled={
            "vcmod": NotModelled("hold the current when the DC voltage is low"),
            "rcomp": NotModelled("hold the DC voltage at another point of the line"),
            "rcr rci": NotModelled("add the losses of a converter's transformer"),
            "icr ici ifr ifi": NotModelled("set a converter's angle by another bus or transformer"),
            "xcapr xcapi": NotModelled("lower a converter's reactive power by series capacitors"),
        },
    ),
    Table(
        "vscdc",
        read="name mdc rdc "
        + _each("ibus# type# mode# dcset# acset# aloss# bloss# smax# imax# maxq# minq# vsreg#", "12"),
        no_effect=f"{_OWNERS} " + _each("pwf# nreg# rmpct#", "12"),
        not_modelled={"minloss1 minloss2": NotModelled("keep a converter's losses above a minimum")},
    ),
    Table("impcor", read="itable tap refact imfact"),
    Table(
        "ntermdc",
        read="name nconv ndcbs ndcln mdc vconv vconvn",
        not_modelled={"vcmod": NotModelled("hold the current when the DC voltage is low")},
    ),
    Table(
        "ntermdcconv",
        read="name ib nbrdg angmx angmn xc ebas tr tap setvl cnvcod",
        no_effect="tpmx tpmn tstp dcpf marg",
        not_modelled={"rc": NotModelled("add the losses of a converter's transformer")},
    ),
    Table(
        "ntermdcbus",
        read="name idc ib",
        no_effect="area zone dcname rgrnd owner",
        not_modelled={"idc2": NotModelled("put a converter between two DC buses, and not between one and the ground")},
    ),
    Table("ntermdclink", read="name idc jdc dcckt rdc", no_effect="met ldc"),
    Table("msline", whole=NotModelled("make the sections of a line fail as one")),
    *(Table(name, whole=Use.NO_EFFECT) for name in ("zone", "iatrans", "owner")),
    Table(
        "facts",
        read="name ibus jbus mode pdes qdes vset shmx linx set1 set2 fcreg",
        no_effect="trmx vtmn vtmx vsmx rmpct owner vsref nreg mname",
        not_modelled={"imx": NotModelled("limit the current of a series device")},
    ),
    Table(
        "swshunt",
        read="ibus shntid stat binit",
        no_effect="adjm vswhi vswlo swreg nreg rmpct rmidnt name " + _each("s# n# b#", "12345678"),
        not_modelled={"modsw": NotModelled("switch a shunt away from its present value, BINIT")},
    ),
    Table("gne", whole=NotModelled("be a device of the user's own model")),
    Table(
        "indmach",
        read="ibus imid stat pset pcode mbase ratekv ra xa xm r1 x1 r2 x2 x3 e1 se1 e2 se2",
        no_effect="sc dc area zone owner name tc bc hconst aconst bconst dconst econst ia1 ia2 xamult",
    ),
    Table("sub", read="isub lati long", no_effect="name srg"),
    Table("subnode", read="isub inode ibus stat", no_effect="name vm va"),
    Table(
        "subswd",
        read="isub inode jnode swdid type stat",
        no_effect="name nstat xpu",
        not_modelled={f"{_RATES} rsetnam": _RATING_SET},
    ),
    Table("subterm", read="isub inode type eqid ibus jbus kbus"),
)
