"""The order of the sections of a RAW file, and of the fields on each line, by revision.

Tables and fields have the names that `.rawx` files give them. A leading `'` marks a field that holds text.
"""

from functools import cache

REVISIONS = (32, 33, 34, 35)

#: In the file's order: each section's table, the first revision that has it, and how its closing comment starts.
SECTIONS = (
    ("bus", 32, "BUS"),
    ("load", 32, "LOAD"),
    ("fixshunt", 32, "FIXED"),
    ("generator", 32, "GENERATOR"),
    ("acline", 32, "BRANCH"),
    ("sysswd", 34, "SYSTEM SWITCHING"),
    ("transformer", 32, "TRANSFORMER DATA"),
    ("area", 32, "AREA"),
    ("twotermdc", 32, "TWO-TERMINAL"),
    ("vscdc", 32, "VSC"),
    ("impcor", 32, "IMPEDANCE"),
    ("ntermdc", 32, "MULTI-TERMINAL"),
    ("msline", 32, "MULTI-SECTION"),
    ("zone", 32, "ZONE"),
    ("iatrans", 32, "INTER-AREA"),
    ("owner", 32, "OWNER"),
    ("facts", 32, "FACTS"),
    ("swshunt", 32, "SWITCHED SHUNT"),
    ("gne", 32, "GNE"),
    ("indmach", 33, "INDUCTION"),
    ("sub", 34, "SUBSTATION DATA"),
)


def _numbered(fields: str, count: int) -> str:
    return " ".join(fields.replace("*", str(number)) for number in range(1, count + 1))


_OWNERS = _numbered("o* f*", 4)
_RATES_3 = _numbered("rate*", 3)
_RATES_12 = _numbered("rate*", 12)
_WINDING_RATES_3 = _numbered("wdg#rate*", 3)
_WINDING_RATES_12 = _numbered("wdg#rate*", 12)
_TAPS = "rma# rmi# vma# vmi# ntp# tab# cr# cx# cnxa#"
_BRIDGES = "ip# nb# anmx# anmn# rc# xc# ebas# tr# tap# tmx# tmn# stp# ic#"
_VSC = "ibus# type# mode# dcset# acset# aloss# bloss# minloss# smax# imax# pwf# maxq# minq# vsreg#"
_FACTS = "'name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner set1 set2 vsref fcreg"
_LOAD = "ibus 'loadid stat area zone pl ql ip iq yp yq owner scale intrpt"
_UNIT = "ibus 'machid pg qg qt qb vs ireg"
_MACHINE = "mbase zr zx rt xt gtap stat rmpct pt pb"

# For each kind of line: its fields, from each revision on that changes them. A later revision mostly adds fields at
# the end, so the longer list serves the earlier one too. `#` stands for the number of a winding or converter.
_LINES = {
    "caseid": {32: "ic sbase rev xfrrat nxfrat basfrq"},
    "bus": {32: "ibus 'name baskv ide area zone owner vm va nvhi nvlo evhi evlo"},
    "load": {32: _LOAD, 34: f"{_LOAD} dgenp dgenq dgenm 'loadtype"},
    "fixshunt": {32: "ibus 'shntid stat gl bl"},
    "generator": {
        32: f"{_UNIT} {_MACHINE} {_OWNERS} wmod wpf",
        34: f"{_UNIT} {_MACHINE} {_OWNERS} wmod wpf nreg",
        35: f"{_UNIT} nreg {_MACHINE} baslod {_OWNERS} wmod wpf",
    },
    "acline": {
        32: f"ibus jbus 'ckt rpu xpu bpu {_RATES_3} gi bi gj bj stat met len {_OWNERS}",
        34: f"ibus jbus 'ckt rpu xpu bpu 'name {_RATES_12} gi bi gj bj stat met len {_OWNERS}",
    },
    "sysswd": {34: f"ibus jbus 'ckt xpu {_RATES_12} stat nstat met stype 'name"},
    "transformer": {32: f"ibus jbus kbus 'ckt cw cz cm mag1 mag2 nmet 'name stat {_OWNERS} 'vecgrp zcod"},
    "impedances": {32: "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar"},
    "winding": {
        32: f"windv# nomv# ang# {_WINDING_RATES_3} cod# cont# {_TAPS}",
        34: f"windv# nomv# ang# {_WINDING_RATES_12} cod# cont# {_TAPS} node#",
        35: f"windv# nomv# ang# {_WINDING_RATES_12} cod# cont# node# {_TAPS}",
    },
    "area": {32: "iarea isw pdes ptol 'arname"},
    "twotermdc": {32: "'name mdc rdc setvl vschd vcmod rcomp delti 'met dcvmin cccitmx cccacc"},
    "bridges": {
        32: f"{_BRIDGES} if# it# 'id# xcap#",
        34: f"{_BRIDGES} if# it# 'id# xcap# nd#",
        35: f"{_BRIDGES} nd# if# it# 'id# xcap#",
    },
    "vscdc": {32: f"'name mdc rdc {_OWNERS}"},
    "vsc": {32: f"{_VSC} rmpct#", 34: f"{_VSC} rmpct# nreg#", 35: f"{_VSC} nreg# rmpct#"},
    "impcor": {32: "itable tap refact", 34: "itable tap refact imfact"},
    "ntermdc": {32: "'name nconv ndcbs ndcln mdc vconv vcmod vconvn"},
    "ntermdcconv": {32: "ib nbrdg angmx angmn rc xc ebas tr tap tpmx tpmn tstp setvl dcpf marg cnvcod"},
    "ntermdcbus": {32: "idc ib area zone 'dcname idc2 rgrnd owner"},
    "ntermdclink": {32: "idc jdc 'dcckt met rdc ldc"},
    "msline": {32: f"ibus jbus 'mslid met {_numbered('dum*', 9)}"},
    "zone": {32: "izone 'zoname"},
    "iatrans": {32: "arfrom arto 'trid ptran"},
    "owner": {32: "iowner 'owname"},
    "facts": {32: f"{_FACTS} 'mname", 34: f"{_FACTS} 'mname nreg", 35: f"{_FACTS} nreg 'mname"},
    "swshunt": {
        32: f"ibus modsw adjm stat vswhi vswlo swreg rmpct 'rmidnt binit {_numbered('n* b*', 8)}",
        34: f"ibus modsw adjm stat vswhi vswlo swreg rmpct 'rmidnt binit {_numbered('n* b*', 8)} nreg",
        35: f"ibus 'shntid modsw adjm stat vswhi vswlo swreg nreg rmpct 'rmidnt binit {_numbered('s* n* b*', 8)}",
    },
    "gne": {32: "'name 'model nterm"},
    "indmach": {
        33: "ibus 'imid stat sc dc area zone owner tc bc mbase ratekv pcode pset hconst aconst bconst dconst econst "
        "ra xa xm r1 x1 r2 x2 x3 e1 se1 e2 se2 ia1 ia2 xamult"
    },
    "sub": {34: "isub 'name lati long srg"},
    "subnode": {34: "inode 'name ibus stat vm va"},
    "subswd": {34: f"inode jnode 'swdid 'name type stat nstat xpu {_RATES_3}"},
    "subterm": {34: "ibus inode 'type 'eqid"},
    "branch terminal": {34: "ibus inode 'type jbus 'eqid"},
    "winding terminal": {34: "ibus inode 'type jbus kbus 'eqid"},
}
# The records of several lines: the kind of each further line, and what `#` stands for in it.
_FURTHER_LINES = {
    "transformer": (("impedances", ""), ("winding", "1"), ("winding", "2"), ("winding", "3")),
    "twotermdc": (("bridges", "r"), ("bridges", "i")),
    "vscdc": (("vsc", "1"), ("vsc", "2")),
    "subterm": (("winding terminal", ""),),
}

#: The fields of a line in their order, and for each whether it holds text.
Layout = dict[str, bool]


@cache
def layout(kind: str, revision: int, side: str = "") -> Layout:
    """The fields of one kind of line."""
    by_revision = _LINES[kind]
    fields = by_revision[max(first for first in by_revision if first <= revision)]
    return {name.lstrip("'"): name.startswith("'") for name in fields.replace("#", side).split()}


def table_layout(table: str) -> Layout:
    """The fields of all lines of a record in the last revision, as in a table of a `.rawx` file."""
    lines = [(table, ""), *_FURTHER_LINES.get(table, ())] if table in _LINES else []
    return {name: is_text for kind, side in lines for name, is_text in layout(kind, REVISIONS[-1], side).items()}
